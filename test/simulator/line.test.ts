import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { withCrc } from '../../src/simulator/index.js';
import { hex, startModule, useVirtualClock } from './master.js';

useVirtualClock();

const READ = hex('01 03 0010 0002 C5CE');
const REPLY = hex('01 03 04 0064 0000 BBEC');
const rtu = (text) => withCrc(hex(text));
const start = (lineOptions) => startModule('WJ63', { values: { 'di0.count': 100 } }, lineOptions);

describe('timing', () => {
  // 8 bytes out and 9 back, and 5 ms between them, rounded up to the timer's millisecond.
  test.each([
    [9600, 'none', 23],
    [9600, 'even', 25],
    [2400, 'none', 76],
    [115200, 'none', 7],
  ])('at %i baud with parity %s a reply is complete after %i ms', (baudRate, parity, time) => {
    const { send } = startModule('WJ168', {}, { baudRate, parity, turnaround: undefined });
    expect(send(READ, time - 1)).toHaveLength(0);
    expect(send(Buffer.alloc(0), 1)).toHaveLength(9);
  });

  test('the shortest silence and overlapping requests are counted', () => {
    const { line, send } = start({ baudRate: 9600, turnaround: 5 });
    send(READ, 23 + 9);
    send(READ, 23 + 4);
    send(READ, 1);
    send(READ, 100);
    expect(line.stats).toEqual({
      requests: 4,
      exchanges: 4,
      bytesIn: 32,
      bytesOut: 36,
      shortestSilence: 4,
      overlaps: 1,
    });
  });

  test('observers see each request and reply with their times', () => {
    const { line, module, send, say } = start({ turnaround: 5 });
    const seen = [];
    line.on('request', (request) => seen.push(request)).on('reply', (reply) => seen.push(reply));
    const at = performance.now();
    send(READ, 5);
    say('#0111201');
    expect(seen).toMatchObject([
      { at, unit: 1, functionCode: 3, address: 16, quantity: 2, isWrite: false },
      { at: at + 5, bytes: REPLY },
      { text: '#0111201', isWrite: true },
    ]);
    expect(seen[0].device).toBe(module);
  });
});

