import type { CounterTraits } from '../mappers/model.js';
import type { Records } from '../storage/types.js';
import type { ActivityOptions } from './activity/activity.js';
import type { GainListener } from './gains.js';
import type { OtherChannels } from './rules/step.js';
import type { CounterState } from './state.js';

export interface CounterOptions extends ActivityOptions {
  /** How often the count is polled, in milliseconds. */
  readonly interval?: number;
  /** The amount that one raw count stands for, and its unit. */
  readonly scale?: number;
  readonly unit?: string;
  /** The register may be renewed less often than it is polled, so that its count rises in steps. */
  readonly mayLag?: boolean;
  /** The pulses in a second that the module itself reports for a channel, or 0 if that is not polled. */
  readonly frequencyOf?: (channel: string) => number;
}

export interface CounterSetup extends CounterOptions {
  /** The model's id of the channel. */
  readonly channel: string;
  /** Today's name of the count. */
  readonly tag: string;
  readonly source: string;
  readonly traits: CounterTraits;
}

/** What all modules share. */
export interface TotalsContext {
  readonly records: Records<CounterState[]>;
  readonly listeners: ReadonlySet<GainListener>;
  /** How long a stretch of changes the stored totals may lack. */
  readonly unsavedMs: number;
  /** The milliseconds since the PC was started. */
  readonly uptimeMs: () => number;
}

/** The module, as its counters see it. */
export interface CounterHost {
  readonly device: string;
  readonly context: TotalsContext;
  /** The device had totals that could not be recovered. */
  readonly totalsLost: boolean;
  /** When any of the module's counts was last seen to fall, by the monotonic clock. */
  fellAt: number;
  /** What the module's other channels did between two times of the monotonic clock. */
  othersOf(channel: string, from: number, to: number): OtherChannels;
  endRebase(): void;
  add(state: CounterState): void;
  changed(): void;
}
