import type { Records, Storage } from '../../storage/types.js';
import type { LiveDevice } from '../../tags/live-device.js';
import type { TagCell } from '../../tags/tag-layout.js';
import type { TagStore } from '../../tags/store.js';
import type { Tag } from '../../tags/tag.js';
import type { Gain } from '../../totals/gains.js';
import type { ChannelLabel, ChannelUpdate } from '../database/batch.js';
import { PERIOD_KINDS, type OpenPeriod, type PeriodKind } from '../types.js';
import type { Calendar } from './calendar.js';
import {
  beginAgain,
  ChannelPeriods,
  isFalseStart,
  positionBeforeFalseLeap,
  type PeriodState,
} from './channel-periods.js';
import { ClockWatch, MIN_CLOCK_STEP_MS, type ClockRecord } from './clock-watch.js';
import { amountOf, rounded } from './marks.js';

export const PERIODS_AREA = 'periods';

export const periodsKey = (device: string, channelId: string) => `${device}/${channelId}`;

/** Describes a counting channel from the tags of its device. */
export function labelOf(device: string, id: string, tags: readonly Tag[], unitsPerCount: number): ChannelLabel {
  // A `poll` rule can switch any of the tags off, so none of them is relied on.
  const own = tags.filter(({ channelId }) => channelId === id);
  const firstOf = (...fields: string[]) => fields.flatMap((wanted) => own.filter(({ field }) => field === wanted))[0];
  const periodTag = own.find(({ field }) => /^(this|last)(Hour|Shift|Day|Month)$/.test(field));
  const scale = own[0]?.scale;
  return {
    device,
    id,
    name: own[0]?.channel ?? id,
    factor: unitsPerCount * (scale ?? 1),
    unit: (periodTag ?? (scale === undefined ? firstOf('total') : firstOf('totalAmount', 'amount')))?.unit ?? null,
    mayFall: (firstOf('total', 'count')?.range?.min ?? -1) < 0,
  };
}

/** A `poll` rule can switch either tag off. */
interface PeriodCells {
  readonly kind: PeriodKind;
  readonly open: TagCell | undefined;
  readonly last: TagCell | undefined;
}

/** A channel's periods with its place in the store. It is valid until the device's tags change. */
interface Binding {
  readonly key: string;
  readonly periods: ChannelPeriods;
  readonly live: LiveDevice;
  readonly tags: readonly Tag[];
  readonly label: ChannelLabel;
  readonly cells: readonly PeriodCells[];
}

function cellsOf(live: LiveDevice, channel: string): PeriodCells[] {
  return PERIOD_KINDS.flatMap((kind) => {
    const name = kind.replace(/^./, (first) => first.toUpperCase());
    const [open, last] = [live.cell(`${channel}.this${name}`), live.cell(`${channel}.last${name}`)];
    return open || last ? [{ kind, open, last }] : [];
  });
}

/** Takes the totals' gains to every channel's periods, and those to the period tags, the events and the stored state. */
export class PeriodRecorder implements ClockRecord {
  readonly clock: ClockWatch;
  private readonly records: Records<PeriodState & { label?: ChannelLabel }>;
  /** The channels that were read in this run, and those whose marks the run before left unsaved. */
  private readonly channels = new Map<string, Pick<Binding, 'periods' | 'label'>>();
  private readonly bindings = new Map<string, Map<string, Binding>>();

  constructor(
    public calendar: Calendar,
    private readonly store: TagStore,
    private readonly storage: Storage,
    warn: (message: string) => void,
  ) {
    this.records = storage.records(PERIODS_AREA);
    this.clock = new ClockWatch(this, warn);
    for (const key of this.records.keys()) {
      const state = this.records.get(key);
      if (!state?.label || state.unsaved.length === 0) continue;
      this.channels.set(key, { periods: new ChannelPeriods(state, this), label: state.label });
    }
  }

  /** This runs at every reading of every count. */
  take(gain: Gain): void {
    const binding = this.bindingOf(gain);
    if (!binding) return;
    const { periods, cells } = binding;
    this.clock.check(Date.now(), performance.now());
    periods.take(gain, binding.label.mayFall);
    for (const each of cells) this.show(binding, each, gain.ts);
    if (!periods.changed || !periods.state) return;
    periods.changed = false;
    // The state is not journaled, so that it reaches the disk in the same commit as the events in the outboxes.
    this.records.set(binding.key, Object.assign(periods.state, { label: binding.label }));
    if (this.announce(binding, gain.ts)) this.storage.flushAndCommit();
  }

