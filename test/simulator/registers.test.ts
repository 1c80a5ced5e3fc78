import { describe, expect, test } from 'vitest';
import { GenericDevice } from '../../src/simulator/index.js';
import { hex, startMaster, startModule, useVirtualClock } from './master.js';

useVirtualClock();

const COUNT = [0x5678, 0x1234];
/** 1500 as a float32, low word first. */
const HERTZ = [0x8000, 0x44bb];
const moving = (channel) => ({ [`${channel}.count`]: 0x12345678, [`${channel}.frequency`]: 1500 });

describe('the last channel of each block is at its address', () => {
  test.each([
    [
      'WJ168',
      moving('enc9'),
      { 9: 0, 28: COUNT, 39: 1500, 49: 90, 68: HERTZ, 79: 1000, 200: [1, 6, 0], 204: [1, 0, 0], 210: 0x168 },
    ],
    [
      'WJ168',
      { 'enc9.mode': 1, ...moving('b9'), 'b9.filter': 20 },
      { 9: 1, 118: COUNT, 139: 1500, 159: 90, 198: HERTZ, 239: 1000, 259: 20 },
    ],
    ['WJ157', moving('enc0'), { 0: 0, 16: COUNT, 72: 1000, 80: 1, 100: 90, 128: HERTZ, 200: [1, 6, 0], 210: 0x150 }],
    [
      'WJ157',
      { 'enc0.mode': 1, ...moving('b0'), 'b0.filter': 20 },
      { 34: COUNT, 41: 1000, 109: 90, 146: HERTZ, 181: 20 },
    ],
    [
      'WJ63',
      { ...moving('di7'), 'di7.filter': 20 },
      { 30: COUNT, 47: 1000, 107: 90, 142: HERTZ, 158: [1500, 0], 187: 20, 210: 0x63 },
    ],
    [
      'WJ63',
      { 'do7.duty': 1.5, 'pwm1.frequency': 7, 'pwm1.powerOnFrequency': 9, 'module.outputPullUp': 1 },
      { 7: 150, 9: 7, 71: 5000, 73: 9, 80: [0, 0, 1], 200: [1, 6] },
    ],
    [
      'WJ165',
      { ...moving('di2'), 'do1.duty': 100, 'pwm0.frequency': 100 },
      { 1: 10000, 8: 100, 20: COUNT, 102: 90, 132: [1500, 0], 210: 0x165 },
    ],
  ])('%s with %o', (model, values, registers) => {
    const { read } = startModule(model, { values, unknowns: { holes: 'exception' } });
    for (const [address, expected] of Object.entries(registers)) {
      const words = [expected].flat();
      expect(read(Number(address), words.length), `holding ${address}`).toEqual(words);
    }
  });

  test.each([
    ['WJ168', { 19: 'b9.fallingEdge', 51: 'b9.level' }],
    ['WJ157', { 1: 'b0.fallingEdge', 33: 'b0.level' }],
    ['WJ63', { 7: 'do7.state', 15: 'do7.powerOnState', 23: 'do7.invert', 31: 'di7.fallingEdge', 39: 'di7.level' }],
    ['WJ165', { 1: 'do1.state', 34: 'di2.level' }],
  ])('coils of the %s', (model, coils) => {
    for (const [address, tag] of Object.entries(coils)) {
      const bits = startModule(model, { values: { [tag]: true } }).readCoils(0, 64);
      expect(
        bits.flatMap((bit, index) => (bit ? [index] : [])),
        tag,
      ).toEqual([Number(address)]);
    }
  });
});

