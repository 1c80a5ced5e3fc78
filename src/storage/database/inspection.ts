import { closeSync, existsSync, openSync, readSync, statSync } from 'node:fs';
import { messageOf } from '../../common/errors.js';
import { replay, type Replay } from '../journal/replay.js';
import { checkBatches } from '../outbox/batch-table.js';
import { readRows } from '../records/record-table.js';
import type { RecordFormat } from '../types.js';
import { databasePath } from './folder.js';
import { MIGRATIONS } from './schema.js';
import { CorruptionError, DataDirUnavailableError, SqliteConnection, suggestsCorruption } from './sqlite.js';

// Everything here reads the database without changing a byte of it.

const LOG_MAGIC = '377f06';

/** Opens any SQLite database that is in WAL mode. */
export function openAnyToRead(path: string, tolerant = false): SqliteConnection {
  // SQLite takes an empty file for a new database, and deletes the log beside it.
  if (statSync(path).size === 0) throw new CorruptionError('the file is empty');
  if (!existsSync(`${path}-wal`)) return new SqliteConnection(path, 'immutable=1', { tolerant });
  return new SqliteConnection(path, existsSync(`${path}-shm`) ? 'mode=ro&readonly_shm=1' : 'mode=ro', { tolerant });
}

function checkVersion(db: SqliteConnection, path: string): void {
  const version = db.pragma('user_version');
  if (version < 1) throw new CorruptionError('it has no schema version');
  if (version <= MIGRATIONS.length) return;
  throw new DataDirUnavailableError(
    `${path} is from a newer release of Pulsegate (schema version ${version}; this release reads up to ` +
      `${MIGRATIONS.length}). It is untouched: install the newer release, or use another gateway.dataDir.`,
  );
}

export function openToRead(path: string): SqliteConnection {
  let db;
  try {
    db = openAnyToRead(path);
    checkVersion(db, path);
    return db;
  } catch (error) {
    db?.close();
    // A newer release's schema may be more than this SQLite can parse, which is no damage.
    if (suggestsCorruption(error)) readTolerantly(path, (each) => checkVersion(each, path));
    throw error;
  }
}

/** Reads a file that may be cut short or lack part of its schema. Returns undefined if it is too corrupt for that. */
export function readTolerantly<T>(path: string, read: (db: SqliteConnection) => T): T | undefined {
  let db;
  try {
    db = openAnyToRead(path, true);
    return read(db);
  } catch (error) {
    if (suggestsCorruption(error)) return undefined;
    throw error;
  } finally {
    db?.close();
  }
}

/** `generation` rises with each checkpoint; `age` and `wall` are the age clock's and the wall clock's time at the last. */
export function readState(db: SqliteConnection): [generation: number, age: number, wall: number] {
  const state = db.row<[number, number, number]>('SELECT generation + 0, age + 0, wall + 0 FROM state');
  if (!state) throw new CorruptionError('its state row is missing');
  return state;
}

function checkContent(db: SqliteConnection, thorough: boolean): void {
  const check = thorough ? 'integrity_check' : 'quick_check';
  const [result] = db.row<[Buffer]>(`SELECT CAST(${check} AS BLOB) FROM pragma_${check}(1, 'store')`) ?? [];
  if (String(result) !== 'ok') throw new CorruptionError(String(result).replace(/^\*.*\n/, ''));
  // These fail if a table or a column is gone.
  db.row('SELECT acknowledged + max_size + max_age FROM outboxes WHERE destination IS NULL');
  db.row('SELECT last_id + entries + bytes + born + checksum + body FROM batches WHERE destination IS NULL');
  readState(db);
  readRows(db);
  if (thorough) checkBatches(db);
}

/**
 * Says what is damaged, if anything. Only this check may condemn a database, since a failed statement can have other
 * causes. `thorough` adds the indexes and every outbox entry, which takes seconds for a large backlog.
 */
export function findDamage(path: string, thorough: boolean): string | undefined {
  let db;
  try {
    db = openToRead(path);
    checkContent(db, thorough);
    return undefined;
  } catch (error) {
    if (suggestsCorruption(error)) return messageOf(error);
    throw error;
  } finally {
    db?.close();
  }
}

/** SQLite ignores a log whose header is damaged, and with it the checkpoints that the log holds. */
export function hasUnreadableLog(path: string): boolean {
  if (!existsSync(`${path}-wal`)) return false;
  const descriptor = openSync(`${path}-wal`, 'r');
  try {
    const start = Buffer.alloc(LOG_MAGIC.length / 2);
    return readSync(descriptor, start) > 0 && start.toString('hex') !== LOG_MAGIC;
  } finally {
    closeSync(descriptor);
  }
}

/** What a start would find, without taking the folder or changing it. */
export function peek(dataDir: string): Replay {
  const db = openToRead(databasePath(dataDir));
  try {
    return replay(dataDir, readRows(db), readState(db)[0]);
  } finally {
    db.close();
  }
}

export function peekRecords<T>(dataDir: string, area: string, format: RecordFormat<T>): [key: string, value: T][] {
  return peek(dataDir)
    .records.filter(({ row }) => row.area === area && row.value !== '')
    .map(({ row }) => [row.key, format.read(JSON.parse(row.value))]);
}
