import { defineModel } from '../modules/field.js';
import { digits, DUTY, FIVE_DIGITS, readBits, readNumbers, setBits, setNumber, tagsOf } from './commands.js';
import * as field from './fields.js';

const inputs = field.numbered('di', 3);
const outputs = field.numbered('do', 2);

export const WJ165 = defineModel({
  name: 'WJ165',
  link: 'network',
  inputs,
  fields: [
    ...outputs.flatMap((output, n) => [
      field.output(`${output}.state`, 'bool', 0 + n),
      field.output(`${output}.duty`, 'u16', 0 + n, { ...field.PERCENT, powerOn: () => 5000 }),
    ]),
    field.output('pwm0.frequency', 'u16', 8, { accepts: (hertz) => hertz === 0 || field.between(100, 1000)(hertz) }),
    ...inputs.flatMap((input, n) => [
      field.level(input, 32 + n),
      field.count(input, 16 + 2 * n),
      field.speed(input, 'u16', 100 + n),
      field.frequency(input, 'u32', 128 + 2 * n),
      // Set on the module's web page, so no protocol reaches it.
      field.pulsesPerRev(input),
    ]),
    // The manual's own example reads eight inputs, so these answer whatever other holes do.
    ...[35, 36, 37, 38, 39].map((address) => field.constant(`coil.${address}`, 'bool', address, () => 0)),
    field.modelCode(210, () => 0x0165),
    field.moduleAddress(),
  ],
  commands: [
    readBits('#', '>', tagsOf(outputs, 'state'), tagsOf(inputs, 'level')),
    setBits('#1', tagsOf(outputs, 'state')),
    readNumbers('#2[N]', tagsOf(inputs, 'count'), digits(10)),
    readNumbers('#3[N]', tagsOf(inputs, 'frequency'), digits(5)),
    readNumbers('#4[N]', tagsOf(outputs, 'duty'), digits(3, 2)),
    setNumber('#5[N]', tagsOf(outputs, 'duty'), DUTY),
    readNumbers('#6', ['pwm0.frequency'], digits(5)),
    setNumber('#7', ['pwm0.frequency'], FIVE_DIGITS),
    readNumbers('#8[N]', tagsOf(inputs, 'speed'), digits(5)),
    setNumber('$1[N]', tagsOf(inputs, 'count'), '\\+\\d{1,10}'),
  ],
});
