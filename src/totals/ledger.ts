import type { CounterSetup } from './counter-host.js';
import type { Reading } from './rules/confirmation.js';
import type { Decision } from './rules/decide.js';
import { isBreak } from './rules/judge.js';
import { difference, Interruption, othersRestarted, sum, type Step, type Verdict } from './rules/step.js';
import { completeState, countedOf, queueEvent, uncertaintyOf, type CounterState, type EarlierCount } from './state.js';

// The entries that change a counter's stored state.

const orNothing = (value: number) => (value === 0 ? undefined : value);

function closeBatch(state: CounterState): number | undefined {
  const size = sum(state.count, state.carried ?? 0);
  state.carried = undefined;
  // A second reset of an empty count closes nothing, so that it does not wipe out the last batch.
  return orNothing(size);
}

/** Keeps the open batch as it is while the count moves by something other than its gain. */
function carryBatch(state: CounterState, gain: number, to: number): void {
  state.carried = orNothing(sum(state.carried ?? 0, difference(sum(state.count, gain), to)));
}

function addUncertainty(state: CounterState, doubt: number): void {
  state.uncertainty = orNothing(Math.max(0, sum(state.uncertainty ?? 0, doubt)));
}

/** A total starts at the count first seen. If an earlier one was lost, nothing says how large that was. */
export function newState(setup: CounterSetup, { count, ts }: Reading, afterLoss: boolean): CounterState {
  const { channel, tag, source, scale, unit } = setup;
  const state = completeState({ channel, tag, source, total: count, count, ts, peakUp: 0, peakDown: 0, scale, unit });
  if (afterLoss) {
    state.uncertainty = Math.max(1, Math.abs(count));
    queueEvent(state, { type: 'total-lost', from: count, to: count, uncertainty: state.uncertainty });
  }
  return state;
}

/** The count from before a guess is remembered this long, which is time to put swapped addresses right. */
const MAX_EARLIER_AGE_MS = 86_400_000;
/** An announced module is waited for this long while the old one answers. */
const MAX_REBASE_WAIT_MS = 15 * 60_000;

/** An event beyond doubt is taken back only by the first move after it, unless the new count may be another module's. */
const isSettled = ({ doubt, interruption, next, type }: EarlierCount) =>
  doubt === 0 &&
  type !== 'counter-gap' &&
  !(type === 'counter-reset' && interruption === Interruption.outage && next !== 0);

/** Moves the count, and adds a gain to the total. Returns what the total moved by. */
export function bookGain(state: CounterState, count: number, gain: number, net: boolean): number {
  const due = state.ahead === undefined ? gain : difference(gain, state.ahead);
  const added = net ? due : Math.max(0, due);
  state.ahead = orNothing(added - due);
  state.total = sum(state.total, added);
  if (count !== state.count && state.earlier && isSettled(state.earlier)) state.earlier = undefined;
  state.count = count;
  return added;
}

/** Notes the time of a reading, and forgets what has waited too long. Returns whether the state must be saved. */
export function bookTime(state: CounterState, ts: number): boolean {
  const { rebase, earlier } = state;
  const isFirstSinceRebase = rebase === state.ts;
  if (isFirstSinceRebase) state.rebase = ts - 1;
  else if (rebase !== undefined && Math.abs(ts - rebase) > MAX_REBASE_WAIT_MS) state.rebase = undefined;
  if (earlier && Math.abs(ts - earlier.ts) > MAX_EARLIER_AGE_MS) state.earlier = undefined;
  state.ts = ts;
  return isFirstSinceRebase;
}

/** Notes the reading that waits to be confirmed, if any. Returns whether the state must be saved. */
export function bookUnconfirmed(state: CounterState, count: number | undefined): boolean {
  const isNew = state.unconfirmed !== count;
  state.unconfirmed = count;
  return isNew;
}

function earlierCount(
  state: CounterState,
  next: number,
  type: string,
  interruption: Interruption,
  doubt: number,
): EarlierCount {
  return { type, count: state.count, next, counted: countedOf(state), ts: state.ts, interruption, doubt };
}

