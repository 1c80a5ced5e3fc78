import { crc32 } from 'node:zlib';
import type { AgeClock } from './age-clock.js';
import { type BatchIndex, expandBody, indexOf, writeBatch, writeOutbox } from './batch-table.js';
import { EntryQueue, type QueuedEntry } from './entry-queue.js';
import { CorruptionError, type SqliteConnection } from '../database/sqlite.js';
import type { OutboxEntry, OutboxLimits } from '../types.js';

/** Many entries share a row: SQLite then packs them tightly, and frees them without rewriting their pages. */
const TARGET_BATCH_BYTES = 64 * 1024;
/** A batch ages as its newest entry does, so its entries must be about as old. Short batches would compress badly. */
const maxBatchSpanMs = ({ maxAge }: OutboxLimits) => Math.max(10_000, maxAge / 1000);
/** One checkpoint deletes at most this many rows, which keeps it short and its log small. */
const MAX_PURGE_ROWS = 1000;

interface StoredBatch {
  readonly lastId: number;
  readonly entries: EntryQueue;
}

/** The part of an outbox that is on disk. At most two batches of it are in memory. Any method may throw. */
export class Backlog {
  entries: number;
  bytes: number;
  lastId: number;
  /** An entry's id in this run is its id on disk plus this offset. */
  offset = 0;
  acknowledged: number;
  /** The bytes of acknowledged entries that the database still holds. Infinity if the number is not known. */
  private unpurgedBytes: number;
  private head: StoredBatch | undefined;
  private lastRead: StoredBatch | undefined;

  constructor(
    private readonly destination: string,
    private readonly db: () => SqliteConnection,
    readonly clock: AgeClock,
    /** How far the outbox is known to be acknowledged, which the database may not have heard. An id on disk. */
    knownAcknowledged: number,
  ) {
    const [stored = 0] =
      db().row<[number]>('SELECT acknowledged + 0 FROM outboxes WHERE destination = ?', destination) ?? [];
    this.acknowledged = Math.max(stored, knownAcknowledged);
    const [entries, bytes, lastId, spent] = db().row<[number, number, number, number]>(
      `SELECT total(entries * (last_id > ?2)), total(bytes * (last_id > ?2)), coalesce(max(last_id + 0), 0),
              total(last_id <= ?2)
       FROM batches WHERE destination = ?1`,
      destination,
      this.acknowledged,
    ) ?? [0, 0, 0, 0];
    this.entries = entries;
    this.bytes = bytes;
    this.lastId = Math.max(lastId, this.acknowledged);
    this.unpurgedBytes = spent > 0 || this.acknowledged > stored ? Infinity : 0;
    if (entries === 0) return;
    const first = this.batchAfter(this.acknowledged).entries;
    for (let index = 0, entry; (entry = first.at(index)) && entry.id <= this.acknowledged; index++) this.uncount(entry);
  }

  get dirty(): boolean {
    return this.unpurgedBytes > 0;
  }

  /** Whether enough was sent that deleting it is worth a checkpoint of its own. */
  get purgeDue(): boolean {
    return this.unpurgedBytes >= TARGET_BATCH_BYTES;
  }

  /** Numbers the entries from `id` + 1 on. */
  startAfter(id: number): void {
    const shift = id - this.acknowledged;
    this.offset += shift;
    this.acknowledged += shift;
    this.lastId += shift;
    this.head = this.lastRead = undefined;
  }

  oldest(): QueuedEntry | undefined {
    if (this.entries === 0) return undefined;
    if (!this.head?.entries.length) this.head = this.batchAfter(this.acknowledged);
    const { entries } = this.head;
    while ((entries.at(0)?.id ?? Infinity) <= this.acknowledged) entries.shift();
    return entries.at(0);
  }

  removeOldest(): void {
    const entry = this.oldest();
    if (!entry) return;
    this.head?.entries.shift();
    this.uncount(entry);
    this.acknowledged = entry.id;
    this.unpurgedBytes += entry.bytes + 1;
  }

