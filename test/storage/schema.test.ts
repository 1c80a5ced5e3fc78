import { copyFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { Totals } from '../../src/devices/totals/totals.js';
import { migrate, MIGRATIONS } from '../../src/storage/schema.js';
import { COUNTER, dataFolder, launchWithStorage, ROOMY, virtualTime } from './setup.js';

const WRITTEN_AT = Date.UTC(2026, 5);

function versionOne() {
  const folder = dataFolder();
  copyFileSync(new URL('fixtures/version-1.db', import.meta.url), folder.database);
  return folder;
}

test('a version 1 database gives its totals and its backlog', () => {
  virtualTime();
  vi.setSystemTime(WRITTEN_AT + 5000);
  const folder = versionOne();
  const storage = folder.open();
  const totals = new Totals(storage);
  expect(totals.list()).toEqual([
    { device: 'press', channel: 'di0', name: 'parts', total: 440_252, count: 718, ts: WRITTEN_AT },
    { device: 'press', channel: 'di1', name: 'di1', total: 9000, count: 9000, ts: WRITTEN_AT },
    { device: 'winder', channel: 'enc0', name: 'web', total: -13_680, count: -13_680, ts: WRITTEN_AT },
  ]);
  const observe = (channel, count) =>
    totals.counter('press', channel, 'x.count', COUNTER, 'WJ63').observe(count, Date.now(), 0);
  expect(observe('di0', 818)).toEqual({ total: 440_352, quality: 'good' });
  expect(observe('di1', 7)).toMatchObject({ total: 9007, event: { type: 'counter-preset', from: 9000, to: 0 } });
  expect(storage.outbox('local', ROOMY).read(0, 9)).toMatchObject([
    { ts: WRITTEN_AT + 2, body: '{"n":2,"unit":"m³"}' },
    { ts: WRITTEN_AT + 3, body: '{"n":3,"unit":"m³"}' },
  ]);
  expect(folder.lines).toEqual([]);
});

test('migration takes each missing step once, in order, and keeps the data', () => {
  const steps = [...MIGRATIONS, 'ALTER TABLE records ADD COLUMN uses DEFAULT 1', 'UPDATE records SET uses = uses + 1'];
  versionOne().sql((db) => {
    migrate(db, steps);
    migrate(db, steps);
    expect(db.pragma('user_version')).toBe(steps.length);
    expect(db.row('SELECT count(*), max(uses) FROM records')).toEqual([2, 2]);
  });
});

test('a migration that fails changes nothing', () => {
  versionOne().sql((db) => {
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
  const folder = versionOne();
  folder.sql((db) => db.exec('PRAGMA store.user_version = 99'));
  expectRefusedUntouched(folder);
});

test('so is one whose schema this SQLite cannot parse', () => {
  const folder = versionOne();
  folder.sql((db) =>
    db.exec(`PRAGMA store.user_version = 99; PRAGMA writable_schema = ON;
             UPDATE store.sqlite_schema SET sql = sql || ' FUTURE SYNTAX' WHERE name = 'state'`),
  );
  expectRefusedUntouched(folder);
});

test('so is one that was killed with its new version only in the log', async () => {
  const folder = versionOne();
  const script = `const { Connection } = await import(${JSON.stringify(new URL('../../dist/storage/sqlite.js', import.meta.url))});
    new Connection(${JSON.stringify(folder.database)}, 'mode=rw').exec('PRAGMA store.user_version = 99');
    process.kill(process.pid, 'SIGKILL');`;
  await launchWithStorage(folder.path, script).exited;
  expect(folder.read('pulsegate.db-wal').length).toBeGreaterThan(0);
  expectRefusedUntouched(folder);
});
