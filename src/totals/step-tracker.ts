import type { CounterSetup } from './counter-host.js';
import {
  backedRate,
  isOrdinary,
  needsJudging,
  ratesOf,
  READINGS_TO_CONFIRM,
  type Baseline,
  type Reading,
} from './rules/confirmation.js';
import { isLeap, type Leap } from './rules/leaps.js';
import {
  grainOf,
  Interruption,
  longestSeconds,
  NO_OTHERS,
  oneCount,
  wasUnwatched,
  type Step,
  type Verdict,
} from './rules/step.js';
import { signOf, type Sign } from './rules/witness.js';
import { SpeedMeter } from './speed-meter.js';
import type { CounterState } from './state.js';

/** A PC without a clock battery starts at the time at which it stopped, so its last reading seems to be from its start-up. */
const MAX_BOOT_MS = 120_000;
/** The frequency register counts an encoder's lines, and each may be four counts. */
const MAX_COUNTS_PER_LINE = 4;

const MAX_FALSE_READINGS = READINGS_TO_CONFIRM - 1;
/** The re-reads that confirm a count take at most about this long. */
const CONFIRMATION_MS = 1000;
/** Another maker's meter may renew its register only this often. */
const MAX_REFRESH_MS = 60_000;
/** A counter is idle after this long without a pulse, so a slow one costs the line one confirmation in that time. */
const MIN_IDLE_MS = 5000;

/** Measures the step from a channel's accepted count to the next one, and remembers what recent steps showed. */
export class StepTracker {
  readonly speed: SpeedMeter;
  /** When the accepted count was read, by the monotonic clock. NaN stands for before this run. */
  acceptedAt = NaN;
  /** A total may start from a count that is a little too low, so the steps up to this time show no rate. */
  firstReadingsEnd = -Infinity;
  /** A long step that ended less than four readings ago. Its last count may have been false, and too low. */
  recentGap: Step | undefined;
  private readingsSinceGap = 0;
  /** The three counts before the accepted one and their times, newest first. NaN stands for none. */
  private readonly before = Array<number>(2 * MAX_FALSE_READINGS).fill(NaN);
  private movedAt = -Infinity;
  private firstAt = Infinity;
  private leaps: (Leap & { readonly now: number })[] | undefined;
  private lastSign: { sign: Sign | undefined; from: number; to: number } | undefined;

  constructor(
    private readonly setup: CounterSetup,
    private readonly uptimeMs: () => number,
  ) {
    this.speed = new SpeedMeter(setup.interval ?? 0, setup.traits);
  }

  /** The start of the step in progress, by the monotonic clock. */
  get since(): number {
    return Number.isNaN(this.acceptedAt) ? -Infinity : this.acceptedAt;
  }

  baseline({ count, peakUp, resetAt = 0 }: CounterState): Baseline {
    const floor = Math.min(count, ...this.countsBefore().map((each) => each.count));
    return { count, floor, now: this.acceptedAt, pace: this.speed.pace, peakUp, resetAt };
  }

  /** Whether a changed count can be added as it stands, with no second look and no rule. */
  isPlain(state: CounterState, count: number, now: number): boolean {
    const seconds = (now - this.acceptedAt) / 1000;
    const { pace } = this.speed;
    const { traits } = this.setup;
    return isOrdinary(state.count, count, seconds, pace, traits) && !needsJudging(state, count, seconds, pace, traits);
  }

  /** Whether a counter moves after standing still. If that were false, no pulses might come to make up for it. */
  wakesUp(state: CounterState, count: number, now: number): boolean {
    const stood = this.movedAt < this.acceptedAt && now - this.movedAt >= MIN_IDLE_MS;
    return stood && count !== state.count && !this.setup.traits.net;
  }

  /** The step to `head`, as this channel alone sees it. `held` starts with `head`. */
  stepTo(state: CounterState, head: Reading, held: readonly Reading[], others = NO_OTHERS): Step {
    const { traits, channel, frequencyOf, interval } = this.setup;
    const sameRun = !Number.isNaN(this.acceptedAt);
    const ms = sameRun ? head.now - this.acceptedAt : head.ts - state.ts;
    const rebooted = !sameRun && (ms < 0 || ms > this.uptimeMs() - MAX_BOOT_MS);
    const reported = Math.min(Math.abs(frequencyOf?.(channel) ?? 0), traits.topRate ?? Infinity);
    const present = Math.max(reported, ratesOf(held, traits).mean);
    const highest = traits.net ? Math.max(present, reported * MAX_COUNTS_PER_LINE) : present;
    const runsDown = traits.net && (held.at(-1) ?? head).count < head.count;
    return {
      from: state.count,
      to: head.count,
      seconds: Math.max(0, ms) / 1000,
      timeKnown: !rebooted,
      interruption: rebooted ? Interruption.outage : head.interruption,
      awakeSeconds: ((rebooted ? this.uptimeMs() : (interval ?? 0)) + MAX_BOOT_MS) / 1000,
      peakUp: Math.max(state.peakUp, runsDown ? 0 : highest),
      peakDown: Math.max(state.peakDown, runsDown ? highest : 0),
      pace: this.speed.pace > present / 2 ? this.speed.pace : present,
      resetAt: state.resetAt ?? 0,
      grain: grainOf(state.count, traits),
      autoSave: state.autoSave,
      others,
    };
  }

