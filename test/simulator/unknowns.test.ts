import { readFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { UNKNOWNS } from '../../src/simulator/index.js';
import { startModule, useVirtualClock } from './master.js';

useVirtualClock();

function leaveEncoderMode({ module, read }) {
  module.set('enc0.count', 77);
  module.set('enc0.mode', 1);
  const [low, high] = read(10, 2);
  return high > 0 ? 'junk' : low;
}

function restartInMode1({ module, write }) {
  write(0, 1);
  write(209, 0xf0f0);
  vi.advanceTimersByTime(2000);
  return module.input('a0').counting;
}

const afterPulses =
  (start, pulses) =>
  ({ module }) => {
    module.set('enc0.count', start);
    module.input('enc0').addPulses(pulses);
    return module.get('enc0.count');
  };

// What each value of a switch does, in the order of its values.
test.each([
  ['holes', 'WJ168', ({ read }) => read(202, 3), [[0, 0, 1], 'exception 2', 'silence']],
  [
    'longRead',
    'WJ168',
    ({ module, read }) => ((module.unknowns.maxRegisters = 2), [read(0, 2), read(0, 3)]),
    [
      [[0, 0], 'exception 3'],
      [[0, 0], 'silence'],
    ],
  ],
  ['maxRegisters', 'WJ168', ({ read }) => read(0, 125).length, [125]],
  ['modeBeforeRestart', 'WJ157', ({ write, read }) => (write(0, 1), read(0)), [[1], [0]]],
  ['restartAppliesMode', 'WJ168', restartInMode1, [true, false]],
  ['otherMode', 'WJ168', leaveEncoderMode, [0, 77, 'junk']],
  [
    'negativePreset',
    'WJ157',
    ({ say }) => [say('$011-5'), say('#012')],
    [
      ['!01\r', '!-0000000005\r'],
      ['?01\r', '!+0000000000\r'],
    ],
  ],
  [
    'speedOverflow',
    'WJ157',
    ({ module, write, read }) => (write(72, 60), module.set('enc0.frequency', 40000), read(100)),
    [[40000], [32767]],
  ],
  [
    'zeroPulsesPerRev',
    'WJ157',
    ({ module, write, read }) => (module.set('enc0.frequency', 1000), [write(72, 0), read(100)]),
    [
      ['exception 3', [60]],
      ['ok', [0]],
    ],
  ],
  ['countsPerLine', 'WJ157', afterPulses(0, -3), [-3, -6, -12]],
  ['countLimit', 'WJ157', afterPulses(2147483647, 2), [-2147483647, 2147483647]],
  ['wj157Code', 'WJ157', ({ read }) => read(210), [[0x150], [0x157]]],
  ['wj165Cr', 'WJ165', ({ say }) => say('#016'), ['!00000\r', '!00000']],
  [
    'baudChangeOutsideInit',
    'WJ168',
    ({ say, write }) => [write(201, 7), say('%0101000800')],
    [
      ['ok', '!01\r'],
      ['exception 4', '?01\r'],
    ],
  ],
  [
    'characterAddress',
    'WJ168',
    ({ say }) => [say('%0111000600'), say('$112')],
    [
      ['!11\r', '!11000600\r'],
      ['!11\r', ''],
    ],
  ],
  ['spacesAfterCommas', 'WJ165', ({ say }) => say('#01'), ['>00,000\r', '>00, 000\r']],
  ['bareSignedNumbers', 'WJ157', ({ say }) => say('#014') + say('$016'), ['!+00000\r!01000\r', '+00000\r!01000\r']],
  ['typeCode', 'WJ63', ({ say }) => say('$012'), ['!01000600\r', '!01020600\r', '!010F0600\r']],
])('%s', (name, model, probe, expected) => {
  const results = UNKNOWNS[name].values.map((value) => probe(startModule(model, { unknowns: { [name]: value } })));
  expect(results).toEqual(expected);
});

test('the docs list every switch with its values', () => {
  const docs = readFileSync(new URL('../../docs/simulator.md', import.meta.url), 'utf8').replace(/ +/g, ' ');
  for (const [name, { values }] of Object.entries(UNKNOWNS)) {
    expect(docs).toContain(`| \`${name}\` | ${values.map((value) => `\`${value}\``).join(', ')}`);
  }
});
