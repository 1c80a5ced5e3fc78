import type { SqliteConnection } from './sqlite.js';

/** Step n takes a database from version n to n + 1. Released steps never change: add one, and a fixture for it. */
export const MIGRATIONS: readonly string[] = [
  `CREATE TABLE store.state (generation INTEGER NOT NULL, age REAL NOT NULL, wall REAL NOT NULL);
   INSERT INTO state VALUES (abs(random() % 1000000000000), 0, 0);
   CREATE TABLE store.records (
     area TEXT NOT NULL, key TEXT NOT NULL, checksum INTEGER NOT NULL, value TEXT NOT NULL,
     PRIMARY KEY (area, key));
   CREATE TABLE store.outboxes (
     destination TEXT PRIMARY KEY, acknowledged INTEGER NOT NULL, max_size REAL NOT NULL, max_age REAL NOT NULL);
   CREATE TABLE store.batches (
     destination TEXT NOT NULL, last_id INTEGER NOT NULL, entries INTEGER NOT NULL, bytes INTEGER NOT NULL,
     born REAL NOT NULL, checksum INTEGER NOT NULL, body BLOB NOT NULL,
     PRIMARY KEY (destination, last_id));`,
  // Totals may be in their short form from here on, which a release that knows only version 1 must not open.
  '',
  // Totals have more fields, history has a database of its own, and the journal holds commits that the database lacks.
  '',
  // Outbox entries may be compressed, in the batches and in the journal.
  '',
];

export const FIRST_VERSION_WITH_SEAL = 3;

/** Takes all the missing steps, or none of them. */
export function migrate(db: SqliteConnection, steps = MIGRATIONS): void {
  const version = db.pragma('user_version');
  if (version >= steps.length) return;
  db.transaction(() => {
    for (const step of steps.slice(version)) db.exec(step);
    db.exec(`PRAGMA store.user_version = ${steps.length}`);
  });
}
