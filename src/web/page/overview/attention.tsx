import type { StatusDocument } from '../../api/documents.js';
import { useShortList } from '../parts/controls.js';
import { duration } from '../parts/format.js';
import { Reading } from '../parts/reading.js';
import { channelLink } from '../parts/route.js';

const ROWS_AT_FIRST = 8;

/** The active alarms, and the totals that wait for an operator. */
export function Attention({ status, now }: { status: StatusDocument; now: number }) {
  const alarms = status.alarms.map(({ device, tag, message, since }) => (
    <p key={`${device}.${tag}`} class="note bad">
      <span>
        <strong>{message}</strong> <a href={channelLink(device, tag.split('.')[0] ?? '')}>{`${device} ${tag}`}</a>
      </span>
      <span class="age">for {duration(now - since)}</span>
    </p>
  ));
  const totals = status.uncertainTotals.map(({ device, channel, uncertainty }) => (
    <p key={`${device}.${channel}`} class="note warn">
      <span>
        The total of <a href={channelLink(device, channel)}>{`${device} ${channel}`}</a> may be{' '}
        {uncertainty ? 'off by ' : 'wrong'}
        {uncertainty && <Reading tag={uncertainty} />}. Compare it with the meter, then run{' '}
        <code>pulsegate totals confirm</code> or <code>set</code>.
      </span>
    </p>
  ));
  const [listed, more] = useShortList([...alarms, ...totals], ROWS_AT_FIRST);
  if (listed.length === 0) return null;
  return (
    <section id="attention" class="card" aria-label="Alarms">
      {listed}
      {more}
    </section>
  );
}
