import { ExchangeError } from '../bus/exchange-error.js';
import type { Link } from '../bus/links/link.js';
import type { Point } from '../mappers/model.js';
import { ReadNarrowed, WrongModel, type Driver, type PlannedRead, type ReadResult } from './drivers/driver.js';
import type { ModeTracker } from './modes/mode-tracker.js';
import type { DeviceTotals } from './polling/device-totals.js';
import type { TagUpdater } from './polling/tag-updater.js';

/** A piece of work on the line, which yields between its requests. */
export type Steps<T> = AsyncGenerator<number | undefined, T>;

const MAX_FAILURES_IN_A_ROW = 3;
/** A refusal costs the line no timeout, so it uses up less of a read's patience. */
const REFUSAL_WEIGHT = 0.25;
/** After a longer pause a different module may be on the address. */
export const MAX_TRUSTED_PAUSE_MS = 5000;

const SYMPTOMS: Record<string, string> = {
  timeout: 'no reply; check its power, wiring, address and line settings',
  garbled: 'only damaged replies; check the baud rate, parity and termination, and for two modules on one address',
};

/** Why a device is offline, for code that must decide on it. */
export type OfflineCode = 'no-contact' | WrongModel['code'];

export interface DeviceSessionParts {
  readonly driver: Driver;
  readonly link: Link;
  readonly selectors: readonly Point[];
  readonly modeTracker: ModeTracker;
  readonly updater: TagUpdater;
  readonly totals?: DeviceTotals;
  readonly onAnswer: () => void;
  readonly onLost: (reason: string, code: OfflineCode) => void;
}

/** Decides when a module's replies can be trusted. After any interruption, its model and modes are read first. */
export class DeviceSession {
  /** Contact has been made, and not lost since. */
  connected = false;
  /** Rises whenever contact is interrupted, so that readings from before and after are not compared. */
  interruptionCount = 0;
  /** Why each point was last given up, in words. */
  readonly readFailures = new Map<Point, string>();
  private identified = false;
  private unreadModes: readonly Point[] = [];
  private generation = 0;
  private answeredAt = 0;
  private failures = 0;
  private modeFailures = 0;
  private losses = 0;

  constructor(private readonly parts: DeviceSessionParts) {}

  /** True once the module can be trusted; false when it has been given up as offline. */
  async *ready(): Steps<boolean> {
    const { losses } = this;
    let holdsLine = false;
    while (!this.isTrusted()) {
      await (this.identified ? this.readModes() : this.identify());
      if (losses === this.losses && !(holdsLine && this.identified && this.isSameLink())) yield;
      if (losses !== this.losses) return false;
      // Other work has outlasted the check, and could do so each time. The next check therefore keeps the line.
      holdsLine ||= this.identified && this.hasPaused();
    }
    this.connected = true;
    return true;
  }

  /** Asks once for the module's model, and returns whether it is the right one. */
  async identify(): Promise<boolean> {
    const { link, driver, selectors } = this.parts;
    if (!link.up) await link.settled();
    if (!link.up) {
      this.lose(link.reason);
      return false;
    }
    this.generation = link.generation;
    const { interruptionCount } = this;
    await this.attempt(() => driver.identify());
    this.unreadModes = selectors;
    return (this.identified = interruptionCount === this.interruptionCount);
  }

