import type { Outbox } from '../../storage/types.js';
import { parseEntry, serializeEntry, type Entry, type QueuedEntry } from './entry.js';

const READ_AHEAD = 200;

/** The outbox as entries, with a cursor for the connection that is being fed. */
export class Queue {
  /** Of the newest entry. */
  position = 0;
  private firstOfRun = Infinity;
  private cursor = 0;
  private unread = true;
  private ahead: QueuedEntry[] = [];
  /** Entries up to here have been read before, so a damaged one is counted once. */
  private checked = 0;

  constructor(
    readonly outbox: Outbox,
    private readonly onDamaged: () => void,
  ) {}

  append(entry: Entry): void {
    this.position = this.outbox.append(Date.now(), serializeEntry(entry));
    this.firstOfRun = Math.min(this.firstOfRun, this.position);
    this.unread = true;
  }

  /** Starts again at the oldest entry that is not acknowledged. */
  rewind(): void {
    this.cursor = 0;
    this.unread = true;
    this.ahead = [];
  }

  /** The next entries; `take` moves past them. */
  peek(): readonly QueuedEntry[] {
    while (this.unread && this.ahead.length < READ_AHEAD) {
      const rows = this.outbox.read(this.cursor, READ_AHEAD);
      this.unread = rows.length === READ_AHEAD;
      for (const { id, body } of rows) {
        const entry = parseEntry(body);
        if (entry) this.ahead.push(Object.assign(entry, { id, position: id < this.firstOfRun ? 0 : id }));
        else if (id > this.checked) this.onDamaged();
        this.cursor = id;
      }
      this.checked = Math.max(this.checked, this.cursor);
    }
    return this.ahead;
  }

  /** Returns the id to acknowledge once these entries are delivered. */
  take(count: number): number {
    const last = this.ahead.splice(0, count).at(-1);
    return last && this.ahead.length > 0 ? last.id : this.cursor;
  }
}
