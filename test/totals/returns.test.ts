import { expect, test, vi } from 'vitest';
import { pass, useVirtualClock } from '../devices/rig.js';
import { expectCovered, withMeter, withModule } from './bench.js';

useVirtualClock();

const MINUTE = 60_000;
const four = (count) => Array(4).fill(count);

/** The gateway is stopped for some minutes, and then reads these counts. */
async function afterStop(rig, minutes, ...counts) {
  await rig.restart(() => (vi.setSystemTime(Date.now() + minutes * MINUTE), rig.queue(...counts)));
  await rig.answer();
}

test('a second spare that is merely nearer to the old count stays flagged', async () => {
  const rig = await withMeter(440_000);
  await afterStop(rig, 10, 9_000_000);
  await afterStop(rig, 10, 470_000);
  expectCovered(rig.outcome(), 440_000);
});

test.each([
  ['is flagged if another channel does not return', 30_000_000, true],
  ['is exact if the other channel returns too', 700_000, false],
])('a count that returns with a second swap %s', async (_, other, flagged) => {
  const rig = await withModule('WJ63', { 'di0.count': 440_000, 'di1.count': 700_000, 'module.autoSave': true });
  const swap = (...counts) => rig.powerCut(() => ([rig.input.count, rig.module.input('di1').count] = counts));
  await swap(90_000_000, 80_000_000);
  await swap(440_100, other);
  expect(rig.outcome()).toMatchObject({ total: 440_100, events: ['jump', 'returned'] });
  expect(rig.outcome().uncertainty > 0).toBe(flagged);
});

test('a burst after a reset that ends near the old count is flagged', async () => {
  const rig = await withMeter(265_484, { topRate: 20_000 }, { interval: '1m' });
  await rig.answer(...four(0));
  await rig.answer(...four(265_798));
  expectCovered(rig.outcome(), 265_484 + 265_798);
});

test("another module's batch does not hide that its pulses were added", async () => {
  const rig = await withMeter(695);
  await afterStop(rig, 2, 348_717);
  await rig.answer(...four(400));
  await rig.answer(...four(5000));
  await afterStop(rig, 2, 700);
  expectCovered(rig.outcome(), 700);
});

test('a batch counter that is a little lower after a stop may be in its next batch', async () => {
  const rig = await withMeter(6_000_000, { topRate: 20_000 }, { interval: '10m' });
  await rig.answer(...four(100));
  for (const count of [900_000, 1_800_000, 2_600_000]) await rig.answer(...four(count));
  await pass(2000);
  const { total } = rig.outcome();
  await afterStop(rig, 5, 2_400_000);
  expectCovered(rig.outcome(), total + 2_400_000);
});

test("a spare's own pulses that end somewhere near the old count do not clear the doubt", async () => {
  const rig = await withMeter(65_340, { topRate: 20_000 }, { interval: '10m' });
  await afterStop(rig, 10, 40_000);
  rig.runAt(50);
  await pass(15 * MINUTE);
  expectCovered(rig.outcome(), 65_340 + rig.tag('volume') - 40_000);
});

test('a small count that reads 0 for long after a restart of the gateway is not added twice', async () => {
  const rig = await withModule('WJ63', { 'di0.count': 900, 'module.autoSave': true });
  await afterStop(rig, 1, ...four(0), ...four(0), 900);
  expect(rig.outcome()).toMatchObject({ total: 900, uncertainty: 0 });
});

test('a count that passes its value from before a power cut while the PC is off loses nothing silently', async () => {
  const rig = await withModule('WJ63', { 'di0.count': 487_000, 'module.autoSave': false });
  await rig.powerCut(() => (rig.input.count = 500));
  rig.input.frequency = 550;
  await pass(5 * MINUTE);
  await rig.restart(() => (vi.setSystemTime(Date.now() - MINUTE), rig.input.addPulses(400_000)));
  await pass(5 * MINUTE);
  rig.input.frequency = 0;
  await pass(2000);
  expectCovered(rig.outcome(), 487_000 + rig.input.count);
});

test("a count that is back after an outage with another module's is not silently added again", async () => {
  const rig = await withModule('WJ63', { 'di0.count': 21_550, 'module.autoSave': false });
  await rig.answer(...four(21_557));
  await rig.powerCut(() => (rig.input.count = 30_192));
  await rig.powerCut(() => (rig.input.count = 21_557));
  expect(rig.outcome()).toMatchObject({ total: 30_192, uncertainty: 30_192 - 21_557 });
});

test('a count that is many minutes of pulses lower is not surely a saved one', async () => {
  const rig = await withModule('WJ63', { 'di0.count': 8_000_000, 'module.autoSave': true });
  rig.input.frequency = 1000;
  await pass(10_000);
  rig.input.frequency = 0;
  await pass(2000);
  await afterStop(rig, 20, 6_500_000);
  expect(rig.outcome().uncertainty).toBeGreaterThan(1_000_000);
});

test('addresses that are swapped back show that a believed gain was not pulses', async () => {
  const rig = await withMeter(672);
  await afterStop(rig, 4, 24_939);
  expect(rig.outcome()).toEqual({ total: 24_939, uncertainty: 0, events: [] });
  await afterStop(rig, 4, 674);
  expectCovered(rig.outcome(), 674);
});

test("a spare's next pulse is not a return of the old module", async () => {
  const rig = await withModule('WJ63', { 'di0.count': 4, 'di1.count': 31_277, 'module.autoSave': false });
  await rig.powerCut(() => ([rig.input.count, rig.module.input('di1').count] = [3, 900_000_000]));
  await rig.answer(4);
  expect(rig.outcome()).toMatchObject({ total: 5, events: ['jump'] });
});

test('a new module that counts as far as the old one in a later outage has not returned', async () => {
  const rig = await withModule('WJ63', { 'di0.count': 200, 'module.autoSave': true });
  rig.input.frequency = 7;
  await pass(10_000);
  await rig.powerCut(() => Object.assign(rig.input, { count: 0, frequency: 0 }));
  const { total } = rig.outcome();
  await afterStop(rig, 5, 0, 0, 0, 275);
  expect(rig.outcome().total).toBe(total + 275);
});

test('torn words that a reset follows do not pass for pulses', async () => {
  const rig = await withModule('WJ63', { 'di0.count': 35 });
  await pass(5000);
  await rig.answer(65_539, 65_542, 65_544, 10, 12, 15, 17);
  expect(rig.outcome().total).toBeLessThan(100);
});
