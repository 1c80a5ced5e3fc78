import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { parseConfig } from '../../src/config/load.js';
import { simulateHistory } from '../../src/history/simulate.js';
import { Line } from '../../src/simulator/index.js';
import { steps } from '../../src/web/page/channel/trend-steps.js';
import { LOOPBACK, useSite } from '../e2e/support/site.js';
import { lacks } from '../support/programs.js';
import { freePort } from '../support/scratch.js';
import { useBrowser } from './browser.js';

const HOUR = 3_600_000;

describe.skipIf(lacks('chromium'))('the page of a gateway with a history', () => {
  const site = useSite();
  const open = useBrowser();
  const line = new Line({ baudRate: 115200 });
  const cartons = line.plug('WJ63', { values: { 'module.autoSave': 1 } }).input('di1');
  const server = { url: '' };
  const openChannel = (options) => open({ url: `${server.url}#device=packer&channel=cartons` }, options);

  /** One carton a second for five days. The gateway was off from 60 to 30 hours ago. */
  beforeAll(async () => {
    const port = await freePort();
    const channel = { name: 'cartons', description: 'Packed cartons', scale: 1, unit: 'pcs', stopAfter: '1h' };
    site.configure({
      buses: { line: await site.networkBus(line) },
      devices: { packer: { model: 'WJ63', bus: 'line', interval: '100ms', channels: { di1: channel } } },
      history: { timeZone: 'Asia/Kathmandu', shifts: { day: '06:00', night: '18:00' } },
      computed: {
        hall: { 'belt.busy': { inputs: { on: 'packer.cartons.running' }, formula: 'on', alarm: 'The belt moves' } },
      },
      http: { host: LOOPBACK, port },
    });
    const start = Date.now();
    const rateAt = (ts) => (ts > start - 60 * HOUR && ts < start - 30 * HOUR ? NaN : 1);
    const rateOf = (_device, id, ts) => (id === 'di1' ? rateAt(ts) : undefined);
    const config = parseConfig(readFileSync(site.file, 'utf8'), site.file, {});
    cartons.count = simulateHistory(config, { days: 5, rateOf }).get('packer.di1');
    await site.run().says(/device is online/);
    server.url = `http://${LOOPBACK}:${port}/`;
  });

  test('puts alarms and named channels first, and opens a channel by keyboard', async () => {
    const { page, shows, complaints } = await open(server);
    cartons.addPulses(5);
    const card = '[data-channel="packer.cartons"]';
    await shows(card, /running Packed cartons Today [\d ]+ pcs This shift [\d ]+ pcs .*Total 432 005 pcs/);
    await shows('#attention', 'The belt moves');
    await shows('#verdict', '1 alarm is active');

    const hasFocus = () => page.locator(`${card}:focus`).count();
    for (let presses = 0; presses < 10 && !(await hasFocus()); presses++) await page.keyboard.press('Tab');
    await page.keyboard.press('Enter');
    await shows('h2:focus', 'cartons');
    await shows('#events', 'Started');
    expect(complaints).toEqual([]);
  });

  test("shows periods in the site's time zone, marks estimates, and gives them as CSV", async () => {
    const { page, shows, complaints } = await openChannel();
    await page.getByRole('button', { name: 'As a table' }).click();
    await shows('#periods table', /pcs partial .*pcs estimated .*86 400 pcs complete/);
    await page.getByRole('button', { name: 'Shift', exact: true }).click();
    await shows('#periods table', 'night 18:00–06:00 43 200 pcs complete');
    expect(await page.locator('#periods canvas').count()).toBe(1);

    const [download] = await Promise.all([page.waitForEvent('download'), page.getByText('Download CSV').click()]);
    expect(download.suggestedFilename()).toMatch(/\.csv$/);
    expect(readFileSync(await download.path(), 'utf8')).toMatch(/packer,cartons,.*,43200,pcs,complete/);
    expect(complaints).toEqual([]);
  });

  test('shows a gap in the trend as no value, and zooms by dragging', async () => {
    const { page, text, complaints } = await openChannel();
    await page.getByRole('button', { name: '7 days' }).click();
    const plot = page.locator('#trend .u-over');
    async function pointAt(hoursAgo) {
      await plot.scrollIntoViewIfNeeded();
      const { x, y, width } = await plot.boundingBox();
      await page.mouse.move(x + width * (1 - hoursAgo / 168), y + 50);
    }
    // The chart is drawn anew when fresh data comes, so each gesture is repeated until it shows.
    const repeat = (gesture) => expect.poll(gesture, { timeout: 60_000 });
    await repeat(() => pointAt(45).then(() => text('#trend output'))).toMatch(/no value$/);
    await repeat(() => pointAt(90).then(() => text('#trend output'))).toMatch(/: 1(\.0+)? pcs\/s$/);

    async function drag() {
      await pointAt(90);
      await page.mouse.down();
      await pointAt(80);
      await page.mouse.up();
      const [from, to] = (await text('#range')).split(/ to |, /).map(Date.parse);
      return (to - from) / HOUR;
    }
    await repeat(drag).toBeLessThan(11);
    expect(complaints).toEqual([]);
  });

  test('fits a phone', async () => {
    const { page } = await openChannel({ width: 360 });
    await expect.poll(() => page.locator('canvas').count(), { timeout: 30_000 }).toBe(2);
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
  });
});