describe('sharing a line', () => {
  test('two modules on one address garble each other, and both act', () => {
    const { line, module, send, say, write } = start();
    const twin = line.plug('WJ63', { values: { 'di0.count': 100 } });
    const garbled = send(READ);
    expect(garbled).toHaveLength(9);
    expect(withCrc(garbled.subarray(0, -2))).not.toEqual(garbled);
    expect(say('#0120')).toMatch(/^[^!]/);
    write(0, 1);
    expect([module.get('do0.duty'), twin.get('do0.duty')]).toEqual([0.01, 0.01]);
  });

  test('a broadcast is acted on and not answered', () => {
    const { module, write } = start();
    expect([write(0, 100, 0), module.get('do0.duty')]).toEqual(['silence', 1]);
  });

  test('a request may come byte by byte, and one with a bad CRC is not heard', () => {
    const { send } = start();
    expect(Buffer.concat([...READ].map((byte) => send(Buffer.of(byte))))).toEqual(REPLY);
    expect(send(hex('01 03 0010 0002 C5CF'))).toHaveLength(0);
  });

  test('no rubbish stops the next request from being answered', () => {
    const rubbish = fc.oneof(
      fc.uint8Array({ maxLength: 300 }),
      fc.string().map((text) => Buffer.from(`#01${text}`)),
    );
    const { send } = start();
    const property = fc.property(rubbish, (bytes) => {
      send(bytes);
      expect(send(READ)).toEqual(REPLY);
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  });

  test('any well-framed Modbus request gets a reply', () => {
    const functionCode = fc.constantFrom(1, 2, 3, 4, 5, 6, 15, 16, 43);
    const data = fc.uint8Array({ maxLength: 12, max: 3 });
    const { send } = start({ framing: 'mbap' });
    const property = fc.property(functionCode, data, (code, bytes) => {
      expect(send(Buffer.of(0, 7, 0, 0, 0, bytes.length + 2, 1, code, ...bytes))[7] & 0x7f).toBe(code);
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });
});

describe('faults', () => {
  test.each([
    [{ type: 'silence' }, hex('')],
    [{ type: 'exception', code: 6 }, rtu('01 83 06')],
    [{ type: 'echo' }, Buffer.concat([READ, REPLY])],
    [{ type: 'noise', before: [0], after: [0xff] }, hex('00 01 03 04 0064 0000 BBEC FF')],
    [{ type: 'truncate' }, hex('01 03 04 0064 00')],
    [{ type: 'bad-crc' }, hex('01 03 04 0064 0010 BBEC')],
    [{ type: 'wrong-unit' }, rtu('02 03 04 0064 0000')],
    [{ type: 'wrong-function' }, rtu('01 04 04 0064 0000')],
    [{ type: 'wrong-length' }, rtu('01 03 06 0064 0000 5A5A')],
    [[{ type: 'wrong-unit', unit: 9 }, { type: 'echo' }], Buffer.concat([READ, rtu('09 03 04 0064 0000')])],
  ])('%j strikes one reply', (fault, expected) => {
    const { line, send } = start();
    line.inject(fault);
    expect([send(READ), send(READ)]).toEqual([expected, REPLY]);
  });

  test.each([
    ['silence', hex(''), 50],
    ['exception', rtu('01 86 04'), 50],
    ['lost-reply', hex(''), 1],
    ['wrong-ack', rtu('01 06 0000 0065'), 1],
  ])('%s on a write', (type, reply, duty) => {
    const { line, module, send } = start();
    line.inject({ type });
    expect([send(rtu('01 06 0000 0064')), module.get('do0.duty')]).toEqual([reply, duty]);
  });

  test.each([
    ['exception', '#0120', '?01\r'],
    ['wrong-unit', '$012', '!02000600\r'],
    ['wrong-ack', '$01S1', '!02\r'],
    ['wrong-function', '#0120', '>0000000100\r'],
    ['wrong-length', '#0120', '!00000001000\r'],
    ['bad-crc', '#0120', '!000000010\xb0\r'],
  ])('%s on %s', (type, command, reply) => {
    const { line, say } = start();
    line.inject({ type });
    expect(say(command)).toBe(reply);
  });

  test.each([
    [{ type: 'wrong-transaction' }, '8007 0000 0005 01 03 02 0063'],
    [{ type: 'wrong-unit' }, '0007 0000 0005 02 03 02 0063'],
    [{ type: 'bad-length-header', length: 2 }, '0007 0000 0002 01 03 02 0063'],
  ])('%j on Modbus TCP', (fault, reply) => {
    const { line, send } = start({ framing: 'mbap' });
    line.inject(fault);
    expect(send(hex('0007 0000 0006 01 03 00D2 0001'))).toEqual(hex(reply));
  });

  test.each([
    [
      { type: 'late', delay: 500 },
      [
        [500, '!0000000100\r'],
        [500, '!0000000000\r'],
      ],
    ],
    [
      { type: 'late', delay: 500, overtaken: true },
      [
        [200, '!0000000000\r'],
        [500, '!0000000100\r'],
      ],
    ],
    [{ type: 'merge' }, [[200, '!0000000100\r!0000000000\r']]],
    [
      { type: 'fragments', size: 5, gap: 10 },
      [
        [0, '!0000'],
        [10, '00010'],
        [20, '0\r'],
        [200, '!0000000000\r'],
      ],
    ],
    [{ type: 'half-open' }, []],
  ])('%j decides when two replies arrive', (fault, expected) => {
    const { line, connection, received } = start();
    const begun = performance.now();
    line.inject(fault);
    connection.receive(Buffer.from('#0120\r'));
    vi.advanceTimersByTime(200);
    connection.receive(Buffer.from('#0121\r'));
    vi.advanceTimersByTime(1000);
    expect(received.map(({ at, bytes }) => [at - begun, bytes.toString()])).toEqual(expected);
    expect(line.stats.overlaps).toBe(0);
  });

  test('the queue waits for the requests that it wants, and the function decides the rest', () => {
    const { line, read } = start();
    line.inject({ type: 'silence' }, { times: 2, when: ({ address }) => address === 210 });
    line.decideFault = ({ quantity }) => (quantity === 2 ? { type: 'exception' } : undefined);
    expect([read(210, 1, 9), read(16), read(16, 2), line.pendingFaults]).toEqual(['silence', [100], 'exception 4', 1]);
    expect([read(210), read(210), read(210), line.pendingFaults]).toEqual(['silence', 'silence', [0x63], 0]);
    line.clearFaults();
    expect(read(16, 2)).toEqual([100, 0]);
  });
});
