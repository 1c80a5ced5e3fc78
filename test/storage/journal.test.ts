import { copyFileSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { beforeEach, expect, test, vi } from 'vitest';
import { bodies, crashCopy, dataFolder, noise, ROOMY, virtualTime } from './setup.js';

const disk = vi.hoisted(() => ({ blockingSyncs: 0, held: undefined, pages: new Set(), pagesSynced: 0 }));

// This disk counts the pages that each sync of the journal takes, and can be as slow as a test wants.
vi.mock('node:fs', async (original) => {
  const fs = await original();
  return {
    ...fs,
    writeSync(descriptor, buffer, offset, length, position) {
      for (let page = position >> 12; page <= (position + length - 1) >> 12; page++) disk.pages.add(page);
      return fs.writeSync(descriptor, buffer, offset, length, position);
    },
    fdatasyncSync: () => void disk.blockingSyncs++,
    fdatasync(_, done) {
      disk.pagesSynced += disk.pages.size;
      disk.pages.clear();
      if (disk.held) disk.held.push(done);
      else done(null);
    },
  };
});
vi.mock('../../src/storage/database/database-file.js', async (original) => ({
  ...(await original()),
  syncLog: async () => undefined,
}));

beforeEach(() => {
  virtualTime();
  Object.assign(disk, { blockingSyncs: 0, held: undefined, pages: new Set(), pagesSynced: 0 });
});

const NO_LOSS = { missing: false, unsavedMs: 0 };

/** A module that is read ten times a second, while the broker is away. */
async function count(storage, seconds, from = 0) {
  const outbox = storage.outbox('away', ROOMY);
  for (let step = from + 1; step <= from + 10 * seconds; step++) {
    storage.records('totals').journal('press', { step, rest: 'x'.repeat(1200) });
    outbox.append(step, `message ${step}`);
    await vi.advanceTimersByTimeAsync(100);
  }
}

test('a commit takes one page and never waits for the disk, and the journal is reused', async () => {
  const folder = dataFolder();
  const storage = folder.open();
  disk.blockingSyncs = 0;
  await count(storage, 300);
  expect([storage.health().commits, disk.blockingSyncs]).toEqual([300, 0]);
  expect(disk.pagesSynced).toBeLessThan(310);
  expect(statSync(join(folder.path, 'pulsegate.recent')).size).toBeLessThan(130 * 4096);

  const crashed = crashCopy(folder).open();
  expect([crashed.records('totals').get('press').step, crashed.loss]).toEqual([3000, NO_LOSS]);
  expect(bodies(crashed.outbox('away', ROOMY))).toEqual(Array.from({ length: 3000 }, (_, n) => `message ${n + 1}`));
});

test('commits that come during a slow sync share the next one', async () => {
  const storage = dataFolder().open();
  disk.held = [];
  await count(storage, 5);
  expect(disk.held).toHaveLength(1);
  disk.held[0](null);
  await vi.advanceTimersByTimeAsync(0);
  expect(disk.held).toHaveLength(2);
  disk.held[1](Object.assign(new Error('I/O error'), { code: 'EIO' }));
  await vi.advanceTimersByTimeAsync(0);
  expect(storage.health()).toMatchObject({ up: false, reason: 'I/O error' });
});

test('a long commit interval syncs less, and kill -9 still takes no record, and no entry that is 1.5 s old', async () => {
  const folder = dataFolder();
  const storage = folder.open();
  storage.setCommitInterval(60_000);
  await count(storage, 150);
  expect(storage.health().commits).toBe(3);
  const crashed = crashCopy(folder).open();
  expect(crashed.records('totals').get('press').step).toBe(1500);
  expect(crashed.outbox('away', ROOMY).stats().entries).toBeGreaterThanOrEqual(1500 - 15);
});

const messageAt = (second) =>
  JSON.stringify(
    Object.fromEntries(Array.from({ length: 16 }, (_, n) => [`channel${n}.count`, 1e6 + n * 37 * second])),
  );

/** Stores a message a second, with a commit in the first second and then once a minute. */
async function storedMessages(seconds) {
  const folder = dataFolder();
  const storage = folder.open();
  storage.setCommitInterval(60_000);
  const messages = Array.from({ length: seconds }, (_, second) => messageAt(second));
  for (const message of messages) {
    storage.outbox('away', ROOMY).append(Date.now(), message);
    await vi.advanceTimersByTimeAsync(1000);
  }
  await vi.advanceTimersByTimeAsync(1000);
  return { folder, storage, messages, bytes: messages.join('').length };
}

test('with a long commit interval, waiting messages take less than their own size in the journal and the database', async () => {
  const { folder, storage, messages, bytes } = await storedMessages(600);
  expect(folder.read('pulsegate.recent').length).toBeLessThan(bytes * 0.75);
  expect(bodies(crashCopy(folder).open().outbox('away', ROOMY))).toEqual(messages);
  storage.close();
  expect(folder.sql((db) => db.row('SELECT total(length(body)) FROM batches'))[0]).toBeLessThan(bytes * 0.3);
});

test('a small record is not rewritten in a page that the waiting messages have left behind', async () => {
  const { storage } = await storedMessages(2);
  const pagesChanged = [];
  for (let second = 2; second < 60; second++) {
    disk.pages.clear();
    storage.records('totals').journal('press', second);
    storage.outbox('away', ROOMY).append(Date.now(), noise(200, second));
    await vi.advanceTimersByTimeAsync(1000);
    pagesChanged.push(...[...disk.pages].sort((one, other) => one - other));
  }
  expect(new Set(pagesChanged).size).toBeGreaterThan(3);
  expect(pagesChanged).toEqual(pagesChanged.toSorted((one, other) => one - other));
});

test('a damaged line of the journal costs only the later messages of its commit, and changes none', async () => {
  const { folder, messages } = await storedMessages(150);
  const crashed = crashCopy(folder);
  const journal = crashed.read('pulsegate.recent');
  const rows = [...String(journal).matchAll(/"outbox"/g)];
  journal[rows[15].index + 40] ^= 1;
  writeFileSync(join(crashed.path, 'pulsegate.recent'), journal);
  const kept = bodies(crashed.open().outbox('away', ROOMY));
  const firstLost = messages.findIndex((message, second) => message !== kept[second]);
  expect(firstLost).toBeGreaterThan(15);
  expect(kept).toEqual([...messages.slice(0, firstLost), ...messages.slice(61)]);
});

test('messages on both sides of a checkpoint within one commit survive kill -9', async () => {
  const { folder, storage, messages } = await storedMessages(5);
  // The first is too large for the journal, so the database is written at once.
  for (const message of ['x'.repeat(100_000), messageAt(5), messageAt(6)]) {
    storage.outbox('away', ROOMY).append(Date.now(), messages[messages.push(message) - 1]);
    await vi.advanceTimersByTimeAsync(2000);
  }
  expect(bodies(crashCopy(folder).open().outbox('away', ROOMY))).toEqual(messages);
});

test('records and outboxes are as they were at the last write, wherever the crash falls', async () => {
  const action = fc.oneof(
    { weight: 5, arbitrary: fc.tuple(fc.constant('append'), fc.constantFrom(0, 50, 50, 3000, 70_000)) },
    { weight: 3, arbitrary: fc.tuple(fc.constant('set'), fc.constantFrom(1, 40, 900, 5000)) },
    { weight: 4, arbitrary: fc.tuple(fc.constantFrom('acknowledge', 'delete', 'wait', 'wait'), fc.nat(3)) },
    { weight: 1, arbitrary: fc.tuple(fc.constantFrom('crash', 'crash', 'checkpoint')) },
  );
  const intervals = fc.constantFrom(1000, 60_000);
  const property = fc.asyncProperty(fc.array(action, { minLength: 60 }), intervals, async (actions, intervalMs) => {
    let folder = dataFolder();
    let storage = folder.open();
    const entries = [];
    const records = new Map();
    for (const [step, [kind, number]] of [...actions, ['crash']].entries()) {
      if (step === 0 || actions[step - 1][0] === 'crash') storage.setCommitInterval(intervalMs);
      const outbox = storage.outbox('away', ROOMY);
      const key = `key${step % 3}`;
      if (kind === 'append') outbox.append(step, entries[entries.push(`${step}\t\né`.padEnd(number)) - 1]);
      if (kind === 'set') storage.records('area').journal(key, records.set(key, `${step}`.padEnd(number)).get(key));
      if (kind === 'delete' && records.delete(key)) storage.records('area').delete(key);
      if (kind === 'acknowledge') outbox.acknowledge(outbox.read(0, entries.splice(0, number).length).at(-1)?.id ?? 0);
      if (kind === 'wait') await vi.advanceTimersByTimeAsync(number * 400);
      for (let second = 0; kind === 'checkpoint' && second < 121; second++) {
        storage.records('other').set('second', second);
        await vi.advanceTimersByTimeAsync(1000);
      }
      if (kind !== 'crash') continue;
      await vi.advanceTimersByTimeAsync(2000);
      folder = crashCopy(folder);
      storage.close();
      storage = folder.open();
      const area = storage.records('area');
      expect(new Map(area.keys().map((each) => [each, area.get(each)]))).toEqual(records);
      expect(bodies(storage.outbox('away', ROOMY))).toEqual(entries);
    }
    storage.close();
  });
  await fc.assert(property, { seed: 12, numRuns: Number(process.env.JOURNAL_RUNS ?? 12), endOnFailure: true });
}, 300_000);

const zeroLogHeader = ({ database }) =>
  writeFileSync(`${database}-wal`, readFileSync(`${database}-wal`).fill(0, 0, 32));
const removeDatabase = (folder) => folder.files(/\.db/).forEach((name) => rmSync(join(folder.path, name)));
const ACCIDENTS = [
  ['is emptied', ({ database }) => writeFileSync(database, '')],
  ['has a log with a zeroed header', zeroLogHeader],
  ['loses its log', ({ database }) => rmSync(`${database}-wal`)],
  ['has a log that is cut short', ({ database }) => truncateSync(`${database}-wal`, 5000)],
  ['is deleted', removeDatabase],
];

async function crashedAfterCounting() {
  const running = dataFolder();
  const storage = running.open();
  storage.records('totals').journal('idle', 440_252);
  await count(storage, 130);
  const crashed = crashCopy(running);
  writeFileSync(join(crashed.path, 'pulsegate.lock'), '');
  return crashed;
}

test.each(ACCIDENTS)('no record falls back when the database %s', async (_, accident) => {
  const folder = await crashedAfterCounting();
  accident(folder);
  const storage = folder.open();
  const records = storage.records('totals');
  expect([records.get('idle'), records.get('press').step, storage.loss]).toEqual([440_252, 1300, NO_LOSS]);
  expect(bodies(storage.outbox('away', ROOMY)).at(-1)).toBe('message 1300');
  expect(folder.said(/damaged|missing/)).toHaveLength(1);
});

test.each(ACCIDENTS)(
  'a loss is reported once when the journal is gone too, and the database %s',
  async (_, accident) => {
    const folder = await crashedAfterCounting();
    accident(folder);
    writeFileSync(join(folder.path, 'pulsegate.recent'), '');
    // A command that opens the folder first must not use the report up.
    folder.open().close();
    const storage = folder.open();
    expect(storage.loss.unsavedMs).toBeGreaterThan(60_000);
    storage.close();
    expect(folder.open().loss).toEqual(NO_LOSS);
  },
);

test('the log of an emptied database is set aside with it', async () => {
  const folder = await crashedAfterCounting();
  const log = folder.read('pulsegate.db-wal');
  writeFileSync(folder.database, '');
  folder.open();
  expect(folder.read(folder.files(/damaged.*-wal$/)[0]).equals(log)).toBe(true);
});

test('a copy of a stopped folder that is put back by hand is recognised', () => {
  const folder = dataFolder();
  const first = folder.open();
  first.close();
  const copy = crashCopy(folder);
  const second = folder.open();
  expect([second.continuity, second.loss]).toEqual([first.continuity, NO_LOSS]);
  second.close();

  vi.advanceTimersByTime(3_600_000);
  for (const name of copy.files()) copyFileSync(join(copy.path, name), join(folder.path, name));
  const third = folder.open();
  expect(third.loss).toEqual({ missing: false, unsavedMs: 3_600_000 });
  expect(third.continuity).not.toBe(first.continuity);
});

test('so is one that is copied over the files of a killed gateway, whose log then stays', async () => {
  const running = dataFolder();
  running.open().close();
  const copy = crashCopy(running);
  await count(running.open(), 10);
  const killed = crashCopy(running);
  for (const name of copy.files()) copyFileSync(join(copy.path, name), join(killed.path, name));
  expect(killed.open().loss).toEqual({ missing: false, unsavedMs: 10_000 });
});
