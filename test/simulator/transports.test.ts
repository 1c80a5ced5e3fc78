import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { dialOut, Line, serveSerial, serveTcp, serveUdp, serveWebSocket } from '../../src/simulator/index.js';
import { lacks } from '../support/programs.js';
import { startPtyPair } from '../support/pty.js';
import { freePort, makeFolder } from '../support/scratch.js';
import { until } from '../support/wait.js';
import { hex } from './master.js';

const ASK = '#0120\r';
const ANSWER = '!0000000042\r';

async function serveWj165(serve, unknowns = {}) {
  const line = new Line({ framing: 'character' });
  const module = line.plug('WJ165', { values: { 'di0.count': 42 }, unknowns });
  const served = await serve(line);
  onTestFinished(served.close);
  return { ...served, line, module };
}

function call(port) {
  const socket = connect(port, '127.0.0.1').on('error', () => undefined);
  onTestFinished(() => void socket.destroy());
  return socket;
}

async function ask(socket, request = ASK) {
  socket.write(request);
  return (await once(socket, 'data'))[0].toString('latin1');
}

test('RTU frames pass over TCP, never early even when precise', async () => {
  const line = new Line({ baudRate: 9600, precise: true });
  line.plug('WJ63', { values: { 'di0.count': 100 } });
  const { port, close } = await serveTcp(line);
  onTestFinished(close);
  const replied = once(line, 'reply');
  expect(await ask(call(port), hex('01 03 0010 0002 C5CE'))).toBe(hex('01 03 04 0064 0000 BBEC').toString('latin1'));
  const [{ at, request }] = await replied;
  expect(at - request.at).toBeGreaterThanOrEqual(22.7);
});

test('a WJ165 takes several connections, or only one', async () => {
  const { port, module } = await serveWj165(serveTcp);
  const sockets = [call(port), call(port)];
  expect([await ask(sockets[0]), await ask(sockets[1])]).toEqual([ANSWER, ANSWER]);
  module.unknowns.wj165Connections = 'one';
  await expect(ask(call(port))).rejects.toThrow(/ECONNRESET|EPIPE/);
  await Promise.all(sockets.map((socket) => once(socket.end(), 'close')));
  expect(await ask(call(port))).toBe(ANSWER);
});

test('a reset and a power cycle break the connection, and half-open leaves it standing', async () => {
  const { port, line, module } = await serveWj165(serveTcp);
  line.inject({ type: 'reset' });
  await expect(ask(call(port))).rejects.toThrow('ECONNRESET');

  line.inject({ type: 'half-open' });
  const deaf = call(port);
  deaf.write(ASK);
  await until(() => line.pendingFaults === 0);
  const fresh = call(port);
  expect(await ask(fresh)).toBe(ANSWER);
  expect([deaf.bytesRead, deaf.destroyed]).toEqual([0, false]);

  module.powerCycle();
  expect((await once(fresh, 'error'))[0].code).toBe('ECONNRESET');
});

test('a WJ165 dials until someone answers, and again when cut off', async () => {
  const port = await freePort();
  await serveWj165((line) => dialOut(line, { port, retry: 10 }));
  const server = createServer().listen(port, '127.0.0.1');
  onTestFinished(() => void server.close());
  for (let round = 0; round < 2; round++) {
    const [socket] = await once(server, 'connection');
    expect(await ask(socket)).toBe(ANSWER);
    socket.destroy();
  }
});

test('UDP answers and reports to the sender', async () => {
  const { port, module } = await serveWj165(serveUdp);
  const socket = createSocket('udp4');
  onTestFinished(() => void socket.close());
  socket.send(ASK, port, '127.0.0.1');
  expect(String((await once(socket, 'message'))[0])).toBe(ANSWER);
  module.reportOnChange = true;
  module.input('di0').addPulses(1);
  expect(String((await once(socket, 'message'))[0])).toBe('S0 0000000043\r');
  module.reportOnChange = false;
});

test('a WebSocket is answered in text', async () => {
  const socket = new WebSocket((await serveWj165(serveWebSocket)).url);
  await once(socket, 'open');
  socket.send(ASK);
  const [data, binary] = await once(socket, 'message');
  expect([String(data), binary]).toEqual([ANSWER, false]);
});

describe.skipIf(lacks('socat'))('a serial port', () => {
  test('is given up when it is unplugged', async () => {
    const folder = makeFolder();
    onTestFinished(folder.remove);
    const pty = await startPtyPair(folder.path);
    const line = new Line({ baudRate: 9600 });
    const { lost } = await serveSerial(line, { path: pty.moduleEnd });
    expect(line.connections.size).toBe(1);
    await pty.stop();
    await lost;
    expect(line.connections.size).toBe(0);
  });
});