  /** Adds the entries above `afterId` to `found`, until `found` holds `limit` entries. */
  collect(afterId: number, limit: number, found: OutboxEntry[]): void {
    for (let after = Math.max(afterId, this.acknowledged); after < this.lastId && found.length < limit;) {
      const cached = this.lastRead;
      const holdsNext = cached && after < cached.lastId && after + 1 >= (cached.entries.at(0)?.id ?? Infinity);
      const batch = holdsNext ? cached : this.batchAfter(after);
      batch.entries.collect(after, limit, found);
      this.lastRead = batch;
      after = batch.lastId;
    }
  }

  /** Writes inside a transaction. Returns what to call once that is committed. */
  write(added: readonly QueuedEntry[], limits: OutboxLimits): () => void {
    const db = this.db();
    const acknowledged = this.acknowledged - this.offset;
    writeOutbox(db, this.destination, acknowledged, limits);
    const purged = db.run(
      `DELETE FROM batches WHERE rowid IN
       (SELECT rowid FROM batches WHERE destination = ? AND last_id <= ? LIMIT ${MAX_PURGE_ROWS})`,
      this.destination,
      acknowledged,
    );
    // A checkpoint that was reported as failed may have reached the disk after all.
    db.run('DELETE FROM batches WHERE destination = ? AND last_id > ?', this.destination, this.lastId - this.offset);
    let start = 0;
    let bytes = 0;
    for (const [index, entry] of added.entries()) {
      bytes += entry.bytes;
      const spanMs = (added[index + 1]?.born ?? Infinity) - (added[start]?.born ?? 0);
      if (bytes < TARGET_BATCH_BYTES && spanMs <= maxBatchSpanMs(limits)) continue;
      this.writeBatch(added.slice(start, index + 1), bytes, entry);
      start = index + 1;
      bytes = 0;
    }
    return () => {
      this.unpurgedBytes = purged === MAX_PURGE_ROWS ? Infinity : 0;
      this.entries += added.length;
      for (const entry of added) this.bytes += entry.bytes;
      this.lastId = added.at(-1)?.id ?? this.lastId;
    };
  }

  private uncount(entry: QueuedEntry): void {
    this.entries--;
    this.bytes -= entry.bytes;
  }

  private writeBatch(entries: readonly QueuedEntry[], bytes: number, last: QueuedEntry): void {
    const index: BatchIndex = entries.map((entry) => [entry.id - this.offset, entry.ts, entry.bytes]);
    const line = `${JSON.stringify(index)}\n`;
    const body = Buffer.allocUnsafe(line.length + bytes);
    let position = body.write(line);
    for (const entry of entries) position += body.write(entry.body, position);
    writeBatch(this.db(), { destination: this.destination, born: last.born + this.clock.base, body }, index);
  }

  private batchAfter(id: number): StoredBatch {
    const [age, checksum, stored] =
      this.db().row<[number, number, Buffer]>(
        `SELECT born + 0, checksum + 0, CAST(body AS BLOB) FROM batches
         WHERE destination = ? AND last_id > ? ORDER BY last_id LIMIT 1`,
        this.destination,
        id - this.offset,
      ) ?? [];
    if (age === undefined || !stored || crc32(stored) !== checksum)
      throw new CorruptionError('part of an outbox is lost or changed');
    const body = expandBody(stored);
    const born = age - this.clock.base;
    const entries = new EntryQueue();
    let position = body.indexOf('\n') + 1;
    let lastId = id;
    for (const [storedId, ts, bytes] of indexOf(body)) {
      lastId = storedId + this.offset;
      entries.push({ id: lastId, ts, body: body.toString('utf8', position, (position += bytes)), bytes, born });
    }
    if (lastId <= id) throw new CorruptionError('an outbox is out of order');
    return { lastId, entries };
  }
}