  /** Learns the input's speed from a judged step, before it is booked. `held` starts with the step's reading. */
  learn(
    state: CounterState,
    step: Step,
    { gain, doubt, type }: Verdict,
    broke: boolean,
    held: readonly Reading[],
  ): void {
    const { speed, recentGap } = this;
    const { traits } = this.setup;
    const [head] = held as [Reading];
    // A surprising gain just after a long step may belong to that step.
    const gapSeconds = held.length >= READINGS_TO_CONFIRM ? (recentGap?.seconds ?? 0) : 0;
    // After an outage the count may be another module's, so its gain shows that the input moves, but not how fast.
    const mayBeForeign = step.interruption === Interruption.outage && !step.others.kept && gain !== 0;
    const showsRate = step.timeKnown && !mayBeForeign && head.now > this.firstReadingsEnd;
    if (!broke && doubt === 0 && (showsRate || gain !== 0))
      speed.learn(state, gain, longestSeconds({ ...step, timeKnown: showsRate }) + gapSeconds);
    if (traits.net && !broke && step.interruption < Interruption.stop) speed.learnHoming(state, head.count);
    else speed.forgetStroke();
    if (type === 'counter-returned') speed.forgetWindow();
    if (held.length === 1) return;
    // The later readings may all be false. They must not set the pace that they are then believed by.
    const { lowest, mean } = ratesOf(held, traits);
    const backed = traits.net ? mean : Math.min(mean, backedRate(gain, step.seconds, oneCount(head.count, traits)));
    speed.adopt({ lowest, mean: backed });
  }

  /** Remembers a step that may prove false. Call it before the step changes the state. */
  noteLeap(step: Step, now: number, state: CounterState): void {
    if (isLeap(step, this.setup.traits)) (this.leaps ??= []).push({ step, now, before: { ...state } });
  }

  /** The leaps that are recent enough to have been false, each with its step lengthened to `now`. */
  leapsUpTo(now: number): Leap[] {
    this.dropOldLeaps(now);
    return (this.leaps ?? []).map(({ step, before, now: leapAt }) => ({
      step: { ...step, seconds: step.seconds + (now - leapAt) / 1000 },
      before,
    }));
  }

  /** Nothing before a preset, an operator's command or a return can be undone. */
  forgetLeaps(): void {
    this.leaps = undefined;
  }

  /** How long the accepted count may have been out of date. */
  get staleSeconds(): number {
    const stoodMs = this.acceptedAt - Math.max(this.movedAt, this.firstAt);
    return this.setup.mayLag && stoodMs > 0 ? Math.min(MAX_REFRESH_MS, stoodMs) / 1000 : 0;
  }

  /** Notes a judged step, before `accepted`. */
  judged(step: Step, isBreak: boolean, { now, ts }: Reading, { earlier }: CounterState): void {
    if (isBreak || wasUnwatched(step))
      this.lastSign = { sign: signOf(step, ts, earlier, this.setup.traits), from: this.since, to: now };
    if (this.recentGap && (step.seconds < this.recentGap.seconds || !this.recentGap.timeKnown)) return;
    this.recentGap = isBreak && step.to !== 0 ? undefined : step;
    this.readingsSinceGap = 0;
  }

  /** The counts before the accepted one, as far back as false readings may reach. */
  countsBefore(): { count: number; seconds: number }[] {
    const { before, acceptedAt } = this;
    const counts = [];
    for (let index = 0; index < before.length; index += 2) {
      const seconds = (acceptedAt - (before[index + 1] ?? NaN)) / 1000;
      if (seconds >= 0) counts.push({ count: before[index] ?? NaN, seconds });
    }
    return counts;
  }

  /** Notes a reading that takes the place of the count `previous`. After a break, the counts before say nothing. */
  accepted(previous: number, now: number, moved: boolean, broke: boolean): void {
    const { before } = this;
    if (broke) {
      before.fill(NaN);
    } else {
      for (let index = before.length - 1; index >= 2; index--) before[index] = before[index - 2] ?? NaN;
      before[0] = previous;
      before[1] = this.acceptedAt;
    }
    this.acceptedAt = now;
    this.firstAt = Math.min(this.firstAt, now);
    if (moved) this.movedAt = now;
    if (this.leaps) this.dropOldLeaps(now);
    if (this.recentGap && ++this.readingsSinceGap >= READINGS_TO_CONFIRM) this.recentGap = undefined;
  }

  /** What this channel says about the module between two times of the monotonic clock. */
  signBetween(from: number, to: number, state: CounterState, held: readonly Reading[]): Sign | undefined {
    const { traits } = this.setup;
    const [head] = held;
    const { lastSign } = this;
    const overlap = (start: number, end: number) => Math.min(end, to) - Math.max(start, from);
    const judged = lastSign ? overlap(lastSign.from, lastSign.to) : 0;
    // The step over an interruption may be judged already, and then says more than the short one after it.
    if (head && overlap(this.since, head.now) > Math.max(0, judged))
      return signOf(this.stepTo(state, head, held), head.ts, state.earlier, traits);
    if (judged > 0) return lastSign?.sign;
    if (state.count === 0 || !(this.acceptedAt >= to)) return undefined;
    const recountable = 4 * Math.max(state.peakUp, state.peakDown) * ((this.acceptedAt - from) / 1000 + 1);
    return this.movedAt <= from || Math.abs(state.count) > recountable ? 'kept' : undefined;
  }

  private dropOldLeaps(now: number): void {
    const oldest = now - MAX_FALSE_READINGS * (this.setup.interval ?? 0) - CONFIRMATION_MS;
    const recent = this.leaps?.filter((leap) => leap.now >= oldest);
    this.leaps = recent?.length ? recent : undefined;
  }
}
