import { useCallback, useState } from 'preact/hooks';
import type { PeriodKind, PeriodRow } from '../../../history/types.js';
import type { ChannelDocument } from '../../api/documents.js';
import { firstOf } from '../parts/channel-figures.js';
import { Choice, Fold } from '../parts/controls.js';
import { capitalised, rounded } from '../parts/format.js';
import { HISTORY_PERIOD_MS, usePoll } from '../parts/use-poll.js';
import { Chart } from './chart.js';
import { periodPlot } from './period-plot.js';
import type { SiteTime } from './site-time.js';

const BARS_SHOWN: Record<PeriodKind, number> = { hour: 48, shift: 21, day: 31, month: 12 };

function axisLabel(by: PeriodKind, { start }: PeriodRow, time: SiteTime): string {
  if (by === 'month') return time.month(start);
  return by === 'hour' && time.time(start) !== '00:00' ? time.time(start) : time.day(start);
}

function titleOf(by: PeriodKind, { start, end, shift }: PeriodRow, time: SiteTime): string {
  if (by === 'month') return time.month(start);
  const hours = by !== 'day' && `${time.time(start)}–${time.time(end)}`;
  return [time.weekday(start), shift, hours].filter(Boolean).join(' ');
}

interface Props {
  readonly channel: ChannelDocument;
  readonly hasShifts: boolean;
  readonly time: SiteTime;
}

export function Periods({ channel, hasShifts, time }: Props) {
  const [by, setBy] = useState<PeriodKind>('day');
  /** The ends of the earlier pages that the visitor has gone back to. Without any, the page ends now. */
  const [ends, setEnds] = useState<readonly number[]>([]);
  const [pointed, setPointed] = useState<number>();
  const query = new URLSearchParams({
    by,
    // The name would also fit an input that had it before, and that is no longer read.
    channels: `${channel.device}.${channel.channelId}`,
    last: String(BARS_SHOWN[by]),
  });
  if (ends.length > 0) query.set('to', String(ends.at(-1)));
  const url = `api/report?${query.toString()}`;
  const polled = usePoll<PeriodRow[]>(url, HISTORY_PERIOD_MS);
  const rows = polled.url === url ? polled.data : undefined;
  const plot = useCallback(() => periodPlot(rows ?? [], (row) => axisLabel(by, row, time), setPointed), [rows]);

  const step = firstOf(channel.tags, ['totalAmount'])?.step;
  const amountOf = ({ amount, unit }: PeriodRow) =>
    amount === null ? 'no value' : `${rounded(amount, step)} ${unit ?? ''}`.trim();
  const shown = rows?.[pointed ?? rows.length - 1];
  const kinds = (['hour', 'shift', 'day', 'month'] as const).filter((kind) => hasShifts || kind !== 'shift');
  const first = rows?.[0];
  return (
    <section class="card sheet" id="periods">
      <div class="toolbar">
        <h3>Counted</h3>
        <Choice
          label="Period"
          options={kinds.map((kind) => [kind, capitalised(kind)])}
          chosen={by}
          onChoose={(kind) => (setBy(kind), setEnds([]))}
        />
        <div class="buttons">
          <button aria-label="Earlier periods" onClick={() => first && setEnds([...ends, first.start])}>
            ←
          </button>
          <button
            aria-label="Later periods"
            aria-disabled={ends.length === 0}
            onClick={() => setEnds(ends.slice(0, -1))}
          >
            →
          </button>
        </div>
      </div>
      {polled.error && <p class="fault">{polled.error}</p>}
      {rows?.length ? (
        <Chart plot={plot} label={`Bars by ${by}. The table below has the values.`} />
      ) : (
        <p class="chart empty">{rows && 'Nothing was recorded in this time.'}</p>
      )}
      <p class="caption">
        <output aria-live="off">{shown && `${titleOf(by, shown, time)}: ${amountOf(shown)} (${shown.quality})`}</output>
        {(['complete', 'partial', 'estimated', 'missing'] as const).map((quality) => (
          <span key={quality} class={`swatch ${quality}`}>
            {quality}
          </span>
        ))}
      </p>
      <p class="caption">
        <a href={`${url}&format=csv`} download>
          Download CSV
        </a>
        <a href={`${url}&format=csv&decimal=comma`} download>
          CSV with semicolons and decimal commas
        </a>
      </p>
      <Fold title="As a table">
        <table class="tags">
          <thead>
            <tr>
              <th>{capitalised(by)}</th>
              <th>Counted</th>
              <th>Quality</th>
            </tr>
          </thead>
          <tbody>
            {rows?.toReversed().map((row) => (
              <tr key={row.start}>
                <td>{titleOf(by, row, time)}</td>
                <td>{amountOf(row)}</td>
                <td class={row.quality === 'estimated' ? 'reading uncertain' : ''}>{row.quality}</td>
              </tr>
            ))}
          </tbody>
        </table>
      </Fold>
    </section>
  );
}
