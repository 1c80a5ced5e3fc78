import { z } from 'zod';
import { refuse } from '../../common/parsing/invalid-value.js';
import { PERIODS, type ChannelOptions } from '../../mappers/catalog.js';
import type { Model, Point } from '../../mappers/model.js';
import { entriesOf, type AssertNone, type DraftOf, type KeysApart } from '../parsers/draft.js';
import { duration } from '../parsers/quantities.js';
import { choice, factor, id, label, OFF, positive, text, value } from '../parsers/scalars.js';
import { suggest } from '../problems.js';
import type { ConfigNode } from '../yaml/config-file.js';

// The `channels` of a device.

const TIME_BASES = { sec: 's', second: 's', minute: 'min', hr: 'h', hour: 'h' } as const;

const optionsSchema = z.strictObject({
  name: id.optional().describe("Replaces the channel's id in its tags, and in poll, deadband and settings."),
  description: label.optional().describe('What the channel is for. It is shown on the page, in meta and in OPC UA.'),
  scale: factor
    .optional()
    .describe('Engineering units per count, such as 0.01 or 1/600. Adds the tags amount, totalAmount and rate.'),
  unit: label.optional().describe('The unit that scale converts to, such as m or L.'),
  ratePer: choice(['s', 'min', 'h'], TIME_BASES).optional().describe('The time base of rate; s unless given.'),
  topRate: positive.optional().describe('The most counts in a second that this input can see.'),
  rateWindow: duration('1s', '24h')
    .optional()
    .describe('Calculates rate from the counts, for slow pulses. The rate is 0 after this long without a count.'),
  stopAfter: duration('100ms', '7d')
    .optional()
    .describe('Adds the tags running and runTime. The channel has stopped after this long without a count.'),
  periods: z
    .array(choice(PERIODS))
    .optional()
    .describe('Adds tags such as thisDay and lastDay for these periods. Needs history.'),
  filter: text.optional().describe('The debounce time, such as 50ms. It is short for <channel>.filter under settings.'),
  pulsesPerRev: text.optional().describe('It is short for <channel>.pulsesPerRev under settings.'),
  fallingEdge: text.optional().describe('It is short for <channel>.fallingEdge under settings.'),
});

const off = value([{ enum: ['off', false] }], (typed) =>
  OFF.test(typed) ? ('off' as const) : refuse('takes off, or keys such as { name: water, scale: 0.01 }'),
);

export const channelsSchema = z
  .record(z.string(), z.union([off, optionsSchema]))
  .optional()
  .describe("Names, scales and other options, or off, by the model's channel id.");

/** The module's settings that may stand with their channel. They are loaded as part of the device's `settings`. */
export const CHANNEL_SETTINGS = ['filter', 'pulsesPerRev', 'fallingEdge'] as const;

type OwnKeys = Omit<z.output<typeof optionsSchema>, (typeof CHANNEL_SETTINGS)[number]>;
export type ChannelKeysMatch = AssertNone<KeysApart<OwnKeys, Omit<ChannelOptions, 'off'>>>;

const withoutSettings = (options: ChannelOptions): ChannelOptions =>
  Object.fromEntries(Object.entries(options).filter(([key]) => !CHANNEL_SETTINGS.some((setting) => setting === key)));

/** By the model's channel id. */
export type Channels = Readonly<Record<string, ChannelOptions>>;

/** The keys that have an effect only on a channel that counts. */
export const COUNTING_KEYS = ['scale', 'topRate', 'rateWindow', 'stopAfter', 'periods'] as const;

/** The fields that each key adds to its channel, which a described model must leave free. */
const addedFields = ({ periods = [] }: ChannelOptions) => ({
  rateWindow: ['rate'],
  stopAfter: ['running', 'runTime'],
  periods: periods.flatMap((period) => {
    const name = period.replace(/^./, (first) => first.toUpperCase());
    return period === 'batch' ? 'lastBatch' : [`this${name}`, `last${name}`];
  }),
});

function checkKeys(options: ChannelOptions, node: ConfigNode, points: readonly Point[]): void {
  const given = (key: string) => node.get(key).present;
  if (!points.some(({ counter }) => counter)) {
    const useless = COUNTING_KEYS.filter(given);
    for (const key of useless) node.get(key).reportKey(`${node.name} counts nothing; remove this key`);
    if (useless.length > 0) return;
  }
  if (!given('scale')) {
    for (const key of ['unit', 'ratePer', 'rateWindow'].filter(given)) {
      node.get(key).reportKey('needs scale; add scale: 1 for one unit per count');
    }
  } else if (
    options.ratePer &&
    !given('rateWindow') &&
    !points.some(({ field, access }) => field === 'frequency' && access === 'read')
  ) {
    node
      .get('ratePer')
      .reportKey(`${node.name} measures no frequency, so it has no rate; add rateWindow, or remove this key`);
  }
  for (const [key, added] of Object.entries(addedFields(options))) {
    const taken = given(key) && points.find(({ field }) => added.includes(field));
    if (taken) node.get(key).reportKey(`adds a tag that the model has already; rename ${taken.name} in the model`);
  }
  if (given('periods') && !node.file.root?.get('history').present) {
    node.get('periods').reportKey('needs history; add the line "history:" at the top level');
  } else if (options.periods?.includes('shift') && !node.file.root?.get('history').get('shifts').present) {
    node
      .get('periods')
      .reportKey("has shift, but history has no shifts; add shifts: { early: '06:00', late: '14:00' }");
  }
}

export function buildChannels(drafts: DraftOf<typeof channelsSchema>, section: ConfigNode, model: Model): Channels {
  const ids = [...new Set(model.points.map(({ channel }) => channel))].filter((each) => each !== 'module');
  const owners = new Map<string, string>();
  const channels: [string, ChannelOptions][] = [];
  for (const [channel, options] of entriesOf(drafts)) {
    const node = section.get(channel);
    if (!ids.includes(channel)) {
      node.reportKey(`${model.name} has no such channel; ${suggest(channel, ids)}`);
      continue;
    }
    channels.push([channel, options === 'off' ? { off: true } : withoutSettings(options)]);
    if (options === 'off') continue;

    const { name } = options;
    if (name === 'module' || name === 'online') {
      node.get('name').report(`${name} is reserved; choose another name`);
    } else if (name !== undefined && name !== channel) {
      if (ids.includes(name)) node.get('name').report(`${name} is another channel's id; choose another name`);
      if (owners.has(name)) node.get('name').report(`${name} already names ${owners.get(name)}; choose another name`);
      owners.set(name, channel);
    }
    const points = model.points.filter((point) => point.channel === channel);
    checkKeys(options, node, points);
  }
  return Object.fromEntries(channels);
}
