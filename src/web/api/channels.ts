import type { HistoryReader } from '../../history/types.js';
import type { LiveDevice } from '../../tags/live-device.js';
import type { TagStore } from '../../tags/store.js';
import type { Tag } from '../../tags/tag.js';
import { tagDocument } from './devices.js';
import type { ChannelDocument, ChannelList, TagDocument } from './documents.js';
import { httpError, json, type HttpReply } from './reply.js';

const DEFAULT_LIMIT = 100;
const MAX_LIMIT = 1000;

/** A channel is known here by its device and its first tag. */
type Found = readonly [device: LiveDevice, tag: Tag];

const OPEN_PERIODS = [
  ['day', 'thisDay', 'Counted today'],
  ['shift', 'thisShift', 'Counted in this shift'],
] as const;

/** While the total cannot be read, a period still shows what is known, as uncertain. */
function openPeriodsOf([device, { channel, channelId = '' }]: Found, history: HistoryReader): TagDocument[] {
  const total = device.sample(`${channel}.totalAmount`) ?? device.sample(`${channel}.total`);
  if (!total) return [];
  return OPEN_PERIODS.flatMap(([kind, field, description]) => {
    const { value, unit } = history.openPeriod(device.info.id, channelId, kind) ?? {};
    if (value === undefined) return [];
    const tag = { ...total.tag, name: `${channel}.${field}`, field, unit, description };
    return tagDocument({ tag, value, quality: total.quality === 'bad' ? 'uncertain' : 'good', ts: total.ts }, device);
  });
}

function channelDocument(found: Found, history: HistoryReader | undefined): ChannelDocument {
  const [device, { channel, channelId, channelDescription }] = found;
  const samples = device.tags.flatMap((tag) =>
    tag.channel === channel && tag.kind === 'process' ? (device.sample(tag.name) ?? []) : [],
  );
  return {
    device: device.info.id,
    name: channel,
    channelId,
    description: channelDescription,
    state: device.status.state,
    tags: samples.map((sample) => tagDocument(sample, device)),
    openPeriods: history ? openPeriodsOf(found, history) : [],
    recorded: samples.filter(({ tag }) => history?.records(device.info.id, tag)).map(({ tag }) => tag.name),
  };
}

function channelsOf(device: LiveDevice, wanted: (tag: Tag) => boolean): Found[] {
  const found = new Map<string, Found>();
  for (const tag of device.tags) {
    if (tag.kind === 'process' && !found.has(tag.channel) && wanted(tag)) found.set(tag.channel, [device, tag]);
  }
  return [...found.values()];
}

/** Lists the channels that the user has named or described. With `device` and `channel`, it gives that one, named or not. */
export function channelList(store: TagStore, history: HistoryReader | undefined, query: URLSearchParams): HttpReply {
  const limit = Number(query.get('limit') ?? DEFAULT_LIMIT);
  if (!Number.isInteger(limit) || limit < 1) return httpError(400, 'limit must be a whole number above 0.');
  const filter = query.get('filter')?.toLowerCase() ?? '';
  const fits = (...texts: (string | undefined)[]) => texts.some((text) => text?.toLowerCase().includes(filter));
  const [id, name] = [query.get('device'), query.get('channel')];
  const found = store
    .devices()
    .filter(({ info }) => id === null || info.id === id)
    .flatMap((device) =>
      channelsOf(device, ({ channel, named, channelDescription }) =>
        name === null
          ? Boolean(named || channelDescription) && fits(device.info.id, channel, channelDescription)
          : channel === name,
      ),
    );
  const channels = found.slice(0, Math.min(limit, MAX_LIMIT)).map((each) => channelDocument(each, history));
  return json({ count: found.length, channels } satisfies ChannelList);
}
