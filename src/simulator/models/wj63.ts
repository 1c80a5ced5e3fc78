import { type CharacterCommand, defineModel, type Field, type RawWrite } from '../modules/field.js';
import { AUTO_SAVE, digits, DUTY, FACTORY_RESET, FIVE_DIGITS, type FormatByte, lineCommands } from './commands.js';
import { readBits, readNumbers, setBits, setNumber, tagsOf } from './commands.js';
import * as field from './fields.js';

const inputs = field.numbered('di', 8);
const outputs = field.numbered('do', 8);
const groups = field.numbered('pwm', 2);

const startsAs = (tag: string): Partial<Field> => ({ powerOn: (module) => module.stored(tag) });

/** Bit 6 is checksums and bits 1-0 the number format, which is kept but changes no reply: only decimal is described. */
const formatByte: FormatByte = {
  read: (module) => (module.stored('module.checksum') << 6) | module.stored('module.numberFormat'),
  writes(module, format, baudCode) {
    const checksum = (format >> 6) & 1;
    const needsInit = baudCode !== module.stored('module.baudRate') || checksum !== module.stored('module.checksum');
    if (needsInit && !module.inInit) return undefined;
    return [
      ['module.checksum', checksum],
      ['module.numberFormat', format & ~0x40],
    ];
  },
};

const setOutputs = (all: string, one: string, name: string): CharacterCommand[] => [
  {
    pattern: new RegExp(`^#1${all}([0-9A-F]{2})$`),
    writes: (_, hex) => tagsOf(outputs, name).map((tag, n) => [tag, (parseInt(hex, 16) >> n) & 1]),
  },
  setNumber(`#1${one}[N]`, tagsOf(outputs, name), '0[01]'),
];

const setPullUps: CharacterCommand = {
  pattern: /^\$Q([01X])([01X])$/,
  writes: (_, ...states) =>
    ['module.inputPullUp', 'module.outputPullUp'].flatMap((tag, index): RawWrite[] =>
      states[index] === 'X' ? [] : [[tag, Number(states[index])]],
    ),
};

export const WJ63 = defineModel({
  name: 'WJ63',
  link: 'serial',
  inputs,
  fields: [
    ...outputs.flatMap((output, n) => [
      field.output(`${output}.state`, 'bool', 0 + n, startsAs(`${output}.powerOnState`)),
      field.setting(`${output}.powerOnState`, 'bool', 8 + n),
      field.setting(`${output}.invert`, 'bool', 16 + n),
      field.output(`${output}.duty`, 'u16', 0 + n, { ...field.PERCENT, ...startsAs(`${output}.powerOnDuty`) }),
      field.setting(`${output}.powerOnDuty`, 'u16', 64 + n, { ...field.PERCENT, factory: 5000 }),
    ]),
    ...groups.flatMap((group, g) => [
      field.output(`${group}.frequency`, 'u16', 8 + g, startsAs(`${group}.powerOnFrequency`)),
      field.setting(`${group}.powerOnFrequency`, 'u16', 72 + g),
    ]),
    ...inputs.flatMap((input, n) => [
      field.fallingEdge(input, 24 + n),
      field.level(input, 32 + n),
      field.count(input, 16 + 2 * n),
      field.pulsesPerRev(input, 40 + n),
      field.speed(input, 'u16', 100 + n),
      field.frequency(input, 'f32', 128 + 2 * n),
      field.wholeHertz(input, 'u32', 144 + 2 * n),
      field.filter(input, 180 + n),
    ]),
    field.flag('module.autoSave', 80),
    field.flag('module.inputPullUp', 81),
    field.flag('module.outputPullUp', 82),
    field.factoryReset(88),
    field.moduleAddress(200),
    field.baudCode(201),
    field.modelCode(210, () => 0x0063),
    field.setting('module.checksum', 'bool', undefined, { unlisted: true, atRestart: true }),
    field.setting('module.numberFormat', 'u16', undefined, { unlisted: true, accepts: (bits) => (bits & ~2) === 0 }),
  ],
  commands: [
    readBits('#', '>', tagsOf(outputs, 'state'), tagsOf(outputs, 'powerOnState'), tagsOf(inputs, 'level')),
    ...setOutputs('00', '1', 'state'),
    ...setOutputs('FF', 'E', 'powerOnState'),
    readNumbers('#2[N]', tagsOf(inputs, 'count'), digits(10)),
    readNumbers('#3[N]', tagsOf(inputs, 'frequency'), digits(6, 2)),
    readNumbers('#4[N]', tagsOf(outputs, 'duty'), digits(3, 2)),
    readNumbers('#4S[N]', tagsOf(outputs, 'powerOnDuty'), digits(3, 2)),
    setNumber('#5[N]', tagsOf(outputs, 'duty'), DUTY),
    setNumber('#5S[N]', tagsOf(outputs, 'powerOnDuty'), DUTY),
    readNumbers('#6', tagsOf(groups, 'frequency'), digits(5)),
    readNumbers('#6S', tagsOf(groups, 'powerOnFrequency'), digits(5)),
    setNumber('#7[N]', tagsOf(groups, 'frequency'), FIVE_DIGITS),
    setNumber('#7S[N]', tagsOf(groups, 'powerOnFrequency'), FIVE_DIGITS),
    setNumber('$1[N]', tagsOf(inputs, 'count'), '\\d{10}'),
    setBits('$3', tagsOf(outputs, 'invert')),
    readBits('$4', '!', tagsOf(outputs, 'invert')),
    setBits('$5', tagsOf(inputs, 'fallingEdge')),
    readBits('$6', '!', tagsOf(inputs, 'fallingEdge')),
    setNumber('$7[N]', tagsOf(inputs, 'pulsesPerRev'), FIVE_DIGITS),
    readNumbers('$8', tagsOf(inputs, 'pulsesPerRev'), digits(5)),
    setNumber('$LW[NM]', tagsOf(inputs, 'filter'), FIVE_DIGITS),
    readNumbers('$LR', tagsOf(inputs, 'filter'), digits(5)),
    setPullUps,
    AUTO_SAVE,
    FACTORY_RESET,
    ...lineCommands(formatByte),
  ],
});
