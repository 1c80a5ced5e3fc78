import { readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, expect, test, vi } from 'vitest';
import { bodies, crashCopy, dataFolder, noise, ROOMY, virtualTime } from './setup.js';

beforeEach(virtualTime);

const PAGE = 4096;
const valueOf = (n) => `value-${n}-`.padEnd(900, '.');

/** 40 records over a dozen pages, then a backlog of 3000. */
function filledFolder() {
  const folder = dataFolder();
  const storage = folder.open();
  for (let n = 0; n < 40; n++) storage.records('area').set(`key${n}`, valueOf(n));
  storage.commitNow();
  for (let n = 0; n < 3000; n++) storage.outbox('away', ROOMY).append(n, `entry-${n}-`.padEnd(200, noise(200, n)));
  storage.close();
  return folder;
}

function spoil(folder, change) {
  const bytes = change(readFileSync(folder.database), folder);
  writeFileSync(folder.database, bytes);
  return bytes;
}

const aRecord = () => 'value-21-';
/** Entries are compressed, so they are found by some bytes from the middle of their batch. */
const aBatch = (folder) =>
  folder.sql((db) => db.row('SELECT substr(body, 30000, 16) FROM batches WHERE last_id > 1500 ORDER BY last_id'))[0];

const wipePageOf = (part) => (bytes, folder) => {
  const start = Math.floor(bytes.lastIndexOf(part(folder)) / PAGE) * PAGE;
  return bytes.fill(0xff, start, start + PAGE);
};
const cutShort = (extraBytes) => (bytes) => bytes.subarray(0, Math.floor(bytes.length / 2 / PAGE) * PAGE + extraBytes);
const changeByteIn = (part) => (bytes, folder) => {
  bytes[bytes.lastIndexOf(part(folder))] ^= 0x80;
  return bytes;
};

const numbersOf = (outbox) => bodies(outbox).map((body) => Number(body.split('-')[1]));

const DAMAGE = [
  ['is not a database', () => Buffer.from('junk'.repeat(2000)), 0, 0],
  ['is empty', () => Buffer.alloc(0), 0, 0],
  ['is cut short after a page', cutShort(0), 40, 984],
  ['is cut short inside a page', cutShort(PAGE / 2), 40, 984],
  ['lost a page of backlog', wipePageOf(aBatch), 40, 2672],
  ['lost a page of records', wipePageOf(aRecord), 36, 3000],
  ['has one byte changed in a record', changeByteIn(aRecord), 39, 3000],
];

test.each(DAMAGE)(
  'a file that %s is set aside, with every record and the intact backlog saved',
  (_, change, __, rescued) => {
    const folder = filledFolder();
    const damaged = spoil(folder, change);
    const storage = folder.open();
    expect([storage.health().up, storage.loss]).toEqual([true, { missing: false, unsavedMs: 0 }]);
    storage.close();

    const again = folder.open();
    for (let n = 0; n < 40; n++) expect(again.records('area').get(`key${n}`)).toBe(valueOf(n));
    const numbers = numbersOf(again.outbox('away', ROOMY));
    expect(numbers).toEqual([...new Set(numbers)].sort((one, other) => one - other));
    expect(numbers).toHaveLength(rescued);
    expect(folder.lines).toMatchObject([
      { level: 50, rescued, msg: expect.stringContaining(folder.lines[0].setAside) },
    ]);
    expect(readFileSync(folder.lines[0].setAside).equals(damaged)).toBe(true);
  },
);

test.each(DAMAGE)(
  'without the journal, a file that %s gives its intact records, and reports a loss',
  (_, change, salvaged) => {
    const folder = filledFolder();
    spoil(folder, change);
    rmSync(join(folder.path, 'pulsegate.recent'));
    const storage = folder.open();
    const records = storage.records('area');
    expect(records.keys()).toHaveLength(salvaged);
    for (const key of records.keys()) expect(records.get(key)).toBe(valueOf(key.slice(3)));
    expect(storage.loss.missing).toBe(salvaged < 40);
  },
);

