import type { CounterTraits } from '../../mappers/model.js';
import {
  absenceHidesLoss,
  counted,
  difference,
  hiddenTurns,
  Interruption,
  isFar,
  jump,
  MAX_ROLLBACK_S,
  MIN_FAR_COUNTS,
  othersRestarted,
  outageFitsRestart,
  paceSaysNoRestart,
  paceSaysRestart,
  reach,
  reset,
  returnsToZero,
  rollback,
  shortestMove,
  travel,
  usualReach,
  wasAwayLong,
  wasUnwatched,
  type Step,
  type Verdict,
} from './step.js';

// The rules for a count that goes both ways. A move is travel, unless it is beyond reach or a restart shows.

/** An encoder this close to 0 trembles onto it by itself. */
const MIN_HOMING_COUNTS = 10;

/** The two ways to explain an encoder's step: it moved from its old count, or it started again from 0. */
interface Move {
  readonly travelled: number;
  readonly sinceZero: number;
  /** The old count's distance from 0, which is what the two explanations differ by. */
  readonly old: number;
  readonly fitsZero: boolean;
  readonly isNearZero: boolean;
  readonly homes: boolean;
}

export function judgeEncoder(step: Step, traits: CounterTraits): Verdict {
  const travelled = shortestMove(step.from, step.to, traits);
  const sinceZero = shortestMove(0, step.to, traits);
  const old = Math.abs(shortestMove(0, step.from, traits));
  const fitsZero = Math.abs(sinceZero) <= Math.min(reach(step, traits), usualReach(step));
  const isNearZero = Math.abs(sinceZero) <= old / 8;
  if (Math.abs(travelled) > reach(step, traits)) {
    return fitsZero ? reset(sinceZero, isNearZero ? 0 : Math.abs(sinceZero)) : jump(Math.abs(travelled));
  }
  const move = { travelled, sinceZero, old, fitsZero, isNearZero, homes: returnsToZero(old, step.resetAt) };
  return judgeRestart(move, step) ?? judgeTravel(move, step, traits);
}

/** Returns undefined where nothing points to a restart from 0. */
function judgeRestart(
  { travelled, sinceZero, old, fitsZero, isNearZero, homes }: Move,
  step: Step,
): Verdict | undefined {
  const { others, autoSave, interruption } = step;
  if (!fitsZero || others.kept || old === 0) return undefined;
  const [distance, fresh] = [Math.abs(travelled), Math.abs(sinceZero)];
  const interrupted = interruption > Interruption.none;
  const afterOutage = outageFitsRestart(step);
  const powerLossFits = afterOutage && autoSave !== true;
  const cameToZero = isNearZero && !homes && old >= MIN_HOMING_COUNTS;

  const paceObjects = paceSaysNoRestart(distance, step);
  if (othersRestarted(step)) {
    if (others.zeroed >= 2 && (interrupted || cameToZero))
      return reset(sinceZero, (afterOutage && !paceObjects) || cameToZero ? 0 : old);
    if (powerLossFits && !paceObjects) return reset(sinceZero, cameToZero ? 0 : old);
    if (cameToZero && (interrupted || !wasUnwatched(step))) return reset(sinceZero, old);
    const wasShown = others.zeroed >= 2 && (wasUnwatched(step) || autoSave === false);
    if (interrupted || wasShown || (wasUnwatched(step) && distance > usualReach(step))) return counted(travelled, old);
  }
  if (old < MIN_HOMING_COUNTS) return undefined;
  if (powerLossFits && fresh < distance) return homes ? counted(travelled, old) : reset(sinceZero, old);
  if ((powerLossFits || (!homes && absenceHidesLoss(distance, step))) && paceSaysRestart(distance, step))
    return counted(travelled, old);
  // A stop of the gateway alone is no sign that the module restarted.
  if (afterOutage && autoSave === false && wasAwayLong(step) && !paceObjects && !cameToZero)
    return counted(travelled, old);
  if (!interrupted || !cameToZero) return undefined;
  if (fresh > old / 100) return autoSave === false && wasAwayLong(step) ? counted(travelled, old) : undefined;
  if (afterOutage || (autoSave === false && fresh === 0 && interruption === Interruption.stop))
    return reset(sinceZero, old);
  return autoSave === true ? undefined : counted(travelled, old);
}

/** Whether an axis that goes home at every stroke is found far beyond its stroke. */
export function leftItsStroke(step: Step, traits: CounterTraits): boolean {
  const { from, to, resetAt } = step;
  return (
    returnsToZero(shortestMove(0, from, traits), resetAt) &&
    !step.others.sameModule &&
    step.interruption >= Interruption.stop &&
    Math.abs(shortestMove(0, to, traits)) > 4 * resetAt + MIN_FAR_COUNTS &&
    Math.abs(shortestMove(from, to, traits)) > 1.5 * step.pace * step.seconds
  );
}

function judgeTravel(
  { travelled, sinceZero, old, fitsZero, isNearZero, homes }: Move,
  step: Step,
  traits: CounterTraits,
): Verdict {
  const { others, autoSave, interruption } = step;
  const distance = Math.abs(travelled);
  const afterOutage = interruption === Interruption.outage;
  const [peakThatWay, peakOtherWay] = travelled > 0 ? [step.peakUp, step.peakDown] : [step.peakDown, step.peakUp];

  // A move to 0 is measured against earlier moves in that direction alone, since a reset looks the same.
  const resetFits = isNearZero && !others.kept && (interruption >= Interruption.stop || traits.topRate === undefined);
  const oneWay = { ...step, peakUp: peakThatWay || Math.min(1, peakOtherWay), peakDown: 0 };
  if (leftItsStroke(step, traits) || isFar(distance, resetFits ? oneWay : step, traits)) {
    if (resetFits) return afterOutage || traits.topRate === undefined ? reset(sinceZero, old) : counted(travelled, old);
    const doubt = isNearZero ? Math.max(distance, old) : distance;
    return others.jumped && !others.kept && wasUnwatched(step) ? jump(doubt) : counted(travelled, doubt);
  }

  const isAgainstHabit = peakThatWay < peakOtherWay / 10 && distance > travel(2 * peakThatWay, step);
  if (autoSave !== false && isAgainstHabit && wasUnwatched(step)) {
    const savedCountFits = distance <= peakOtherWay * MAX_ROLLBACK_S && distance <= old / 4;
    if (savedCountFits && others.rolledBack) return rollback();
    if (afterOutage) return savedCountFits ? rollback(distance) : counted(travelled, distance);
  }
  // An input that has only ever turned one way is nearer to 0, on a module that forgets its counts.
  const lossFits = autoSave === false && interruption >= Interruption.stop && fitsZero && !others.kept;
  if (lossFits && isAgainstHabit && Math.abs(sinceZero) < old) return counted(travelled, old);
  const turns = homes ? 0 : hiddenTurns(distance, step, traits);
  const wrapped = travelled !== difference(step.to, step.from);
  return wrapped && turns === 0 ? { gain: travelled, doubt: 0, type: 'counter-wrap' } : counted(travelled, turns);
}
