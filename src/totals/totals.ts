import { uptime } from 'node:os';
import { UsageError } from '../common/errors.js';
import type { CounterTraits } from '../mappers/model.js';
import type { Storage } from '../storage/types.js';
import type { CounterOptions, TotalsContext } from './counter-host.js';
import type { Counter } from './counter.js';
import type { GainListener } from './gains.js';
import { bookCorrection, clearUncertainty } from './ledger.js';
import { listTotals, rowOf, selectTotals, type TotalRow } from './listing.js';
import { ModuleCounters } from './module-counters.js';
import { TOTALS_AREA, TOTALS_FORMAT } from './record.js';
import { isFloat, isNet, queueEvent, uncertaintyOf, type CounterState } from './state.js';

export interface TotalChange extends TotalRow {
  /** The total before `set`, or the uncertainty before `confirm`. */
  readonly previous: number;
  /** False if the disk refused, so that the change is only in memory so far. */
  readonly saved: boolean;
}

/** Every counter's lifetime total, kept as one record for each device. */
export class Totals {
  private readonly context: TotalsContext;
  private readonly modules = new Map<string, ModuleCounters>();
  private readonly listeners = new Set<GainListener>();

  constructor(
    private readonly storage: Storage,
    uptimeMs = () => 1000 * uptime(),
  ) {
    const records = storage.records(TOTALS_AREA, TOTALS_FORMAT);
    this.context = {
      records,
      listeners: this.listeners,
      uptimeMs,
      get unsavedMs() {
        return storage.loss.unsavedMs;
      },
    };
    records.onLateRead((device, stored) => this.modules.get(device)?.restore(stored));
  }

  /** Call it when a device is set up, so that a loss of its totals is on record before its counts are first read. */
  module(device: string): ModuleCounters {
    const { records } = this.context;
    if (this.storage.loss.missing && !records.get(device)) records.journal(device, []);
    const module = this.modules.get(device) ?? new ModuleCounters(device, this.context);
    this.modules.set(device, module);
    return module;
  }

  /**
   * `channel` is the model's channel id, so that a renamed channel keeps its total; `tag` is today's name of the count.
   * With `model`, the model's name, a device id that passes to another model takes a new baseline.
   */
  counter(
    device: string,
    channel: string,
    tag: string,
    traits: CounterTraits,
    model?: string,
    options: CounterOptions = {},
  ): Counter {
    const kind = `${traits.float ? 'float-' : ''}${traits.net ? 'net' : 'up'}${traits.bits}`;
    return this.module(device).counter({
      channel,
      tag,
      traits,
      source: model === undefined ? kind : `${model}:${kind}`,
      ...options,
    });
  }

  /** Calls the listener for every accepted reading of every count. Returns the function that ends that. */
  onGain(listener: GainListener): () => void {
    this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  }

  list(): TotalRow[] {
    const { records } = this.context;
    if (!records.complete) throw new Error(`The stored totals cannot be read: ${this.storage.health().reason}.`);
    return listTotals(records.keys().map((device) => [device, records.get(device) ?? []]));
  }

  /** The totals of one device that hold a guess. Unlike the tags, they are known while the device is offline. */
  uncertain(device: string): { device: string; channel: string; uncertainty: number }[] {
    const states = this.context.records.get(device) ?? [];
    return states
      .filter((state) => uncertaintyOf(state) > 0)
      .map((state) => ({ device, channel: rowOf(device, state).name, uncertainty: uncertaintyOf(state) }));
  }

  /** Sets the total of `device.channel` as of its last count, and commits. */
  set(target: string, total: number): TotalChange {
    if (!target.includes('.')) throw new UsageError(`Name one total as device.channel, not ${target}.`);
    const [change] = this.correct(target, (state) => {
      const previous = state.total;
      if (isFloat(state) ? !Number.isFinite(total) : !Number.isSafeInteger(total)) {
        throw new UsageError(
          `A total is a whole number of counts, up to ${Number.MAX_SAFE_INTEGER}, not ${total}. For a value in the channel's own unit, add --amount.`,
        );
      }
      if (total < 0 && !isNet(state))
        throw new UsageError(`${target} is a counter, and only an encoder's total can be negative.`);
      bookCorrection(state, 'total-set', total);
      clearUncertainty(state);
      return previous;
    });
    return change as TotalChange;
  }

  /** Takes the totals of `device` or `device.channel` as right, which clears their uncertainty. */
  confirm(target: string): TotalChange[] {
    return this.correct(target, (state) => {
      const { total } = state;
      const uncertainty = uncertaintyOf(state);
      if (uncertainty > 0) queueEvent(state, { type: 'total-confirmed', from: total, to: total });
      clearUncertainty(state);
      return uncertainty;
    });
  }

  /** Announces that a module, or one channel's meter, is replaced, so that the new counts add nothing. */
  rebase(target: string): TotalChange[] {
    return this.correct(target, (state) => {
      state.rebase = state.ts;
      return state.total;
    });
  }

  private correct(target: string, change: (state: CounterState) => number): TotalChange[] {
    const { records } = this.context;
    const changed = selectTotals(this.list(), target).flatMap(({ device, channel }) => {
      const states = records.get(device) ?? [];
      const state = states.find((each) => each.channel === channel);
      if (!state) return [];
      const previous = change(state);
      records.journal(device, states);
      return { ...rowOf(device, state), previous };
    });
    const saved = this.storage.commitNow();
    this.modules.get(changed[0]?.device ?? '')?.corrected(changed.map(({ channel }) => channel));
    return changed.map((row) => ({ ...row, saved }));
  }
}
