import { execFileSync } from 'node:child_process';
import { chownSync, readdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, describe, expect, test, vi } from 'vitest';
import { makeBackup } from '../../src/storage/backup/backup.js';
import { prepareRestore, restoreStopped } from '../../src/storage/backup/restore.js';
import { Totals } from '../../src/totals/totals.js';
import { lacks } from '../support/programs.js';
import { until } from '../support/wait.js';
import { observeCount } from '../support/counter.js';
import {
  bodies,
  canMount,
  COUNTER,
  dataFolder,
  launchWithStorage,
  noise,
  ROOMY,
  smallDisk,
  virtualTime,
} from './setup.js';

function seed(folder) {
  const storage = folder.open();
  const counter = new Totals(storage).counter('press', 'di0', 'di0.count', COUNTER);
  for (const count of [1_000_000, 100]) observeCount(counter, count);
  storage.outbox('away', ROOMY).append(1, 'stored');
  storage.close();
}

function run(folder) {
  const storage = folder.open();
  const counter = new Totals(storage).counter('press', 'di0', 'di0.count', COUNTER);
  const observe = (count) => observeCount(counter, count);
  return { storage, observe, outbox: storage.outbox('away', ROOMY) };
}

/** Returns what frees the space again. */
function fill(folder) {
  const filler = join(folder.path, 'filler');
  expect(() => writeFileSync(filler, Buffer.alloc(33 * 2 ** 20))).toThrow(/ENOSPC/);
  return () => rmSync(filler);
}

function makeReadOnly(folder) {
  folder.remount('ro');
  return () => folder.remount('rw');
}

describe.skipIf(!canMount())('on a small disk', () => {
  beforeEach(virtualTime);

  test.each([
    ['full at the start', fill, true, /full/],
    ['full later', fill, false, /full/],
    ['read-only at the start', makeReadOnly, true, /read-only/],
  ])('that is %s, all works from memory, is reported once, and heals', (_, spoil, atStart, reason) => {
    const folder = smallDisk('32m');
    seed(folder);
    let heal = atStart && spoil(folder);
    const { storage, observe, outbox } = run(folder);
    heal ||= spoil(folder);
    outbox.append(2, 'held');
    for (let second = 1; second <= 30; second++) {
      expect(observe(100 + second).total).toBe(1_000_100 + second);
      vi.advanceTimersByTime(1000);
    }
    // A disk that fills later may take the totals still, in the room that the database's log gives back.
    if (atStart) expect(storage.commitNow()).toBe(false);
    expect(storage.loss.unsavedMs).toBe(atStart ? Infinity : 0);
    expect(storage.health()).toMatchObject({ up: false, reason: expect.stringMatching(reason) });
    expect(bodies(outbox)).toEqual(['stored', 'held']);

    heal();
    vi.advanceTimersByTime(6000);
    expect(storage.health().up).toBe(true);
    expect(folder.lines.map((line) => line.level)).toEqual([50, 30]);
    storage.close();
    const again = run(folder);
    expect(again.observe(130).total).toBe(1_000_130);
    expect(bodies(again.outbox)).toEqual(['stored', 'held']);
  });

  test.each([
    ['full', fill],
    ['read-only', makeReadOnly],
  ])('that is %s at the very first start, the database is made later', (_, spoil) => {
    const folder = smallDisk('32m');
    const heal = spoil(folder);
    const { storage, observe } = run(folder);
    expect([observe(500), observe(7)]).toMatchObject([{ quality: 'good' }, { total: 507 }]);
    expect(storage.health().up).toBe(false);
    heal();
    vi.advanceTimersByTime(6000);
    storage.close();
    expect(run(folder).observe(7).total).toBe(507);
    expect(folder.files(/damaged|draft|next/)).toEqual([]);
  });

  test('a reset and a restart on a read-only disk take no total back', () => {
    const folder = smallDisk('32m');
    seed(folder);
    const heal = makeReadOnly(folder);
    const first = run(folder);
    for (const count of [400, 3]) first.observe(count);
    first.storage.close();
    const second = run(folder);
    expect(second.observe(150).total).toBe(1_000_550);
    second.storage.close();

    heal();
    const third = run(folder);
    expect(third.observe(160).total).toBe(1_000_560);
    expect(readdirSync(folder.runtimeFolder)).toEqual([]);
  });

  test.each([
    ['full', fill],
    ['read-only', makeReadOnly],
  ])('that is %s, a backup holds the totals that could not be saved', (_, spoil) => {
    const spare = dataFolder();
    const folder = smallDisk('32m');
    seed(folder);
    spoil(folder);
    const { storage, observe } = run(folder);
    for (const count of [400, 3, 500]) observe(count);
    storage.flushJournal();

    const file = join(spare.path, 'site.backup');
    expect(makeBackup(folder.path, file).warnings).toEqual([]);
    prepareRestore(spare.path, file);
    restoreStopped(spare.path);
    const restored = run(spare);
    expect(restored.observe(510)).toMatchObject({ total: 1_000_910 });
    expect(bodies(restored.outbox)).toEqual(['stored']);
  });

  test('that is read-only, a backup warns if it finds no later totals', () => {
    const folder = smallDisk('32m');
    seed(folder);
    makeReadOnly(folder);
    const { warnings } = makeBackup(folder.path, join(dataFolder().path, 'site.backup'));
    expect(warnings).toEqual([expect.stringContaining('may lack the latest counts')]);
  });

  test.each([
    ["takes unsaved totals from a file of the data folder's owner", 1234, 1_000_403],
    ['ignores such a file of another user', 4321, 1_000_100],
  ])('a command that root runs %s', (_, user, total) => {
    const folder = smallDisk('32m');
    seed(folder);
    const heal = makeReadOnly(folder);
    const { storage, observe } = run(folder);
    for (const count of [400, 3]) observe(count);
    storage.close();
    heal();
    chownSync(folder.path, 1234, 1234);
    for (const name of readdirSync(folder.runtimeFolder)) chownSync(join(folder.runtimeFolder, name), user, user);
    expect(new Totals(folder.open()).list()).toMatchObject([{ total }]);
  });

  test('a backlog leaves room for totals, is bounded in memory, and frees the disk by draining', () => {
    const folder = smallDisk('32m');
    const { storage, observe, outbox } = run(folder);
    for (let ts = 1; ts <= 40_000; ts++) {
      outbox.append(ts, noise(1000, ts));
      if (ts % 1000 === 0) vi.advanceTimersByTime(1000);
    }
    observe(5);
    expect(storage.commitNow()).toBe(true);
    expect(storage.health()).toMatchObject({ up: false, reason: expect.stringContaining('too full for the outboxes') });
    const { entries, dropped } = outbox.stats();
    expect(dropped).toBeGreaterThan(10_000);
    expect(entries + dropped).toBe(40_000);
    const times = outbox.read(0, Infinity).map((entry) => entry.ts);
    expect([times.length, times[0], times.at(-1)]).toEqual([entries, 1, 40_000]);

    outbox.acknowledge(Infinity);
    vi.advanceTimersByTime(2000);
    outbox.append(0, 'x'.repeat(100_000));
    vi.advanceTimersByTime(1000);
    expect(storage.health().up).toBe(true);
  });
});

