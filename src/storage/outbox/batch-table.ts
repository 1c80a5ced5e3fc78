import { brotliCompressSync, brotliDecompressSync, constants, crc32 } from 'node:zlib';
import { type RowReader, salvageTable } from '../database/salvage.js';
import { CorruptionError, type SqliteConnection } from '../database/sqlite.js';
import type { OutboxLimits } from '../types.js';

/**
 * A batch's body is a line of JSON with each entry's id, time and length in bytes, and then the entries' bodies. It is
 * stored compressed, because each byte of it wears the flash twice: in the database's log, and in its file.
 */
export type BatchIndex = [id: number, ts: number, bytes: number][];

/** The first byte of a compressed body. Before version 4, a body was stored as it is, and began with a bracket. */
const COMPRESSED = 0;
/** A higher quality saves little more, and would hold up polling for longer. */
const BROTLI_OPTIONS = { params: { [constants.BROTLI_PARAM_QUALITY]: 2 } };

interface BatchRow {
  readonly destination: string;
  /** By the age clock. */
  readonly born: number;
  readonly body: Buffer;
}

type OutboxRow = [destination: string, acknowledged: number, maxSize: number, maxAge: number];

/** Infinity cannot be stored. */
export const finiteLimits = ({ maxSize, maxAge }: OutboxLimits): OutboxLimits => ({
  maxSize: Math.min(maxSize, Number.MAX_SAFE_INTEGER),
  maxAge: Math.min(maxAge, Number.MAX_SAFE_INTEGER),
});

export function writeOutbox(db: SqliteConnection, destination: string, acknowledged: number, limits: OutboxLimits) {
  const { maxSize, maxAge } = finiteLimits(limits);
  db.run('REPLACE INTO outboxes VALUES (?, ?, ?, ?)', destination, acknowledged, maxSize, maxAge);
}

export function writeBatch(db: SqliteConnection, { destination, born, body }: BatchRow, index: BatchIndex): void {
  const lastId = index.at(-1)?.[0] ?? 0;
  const bytes = index.reduce((sum, entry) => sum + entry[2], 0);
  const stored = Buffer.concat([Buffer.of(COMPRESSED), brotliCompressSync(body, BROTLI_OPTIONS)]);
  const columns = [destination, lastId, index.length, bytes, born, crc32(stored), stored];
  db.run('INSERT INTO batches VALUES (?, ?, ?, ?, ?, ?, ?)', ...columns);
}

export const expandBody = (stored: Buffer) =>
  stored[0] === COMPRESSED ? brotliDecompressSync(stored.subarray(1)) : stored;

export const indexOf = (body: Buffer) => JSON.parse(body.toString('utf8', 0, body.indexOf('\n'))) as BatchIndex;

export function storedOutboxes(db: SqliteConnection): [destination: string, limits: OutboxLimits][] {
  const read = outboxReader(db);
  const found: [string, OutboxLimits][] = [];
  for (let next = read(1); next?.row; next = read(next.rowid + 1)) {
    const [destination, , maxSize, maxAge] = next.row;
    found.push([destination, { maxSize, maxAge }]);
  }
  return found;
}

const outboxReader =
  (db: SqliteConnection): RowReader<OutboxRow> =>
  (from) => {
    const found = db.row<[number, Buffer, number, number, number]>(
      `SELECT rowid, CAST(destination AS BLOB), acknowledged + 0, max_size + 0, max_age + 0
       FROM outboxes WHERE rowid >= ? ORDER BY rowid LIMIT 1`,
      from,
    );
    if (!found) return undefined;
    const [rowid, destination, ...numbers] = found;
    return { rowid, row: numbers.every(Number.isFinite) ? [String(destination), ...numbers] : undefined };
  };

const batchReader =
  (db: SqliteConnection): RowReader<BatchRow> =>
  (from) => {
    const found = db.row<[number, Buffer, number, number, Buffer | null]>(
      `SELECT rowid, CAST(destination AS BLOB), coalesce(born + 0, 0), checksum + 0, CAST(body AS BLOB)
       FROM batches WHERE rowid >= ? ORDER BY rowid LIMIT 1`,
      from,
    );
    if (!found) return undefined;
    const [rowid, destination, born, checksum, body] = found;
    const intact = body !== null && body.length > 0 && crc32(body) === checksum;
    return { rowid, row: intact ? { destination: String(destination), born, body } : undefined };
  };

export function checkBatches(db: SqliteConnection): void {
  const read = batchReader(db);
  for (let next = read(1); next; next = read(next.rowid + 1)) {
    if (!next.row) throw new CorruptionError('part of an outbox is lost or changed');
  }
}

/** Copies the intact batches of a damaged database while `roomBytes` last. Returns how many entries wait in them. */
export function rescueBacklog(damaged: SqliteConnection, db: SqliteConnection, age: number, roomBytes: number): number {
  const acknowledged = new Map<string, number>();
  for (const [destination, lastSent, maxSize, maxAge] of salvageTable(outboxReader(damaged))) {
    acknowledged.set(destination, lastSent);
    writeOutbox(db, destination, lastSent, { maxSize, maxAge });
  }
  let rescued = 0;
  for (const batch of salvageTable(batchReader(damaged))) {
    const { destination } = batch;
    const body = expandBody(batch.body);
    const index = indexOf(body);
    const waiting = index.filter(([id]) => id > (acknowledged.get(destination) ?? 0)).length;
    if (waiting === 0) continue;
    if ((roomBytes -= batch.body.length) < 0) break;
    // A damaged table can show a row twice.
    const known = db.run(
      'DELETE FROM batches WHERE destination = ? AND last_id = ?',
      destination,
      index.at(-1)?.[0] ?? 0,
    );
    writeBatch(db, { destination, body, born: Math.min(batch.born, age) }, index);
    if (known === 0) rescued += waiting;
  }
  return rescued;
}
