import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { execute, lacks } from '../support/programs.js';
import { bus, destination, startSite } from './site.js';

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');

/** A site on which every metric has a series. */
async function startBusySite() {
  const site = await startSite({ http: { tagMetrics: ['*.total'] } });
  const { health, activity, addDevice } = site;
  health.buses = [bus('rs485', { missedPeriods: 7, overloaded: true }), bus('__proto__', { up: false })];
  health.destinations = [
    destination('local'),
    destination('cloud', { up: false, backlog: 40, backlogBytes: 900, oldestTs: Date.now() - 3_600_000, dropped: 3 }),
  ];
  health.opcua = { up: true, sessions: 2, monitoredItems: 30 };
  health.modbusServer = { up: true, connections: 1, requests: 9, exceptions: 0 };
  health.uncertainTotals = [{ device: 'press', channel: 'parts', uncertainty: 850 }];
  addDevice('press').report({ ts: 1, type: 'counter-reset', tag: 'di0.count', from: 9, to: 0 });
  addDevice('卷绕机').setStatus('offline', 'no reply');
  activity.emit('exchange', 'rs485', 'ok', 40);
  activity.emit('exchange', 'rs485', 'ok', 200);
  activity.emit('exchange', 'rs485', 'timeout', 300);
  activity.emit('write', 'press', 'mqtt', 'ok');
  return { ...site, scrape: async () => (await site.get('/metrics')).text() };
}

test('gives the state and the activity', async () => {
  const text = await (await startBusySite()).scrape();
  expect(text.split('\n')).toEqual(
    expect.arrayContaining(
      [
        'alive 1',
        'bus_up{bus="__proto__"} 0',
        'bus_load_ratio{bus="rs485"} 0.25',
        'bus_overloaded{bus="rs485"} 1',
        'bus_missed_periods_total{bus="rs485"} 7',
        'bus_requests_total{bus="rs485"} 3',
        'bus_requests_total{bus="__proto__"} 0',
        'bus_errors_total{bus="rs485",kind="timeout"} 1',
        'bus_errors_total{bus="rs485",kind="garbled"} 0',
        'bus_response_seconds_bucket{le="0.05",bus="rs485"} 1',
        'bus_response_seconds_count{bus="rs485"} 2',
        'device_up{device="press",bus="rs485",model="WJ63"} 1',
        'device_up{device="卷绕机",bus="rs485",model="WJ63"} 0',
        'writes_total{device="press",protocol="mqtt",outcome="ok"} 1',
        'count_breaks_total{device="press",type="counter-reset"} 1',
        'destination_up{destination="cloud"} 0',
        'outbox_entries{destination="cloud"} 40',
        'outbox_age_seconds{destination="local"} 0',
        'outbox_dropped_total{destination="cloud"} 3',
        'opcua_sessions 2',
      ].map((line) => `pulsegate_${line}`),
    ),
  );
  expect(text).toMatch(/^pulsegate_outbox_age_seconds\{destination="cloud"\} 36\d\d\b/m);
  expect(text).toMatch(/^process_resident_memory_bytes [1-9]/m);
  expect(text).toMatch(/^nodejs_eventloop_lag_p99_seconds \d/m);
  if (process.platform === 'linux') expect(text).toMatch(/^process_open_fds [1-9]/m);
});

test('drops the series of whatever a reload removed', async () => {
  const { scrape, store, health } = await startBusySite();
  await scrape();
  store.remove('press');
  health.uncertainTotals = [];
  store.remove('卷绕机');
  Object.assign(health, { buses: [bus('other')], destinations: [], opcua: undefined });
  const text = await scrape();
  expect(text).not.toMatch(/rs485|__proto__|"press"|"cloud"|pulsegate_opcua/);
  expect(text).toContain('pulsegate_bus_requests_total{bus="other"} 0');
});

test('makes no series of a device name that a client made up', async () => {
  const { scrape, activity } = await startBusySite();
  activity.emit('write', 'made-up', 'mqtt', 'unknown-tag');
  expect(await scrape()).not.toContain('made-up');
});

test('a bus with its device costs 21 series', async () => {
  const { scrape, health, addDevice } = await startBusySite();
  health.buses = Array.from({ length: 500 }, (_, index) => bus(`wifi${index}`));
  for (const { id } of health.buses) addDevice(id, {}, { bus: id });
  expect((await scrape()).match(/^.*"wifi\d+".*$/gm)).toHaveLength(500 * 21);
});

test('the manual lists every metric, and the alert rules use no other', async () => {
  const { scrape, get } = await startBusySite();
  const text = (await scrape()) + (await (await get('/metrics/tags')).text());
  const served = [...text.matchAll(/^# TYPE (\w+)/gm)].map(([, name]) => name);
  const named = (path) => [...new Set(read(path).match(/\b(pulsegate|nodejs|process)_\w+/g))];
  const ours = (names) => names.filter((name) => name.startsWith('pulsegate_')).sort();
  expect(ours(named('docs/monitoring.md'))).toEqual(ours(served));
  expect(served).toEqual(expect.arrayContaining(named('deploy/prometheus/alerts.yml')));
});

test('serves the chosen tags, without those that are bad', async () => {
  expect((await (await startSite()).get('/metrics/tags')).status).toBe(404);
  const { get, addDevice } = await startSite({ http: { tagMetrics: ['*.total', 'press.do0.state'] } });
  addDevice('press', { 'di0.total': 2 ** 53 - 1, 'di0.count': 7, 'do0.state': true });
  addDevice('卷绕机', { 'di1.total': 0, 'do0.state': true });
  expect((await (await get('/metrics/tags')).text()).match(/^[^#].*/gm)).toEqual([
    'pulsegate_tag_value{device="press",channel="di0",field="total"} 9007199254740991',
    'pulsegate_tag_value{device="press",channel="do0",field="state"} 1',
    'pulsegate_tag_value{device="卷绕机",channel="di1",field="total"} 0',
  ]);
});

describe.skipIf(lacks('promtool'))('promtool', () => {
  test('finds nothing to object to', async () => {
    const input = await (await startBusySite()).scrape();
    expect(await execute('promtool', ['check', 'metrics'], { input })).toEqual({ code: 0, stdout: '', stderr: '' });
  });
});
