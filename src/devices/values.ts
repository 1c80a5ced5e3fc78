import type { Logger } from 'pino';
import type { ScaledTag } from '../mappers/catalog.js';
import { tidy } from '../mappers/codecs.js';
import type { Point } from '../mappers/model.js';
import type { LiveDevice } from '../tags/live-device.js';
import type { Tag, TagValue } from '../tags/tag.js';
import type { Readings } from './driver.js';
import type { PolledEntry, Profile } from './profile.js';
import type { Restarts } from './restarts.js';
import type { Counter, Totals } from './totals/totals.js';

/** The tags of the modes in use. */
export function offeredTags({ entries, restartPending }: Profile, restarts: Restarts): Tag[] {
  const tags = entries.filter(({ point }) => restarts.offers(point)).flatMap((entry) => entry.tags);
  return restartPending ? [...tags, restartPending] : tags;
}

/** A count as the register holds it. */
export const rawCount = ({ counter }: Point, value: TagValue) => Math.round(Number(value) / (counter?.scale ?? 1));

export interface ValuesParts {
  readonly live: LiveDevice;
  readonly profile: Profile;
  readonly restarts: Restarts;
  readonly totals: Totals | undefined;
  readonly log: Logger;
  /** The set of points that can be believed, or what waits for a restart, has changed. */
  readonly onModes: () => void;
}

/** Turns one device's readings into samples in the store, with totals and scaled values. */
export class Values {
  /** The settings as last read, by the point's name. */
  readonly settings = new Map<string, TagValue | null>();
  private readonly counters = new Map<Point, Counter>();
  /** By the points of a planned read, which come again at every poll. */
  private readonly believed = new WeakMap<object, { revision: number; entries: (PolledEntry | undefined)[] }>();
  private knownRevision = -1;

  constructor(private readonly parts: ValuesParts) {}

  apply(points: readonly Point[], { values, ts }: Readings): void {
    const { profile, restarts, live } = this.parts;
    if (points.some(({ kind }) => kind === 'setting')) {
      // Modes come first, since they say what the rest of the reply is worth. An invalid one leaves the pair no tags.
      const modes = points.flatMap((point, index) =>
        profile.selectors.includes(point) ? [[point.name, Number(values[index] ?? -1)] as const] : [],
      );
      restarts.modesRead(modes);
      this.followModes(ts);
    }
    const now = performance.now();
    this.believedAmong(points).forEach((entry, index) => entry && this.record(entry, values[index] ?? null, ts, now));
    live.flush();
  }

  lose(points: readonly Point[]): void {
    const ts = Date.now();
    for (const { name } of points) {
      const entry = this.parts.profile.byPoint.get(name);
      if (entry) this.record(entry, null, ts);
    }
    this.parts.live.flush();
  }

  loseAll(): void {
    const { live } = this.parts;
    const ts = Date.now();
    for (const { name } of live.tags) live.set(name, null, ts);
    this.settings.clear();
    this.knownRevision = -1;
    live.flush();
  }

  /** Brings the tag set, and the tags that no register holds, in line with the modes. */
  showModes(): void {
    this.followModes(Date.now());
    this.parts.live.flush();
  }

  counterOf({ point, tag, interval }: PolledEntry): Counter | undefined {
    const { totals, live } = this.parts;
    if (!point.counter || !totals || interval === undefined) return undefined;
    let counter = this.counters.get(point);
    if (!counter)
      this.counters.set(
        point,
        (counter = totals.counter(live.info.id, point.channel, tag.name, point.counter, live.info.model)),
      );
    return counter;
  }

  /** The module may have lost power since the counts were last read. */
  interrupt(): void {
    for (const counter of this.counters.values()) counter.interrupted();
  }

  /** Each point's entry, or nothing where its register cannot be believed. */
  private believedAmong(points: readonly Point[]): readonly (PolledEntry | undefined)[] {
    const { profile, restarts } = this.parts;
    let known = this.believed.get(points);
    if (known?.revision !== restarts.revision) {
      const entries = points.map((point) => (restarts.trusts(point) ? profile.byPoint.get(point.name) : undefined));
      this.believed.set(points, (known = { revision: restarts.revision, entries }));
    }
    return known.entries;
  }

  private followModes(ts: number): void {
    const { profile, restarts, live, onModes } = this.parts;
    if (this.knownRevision === restarts.revision) return;
    this.knownRevision = restarts.revision;
    live.setTags(offeredTags(profile, restarts));
    for (const entry of profile.entries) {
      if (!restarts.trusts(entry.point)) this.record(entry, null, ts);
      else if (entry.point.kind === 'command') live.set(entry.tag.name, false, ts);
    }
    if (profile.restartPending) live.set(profile.restartPending.name, restarts.pending, ts);
    onModes();
  }

  private record(entry: PolledEntry, value: TagValue | null, ts: number, now = performance.now()): void {
    const { live } = this.parts;
    const { point, tag, total } = entry;
    if (point.kind === 'setting' && value === null) this.settings.delete(point.name);
    else if (point.kind === 'setting') this.settings.set(point.name, value);
    live.set(tag.name, value, ts);
    this.scale(entry.scaled, value, ts);
    if (!total) return;

    const counted = value === null ? undefined : this.counterOf(entry)?.observe(rawCount(point, value), ts, now);
    const unitsPerCount = point.counter?.scale ?? 1;
    const lifetime = counted ? tidy(counted.total * unitsPerCount) : null;
    // MQTT holds a starting device's data back, so a doubt must last until then to be heard of.
    const stillDoubted = live.status.state === 'starting' && live.sample(total.name)?.quality === 'uncertain';
    const trust = stillDoubted ? 'uncertain' : counted?.quality;
    live.set(total.name, lifetime, ts, trust);
    this.scale(entry.totalAmount, lifetime, ts, trust);
    if (!counted?.event) return;
    const { type, from, to } = counted.event;
    const event = { type, tag: tag.name, from: tidy(from * unitsPerCount), to: tidy(to * unitsPerCount) };
    this.parts.log.info({ ...event, total: lifetime }, `${tag.name}: ${type} from ${event.from} to ${event.to}`);
    live.report({ ts, ...event });
  }

  private scale(scaled: ScaledTag | undefined, value: TagValue | null, ts: number, trust?: 'good' | 'uncertain'): void {
    if (scaled)
      this.parts.live.set(scaled.tag.name, value === null ? null : tidy(Number(value) * scaled.factor), ts, trust);
  }
}
