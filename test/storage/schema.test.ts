import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { Totals } from '../../src/totals/totals.js';
import { migrate, MIGRATIONS } from '../../src/storage/database/schema.js';
import { observeCount } from '../support/counter.js';
import { bodies, canMount, COUNTER, dataFolder, launchWithStorage, ROOMY, smallDisk, virtualTime } from './setup.js';

const WRITTEN_AT = Date.UTC(2026, 5);

const fixture = (name) => new URL(`fixtures/${name}`, import.meta.url);

/** Every version's fixture holds the same totals and backlog. */
function stored(version, folder = dataFolder()) {
  copyFileSync(fixture(`version-${version}.db`), folder.database);
  return folder;
}

const VERSIONS = MIGRATIONS.map((_, index) => index + 1);

test.each(VERSIONS)('a version %i database gives its totals and its backlog', (version) => {
  virtualTime();
  vi.setSystemTime(WRITTEN_AT + 5000);
  const folder = stored(version);
  const storage = folder.open();
  const totals = new Totals(storage);
  expect(totals.list()).toMatchObject([
    { device: 'press', channel: 'di0', name: 'parts', total: 440_252, count: 718, ts: WRITTEN_AT },
    { device: 'press', channel: 'di1', name: 'di1', total: 9000, count: 9000, ts: WRITTEN_AT },
    { device: 'winder', channel: 'enc0', name: 'web', total: -13_680, count: -13_680, ts: WRITTEN_AT },
  ]);
  const observe = (channel, count) => observeCount(totals.counter('press', channel, 'x.count', COUNTER, 'WJ63'), count);
  expect(observe('di0', 818)).toEqual({ total: 440_352, quality: 'good' });
  expect(observe('di1', 7)).toMatchObject({ total: 9007, event: { type: 'counter-preset', from: 9000, to: 0 } });
  expect(storage.outbox('local', ROOMY).read(0, 9)).toMatchObject([
    { ts: WRITTEN_AT + 2, body: '{"n":2,"unit":"m³"}' },
    { ts: WRITTEN_AT + 3, body: '{"n":3,"unit":"m³"}' },
  ]);
  expect(folder.lines).toEqual([]);
  expect(storage.loss.missing).toBe(false);
});

const totalsOf = (storage) => new Totals(storage).list().map(({ total }) => total);

test('an upgrade after kill -9 keeps the totals that version 1 had not committed', () => {
  const folder = stored(1);
  copyFileSync(fixture('version-1.recent'), join(folder.path, 'pulsegate.recent'));
  const storage = folder.open();
  expect(totalsOf(storage)).toEqual([440_352, 9000, -13_680]);
  storage.close();
  expect(totalsOf(folder.open())).toEqual([440_352, 9000, -13_680]);
});

test.each([
  [3, [2, 3, 4]],
  [4, [2, 3, 4, 5]],
])('a version %i journal gives the totals and entries that its database lacks', (version, entries) => {
  virtualTime();
  const folder = stored(version);
  copyFileSync(fixture(`version-${version}.recent`), join(folder.path, 'pulsegate.recent'));
  const storage = folder.open();
  expect(totalsOf(storage)).toEqual([440_752, 9000, -13_680]);
  expect(
    storage
      .outbox('local', ROOMY)
      .read(0, 9)
      .map(({ ts }) => ts - WRITTEN_AT),
  ).toEqual(entries);
  // The fixture was left in another boot without an orderly stop, as after a power cut.
  expect(storage.loss).toEqual({ missing: false, unsavedMs: 1000 });
});

test('a backlog that is partly from version 3 is read in order, also when it is rescued', () => {
  virtualTime();
  const folder = stored(3);
  const storage = folder.open();
  storage.outbox('local', ROOMY).append(WRITTEN_AT, 'new');
  storage.close();
  const backlog = ['{"n":2,"unit":"m³"}', '{"n":3,"unit":"m³"}', 'new'];
  const again = folder.open();
  expect(bodies(again.outbox('local', ROOMY))).toEqual(backlog);
  again.close();
  folder.sql((db) => db.exec('DELETE FROM state'));
  expect(bodies(folder.open().outbox('local', ROOMY))).toEqual(backlog);
  expect(folder.lines).toMatchObject([{ rescued: 3 }]);
});

test('a database takes its new version before its totals change their form, and then holds both forms', () => {
  const folder = stored(1);
  const storage = folder.open();
  expect(folder.sql((db) => db.pragma('user_version'))).toBe(MIGRATIONS.length);
  new Totals(storage).set('press.di0', 5);
  storage.close();
  const formOf = (key) => folder.sql((db) => db.row('SELECT substr(value, 1, 2) FROM records WHERE key = ?', key))[0];
  expect([formOf('press'), formOf('winder')]).toEqual(['[[', '[{']);
  expect(totalsOf(folder.open())).toEqual([5, 9000, -13_680]);
});

test.skipIf(!canMount())('a version 1 database on a read-only disk is read without its migration', () => {
  const folder = stored(1, smallDisk('32m'));
  folder.remount('ro');
  const storage = folder.open();
  expect(storage.health().up).toBe(false);
  expect(totalsOf(storage)).toEqual([440_252, 9000, -13_680]);
});

test('migration takes each missing step once, in order, and keeps the data', () => {
  const steps = [...MIGRATIONS, 'ALTER TABLE records ADD COLUMN uses DEFAULT 1', 'UPDATE records SET uses = uses + 1'];
  stored(1).sql((db) => {
    migrate(db, steps);
    migrate(db, steps);
    expect(db.pragma('user_version')).toBe(steps.length);
    expect(db.row('SELECT count(*), max(uses) FROM records')).toEqual([2, 2]);
  });
});

test('a migration that fails changes nothing', () => {
  stored(1).sql((db) => {
    expect(() => migrate(db, [...MIGRATIONS, 'DELETE FROM records', 'DELETE FROM nowhere'])).toThrow(/nowhere/);
    expect([db.pragma('user_version'), db.row('SELECT count(*) FROM records')]).toEqual([1, [2]]);
  });
});

function expectRefusedUntouched(folder) {
  const snapshot = () => folder.files(/\.db/).map((name) => [name, folder.read(name).toString('base64')]);
  const before = snapshot();
  expect(folder.open).toThrow(/newer release of Pulsegate \(schema version 99;/);
  expect(snapshot()).toEqual(before);
}

test('a database from a newer release is refused untouched', () => {
  const folder = stored(1);
  folder.sql((db) => db.exec('PRAGMA store.user_version = 99'));
  expectRefusedUntouched(folder);
});

test('so is one whose schema this SQLite cannot parse', () => {
  const folder = stored(1);
  folder.sql((db) =>
    db.exec(`PRAGMA store.user_version = 99; PRAGMA writable_schema = ON;
             UPDATE store.sqlite_schema SET sql = sql || ' FUTURE SYNTAX' WHERE name = 'state'`),
  );
  expectRefusedUntouched(folder);
});

test('so is one that was killed with its new version only in the log', async () => {
  const folder = stored(1);
  const script = `const { SqliteConnection } = await import(${JSON.stringify(new URL('../../dist/storage/database/sqlite.js', import.meta.url))});
    new SqliteConnection(${JSON.stringify(folder.database)}, 'mode=rw').exec('PRAGMA store.user_version = 99');
    process.kill(process.pid, 'SIGKILL');`;
  await launchWithStorage(folder.path, script).exited;
  expect(folder.read('pulsegate.db-wal').length).toBeGreaterThan(0);
  expectRefusedUntouched(folder);
});
