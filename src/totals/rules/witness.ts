import type { CounterTraits } from '../../mappers/model.js';
import type { EarlierCount } from '../state.js';
import { leftItsStroke } from './encoder-rules.js';
import { judge } from './judge.js';
import { isWhereExpected } from './returns.js';
import {
  hasHardlyMoved,
  Interruption,
  isAllOnes,
  isTooHighAfterOutage,
  NO_OTHERS,
  oneCount,
  returnsToZero,
  shortestMove,
  travel,
  usualReach,
  type OtherChannels,
  type Step,
} from './step.js';

/** What one channel's step says about the whole module. */
export type Sign =
  'zeroed' | 'fell' | 'atZero' | 'rolledBack' | 'jumped' | 'far' | 'doubted' | 'returned' | 'wentOn' | 'kept';

/** A smaller count may well be counted again from 0, and end on the same number. */
const MIN_KEPT_COUNTS = 50;
/** Even an input that has never moved may have counted this far. */
const MIN_WITNESS_COUNTS = 5;

/** The step is judged by itself, so that two channels cannot confirm each other's guess. */
export function signOf(
  step: Step,
  ts: number,
  earlier: EarlierCount | undefined,
  traits: CounterTraits,
): Sign | undefined {
  const sign = signAlone(step, traits);
  const mayHaveReturned = sign === 'jumped' || sign === 'far' || (sign === 'zeroed' && (earlier?.doubt ?? 0) > 0);
  if (!earlier || !mayHaveReturned) return sign;
  const whole = { ...step, from: earlier.count, seconds: Math.max(step.seconds, (ts - earlier.ts) / 1000) };
  return isWhereExpected(whole, traits) ? 'returned' : sign;
}

function signAlone(step: Step, traits: CounterTraits): Sign | undefined {
  const { from, to } = step;
  const { type, gain, doubt } = judge({ ...step, others: NO_OTHERS }, traits);
  if (type === 'counter-jump') return isAllOnes(to, traits) ? undefined : 'jumped';
  const distance = Math.abs(shortestMove(from, to, traits));
  if (type === 'counter-rollback') {
    if (doubt === 0) return 'rolledBack';
    return distance > usualReach(step) || !(traits.net || returnsToZero(from, step.resetAt)) ? 'far' : undefined;
  }
  if (doubt > 0 && Math.abs(gain) > usualReach(step)) return 'far';
  if (type === 'counter-reset') {
    if (doubt > 0 && isTooHighAfterOutage(step)) return 'far';
    if (returnsToZero(from, step.resetAt) && !(traits.net && distance > usualReach(step))) return undefined;
    // While the gateway is stopped, a batch that it does not know of may end, and the next one be well under way.
    const mayBeBatch = step.interruption === Interruption.stop && Math.abs(to) > Math.abs(from) / 8;
    if (doubt === 0) return mayBeBatch ? 'fell' : 'zeroed';
    return !traits.net || Math.abs(to) <= Math.abs(from) / 100 ? 'atZero' : undefined;
  }
  // A guess about a stop or an outage is one about the whole module, unless it concerns this channel's batches.
  if (doubt > 0 && step.interruption >= Interruption.stop && (traits.net || !returnsToZero(from, step.resetAt)))
    return traits.net && leftItsStroke(step, traits) ? 'far' : 'doubted';
  const likely = travel(2 * Math.max(step.peakUp, step.peakDown), step);
  const isTooHighForZero = Math.abs(to) > likely + MIN_WITNESS_COUNTS * oneCount(to, traits);
  // An axis ends every stroke on the same count, also after a restart.
  const endsStroke = traits.net && returnsToZero(from, step.resetAt);
  const stands = to === from && Math.abs(to) >= MIN_KEPT_COUNTS * oneCount(to, traits) && !endsStroke;
  if (hasHardlyMoved(step) && (isTooHighForZero || stands)) return 'kept';
  const isNear = distance <= Math.min(Math.abs(from) / 2, likely + MIN_KEPT_COUNTS);
  return isNear && isTooHighForZero ? 'wentOn' : undefined;
}

export function othersFrom(signs: readonly (Sign | undefined)[]): OtherChannels {
  const strayed = signs.includes('jumped') || signs.includes('far');
  const sameModule = signs.includes('kept');
  const count = (wanted: Sign) => signs.filter((sign) => sign === wanted).length;
  return {
    // One count that fell points to a restart, but it takes three to be sure, since two may be batches.
    zeroed: count('zeroed') + (count('atZero') + count('fell') + Math.min(1, count('fell'))) / 2,
    far: signs.includes('far'),
    doubted: signs.includes('doubted'),
    rolledBack: signs.includes('rolledBack'),
    jumped: signs.includes('jumped') || signs.includes('returned'),
    strayed,
    // Another module's count may be somewhat near by chance.
    kept: sameModule || (signs.includes('wentOn') && !strayed),
    sameModule,
  };
}
