import type { CounterTraits } from '../mappers/model.js';
import {
  endOfShortRise,
  firstTrueReading,
  isContradicted,
  isOrdinary,
  READINGS_TO_CONFIRM,
  type Baseline,
  type Reading,
} from './rules/confirmation.js';
import { Interruption, isAllOnes, spanOf } from './rules/step.js';

const higher = (one: Interruption, other: Interruption) => Math.max(one, other) as Interruption;

/** Holds surprising readings back until later ones confirm or contradict them. */
export class ReadingQueue {
  readonly held: Reading[] = [];
  /** What has happened since the last reading. */
  interruption: Interruption = Interruption.stop;
  /** The first readings were all ones. No total starts from those, so further ones are not worth a re-read. */
  showsNoValue = false;

  /** A stop or an outage lies between the accepted count and the last reading. */
  get spansGap(): boolean {
    return this.held.some(({ interruption }) => interruption >= Interruption.stop);
  }

  interrupt(level: Interruption): void {
    this.interruption = higher(this.interruption, level);
  }

  hold(count: number, ts: number, now: number): void {
    this.held.push({ count, ts, now, interruption: this.interruption });
    this.interruption = Interruption.none;
  }

  /** Drops the readings before the one with which a new total can start, and returns whether there is one. */
  findFirst(traits: CounterTraits, force: boolean): boolean {
    const found = firstTrueReading(this.held, traits);
    const at = found < 0 && force ? this.held.length - 1 : found;
    const first = this.held[at];
    if (first && !traits.net && isAllOnes(first.count, traits)) {
      this.held.length = 0;
      this.showsNoValue = true;
      return false;
    }
    if (at > 0) this.held.splice(0, at);
    return at >= 0;
  }

  /**
   * Drops false readings from the front, and returns whether the one that is then first can be believed. With
   * `mustConfirm`, even an ordinary count needs the readings after it. With `force`, none does.
   */
  findNext(base: Baseline, traits: CounterTraits, mustConfirm: boolean, force: boolean): boolean {
    const { held } = this;
    this.dropFalse(base, traits);
    const [head] = held;
    if (!head) {
      // Setting the length frees the slots that an emptied array keeps, which adds up over thousands of channels.
      held.length = 0;
      return false;
    }
    // The readings that fell below a rise may all be false, so that fall needs its own confirmation.
    if (force || held.length >= READINGS_TO_CONFIRM + endOfShortRise(base.count, held, traits)) return true;
    if (mustConfirm) return false;
    if (head.count === base.count) return true;
    // False readings come in runs, and a counter's total cannot take one back.
    if (head.followsFalse && !traits.net) return false;
    const wraps = Math.abs(head.count - base.count) > spanOf(traits) / 2;
    const seconds = (head.now - base.now) / 1000;
    return (
      !wraps && head.interruption < Interruption.stop && isOrdinary(base.count, head.count, seconds, base.pace, traits)
    );
  }

  dropFalse(base: Baseline, traits: CounterTraits): void {
    while (isContradicted(base, this.held, traits)) this.dropFirst();
  }

  private dropFirst(): void {
    const { interruption = Interruption.none } = this.held.shift() ?? {};
    const [next] = this.held;
    if (!next) return this.interrupt(interruption);
    next.interruption = higher(next.interruption, interruption);
    next.followsFalse = true;
  }
}
