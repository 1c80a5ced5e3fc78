import { expect, test } from 'vitest';
import { hex, startModule, useVirtualClock } from './master.js';

useVirtualClock();

test.each([
  ['WJ168', { 'enc3.count': -13680 }, '01 03 0010 0002 C5CE', '01 03 04 CA90 FFFF C476'],
  ['WJ157', { 'enc0.count': -13680 }, '01 03 0010 0002 C5CE', '01 03 04 CA90 FFFF C476'],
  ['WJ157', { 'enc0.mode': 1, 'a0.count': 4294953616 }, '01 03 0020 0002 C5C1', '01 03 04 CA90 FFFF C476'],
  ['WJ63', { 'do0.duty': 8.19 }, '01 03 0000 0001 840A', '01 03 02 0333 F8A1'],
  ['WJ63', { 'di0.count': 100 }, '01 03 0010 0002 C5CE', '01 03 04 0064 0000 BBEC'],
])('%s holding %o answers %s with %s', (model, values, request, reply) => {
  expect(startModule(model, { values }).send(hex(request))).toEqual(hex(reply));
});

test('the WJ157 example clears the encoder', () => {
  const { module, send } = startModule('WJ157', { values: { 'enc0.count': 5 } });
  expect(send(hex('01 06 0043 000A F819'))).toEqual(hex('01 06 0043 000A F819'));
  expect(module.get('enc0.count')).toBe(0);
});

test.each(['zeros', 'exception', 'silence'])('the WJ165 examples work when holes give %s', (holes) => {
  const { module, send } = startModule('WJ165', { unknowns: { holes } }, { framing: 'mbap' });
  expect(send(hex('0100 0000 0006 01 01 0020 0008'))).toEqual(hex('0100 0000 0004 01 01 01 00'));
  expect(send(hex('0100 0000 0006 01 05 0000 FF00'))).toEqual(hex('0100 0000 0006 01 05 0000 FF00'));
  expect(module.get('do0.state')).toBe(true);
});
