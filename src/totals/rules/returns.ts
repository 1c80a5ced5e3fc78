import type { CounterTraits } from '../../mappers/model.js';
import type { EarlierCount } from '../state.js';
import { READINGS_TO_CONFIRM } from './confirmation.js';
import { isBreak, judge } from './judge.js';
import {
  difference,
  Interruption,
  MIN_LONG_PAUSE_S,
  NO_OTHERS,
  oneCount,
  shortestMove,
  travel,
  usualReach,
  type Step,
  type Verdict,
} from './step.js';

// The rules for a count that may be back where it was before a break or a guess.

/** A step back to the earlier count is suspicious from this size on, and is no longer taken for pulses from the next. */
const MIN_SUSPICIOUS_RETURN_COUNTS = 1000;
const MIN_SURE_RETURN_COUNTS = 10_000;

/**
 * Judges a move after a break or a guess. If the count is back where it was before, then the readings between were
 * false for longer than a confirmation takes, or came from another module, and the verdict is `counter-returned`.
 * `since` gives the seconds that have passed, and what was added in them.
 */
export function judgeReturn(
  step: Step,
  earlier: EarlierCount,
  since: { seconds: number; added: number },
  traits: CounterTraits,
): Verdict {
  const fresh = judge(step, traits);
  const whole = {
    ...step,
    from: earlier.count,
    seconds: Math.max(step.seconds, since.seconds),
    interruption: Math.max(step.interruption, earlier.interruption) as Interruption,
    others: NO_OTHERS,
  };
  const again = judge(whole, traits);
  const returned: Verdict = { gain: difference(again.gain, since.added), doubt: again.doubt, type: 'counter-returned' };
  const stories = { fresh, whole, again, returned };
  const chosen = chooseReturn(step, earlier, since.added, stories, traits);

  // Where both stories fit, the doubt covers the other one, with all that is doubted in it.
  const apart = Math.abs(difference(fresh.gain, returned.gain));
  if (chosen === returned) {
    if (isSureReturn(step, earlier, stories, traits)) return returned;
    return { ...returned, doubt: Math.max(again.doubt, earlier.doubt + apart + fresh.doubt) };
  }
  return mayBeSwappedBack(step, earlier, stories) && apart + again.doubt > chosen.doubt
    ? { gain: chosen.gain, doubt: apart + again.doubt, type: chosen.type ?? 'counter-gap' }
    : chosen;
}

const wasAwayTwice = (step: Step, earlier: EarlierCount) =>
  Math.min(earlier.interruption, step.interruption) >= Interruption.stop;

/** Whether the earlier module may answer again, although the step is better explained otherwise. */
function mayBeSwappedBack(step: Step, earlier: EarlierCount, { fresh, again }: Stories): boolean {
  if (!wasAwayTwice(step, earlier)) return false;
  if (again.type === 'counter-jump') return earlier.doubt > 0 && fresh.type !== undefined;
  const undoesGain = earlier.type === 'counter-gap' && isBreak(fresh) && !isBreak(again);
  return earlier.doubt > 0 || fresh.doubt > 0 || undoesGain;
}

/** Whether nothing but a return explains the count: no further reset, no further module, and no burst of pulses. */
function isSureReturn(
  step: Step,
  earlier: EarlierCount,
  { fresh, whole, again }: Stories,
  traits: CounterTraits,
): boolean {
  const mayBeSpare = earlier.interruption >= Interruption.stop && earlier.doubt > 0;
  if (mayBeSpare && fresh.type === 'counter-reset') return false;
  if (step.interruption < Interruption.stop) {
    const offBy = Math.abs(shortestMove(earlier.count, step.to, traits));
    // A spare's own pulses may take it somewhere near the earlier count.
    if (mayBeSpare && offBy > Math.abs(step.to - step.from) / 100 && !isBreak(fresh)) return false;
    return fresh.doubt > 0 || isBreak(fresh) || offBy <= oneCount(step.to, traits) + travel(2 * step.pace, whole);
  }
  if (earlier.interruption >= Interruption.stop && earlier.doubt === 0 && (step.others.jumped || earlier.next === 0))
    return false;
  return (
    !step.others.strayed &&
    // Any gain fits into an unknown time.
    (step.timeKnown || isBreak(fresh) || step.from === earlier.next) &&
    again.doubt === 0 &&
    !isBreak(again) &&
    isWhereExpected(whole, traits) &&
    Math.abs(step.to) > usualReach(whole)
  );
}

