import { rmSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, expect, test, vi } from 'vitest';
import { Totals } from '../../src/totals/totals.js';
import { COUNTER, dataFolder, DAY, virtualTime } from '../storage/setup.js';
import { observeCount } from '../support/counter.js';

beforeEach(virtualTime);

const LONG_UPTIME_MS = 1000 * DAY;

function start(
  folder = dataFolder(),
  { tag = 'di0.count', traits = COUNTER, model = 'WJ63', uptime = LONG_UPTIME_MS, loss } = {},
) {
  const storage = folder.open();
  if (loss) Object.defineProperty(storage, 'loss', { value: loss });
  const totals = new Totals(storage, () => uptime);
  const counter = totals.counter('press', 'di0', tag, traits, model);
  return {
    folder,
    storage,
    totals,
    counter,
    observe(count) {
      vi.advanceTimersByTime(100);
      return observeCount(counter, count);
    },
    restart(changes, meanwhile = () => undefined) {
      storage.close();
      meanwhile();
      return start(folder, changes);
    },
  };
}

test('a total starts at the count first seen, and outlives a restart and a new name', () => {
  const first = start();
  expect(first.observe(700)).toEqual({ total: 700, quality: 'good' });
  expect(first.observe(5)).toEqual({ total: 705, quality: 'good', event: { type: 'counter-reset', from: 700, to: 5 } });
  const second = first.restart({ tag: 'parts.count' });
  expect(second.observe(25)).toEqual({ total: 725, quality: 'good' });
  expect(second.totals.list()).toMatchObject([{ device: 'press', channel: 'di0', name: 'parts', total: 725 }]);
});

test('a preset does not move the total, and is an event at the next count, also after a restart', () => {
  const first = start();
  first.observe(700);
  first.counter.beginPreset(1000);
  first.counter.endPreset('done');
  const second = first.restart();
  expect([second.observe(1003), second.observe(1004)]).toEqual([
    { total: 703, quality: 'good', event: { type: 'counter-preset', from: 700, to: 1000 } },
    { total: 704, quality: 'good' },
  ]);
});

test.each([
  [40, { total: 9040, quality: 'good', event: { type: 'counter-preset', from: 9000, to: 0 } }],
  [9040, { total: 9040, quality: 'good' }],
])('after a kill in the middle of a reset, a count of %i shows whether it was carried out', (count, expected) => {
  const first = start();
  first.observe(9000);
  first.counter.announcePreset(0);
  expect(first.restart().observe(count)).toEqual(expected);
});

test.each([
  ['a moving input is a guess, since it may have counted up again', 5, 'uncertain'],
  ['an input at rest is none', 0, 'good'],
])('after a kill in the middle of a reset, the same count on %s', (_, step, quality) => {
  const first = start();
  for (let left = 8; left >= 0; left--) first.observe(45 - step * left);
  first.counter.announcePreset(0);
  const second = first.restart({}, () => vi.advanceTimersByTime(700));
  expect(second.observe(45).quality).toBe(quality);
});

test('a count that a module reports while a preset is on its way is added once', () => {
  const { observe, counter } = start();
  observe(9e6);
  counter.beginPreset(0);
  expect(observe(9e6 + 1).total).toBe(9e6 + 1);
  counter.read(2, Date.now(), performance.now());
  counter.update();
  counter.endPreset('done');
  expect(observe(3)).toMatchObject({ total: 9e6 + 4, quality: 'good' });
});

test('a still counter causes no commit', () => {
  const { observe, storage } = start();
  observe(50);
  vi.advanceTimersByTime(2000);
  const { commits } = storage.health();
  for (let poll = 0; poll < 500; poll++) observe(50);
  expect(storage.health().commits).toBe(commits);
});

test('a step of the wall clock within a run changes nothing', () => {
  const { observe } = start();
  observe(100);
  vi.setSystemTime(Date.now() + 400 * DAY);
  expect(observe(9e6)).toMatchObject({ total: 100, event: { type: 'counter-jump' } });
  vi.setSystemTime(0);
  expect(observe(9e6 + 50).total).toBe(150);
});

test.each([
  [LONG_UPTIME_MS, 100, 'counter-jump'],
  [30_000, 2_880_100, 'counter-gap'],
])('with the PC up for %i ms, a night of pulses in what seems 20 s gives a total of %i', (uptime, total, type) => {
  const first = start();
  first.observe(100);
  const { observe } = first.restart({ uptime }, () => vi.advanceTimersByTime(20_000));
  expect(observe(2_880_100)).toMatchObject({ total, quality: 'uncertain', event: { type, uncertainty: 2_880_000 } });
});

