import { useEffect, useMemo, useRef } from 'preact/hooks';
import type { ChannelList, StatusDocument } from '../../api/documents.js';
import { TagTable } from '../overview/device-values.js';
import { ChannelFigures, ChannelState, isCounting } from '../parts/channel-figures.js';
import { Fold } from '../parts/controls.js';
import { Events } from '../parts/events.js';
import { duration } from '../parts/format.js';
import { LIVE_PERIOD_MS, usePoll } from '../parts/use-poll.js';
import { Periods } from './periods.js';
import { siteTime } from './site-time.js';
import { TrendAndEvents } from './trend.js';

interface Props {
  readonly device: string;
  readonly channel: string;
  readonly status: StatusDocument;
  readonly now: number;
}

export function ChannelView({ device, channel: name, status, now }: Props) {
  const query = new URLSearchParams({ device, channel: name }).toString();
  const { data } = usePoll<ChannelList>(`api/channels?${query}`, LIVE_PERIOD_MS);
  const channel = data?.channels[0];
  const heading = useRef<HTMLHeadingElement>(null);
  // The keyboard and a screen reader go on from the heading, and not from where the link was.
  useEffect(() => heading.current?.focus(), []);
  const { calendar, events } = status;
  const time = useMemo(() => calendar && siteTime(calendar.timeZone), [calendar?.timeZone]);
  return (
    <>
      <a class="back" href="#">
        ← All channels
      </a>
      <section class="card sheet" id="channel">
        <div class="summary">
          <span class="who">
            <h2 ref={heading} tabIndex={-1}>
              <bdi>{name}</bdi>
            </h2>
            <bdi class="detail">{device}</bdi>
          </span>
          {channel && <ChannelState channel={channel} />}
        </div>
        {data && !channel && <p class="description">The gateway has no such channel.</p>}
        {channel && (
          <>
            <p class="description">{channel.description}</p>
            <ChannelFigures channel={channel} />
            <Fold title={`All ${channel.tags.length} tags`}>
              <TagTable tags={channel.tags} now={now} />
            </Fold>
          </>
        )}
      </section>
      {channel && calendar && time && (
        <>
          {isCounting(channel) && <Periods channel={channel} hasShifts={calendar.hasShifts} time={time} />}
          <TrendAndEvents channel={channel} time={time} now={now} />
        </>
      )}
      {channel && !calendar && (
        <>
          <p class="card sheet description">
            For counts by hour, shift, day and month, and for trends, add <code>history:</code> to the configuration.
          </p>
          <h2 class="heading">Events</h2>
          <div class="card" id="events">
            <Events
              events={events.filter((event) => event.device === device && event.tag.startsWith(`${name}.`))}
              when={(ts) => `${duration(now - ts)} ago`}
            />
          </div>
        </>
      )}
    </>
  );
}
