import { useCallback, useState } from 'preact/hooks';
import type { Trend, TrendPoint } from '../../../history/types.js';
import type { ChannelDocument } from '../../api/documents.js';
import { firstOf } from '../parts/channel-figures.js';
import { Choice } from '../parts/controls.js';
import { Events } from '../parts/events.js';
import { Reading } from '../parts/reading.js';
import { HISTORY_PERIOD_MS, usePoll } from '../parts/use-poll.js';
import { Chart } from './chart.js';
import type { SiteTime } from './site-time.js';
import { trendPlot } from './trend-plot.js';
import { TREND_SLICES } from './trend-steps.js';

const HOUR_MS = 3_600_000;
const MIN_SPAN_MS = 60_000;
const MAX_SPAN_MS = 366 * 24 * HOUR_MS;
const SPANS = [
  [HOUR_MS, '1 h'],
  [24 * HOUR_MS, '24 h'],
  [7 * 24 * HOUR_MS, '7 days'],
  [31 * 24 * HOUR_MS, '31 days'],
] as const;

interface Props {
  readonly channel: ChannelDocument;
  readonly time: SiteTime;
  readonly now: number;
}

/** A tag's trend, and the channel's events in the same time. */
export function TrendAndEvents({ channel, time, now }: Props) {
  const recorded = channel.tags.filter(({ name }) => channel.recorded.includes(name));
  const [name, setName] = useState((firstOf(recorded, ['rate', 'frequency']) ?? recorded[0] ?? channel.tags[0])?.name);
  /** Without an `end`, the trend follows the present. */
  const [{ span, end }, setRange] = useState<{ span: number; end?: number }>({ span: 24 * HOUR_MS });
  const [pointed, setPointed] = useState<TrendPoint>();
  // The present is taken in steps, so that the address, and with it the chart, does not change each second.
  const to = end ?? Math.ceil(now / HISTORY_PERIOD_MS) * HISTORY_PERIOD_MS;
  const query = {
    tag: `${channel.device}.${name}`,
    from: String(to - span),
    to: String(to),
    points: String(TREND_SLICES),
  };
  const { data, error } = usePoll<Trend>(`api/history?${new URLSearchParams(query).toString()}`, HISTORY_PERIOD_MS);
  const trend = data?.tag === name ? data : undefined;

  function show(from: number, until: number): void {
    const wanted = Math.round(Math.min(Math.max(until - from, MIN_SPAN_MS), MAX_SPAN_MS));
    setRange({ span: wanted, end: until >= now ? undefined : Math.round(until) });
  }
  const plot = useCallback(() => trendPlot(trend as Trend, now, time, { onPoint: setPointed, onZoom: show }), [trend]);
  const moves = [
    ['Earlier', '←', () => show(to - 1.5 * span, to - span / 2)],
    ['Zoom in', '+', () => (end ? show(to - 0.75 * span, to - span / 4) : show(to - span / 2, to))],
    ['Zoom out', '−', () => show(to - 1.5 * span, to + span / 2)],
    ['Later', '→', () => show(to - span / 2, to + span / 2)],
  ] as const;
  const tag = recorded.find((each) => each.name === name);

  return (
    <>
      <section class="card sheet" id="trend">
        <div class="toolbar">
          <h3>Trend</h3>
          {recorded.length > 1 && (
            <select aria-label="Tag" value={name} onChange={({ currentTarget }) => setName(currentTarget.value)}>
              {recorded.map(({ name, field, unit }) => (
                <option key={name} value={name}>
                  {unit ? `${field} (${unit})` : field}
                </option>
              ))}
            </select>
          )}
          <Choice
            label="Time shown"
            options={SPANS}
            chosen={end ? undefined : span}
            onChoose={(span) => setRange({ span })}
          />
          <div class="buttons">
            {moves.map(([label, sign, move]) => (
              <button key={label} aria-label={label} title={label} onClick={move}>
                {sign}
              </button>
            ))}
          </div>
        </div>
        {error && <p class="fault">{error}</p>}
        {!tag && (
          <p class="description">No trend of this channel is recorded. Give it a name, or list it in history.tags.</p>
        )}
        {tag && trend?.points.length ? (
          <Chart plot={plot} label={`Trend of ${tag.name}`} />
        ) : (
          tag && <p class="chart empty">{trend && 'Nothing was recorded in this time.'}</p>
        )}
        <p class="caption">
          <output aria-live="off">
            {pointed && tag && (
              <>
                {time.full(pointed.ts)}: <Reading tag={{ ...tag, ...pointed, reason: undefined }} />
              </>
            )}
          </output>
          <span id="range">{`${time.full(to - span)} to ${time.full(to)}, ${time.timeZone}`}</span>
        </p>
      </section>
      <h2 class="heading">Events in this time</h2>
      <div class="card" id="events">
        <Events events={trend?.events ?? []} when={time.full} />
        {trend?.moreEvents && <p class="empty">There are older ones. Zoom in to see them.</p>}
      </div>
    </>
  );
}