test.each([{ model: 'WJ165' }, { traits: { bits: 16, net: false } }])('%o takes a new baseline', (changes) => {
  const first = start();
  first.observe(700);
  const { observe } = first.restart(changes);
  expect(observe(900)).toMatchObject({ total: 700, event: { type: 'counter-replaced', from: 700, to: 900 } });
  expect(observe(910).total).toBe(710);
});

test('a 64-bit count is exact up to the largest safe number, and never wraps', () => {
  const { observe } = start(undefined, { traits: { bits: 64, net: false } });
  expect([2 ** 53 - 20, 2 ** 53 - 12, 7].map((count) => observe(count).total)).toEqual([
    2 ** 53 - 20,
    2 ** 53 - 12,
    2 ** 53 - 5,
  ]);
});

test('gains leave out what an operator sets, and tell of gaps, guesses and batches', () => {
  const first = start();
  const gains = [];
  const listen = ({ totals }) => totals.onGain((gain) => gains.push(gain));
  const latest = (has) => gains.findLast(has);
  listen(first);
  first.observe(700);
  first.totals.set('press.di0', 5000);
  first.observe(710);
  first.observe(4);
  expect(gains[0]).toMatchObject({ device: 'press', channel: 'di0', counted: 700, gain: 0, first: true, gap: false });
  expect(latest(({ closedBatch }) => closedBatch)).toMatchObject({
    counted: 714,
    gain: 4,
    closedBatch: 710,
    first: false,
  });
  const second = first.restart({}, () => vi.advanceTimersByTime(60_000));
  listen(second);
  second.observe(500_004);
  expect(latest(({ gap }) => gap)).toMatchObject({ counted: 500_714, gain: 500_000, guess: true });
  expect(gains.reduce((sum, { gain }) => sum + gain, 700)).toBe(gains.at(-1).counted);
});

test('a total whose database was emptied is recovered, or else flagged', () => {
  const first = start();
  first.observe(439_534);
  first.observe(718);
  const emptied = first.restart({}, () => truncateSync(first.folder.database));
  const { total, quality } = emptied.observe(718);
  expect(total === 440_252 || quality === 'uncertain').toBe(true);
  const wiped = emptied.restart({}, () => {
    for (const name of first.folder.files(/^pulsegate\.(?!db$)/)) rmSync(join(first.folder.path, name));
    truncateSync(first.folder.database);
  });
  expect(wiped.restart().observe(718)).toMatchObject({
    total: 718,
    quality: 'uncertain',
    event: { type: 'total-lost' },
  });
});

test.each([
  [{ missing: false, unsavedMs: 60_000 }, 1_000_600, 'good'],
  [{ missing: false, unsavedMs: 60_000 }, 30, 'uncertain'],
  [{ missing: false, unsavedMs: Infinity }, 1_000_600, 'good'],
  [{ missing: false, unsavedMs: Infinity }, 30, 'uncertain'],
])('after a loss of %o, a count of %i gives a total that is %s', (loss, count, quality) => {
  const first = start();
  first.observe(1_000_000);
  first.observe(1_000_500);
  expect(first.restart({ loss }).observe(count).quality).toBe(quality);
});

test('a reset in unsaved time is flagged on an input that has shown no rate', () => {
  const first = start();
  first.observe(439_534);
  expect(first.restart({ loss: { missing: false, unsavedMs: 60_000 } }).observe(718).quality).toBe('uncertain');
});

test('devices and channels may have any name', () => {
  const first = start();
  observeCount(first.totals.counter('__proto__', 'constructor', '流量.count', COUNTER), 8);
  expect(first.restart().totals.set('__proto__.流量', 20)).toMatchObject({ previous: 8, total: 20, saved: true });
});

test('a reading that a stop leaves unconfirmed is a doubt if the count is then reset', () => {
  const first = start();
  first.observe(9000);
  vi.advanceTimersByTime(100);
  first.counter.read(9400, Date.now(), performance.now());
  first.counter.update();
  expect(first.restart().observe(0)).toMatchObject({ total: 9000, event: { type: 'counter-reset', uncertainty: 400 } });
});
