import type { CounterTraits } from '../mappers/model.js';
import { backedRate } from './rules/confirmation.js';
import { oneCount } from './rules/step.js';
import type { CounterState } from './state.js';

/** A peak is measured over at least this time, so that one pulse in a short poll does not pass for a high rate. */
const MIN_PEAK_WINDOW_S = 1;
const MIN_SMOOTHING_S = 0.01;
/** An encoder has come home when it is within this share of the furthest that it went. */
const HOME_SHARE = 1 / 20;
const MIN_STROKE_COUNTS = 10;

const rounded = (rate: number) => Number(rate.toPrecision(3));

/** Learns how an input moves: its present pace, its highest rates, and whether an encoder goes home. */
export class SpeedMeter {
  /** The recent counts in a second, in either direction. */
  pace = 0;
  private readonly smoothingSeconds: number;
  private windowGain = 0;
  private windowSeconds = 0;
  private idleSeconds = 0;
  private furthest = 0;

  constructor(
    private readonly pollIntervalMs: number,
    private readonly traits: CounterTraits,
  ) {
    // The pace follows the polls, and the re-reads between them change it little.
    this.smoothingSeconds = Math.max(MIN_SMOOTHING_S, pollIntervalMs / 2000);
  }

  /** Takes a gain that is beyond doubt. */
  learn(state: CounterState, gain: number, seconds: number): void {
    this.pace = (this.pace * this.smoothingSeconds + Math.abs(gain)) / (this.smoothingSeconds + seconds);
    this.idleSeconds = gain === 0 ? this.idleSeconds + seconds : 0;
    // A burst that is over must not let a spike after it pass as ordinary.
    if (!this.traits.net) {
      const backed = backedRate(gain, this.idleSeconds || seconds, oneCount(state.count, this.traits));
      this.pace = Math.min(this.pace, backed);
    }
    // A lone pulse is measured from the pulse before it, or every slow meter would seem to count once a second.
    const isOver = this.windowSeconds >= MIN_PEAK_WINDOW_S && (this.windowGain !== 0 || Math.abs(gain) > 1);
    if (isOver || gain * this.windowGain < 0) this.windowGain = this.windowSeconds = 0;
    this.windowGain += gain;
    this.windowSeconds += seconds;
    const sincePulse = Math.abs(this.windowGain) > 1 ? 0 : this.pollIntervalMs / 1000;
    const rate = this.windowGain / Math.max(this.windowSeconds, sincePulse, MIN_PEAK_WINDOW_S);
    if (rate > state.peakUp) state.peakUp = rounded(rate);
    else if (-rate > state.peakDown) state.peakDown = rounded(-rate);
  }

  /**
   * Takes the rates between the readings that confirmed a surprise. A counter's pace stays near the lowest of them, or
   * one burst would let a spike after it pass as ordinary.
   */
  adopt({ lowest, mean }: { lowest: number; mean: number }): void {
    this.pace = Math.min(Math.max(this.pace, mean), this.traits.net ? Infinity : lowest);
  }

  /** Takes an encoder's travel to `count`, and notes in `resetAt` how far from 0 it came home. */
  learnHoming(state: CounterState, count: number): void {
    this.furthest = Math.max(this.furthest, Math.abs(state.count));
    const isHome = Math.abs(count) <= this.furthest * HOME_SHARE || count * state.count < 0;
    if (!isHome || this.furthest < MIN_STROKE_COUNTS) return;
    state.resetAt = Math.max(this.furthest, state.resetAt ?? 0);
    this.furthest = 0;
  }

  /** The gains of the last second were false, so they must not make a peak. */
  forgetWindow(): void {
    this.windowGain = this.windowSeconds = 0;
  }

  forgetStroke(): void {
    this.furthest = 0;
  }
}
