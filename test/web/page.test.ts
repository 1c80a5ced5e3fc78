import { describe, expect, test } from 'vitest';
import { lacks } from '../support/programs.js';
import { until } from '../support/wait.js';
import { useBrowser } from './browser.js';
import { bus, destination, startSite } from './site.js';

describe.skipIf(lacks('chromium'))('status page', () => {
  const open = useBrowser();

  test('folds away the duty of outputs that only switch', async () => {
    const site = await startSite();
    const press = site.addDevice('press', { 'di0.count': 5, 'do0.duty': 50, 'pwm0.frequency': 0, 'pwm1.frequency': 0 });
    const { page, shows } = await open(site);
    await shows('[data-tag="di0.count"]', /^5/);
    expect(await page.locator('[data-tag="do0.duty"]').count()).toBe(0);
    press.set('pwm0.frequency', 100, Date.now());
    await shows('[data-tag="do0.duty"]', '50 %');
  });

  test('shows live values with units, quality, trends and lamps, and asks no other host', async () => {
    const site = await startSite();
    const channels = { di1: { name: 'flow', scale: 0.5, unit: 'L' } };
    const readings = { 'di0.count': 4294953616, 'di0.frequency': 12.5, 'di0.level': true, 'do0.state': false };
    const press = site.addDevice('press', { ...readings, 'flow.amount': 1500.5, 'do1.duty': 25.5 }, { channels });
    press.set('di0.total', 77, Date.now(), 'uncertain');
    const { page, text, shows, complaints, requests } = await open(site);
    const tag = (name) => `[data-tag="${name}"]`;

    await shows('#verdict', 'Everything is running');
    await page.getByRole('button', { name: /^press/ }).click();
    await shows(tag('di0.count'), /^4 294 953 616/);
    expect(await text(tag('flow.amount'))).toBe('1 500.5 L');
    expect(await text(tag('do1.duty'))).toBe('25.50 %');
    expect(await text(tag('di0.total'))).toMatch(/^≈ 77/);
    expect(await page.locator(tag('di2.count')).count()).toBe(0);
    await page.getByRole('button', { name: /unused inputs and idle outputs/ }).click();
    expect(await text(tag('di2.count'))).toBe('no value');
    for (const name of ['di0.level: on', 'do0.state: off', 'do1.state: unknown']) {
      expect(await page.getByRole('img', { name }).count()).toBe(1);
    }

    press.set('di0.frequency', 50, Date.now());
    await shows(tag('di0.frequency'), /^50 Hz/);
    // The lowest and the highest reading span the line's height.
    expect(await page.locator('#devices .trend path').first().getAttribute('d')).toMatch(/ 22\.0.* 2\.0/);

    press.set('di0.pulsesPerRev', 600, Date.now());
    await page.getByRole('button', { name: /All \d+ tags/ }).click();
    await shows('tr:has([data-tag="di0.pulsesPerRev"])', /600.* good \d/);
    expect(complaints).toEqual([]);
    expect(requests.filter((url) => !url.startsWith(`${site.url}/`))).toEqual([]);
  });

  test('says in words what is wrong', async () => {
    const site = await startSite();
    const press = site.addDevice('press');
    press.setStatus('offline', 'no reply from address 1');
    press.report({ ts: Date.now(), type: 'counter-reset', tag: 'di0.count', from: 439534, to: 718 });
    site.health.buses = [bus('rs485', { errorRate: 0.4 }), bus('yard', { up: false, reason: 'the port is missing' })];
    const backlog = { backlog: 1200, backlogBytes: 2_500_000, oldestTs: Date.now() - 3 * 3_600_000 };
    site.health.destinations = [destination('cloud', { up: false, reason: 'wrong password', ...backlog })];
    const { text, shows } = await open(site);
    await shows('#verdict', /Bus yard is down.*Device press is offline.*Destination cloud is down/);
    expect(await text('#devices')).toContain('offline no reply from address 1');
    expect(await text('#buses')).toMatch(/load 25 % errors 40 %.*the port is missing/);
    expect(await text('#destinations')).toMatch(/backlog 1200 \(2\.5 MB, oldest 3 h\).*wrong password/);
    expect(await text('#events')).toContain('press di0.count Counter reset: 439 534 → 718');
  });

  test('says which total may be wrong, and which channel cannot count', async () => {
    const site = await startSite();
    const channels = { di0: { name: 'parts' } };
    const press = site.addDevice('press', { 'parts.uncertainty': 850 }, { channels });
    press.warnings = ['Add enc0.mode: 1'];
    site.health.uncertainTotals = [{ device: 'press', channel: 'parts', uncertainty: 850 }];
    const { text, shows } = await open(site);
    await shows('#verdict', /1 total may be wrong.*Device press is in need of attention/);
    expect(await text('#attention')).toContain('The total of press parts may be off by 850');
    expect(await text('#devices')).toContain('Add enc0.mode: 1');

    press.set('parts.uncertainty', null, Date.now());
    press.setStatus('offline', 'no reply');
    await shows('#verdict', /Device press is offline.*1 total may be wrong/);
    expect(await text('#attention')).toContain('The total of press parts may be wrong. Compare');
  });

  test("does not take a user's own runTime and uncertainty for those of a counter", async () => {
    const site = await startSite();
    const tag = (field, unit) => ({
      ...{ name: `pump.${field}`, channel: 'pump', field, unit, named: true },
      ...{ type: 'double', kind: 'process', access: 'read', description: '' },
    });
    const info = { id: 'hall', manufacturer: 'Pulsegate', model: 'computed' };
    const hall = site.store.add(info, [tag('runTime', 'h'), tag('uncertainty', '%')]);
    hall.set('pump.runTime', 7200, Date.now());
    hall.set('pump.uncertainty', 2, Date.now());
    hall.setStatus('online');
    const { shows } = await open(site);
    await shows('[data-tag="pump.runTime"]', /^7 200 h$/);
    await shows('#verdict', 'Everything is running');
  });

  test('keeps names as text', async () => {
    const markup = '<b id="made">"x"</b>';
    const site = await startSite({ gatewayId: markup });
    site.health.buses = [bus(markup, { target: markup })];
    site.addDevice(
      '__proto__',
      { 'constructor.totalAmount': 2 },
      { channels: { di0: { name: 'constructor', scale: 1, unit: markup, description: markup } } },
    );
    site.addDevice('卷绕机').setStatus('offline', markup);
    const { page, shows, complaints } = await open(site);
    await shows('[data-channel="__proto__.constructor"] [data-tag="constructor.totalAmount"]', `2 ${markup}`);
    for (const selector of ['#gateway', '#buses', '[data-device="卷绕机"]']) await shows(selector, markup);
    expect(await page.locator('#made').count()).toBe(0);
    expect(complaints).toEqual([]);
  });

  test("takes ages from the gateway's clock", async () => {
    const site = await startSite();
    site.addDevice('press').set('di0.count', 1, Date.now() - 5.2 * 3_600_000);
    const { shows } = await open(site, { prepare: (page) => page.clock.setSystemTime(new Date('2001-01-01')) });
    await shows('.counter:not(.titles) .age', /^5 h$/);
  });

  test('says so while the gateway is gone, and recovers', async () => {
    const site = await startSite();
    site.addDevice('press', { 'di0.count': 1 });
    const { page, shows } = await open(site);
    await shows('#verdict', 'Everything is running');
    await site.server.stop();
    await shows('#verdict', /does not answer.*What you see is [\d.]+ s old/);
    expect(await page.locator('.stale').count()).toBe(1);
    await startSite({ port: site.port });
    await shows('#verdict', 'Everything is running');
  });

  test('says so when a request hangs', async () => {
    const { page, shows } = await open(await startSite(), { prepare: (page) => page.clock.install() });
    await shows('#verdict', 'Everything is running');
    let hanging = false;
    await page.route('**/api/status*', () => void (hanging = true));
    await until(() => hanging);
    await page.clock.runFor(5000);
    await shows('#verdict', 'does not answer');
  });

  test('puts trouble first among 500 devices, finds any other, and fits a phone', async () => {
    const site = await startSite();
    site.health.buses = Array.from({ length: 500 }, (_, index) => bus(`wifi${index}`));
    for (let index = 0; index < 500; index++) site.addDevice(`meter${index}`, { 'di0.count': index });
    site.store.device('meter499').setStatus('offline', 'no reply');
    const { page, shows, requests } = await open(site, { width: 360 });
    await shows('.device', /^meter499 .* no reply/);
    expect(await page.locator('.device').count()).toBe(25);
    expect(requests.filter((url) => url.includes('tagsOf'))).toEqual([]);

    await page.locator('#devices').getByRole('button', { name: 'Show more (475)' }).click();
    await page.getByRole('button', { name: /^meter60\b/ }).click();
    await shows('[data-tag="di0.count"]', /^60\b/);

    await page.getByRole('searchbox').fill('METER321');
    await shows('[data-tag="di0.count"]', /^321\b/);
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
  });
});
