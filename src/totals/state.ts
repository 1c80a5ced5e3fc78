import { difference, sum, type Interruption } from './rules/step.js';

// What is stored of a counter. The names are those in the data folder, so they never change.

export interface TotalEvent {
  readonly type: string;
  readonly from: number;
  readonly to: number;
  /** What the event added to the channel's uncertainty. */
  readonly uncertainty?: number;
}

/** A reset or preset that may have been sent, with no word of whether it was carried out. */
export interface OpenPreset {
  readonly value: number;
  /** The counts in a second just before it. */
  readonly pace: number;
}

/** The count from before a break, a guess or an unusual gain, which is kept in case the count goes back there. */
export interface EarlierCount {
  /** The type of the break, or `counter-gap` for a gain. */
  readonly type: string;
  readonly count: number;
  /** The count that took its place. */
  readonly next: number;
  /** What had been counted by then. */
  readonly counted: number;
  readonly ts: number;
  readonly interruption: Interruption;
  /** What the break added to the uncertainty. */
  readonly doubt: number;
}

export interface ActivityState {
  /** The milliseconds since the last count, as of `ts`. It is absent once they are beyond every window. */
  idle?: number;
  running?: boolean;
  /** The lifetime milliseconds of `running`. */
  runTime?: number;
}

export interface BatchState {
  /** When the open batch began, or when it was first seen. */
  start: number;
  quality: 'complete' | 'estimated' | 'partial';
  /** The size of the batch that closed last, in raw counts. */
  last?: number;
  lastEstimated?: boolean;
}

/** A device's record is a list of these. Counts, totals and rates are raw. */
export interface CounterState {
  readonly channel: string;
  tag: string;
  /** The kind of register that the count came from. A count from another kind says nothing about it. */
  source: string;
  total: number;
  count: number;
  /** When the count was last read, by the wall clock. */
  ts: number;
  /** The most counts in a second so far, upwards and downwards. */
  peakUp: number;
  peakDown: number;
  /** The module's setting as last known, since a restart is often seen before the setting is read again. */
  autoSave?: boolean;
  uncertainty?: number;
  /** Counts that were added and proved false. A counter's total never falls, so the next gains make up for them. */
  ahead?: number;
  /** How far operators and recoveries have moved the total away from what was counted. */
  offset?: number;
  /** The count from which the channel last went back to 0 in ordinary running. */
  resetAt?: number;
  /** What the open batch holds beyond the count, after a power loss or a preset. */
  carried?: number;
  /** The last reading, while it waits for others to confirm it. An interruption may keep them from coming. */
  unconfirmed?: number;
  earlier?: EarlierCount;
  preset?: OpenPreset;
  /** The value of `ts` when an operator announced a new module. */
  rebase?: number;
  /** The amount that one raw count stands for, and its unit, for a listing without the configuration. */
  scale?: number;
  unit?: string;
  activity?: ActivityState;
  batch?: BatchState;
  /** The events that wait to be published. */
  events?: TotalEvent[];
}

const MAX_WAITING_EVENTS = 8;

export function queueEvent(state: CounterState, event: TotalEvent): void {
  state.events = [...(state.events ?? []), event].slice(-MAX_WAITING_EVENTS);
}

/** Fills in every optional field, so that all states have one shape and the polling path stays fast. */
export const completeState = (state: CounterState): CounterState => ({
  channel: state.channel,
  tag: state.tag,
  source: state.source,
  total: state.total,
  count: state.count,
  ts: state.ts,
  peakUp: state.peakUp,
  peakDown: state.peakDown,
  autoSave: state.autoSave,
  uncertainty: state.uncertainty,
  ahead: state.ahead,
  offset: state.offset,
  resetAt: state.resetAt,
  carried: state.carried,
  unconfirmed: state.unconfirmed,
  earlier: state.earlier,
  preset: state.preset,
  rebase: state.rebase,
  scale: state.scale,
  unit: state.unit,
  activity: state.activity,
  batch: state.batch,
  events: state.events,
});

export const uncertaintyOf = ({ uncertainty = 0, ahead = 0 }: CounterState) => sum(uncertainty, ahead);

/** What the input has counted, as far as is known. Only differences have a meaning. */
export const countedOf = ({ total, offset = 0, ahead = 0 }: CounterState) => difference(total, offset + ahead);

export const isNet = ({ source }: CounterState) => /net\d+$/.test(source);
export const isFloat = ({ source }: CounterState) => /float-(net|up)\d+$/.test(source);
