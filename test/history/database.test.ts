import { copyFileSync, readFileSync, rmSync, statfsSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { HISTORY_MIGRATIONS, historyPath, PAGE_BYTES } from '../../src/history/database/file.js';
import { HistoryDatabase } from '../../src/history/database/history-database.js';
import { serveReport, serveTrend } from '../../src/history/queries/serve.js';
import { simulateHistory } from '../../src/history/simulate.js';
import { SqliteConnection } from '../../src/storage/database/sqlite.js';
import { bodies, canMount, dataFolder, smallDisk } from '../storage/setup.js';
import { at, briefly, configOf, DAY, HOUR, MINUTE, startRig, sumOf } from './rig.js';

const NOW = at('2026-06-01T00:00');
const MEGABYTE = 1e6;
const NOTHING = { calendar: { timeZone: 'UTC', shifts: [] }, channels: [], trends: [], events: [] };

function simulated(simulation) {
  const folder = dataFolder();
  const rateOf = (_device, channel) => (channel === 'di0' ? 1 : undefined);
  simulateHistory(configOf({ tags: ['good.total'] }, {}, folder.path), { now: NOW, rateOf, ...simulation });
  return folder;
}

function opened({ path }) {
  const database = new HistoryDatabase(path);
  onTestFinished(() => database.close());
  const target = { tag: 'good.total', series: { device: 'm', name: 'di0.total', factor: 1 }, channel: 'di0' };
  const ask = (serve, query) => JSON.parse(database.read((db) => serve(db, new URLSearchParams(query), NOW)).body);
  return {
    keepWithin: (maxSize) => database.write({ batch: NOTHING, maxSize, commit: true }),
    report: (query) => ask(serveReport, query),
    trend: (query) => ask((db, ...rest) => serveTrend(db, target, ...rest), query),
    close: () => database.close(),
  };
}

it.each([1, 137, 333, 449, 701, 999])('a simulated day that ends %i ms after the hour has every count', (offset) => {
  const rateOf = (_device, channel) => (channel === 'di0' ? 1 : undefined);
  const counts = simulateHistory(configOf({}, {}, dataFolder().path), { now: NOW + offset, days: 1, rateOf });
  expect(counts.get('m.di0')).toBe(86_400);
});

describe('the schema', () => {
  it.each(HISTORY_MIGRATIONS.map((_, index) => index + 1))('of version %i gives its periods, trend and events', (n) => {
    const folder = dataFolder();
    copyFileSync(new URL(`fixtures/version-${n}.db`, import.meta.url), historyPath(folder.path));
    const history = opened(folder);
    const days = history.report('by=day&to=2026-03-30');
    expect(briefly(days)).toEqual(['46800 partial', '86400 estimated', '82800 complete', '43200 partial']);
    expect(days[2]).toMatchObject({ device: 'm', channel: 'good', amount: 828, unit: 'm³' });
    expect(history.report('by=shift&to=2026-03-28&last=1')).toMatchObject([{ shift: 'night', count: 25_200 }]);
    const { points, events } = history.trend('from=2026-03');
    expect(points.at(-1)).toEqual({ ts: at('2026-03-30T10:00'), value: 259_200, quality: 'good' });
    expect(events).toMatchObject([{ type: 'stopped', tag: 'good.running' }]);
  });

  it('of a newer release is left untouched', () => {
    const folder = simulated({ days: 1 });
    const db = new SqliteConnection(historyPath(folder.path), 'mode=rw');
    db.exec('PRAGMA store.user_version = 99');
    db.close();
    const before = folder.read('history.db');
    expect(opened(folder).keepWithin(MEGABYTE).fault).toMatch(/newer release/);
    expect(folder.read('history.db').equals(before)).toBe(true);
  });
});

describe('maxSize', () => {
  it('takes the oldest trends first, and period totals last', () => {
    const folder = simulated({ days: 100, trendStepMs: 2 * MINUTE });
    const history = opened(folder);
    const days = history.report('by=day');
    expect(statSync(historyPath(folder.path)).size).toBeGreaterThan(1.5 * MEGABYTE);
    expect(history.keepWithin(MEGABYTE).warnings).toEqual([]);
    history.close();
    expect(statSync(historyPath(folder.path)).size).toBeLessThanOrEqual(MEGABYTE);
    expect(history.report('by=day')).toEqual(days);
    const { points } = history.trend('from=2026');
    expect(points[0].ts).toBeGreaterThan(NOW - 70 * DAY);
    expect(points[0].ts).toBeLessThan(NOW - 20 * DAY);

    const { bytes, warnings } = history.keepWithin(0.2 * MEGABYTE);
    expect(bytes).toBeLessThanOrEqual(0.2 * MEGABYTE);
    expect(warnings).toEqual([expect.stringContaining('oldest period totals were deleted')]);
    const left = history.report(`by=day&from=${days[0].start}`);
    expect(left[0]).toMatchObject({ count: null, quality: 'missing' });
    expect(left.slice(-20)).toEqual(days.slice(-20));
  });
});

describe('a damaged history', () => {
  it('keeps the period totals around a lost page, and estimates those on it', () => {
    const folder = simulated({ days: 100, trendDays: 0 });
    const bytes = readFileSync(historyPath(folder.path));
    const page = Math.floor(bytes.length / PAGE_BYTES / 2) * PAGE_BYTES;
    writeFileSync(historyPath(folder.path), bytes.fill(0xa5, page, page + PAGE_BYTES));
    const history = opened(folder);
    expect(() => history.report('by=hour')).toThrow();
    const days = history.report('by=day');
    expect(sumOf(days)).toBe(100 * 86_400);
    expect(days.filter(({ quality }) => quality === 'complete').length).toBeGreaterThan(80);
    expect(days.some(({ quality }) => quality === 'estimated')).toBe(true);
    expect(folder.files(/damaged$/)).toHaveLength(1);
  });

  it.each([
    ['overwritten', (path) => writeFileSync(path, Buffer.alloc(20_000, 'no database '))],
    ['cut short', (path) => writeFileSync(path, readFileSync(path).subarray(0, 6000))],
    ['deleted', (path) => rmSync(path)],
  ])('that is %s costs no total, period tag or outbox entry, and starts again', async (_, damage) => {
    const rig = startRig('2026-06-01T00:00');
    await rig.run(2.5 * HOUR);
    await rig.stop();
    damage(historyPath(rig.folder.path));
    rig.start();
    await rig.run(3 * HOUR);
    expect([rig.sample('total').value, rig.sample('thisDay').value]).toEqual([5000 + rig.truth, rig.truth]);
    expect(bodies(rig.outbox)).toHaveLength(5);
    const hours = await rig.report('hour', { from: '2026-06-01' });
    expect(briefly([hours[0], hours[4]])).toEqual(['null missing', '3600 complete']);
    expect(rig.history.report().up).toBe(true);
  });
});

describe.skipIf(!canMount())('a disk that fills up', () => {
  it('is left to totals and outboxes, and the periods catch up afterwards', async () => {
    const folder = smallDisk('80m');
    const rig = startRig('2026-06-01T00:00', {}, { folder });
    await rig.run(HOUR);
    await rig.history.commit();
    const { bavail, bsize } = statfsSync(folder.path);
    writeFileSync(join(folder.path, 'ballast'), Buffer.alloc(bavail * bsize - 30 * MEGABYTE));
    await rig.run(DAY);
    expect(rig.history.report()).toMatchObject({ up: false, reason: 'the disk is nearly full' });
    expect(rig.storage.commitNow()).toBe(true);
    expect(bodies(rig.outbox)).toHaveLength(26);

    rmSync(join(folder.path, 'ballast'));
    await rig.run(3 * HOUR);
    expect(sumOf(await rig.report('hour'))).toBe(rig.truth);
    expect(rig.history.report().up).toBe(true);
    const gaps = (await rig.trend()).points.filter(({ value }) => value === null);
    expect(gaps.map(({ ts }) => ts)).toEqual([at('2026-06-01T01:00') + 1]);
  });
});
