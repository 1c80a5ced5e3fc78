import { existsSync } from 'node:fs';
import { pino } from 'pino';
import { DAY_MS, MINUTE_MS } from '../common/time.js';
import { tidy } from '../common/codecs.js';
import type { Config, HistoryConfig } from '../config/types.js';
import { catalogOf } from '../mappers/catalog.js';
import { openStorage } from '../storage/storage.js';
import type { Tag } from '../tags/tag.js';
import { seriesOf, type ChannelLabel, type Series } from './database/batch.js';
import { historyPath, openHistoryToWrite } from './database/file.js';
import { HistoryWriter } from './database/writer.js';
import { Calendar } from './periods/calendar.js';
import { ChannelPeriods, type PeriodState } from './periods/channel-periods.js';
import type { Mark } from './periods/marks.js';
import { labelOf, PERIODS_AREA, periodsKey } from './periods/period-recorder.js';
import { recordsTrend } from './selection.js';

export interface Simulation {
  readonly days: number;
  /** Counts a second at a time, by the model's channel id. Undefined leaves a channel out, and NaN is an outage. */
  readonly rateOf: (device: string, channelId: string, ts: number) => number | undefined;
  /** Trends cover only this many of the last days, with a point in each `trendStepMs`. */
  readonly trendDays?: number;
  readonly trendStepMs?: number;
  readonly now?: number;
}

interface Channel {
  readonly label: ChannelLabel;
  readonly unitsPerCount: number;
  /** The recorded tags that follow from the count and its rate. */
  readonly trends: readonly (Series & { valueOf: (count: number, rate: number, factor: number) => number })[];
}

function* channelsOf({ devices }: Config, history: HistoryConfig): Generator<Channel> {
  for (const device of devices) {
    const { entries, tags } = catalogOf(device);
    for (const { point, total } of entries) {
      if (!point.counter || !total) continue;
      const unitsPerCount = point.counter.scale ?? 1;
      const label = labelOf(device.id, point.channel, tags, unitsPerCount);
      const fields: Record<Tag['field'], Channel['trends'][number]['valueOf'] | undefined> = {
        total: (count) => count * unitsPerCount,
        totalAmount: (count) => count * label.factor,
        frequency: (_, rate) => Number(rate.toPrecision(4)),
        rate: (_, rate, factor) => Number((rate * unitsPerCount * factor).toPrecision(4)),
        running: (_, rate) => Number(rate !== 0),
      };
      const trends = tags.flatMap((tag) => {
        const valueOf = tag.channelId === point.channel && recordsTrend(history, device.id, tag) && fields[tag.field];
        return valueOf ? [{ ...seriesOf(device.id, tag), valueOf }] : [];
      });
      yield { label, unitsPerCount, trends };
    }
  }
}

function simulateChannel(channel: Channel, calendar: Calendar, simulation: Required<Simulation>) {
  const { days, rateOf, trendDays, trendStepMs, now } = simulation;
  const { device, id, mayFall } = channel.label;
  const periods = new ChannelPeriods(undefined, { calendar, clock: { fault: undefined, steps: 0, leaps: 0 } });
  const marks: Mark[] = [];
  const trends = channel.trends.map((trend) => ({ ...trend, points: [] as number[] }));
  const reading = { device, channel: id, unitsPerCount: channel.unitsPerCount, guess: false, closedBatch: undefined };
  // Whole thousandths add up exactly, where fractions of a count could end just short of the last one.
  let [thousandths, counted, pace, previousTs, gap] = [0, 0, 0, 0, false];
  for (let ts = now - days * DAY_MS; ;) {
    const rate = rateOf(device, id, ts) ?? 0;
    const isRead = !Number.isNaN(rate);
    if (isRead) {
      const gain = Math.trunc(thousandths / 1000) - counted;
      counted += gain;
      periods.take({ ...reading, ts, previousTs, counted, gain, first: previousTs === 0, gap }, mayFall);
      marks.push(...(periods.state?.unsaved.splice(0) ?? []));
      periods.closed.length = 0;
      [pace, previousTs] = [rate, ts];
    }
    gap = !isRead;
    const hasTrends = trends.length > 0 && ts >= now - trendDays * DAY_MS;
    for (const { points, factor, valueOf } of hasTrends ? trends : []) {
      const value = isRead ? tidy(valueOf(counted, rate, factor)) : NaN;
      if (!Object.is(value, points.at(-2))) points.push(ts, value, 0);
    }
    if (ts === now) return { state: periods.state, marks, trends };
    const next = Math.min(now, calendar.nextBoundary(ts), hasTrends ? ts + trendStepMs : Infinity);
    // The module counts on through an outage.
    thousandths += pace * (next - ts);
    ts = next;
  }
}

/**
 * Writes made-up periods and trends into a data folder that has no history, for the demo and the benchmark.
 * Returns what each channel has counted, under `device.channelId`.
 */
export function simulateHistory(config: Config, simulation: Simulation): Map<string, number> {
  const { history, gateway } = config;
  if (!history) throw new Error('A history can be simulated only for a configuration that has one.');
  if (existsSync(historyPath(gateway.dataDir))) throw new Error(`${gateway.dataDir} has a history already.`);
  const settings = { trendDays: simulation.days, trendStepMs: 5 * MINUTE_MS, now: Date.now(), ...simulation };
  const calendar = new Calendar({ timeZone: history.timeZone, shifts: history.shifts });
  const counts = new Map<string, number>();
  const storage = openStorage(gateway.dataDir, pino({ enabled: false }));
  let db;
  try {
    ({ db } = openHistoryToWrite(gateway.dataDir));
    const writer = new HistoryWriter(db);
    for (const channel of channelsOf(config, history)) {
      const { label } = channel;
      if (settings.rateOf(label.device, label.id, settings.now) === undefined) continue;
      const { state, marks, trends } = simulateChannel(channel, calendar, settings);
      if (!state) continue;
      const channels = [{ ...label, ts: state.ts, count: state.count, marks }];
      const batch = { ts: settings.now, calendar: calendar.settings, channels, trends, events: [] };
      db.transaction(() => {
        writer.writePeriods(batch);
        writer.writeTrends(batch);
      });
      storage.records<PeriodState>(PERIODS_AREA).set(periodsKey(label.device, label.id), state);
      counts.set(`${label.device}.${label.id}`, state.count);
    }
  } finally {
    db?.close();
    storage.close();
  }
  return counts;
}
