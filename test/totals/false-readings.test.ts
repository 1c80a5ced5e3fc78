import { describe, expect, test } from 'vitest';
import { isContradicted } from '../../src/totals/rules/confirmation.js';
import { Interruption } from '../../src/totals/rules/step.js';
import { pass, useVirtualClock } from '../devices/rig.js';
import { expectUntouched, withMeter, withModule } from './bench.js';

useVirtualClock();

const ALL_ONES = 0xffffffff;
const times = (count, ...values) => Array(count).fill(values).flat();

describe.each([{}, { topRate: 20 }, { topRate: 50_000 }])('on a meter with %o', (keys) => {
  test.each([
    ['one zero', [0]],
    ['three zeros', [0, 0, 0]],
    ['all ones while it wakes', [ALL_ONES, ALL_ONES]],
    ['a dip', [4_048_000, 4_048_000, 4_048_000]],
    ['a small spike', [4_048_290, 4_048_290, 4_048_290]],
    ['a large spike', [9_000_000]],
    ['words torn apart', [4_048_284 + 65_536, 4_048_284 - 65_536]],
    ['a mixture', [5_000_000, 0, ALL_ONES]],
  ])('%s changes nothing, later or at first contact', async (_, wrong) => {
    const later = await withMeter(4_048_284, keys);
    await later.answer(...wrong, 4_048_285, 4_048_286);
    expectUntouched(later, 4_048_286);
    const atFirst = await withMeter([...wrong, 4_048_285, 4_048_286], keys);
    expectUntouched(atFirst, 4_048_286);
    expect(atFirst.published()[0]).toBeGreaterThanOrEqual(4_048_285);
  });

  test.each([
    ['back and forth', times(10, 202_927, 202_928)],
    ['back for a long time', [...times(10, 202_927), 202_928]],
  ])('a last digit that goes %s changes nothing', async (_, counts) => {
    const rig = await withMeter(202_928, keys);
    await rig.answer(...counts);
    expectUntouched(rig, 202_928);
  });

  test.each([0, ALL_ONES, 4_000_000])('%i for a long time is taken back when the count returns', async (wrong) => {
    const rig = await withMeter(4_048_284, keys);
    await rig.answer(...times(20, wrong), 4_048_285, 4_048_286);
    expect(rig.outcome()).toMatchObject({ total: 4_048_286, uncertainty: 0, events: [expect.any(String), 'returned'] });
    expect(Math.max(...rig.published())).toBe(4_048_286);
  });
});

test.each([
  ['WJ63', { 'di0.count': 60_000, 'module.autoSave': true }, 60_000],
  ['WJ168', { 'enc0.count': 250_000 }, 250_000],
  ['WJ168', { 'enc0.count': 900 }, 900],
])('a %s with %o reads 0 after a power cut, and then its saved count', async (model, values, saved) => {
  const rig = await withModule(model, values);
  await rig.powerCut(() => rig.queue(0, saved));
  expectUntouched(rig, saved);
  await rig.powerCut(() => rig.queue(...times(8, 0), saved));
  await pass(10_000);
  expect(rig.outcome()).toMatchObject({ total: saved, uncertainty: 0 });
  expect(new Set(rig.published())).toEqual(new Set([saved]));
});

test('a total never starts from all ones, however long they last, and they cost the line little', async () => {
  const rig = await withMeter(ALL_ONES);
  await pass(10_000);
  expect([rig.tag('total'), (await rig.during(20_000)).length]).toEqual([null, 20]);
  await rig.answer(4_048_285);
  expectUntouched(rig, 4_048_285);
});

test('a reading outside the declared range makes the total bad, and never enters it', async () => {
  const rig = await withMeter(500, { range: { min: 0, max: 99_999 } });
  await rig.answer(...times(9, 100_000));
  expect(rig.sample('m', 'water.total')).toMatchObject({ quality: 'bad' });
  await rig.answer(501);
  expectUntouched(rig, 501);
});

test('a spike of an ordinary size on a running meter is flagged until the count has caught up', async () => {
  const rig = await withMeter(10_000);
  await rig.answer(...Array.from({ length: 30 }, (_, poll) => 10_100 + 100 * poll), 13_150, 13_100);
  expect(rig.outcome()).toMatchObject({ total: 13_150, uncertainty: 50 });
  await rig.answer(13_200);
  expect(rig.outcome()).toMatchObject({ total: 13_200, uncertainty: 0 });
});

test('words torn apart on a meter that gains more than a word between two polls change nothing', async () => {
  const rig = await withMeter(0, {}, { interval: '1m' });
  for (let poll = 1; poll <= 8; poll++)
    await rig.answer(...[0, 1, 2, 3].map((reread) => 80_000 * poll + 140 * reread).slice(0, poll <= 2 ? 4 : 1));
  await rig.answer(720_000 + 65_536, 720_100);
  expectUntouched(rig, 720_100);
});

