import type { CounterTraits } from '../../mappers/model.js';
import {
  absenceHidesLoss,
  counted,
  difference,
  hiddenTurns,
  Interruption,
  isAllOnes,
  isFar,
  isTooHighAfterOutage,
  jump,
  longestSeconds,
  MAX_ROLLBACK_S,
  oneCount,
  othersChanged,
  othersRestarted,
  outageFitsRestart,
  paceSaysNoRestart,
  paceSaysRestart,
  reach,
  reset,
  returnsToZero,
  rollback,
  spanOf,
  sum,
  travel,
  usualReach,
  wasAwayLong,
  wasUnwatched,
  type Step,
  type Verdict,
} from './step.js';

// The rules for a count that only rises.

/** A count this close to its limit, in seconds at the top rate, is expected to wrap. */
const MAX_SURE_WRAP_S = 60;
const MAX_SURE_WRAP_COUNTS_WITHOUT_TOP_RATE = 6_000_000;
/** A saved count is at most this share of the old count behind it. */
const MAX_ROLLBACK_SHARE = 1 / 4;
/** A fall by this share or less looks much more like a saved count than like a fresh one. */
const MAX_PLAIN_ROLLBACK_SHARE = 1 / 20;

function sureWrapDistance(traits: CounterTraits): number {
  const { topRate } = traits;
  return Math.min(spanOf(traits) / 16, topRate ? topRate * MAX_SURE_WRAP_S : MAX_SURE_WRAP_COUNTS_WITHOUT_TOP_RATE);
}

export function judgeCounter(step: Step, traits: CounterTraits): Verdict {
  const span = spanOf(traits);
  // A count that only rises but is read as signed passes from its highest value to its lowest on the way round.
  if (span < Infinity && (step.from < 0 || step.to < 0)) {
    return judgeCounter({ ...step, from: (step.from + span) % span, to: (step.to + span) % span }, traits);
  }
  return step.to >= step.from ? judgeRise(step, traits) : (judgeWrap(step, traits) ?? judgeFall(step, traits));
}

function judgeRise(step: Step, traits: CounterTraits): Verdict {
  const { from, to } = step;
  const gain = difference(to, from);
  if (gain > reach(step, traits) || (isAllOnes(to, traits) && gain > sureWrapDistance(traits))) return jump(gain);
  const turns = hiddenTurns(gain, step, traits);
  if (isFar(gain, step, traits)) return othersChanged(step) ? jump(gain) : counted(gain, gain + turns);
  const fitsZero = from > 0 && to <= Math.min(reach(step, traits), usualReach(step));
  const hidden = fitsZero ? judgeHiddenReset(gain, step) : undefined;
  return hidden && (hidden.type === 'counter-reset' || hidden.doubt > turns) ? hidden : counted(gain, turns);
}

/** A count may go back to 0 and pass its old value, all between two readings. Returns undefined if nothing says so. */
function judgeHiddenReset(gain: number, step: Step): Verdict | undefined {
  const { from, to, others, autoSave, interruption } = step;
  const paceObjects = paceSaysNoRestart(gain, step);
  if (wasUnwatched(step) && othersRestarted(step)) {
    const interrupted = interruption > Interruption.none;
    if (others.zeroed >= 2 && (interrupted || !paceObjects)) return reset(to, paceObjects ? from : 0);
    // A PLC may have reset the others, while this input ran on at its pace.
    if (others.zeroed >= 2 && to <= travel(2 * step.peakUp, step)) return counted(gain, from);
    if (!paceObjects && interrupted && autoSave === false) return reset(to, from);
    if (!paceObjects || interrupted) return counted(gain, from);
  }
  const resetWasDue = (rate: number) =>
    returnsToZero(from, step.resetAt) && from + 1.1 * rate * longestSeconds(step) >= step.resetAt;
  const afterOutage = outageFitsRestart(step);
  const powerLossFits = !others.kept && (afterOutage ? autoSave !== true : absenceHidesLoss(gain, step));
  if (paceSaysRestart(gain, step) && (powerLossFits || resetWasDue(step.pace))) return counted(gain, from);
  // Over a long absence the pace at its ends says little, and the machine may have run at its highest rate.
  if (!wasAwayLong(step) || to > 1.1 * step.peakUp * longestSeconds(step)) return undefined;
  return resetWasDue(step.peakUp) || (afterOutage && autoSave === false && !others.kept && !paceObjects)
    ? counted(gain, from)
    : undefined;
}

