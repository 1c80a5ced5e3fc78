import { expect, test } from 'vitest';
import { pass, useVirtualClock } from '../devices/rig.js';
import { withModule } from './bench.js';

useVirtualClock();

test.each([
  ['10s', 445_000],
  ['10s', 9_000_000],
  ['1s', 445_000],
])('an old module that counts on at %s does not use up the announcement of a spare at %i', async (interval, spare) => {
  const rig = await withModule('WJ63', { 'di0.count': 440_000, 'module.autoSave': true }, { interval });
  rig.input.frequency = 1;
  await pass(60_000);
  rig.totals.rebase('m');
  await pass(30_000);
  rig.input.frequency = 0;
  await pass(15_000);
  const { count } = rig.input;
  await rig.powerCut(() => (rig.input.count = spare));
  expect(rig.outcome()).toEqual({ total: count, uncertainty: 0, events: ['replaced'] });
});

test("an idle input's next pulse is not the announced module, but a leap is, even with no outage", async () => {
  const rig = await withModule('WJ63', { 'di0.count': 440_000, 'module.autoSave': true });
  await pass(10_000);
  rig.totals.rebase('m');
  await rig.answer(440_001);
  await rig.answer(445_000);
  expect(rig.outcome()).toEqual({ total: 440_001, uncertainty: 0, events: ['replaced'] });
});
