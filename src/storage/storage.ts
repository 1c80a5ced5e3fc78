import { resolve } from 'node:path';
import type { Logger } from 'pino';
import type { StorageHealth } from '../tags/health.js';
import { Committer } from './committer.js';
import { describeFailure, DiskFaultReporter } from './database/disk-fault-reporter.js';
import { Disk } from './database/disk.js';
import type { Findings } from './database/findings.js';
import { DataDirUnavailableError } from './database/sqlite.js';
import { FolderPast } from './folder-past.js';
import { storedOutboxes } from './outbox/batch-table.js';
import { DurableOutbox } from './outbox/outbox.js';
import { RecordArea } from './records/records.js';
import type { Loss, Outbox, OutboxLimits, RecordFormat, Storage } from './types.js';

/** Changes reach the kernel this often, whatever the commit interval, so kill -9 takes little more than this. */
const MAX_WRITE_INTERVAL_MS = 1000;
/** Between commits, an entry waits this many write intervals, so that those of two polls share a row of the journal. */
const ENTRY_WAIT_INTERVALS = 1.5;
const DEFAULT_COMMIT_INTERVAL_MS = 1000;
const MAX_JOURNAL_DELAY_MS = 20;
const RETRY_INTERVAL_MS = 5000;
/** A `pulsegate totals set`, or a gateway that was just killed, releases the folder's lock within this time. */
const MAX_LOCK_WAIT_MS = 1000;
/** An unclaimed outbox is trimmed to its stored limits only after this time, so that its destination can raise them. */
const CLAIM_GRACE_MS = 60_000;

/** Throws if another gateway has the folder or a newer release wrote it. After a disk fault it works from memory. */
export function openStorage(dataDir: string, log: Logger): Storage {
  return new FolderStorage(resolve(dataDir), log);
}

class FolderStorage implements Storage {
  private readonly areas = new Map<string, RecordArea<unknown>>();
  private readonly outboxes = new Map<string, DurableOutbox>();
  private readonly past = new FolderPast(this.records('folder'));
  private readonly disk: Disk;
  private readonly committer: Committer;
  private readonly faults: DiskFaultReporter;
  private commitIntervalMs = DEFAULT_COMMIT_INTERVAL_MS;
  private timer: NodeJS.Timeout | undefined;
  private deferredTick: NodeJS.Timeout | undefined;
  private readonly openedAt = performance.now();
  /** Set from a failure until the next attempt to connect has worked. */
  private retryAt: number | undefined;
  private forcedAt = -Infinity;
  /** Something is written that must not wait for the end of the commit interval. */
  private commitOwed = false;
  private committedAt = -Infinity;
  private commits = 0;
  private journalFlushScheduled = false;
  private closed = false;

  constructor(
    dataDir: string,
    private readonly log: Logger,
  ) {
    const { areas, outboxes } = this;
    this.faults = new DiskFaultReporter(dataDir, log);
    const disk = (this.disk = new Disk(
      dataDir,
      {
        load: (findings) => this.load(findings),
        rows: () => [...areas.values()].flatMap((area) => area.rows()),
        detachBacklogs: () => outboxes.forEach((outbox) => outbox.detach()),
      },
      log,
    ));
    this.committer = new Committer({ dataDir, disk, areas, outboxes, failed: (error) => this.failed(error) });
    try {
      this.connect(MAX_LOCK_WAIT_MS);
    } catch (error) {
      if (error instanceof DataDirUnavailableError) {
        disk.close(false);
        throw error;
      }
      if (!this.failed(error)) this.past.noteRefusingDisk();
    }
    this.setCommitInterval();
  }

  get continuity(): string | undefined {
    return this.past.continuity;
  }

  get loss(): Loss {
    return this.past.takeLoss();
  }

  records<T>(name: string, format?: RecordFormat<T>): RecordArea<T> {
    let area = this.areas.get(name);
    if (!area) {
      const host = { complete: () => this.disk.complete, scheduleJournalFlush: () => this.scheduleJournalFlush() };
      this.areas.set(name, (area = new RecordArea(name, host)));
    }
    if (format) area.use(format);
    return area as RecordArea<T>;
  }

  outbox(destination: string, limits: OutboxLimits): Outbox {
    const outbox = this.outboxOf(destination, limits);
    try {
      if (this.disk.readable) outbox.attach(this.disk);
    } catch (error) {
      this.failed(error);
    }
    outbox.claim(limits);
    return outbox;
  }

  setCommitInterval(milliseconds = DEFAULT_COMMIT_INTERVAL_MS): void {
    if (this.closed) return;
    if (milliseconds !== this.commitIntervalMs) this.past.noteRun(milliseconds);
    this.commitIntervalMs = milliseconds;
    clearInterval(this.timer);
    this.timer = setInterval(() => this.tick(), this.writeIntervalMs).unref();
  }

  commitNow(): boolean {
    return this.attempt(() => {
      this.countCommit();
      this.committer.syncNow();
    });
  }

  flushAndCommit(): void {
    // The sync of frequent callers waits for the next tick, to spare the flash.
    const rested = performance.now() - this.forcedAt >= this.writeIntervalMs;
    this.forcedAt = performance.now();
    this.commitOwed = true;
    // Connecting to a disk that has failed can be slow, so that is left to the timer.
    if (this.retryAt !== undefined) this.flushJournal();
    else this.attempt(() => rested && this.sync());
  }

  flushJournal(): void {
    if (this.closed) return;
    try {
      this.committer.journalRecords();
    } catch (error) {
      this.failed(error);
    }
  }