  /**
   * Carries out reads, and returns the points that could not be had. A read that fails is repeated or narrowed, until
   * `patience` requests in a row have failed. From then on each read has one try.
   */
  async *read(
    reads: readonly PlannedRead[],
    use = (points: readonly Point[], readings: ReadResult) => this.parts.updater.apply(points, readings),
    patience = Infinity,
  ): Steps<Point[]> {
    const { driver } = this.parts;
    const unread: Point[] = [];
    let failedOnce: readonly Point[] = [];
    let failures = 0;
    let queue = reads;
    while (queue.length > 0) {
      const remaining = () => queue.flatMap(({ points }) => points);
      if (!this.connected || !(this.isTrusted() || (yield* this.ready()))) return [...unread, ...remaining()];
      if (queue[0]?.epoch !== driver.epoch) queue = driver.plan(remaining());
      const [read, ...rest] = queue;
      if (!read) break;
      const outcome = await this.attempt(() => read.run());
      if (outcome instanceof Error) {
        const isRepeat = !(outcome instanceof ReadNarrowed) && read.points.some((point) => failedOnce.includes(point));
        failedOnce = [...failedOnce, ...read.points];
        const { cause = outcome } = outcome;
        failures += cause instanceof ExchangeError && cause.kind === 'refused' ? REFUSAL_WEIGHT : 1;
        if (failures > patience || isRepeat) {
          for (const point of read.points)
            this.readFailures.set(point, `${read.place ?? read.label}: ${outcome.message}`);
          unread.push(...read.points);
          queue = rest;
        }
      } else if (!outcome.isDoubtful) {
        if (this.connected) use(read.points, outcome);
        else unread.push(...read.points);
        failures = 0;
        queue = rest;
      }
      if (queue.length > 0) yield;
    }
    return unread;
  }

  /**
   * Makes a request, keeps count of how it went, and returns its failure in place of throwing it. `isAnswer` is false
   * for work that may succeed without a reply, and so says nothing of the module.
   */
  async attempt<T>(request: () => Promise<T>, isAnswer = true): Promise<T | ExchangeError | WrongModel | ReadNarrowed> {
    try {
      const result = await request();
      if (!isAnswer) return result;
      this.failures = 0;
      this.answeredAt = performance.now();
      this.parts.onAnswer();
      return result;
    } catch (error) {
      if (!(error instanceof ExchangeError || error instanceof WrongModel || error instanceof ReadNarrowed))
        throw error;
      const cause = error.cause instanceof ExchangeError ? error.cause : error;
      // A refusal shows that something is there, but not what: any model, and any gateway, gives the same one.
      if (cause instanceof ExchangeError && cause.kind === 'refused' && this.identified) this.failures = 0;
      else this.noteFailure(cause);
      return error;
    }
  }

  lose(reason: string, code: OfflineCode = 'no-contact'): void {
    this.interrupt();
    this.connected = false;
    this.failures = MAX_FAILURES_IN_A_ROW;
    this.modeFailures = 0;
    this.losses++;
    this.parts.driver.forget();
    this.parts.onLost(reason, code);
  }

  private isTrusted(): boolean {
    if (this.identified && (!this.isSameLink() || this.hasPaused())) this.interrupt();
    return this.identified && this.unreadModes.length === 0;
  }

  private isSameLink(): boolean {
    const { link } = this.parts;
    return link.up && link.generation === this.generation;
  }

  private hasPaused(): boolean {
    return performance.now() - this.answeredAt > MAX_TRUSTED_PAUSE_MS;
  }

  private interrupt(): void {
    this.identified = false;
    this.interruptionCount++;
    this.parts.modeTracker.contactInterrupted();
  }

  private async readModes(): Promise<void> {
    const { driver, updater, modeTracker } = this.parts;
    const { losses } = this;
    const [read] = driver.plan(this.unreadModes);
    if (!read) return this.lose('its modes cannot be read');
    const outcome = await this.attempt(() => read.run());
    if (outcome instanceof ReadNarrowed || losses !== this.losses) return;
    if (outcome instanceof Error) {
      if (++this.modeFailures >= MAX_FAILURES_IN_A_ROW) this.lose(`its modes cannot be read: ${outcome.message}`);
      return;
    }
    this.modeFailures = 0;
    this.unreadModes = this.unreadModes.filter((point) => !read.points.includes(point));
    updater.apply(read.points, outcome);
    if (this.unreadModes.length === 0) modeTracker.modesConfirmed();
  }

  private noteFailure(error: Error): void {
    this.interrupt();
    this.parts.totals?.missedReply();
    if (++this.failures < MAX_FAILURES_IN_A_ROW) return;
    this.lose(
      (error instanceof ExchangeError && !error.explained && SYMPTOMS[error.kind]) || error.message,
      error instanceof WrongModel ? error.code : 'no-contact',
    );
  }
}