test.skipIf(lacks('prlimit'))('writes that fail under a file size limit are made once it is lifted', async () => {
  const folder = dataFolder();
  const running = launchWithStorage(
    folder.path,
    `const { randomBytes } = await import('node:crypto');
     process.on('SIGXFSZ', () => {});
     console.log('open');
     process.stdin.on('data', () => {
       storage.outbox('away', ${JSON.stringify(ROOMY)}).append(1, randomBytes(150_000).toString('base64'));
       console.log(storage.commitNow(), storage.health().up);
     });`,
  );
  await until(() => running.stdout);
  for (const [limit, outcome] of [
    ['100000', 'false false'],
    ['unlimited', 'true true'],
  ]) {
    execFileSync('prlimit', [`--pid=${running.child.pid}`, `--fsize=${limit}:`]);
    running.child.stdin.write('\n');
    await until(() => running.stdout.includes(outcome));
  }
  await running.stop('SIGKILL');
  expect(folder.open().outbox('away', ROOMY).stats()).toMatchObject({ entries: 2, bytes: 400_000 });
});

test('totals and backlog that cannot be read at the start are joined with the new ones, not overwritten', () => {
  virtualTime();
  const folder = dataFolder();
  seed(folder);
  // A link to itself cannot be opened even by root.
  renameSync(folder.database, `${folder.database}.hidden`);
  symlinkSync(folder.database, folder.database);
  const { storage, observe, outbox } = run(folder);
  expect(observe(150)).toEqual({ total: 150, quality: 'uncertain' });
  const sent = outbox.append(2, 'new');
  vi.advanceTimersByTime(20_000);
  expect(observe(170)).toEqual({ total: 170, quality: 'uncertain' });

  renameSync(`${folder.database}.hidden`, folder.database);
  vi.advanceTimersByTime(6000);
  expect(observe(180)).toEqual({
    total: 1_000_180,
    quality: 'good',
    event: { type: 'total-restored', from: 170, to: 1_000_170 },
  });
  outbox.acknowledge(sent);
  expect(outbox.read(sent, 9).map((entry) => entry.body)).toEqual(['stored', 'new']);
  storage.close();
  const again = run(folder);
  expect([again.observe(180).total, bodies(again.outbox)]).toEqual([1_000_180, ['stored', 'new']]);
});
