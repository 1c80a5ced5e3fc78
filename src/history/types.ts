import type { DeviceEvent, PeriodEvent } from '../tags/events.js';
import type { Quality, Tag } from '../tags/tag.js';

export const PERIOD_KINDS = ['hour', 'shift', 'day', 'month'] as const;
export type PeriodKind = (typeof PERIOD_KINDS)[number];
export type PeriodQuality = PeriodEvent['quality'];

/** What one channel counted from `start` up to, but not including, `end`. Times are epoch milliseconds. */
export interface PeriodRow {
  readonly device: string;
  /** The channel's present name. */
  readonly channel: string;
  readonly start: number;
  readonly end: number;
  /** Null exactly when the quality is `missing`. */
  readonly count: number | null;
  /** The count times the channel's present scale, or the count again. */
  readonly amount: number | null;
  readonly unit: string | null;
  readonly quality: PeriodQuality;
  /** The shift's name, in a report by shift. */
  readonly shift?: string;
}

/** A value holds until the next point. A point without a value starts a gap. A Boolean is 0 or 1. */
export interface TrendPoint {
  readonly ts: number;
  readonly value: number | null;
  readonly quality: Quality;
  /** In a thinned trend, the extremes since the point before. */
  readonly min?: number;
  readonly max?: number;
}

/** Both ends are included. Backwards, the newest point comes first, and `from` is still the earlier time. */
export interface PointQuery {
  readonly from?: number;
  readonly to?: number;
  readonly backwards?: boolean;
  /** At most MAX_POINTS are returned, whatever this says. */
  readonly limit: number;
}

export const MAX_POINTS = 10_000;

/** The answer of `/api/history`. The first point may lie before `from`, and gives the value there. */
export interface Trend {
  readonly device: string;
  readonly tag: string;
  readonly from: number;
  readonly to: number;
  readonly thinned: boolean;
  readonly points: readonly TrendPoint[];
  /** The events of the tag's channel, newest first. */
  readonly events: readonly DeviceEvent[];
  /** There are older events in the range than those listed. */
  readonly moreEvents: boolean;
}

/** What a period that is still open has counted so far, scaled like the channel's `thisDay` tag. */
export interface OpenPeriod {
  readonly value: number;
  readonly unit: string | undefined;
}

export interface HistoryReply {
  readonly status: number;
  readonly type: string;
  readonly body: string;
  /** The name under which a browser should save a CSV file. */
  readonly fileName?: string;
}

/** What publishers may ask of the history. The work is done in another thread. */
export interface HistoryReader {
  readonly timeZone: string;
  readonly hasShifts: boolean;
  /** Whether a trend of this tag is being recorded. */
  records(device: string, tag: Tag): boolean;
  /** Rejects while the database cannot be read. No two points of a tag have the same `ts`. */
  points(device: string, tag: Tag, query: PointQuery): Promise<TrendPoint[]>;
  /** The open period of any counter or encoder, by the model's channel id. It is read from memory. */
  openPeriod(device: string, channelId: string, kind: PeriodKind): OpenPeriod | undefined;
  /** Answers `/api/report` or `/api/history`, bad parameters included. It never rejects. */
  serve(route: 'report' | 'history', parameters: URLSearchParams): Promise<HistoryReply>;
}
