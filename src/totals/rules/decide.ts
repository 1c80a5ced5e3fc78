import type { CounterTraits } from '../../mappers/model.js';
import { countedOf, type CounterState } from '../state.js';
import { isBreak, judge, judgePreset, unsavedCounts } from './judge.js';
import { isLeap, judgeLeapBack, type Leap } from './leaps.js';
import { judgeReturn } from './returns.js';
import {
  difference,
  Interruption,
  jump,
  NO_OTHERS,
  oneCount,
  shortestMove,
  returnsToZero,
  sum,
  travel,
  type Step,
  type Verdict,
} from './step.js';

/** What bears on a step besides its two counts. */
export interface Circumstances {
  readonly traits: CounterTraits;
  readonly state: CounterState;
  readonly source: string;
  readonly ts: number;
  /** No later reading stands behind a rise, because the count was reset just after it. */
  readonly unsupported?: boolean;
  /** A longer step that ended less than four readings ago, on a count that may have been too low. */
  readonly recentGap?: Step;
  /** The counts just before the accepted one, each with the seconds since. */
  readonly countsBefore?: readonly { count: number; seconds: number }[];
  /** The leaps of the last few polls. Each step is lengthened to end at the time of the new count. */
  readonly leaps?: readonly Leap[];
  readonly presetIsOpen: boolean;
  readonly unsavedMs: number;
}

export interface Decision extends Verdict {
  readonly presetApplied?: boolean;
  /** The gain is believed, but the input has shown none like it, so a later count may prove it another module's. */
  readonly isUnusual?: boolean;
  /** The state from before a leap that has proved false. */
  readonly undoneTo?: CounterState;
}

const REPLACED: Verdict = { gain: 0, doubt: 0, type: 'counter-replaced' };

/** An announcement often comes while the old module still answers, so it waits for a sign of the new one. */
function isAnnouncedModule(step: Step, verdict: Verdict, { state, traits }: Circumstances): boolean {
  if (state.rebase === undefined || step.to === step.from) return false;
  const isNextCount = state.rebase === state.ts;
  if (step.interruption >= (isNextCount ? Interruption.stop : Interruption.outage) || verdict.doubt > 0) return true;
  if (!isBreak(verdict)) return isLeap({ ...step, pace: Math.max(step.peakUp, step.peakDown) }, traits);
  return isNextCount || step.interruption > Interruption.none || !returnsToZero(step.from, step.resetAt);
}

/**
 * The accepted count may itself be false, since an ordinary reading is believed at once. Returns the plain move if the
 * new count follows from one of the counts just before it.
 */
function judgeFromBefore(
  step: Step,
  verdict: Verdict,
  { traits, countsBefore = [] }: Circumstances,
): Verdict | undefined {
  const { from, to } = step;
  const move = shortestMove(from, to, traits);
  const resetFits = to < from && (to <= 2 * step.pace * step.seconds + 1 || returnsToZero(from, step.resetAt));
  if (step.interruption >= Interruption.stop || step.others.zeroed >= 2 || (!traits.net && resetFits)) return undefined;
  const follows = countsBefore.some(({ count, seconds }) => {
    if (
      traits.net &&
      verdict.type === 'counter-reset' &&
      Math.abs(shortestMove(count, to, traits)) > Math.abs(move) / 2
    )
      return false;
    return (
      judge({ ...step, from: count, seconds: step.seconds + seconds, others: NO_OTHERS }, traits).type === undefined
    );
  });
  if (!follows) return undefined;
  return move < 0 && !traits.net ? { gain: move, doubt: 0, type: 'counter-rollback' } : { gain: move, doubt: 0 };
}

/** The step as part of the long one just before it. */
const withGap = (step: Step, { seconds, timeKnown, interruption }: Step): Step => ({
  ...step,
  seconds: seconds + step.seconds,
  timeKnown,
  interruption,
});

