import type { CounterHost, CounterSetup, TotalsContext } from './counter-host.js';
import { Counter } from './counter.js';
import type { OtherChannels } from './rules/step.js';
import { othersFrom } from './rules/witness.js';
import type { CounterState } from './state.js';

/** One module's counters. They share a stored record, and each is a witness of what happened to the module. */
export class ModuleCounters implements CounterHost {
  fellAt = -Infinity;
  /** Called when a total changes other than by a reading. */
  onCorrection: (() => void) | undefined;
  private autoSave: boolean | undefined;
  private readonly counters = new Map<string, Counter>();
  readonly totalsLost: boolean;

  constructor(
    readonly device: string,
    readonly context: TotalsContext,
  ) {
    this.totalsLost = context.records.get(device)?.length === 0;
  }

  counter(setup: CounterSetup): Counter {
    const { channel } = setup;
    const known = this.counters.get(channel);
    known?.configure(setup);
    const stored = this.states().find((state) => state.channel === channel);
    const counter = known ?? new Counter(setup, stored, this);
    this.counters.set(channel, counter);
    return counter;
  }

  noteAutoSave(autoSave: boolean): void {
    this.autoSave = autoSave;
    const outdated = this.states().filter((state) => state.autoSave !== autoSave);
    for (const state of outdated) state.autoSave = autoSave;
    if (outdated.length > 0) this.changed();
  }

  othersOf(channel: string, from: number, to: number): OtherChannels {
    return othersFrom(
      [...this.counters].map(([id, counter]) => (id === channel ? undefined : counter.signBetween(from, to))),
    );
  }

  /** The announced module has arrived, so a channel whose count happens to be the same waits for it no longer. */
  endRebase(): void {
    for (const state of this.states()) {
      if (state.rebase !== state.ts && !this.counters.get(state.channel)?.unconfirmed) state.rebase = undefined;
    }
  }

  /** An operator's command has changed these channels. */
  corrected(channels: readonly string[]): void {
    for (const channel of channels) this.counters.get(channel)?.corrected();
    this.onCorrection?.();
  }

  add(state: CounterState): void {
    state.autoSave = this.autoSave;
    this.context.records.journal(this.device, [...this.states(), state]);
  }

  changed(): void {
    this.context.records.journal(this.device, this.states());
  }

  /** Takes the stored record, which could be read only after the start. */
  restore(stored: CounterState[]): void {
    const states = new Map(stored.map((state) => [state.channel, state]));
    for (const [channel, counter] of this.counters) {
      const state = counter.restore(states.get(channel));
      if (state) states.set(channel, state);
    }
    this.context.records.journal(this.device, [...states.values()]);
  }

  private states(): CounterState[] {
    return this.context.records.get(this.device) ?? [];
  }
}
