import type { CounterTraits } from '../../mappers/model.js';
import type { OpenPreset } from '../state.js';
import { judgeCounter } from './counter-rules.js';
import { judgeEncoder } from './encoder-rules.js';
import {
  difference,
  hasHardlyMoved,
  hiddenTurns,
  Interruption,
  longestSeconds,
  wasUnwatched,
  reach,
  returnsToZero,
  shortestMove,
  spanOf,
  travel,
  usualReach,
  type Step,
  type Verdict,
} from './step.js';

/** Decides what a confirmed count adds to the total. docs/totals.md gives the rules in words. */
export function judge(step: Step, traits: CounterTraits): Verdict {
  const { from, to, others } = step;
  // Whole turns, or a fresh count, that end on the very same count are too unlikely, unless others show a restart.
  if (to === from && !(to > 0 && !traits.net && others.zeroed >= 2)) return { gain: 0, doubt: 0 };
  const verdict = traits.net ? judgeEncoder(step, traits) : judgeCounter(step, traits);
  if (!wasUnwatched(step)) return verdict;
  // One module does not come back with a saved count on one channel and with none on another.
  const othersDiffer = others.jumped || others.far || (verdict.type === 'counter-rollback' && others.zeroed >= 1);
  const swapFits = !others.kept && othersDiffer && !hasHardlyMoved(step);
  const isOdd = verdict.doubt > 0 || (verdict.type === 'counter-reset' && Math.abs(to) > usualReach(step));
  const mayBeForeign = swapFits || (isOdd && step.interruption >= Interruption.stop);
  const mayHaveRestarted = mayBeForeign || ((others.zeroed > 0 || others.doubted) && powerLossFits(step));
  const furthest =
    mayBeForeign && (step.autoSave === false || others.zeroed > 0)
      ? Infinity
      : usualReach(step) + Math.abs(verdict.gain);
  const restartFits = mayHaveRestarted && !others.kept && Math.abs(to) <= Math.min(reach(step, traits), furthest);
  // On a different module, nothing that was added was counted here. On a restarted one, the whole count is new.
  const doubt = Math.max(
    mayBeForeign ? Math.abs(verdict.type === 'counter-rollback' ? shortestMove(from, to, traits) : verdict.gain) : 0,
    restartFits ? Math.abs(difference(to, verdict.gain)) : 0,
    turnsInUnknownTime(step, verdict, traits),
  );
  return doubt > verdict.doubt ? { ...verdict, doubt, type: isBreak(verdict) ? verdict.type : 'counter-gap' } : verdict;
}

/** A short count may have gone round many times while the PC was off, unless it is just where its pace leads. */
function turnsInUnknownTime(step: Step, verdict: Verdict, traits: CounterTraits): number {
  const span = spanOf(traits);
  if (step.timeKnown || span >= 2 ** 32 || returnsToZero(step.from, step.resetAt)) return 0;
  if (!isBreak(verdict) && Math.abs(Math.abs(verdict.gain) - step.pace * step.seconds) <= span / 100) return 0;
  const turns = hiddenTurns(0, { ...step, seconds: longestSeconds(step) }, traits);
  return turns > 0 ? turns + span : 0;
}

const powerLossFits = ({ interruption, autoSave }: Step) =>
  interruption === Interruption.outage || (interruption === Interruption.stop && autoSave !== true);

export const isBreak = ({ type }: Verdict) =>
  type === 'counter-reset' || type === 'counter-rollback' || type === 'counter-jump' || type === 'counter-replaced';

/** Decides from the next count whether an unanswered reset or preset was carried out, and what that count adds. */
export function judgePreset(step: Step, preset: OpenPreset, traits: CounterTraits): Verdict & { applied: boolean } {
  const without = { ...judge(step, traits), applied: false };
  const within = { ...judge({ ...step, from: preset.value }, traits), applied: true };
  // An axis that was moving, and stands just on the preset value, may have come there by itself.
  const mayHaveArrived = step.to === preset.value && travel(preset.pace, step) >= Math.abs(without.gain) / 2;
  const mayHaveHomed =
    traits.net && step.to !== step.from && (mayHaveArrived || returnsToZero(step.from, step.resetAt));
  if (step.to === preset.value && !mayHaveHomed) return within;
  // An input that was moving may have counted up to its old value again.
  if ((step.to === step.from && preset.pace === 0) || isBreak(within)) return without;
  if (isBreak(without) || step.from === preset.value) return within;
  const expected = preset.pace * step.seconds;
  const errorOf = ({ gain }: Verdict) => Math.abs(Math.abs(gain) - Math.abs(expected));
  const [nearer, other] = errorOf(within) < errorOf(without) ? [within, without] : [without, within];
  const isClear =
    !mayHaveHomed &&
    errorOf(nearer) < errorOf(other) / 20 &&
    Math.abs(other.gain) > travel(2 * Math.max(step.peakUp, step.peakDown), step);
  return isClear
    ? nearer
    : { ...nearer, type: 'counter-gap', doubt: nearer.doubt + Math.abs(nearer.gain - other.gain) };
}

/**
 * What a stored total may lack because the last `unsavedSeconds` before the start were not saved. A count that simply
 * went on holds those pulses itself, so they are lost only if it went back to 0.
 */
export function unsavedCounts(step: Step, verdict: Verdict, unsavedSeconds: number, traits: CounterTraits): number {
  const peak = Math.max(step.peakUp, step.peakDown);
  if (unsavedSeconds < Infinity) {
    const seconds = Math.min(unsavedSeconds, step.timeKnown ? step.seconds : Infinity);
    // An input that has shown no rate yet may have counted all the same.
    return verdict.type === 'counter-reset' ? Math.ceil((peak || 1) * seconds) : 0;
  }
  const wentOn =
    step.to === step.from
      ? step.to !== 0 || peak === 0
      : !isBreak(verdict) && Math.abs(step.to) > Math.min(reach(step, traits), usualReach(step));
  return wentOn ? 0 : Math.ceil(Math.min(reach(step, traits), 10 * usualReach(step)));
}
