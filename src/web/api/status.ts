import { VERSION } from '../../common/version.js';
import type { HistoryReader } from '../../history/types.js';
import type { Health, Monitor, PublisherReport } from '../../tags/health.js';
import type { TagStore } from '../../tags/store.js';
import { deviceDetail, deviceSummary, tagDocument } from './devices.js';
import type { StatusDocument } from './documents.js';
import type { RecentEvents } from './recent-events.js';
import { json, type HttpReply } from './reply.js';

export interface StatusSources {
  readonly gatewayId: string;
  readonly store: TagStore;
  readonly monitor: Monitor;
  readonly events: RecentEvents;
  readonly history: () => HistoryReader | undefined;
}

/** Puts each publisher's details under its own key. `destinations` is there even when it is empty. */
function sectionsOf(publishers: readonly PublisherReport[]): Record<string, object> {
  const lists: Record<string, object[]> = { destinations: [] };
  const singles: Record<string, object> = {};
  for (const { status } of publishers) {
    if (status.inList) (lists[status.key] ??= []).push(status.value);
    else singles[status.key] = status.value;
  }
  return { ...lists, ...singles };
}

/** The tags alone would not do, because they are bad while a device is offline. */
function uncertainTotalsOf({ store, monitor }: StatusSources): StatusDocument['uncertainTotals'] {
  return (monitor.uncertainTotals?.() ?? []).map(({ device, channel }) => {
    const live = store.device(device);
    const sample = live?.sample(`${channel}.uncertainty`);
    return { device, channel, uncertainty: live && sample?.value ? tagDocument(sample, live) : undefined };
  });
}

export function status(sources: StatusSources, query: URLSearchParams): HttpReply {
  const { gatewayId, store, monitor, events } = sources;
  const history = sources.history();
  const withTags = new Set(query.getAll('tagsOf'));
  const { publishers, ...health } = monitor.health();
  const devices = store.devices();
  return json({
    gateway: { id: gatewayId, version: VERSION, uptime: Math.round(process.uptime() * 1000) },
    ts: Date.now(),
    calendar: history && { timeZone: history.timeZone, hasShifts: history.hasShifts },
    ...health,
    ...sectionsOf(publishers),
    publishers: publishers.map(({ name, up, reason, summary }) => ({ name, up, reason, summary })),
    devices: devices.map((device) => (withTags.has(device.info.id) ? deviceDetail(device) : deviceSummary(device))),
    uncertainTotals: uncertainTotalsOf(sources),
    events: events.list,
  } satisfies StatusDocument);
}

const probe = (problems: readonly string[]) =>
  json({ ok: problems.length === 0, problems }, problems.length ? 503 : 200);

const stalls = ({ alive }: Health) => (alive ? [] : ['a scheduler has stopped turning']);

export const liveness = ({ monitor }: StatusSources) => probe(stalls(monitor.health()));

export function readiness({ store, monitor }: StatusSources): HttpReply {
  const health = monitor.health();
  const devices = store.devices().map(({ info, status }) => ({
    name: `device ${info.id}`,
    up: status.state === 'online',
    reason: status.reason,
  }));
  const down = [...devices, ...health.publishers].filter(({ up }) => !up);
  return probe([...stalls(health), ...down.map(({ name, reason = 'down' }) => `${name}: ${reason}`)]);
}
