import type { CounterTraits } from '../../mappers/model.js';

// What the rules are told about two counts in a row, and the distances that they measure with.

/** What kept the gateway from watching a count. A higher level makes a restart of the module more likely. */
export const Interruption = {
  none: 0,
  missedReply: 1,
  /** The gateway was stopped, or the device was reloaded. */
  stop: 2,
  /** The module was offline or was told to restart, or the PC was rebooted. */
  outage: 3,
} as const;
export type Interruption = (typeof Interruption)[keyof typeof Interruption];

/** What the module's other channels did during a step. */
export interface OtherChannels {
  /** How many went back to 0. One that does so at every batch is left out, and one that is a guess counts as half. */
  readonly zeroed: number;
  readonly rolledBack: boolean;
  /** One shows a count that nothing explains, as on a different module. */
  readonly jumped: boolean;
  /** One moved further than it usually can, or fell to a count that is in doubt. */
  readonly far: boolean;
  /** One may have started again from 0, though its count is no sign of it. */
  readonly doubted: boolean;
  /** One jumped or moved far, and not back to its earlier count. */
  readonly strayed: boolean;
  /** One went on from a count that it cannot have counted again from 0. */
  readonly kept: boolean;
  /** One did so, and hardly moved. */
  readonly sameModule: boolean;
}

export const NO_OTHERS: OtherChannels = {
  zeroed: 0,
  rolledBack: false,
  jumped: false,
  far: false,
  doubted: false,
  strayed: false,
  kept: false,
  sameModule: false,
};

/** Two confirmed counts in a row, and all that is known of the time between them. Rates are in counts a second. */
export interface Step {
  readonly from: number;
  readonly to: number;
  /** The time between the counts. Unless `timeKnown`, it may have been much longer. */
  readonly seconds: number;
  readonly timeKnown: boolean;
  readonly interruption: Interruption;
  /** How long the module can have been counting again, if an outage was a loss of its power. */
  readonly awakeSeconds: number;
  /** The highest rates that the input has shown, upwards and downwards. */
  readonly peakUp: number;
  readonly peakDown: number;
  /** The rate around the time of the step, in either direction. */
  readonly pace: number;
  /** The count from which the channel last went back to 0 in ordinary running, or 0 if it never has. */
  readonly resetAt: number;
  /** What the limits that are given in counts are multiplied by. */
  readonly grain: number;
  readonly autoSave: boolean | undefined;
  readonly others: OtherChannels;
}

export type CounterEventType = `counter-${'wrap' | 'reset' | 'rollback' | 'jump' | 'gap' | 'returned' | 'replaced'}`;

export interface Verdict {
  /** What to add to the total. It is negative only on an encoder. */
  readonly gain: number;
  /** By how much the gain may be wrong. */
  readonly doubt: number;
  readonly type?: CounterEventType;
}

export const counted = (gain: number, doubt = 0): Verdict =>
  doubt > 0 ? { gain, doubt, type: 'counter-gap' } : { gain, doubt };
export const reset = (gain: number, doubt = 0): Verdict => ({ gain, doubt, type: 'counter-reset' });
export const rollback = (doubt = 0): Verdict => ({ gain: 0, doubt, type: 'counter-rollback' });
export const jump = (doubt: number): Verdict => ({ gain: 0, doubt, type: 'counter-jump' });

/** A count is taken some time before its reply is timed, so two can be this much further apart than they seem. */
const MAX_JITTER_S = 0.5;
/** The module's clock differs from ours, and its top rate from its data sheet. */
const RATE_TOLERANCE = 1.02;
const MAX_UNKNOWN_ABSENCE_S = 30 * 86_400;
/** An input without a top rate is believed up to this gain in one step. */
const MAX_GAIN_WITHOUT_TOP_RATE = 2 ** 28;
/** A gain is far beyond an input's past when it is this many times its highest rate, plus one of the counts below. */
const FAR_RATE_FACTOR = 3;
export const MIN_FAR_COUNTS = 10_000;
const MIN_FAR_COUNTS_OF_UNUSED_INPUT = 100_000;
const MIN_FLOAT_GRAIN = 0.1;
/** A module can lose power, or be replaced, within a scheduled pause of this length and not be missed. */
export const MIN_LONG_PAUSE_S = 60;
/** A saved count is at most this many seconds behind. */
export const MAX_ROLLBACK_S = 60;