test.each([
  ['deleted', (path) => rmSync(path)],
  ['emptied', (path) => writeFileSync(path, '')],
  ['zeroed', (path) => writeFileSync(path, Buffer.alloc(3 * PAGE))],
])('a journal that is %s is a loss after a kill, and none after a stop', (_, lose) => {
  const folder = dataFolder();
  for (let run = 0; run < 2; run++) {
    const storage = folder.open();
    storage.records('area').set('key', run);
    storage.commitNow();
    const killed = crashCopy(folder);
    lose(join(killed.path, 'pulsegate.recent'));
    expect(killed.open().loss).toEqual({ missing: true, unsavedMs: Infinity });
    storage.close();
  }
  lose(join(folder.path, 'pulsegate.recent'));
  expect(folder.open().loss.missing).toBe(false);
});

test('the journal gives a damaged record that has not changed since the last checkpoint', () => {
  const folder = filledFolder();
  const storage = folder.open();
  // So large an entry goes straight to the database, which is then a checkpoint ahead of the journal's full copy.
  storage.outbox('away', ROOMY).append(1, 'x'.repeat(100_000));
  storage.commitNow();
  const killed = crashCopy(folder);
  spoil(killed, wipePageOf(aRecord));
  expect(killed.open().records('area').get('key21')).toBe(valueOf(21));
});

test('damage found while draining costs only the damaged batch, and sends nothing again', () => {
  const folder = filledFolder();
  spoil(folder, changeByteIn(aBatch));
  const storage = folder.open();
  const outbox = storage.outbox('away', ROOMY);
  outbox.acknowledge(outbox.read(0, 100).at(-1).id);
  outbox.append(1, 'entry-3000-');
  expect(numbersOf(outbox).at(-1)).toBe(3000);
  expect(storage.health()).toMatchObject({ up: false, reason: expect.stringContaining('damaged') });

  vi.advanceTimersByTime(1000);
  expect(storage.health().up).toBe(true);
  expect(outbox.stats()).toMatchObject({ entries: 3001 - 100 - 328, dropped: 328 });
  expect(folder.files(/damaged-\w+$/)).toHaveLength(1);
  storage.close();
  const again = folder.open();
  expect(again.records('area').keys()).toHaveLength(40);
  const numbers = numbersOf(again.outbox('away', ROOMY));
  expect([numbers.length, numbers[0], numbers.at(-1)]).toEqual([2573, 100, 3000]);
});

test.each([
  ['a UNIQUE violation', 'CREATE UNIQUE INDEX store.extra ON records (value)', 'DROP INDEX extra'],
  [
    'an SQL error',
    'CREATE TRIGGER store.extra AFTER INSERT ON records BEGIN SELECT json(1, 2); END',
    'DROP TRIGGER extra',
  ],
])('%s does not condemn a sound database', (_, cause, cure) => {
  const folder = filledFolder();
  const storage = folder.open();
  folder.sql((db) => db.exec(cause));
  storage.records('area').set('twin', valueOf(0));
  // This entry is too large for the journal, so the database is written at once.
  storage.outbox('away', ROOMY).append(1, 'x'.repeat(100_000));
  vi.advanceTimersByTime(20_000);
  expect(storage.health()).toMatchObject({ up: false, reason: expect.not.stringContaining('damaged') });

  folder.sql((db) => db.exec(cure));
  vi.advanceTimersByTime(6000);
  expect(storage.health().up).toBe(true);
  expect(storage.outbox('away', ROOMY).stats()).toMatchObject({ entries: 3001, dropped: 0 });
  expect(folder.files(/damaged/)).toEqual([]);
});

test('a table that is gone is damage', () => {
  const folder = filledFolder();
  folder.sql((db) => db.exec('DROP TABLE outboxes'));
  const storage = folder.open();
  expect([storage.health().up, folder.files(/damaged/).length]).toEqual([true, 1]);
  expect(storage.outbox('away', ROOMY).stats().entries).toBe(3000);
});

test('a second damaged file does not replace the first', () => {
  const folder = dataFolder();
  for (const junk of ['first', 'second']) {
    writeFileSync(folder.database, junk);
    folder.open().close();
  }
  expect(folder.files(/damaged/).map((name) => String(folder.read(name)))).toEqual(['first', 'second']);
});

test('a crash between setting aside and putting the new database in place loses no salvage', () => {
  const folder = filledFolder();
  renameSync(folder.database, `${folder.database}.next`);
  expect(folder.open().records('area').keys()).toHaveLength(40);
});
