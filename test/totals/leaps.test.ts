import { describe, expect, test } from 'vitest';
import { pass, useVirtualClock } from '../devices/rig.js';
import { expectCovered, withMeter, withModule } from './bench.js';

useVirtualClock();

/** The meter shows a count for some time, however often it is read. */
async function show(rig, count, ms) {
  rig.queue(count);
  await pass(ms);
}

describe.each([1, 3])('a false value that lasts for %i whole polls', (polls) => {
  test.each([
    ['uint32', 800, 801],
    ['uint32', 5019, 5019],
    ['float32', 850.5, 850.5],
  ])('is not a reset of a %s that stood at %d', async (type, before, after) => {
    const rig = await withMeter(before, { type });
    await show(rig, 0, 1000 * polls);
    await rig.answer(after);
    expect(rig.outcome()).toEqual({ total: after, uncertainty: 0, events: ['reset', 'returned'] });
    expect(Math.max(...rig.published())).toBe(after);
  });

  test.each([
    ['a dip', {}, 4_047_984],
    ['all ones', {}, 0xffffffff],
    ['a spike beyond the top rate', { topRate: 20 }, 4_053_284],
  ])('leaves nothing behind as %s', async (_, keys, wrong) => {
    const rig = await withMeter(4_048_284, keys);
    await show(rig, wrong, 1000 * polls);
    await rig.answer(4_048_287);
    expect(rig.outcome()).toMatchObject({ total: 4_048_287, uncertainty: 0 });
  });

  test.each([820, 4_048_284])('is flagged as a spike on %i, until the count has caught up', async (count) => {
    const rig = await withMeter(count);
    await show(rig, count + 5000, 1000 * polls);
    await rig.answer(count + 1);
    expect(rig.outcome()).toMatchObject({ total: count + 5000, uncertainty: 4999 });
    await rig.answer(count + 5001);
    expect(rig.outcome()).toMatchObject({ total: count + 5001, uncertainty: 0 });
  });
});

test('a spike on a small count that is polled seldom is flagged, and is not a batch', async () => {
  const rig = await withMeter(500, {}, { interval: '1m' });
  await show(rig, 5500, 61_000);
  await rig.answer(500);
  expect(rig.outcome()).toMatchObject({ total: 5500, uncertainty: 5000 });
});

test('a 0 that lasts for one slow poll of a fast meter changes nothing', async () => {
  const rig = await withMeter(20_000, {}, { interval: '1m' });
  rig.runAt(100);
  await pass(270_000);
  const count = rig.runAt(0);
  await show(rig, 0, 60_000);
  rig.runAt(100);
  await show(rig, count + 6000, 60_000);
  const last = rig.runAt(0);
  await pass(60_000);
  expect(rig.outcome()).toEqual({ total: last, uncertainty: 0, events: ['reset', 'returned'] });
});

test('an axis that leaps away and back has only travelled', async () => {
  const rig = await withModule('WJ157', { 'enc0.count': 10_000 });
  await show(rig, 5000, 2000);
  await rig.answer(10_000);
  expect(rig.outcome()).toEqual({ total: 10_000, uncertainty: 0, events: [] });
});

test('a dose that is reset at once is no spike', async () => {
  const rig = await withMeter(0);
  for (let dose = 0; dose < 3; dose++) {
    await show(rig, 5000, 2000);
    await show(rig, 0, 2000);
  }
  expect(rig.outcome()).toMatchObject({ total: 15_000, uncertainty: 0 });
});

test.each([5000, 20_000])('a first dose of %i that ends on the count from before a long 0 is flagged', async (dose) => {
  const rig = await withMeter(dose, {}, { interval: '10s' });
  await show(rig, 0, 120_000);
  await rig.answer(dose);
  expectCovered(rig.outcome(), 2 * dose);
});

test('a total that an operator has set is not taken back', async () => {
  const rig = await withMeter(4_048_284);
  await show(rig, 4_053_284, 1500);
  rig.totals.set('m.water', 100);
  await rig.answer(4_048_284);
  expect(rig.outcome().events).not.toContain('returned');
  expect(rig.tag('total')).toBe(100);
});

describe('a register that is renewed only every 10 s', () => {
  async function renew(rig, from) {
    await pass(10_000);
    for (let times = 1; times <= 4; times++) await show(rig, from + 100 * times, 10_000);
  }

  test('stays within its top rate', async () => {
    const rig = await withMeter(50_000, { topRate: 20 });
    await renew(rig, 50_000);
    expect(rig.outcome()).toEqual({ total: 50_400, uncertainty: 0, events: [] });
  });

  test('is not believed of a WAYJUN module, whose counts are always up to date', async () => {
    const rig = await withModule('WJ63', { 'di0.count': 50_000 }, { channels: { di0: { topRate: 20 } } });
    await renew(rig, 50_000);
    expect(rig.outcome()).toMatchObject({ total: 50_000, uncertainty: 400 });
  });
});
