import type { CounterTraits } from '../../mappers/model.js';
import type { CounterState } from '../state.js';
import {
  ASSUMED_TOP_RATE_HZ,
  isAllOnes,
  oneCount,
  reachWithin,
  returnsToZero,
  shortestMove,
  spanOf,
  Interruption,
} from './step.js';

// Tells false readings from true ones, before the rules see them.

/** Up to three readings in a row may be false, so one of four is true. */
export const READINGS_TO_CONFIRM = 4;
/** A first count that never settles is taken from the middle of this many readings. */
const MAX_FIRST_READINGS = 12;
/** Steps between the first readings may differ by this much, and a factor of four. */
const MAX_FIRST_STEP_COUNTS = 100;
/** Replies that come closer together than this say little about speed. */
const MIN_TIMING_S = 0.02;
/** After this long the pace says little, and re-reads cost the line next to nothing. */
const MIN_ALWAYS_CONFIRMED_S = 300;
/** A counter may run this far ahead of its pace, in counts and in time, which is well short of a torn word's 65,536. */
const MAX_ORDINARY_EXCESS_COUNTS = 1000;
const MAX_ORDINARY_DELAY_S = 0.2;
const MAX_ENCODER_TREMBLE_COUNTS = 10;
/** Below this count, a dip cannot be told from a reset by the pace. */
const MIN_BATCH_COUNTS = 5;

export interface Reading {
  readonly count: number;
  /** The wall clock. */
  readonly ts: number;
  /** The monotonic clock, `performance.now()`. */
  readonly now: number;
  /** What happened since the reading before. */
  interruption: Interruption;
  /** The reading before it proved false. */
  followsFalse?: boolean;
}

/** The last accepted count, and how it was moving. */
export interface Baseline {
  readonly count: number;
  /** NaN if the count was read before this run. */
  readonly now: number;
  /** The lowest of the counts just before it, since any of the last three may have been false. */
  readonly floor: number;
  readonly pace: number;
  readonly peakUp: number;
  readonly resetAt: number;
}

/** The move to a count that is near, and otherwise the plain difference, so that a reset does not pass for a wrap. */
export function nearMove(from: number, to: number, traits: CounterTraits): number {
  const move = shortestMove(from, to, traits);
  if (traits.net) return move;
  const span = spanOf(traits);
  if ((move >= 0 && move <= span / 16) || span === Infinity) return move;
  return ((to + span) % span) - ((from + span) % span);
}

/**
 * Whether a move is what the input's pace leads one to expect, so that it needs no second look. A counter that gains
 * much less is looked at too, since its machine has slowed, and no pulses may come to make up for a false count.
 */
export function isOrdinary(from: number, to: number, seconds: number, pace: number, traits: CounterTraits): boolean {
  const move = shortestMove(from, to, traits);
  const time = seconds + MIN_TIMING_S;
  if (seconds >= MIN_ALWAYS_CONFIRMED_S) return move === 0;
  const margin = Math.min(pace * time, MAX_ORDINARY_EXCESS_COUNTS * oneCount(to, traits) + pace * MAX_ORDINARY_DELAY_S);
  if (!traits.net) return move >= 0 && Math.abs(move - pace * time) <= oneCount(to, traits) + margin;
  const looksFalse = to === 0 || to === -1;
  return Math.abs(move) <= MAX_ENCODER_TREMBLE_COUNTS * oneCount(to, traits) + (looksFalse ? 0 : 6 * pace * time);
}

/** Whether a counter's last digit went back by one. The total waits for the count to pass its old value. */
export function isFlicker(
  state: CounterState,
  count: number,
  seconds: number,
  pace: number,
  traits: CounterTraits,
): boolean {
  const one = oneCount(count, traits);
  if (traits.net || count > state.count || state.count - count > one) return false;
  return count > one + 2 * pace * seconds && !returnsToZero(state.count, state.resetAt ?? 0);
}

/** Whether a move of an ordinary size may have another cause all the same: a wrap, a return, a preset or a whole batch. */
export function needsJudging(
  state: CounterState,
  count: number,
  seconds: number,
  pace: number,
  traits: CounterTraits,
): boolean {
  const { earlier, preset, resetAt } = state;
  const distance = Math.abs(count - state.count);
  if (Math.max(distance, pace * seconds) > spanOf(traits) / 2) return true;
  if (earlier && Math.abs(count - earlier.count) < distance) return true;
  if (preset && Math.abs(count - preset.value) < distance) return true;
  return (
    !traits.net &&
    resetAt !== undefined &&
    state.count + 1.1 * pace * seconds >= resetAt &&
    count <= 1.1 * pace * seconds + 2 * oneCount(count, traits)
  );
}

