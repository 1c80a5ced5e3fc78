import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { GenericDevice, Line, servePty, serveSerial, serveTcp } from '../../src/simulator/index.js';
import { execute, lacks } from '../support/programs.js';
import { startPtyPair } from '../support/pty.js';
import { makeFolder } from '../support/scratch.js';

/** One poll with 0-based addresses; gives the values that it printed, or its complaint. */
async function mbpoll(args) {
  const { code, stdout, stderr } = await execute('mbpoll', ['-0', '-1', '-o', '10', ...args.split(' ')]);
  return code === 0 ? [...stdout.matchAll(/^\[\d+\]:\s+(\S+)/gm)].map((match) => Number(match[1])) : stderr;
}

function scratch() {
  const folder = makeFolder();
  onTestFinished(folder.remove);
  return folder.path;
}

describe.skipIf(lacks('mbpoll', 'socat'))('libmodbus as the master', () => {
  test('reads and writes over RTU', async () => {
    const pty = await startPtyPair(scratch());
    const line = new Line({ baudRate: 9600 });
    const wj168 = line.plug('WJ168', { values: { 'enc3.count': -13680, 'enc9.frequency': -12.5, 'b0.level': true } });
    const wj63 = line.plug('WJ63', { address: 36 });
    line.add(new GenericDevice({ address: 9, input: { 5: [7, 8] }, discrete: { 2: [true, false] } }));
    const served = await serveSerial(line, { path: pty.moduleEnd });
    onTestFinished(async () => void (await served.close().then(() => pty.stop())));
    const rtu = (args, values = '') => mbpoll(`-m rtu -b 9600 -P none ${args} ${pty.gatewayEnd}${values}`);

    expect(await rtu('-t 4:int -r 16')).toEqual([-13680]);
    expect(await rtu('-t 4:float -r 68')).toEqual([-12.5]);
    expect(await rtu('-t 0 -r 32 -c 3')).toEqual([0, 1, 0]);
    expect(await rtu('-t 3 -r 0')).toMatch(/Illegal function/);
    expect(await rtu('-a 36 -r 210')).toEqual([0x63]);
    expect(await rtu('-a 9 -t 3 -r 5 -c 2')).toEqual([7, 8]);
    expect(await rtu('-a 9 -t 1 -r 2 -c 2')).toEqual([1, 0]);

    await rtu('-t 4:int -r 10', ' 100000');
    await rtu('-a 36 -t 0 -r 1', ' 1 0 1');
    await rtu('-a 36 -r 7', ' 2550');
    expect(wj168.get('enc0.count')).toBe(100000);
    expect(wj63.snapshot()).toMatchObject({
      'do1.state': true,
      'do2.state': false,
      'do3.state': true,
      'do7.duty': 25.5,
    });
    expect(await rtu('-a 36 -r 7', ' 10001')).toMatch(/Illegal data value/);
  });

  test('is heard on a pty only at the baud rate of the module', async () => {
    const path = join(scratch(), 'odd,name:1');
    const line = new Line({ baudRate: 9600 });
    line.plug('WJ157', { baudRate: 38400 });
    onTestFinished((await servePty(line, path)).close);
    expect(await mbpoll(`-m rtu -b 19200 -P none -o 0.2 -r 210 ${path}`)).toMatch(/timed out/);
    expect(await mbpoll(`-m rtu -b 38400 -P none -r 210 ${path}`)).toEqual([0x150]);
  });

  test('reads and writes over TCP, with several units behind one address', async () => {
    const line = new Line({ framing: 'mbap' });
    const wj165 = line.plug('WJ165', { values: { 'di2.frequency': 70000 } });
    line.plug('WJ63', { address: 2 });
    const { port, close } = await serveTcp(line);
    onTestFinished(close);

    expect(await mbpoll(`-p ${port} -t 4:int -r 132 127.0.0.1`)).toEqual([70000]);
    expect(await mbpoll(`-p ${port} -a 2 -r 210 127.0.0.1`)).toEqual([0x63]);
    await mbpoll(`-p ${port} -t 0 -r 1 127.0.0.1 1`);
    expect(wj165.get('do1.state')).toBe(true);
  });
});
