import { describe, expect, it } from 'vitest';
import { bodies } from '../storage/setup.js';
import { at, briefly, DAY, HOUR, MINUTE, startRig, sumOf } from './rig.js';

const SHIFTS = { early: '06:00', late: '14:00', night: '22:00' };

describe('days', () => {
  it.each([
    ['Europe/Berlin', '2026-03-29', '2026-03-29T00:00+01:00', 23],
    ['Europe/Berlin', '2026-10-25', '2026-10-25T00:00+02:00', 25],
    ['America/Santiago', '2026-09-06', '2026-09-06T01:00-03:00', 23],
    ['Australia/Lord_Howe', '2026-04-05', '2026-04-05T00:00+11:00', 24.5],
    ['America/Havana', '2026-11-01', '2026-11-01T00:00-04:00', 25],
    ['Asia/Kathmandu', '2026-06-01', '2026-06-01T00:00+05:45', 24],
  ])('in %s, %s starts at %s and has %d hours', async (timeZone, date, first, length) => {
    const start = at(first);
    const rig = startRig(new Date(start - 100 * MINUTE).toISOString().slice(0, 16), { timeZone, shifts: SHIFTS });
    await rig.run(34 * HOUR, 7 * MINUTE);
    expect(await rig.report('day', { from: date, to: date })).toMatchObject([
      { start, end: start + length * HOUR, count: length * 3600, quality: 'complete' },
    ]);
    const hours = await rig.report('hour', { from: date, to: date });
    expect(briefly(hours.slice(0, 23))).toEqual(Array(23).fill('3600 complete'));
    expect(hours).toHaveLength(Math.ceil(length));
    expect(sumOf(await rig.report('shift'))).toBe(rig.truth);
    await rig.expectExact();
  });
});

describe('shifts', () => {
  it('give a night to the date on which it starts, with its true length', async () => {
    const rig = startRig('2026-03-28T04:00', { timeZone: 'Europe/Berlin', shifts: SHIFTS });
    await rig.run(26 * HOUR);
    const rows = await rig.report('shift', { from: '2026-03-28', to: '2026-03-28' });
    expect(rows.map(({ shift, count }) => `${shift} ${count / 3600}`)).toEqual(['early 8', 'late 8', 'night 7']);
    expect(rig.sample('lastShift').value).toBe(7 * 3600);
  });

  it('leave out days off and the time between shifts', async () => {
    const shifts = { night: { start: '22:10', end: '05:50', days: ['fri', 'mon'] } };
    const rig = startRig('2026-06-05T20:00', { shifts });
    await rig.run(2 * DAY, 13 * MINUTE);
    expect(rig.sample('thisShift')).toMatchObject({ value: null, reason: 'no shift is open' });
    await rig.run(27 * HOUR, 13 * MINUTE);
    expect(await rig.report('shift')).toMatchObject([
      { start: at('2026-06-05T22:10'), end: at('2026-06-06T05:50'), count: 460 * 60, quality: 'complete' },
      { start: at('2026-06-08T22:10'), count: 50 * 60, quality: 'partial' },
    ]);
    expect(rig.closed('shift')).toMatchObject([{ value: 460 * 60, quality: 'complete' }]);
    expect(rig.sample('thisShift').value).toBe(50 * 60);
  });

  it('can be changed by a reload, and then divide the past anew', async () => {
    const rig = startRig('2026-06-05T06:00', { shifts: SHIFTS });
    await rig.run(9 * HOUR);
    rig.reload({ history: { shifts: { a: '06:00', b: '12:00' } } });
    await rig.run(HOUR);
    expect(briefly(await rig.report('shift'))).toEqual(['21600 complete', '14400 partial']);
    expect(rig.closed('shift').at(-1)).toMatchObject({ end: at('2026-06-05T15:00'), value: 3600, quality: 'partial' });
    await rig.expectExact();
  });
});

