import { DAY_MS } from '../common/time.js';
import type { HistoryConfig } from '../config/types.js';
import type { DeviceEvent } from '../tags/events.js';
import type { LiveDevice } from '../tags/live-device.js';
import type { Sample, Tag } from '../tags/tag.js';
import { seriesOf, type Batch, type Series, type StoredEvent } from './database/batch.js';
import type { ClockWatch } from './periods/clock-watch.js';
import { recordsTrend } from './selection.js';

/** A chattering input can make events without end, so one batch takes only this many. */
const MAX_WAITING_EVENTS = 10_000;
/** This many numbers of one trend wait for a database thread that is held up. */
const MAX_WAITING_NUMBERS = 30_000;

/** A trend's last stored point, and its latest value. A missing value is NaN. */
interface Track {
  readonly device: string;
  readonly name: string;
  factor: number;
  storedTs: number;
  storedValue: number;
  storedUncertain: number;
  /** When the value came. It is NaN for a value that is to be stored with the time of storing. */
  ts: number;
  value: number;
  uncertain: number;
  /** Time, value and uncertain flag of each point that waits for the next batch. */
  points: number[];
}

/** Chooses the points of the trends: only changes, and at most one in `every`. */
export class TrendRecorder {
  private readonly tracks = new Map<string, Track>();
  private byTag = new WeakMap<LiveDevice, Map<Tag, Track | null>>();
  private events: StoredEvent[] = [];
  /** The last time that the clock gave without trouble or a step. It is undefined while the clock has trouble. */
  private trustedTs: number | undefined;
  private steps = 0;

  constructor(
    private config: HistoryConfig,
    private readonly clock: ClockWatch,
  ) {}

  /** Ends the trends that are no longer wanted, and starts the others with their present values. */
  configure(config: HistoryConfig, devices: readonly LiveDevice[]): void {
    this.config = config;
    this.byTag = new WeakMap();
    for (const device of devices) this.follow(device, device.samples());
  }

  sampled(device: LiveDevice, changes: readonly Sample[]): void {
    let hasReadClock = false;
    for (const { tag, value, quality, ts } of changes) {
      const track = this.trackOfTag(device, tag);
      if (!track) continue;
      if (!hasReadClock) this.readClock();
      hasReadClock = true;
      this.change(track, ts, Number(value ?? NaN), Number(quality === 'uncertain'));
    }
  }

  /** A device has lost tags, or has gone. Trends other than those of `samples` get a gap. */
  follow(device: LiveDevice, samples: readonly Sample[]): void {
    const ts = this.readClock();
    const kept = new Set(samples.map(({ tag }) => this.trackOfTag(device, tag)));
    for (const track of this.tracks.values()) {
      if (track.device === device.info.id && !kept.has(track)) this.change(track, ts, NaN, 0);
    }
    // A value that is older than this call was not followed since then.
    this.sampled(
      device,
      samples.map((sample) => ({ ...sample, ts })),
    );
  }

  happened(device: LiveDevice, event: DeviceEvent): void {
    // The report has the hours, shifts, days and months.
    if ('period' in event && event.period !== 'batch') return;
    this.readClock();
    if (this.trustedTs === undefined || this.events.length >= MAX_WAITING_EVENTS) return;
    const tag = device.tag(event.tag);
    this.events.push({ device: device.info.id, channel: tag?.channelId ?? tag?.channel ?? '', event });
  }

  takeBatch(): Pick<Batch, 'ts' | 'trends' | 'events'> {
    const now = this.readClock();
    const trends = [];
    for (const track of this.tracks.values()) {
      this.storeIfDue(track, now);
      if (track.points.length === 0) continue;
      trends.push({ device: track.device, name: track.name, factor: track.factor, points: track.points });
      track.points = [];
    }
    const { events } = this;
    this.events = [];
    return { ts: this.trustedTs, trends, events };
  }

  /** Points were lost, and the database ends every trend with a gap. So each needs its present value again. */
  restart(): void {
    for (const track of this.tracks.values()) {
      track.storedValue = NaN;
      track.ts = NaN;
    }
  }

  /** Nothing is known of the time that a clock skips or gets wrong, so every trend has a gap there. */
  private readClock(): number {
    const { clock, trustedTs } = this;
    const ts = Date.now();
    clock.check(ts, performance.now());
    const isTrusted = clock.fault === undefined && clock.behindMs === 0;
    if (trustedTs !== undefined && (!isTrusted || clock.steps !== this.steps)) {
      for (const track of this.tracks.values()) {
        const gapTs = Math.max(trustedTs, track.storedTs + 1);
        if (!Number.isNaN(track.storedValue)) this.store(track, gapTs, NaN, 0);
        track.ts = NaN;
      }
    }
    this.steps = clock.steps;
    this.trustedTs = isTrusted ? ts : undefined;
    return ts;
  }

  private change(track: Track, ts: number, value: number, uncertain: number): void {
    // The value before may have become due since the last batch.
    if (!Number.isNaN(track.ts)) this.storeIfDue(track, ts - 1);
    track.ts = this.trustedTs === undefined ? NaN : ts;
    track.value = value;
    track.uncertain = uncertain;
    this.storeIfDue(track, ts);
  }

  /** A change that came too soon is stored with the time at which it became due, since it still held then. */
  private storeIfDue(track: Track, now: number): void {
    const { value, uncertain } = track;
    if (Object.is(value, track.storedValue) && uncertain === track.storedUncertain) return;
    if (this.trustedTs === undefined || track.points.length >= MAX_WAITING_NUMBERS) return;
    // The clock was far ahead, and has been put right.
    if (track.storedTs - now > DAY_MS) track.storedTs = -Infinity;
    const ts = Math.max(Number.isNaN(track.ts) ? now : track.ts, track.storedTs + this.config.every);
    if (ts <= now) this.store(track, ts, value, uncertain);
  }

  private store(track: Track, ts: number, value: number, uncertain: number): void {
    track.points.push(ts, value, uncertain);
    track.storedTs = ts;
    track.storedValue = value;
    track.storedUncertain = uncertain;
  }

  private trackOfTag(live: LiveDevice, tag: Tag): Track | null {
    let ofDevice = this.byTag.get(live);
    if (!ofDevice) this.byTag.set(live, (ofDevice = new Map<Tag, Track | null>()));
    let track = ofDevice.get(tag);
    if (track === undefined) {
      track = recordsTrend(this.config, live.info.id, tag) ? this.trackOfSeries(seriesOf(live.info.id, tag)) : null;
      ofDevice.set(tag, track);
    }
    return track;
  }

  private trackOfSeries({ device, name, factor }: Series): Track {
    const key = `${device}/${name}`;
    let track = this.tracks.get(key);
    if (!track) {
      const stored = { storedTs: -Infinity, storedValue: NaN, storedUncertain: 0 };
      track = { device, name, factor, ...stored, ts: NaN, value: NaN, uncertain: 0, points: [] };
      this.tracks.set(key, track);
    }
    // After a new scale, what waits for the next batch must be in that scale too.
    const ratio = factor / track.factor;
    track.points = track.points.map((number, at) => (at % 3 === 1 ? number * ratio : number));
    return Object.assign(track, { factor, value: track.value * ratio, storedValue: track.storedValue * ratio });
  }
}