/** Judges a rise as part of a long step just before it, whose last count may have been too low. */
function judgeOverGap(step: Step, verdict: Verdict, { traits, recentGap }: Circumstances): Verdict {
  if (!recentGap || (recentGap.timeKnown && recentGap.seconds < 2 * step.seconds)) return verdict;
  const overGap = judge(withGap(step, recentGap), traits);
  return isBreak(overGap) || (overGap.doubt > 0 && !isBreak(verdict)) ? verdict : overGap;
}

function judgeInContext(step: Step, circumstances: Circumstances): Verdict {
  const { traits, state, ts, recentGap } = circumstances;
  const { earlier } = state;
  // A waking module's false 0 is not noticed where the count was 0 before.
  const sinceTrueCount = recentGap?.from === 0 && step.from === 0 ? withGap(step, recentGap) : step;
  const since = earlier && { seconds: (ts - earlier.ts) / 1000, added: difference(countedOf(state), earlier.counted) };
  const plain = judge(step, traits);
  const verdict =
    earlier && since && step.to !== step.from ? judgeReturn(sinceTrueCount, earlier, since, traits) : plain;
  // A possible return has been weighed against plain pulses already, and its doubt must stand.
  if (verdict.type === 'counter-returned' || plain.type === undefined) return verdict;
  if (verdict.doubt === 0 && !isBreak(verdict)) return verdict;
  return (
    judgeFromBefore(step, verdict, circumstances) ??
    (verdict.doubt > 0 ? judgeOverGap(step, verdict, circumstances) : verdict)
  );
}

/** A rise that no later reading stands behind is believed only at a rate that the input has shown. */
const unlessUnsupported = (verdict: Verdict, step: Step, { unsupported }: Circumstances) =>
  unsupported && verdict.gain > travel(2 * Math.max(step.peakUp, step.pace), step) + 1 ? jump(verdict.gain) : verdict;

/** What a verdict lacks if the reading that was still unconfirmed when the interruption came was true. */
function unconfirmedCounts(step: Step, verdict: Verdict, { traits, state: { unconfirmed } }: Circumstances): number {
  if (unconfirmed === undefined || step.interruption < Interruption.stop) return 0;
  const before = judge({ ...step, to: unconfirmed, interruption: Interruption.none, others: NO_OTHERS }, traits);
  // A module that is losing its power may answer anything, so a count that goes on from the accepted one is believed.
  if (isBreak(before) && !isBreak(verdict) && !returnsToZero(step.from, step.resetAt)) return 0;
  const after = judge({ ...step, from: unconfirmed }, traits);
  const apart = Math.abs(difference(sum(before.gain, after.gain), verdict.gain));
  return apart + Math.max(0, after.doubt - verdict.doubt);
}

function undoLeap(step: Step, { leaps = [], state, traits }: Circumstances): Decision | undefined {
  for (const leap of leaps) {
    const verdict = judgeLeapBack(step, leap, state, traits);
    if (verdict) return { ...verdict, undoneTo: leap.before };
  }
  return undefined;
}

/** The whole decision on a confirmed count. */
export function decide(step: Step, circumstances: Circumstances): Decision {
  const { traits, state, source, presetIsOpen, unsavedMs } = circumstances;
  if (state.source !== source) return REPLACED;
  const undone = undoLeap(step, circumstances);
  if (undone) return undone;
  const preset = presetIsOpen && state.preset && judgePreset(step, state.preset, traits);
  const verdict = preset || unlessUnsupported(judgeInContext(step, circumstances), step, circumstances);
  if (isAnnouncedModule(step, verdict, circumstances)) return REPLACED;
  const unsaved =
    unconfirmedCounts(step, verdict, circumstances) +
    (unsavedMs > 0 ? unsavedCounts(step, verdict, unsavedMs / 1000, traits) : 0);
  const { gain, doubt, type = unsaved > 0 ? 'counter-gap' : undefined } = verdict;
  const usual = oneCount(step.to, traits) + travel(2 * Math.max(state.peakUp, state.peakDown), step);
  const isUnusual = step.interruption >= Interruption.stop && !step.others.kept && Math.abs(gain) > usual;
  return { gain, doubt: doubt + unsaved, type, presetApplied: preset ? preset.applied : false, isUnusual };
}