test('a surprise is settled within a second at an interval of an hour, and steady counting is read only once', async () => {
  const slow = await withMeter(100, {}, { interval: '1h' });
  await slow.answer(5000);
  expect(slow.tag('total')).toBe(5000);

  const steady = await withModule('WJ63', {}, { poll: { '*.level': 'off' } });
  steady.input.frequency = 37;
  await pass(5000);
  const counts = (await steady.during(50_000)).filter(
    ({ functionCode, address, quantity }) => functionCode === 3 && address <= 16 && address + quantity > 16,
  );
  expect(counts).toHaveLength(50);
  expect(steady.tag('total')).toBe(steady.tag('count'));
});

test.each([1, 2, 3])('one count too many on an idle meter, in %i readings, changes nothing', async (readings) => {
  const rig = await withMeter(4_048_284);
  await pass(10_000);
  await rig.answer(...times(readings, 4_048_285), 4_048_284);
  expectUntouched(rig, 4_048_284);
});

test.each([
  ['rising spikes', 'uint32', 977_685, 977_686, [1_566_614, 1_971_687, 172_050_573]],
  ['evenly rising spikes', 'uint32', 977_685, 977_686, [1_077_686, 1_177_686, 1_277_686]],
  ['torn words', 'uint32', 12, 13, [13, 4_294_901_773, 65_549, 4_294_901_773]],
  ['spikes on a float', 'float32', 0.5, 0.75, [0.75, 1602.5, 1_437_528, 32_324]],
])('%s in the re-reads of a true count do not set the pace', async (_, type, first, next, rereads) => {
  const rig = await withMeter(first, { type });
  await pass(10_000);
  await rig.answer(next, ...rereads, ...times(5, next));
  expectUntouched(rig, next);
});

test('a total does not start from a small dip that follows another false reading', async () => {
  const rig = await withMeter([4_294_927_056, 4_294_927_056, 1, 19, 30, 40, 51]);
  expectUntouched(rig, 51);
  expect(rig.published()).not.toContain(1);
});

test('a float meter that stands below 1 and wakes with zeros after a day is not taken for reset', () => {
  const base = { count: 0.57, floor: 0.57, now: 0, pace: 0.016, peakUp: 0.018, resetAt: 0 };
  const held = [0, 0, 0.63].map((count, index) => {
    const now = 86_400_000 + 125 * index;
    return { count, ts: now, now, interruption: index === 0 ? Interruption.outage : Interruption.none };
  });
  expect(isContradicted(base, held, { bits: 32, net: false, float: true })).toBe(true);
});

test.each([1, 2, 3])('%i zeros just after a running meter is first read change nothing', async (zeros) => {
  const rig = await withMeter([1000, 1012, 1025, 1037, ...times(zeros, 0), 1100]);
  await rig.answer(1200);
  expectUntouched(rig, 1200);
});

test('three zeros just after a true burst do not make it a guess', async () => {
  const rig = await withMeter(1000);
  await rig.answer(1500, 0, 0, 0, 1500);
  expectUntouched(rig, 1500);
});

test.each([
  ['beyond the top rate', { topRate: 20 }, [870, 900]],
  ['that rises evenly', {}, [15_886_593, 16_518_458, 17_186_847, 17_540_379]],
])('a total does not start from a dip %s', async (_, keys, counts) => {
  const rig = await withMeter(counts, keys);
  await rig.answer();
  expectUntouched(rig, counts.at(-1));
});

test('words torn apart in the poll in which a machine stops change nothing', async () => {
  const rig = await withMeter(0, {}, { interval: '1m' });
  rig.runAt(3000);
  await pass(10.3 * 60_000);
  const count = rig.runAt(0);
  await rig.answer(count + 65_536, count);
  expectUntouched(rig, count);
});

test('a small spike in the polls after a burst changes nothing', async () => {
  const rig = await withMeter(0, {}, { interval: '10s' });
  rig.runAt(1000);
  await pass(65_000);
  const count = rig.runAt(0);
  await pass(30_000);
  await rig.answer(count + 1, count + 1, count + 1, count + 1);
  await rig.answer(count + 100, count + 1);
  expectUntouched(rig, count + 1);
});

test('the way back from false dips is not taken for a rate at which the count could have wrapped', async () => {
  const rig = await withMeter(3_853_847, { wrapsAt: 1e7 }, { interval: '10m' });
  await rig.answer(3_853_860, 1_476_962, 3_791_221, 3_853_861);
  expectUntouched(rig, 3_853_861);
});

test('a false count that keeps the pace is read again if the one before it was false', async () => {
  const rig = await withMeter(0, {}, { interval: '5s' });
  rig.runAt(100);
  await pass(60_000);
  const count = rig.runAt(0);
  await rig.answer(61_289_544, count + 500, count);
  expectUntouched(rig, count);
});
