import type { TagDocument } from '../../api/documents.js';
import { Fold } from '../parts/controls.js';
import { counted } from '../parts/format.js';
import { Age, Lamp, Reading } from '../parts/reading.js';
import { channelLink } from '../parts/route.js';
import { Sparkline } from '../parts/sparkline.js';

interface TagsProps {
  readonly tags: readonly TagDocument[];
  /** The present time on the gateway's clock. */
  readonly now: number;
}

/** The columns of the counter table. A scaled field comes first, with the raw one beneath. */
const COLUMNS = [
  ['Count', 'amount', 'count'],
  ['Total', 'totalAmount', 'total'],
  ['Rate', 'rate', 'frequency'],
  ['Speed', 'speed'],
] as const;

type Props = TagsProps & { readonly device: string };

const channelsOf = (tags: readonly TagDocument[]) => [...new Set(tags.map(({ channel }) => channel))];

function CounterRow({ device, channel, tags, now }: Props & { channel: string }) {
  const find = (fields: readonly string[]) => fields.flatMap((field) => tags.filter((tag) => tag.field === field));
  const [moving] = find(['rate', 'frequency', 'speed', 'count']);
  return (
    <div class="counter">
      <a class="name" href={channelLink(device, channel)}>
        {channel}
      </a>
      {COLUMNS.map(([title, ...fields]) => (
        <span key={title} class="cell" data-title={title}>
          {find(fields).map((tag) => (
            <Reading key={tag.name} tag={tag} />
          ))}
        </span>
      ))}
      {moving && <Sparkline tag={moving} />}
      <Age tags={find(['count', 'frequency', 'speed'])} now={now} />
    </div>
  );
}

function CounterTable({ device, tags, now }: Props) {
  return (
    <div class="counters">
      <div class="counter titles">
        <span>Channel</span>
        {COLUMNS.map(([title]) => (
          <span key={title} class="cell">
            {title}
          </span>
        ))}
        <span>Trend</span>
        <span class="age">Age</span>
      </div>
      {channelsOf(tags).map((channel) => (
        <CounterRow
          key={channel}
          device={device}
          channel={channel}
          tags={tags.filter((tag) => tag.channel === channel)}
          now={now}
        />
      ))}
    </div>
  );
}

function Lamps({ title, tags, now }: TagsProps & { title: string }) {
  if (tags.length === 0) return null;
  return (
    <div class="strip">
      <span class="title">{title}</span>
      <div class="lamps">
        {tags.map((tag) => (
          <Lamp key={tag.name} tag={tag} />
        ))}
      </div>
      <Age tags={tags} now={now} />
    </div>
  );
}

function LiveValues({ device, tags, now }: Props) {
  const counting = new Set(channelsOf(tags.filter(({ field }) => field === 'count')));
  const flags = tags.filter(({ type, field }) => type === 'boolean' && field !== 'running');
  const numbers = tags.filter(({ type }) => type !== 'boolean');
  const counters = numbers.filter(({ channel }) => counting.has(channel));
  const others = numbers.filter(({ channel }) => !counting.has(channel));
  return (
    <>
      {counters.length > 0 && <CounterTable device={device} tags={counters} now={now} />}
      <Lamps title="Inputs" tags={flags.filter(({ access }) => access === 'read')} now={now} />
      <Lamps title="Outputs" tags={flags.filter(({ access }) => access !== 'read')} now={now} />
      {others.length > 0 && (
        <div class="tiles">
          {others.map((tag) => (
            <div key={tag.name} class="tile">
              <a class="label" href={channelLink(device, tag.channel)}>{`${tag.channel} ${tag.field}`}</a>
              <Age tags={[tag]} now={now} />
              <Reading tag={tag} />
              <Sparkline tag={tag} />
            </div>
          ))}
        </div>
      )}
    </>
  );
}

export function TagTable({ tags, now }: TagsProps) {
  return (
    <table class="tags">
      <thead>
        <tr>
          <th>Tag</th>
          <th>Value</th>
          <th>Quality</th>
          <th>Age</th>
        </tr>
      </thead>
      <tbody>
        {tags.map((tag) => (
          <tr key={tag.name}>
            <td>
              {tag.name}
              <small>{tag.description}</small>
              {tag.reason && <small class="fault">{tag.reason}</small>}
            </td>
            <td>
              <Reading tag={tag} exact />
            </td>
            <td>{tag.quality}</td>
            <td>
              <Age tags={[tag]} now={now} />
            </td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}

const isPwmFrequency = ({ field, access }: TagDocument) => field === 'frequency' && access !== 'read';

/** An input with nothing connected may be high, and a duty does nothing while the outputs only switch. */
function tagsInUse(tags: readonly TagDocument[]): TagDocument[] {
  const frequencies = tags.filter(isPwmFrequency);
  const onlySwitches = frequencies.length > 0 && frequencies.every(({ value }) => value === 0);
  const saysNothing = (tag: TagDocument) =>
    tag.field === 'level' || isPwmFrequency(tag) || (tag.field === 'duty' && onlySwitches);
  return tags.filter((tag) => tag.named || (Boolean(tag.value) && !saysNothing(tag)));
}

/** Everything that an open device shows. Only a counter module has channels that its user did not ask for. */
export function DeviceValues({ device, tags, now, hasSpareChannels }: Props & { hasSpareChannels: boolean }) {
  const restartPending = tags.find(({ name }) => name === 'module.restartPending');
  const live = tags.filter((tag) => tag.kind === 'process' && tag !== restartPending);
  const used = new Set(channelsOf(hasSpareChannels ? tagsInUse(live) : live));
  const unused = live.filter(({ channel }) => !used.has(channel));
  const listed = tags.filter(({ kind }) => kind !== 'command');
  return (
    <>
      {restartPending?.value && <p class="note warn">A written setting waits for the module to restart.</p>}
      <LiveValues device={device} tags={live.filter(({ channel }) => used.has(channel))} now={now} />
      {unused.length > 0 && (
        <Fold
          title={counted(channelsOf(unused).length, 'unused input or idle output', 'unused inputs and idle outputs')}
        >
          <LiveValues device={device} tags={unused} now={now} />
        </Fold>
      )}
      <Fold title={`All ${listed.length} tags, with settings`}>
        <TagTable tags={listed} now={now} />
      </Fold>
    </>
  );
}
