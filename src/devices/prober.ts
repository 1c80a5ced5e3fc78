import type { Bus } from '../bus/bus.js';

/** A short probe waits for twice the module's turnaround and this much, since a USB adapter holds bytes back for 16 ms. */
const SHORT_PROBE_MARGIN_MS = 20;
/** A module that has never answered gets its model's time, up to this, and a serial adapter's allowance. */
const MAX_UNKNOWN_WAIT_MS = 1000;
const UNKNOWN_MARGIN_MS = 30;
/** One probe in this time waits for the whole timeout, unless such probes would take more than this share of the line. */
const FULL_PROBE_PERIOD_MS = 30_000;
const MAX_FULL_PROBE_SHARE = 0.005;
/** What is left of a slow reply's weight after each further reply. */
const TURNAROUND_DECAY = 0.98;

/** Decides how long the probes of one offline module wait. Most wait little longer than the module used to take. */
export class Prober {
  /** The slowest of the module's recent turnarounds, in milliseconds. */
  private turnaround: number | undefined;
  private nextFullProbeAt = 0;
  /** A reply has come after its short probe had ended, so all probes are full until this time, or until one is answered. */
  private slowUntil = 0;

  /** `onLateReply` is called when the module seems to be back, but slower than it was. */
  constructor(
    private readonly bus: Bus,
    private readonly replyWithin: number,
    private readonly onLateReply: () => void,
  ) {}

  noteAnswer(): void {
    this.turnaround = Math.max(this.bus.transactor.lastTurnaround, TURNAROUND_DECAY * (this.turnaround ?? 0));
    this.slowUntil = this.nextFullProbeAt = 0;
  }

  async probe(ask: () => Promise<boolean>): Promise<boolean> {
    const { transactor, scheduler } = this.bus;
    const start = performance.now();
    // Where nothing is being polled, a short probe saves nobody any time.
    const isFull = start < this.slowUntil || start >= this.nextFullProbeAt || scheduler.schedule.empty;
    const onLateReply = () => {
      this.slowUntil = performance.now() + FULL_PROBE_PERIOD_MS;
      this.onLateReply();
    };
    if (!isFull) transactor.shortWait = { limit: this.shortLimit(), onLateReply };
    try {
      const answered = await ask();
      const pause = Math.max(FULL_PROBE_PERIOD_MS, (performance.now() - start) / MAX_FULL_PROBE_SHARE);
      if (isFull && !answered) this.nextFullProbeAt = start + pause;
      return answered;
    } finally {
      transactor.shortWait = undefined;
    }
  }

  private shortLimit(): number {
    return this.turnaround === undefined
      ? Math.min(this.replyWithin, MAX_UNKNOWN_WAIT_MS) + UNKNOWN_MARGIN_MS
      : 2 * this.turnaround + SHORT_PROBE_MARGIN_MS;
  }
}