test.each([
  ['WJ168', 0, 2, 'exception 3'],
  ['WJ168', 10, [0, 0x8000], 'exception 3'],
  ['WJ168', 10, [1, 0x8000], 'ok'],
  ['WJ168', 40, 1, 'exception 2'],
  ['WJ168', 70, 0, 'exception 3'],
  ['WJ168', 201, 11, 'exception 3'],
  ['WJ168', 203, 0, 'exception 2'],
  ['WJ168', 206, 21, 'exception 3'],
  ['WJ157', 209, 0xf0f0, 'exception 2'],
  ['WJ63', 0, 10001, 'exception 3'],
  ['WJ63', 16, [0xffff, 0xffff], 'ok'],
  ['WJ63', 202, 1, 'exception 2'],
  ['WJ165', 8, 99, 'exception 3'],
  ['WJ165', 8, 1000, 'ok'],
  ['WJ165', 8, 1001, 'exception 3'],
])('%s answers a write to %i of %o with %s', (model, address, value, answer) => {
  expect(startModule(model).write(address, value)).toBe(answer);
});

test('a request with one bad value writes nothing', () => {
  const { write, read } = startModule('WJ63');
  expect(write(0, [1, 10001])).toBe('exception 3');
  expect(read(0, 2)).toEqual([5000, 5000]);
});

test('a write to half of a count leaves the other half', () => {
  const { write, read } = startModule('WJ63', { values: { 'di0.count': 0xf2345678 } });
  write(16, 1);
  expect(read(16, 2)).toEqual([1, 0xf234]);
});

test.each([
  ['01 02 0000 0001', 'exception 1'],
  ['01 04 0000 0001', 'exception 1'],
  ['01 2B 0E 01 00', 'exception 1'],
  ['01 03 0000 0000', 'exception 3'],
  ['01 03 0000 007E', 'exception 3'],
  ['01 03 FFFF 0002', 'exception 2'],
  ['01 05 0000 1234', 'exception 3'],
  ['01 05 0020 FF00', 'exception 2'],
  ['01 10 0000 0002 02 0001', 'exception 3'],
])('%s gets %s', (request, answer) => {
  expect(startModule('WJ63').modbus([...hex(request)], () => 'ok')).toBe(answer);
});

test.each([
  ['WJ168', 206, 13, ['enc3']],
  ['WJ168', 206, 40, ['a5']],
  ['WJ168', 206, 20, Array.from({ length: 10 }, (_, n) => `enc${n}`)],
  ['WJ168', 206, 50, Array.from({ length: 10 }, (_, n) => [`a${n}`, `b${n}`]).flat()],
  ['WJ157', 67, 20, ['a0']],
  ['WJ157', 67, 21, ['b0']],
  ['WJ157', 67, 22, ['a0', 'b0']],
])('%s register %i clears with code %i', (model, address, code, cleared) => {
  const { module, write, read } = startModule(model);
  for (const input of module.inputs) input.count = 7;
  write(address, code);
  expect(module.inputs.filter((input) => input.count === 0).map((input) => input.channel)).toEqual(cleared);
  expect(read(address)).toEqual([0]);
});

test('writes are recorded, and can be refused or ignored', () => {
  const { module, write, read, writeCoil } = startModule('WJ63');
  module.refuseWrites('di0.pulsesPerRev', 1);
  module.ignoreWrites('di1.pulsesPerRev');
  expect([write(40, 600), write(40, 600), write(41, 600), writeCoil(0, true)]).toEqual([
    'exception 4',
    'ok',
    'ok',
    'ok',
  ]);
  expect(read(40, 2)).toEqual([600, 1000]);
  expect(module.writes.map(({ tag, value, outcome }) => `${tag} ${value} ${outcome}`)).toEqual([
    'di0.pulsesPerRev 600 refused',
    'di0.pulsesPerRev 600 applied',
    'di1.pulsesPerRev 600 ignored',
    'do0.state 1 applied',
  ]);
  expect(module.eepromWrites).toBe(1);
});

test('a generic device keeps writes and refuses addresses outside its tables', () => {
  const { line, read, write, say } = startMaster();
  const device = line.add(new GenericDevice({ holding: { 10: [1, 2] } }));
  expect([write(10, [3, 4]), write(11, [5, 6]), read(10, 3)]).toEqual(['ok', 'exception 2', 'exception 2']);
  expect(device.snapshot()).toEqual({ 'holding.10': 3, 'holding.11': 4 });
  expect(say('#01')).toBe('');
});
