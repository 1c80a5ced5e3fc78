import type { ChannelDocument, TagDocument } from '../../api/documents.js';
import { Badge } from './controls.js';
import { Reading } from './reading.js';

/** What a counting channel shows. Of the fields in a row, the first that the channel has is taken. */
const FIGURES = [
  ['Today', 'thisDay'],
  ['This shift', 'thisShift'],
  ['Rate', 'rate', 'frequency'],
  ['Total', 'totalAmount', 'total'],
  ['Last batch', 'lastBatch'],
] as const;

export const firstOf = (tags: readonly TagDocument[], fields: readonly string[]) =>
  fields.flatMap((field) => tags.filter((tag) => tag.field === field))[0];

/** A computed tag may be called `total` too, but it has no periods. */
export const isCounting = ({ channelId, tags }: ChannelDocument) =>
  channelId !== undefined && firstOf(tags, ['totalAmount', 'total']) !== undefined;

export function ChannelState({ channel: { state, tags } }: { channel: ChannelDocument }) {
  if (state !== 'online') return <Badge tone={state === 'offline' ? 'bad' : 'idle'}>{state}</Badge>;
  const running = firstOf(tags, ['running'])?.value;
  if (typeof running !== 'boolean') return null;
  return running ? <Badge tone="good">running</Badge> : <Badge tone="idle">stopped</Badge>;
}

/** A channel's main values. One that counts nothing, such as an output or a computed one, shows all its tags. */
export function ChannelFigures({ channel }: { channel: ChannelDocument }) {
  const { tags, openPeriods, state } = channel;
  const figures = isCounting(channel)
    ? FIGURES.map(([title, ...fields]) => [title, firstOf([...tags, ...openPeriods], fields)] as const)
    : tags.map((tag) => [[tag.field, tag.description].filter(Boolean).join(' · '), tag] as const);
  const reason = state === 'online' && figures.find(([, tag]) => tag?.value === null && tag.reason)?.[1]?.reason;
  return (
    <>
      <dl class="figures">
        {figures.map(
          ([title, tag]) =>
            tag && (
              <div key={title}>
                <dt>{title}</dt>
                <dd>
                  <Reading tag={tag} />
                </dd>
              </div>
            ),
        )}
      </dl>
      {reason && <p class="detail">{reason}</p>}
    </>
  );
}
