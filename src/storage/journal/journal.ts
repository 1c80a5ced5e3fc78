import { closeSync, constants, fdatasync, fdatasyncSync, ftruncateSync, openSync, writeSync } from 'node:fs';
import { promisify } from 'node:util';
import { handOver } from '../../common/hand-over.js';
import type { RecordRow } from '../records/record-table.js';
import { formatLine, isOwnRow, JOURNAL_AREA, OUTBOX_KEY, SNAPSHOT_KEY } from './lines.js';
import { compressRow } from './outbox-rows.js';

/** The kernel writes whole pages to the disk, so this is the least that a commit can cost. */
const PAGE_BYTES = 4096;
/** A record's line gets this much room to grow, as its numbers gain digits. */
const SLOT_SLACK_BYTES = 32;
const MAX_MOVING_BYTES = PAGE_BYTES / 4;
/** A checkpoint writes about ten pages whatever it holds, which is then small beside the frames' own. */
const FRAMES_PER_CHECKPOINT = 120;
const BYTES_PER_CHECKPOINT = 8 * 2 ** 20;
const NEWLINE = 0x0a;

interface Slot {
  readonly at: number;
  readonly bytes: number;
}

const pageOf = (offset: number) => Math.floor(offset / PAGE_BYTES);
const wholePages = (bytes: number) => Math.ceil(bytes / PAGE_BYTES) * PAGE_BYTES;

/**
 * A write-ahead log in front of the database, where a commit would cost four pages and block the process.
 *
 * Each commit is a frame of whole pages, so a power cut cannot tear what an earlier commit wrote. Until then, a record
 * that changes again is overwritten in its place in the kernel's cache: that survives kill -9, and costs the flash
 * nothing. After a checkpoint the file is reused from its start, beginning with a full copy of the records.
 */
export class Journal {
  private readonly descriptor: number;
  /** The open frame, and its offset in the file. */
  private frame = Buffer.alloc(PAGE_BYTES, NEWLINE);
  private frameStart = 0;
  private frameNumber = 0;
  private usedBytes = 0;
  private slots = new Map<string, Slot>();
  private lastOutboxRow: { readonly generation: number; readonly value: string } | undefined;
  private snapshot = { frameNumber: 0, bytes: 0 };
  private syncing: Promise<void> | undefined;
  private nextSync: Promise<void> | undefined;
  private closed = false;

  constructor(path: string) {
    const { O_WRONLY, O_CREAT, O_NOFOLLOW } = constants;
    this.descriptor = openSync(path, O_WRONLY | O_CREAT | O_NOFOLLOW, 0o600);
    handOver(path);
  }

  /** Whether rows wait for a commit. */
  get dirty(): boolean {
    return this.usedBytes > 0;
  }

  /** How far the journal has grown since its full copy. At 1 a checkpoint is due. */
  get fill(): number {
    const { frameNumber, bytes } = this.snapshot;
    const grownBytes = this.frameStart + this.usedBytes - bytes;
    return Math.max((this.frameNumber - frameNumber) / FRAMES_PER_CHECKPOINT, grownBytes / BYTES_PER_CHECKPOINT);
  }

  add(generation: number, rows: readonly RecordRow[]): void {
    const writtenBytes = wholePages(this.usedBytes);
    let from = Infinity;
    let to = 0;
    for (const row of rows) {
      const line = formatLine(
        isOwnRow(row, OUTBOX_KEY) ? this.compressed(row, generation) : row,
        generation,
        this.frameNumber,
      );
      const { at, bytes } = this.slotFor(row, Buffer.byteLength(line) + 1);
      this.frame.fill(NEWLINE, at + this.frame.write(line, at), at + bytes);
      from = Math.min(from, at);
      to = Math.max(to, at + bytes);
    }
    // A new page is written whole, which wipes the lines that it held before the file was reused.
    if (to > writtenBytes) to = wholePages(to);
    while (from < to) from += writeSync(this.descriptor, this.frame, from, to - from, this.frameStart + from);
  }

  /** Starts again at the top of the file. The database must hold everything up to the last checkpoint safely. */
  rewind(generation: number, records: readonly RecordRow[]): void {
    this.openFrame(0);
    this.add(generation, [{ area: JOURNAL_AREA, key: SNAPSHOT_KEY, value: String(records.length) }, ...records]);
    this.snapshot = { frameNumber: this.frameNumber, bytes: this.usedBytes };
  }

  /** Cuts off what lies behind the open frame. */
  truncate(): void {
    ftruncateSync(this.descriptor, this.frameStart + wholePages(this.usedBytes));
  }

  /** Ends the open frame, and syncs on another thread. Commits that come during a slow sync share the next one. */
  commit(): Promise<void> {
    this.endFrame();
    return this.sync();
  }

  commitNow(): void {
    this.endFrame();
    fdatasyncSync(this.descriptor);
  }

  close(): void {
    this.closed = true;
    const close = () => closeSync(this.descriptor);
    if (this.syncing) this.syncing.then(close, close).catch(() => undefined);
    else close();
  }

  private sync(): Promise<void> {
    if (this.closed) return Promise.reject(new Error('the journal was closed'));
    if (!this.syncing) {
      return (this.syncing = promisify(fdatasync)(this.descriptor).finally(() => (this.syncing = undefined)));
    }
    return (this.nextSync ??= this.syncing.finally(() => (this.nextSync = undefined)).then(() => this.sync()));
  }

  private endFrame(): void {
    if (this.dirty) this.openFrame(this.frameStart + wholePages(this.usedBytes));
  }

  private openFrame(start: number): void {
    this.frame.fill(NEWLINE, 0, this.usedBytes);
    this.frameStart = start;
    this.frameNumber++;
    this.usedBytes = 0;
    this.slots = new Map();
    this.lastOutboxRow = undefined;
  }

  /** A start reads no outbox row from before the last checkpoint, so none of those may serve as a dictionary. */
  private compressed(row: RecordRow, generation: number): RecordRow {
    const previous = this.lastOutboxRow?.generation === generation ? this.lastOutboxRow.value : undefined;
    this.lastOutboxRow = { generation, value: row.value };
    return { ...row, value: compressRow(row.value, previous) };
  }

  /** Linux writes each changed page out twice a minute, so a few small records move along with the frame's last page. */
  private isLeftBehind({ at, bytes }: Slot): boolean {
    return pageOf(at) < pageOf(this.usedBytes - 1) && this.slots.size * bytes <= MAX_MOVING_BYTES;
  }

  private slotFor({ area, key }: RecordRow, lineBytes: number): Slot {
    const name = `${area}/${key}`;
    const old = this.slots.get(name);
    if (old && lineBytes <= old.bytes && !this.isLeftBehind(old)) return old;

    const slot = { at: this.usedBytes, bytes: lineBytes + (area === JOURNAL_AREA ? 0 : SLOT_SLACK_BYTES) };
    this.usedBytes += slot.bytes;
    if (this.usedBytes > this.frame.length) {
      this.frame = Buffer.concat([this.frame, Buffer.alloc(wholePages(this.usedBytes), NEWLINE)]);
    }
    // kill -9 can end a write between two pages, so a line that lies in two is never overwritten.
    if (area !== JOURNAL_AREA && pageOf(slot.at) === pageOf(this.usedBytes - 1)) this.slots.set(name, slot);
    else this.slots.delete(name);
    return slot;
  }
}