  health(): StorageHealth {
    const { reason } = this.faults;
    return { up: reason === undefined, commits: this.commits, ...(reason !== undefined && { reason }) };
  }

  close(): void {
    if (this.closed) return;
    const saved = this.attempt(() => {
      this.past.needsJournal = false;
      this.committer.checkpointNow();
    });
    if (!saved || this.committer.tooFull) {
      this.log.error(`Stopping with changes that could not be saved: ${this.faults.reason}.`);
    }
    for (const outbox of this.outboxes.values()) outbox.reportDrops(true);
    clearInterval(this.timer);
    clearTimeout(this.deferredTick);
    this.closed = true;
    this.disk.close(saved);
  }

  private get writeIntervalMs(): number {
    return Math.min(this.commitIntervalMs, MAX_WRITE_INTERVAL_MS);
  }

  private tick(): void {
    const now = performance.now();
    const outboxes = [...this.outboxes.values()];
    for (const outbox of outboxes) {
      if (outbox.claimed || now - this.openedAt >= CLAIM_GRACE_MS) outbox.trim();
      outbox.reportDrops(false);
    }
    clearTimeout(this.deferredTick);
    if (now < (this.retryAt ?? now)) return this.flushJournal();

    // Timers are not exact, so the tick that is nearest to the end of the interval commits.
    const due = this.commitOwed || now - this.committedAt >= this.commitIntervalMs - this.writeIntervalMs / 2;
    const parts = [...this.areas.values(), ...outboxes];
    const needed = this.retryAt !== undefined || (due && this.committer.dirty) || parts.some(({ dirty }) => dirty);
    // An entry that is on its way to the broker gets a whole interval to be acknowledged before it causes a write.
    const graceMs = this.writeIntervalMs * (due ? 1 : ENTRY_WAIT_INTERVALS);
    const wait = Math.min(...outboxes.map((outbox) => outbox.unjournaledSince)) + graceMs - now;
    if (!needed && wait >= 1 && wait < Infinity) this.deferredTick = setTimeout(() => this.tick(), wait).unref();
    else this.attempt(() => due && this.committer.dirty && this.sync());
  }

  /** Writes every change, after connecting again if need be, and then calls `finish`. False if the disk refuses. */
  private attempt(finish: () => unknown): boolean {
    if (this.closed) return false;
    try {
      if (this.retryAt !== undefined) this.connect(0);
      this.committer.write();
      finish();
    } catch (error) {
      this.failed(error);
      return false;
    }
    if (this.committer.tooFull)
      this.faults.raise('the disk is too full for the outboxes, though totals are still saved');
    else this.faults.clear();
    return true;
  }

  private sync(): void {
    const { journal } = this.disk;
    this.countCommit();
    this.committer.sync().catch((error: unknown) => this.disk.journal === journal && this.failed(error));
  }

  private countCommit(): void {
    this.commitOwed = false;
    if (!this.committer.dirty) return;
    this.commits++;
    this.committedAt = performance.now();
    this.timer?.refresh();
    clearTimeout(this.deferredTick);
  }

  private connect(lockWaitMs: number): void {
    const { disk } = this;
    try {
      disk.connect(lockWaitMs);
    } finally {
      if (disk.readable) {
        for (const [destination, limits] of storedOutboxes(disk.db())) this.outboxOf(destination, limits);
        for (const outbox of this.outboxes.values()) outbox.attach(disk);
      }
    }
    // The checkpoint proves that the disk works, and frees the journal.
    this.committer.checkpointNow();
    disk.startJournal();
    if (!this.past.needsJournal) {
      // The database hears of a first journal only once it is there, so that a kill in between is not taken for a loss.
      this.past.needsJournal = true;
      this.committer.checkpointNow();
      disk.startJournal();
    }
    this.retryAt = undefined;
  }

  private load(findings: Findings): void {
    const { records, outboxes } = findings;
    for (const { row, committed } of records) this.records(row.area).load(row, committed);
    for (const journaled of outboxes) this.outboxOf(journaled.destination, journaled.limits).recover(journaled);
    const missing = this.past.load(findings, this.commitIntervalMs);
    if (findings.fellBack)
      this.log.error('The database has lost its latest changes, so waiting messages may be missing.');
    if (missing) this.log.error('Part of the data folder is lost, so totals may have fallen back. Check them.');
  }

  /** Returns whether the error may mean that the database is damaged. */
  private failed(error: unknown): boolean {
    if (this.closed) return false;
    const suspect = this.disk.noteFailure(error);
    this.retryAt = performance.now() + (suspect && this.retryAt === undefined ? 0 : RETRY_INTERVAL_MS);
    this.faults.raise(describeFailure(error));
    this.disk.saveToSpare();
    this.committer.journalRecords();
    return suspect;
  }

  private outboxOf(destination: string, limits: OutboxLimits): DurableOutbox {
    let outbox = this.outboxes.get(destination);
    if (outbox) return outbox;
    outbox = new DurableOutbox(destination, limits, {
      log: this.log,
      spill: () => void (this.faults.reason === undefined && this.attempt(() => this.committer.spill())),
      failed: (error) => void this.failed(error),
    });
    this.outboxes.set(destination, outbox);
    return outbox;
  }

  /** Delays the journal's write a little, so that one write serves a whole burst of replies. */
  private scheduleJournalFlush(): void {
    if (this.journalFlushScheduled) return;
    this.journalFlushScheduled = true;
    setTimeout(() => {
      this.journalFlushScheduled = false;
      this.flushJournal();
    }, MAX_JOURNAL_DELAY_MS);
  }
}
