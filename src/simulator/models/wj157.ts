import { defineModel } from '../modules/field.js';
import { FIVE_DIGITS, pairCommands, readBits, setBits, setNumber, tagsOf } from './commands.js';
import * as field from './fields.js';

const counters = ['a0', 'b0'];

export const WJ157 = defineModel({
  name: 'WJ157',
  link: 'serial',
  inputs: ['enc0', ...counters],
  fields: [
    field.mode('enc0', 0),
    field.count('enc0', 16),
    field.pulsesPerRev('enc0', 72),
    field.speed('enc0', 'i16', 100),
    field.frequency('enc0', 'f32', 128),
    ...counters.flatMap((counter, i) => [
      field.fallingEdge(counter, 0 + i),
      field.level(counter, 32 + i),
      field.count(counter, 32 + 2 * i),
      field.pulsesPerRev(counter, 40 + i),
      field.speed(counter, 'u16', 108 + i),
      field.frequency(counter, 'f32', 144 + 2 * i),
      field.filter(counter, 180 + i),
    ]),
    field.clearRegister(67, [
      [10, ['enc0']],
      [20, ['a0']],
      [21, ['b0']],
      [22, counters],
    ]),
    field.flag('module.autoSave', 80, 1),
    field.factoryReset(88),
    field.moduleAddress(200),
    field.baudCode(201),
    field.parityCode(202),
    field.modelCode(210, (module) => Number(module.unknowns.wj157Code)),
  ],
  commands: [
    ...pairCommands(['enc0'], counters),
    readBits('#', '>', tagsOf(counters, 'level')),
    setNumber('$1', ['enc0.count'], '[+-]\\d{1,10}'),
    setNumber('$2[NM]', tagsOf(counters, 'count'), '\\+\\d{1,10}'),
    setBits('$7', tagsOf(counters, 'fallingEdge')),
    readBits('$8', '!', tagsOf(counters, 'fallingEdge')),
    setNumber('$LW[N]', tagsOf(counters, 'filter'), FIVE_DIGITS),
  ],
});