describe('a period', () => {
  it('closes on the first reading after its end, and shows in the tags', async () => {
    const rig = startRig('2026-05-31T22:30', {}, { channel: { scale: 0.01, unit: 'm³' } });
    await rig.run(29 * MINUTE, MINUTE);
    expect(rig.sample('thisHour')).toMatchObject({ value: 17.4, quality: 'good' });
    expect(rig.sample('lastHour').quality).toBe('bad');
    rig.wait(2 * MINUTE);
    await rig.history.commit();
    expect(rig.events).toEqual([]);
    rig.read();
    const [start, end] = [at('2026-05-31T22:00'), at('2026-05-31T23:00')];
    expect(rig.events).toEqual([
      {
        ts: Date.now(),
        type: 'period',
        tag: 'good.lastHour',
        period: 'hour',
        start,
        end,
        value: 18,
        quality: 'partial',
      },
    ]);
    await rig.run(HOUR);
    const values = ['thisHour', 'lastHour', 'lastDay', 'lastMonth'].map((field) => rig.sample(field).value);
    expect(values).toEqual([0.6, 36, 54, 54]);
  });

  it('shows in one of its tags when `poll` switches the other off', async () => {
    const poll = ['*.thisHour', '*.lastDay'].map((pattern) => [pattern, 'off']);
    const rig = startRig('2026-06-01T00:00', {}, { poll });
    await rig.run(90 * MINUTE);
    expect([rig.sample('lastHour').value, rig.sample('thisDay').value]).toEqual([3600, 5400]);
    expect(rig.events).toMatchObject([{ tag: 'good.lastHour', value: 3600 }]);
  });

  it('is estimated where a gap lies across one of its ends, and only there', async () => {
    const rig = startRig('2026-06-01T00:00');
    await rig.run(10 * MINUTE);
    rig.outage(20 * MINUTE);
    await rig.run(HOUR);
    rig.outage(2 * HOUR);
    expect(rig.sample('lastHour')).toMatchObject({ value: 3600, quality: 'uncertain' });
    await rig.run(21 * HOUR);
    const hours = briefly(await rig.report('hour'));
    expect(hours.slice(0, 5)).toEqual(['3600 complete', ...Array(3).fill('3600 estimated'), '3600 complete']);
    expect(briefly(await rig.report('day'))).toEqual(['86400 complete', '1800 partial']);
    await rig.expectExact();
  });

  it('that is partial has an uncertain tag only if it holds an estimate', async () => {
    const rig = startRig('2026-05-31T21:30');
    await rig.run(HOUR);
    expect(rig.sample('lastHour')).toMatchObject({ value: 1800, quality: 'good' });
    rig.outage(2 * DAY);
    expect(rig.closed('month')).toMatchObject([{ value: 9000, quality: 'partial' }]);
    expect(rig.sample('lastMonth')).toMatchObject({ value: 9000, quality: 'uncertain' });
    await rig.expectExact();
  });

  it('is estimated if it holds a guess', async () => {
    const rig = startRig('2026-06-01T00:00');
    await rig.run(70 * MINUTE);
    rig.count = 3e9;
    rig.outage(10 * MINUTE);
    expect(rig.totals.uncertain('m')).toHaveLength(1);
    await rig.run(2 * HOUR);
    expect(rig.closed('hour').map(({ quality }) => quality)).toEqual(['complete', 'estimated', 'complete']);
    await rig.expectExact(rig.sample('total').value - 5000);
  });

  it('that closed just before a kill is reported, even if its module is not read again', async () => {
    const rig = startRig('2026-06-01T00:00', {}, { channel: { scale: 2, unit: 'kg' } });
    await rig.run(HOUR);
    await rig.kill();
    rig.start({ offline: true });
    expect((await rig.report('hour'))[0]).toMatchObject({ channel: 'good', amount: 7200, quality: 'complete' });
  });

  it('does not count its last reading twice after a kill just as it closed', async () => {
    const rig = startRig('2026-06-01T00:00');
    await rig.run(HOUR - MINUTE, MINUTE);
    rig.storage.flushAndCommit();
    await rig.run(MINUTE, MINUTE);
    await rig.kill({ atOnce: true });
    rig.wait(MINUTE);
    rig.start();
    await rig.run(HOUR);
    expect(sumOf(await rig.report('hour'))).toBe(rig.truth);
  });

  it('gets whole counts of a gap', async () => {
    const rig = startRig('2026-06-01T00:00');
    rig.rate = 0;
    await rig.run(30 * MINUTE);
    rig.count += 7;
    rig.outage(5 * HOUR);
    expect((await rig.report('hour')).map(({ count }) => count)).toEqual([0, 2, 1, 1, 2, 1]);
    await rig.expectExact(7);
  });

  it('is missing, not 0, before the recording and while the module is away', async () => {
    const rig = startRig('2026-06-01T01:00');
    rig.rate = 0;
    await rig.run(90 * MINUTE);
    rig.wait(2 * HOUR);
    const rows = await rig.report('hour', { from: '2026-06-01T00:00', to: '2026-06-01T03:00' });
    expect(briefly(rows)).toEqual(['null missing', '0 complete', '0 partial']);
    expect(rows[0].amount).toBeNull();
    expect(rig.history.openPeriod('m', 'di0', 'hour')).toBeUndefined();
  });
});

