import { once } from 'node:events';
import { chmodSync, readdirSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { dirname, join } from 'node:path';
import { SerialPort, SerialPortMock } from 'serialport';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { CharacterUnit } from '../../src/bus/character/unit.js';
import { createLink, targetOf } from '../../src/bus/links/create.js';
import { ModbusUnit } from '../../src/bus/modbus/unit.js';
import { Transactor } from '../../src/bus/transactor.js';
import { dialOut, Line, serveSerial, serveTcp, serveUdp, serveWebSocket } from '../../src/simulator/index.js';
import { lacks } from '../support/programs.js';
import { startPtyPair } from '../support/pty.js';
import { freePort, makeFolder } from '../support/scratch.js';
import { until } from '../support/wait.js';

const HOST = '127.0.0.1';
const NOBODY = 65_534;

function open(options) {
  const settings = { id: 'bus', timeout: 10_000, ...options };
  const link = createLink(settings);
  onTestFinished(() => link.close());
  link.open();
  return { link, transactor: new Transactor(link, settings) };
}

async function serving(served) {
  const { close, ...where } = await served;
  onTestFinished(close);
  return { close, ...where };
}

const modelCode = async (transactor) => (await new ModbusUnit(transactor, 1, 100).read('holding', 210, 1)).data[0];
const firstCount = async (transactor) =>
  (
    await new CharacterUnit(transactor, 1, 100, false).ask({
      command: '#20',
      replyLength: 11,
      parse: (reply) => (reply.length === 11 ? reply : undefined),
    })
  ).data;

function lineWith(model, options, module) {
  const line = new Line(options);
  line.plug(model, { values: { 'di0.count': 7 }, ...module });
  return line;
}

describe.skipIf(lacks('socat'))('a serial port', () => {
  function serial() {
    const folder = makeFolder();
    onTestFinished(folder.remove);
    const settings = { type: 'serial', path: join(folder.path, 'line-gateway'), baudRate: 9600, parity: 'none' };
    async function plugIn(line = lineWith('WJ63')) {
      const pty = await startPtyPair(folder.path);
      onTestFinished(() => pty.stop());
      const served = await serving(serveSerial(line, { path: pty.moduleEnd }));
      return () => pty.stop().then(served.close);
    }
    return { settings, plugIn };
  }

  /** Each puts a port out of reach, and returns what brings it within reach. */
  const OBSTACLES = {
    missing: async ({ plugIn }) => plugIn,
    async locked({ settings, plugIn }) {
      await plugIn();
      const other = await SerialPort.binding.open(settings);
      return () => other.close();
    },
    async forbidden({ settings, plugIn }) {
      await plugIn();
      chmodSync(dirname(settings.path), 0o755);
      chmodSync(settings.path, 0);
      // Root may open anything.
      const user = process.geteuid();
      if (user === 0) process.seteuid(NOBODY);
      onTestFinished(() => process.seteuid(user));
      return () => {
        process.seteuid(user);
        chmodSync(settings.path, 0o600);
      };
    },
  };

  it.each([
    ['missing', /does not exist/],
    ['locked', /in use by another program/],
    ['forbidden', /add the user to the dialout group/],
  ])('is waited for while it is %s, with pauses and no leaked descriptor', async (obstacle, cause) => {
    const port = serial();
    const remove = await OBSTACLES[obstacle](port);
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date'] });
    onTestFinished(() => void vi.useRealTimers());
    const { link, transactor } = open(port.settings);
    const pauses = [];
    const descriptors = [];
    for (let attempt = 0; attempt < 20; attempt++) {
      await link.settled();
      descriptors.push(readdirSync('/proc/self/fd').length);
      const failedAt = Date.now();
      vi.advanceTimersToNextTimer();
      pauses.push(Date.now() - failedAt);
    }
    vi.useRealTimers();
    expect(pauses).toEqual([250, 500, 1000, ...Array(17).fill(2000)]);
    expect(descriptors.at(-1)).toBeLessThanOrEqual(descriptors[0]);
    await expect(modelCode(transactor)).rejects.toMatchObject({
      kind: 'link',
      sent: false,
      message: expect.stringMatching(cause),
    });
    await remove();
    await until(() => link.up);
    expect(await modelCode(transactor)).toBe(0x63);
  });

  it('is not written to when the path is an ordinary file', async () => {
    const { settings } = serial();
    writeFileSync(settings.path, '');
    expect((await once(open(settings).link, 'down'))[0]).toMatch(/cannot open .* as a serial port/);
  });

  it('notices every unplugging in mid-request, comes back, and leaks no descriptor', async () => {
    const { settings, plugIn } = serial();
    const { link, transactor } = open(settings);
    const descriptors = [];
    for (let round = 0; round < 5; round++) {
      const line = lineWith('WJ63');
      const unplug = await plugIn(line);
      await until(() => link.up);
      expect(await modelCode(transactor)).toBe(0x63);
      descriptors.push(readdirSync('/proc/self/fd').length);
      line.inject({ type: 'silence' });
      const failure = modelCode(transactor).catch((error) => error);
      await once(line, 'request');
      await unplug();
      expect(await failure).toMatchObject({ kind: 'link', sent: true });
    }
    expect(descriptors.at(-1)).toBeLessThanOrEqual(descriptors[1]);
  });
});

it('uses a port that has no descriptor to poll', async () => {
  SerialPortMock.binding.createPort('COM3', { echo: true });
  const spy = vi.spyOn(SerialPort.binding, 'open').mockImplementation(SerialPortMock.binding.open);
  onTestFinished(() => spy.mockRestore());
  const { link } = open({ type: 'serial', path: 'COM3', baudRate: 9600, parity: 'none' });
  await link.settled();
  link.write(Buffer.from('#01\r'));
  expect(String((await once(link, 'data'))[0])).toBe('#01\r');
});

describe('the network', () => {
  it.each([
    ['tcp', 'mbap'],
    ['rtu-over-tcp', 'rtu'],
  ])('carries Modbus over %s, and comes back after the server', async (type, framing) => {
    const line = lineWith('WJ63', { framing });
    const { port, close } = await serving(serveTcp(line));
    const { link, transactor } = open({ type, host: HOST, port });
    await link.settled();
    expect(await modelCode(transactor)).toBe(0x63);
    await close();
    await until(() => /refused the connection/.test(link.reason));
    await serving(serveTcp(line, { port }));
    await until(() => link.up);
    expect(await modelCode(transactor)).toBe(0x63);
  });

  it('waits its turn at a module that takes one connection', async () => {
    const { port } = await serving(
      serveTcp(lineWith('WJ165', { framing: 'mbap' }, { unknowns: { wj165Connections: 'one' } })),
    );
    const first = open({ type: 'tcp', host: HOST, port });
    await first.link.settled();
    await modelCode(first.transactor);
    const second = open({ type: 'tcp', host: HOST, port });
    await once(second.link, 'down');
    await first.link.close();
    expect(await until(() => modelCode(second.transactor).catch(() => undefined))).toBe(0x165);
  });

  it.each([
    ['tcp', serveTcp],
    ['udp', serveUdp],
    ['websocket', serveWebSocket],
  ])('carries the character protocol over %s', async (type, serve) => {
    const { port, url } = await serving(serve(lineWith('WJ165', { framing: 'character' })));
    const { link, transactor } = open({ type, host: HOST, port, url });
    await link.settled();
    expect(await firstCount(transactor)).toBe('!0000000007');
  });

  it('keeps a WebSocket URL’s secrets out of sight', () => {
    expect(targetOf({ type: 'websocket', url: 'ws://user:secret@wj165.example/ws?token=secret' })).toBe(
      'ws://wj165.example/ws',
    );
  });

  it('takes a call only from the configured peer, whose newest connection wins', async () => {
    const port = await freePort();
    const { link, transactor } = open({ type: 'tcp-listen', host: '127.0.0.2', port });
    await once(link, 'down');
    const call = (localAddress) =>
      connect({ host: HOST, port, localAddress })
        .on('error', () => undefined)
        .resume();
    await once(call('127.0.0.3'), 'close');
    expect([link.up, link.reason]).toEqual([false, expect.stringMatching(/127.0.0.3 tried and was turned away/)]);

    const dead = call('127.0.0.2');
    await once(link, 'up');
    await serving(dialOut(lineWith('WJ165', { framing: 'character' }), { port, localAddress: '127.0.0.2' }));
    await until(() => dead.destroyed);
    expect(await firstCount(transactor)).toBe('!0000000007');
  });
});

it('does not send a request to a converter that has reconnected during the gap', async () => {
  const line = lineWith('WJ63');
  const { port } = await serving(serveTcp(line));
  const { link, transactor } = open({ type: 'rtu-over-tcp', host: HOST, port, gap: 1000 });
  await once(link, 'up');
  await modelCode(transactor);
  const refused = expect(modelCode(transactor)).rejects.toMatchObject({ kind: 'link', sent: false });
  link.drop('replaced');
  await refused;
  expect(line.stats.requests).toBe(1);
});