const SPANS = { 16: 2 ** 16, 32: 2 ** 32, 64: Infinity };

/** The number of counts after which the count repeats. A 64-bit count or a float never gets there. */
export const spanOf = ({ bits, wrapsAt, float }: CounterTraits) => wrapsAt ?? (float ? Infinity : SPANS[bits]);

/** Subtracts without the binary noise that floats would add to a total at every poll. */
export function difference(to: number, from: number): number {
  const exact = to - from;
  if (Number.isInteger(exact)) return exact;
  const decimals = 14 - Math.floor(Math.log10(Math.max(Math.abs(to), Math.abs(from))));
  return Number(exact.toFixed(Math.min(100, Math.max(0, decimals))));
}

export const sum = (one: number, other: number) => difference(one, -other);

/** The move from one count to another by the shorter way, which may lead through the limit. */
export function shortestMove(from: number, to: number, traits: CounterTraits): number {
  const span = spanOf(traits);
  const move = difference(to, from);
  return Math.abs(move) > span / 2 ? sum(move, -Math.round(move / span) * span) : move;
}

/** The smallest change that means something. A float32 has only about seven digits. */
export const oneCount = (count: number, { float }: CounterTraits) =>
  float ? Math.max(0.001, Math.abs(count) * 2 ** -22) : 1;

/** A float counts whole units, such as kWh, so on a meter that has counted little, fewer of them are far. */
export const grainOf = (count: number, { float }: CounterTraits) =>
  float ? Math.min(1, Math.max(MIN_FLOAT_GRAIN, Math.abs(count) / MIN_FAR_COUNTS)) : 1;

/** A device that is waking up, or has no value, often answers with every bit set. */
export const isAllOnes = (count: number, { bits, float }: CounterTraits) =>
  !float && (count === -1 || count === 2 ** bits - 1);

/** How far a count moves during the step at this rate. */
export const travel = (rate: number, { seconds }: Step) => rate * (seconds + MAX_JITTER_S);

/** Any move beyond this distance is far beyond what the input has shown. */
export function usualReach(step: Step, peak = Math.max(step.peakUp, step.peakDown)): number {
  const floor = step.peakUp + step.peakDown > 0 ? MIN_FAR_COUNTS : MIN_FAR_COUNTS_OF_UNUSED_INPUT;
  return floor * step.grain + travel(FAR_RATE_FACTOR * peak, step);
}

/** The furthest that the top rate lets a count move between two replies. */
export const reachWithin = (seconds: number, { topRate = Infinity }: CounterTraits) =>
  Math.ceil(topRate * RATE_TOLERANCE * (seconds + MAX_JITTER_S));

export const longestSeconds = (step: Step) => Math.max(step.seconds, step.timeKnown ? 0 : MAX_UNKNOWN_ABSENCE_S);

/** The furthest that the count can have moved. */
export function reach(step: Step, traits: CounterTraits): number {
  if (traits.topRate === undefined) return Math.max(MAX_GAIN_WITHOUT_TOP_RATE, usualReach(step));
  return reachWithin(longestSeconds(step), traits);
}

/** Whether the module may have restarted, or been replaced, without being seen to. */
export const wasUnwatched = (step: Step) => step.interruption > Interruption.none || step.seconds >= MIN_LONG_PAUSE_S;

/**
 * Whether an outage may have been a loss of power that cleared the count. A module answers soon after its power is
 * back, so a count that takes longer to reach shows that it only could not be heard.
 */
export const outageFitsRestart = (step: Step) =>
  step.interruption === Interruption.outage && Math.abs(step.to) <= usualReach({ ...step, seconds: step.awakeSeconds });