  openPeriod(device: string, channelId: string, kind: PeriodKind): OpenPeriod | undefined {
    const binding = this.bindings.get(device)?.get(channelId);
    const tally = binding?.periods.state?.tallies[kind];
    if (!binding || tally?.count === undefined || this.clock.fault || tally.end <= Date.now()) return undefined;
    const { factor, unit } = binding.label;
    return { value: amountOf(rounded(binding.periods.count - tally.count), factor), unit: unit ?? undefined };
  }

  get hasUnsavedMarks(): boolean {
    return [...this.channels.values()].some(({ periods }) => periods.state?.unsaved.length);
  }

  /** What the database must learn, and a function to call when it has committed that. */
  updates(): { channels: ChannelUpdate[]; confirm: () => void } {
    const sent = [...this.channels].flatMap(([key, { label, periods }]) => {
      if (!periods.state) return [];
      const { ts, count, unsaved } = periods.state;
      return [{ key, periods, update: { ...label, ts, count, marks: [...unsaved] } }];
    });
    const confirm = () => {
      for (const { key, periods, update } of sent) {
        const last = update.marks.at(-1);
        if (!last) continue;
        periods.confirm(last);
        this.records.touch(key);
      }
    };
    return { channels: sent.map(({ update }) => update), confirm };
  }

  /** Drops the states that lie in the future, so that a new database starts with the present time. */
  forgetFuture(after: number): void {
    for (const key of this.records.keys()) if ((this.records.get(key)?.ts ?? 0) > after) this.records.delete(key);
    for (const { periods } of this.channels.values()) {
      if ((periods.state?.ts ?? 0) <= after) continue;
      periods.state = undefined;
      periods.behindMs = 0;
    }
    if (this.clock.behindMs > 0) this.clock.recordChanged();
  }

  /** One long record that lies ahead casts doubt on the clock, and then the young ones are kept too. */
  withdrawFalseStarts(ts: number): boolean {
    const ahead = this.records.keys().flatMap((key) => {
      const state = this.records.get(key);
      return state && (positionBeforeFalseLeap(state, ts) ?? state).ts > ts ? [{ key, state }] : [];
    });
    if (!ahead.every(({ state }) => isFalseStart(state, ts))) return false;
    for (const { key, state } of ahead) {
      beginAgain(state, ts);
      this.records.touch(key);
    }
    return ahead.length > 0;
  }

  recordedUntil(now: number): number | undefined {
    const states = this.records.keys().flatMap((key) => this.records.get(key) ?? []);
    const ends = states.map((state) => (positionBeforeFalseLeap(state, now) ?? state).ts);
    return ends.length > 0 ? ends.reduce((latest, ts) => Math.max(latest, ts)) : undefined;
  }

  private bindingOf({ device, channel, unitsPerCount }: Gain): Binding | undefined {
    const live = this.store.device(device);
    const old = this.bindings.get(device)?.get(channel);
    if (!live || (old?.live === live && old.tags === live.tags)) return old;
    const key = periodsKey(device, channel);
    const periods = this.channels.get(key)?.periods ?? new ChannelPeriods(this.records.get(key), this);
    const label = labelOf(device, channel, live.tags, unitsPerCount);
    const binding = { key, periods, live, tags: live.tags, label, cells: cellsOf(live, label.name) };
    this.bindings.set(device, (this.bindings.get(device) ?? new Map<string, Binding>()).set(channel, binding));
    this.channels.set(key, binding);
    return binding;
  }

  private show({ live, periods, label }: Binding, { kind, open, last }: PeriodCells, ts: number): void {
    const tally = periods.state?.tallies[kind];
    const { fault } = this.clock;
    if (fault !== undefined || tally?.count === undefined) {
      live.put(open, null, ts, 'good', fault ?? 'no shift is open');
    } else {
      const usable = periods.behindMs >= MIN_CLOCK_STEP_MS ? 'uncertain' : 'good';
      const value = amountOf(rounded(periods.count - tally.count), label.factor);
      live.put(open, value, ts, usable, 'the clock has gone back');
    }
    if (tally?.last) {
      const usable = tally.last[1] === 'estimated' ? 'uncertain' : 'good';
      live.put(last, amountOf(tally.last[0], label.factor), ts, usable, 'it is an estimate');
    } else {
      live.put(last, null, ts, 'good', 'no period has closed yet');
    }
  }

  /** Returns whether there was an event. */
  private announce({ live, periods, label, cells }: Binding, ts: number): boolean {
    let announced = false;
    for (const { kind, start, end, count, quality } of periods.closed.splice(0).sort((a, b) => a.end - b.end)) {
      const tag = cells.find((each) => each.kind === kind)?.last?.tag.name;
      if (tag === undefined) continue;
      live.report({ ts, type: 'period', tag, period: kind, start, end, value: amountOf(count, label.factor), quality });
      announced = true;
    }
    return announced;
  }
}
