import { stringify } from 'yaml';
import { expect, onTestFinished, vi } from 'vitest';
import { parseConfig } from '../../src/config/load.js';
// The history's thread runs from the build, so the rest of it comes from there too.
import { History } from '../../dist/history/history.js';
import { pollProfileOf } from '../../src/devices/poll-profile.js';
import { TagStore } from '../../src/tags/store.js';
import { Interruption } from '../../src/totals/rules/step.js';
import { Totals } from '../../src/totals/totals.js';
import { crashCopy, dataFolder } from '../storage/setup.js';
import { observeCount } from '../support/counter.js';

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** A time without an offset is UTC. */
export const at = (text) => Date.parse(/T.*[+-]/.test(text) ? text : `${text}Z`);
export const sumOf = (rows) => rows.reduce((sum, { count }) => sum + count, 0);
export const briefly = (rows) => rows.map(({ count, quality }) => `${count} ${quality}`);

const COUNTER = ['WJ63', 'di0'];

export function configOf(history, channel, dataDir = 'data', [model, id] = COUNTER) {
  const periods = ['hour', 'day', 'month', ...(history.shifts ? ['shift'] : [])];
  const site = {
    gateway: { dataDir },
    buses: { line: { type: 'serial', path: '/dev/ttyUSB0' } },
    devices: { m: { model, bus: 'line', channels: { [id]: { name: 'good', periods, ...channel } } } },
    history: { timeZone: 'UTC', ...history },
  };
  return parseConfig(stringify(site), 'rig.yaml', {});
}

/** The real storage, totals and history with its thread, on a virtual clock. One input counts `rig.rate` a second. */
export function startRig(
  start,
  history = {},
  { channel = {}, count = 5000, folder = dataFolder(), input = COUNTER, poll = [] } = {},
) {
  vi.useFakeTimers({ now: at(start), toFake: ['Date', 'performance'] });
  const [model, id] = input;
  const config = () => configOf(history, channel, 'data', input);
  let totals, counter, live, tag;

  function addDevice() {
    const { entries, tags } = pollProfileOf({ ...config().devices[0], poll });
    const entry = entries.find(({ point }) => point.name === `${id}.count`);
    ({ tag } = entry);
    rig.store.remove('m');
    live = rig.store.add({ id: 'm' }, tags);
    counter = totals.counter('m', id, tag.name, entry.point.counter, model, { interval: MINUTE });
  }

  const rig = {
    folder,
    rate: 1,
    count,
    /** All that the input has counted since the rig was started. */
    truth: 0,
    events: [],
    said: (pattern) => rig.folder.said(pattern),

    start({ offline = false } = {}) {
      const { path: dataDir, log } = rig.folder;
      const storage = (rig.storage = rig.folder.open());
      const store = (rig.store = new TagStore());
      totals = rig.totals = new Totals(storage, () => Infinity);
      const outbox = (rig.outbox = storage.outbox('cloud', { maxSize: 2 ** 30, maxAge: 1000 * DAY }));
      store.on('event', (_, event) => rig.events.push(event) && outbox.append(event.ts, JSON.stringify(event)));
      const made = (rig.history = new History(config().history, {
        dataDir,
        store,
        storage,
        totals,
        log,
      }));
      onTestFinished(() => made.stop());
      addDevice();
      if (!offline) rig.read();
    },
    async stop() {
      await rig.history.stop();
      rig.storage.close();
    },
    /** Goes on with the files that kill -9 would leave. `atOnce` comes before the journal's timer. */
    async kill({ atOnce = false } = {}) {
      if (!atOnce) rig.storage.flushJournal();
      const copy = crashCopy(rig.folder);
      await rig.stop();
      rig.folder = copy;
    },
    reload(changes) {
      ({ history = history, channel = channel } = changes);
      rig.history.configure(config().history);
      addDevice();
    },

    read() {
      const { total } = observeCount(counter, rig.count);
      live.set(`${tag.channel}.total`, total, Date.now());
      live.set(`${tag.channel}.totalAmount`, total * channel.scale, Date.now());
      live.flush();
    },
    /** Lets time pass in which the input counts, and nothing reads it. */
    wait(milliseconds) {
      vi.advanceTimersByTime(milliseconds);
      const gain = Math.round((rig.rate * milliseconds) / 1000);
      rig.truth += gain;
      rig.count = (rig.count + gain) % 2 ** 32;
    },
    outage(milliseconds) {
      counter.interrupted(Interruption.outage);
      rig.wait(milliseconds);
      rig.read();
    },
    /** Polls for this long. The history commits every few hours, and more often in the gateway. */
    async run(milliseconds, interval = 5 * MINUTE) {
      for (let left = milliseconds, polls = 1; left > 0; left -= interval, polls++) {
        rig.wait(Math.min(left, interval));
        rig.read();
        if (polls % 24 === 0) await rig.history.commit();
      }
    },
    setClock: (ts) => vi.setSystemTime(ts),

    sample: (field) => live.sample(`${tag.channel}.${field}`),
    closed: (kind) => rig.events.filter(({ period }) => period === kind),
    async serve(route, parameters) {
      await rig.history.commit();
      return rig.history.serve(route, new URLSearchParams(parameters));
    },
    async json(route, parameters) {
      const { status, body } = await rig.serve(route, parameters);
      expect(status, body).toBe(200);
      return JSON.parse(body);
    },
    report: (by, more) => rig.json('report', { by, to: Date.now() + 1, ...more }),
    trend: (more) => rig.json('history', { tag: `m.${tag.channel}.total`, from: 0, to: Date.now(), ...more }),

    /** Hours add up to days, days to months, and months to the truth; and every event says what the report says. */
    async expectExact(truth = rig.truth) {
      const [hours, days, months] = [await rig.report('hour'), await rig.report('day'), await rig.report('month')];
      const inside = (rows, { start, end }) => rows.filter((row) => row.start >= start && row.start < end);
      expect(days.map((day) => sumOf(inside(hours, day)))).toEqual(days.map(({ count }) => count ?? 0));
      expect(months.map((month) => sumOf(inside(days, month)))).toEqual(months.map(({ count }) => count ?? 0));
      expect(sumOf(months)).toBe(truth);
      if (channel.scale !== undefined) return;
      for (const [kind, rows] of Object.entries({ hour: hours, day: days, month: months })) {
        const closed = rows.filter(({ end, quality }) => end <= Date.now() && quality !== 'missing');
        expect(rig.closed(kind).map(({ start, end, value, quality }) => [start, end, value, quality])).toEqual(
          closed.map(({ start, end, count, quality }) => [start, end, count, quality]),
        );
      }
    },
  };
  onTestFinished(() => void vi.useRealTimers());
  rig.start();
  return rig;
}