describe.skipIf(lacks('chromium'))('the page of a channel', () => {
  const site = useSite();
  const open = useBrowser();
  const line = new Line({ baudRate: 115200 });
  line.plug('WJ63', { values: { 'module.autoSave': 1 } });
  let url;
  const openChannel = (device, channel) => open({ url: `${url}#device=${device}&channel=${channel}` });

  /** The meter was on di5 for five days. Now that input is off, and di1 has its name. */
  beforeAll(async () => {
    const port = await freePort();
    const bus = await site.networkBus(line);
    const poll = { 'gas.total': 'off', 'oil.totalAmount': 'off' };
    const water = { name: 'water', scale: 0.001, unit: 'm³' };
    const inputs = { a: 'flats.water.total' };
    const configure = (channels) =>
      site.configure({
        buses: { line: bus },
        devices: { flats: { model: 'WJ63', bus: 'line', channels, poll } },
        history: { timeZone: 'UTC' },
        computed: { house: { 'water.total': { inputs, formula: 'a' }, 'water.cost': { inputs, formula: 'a + 77' } } },
        http: { host: LOOPBACK, port },
      });
    const others = { di2: { ...water, name: 'gas' }, di3: { name: 'oil', scale: 2, unit: 'kg' } };
    configure({ di5: water, ...others });
    const config = parseConfig(readFileSync(site.file, 'utf8'), site.file, {});
    simulateHistory(config, { days: 5, rateOf: (_device, id) => (id === 'di5' ? 1 : undefined) });
    configure({ di5: 'off', di1: water, ...others });
    await site.run().says(/device is online/);
    url = `http://${LOOPBACK}:${port}/`;
  });

  test('has no periods of another input that once had its name', async () => {
    const { page, shows, text } = await openChannel('flats', 'water');
    await page.getByRole('button', { name: 'As a table' }).click();
    await shows('#periods table', 'partial');
    expect(await text('#periods table')).not.toMatch(/86\.4|missing/);
  });

  test('shows a computed tag that is called total beside the others, and asks for no periods', async () => {
    const { page, shows } = await openChannel('house', 'water');
    await shows('#channel', /total\D*0 cost\D*77/);
    expect(await page.locator('#periods').count()).toBe(0);
  });

  test('has periods when `poll` switches the raw total off', async () => {
    const { shows } = await openChannel('flats', 'gas');
    await shows('#channel', 'Today 0.000 m³');
    await shows('#periods', '0.000 m³ (partial)');
  });

  test("gives today's amount in its unit when `poll` switches the scaled total off", async () => {
    const { shows } = await openChannel('flats', 'oil');
    await shows('#channel', 'Today 0 kg');
  });
});

test('the extremes of a thinned point are not drawn over the quiet time before it', () => {
  const points = [
    { ts: 0, value: 0, quality: 'good' },
    { ts: 5000, value: 70, quality: 'good', min: 60, max: 80 },
  ];
  const banded = steps({ points, from: 0, to: 6000 }, 6000).filter(({ max }) => max !== undefined);
  expect(banded.map(({ ts }) => ts)).toEqual([4990, 5000]);
});