/** Whether a count after an outage is too high to have started from 0, so that it may be another module's. */
export const isTooHighAfterOutage = (step: Step) =>
  step.interruption === Interruption.outage && step.timeKnown && !step.others.kept && !outageFitsRestart(step);

export const wasAwayLong = (step: Step) =>
  step.interruption >= Interruption.stop && longestSeconds(step) >= MIN_LONG_PAUSE_S;

/** Whether going back to 0 from this count is part of the channel's ordinary work: a batch, or an axis going home. */
export const returnsToZero = (count: number, resetAt: number) => resetAt > 0 && Math.abs(count) <= 4 * resetAt + 10;

/** Whether a count is so near its old value that another module would hardly show it by chance. */
export const hasHardlyMoved = ({ from, to }: Step) => Math.abs(to - from) < Math.abs(from) / 1000;

/** Whether the other channels say that the whole module started again from 0. */
export const othersRestarted = ({ others, autoSave, interruption }: Step) =>
  !others.kept && others.zeroed >= (autoSave === true && interruption < Interruption.outage ? 2 : 1);

/** Whether the other channels say that the module restarted, or is a different one. */
export function othersChanged(step: Step): boolean {
  const { kept, jumped, zeroed, rolledBack } = step.others;
  return wasUnwatched(step) && !kept && (jumped || zeroed > 0 || rolledBack);
}

/** The rate that an input without a top rate is believed at, while the gateway watches it. */
export const ASSUMED_TOP_RATE_HZ = 100_000;
/** On what is surely the same module, a gain is doubted only when it is this many times the usual reach. */
const SAME_MODULE_FACTOR = 100;

/** Whether a move within reach is so far beyond the input's past that it may not be pulses at all. */
export function isFar(distance: number, step: Step, { topRate }: CounterTraits): boolean {
  const usual = usualReach(step);
  if (distance <= usual) return false;
  const wasAway = step.interruption >= Interruption.stop;
  if (wasAway && !step.others.sameModule) return true;
  // On the same module, any gain fits into an unknown time.
  if (!step.timeKnown) return false;
  if (topRate === undefined && distance > travel(ASSUMED_TOP_RATE_HZ * step.grain, step)) return true;
  // A scheduled pause is no interruption, so a burst within the top rate is doubted only on the other channels' word.
  if (topRate !== undefined && !wasAway && !othersChanged(step)) return false;
  return (wasAway || step.peakUp + step.peakDown > 0) && distance > SAME_MODULE_FACTOR * usual;
}

/** The counts of the whole turns of the register that may hide behind a move, at the rates that the input has shown. */
export function hiddenTurns(distance: number, step: Step, traits: CounterTraits): number {
  const span = spanOf(traits);
  const rate = Math.min(1.5 * Math.max(step.peakUp, step.peakDown), traits.topRate ?? ASSUMED_TOP_RATE_HZ);
  const furthest = rate * step.seconds;
  const turns = Math.floor((furthest + (traits.net ? distance : -distance)) / span);
  return turns > 0 ? turns * span : 0;
}

/** Whether the input's pace explains a move as it stands, which speaks against a restart in between. */
export const paceSaysNoRestart = (distance: number, { pace, seconds, from }: Step) =>
  pace > 0 && Math.abs(distance - pace * seconds) < Math.abs(from) / 4;

/** Whether the input's pace explains the new count as counted from 0, and not as counted on from the old one. */
export function paceSaysRestart(distance: number, step: Step): boolean {
  const expected = step.pace * step.seconds;
  const fromZero = Math.abs(step.to);
  return (
    fromZero <= 1.1 * expected + 2 &&
    Math.abs(distance - expected) > Math.min(0.1 * expected, Math.abs(step.from) / 2) + 2
  );
}

/** An absence alone is no sign of a power loss, so the whole count must be just what the pace gives in that time. */
export function absenceHidesLoss(distance: number, step: Step): boolean {
  const fromZero = Math.abs(step.to);
  const fitsPace = fromZero >= 0.9 * step.pace * step.seconds && distance < 0.9 * fromZero;
  return step.autoSave === false && wasAwayLong(step) && fitsPace;
}
