import type { CounterEvent } from '../../tags/live-device.js';
import type { Sample, TagValue } from '../../tags/tag.js';

// What the outbox holds, as JSON. A backlog outlives upgrades and a change of format, so these shapes may only grow.

export interface Readings {
  /** A bad tag has no value. */
  readonly values: Readonly<Record<string, TagValue>>;
  /** Only the tags that are not good. */
  readonly quality?: Readonly<Record<string, 'uncertain' | 'bad'>>;
}

export interface DataEntry extends Readings {
  readonly kind: 'data';
  readonly device: string;
  readonly ts: number;
  readonly seq: number;
}

export interface EventEntry {
  readonly kind: 'event';
  readonly device: string;
  readonly event: CounterEvent;
}

export type Entry = DataEntry | EventEntry;

export const serializeEntry = (entry: Entry): string => JSON.stringify(entry);

/** Undefined for a body that is damaged, or of a kind that this release does not know. */
export function parseEntry(body: string): Entry | undefined {
  try {
    const entry = JSON.parse(body) as Entry;
    const content = entry.kind === 'data' ? entry.values : entry.kind === 'event' && entry.event;
    return content && typeof entry.device === 'string' ? entry : undefined;
  } catch {
    return undefined;
  }
}

export function readingsOf(samples: readonly Sample[]): Readings {
  const values: Record<string, TagValue> = {};
  let quality: Record<string, 'uncertain' | 'bad'> | undefined;
  for (const sample of samples) {
    if (sample.value !== null) values[sample.tag.name] = sample.value;
    if (sample.quality !== 'good') (quality ??= {})[sample.tag.name] = sample.quality;
  }
  return { values, quality };
}

export const tagNamesOf = ({ values, quality }: Readings): string[] => Object.keys({ ...values, ...quality });

/** Halves a list until each piece fits, or is a single item. */
export function splitToFit<T>(items: readonly T[], fits: (piece: readonly T[]) => boolean): (readonly T[])[] {
  if (items.length <= 1 || fits(items)) return [items];
  const half = Math.ceil(items.length / 2);
  return [...splitToFit(items.slice(0, half), fits), ...splitToFit(items.slice(half), fits)];
}

/** Divides readings into pieces whose JSON has at most `room` bytes. */
export function splitReadings(readings: Readings, room: number): Readings[] {
  const pick = (names: readonly string[]): Readings => {
    const only = <T>(from: Readonly<Record<string, T>> = {}) =>
      Object.fromEntries(names.flatMap((name) => (from[name] === undefined ? [] : [[name, from[name]] as const])));
    const quality = only(readings.quality);
    return { values: only(readings.values), quality: Object.keys(quality).length > 0 ? quality : undefined };
  };
  const fits = (piece: Readings) => Buffer.byteLength(JSON.stringify(piece)) <= room;
  if (room === Infinity || fits(readings)) return [readings];
  return splitToFit(tagNamesOf(readings), (names) => fits(pick(names))).map(pick);
}