/** The count to remember from before a verdict that a later reading may undo. */
function countToReturnTo(state: CounterState, { to, interruption }: Step, verdict: Decision): EarlierCount | undefined {
  const { gain, doubt, type, isUnusual } = verdict;
  const { earlier } = state;
  if (type === 'counter-replaced' || type === 'counter-returned') return undefined;
  const mayReturn = doubt > 0 || (isBreak(verdict) ? gain >= 0 : isUnusual && !earlier);
  // Another module's batches must not wipe out the count that is waited for. A lasting 0 may be false, so it is noted.
  const awaitsModule = earlier && earlier.doubt > 0 && earlier.interruption >= Interruption.stop;
  const isBatchEnd =
    interruption < Interruption.stop && (type === 'counter-gap' || (type === 'counter-reset' && to !== 0));
  if (!mayReturn || (awaitsModule && isBatchEnd)) return undefined;
  return earlierCount(state, to, isBreak(verdict) && type ? type : 'counter-gap', interruption, doubt);
}

/** Books the verdict on a step. Returns what the total moved by, and the size of the batch that the step closed. */
export function bookVerdict(
  state: CounterState,
  step: Step,
  verdict: Decision,
  { source, traits }: CounterSetup,
): { added: number; batch?: number } {
  const { gain, doubt, type } = verdict;
  const { to, interruption } = step;
  const from = state.count;
  const uncertainty = doubt + (traits.net ? 0 : Math.max(0, -gain));
  if (type) queueEvent(state, { type, from, to, ...(uncertainty > 0 && { uncertainty }) });
  if (verdict.undoneTo) {
    const { uncertainty, peakUp, peakDown, resetAt } = verdict.undoneTo;
    Object.assign(state, { uncertainty, peakUp, peakDown, resetAt });
  } else if (type === 'counter-returned') {
    addUncertainty(state, -(state.earlier?.doubt ?? 0));
    if (state.resetAt === state.earlier?.count) state.resetAt = undefined;
  }
  addUncertainty(state, doubt);
  if (type === 'counter-returned' || type === 'counter-replaced') state.earlier = undefined;
  if (type === 'counter-replaced') state.rebase = undefined;
  if (state.source !== source) Object.assign(state, { source, peakUp: 0, peakDown: 0, resetAt: undefined });
  const earlier = countToReturnTo(state, step, verdict);

  // A power loss interrupts a batch, and only a reset ends one.
  const lostPower =
    interruption === Interruption.outage || (interruption === Interruption.stop && othersRestarted(step));
  let batch: number | undefined;
  if (type === 'counter-reset' && !lostPower) {
    if (!traits.net && (interruption < Interruption.stop || step.others.kept)) state.resetAt = from;
    batch = closeBatch(state);
  } else if (type) {
    carryBatch(state, gain, to);
  }
  const added = bookGain(state, to, gain, traits.net);
  state.earlier = earlier ?? (verdict.undoneTo ?? state).earlier;
  return { added, batch };
}

/** Books a reset or preset that the gateway sent. Returns the size of the batch that it closed, if any. */
export function bookPreset(state: CounterState, value: number): number | undefined {
  queueEvent(state, { type: 'counter-preset', from: state.count, to: value });
  // A module may acknowledge a write and not carry it out.
  if (value !== state.count) state.earlier = earlierCount(state, value, 'counter-reset', Interruption.none, 0);
  if (value !== 0) carryBatch(state, 0, value);
  const batch = value === 0 ? closeBatch(state) : undefined;
  state.count = value;
  return batch;
}

/** Moves the total without counting anything, so that periods leave the move out. */
export function bookCorrection(state: CounterState, type: 'total-set' | 'total-restored', total: number): void {
  queueEvent(state, { type, from: state.total, to: total });
  state.offset = orNothing(sum(state.offset ?? 0, difference(total, state.total)));
  state.total = total;
}

/** Adds a stored state that could be read only now. `step` leads from its count to the first one of this run. */
export function mergeRestored(
  state: CounterState,
  stored: CounterState,
  step: Step,
  verdict: Verdict,
  setup: CounterSetup,
): void {
  bookVerdict(stored, step, verdict, setup);
  for (const event of stored.events ?? []) queueEvent(state, event);
  addUncertainty(state, uncertaintyOf(stored));
  bookCorrection(state, 'total-restored', sum(stored.total, difference(state.total, step.to)));
  state.peakUp = Math.max(state.peakUp, stored.peakUp);
  state.peakDown = Math.max(state.peakDown, stored.peakDown);
  state.resetAt ??= stored.resetAt;
  const runTime = stored.activity?.runTime;
  if (runTime) state.activity = { ...state.activity, runTime: runTime + (state.activity?.runTime ?? 0) };
}

export function clearUncertainty(state: CounterState): void {
  state.uncertainty = state.ahead = state.earlier = undefined;
}
