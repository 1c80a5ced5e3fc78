import type { EventEmitter } from 'node:events';
import { hasSample, type Quality, type Sample, type Tag, type TagValue } from './tag.js';

export interface DeviceInfo {
  readonly id: string;
  readonly manufacturer: string;
  readonly model: string;
  readonly bus: string;
  readonly address: number;
}

export interface DeviceStatus {
  /** `starting` lasts until the first full read is in the store, or the device is found to be away. */
  readonly state: 'starting' | 'online' | 'offline';
  readonly ts: number;
  /** In words, unless online. */
  readonly reason?: string;
}

/** A break in a count, such as `counter-reset`. */
export interface CounterEvent {
  readonly ts: number;
  readonly type: string;
  readonly tag: string;
  readonly from: number;
  readonly to: number;
}

export type Trust = Exclude<Quality, 'bad'>;

export type Deadband = { readonly absolute: number } | { readonly percent: number };

export interface StoreEvents {
  added: [device: LiveDevice];
  /** A reload dropped the device. One that it changed is removed and then added again. */
  removed: [device: LiveDevice];
  /** The set of tags changed with a mode. */
  tags: [device: LiveDevice];
  status: [device: LiveDevice];
  /** What one reply changed beyond the deadbands; all share one `ts`. */
  samples: [device: LiveDevice, changes: readonly Sample[]];
  event: [device: LiveDevice, event: CounterEvent];
}

/** Where a tag's latest sample is held. Only `LiveDevice` changes it. */
export interface Slot {
  readonly tag: Tag;
  readonly sampled: boolean;
  readonly deadband: Deadband | undefined;
  value: TagValue | null;
  quality: Quality;
  ts: number;
  reported: TagValue | null;
}

function isNews({ reported, deadband }: Slot, value: TagValue | null): boolean {
  if (value === reported) return false;
  // Coming to rest is always news: a stopped machine must not show its last crawl.
  if (!deadband || typeof value !== 'number' || typeof reported !== 'number' || value === 0) return true;
  const band = 'absolute' in deadband ? deadband.absolute : (Math.abs(reported) * deadband.percent) / 100;
  return Math.abs(value - reported) > band;
}

const toSample = ({ tag, value, quality, ts }: Slot): Sample => ({ tag, value, quality, ts });

/** One device's current tags, samples and status. The device writes here; publishers only read. */
export class LiveDevice {
  status: DeviceStatus = { state: 'starting', ts: Date.now(), reason: 'not contacted yet' };
  /** The tags of the current mode. */
  tags: readonly Tag[] = [];
  private slots = new Map<string, Slot>();
  /** Made when it is needed: one kept from poll to poll would grow old, and keep its samples from being collected. */
  private changes: Sample[] | undefined;

  constructor(
    readonly info: DeviceInfo,
    tags: readonly Tag[],
    private readonly events: EventEmitter<StoreEvents>,
    private readonly deadbandOf: (tag: Tag) => Deadband | undefined,
  ) {
    this.fillSlots(tags);
  }

  tag(name: string): Tag | undefined {
    return this.slots.get(name)?.tag;
  }

  /** The latest sample, whatever the deadband. */
  sample(name: string): Sample | undefined {
    const slot = this.slots.get(name);
    return slot?.sampled ? toSample(slot) : undefined;
  }

  samples(): Sample[] {
    return [...this.slots.values()].filter((slot) => slot.sampled).map(toSample);
  }

  setTags(tags: readonly Tag[]): void {
    if (tags.length === this.tags.length && tags.every((tag, index) => tag === this.tags[index])) return;
    this.fillSlots(tags);
    this.events.emit('tags', this);
  }

  setStatus(state: DeviceStatus['state'], reason?: string): void {
    if (state === this.status.state && reason === this.status.reason) return;
    this.status = { state, ts: Date.now(), ...(reason === undefined ? {} : { reason }) };
    this.events.emit('status', this);
  }

  /** For `put`. It holds until `tags` changes. */
  slot(name: string): Slot | undefined {
    return this.slots.get(name);
  }

  /** Records a reading; null or a non-finite number makes the tag bad. Publishers hear of it at `flush`. */
  set(name: string, reading: TagValue | null, ts: number, trust?: Trust): void {
    this.put(this.slots.get(name), reading, ts, trust);
  }

  /** Like `set`, without looking the name up. */
  put(slot: Slot | undefined, reading: TagValue | null, ts: number, trust: Trust = 'good'): void {
    if (!slot?.sampled) return;
    const value = typeof reading === 'number' && !Number.isFinite(reading) ? null : reading;
    if (value === null && slot.value === null) return;
    const quality = value === null ? 'bad' : trust;
    const changed = quality !== slot.quality || isNews(slot, value);
    slot.value = value;
    slot.quality = quality;
    slot.ts = ts;
    if (!changed) return;
    slot.reported = value;
    (this.changes ??= []).push(toSample(slot));
  }

  flush(): void {
    const { changes } = this;
    this.changes = undefined;
    if (changes) this.events.emit('samples', this, changes);
  }

  report(event: CounterEvent): void {
    this.events.emit('event', this, event);
  }

  private fillSlots(tags: readonly Tag[]): void {
    const ts = Date.now();
    const unread = (tag: Tag): Slot => ({
      tag,
      sampled: hasSample(tag),
      deadband: this.deadbandOf(tag),
      value: null,
      quality: 'bad',
      ts,
      reported: null,
    });
    this.slots = new Map(tags.map((tag) => [tag.name, this.slots.get(tag.name) ?? unread(tag)]));
    this.tags = tags;
  }
}
