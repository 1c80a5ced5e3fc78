import type { CounterTraits } from '../../mappers/model.js';
import { countedOf, type CounterState } from '../state.js';
import { isBreak, judge } from './judge.js';
import {
  difference,
  NO_OTHERS,
  oneCount,
  shortestMove,
  travel,
  type Interruption,
  type Step,
  type Verdict,
} from './step.js';

// A false value may outlast the reads that confirm it. The count then leaps away, and soon leaps back.

/** A leap, with the state from before it. */
export interface Leap {
  readonly step: Step;
  readonly before: CounterState;
}

/** An input that stood still may give a few pulses just then. */
const MAX_STRAY_COUNTS = 5;
/** A leap back is this many times longer than the stretch in which it must land, so that it is no chance. */
const LEAP_FACTOR = 4;

/** How far from its old count the input is likely to be at the end of a step. */
const likelyMove = (pace: number, step: Step, traits: CounterTraits) =>
  MAX_STRAY_COUNTS * oneCount(step.from, traits) + travel(2 * pace, step);

export const isLeap = (step: Step, traits: CounterTraits) =>
  Math.abs(shortestMove(step.from, step.to, traits)) > likelyMove(step.pace, step, traits);

/** Returns undefined unless the step takes the count back to where it would be without the leap. */
export function judgeLeapBack(
  step: Step,
  { step: leap, before }: Leap,
  state: CounterState,
  traits: CounterTraits,
): Verdict | undefined {
  const whole: Step = {
    ...leap,
    to: step.to,
    interruption: Math.max(leap.interruption, step.interruption) as Interruption,
    others: NO_OTHERS,
  };
  const stretch = likelyMove(leap.pace, whole, traits);
  if (Math.abs(shortestMove(whole.from, step.to, traits)) > stretch) return undefined;
  const move = shortestMove(step.from, step.to, traits);
  if (Math.abs(move) <= LEAP_FACTOR * stretch || Math.abs(step.to) <= likelyMove(leap.pace, step, traits))
    return undefined;
  const falls = move < 0 && !traits.net;
  // A count that went on rising after its leap was a batch, and a reset has ended it.
  if (falls && Math.abs(step.from - leap.to) > stretch) return undefined;
  // A burst of a size that the input has shown may land anywhere, also after a reset.
  const burst = Math.max(Math.abs(move), falls ? step.to : 0);
  if (burst <= travel(2 * Math.max(leap.peakUp, leap.peakDown), step)) return undefined;
  const again = judge(whole, traits);
  if (isBreak(again) && again.type !== 'counter-rollback') return undefined;
  const added = difference(countedOf(state), countedOf(before));
  return { gain: difference(again.gain, added), doubt: again.doubt, type: 'counter-returned' };
}