/** Returns undefined where a lower count did not come by way of the limit. */
function judgeWrap(step: Step, traits: CounterTraits): Verdict | undefined {
  const { from, to, interruption } = step;
  const span = spanOf(traits);
  const gain = sum(difference(span, from), to);
  if (!(gain <= reach(step, traits))) return undefined;
  const wrap = (doubt: number): Verdict => ({ gain, doubt, type: doubt > 0 ? 'counter-gap' : 'counter-wrap' });
  const ifReset = difference(span, from);
  const shown = travel(step.peakUp, step);
  const isNearLimit = gain <= sureWrapDistance(traits);

  if (gain <= sureWrapDistance(traits) + 1.5 * step.peakUp * step.seconds) {
    if (othersRestarted(step) && wasUnwatched(step)) return reset(to, step.others.zeroed >= 2 ? 0 : ifReset);
    const powerLossFits = interruption >= Interruption.stop && step.autoSave === false && !step.others.kept;
    // A new module starts at 0, and a wrap seldom ends just there.
    const endsAtZero =
      to === 0 ? interruption >= Interruption.stop : to <= gain / 50 && interruption === Interruption.outage;
    if (endsAtZero && !step.others.kept && gain > 2 * shown + 1) return reset(to, ifReset);
    const isBelievedToTopRate = traits.topRate !== undefined && interruption < Interruption.stop && to !== 0;
    if (!isBelievedToTopRate && gain > usualReach(step) && to <= gain / 50) return reset(to, ifReset);
    if (isFar(gain, step, traits)) return wrap(gain);
    const paceFits = Math.abs(gain - step.pace * step.seconds) <= ifReset / 2;
    const resetFits =
      !isNearLimit &&
      !paceFits &&
      ((interruption >= Interruption.stop && !step.others.kept) || returnsToZero(from, step.resetAt));
    return wrap(hiddenTurns(gain, step, traits) || (powerLossFits || resetFits ? ifReset : 0));
  }
  // A long way round rarely ends just past 0, and a reset nearly always does.
  if (to <= 2 * shown + gain / 50) {
    const mayHaveWrapped = gain <= span / 16 + 4 * shown || (traits.topRate !== undefined && !wasUnwatched(step));
    return mayHaveWrapped && !returnsToZero(from, step.resetAt) ? reset(to, ifReset) : undefined;
  }
  const withinTopRate = traits.topRate !== undefined && interruption < Interruption.stop;
  if (withinTopRate && gain < span * (1 - MAX_PLAIN_ROLLBACK_SHARE) && !wasUnwatched(step)) return wrap(0);
  if (gain > span / 2) return undefined;
  return wrap(isFar(gain, step, traits) || (!withinTopRate && gain > span / 4) ? gain : 0);
}

function judgeFall(step: Step, traits: CounterTraits): Verdict {
  const { from, to, others, autoSave, interruption } = step;
  const fall = difference(from, to);
  const isBatch = returnsToZero(from, step.resetAt);
  const atLongest = { ...step, seconds: longestSeconds(step) };
  const usual = usualReach(isBatch ? atLongest : step);
  const isNearOld = fall <= from * MAX_ROLLBACK_SHARE;
  const mayRollBack = autoSave !== false;
  const unwatched = wasUnwatched(step);
  const afterOutage = interruption === Interruption.outage;
  const swapFits = others.jumped && !others.kept && unwatched;

  const isPlain =
    fall <= from * MAX_PLAIN_ROLLBACK_SHARE ||
    (autoSave === true && fall <= usualReach({ ...step, seconds: MAX_ROLLBACK_S }));
  const mustBeReset = !mayRollBack && interruption > Interruption.none;
  if (to > reach(step, traits) || to < 0 || (to > usual && !mustBeReset && to > from / 2)) {
    if (!isNearOld || swapFits) return jump(Math.max(fall, Math.min(to, Math.ceil(usual))));
    // The next batch may have come nearly as far while nobody looked.
    if (isBatch && unwatched && to <= reach(step, traits)) return rollback(to);
    return rollback(mayRollBack && isPlain && fall <= usual ? 0 : fall);
  }
  if (swapFits && to > 0) return jump(Math.max(to, fall));
  if (to > usual) return mustBeReset ? reset(to, to) : jump(Math.max(to, fall));
  const mayBeForeign = isTooHighAfterOutage(step);
  if (mustBeReset || (othersRestarted(step) && !isNearOld)) return reset(to, mayBeForeign ? to : 0);

  const paceFits = to <= travel(2 * step.pace, step) + oneCount(to, traits);
  const isTooHighForZero = to > travel(2 * step.peakUp, atLongest);
  const savedCountFits = mayRollBack && (others.rolledBack || (afterOutage && to > from / 8));
  if (savedCountFits && (isNearOld || autoSave === true || others.rolledBack)) {
    const isShown = others.rolledBack || (autoSave === true && fall <= from * MAX_PLAIN_ROLLBACK_SHARE);
    return rollback(isNearOld && !isBatch && (isShown || isTooHighForZero) ? 0 : to);
  }
  if (savedCountFits || (mayBeForeign && !isNearOld && !isBatch)) return reset(to, to);
  if (paceFits && (!isNearOld || isBatch || !mayRollBack || interruption === Interruption.none)) {
    return reset(to, isNearOld && mayRollBack && unwatched && !isBatch ? to : 0);
  }
  if (!isNearOld)
    return reset(to, (to > from / 2 && !isBatch) || to > usual / 10 + travel(2 * step.peakUp, step) ? to : 0);
  return rollback(mayRollBack && !isBatch && isPlain && isTooHighForZero ? 0 : to);
}