/**
 * A counter's first held reading may be a rise that does not last long enough to be confirmed. Returns the index from
 * which every reading is below it then, and otherwise 0.
 */
export function endOfShortRise(from: number, held: readonly Reading[], traits: CounterTraits): number {
  const [head] = held;
  if (traits.net || !head || nearMove(from, head.count, traits) <= 0) return 0;
  const end = held.findLastIndex(({ count }) => nearMove(head.count, count, traits) >= 0) + 1;
  return end < Math.min(held.length, READINGS_TO_CONFIRM) ? end : 0;
}

const secondsBetween = (earlier: { now: number }, later: Reading) => (later.now - earlier.now) / 1000;

/** Whether two readings are further apart than the input can count. */
function isTooFar(before: Reading, reading: Reading, traits: CounterTraits): boolean {
  const step = nearMove(before.count, reading.count, traits);
  return (traits.net ? Math.abs(step) : step) > reachWithin(secondsBetween(before, reading), traits);
}

/** Whether the readings show a reset, and then the input counting up from 0 at its usual pace to the one at `last`. */
function countsUpFromZero(base: Baseline, held: readonly Reading[], last: number, traits: CounterTraits): boolean {
  const lowAt = held.findLastIndex(({ count }, index) => index < last && count < (held[index - 1] ?? base).count);
  const [low, end] = [held[lowAt], held[last]];
  if (!low || !end || end.count <= low.count) return false;
  const top = (held[lowAt - 1] ?? base).count;
  const expected = base.pace * secondsBetween(base, end);
  const one = oneCount(top, traits);
  if (top < MIN_BATCH_COUNTS * one || !(end.count <= 1.5 * expected + 2 * one)) return false;
  if (end.count - base.count >= expected - top / 2) return false;
  if (low.count === 0 && last - lowAt < 2 && !returnsToZero(top, base.resetAt)) return false;
  return held.slice(lowAt + 1, last + 1).every((reading, index) => {
    const before = held[lowAt + index] ?? low;
    const step = base.pace * secondsBetween(before, reading);
    return Math.abs(reading.count - before.count - step) <= 0.35 * step + one;
  });
}

/** Whether the readings show the end of a batch, on a channel that is known to count batches. */
function showsBatchEnd(base: Baseline, held: readonly Reading[], traits: CounterTraits): boolean {
  const rate = Math.max(base.pace, base.peakUp);
  const isReset = (reading: Reading, index: number) => {
    const before = held[index - 1];
    if (reading.count >= (before ?? base).count) return false;
    // Where the gateway was away, the batch may have ended at any time.
    if (!before) return reading.interruption >= Interruption.stop && returnsToZero(base.count, base.resetAt);
    const wasFull = before.count >= base.resetAt / 2 && returnsToZero(before.count, base.resetAt);
    return wasFull && isOrdinary(0, reading.count, secondsBetween(before, reading), rate, traits);
  };
  const [head] = held as [Reading];
  const startsWell =
    head.count >= base.count || isReset(head, 0) || isOrdinary(0, head.count, secondsBetween(base, head), rate, traits);
  return (
    startsWell &&
    held.some(isReset) &&
    held.slice(1).every((reading, index) => {
      const before = held[index] ?? reading;
      return (
        isReset(reading, index + 1) ||
        isOrdinary(before.count, reading.count, secondsBetween(before, reading), rate, traits)
      );
    })
  );
}