/** Whether the count is where the input's highest rate could have taken it from the earlier one. */
export function isWhereExpected(whole: Step, traits: CounterTraits): boolean {
  const peak = Math.max(whole.peakUp, whole.peakDown);
  const offBy = Math.abs(shortestMove(whole.from, whole.to, traits));
  return offBy <= MIN_SUSPICIOUS_RETURN_COUNTS * whole.grain + travel(2 * peak, whole);
}

/** The step taken by itself (`fresh`), and as the end of the `whole` step from the earlier count. */
interface Stories {
  readonly fresh: Verdict;
  readonly whole: Step;
  readonly again: Verdict;
  readonly returned: Verdict;
}

function chooseReturn(
  step: Step,
  earlier: EarlierCount,
  added: number,
  { fresh, whole, again, returned }: Stories,
  traits: CounterTraits,
): Verdict {
  const distance = Math.abs(step.to - step.from);
  const offBy = Math.abs(shortestMove(earlier.count, step.to, traits));
  if (offBy >= distance / 2) return fresh;
  // A reset may well land near the earlier count, and a count that has moved on returns only with another break.
  if (fresh.type === 'counter-reset' && fresh.doubt === 0 && earlier.doubt <= usualReach(step)) return fresh;
  const hasMovedOn = step.from !== earlier.next;
  if (hasMovedOn && step.interruption < Interruption.stop && fresh.type !== 'counter-jump') return fresh;
  if (again.doubt > earlier.doubt / 2 || again.type === 'counter-reset') return fresh;
  if (fresh.doubt > 0 || isBreak(fresh)) return returned;

  const peak = Math.max(step.peakUp, step.peakDown);
  const isOwnPulses =
    step.interruption < Interruption.stop && distance <= oneCount(step.to, traits) + travel(peak, step);
  if (earlier.type === 'counter-jump' || earlier.type === 'counter-gap')
    return hasMovedOn || added !== 0 || isOwnPulses ? fresh : returned;
  if (earlier.type === 'counter-rollback') {
    const isNearEarlier = offBy <= oneCount(step.to, traits) + travel(2 * peak, whole) && !isBreak(again);
    const isOneStep = distance > travel(2 * step.pace, step) || offBy === 0;
    return isNearEarlier && isOneStep && earlier.interruption < Interruption.stop ? returned : fresh;
  }
  // A batch may well reach the size of the one before, but not in one step that the input has never shown.
  const excess = distance - oneCount(step.to, traits) - travel(4 * peak, step);
  if (offBy > distance / 20 + travel(2 * peak, whole)) return fresh;
  const isSuspicious =
    wasAwayTwice(step, earlier) && peak > 0 && distance > MIN_SUSPICIOUS_RETURN_COUNTS + travel(1.2 * peak, step);
  if (excess <= 0)
    return isSuspicious ? { ...fresh, doubt: Math.abs(fresh.gain - returned.gain), type: 'counter-gap' } : fresh;
  const wasWaking = earlier.interruption > Interruption.none && step.autoSave !== false;
  // After a long 0, this may be the next dose of a machine that fills within one poll.
  const wasBrief = whole.seconds < MIN_LONG_PAUSE_S + READINGS_TO_CONFIRM * step.seconds;
  if (wasWaking || (wasBrief && excess >= MIN_SURE_RETURN_COUNTS)) return returned;
  return excess >= MIN_SUSPICIOUS_RETURN_COUNTS ? { ...fresh, doubt: distance, type: 'counter-gap' } : fresh;
}
