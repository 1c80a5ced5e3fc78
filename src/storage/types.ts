import type { StorageHealth } from '../tags/health.js';

/** Small JSON values by key. Changes are held in memory and reach the disk with the next commit. */
export interface Records<T> {
  get(key: string): T | undefined;
  /** Cheap enough for the polling path: the value is serialised at the commit, not here. */
  set(key: string, value: T): void;
  /** Like `set`, and the value reaches the crash journal within 20 ms. Only a commit protects it from a power cut. */
  journal(key: string, value: T): void;
  /** Marks a change that is not worth a commit of its own. It joins a commit once a minute, and the one at closing. */
  touch(key: string): void;
  delete(key: string): void;
  keys(): string[];
  /** False while the disk holds values that could not be read. */
  readonly complete: boolean;
  /** Calls the listener when a stored value that was unreadable at the start has replaced the one in memory. */
  onLateRead(listener: (key: string, stored: T) => void): void;
}

/** For an area whose values are not stored as they are. */
export interface RecordFormat<T> {
  /** Takes parsed JSON, from this release or any earlier one. */
  read(stored: unknown): T;
  write(value: T): unknown;
}

export interface OutboxEntry {
  /** The id rises with every entry, and is valid for this run only. */
  readonly id: number;
  readonly ts: number;
  readonly body: string;
}

export interface OutboxLimits {
  /** In bytes. */
  readonly maxSize: number;
  /** In milliseconds. */
  readonly maxAge: number;
}

export interface OutboxStats {
  readonly entries: number;
  readonly bytes: number;
  readonly oldestTs?: number;
  readonly dropped: number;
}

/** A durable queue. An entry can be read at once, and one acknowledged before the next commit never touches the disk. */
export interface Outbox {
  /** Returns the entry's id. */
  append(ts: number, body: string): number;
  /** The oldest unacknowledged entries with an id above `afterId`. */
  read(afterId: number, limit: number): OutboxEntry[];
  /** Forgets every entry up to and including this one. */
  acknowledge(id: number): void;
  stats(): OutboxStats;
}

/** What the records that were read at the start may lack. */
export interface Loss {
  /** Records that once existed may be gone. */
  readonly missing: boolean;
  /** The records may lack the changes of this long a time. Infinity if the time is not known. */
  readonly unsavedMs: number;
}

export interface Storage {
  /** Reading this passes the loss on: the next start does not report it again. */
  readonly loss: Loss;
  /** This changes whenever the data folder may not be as the last run left it, such as after a crash or a restore. */
  readonly continuity: string | undefined;
  /** Sets how often changes are synced. The default is one second. */
  setCommitInterval(milliseconds?: number): void;
  records<T>(area: string, format?: RecordFormat<T>): Records<T>;
  /** The same destination gives the same queue again, with the new limits. */
  outbox(destination: string, limits: OutboxLimits): Outbox;
  /** Commits and waits for the disk, which holds up polling. It is for what must be on disk before the next step. False when the disk refuses. */
  commitNow(): boolean;
  /** Writes the crash journal, so that journaled values survive kill -9. Call it before publishing such a value. */
  flushJournal(): void;
  /**
   * Writes records and outbox entries together, so that kill -9 keeps both or neither. It then starts a commit without
   * waiting for it: at once, or within a second if commits are being forced more often than that.
   */
  flushAndCommit(): void;
  health(): StorageHealth;
  /** Commits, and frees the folder. */
  close(): void;
}