describe('periods add up exactly', () => {
  it('through a wrap, a reset and a total that is set', async () => {
    const rig = startRig('2026-05-31T20:00', {}, { count: 2 ** 32 - 5000 });
    await rig.run(2 * HOUR, MINUTE);
    rig.totals.set('m.good', 12);
    await rig.run(90 * MINUTE, MINUTE);
    rig.count = 0;
    await rig.run(HOUR, MINUTE);
    rig.totals.set('m.good', 1e12);
    await rig.run(HOUR, MINUTE);
    expect((await rig.report('hour')).map(({ count }) => count)).toEqual([3600, 3600, 3600, 3600, 3600, 1800]);
    await rig.expectExact();
  });

  it('for an encoder that runs backwards, also through a kill', async () => {
    const rig = startRig('2026-05-31T22:00', {}, { input: ['WJ168', 'enc0'] });
    await rig.run(HOUR);
    rig.rate = -3;
    await rig.run(100 * MINUTE);
    await rig.kill();
    rig.start();
    await rig.run(HOUR);
    expect((await rig.report('hour')).map(({ count }) => count)).toEqual([3600, -10_800, -10_800, -7200]);
    await rig.expectExact();
  });

  it('through a new name and a new scale, which then hold for the past too', async () => {
    const rig = startRig('2026-06-01T00:00', {}, { channel: { scale: 2, unit: 'kg' } });
    await rig.run(HOUR);
    await rig.history.commit();
    await rig.run(30 * MINUTE);
    rig.reload({ channel: { name: 'flour', scale: 0.002, unit: 't' } });
    await rig.run(HOUR);
    const [first] = await rig.report('hour');
    expect(first).toMatchObject({ channel: 'flour', count: 3600, amount: 7.2, unit: 't' });
    expect(rig.sample('thisDay').value).toBe(18);
    const { points } = await rig.trend({ tag: 'm.flour.totalAmount' });
    expect([points[0], points.at(-1)]).toMatchObject([{ ts: at('2026-06-01T00:00'), value: 10 }, { value: 28 }]);
    const values = points.flatMap(({ value }) => value ?? []);
    expect(values).toEqual(values.toSorted((a, b) => a - b));
    await rig.expectExact();
  });

  it.each(['reload', 'restart'])('in the events too, when a %s brings a new time zone', async (way) => {
    const rig = startRig('2026-06-29T20:00');
    await rig.run(14 * HOUR + 10 * MINUTE);
    rig.reload({ history: { timeZone: 'Asia/Kolkata' } });
    if (way === 'reload') rig.read();
    await rig.kill();
    rig.start();
    await rig.run(8 * HOUR + 20 * MINUTE);
    const sent = bodies(rig.outbox).map((body) => JSON.parse(body));
    for (const kind of ['hour', 'day', 'month']) {
      const values = sent.filter(({ period }) => period === kind).map(({ value }) => ({ count: value }));
      expect(sumOf(values), kind).toBe(rig.truth);
    }
    expect(briefly(await rig.report('day'))).toEqual(['81000 partial', '0 partial']);
  });

  it.each([1, 2, 3])(
    'through stops, kills, reloads and outages, with each period sent once (seed %d)',
    async (seed) => {
      const random = (limit) => (seed = (seed * 48271 + 11) % 2147483647) % limit;
      const rig = startRig('2026-10-24T18:00', { timeZone: 'Europe/Berlin' });
      for (let round = 0; round < 12; round++) {
        rig.rate = random(4) / 3;
        await rig.run(random(4 * HOUR), 1000 * (200 + random(200)));
        const pause = [5000, 20 * MINUTE, 2 * DAY][random(3)] + random(1000);
        const incident = ['stop', 'kill', 'reload', 'outage'][(round + seed) % 4];
        if (incident === 'reload') rig.reload({});
        else if (incident === 'outage') rig.outage(pause);
        else {
          await rig[incident]();
          rig.wait(pause);
          rig.start();
        }
      }
      await rig.run(HOUR);
      await rig.expectExact();
      expect(bodies(rig.outbox).map((body) => JSON.parse(body))).toEqual(rig.events);
    },
  );
});
