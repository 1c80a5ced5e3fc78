import type { DeviceEvent } from '../../tags/events.js';
import type { Health, PublisherReport } from '../../tags/health.js';
import type { DeviceInfo, DeviceStatus } from '../../tags/live-device.js';
import type { Sample, Tag } from '../../tags/tag.js';

// The JSON that the API serves. The page is checked against these types too.

type TagFacts = 'name' | 'channel' | 'field' | 'type' | 'kind' | 'access' | 'unit' | 'description' | 'named';

export interface TagDocument extends Pick<Tag, TagFacts>, Omit<Sample, 'tag'> {
  /** The smallest change of the value, where that is known. */
  readonly step?: number | undefined;
}

export interface DeviceDocument extends DeviceInfo, Omit<DeviceStatus, 'ts'> {
  readonly since: number;
  readonly hasNamedChannels: boolean;
  /** What the user should look at although the device answers. It is absent if there is nothing. */
  readonly warnings?: readonly string[] | undefined;
  readonly tags?: readonly TagDocument[];
}

export interface ChannelDocument {
  readonly device: string;
  readonly name: string;
  /** The model's id of the channel. A computed channel has none. */
  readonly channelId?: string | undefined;
  readonly description?: string | undefined;
  readonly state: DeviceStatus['state'];
  readonly tags: readonly TagDocument[];
  /** `thisDay` and `thisShift` from the history, which has them also for a channel without these tags. */
  readonly openPeriods: readonly TagDocument[];
  /** The names of the tags that have a trend. */
  readonly recorded: readonly string[];
}

export interface ChannelList {
  /** How many channels fit, before the limit. */
  readonly count: number;
  readonly channels: readonly ChannelDocument[];
}

export type PublisherDocument = Pick<PublisherReport, 'name' | 'up' | 'reason' | 'summary'>;

export interface StatusDocument extends Omit<Health, 'publishers'> {
  readonly gateway: { readonly id: string; readonly version: string; readonly uptime: number };
  readonly ts: number;
  /** It is absent without `history`. */
  readonly calendar?: { readonly timeZone: string; readonly hasShifts: boolean } | undefined;
  readonly publishers: readonly PublisherDocument[];
  readonly devices: readonly DeviceDocument[];
  /** `uncertainty` is absent while that tag has no value. */
  readonly uncertainTotals: readonly { device: string; channel: string; uncertainty?: TagDocument | undefined }[];
  readonly events: readonly (DeviceEvent & { readonly device: string })[];
}