/** Whether the readings after the first held one show that it was false, or that it is better left out. */
export function isContradicted(base: Baseline, held: readonly Reading[], traits: CounterTraits): boolean {
  const [head] = held;
  if (!head) return false;
  const gap = nearMove(base.count, head.count, traits);
  if (gap === 0) return false;
  if (!traits.net && head.count > 0 && base.resetAt > 0 && showsBatchEnd(base, held, traits)) return false;
  // The pace from before an absence says nothing about the machine now.
  const pace = head.interruption >= Interruption.stop ? Math.max(base.pace, base.peakUp) : base.pace;
  return held.some((reading, index) => {
    const before = held[index - 1];
    if (!before) return false;
    const step = nearMove(before.count, reading.count, traits);
    const isLargeStepBack = step * Math.sign(gap) < 0 && Math.abs(step) >= Math.abs(gap) / 4;
    // Of two readings that are further apart than the input can count, the first is the one that can be spared.
    if (index === 1 && isTooFar(before, reading, traits)) return true;
    if (traits.net) return isLargeStepBack;
    if (isAllOnes(head.count, traits) && step !== 0) return true;
    const fromBase = nearMove(base.count, reading.count, traits);
    if (gap > 0)
      return fromBase >= base.floor - base.count && fromBase < gap && !countsUpFromZero(base, held, index, traits);
    if (fromBase >= 0) return !countsUpFromZero(base, held, index, traits);
    if (step < 0) {
      // Two resets may come close together, and false readings do not count on at the input's pace between them.
      const countedOn =
        before.count > head.count && isOrdinary(head.count, before.count, secondsBetween(head, before), pace, traits);
      return !countedOn && !(head.count <= 2 * base.pace * secondsBetween(base, head) + oneCount(head.count, traits));
    }
    return isLargeStepBack && !isOrdinary(before.count, reading.count, secondsBetween(before, reading), pace, traits);
  });
}

/** The lowest and the mean rate between held readings. The lowest is rounded up by one count. */
export function ratesOf(held: readonly Reading[], traits: CounterTraits): { lowest: number; mean: number } {
  const steps = held.slice(1).map((reading, index) => {
    const before = held[index] ?? reading;
    const move = nearMove(before.count, reading.count, traits);
    return {
      move: traits.net ? Math.abs(move) : move,
      seconds: Math.max(MIN_TIMING_S, secondsBetween(before, reading)),
    };
  });
  // The way back up from a false fall is no rate.
  if (steps.length < 2 || steps.some(({ move }) => move < 0)) return { lowest: Infinity, mean: 0 };
  const one = oneCount(held[0]?.count ?? 0, traits);
  const lowest = Math.min(...steps.map(({ move, seconds }) => (move + one) / seconds));
  const seconds = steps.reduce((total, step) => total + step.seconds, 0);
  const moved = steps.reduce((total, step) => total + step.move, 0);
  // One pulse in so short a time gives no rate, and one large step may be a false reading.
  return { lowest, mean: Math.min(2 * lowest, Math.max(0, moved - one) / seconds) };
}

/** The highest pace that a confirmed gain stands for. */
export const backedRate = (gain: number, seconds: number, one: number) =>
  (2 * (Math.abs(gain) + one)) / Math.max(MIN_TIMING_S, seconds);

/** The index of the reading with which a new total can start, or -1 while the readings do not agree. */
export function firstTrueReading(held: readonly Reading[], traits: CounterTraits): number {
  const at = held.length - READINGS_TO_CONFIRM;
  const head = held[at];
  if (!head) return -1;
  const moves = held.slice(at + 1).map(({ count }, index) => nearMove(held[at + index]?.count ?? count, count, traits));
  const sizes = moves.map(Math.abs);
  const slack = MAX_FIRST_STEP_COUNTS * oneCount(head.count, traits);
  const isSteady = Math.max(...sizes) <= (head.count === 0 ? 0 : 4 * Math.min(...sizes) + slack);
  const agrees = traits.net ? moves.every((move) => move * (moves[0] ?? 0) >= 0) : moves.every((move) => move >= 0);
  const bounded = { ...traits, topRate: traits.topRate ?? ASSUMED_TOP_RATE_HZ };
  const isPossible = held.slice(at + 1).every((next, index) => !isTooFar(held[at + index] ?? head, next, bounded));
  // The false readings that spoilt an earlier try may reach into these four, but not to the last of them.
  if (isSteady && agrees && isPossible && !isAllOnes(head.count, traits)) return at === 0 ? 0 : held.length - 1;
  if (held.length < MAX_FIRST_READINGS) return -1;
  const recent = held.slice(-2 * READINGS_TO_CONFIRM + 1);
  const middle = recent.toSorted((one, other) => one.count - other.count)[recent.length >> 1];
  return held.findLastIndex(({ count }) => count === middle?.count);
}
