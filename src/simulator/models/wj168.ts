import { defineModel } from '../modules/field.js';
import { FIVE_DIGITS, pairCommands, readBits, setBits, setNumber, tagsOf, trigger } from './commands.js';
import * as field from './fields.js';

const encoders = field.numbered('enc', 10);
const counters = encoders.flatMap((_, n) => [`a${n}`, `b${n}`]);

/** b9 to a8, b7 to a4, b3 to a0. */
const bitGroups = (name: string): string[][] =>
  [counters.slice(16), counters.slice(8, 16), counters.slice(0, 8)].map((group) => tagsOf(group, name));

export const WJ168 = defineModel({
  name: 'WJ168',
  link: 'serial',
  inputs: [...encoders, ...counters],
  fields: [
    ...encoders.flatMap((encoder, n) => [
      field.mode(encoder, 0 + n),
      field.count(encoder, 10 + 2 * n),
      field.wholeHertz(encoder, 'i16', 30 + n),
      field.speed(encoder, 'i16', 40 + n),
      field.frequency(encoder, 'f32', 50 + 2 * n),
      field.pulsesPerRev(encoder, 70 + n),
    ]),
    ...counters.flatMap((counter, i) => [
      field.fallingEdge(counter, 0 + i),
      field.level(counter, 32 + i),
      field.count(counter, 80 + 2 * i),
      field.wholeHertz(counter, 'u16', 120 + i),
      field.speed(counter, 'i16', 140 + i),
      field.frequency(counter, 'f32', 160 + 2 * i),
      field.pulsesPerRev(counter, 220 + i),
      field.filter(counter, 240 + i),
    ]),
    field.moduleAddress(200),
    field.baudCode(201),
    field.parityCode(202),
    field.flag('module.autoSave', 204, 1),
    field.flag('module.inputPullUp', 205),
    field.clearRegister(206, [
      ...encoders.map((encoder, n) => [10 + n, [encoder]] as const),
      [20, encoders],
      ...counters.map((counter, i) => [30 + i, [counter]] as const),
      [50, counters],
    ]),
    field.factoryReset(208),
    field.command('module.restart', 209, new Map([[0xf0f0, (module) => module.restartIn(1000)]])),
    field.modelCode(210, () => 0x0168),
  ],
  commands: [
    ...pairCommands(encoders, counters),
    readBits('#', '>', ...bitGroups('level')),
    setNumber('$1[NM]', tagsOf(encoders, 'count'), '[+-]\\d{10}'),
    setNumber('$2[NM]', tagsOf(counters, 'count'), '\\+\\d{10}'),
    setBits('$7', ...bitGroups('fallingEdge')),
    readBits('$8', '!', ...bitGroups('fallingEdge')),
    setNumber('$LW[NM]', tagsOf(counters, 'filter'), FIVE_DIGITS),
    setBits('$Q', ['module.inputPullUp']),
    trigger('%RESTART', 'module.restart', 0xf0f0),
  ],
});
