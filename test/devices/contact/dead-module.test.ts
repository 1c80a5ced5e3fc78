import { expect, it } from 'vitest';
import { buildRig, NETWORK, pass, passUntil, SERIAL, startRig, useVirtualClock } from '../rig.js';
import { spin, watchTruth } from '../truth.js';

useVirtualClock();

const CONVERTER = { type: 'rtu-over-tcp', host: 'converter.example', port: 4001, baudRate: 115_200 };
const BUSES = {
  '9600 baud': SERIAL,
  '115200 baud': { ...SERIAL, baudRate: 115_200 },
  'a converter': CONVERTER,
  'a Modbus TCP gateway': NETWORK,
};
const BUSY = { model: 'WJ168', interval: 0, poll: { '*.level': 'off' } };
const FOUR = { a: BUSY, b: BUSY, c: BUSY, d: BUSY };
const optionsFor = (name) => ({ bus: BUSES[name], line: { turnaround: BUSES[name] === NETWORK ? 20 : 5 } });
const readsPerSecond = async (rig, seconds) =>
  (await rig.during(1000 * seconds)).filter(({ address, device }) => device && address === 10).length / seconds;

it.each(Object.keys(BUSES))(
  'leaves the others 0.97 of their reads on %s once it has been dead a minute',
  async (name) => {
    const rig = await startRig(FOUR, optionsFor(name));
    const healthy = await readsPerSecond(rig, 60);
    rig.modules.d.powerOff();
    await pass(60_000);
    const share = (await readsPerSecond(rig, 60)) / healthy;
    if (process.env.SHOW_FIGURES) console.log(name, share);
    expect(share).toBeGreaterThanOrEqual(0.97);
    rig.modules.d.powerOn();
    expect(await rig.online('d')).toBeLessThan(10_000);
  },
);

it('costs no more when it has never answered', async () => {
  const rig = await startRig({ ...FOUR, d: { ...BUSY, module: null } });
  await pass(60_000);
  const bereft = await readsPerSecond(rig, 60);
  rig.line.plug('WJ168', { address: 4 });
  expect(await rig.online('d')).toBeLessThan(10_000);
  expect(bereft / (await readsPerSecond(rig, 60))).toBeGreaterThanOrEqual(0.97);
});

it.each([
  ['modbus', false],
  ['modbus', true],
  ['character', false],
])('is back within 10 s over %s when it returns far slower (overtaken: %s)', async (protocol, overtaken) => {
  const device = { model: 'WJ157', protocol, interval: 0 };
  for (const away of [61_000, 63_000, 67_000]) {
    const rig = buildRig({ a: device, d: device });
    const truth = watchTruth(rig);
    Object.values(rig.modules).forEach((module, index) => spin(module, 100 + 1000 * index));
    await rig.online();
    rig.modules.d.powerOff();
    await pass(away);
    rig.line.decideFault = ({ unit }) => (unit === 2 ? { type: 'late', delay: 95, overtaken } : undefined);
    rig.modules.d.powerOn();
    expect(await passUntil(() => rig.value('d', 'enc0.count') !== null)).toBeLessThan(10_000);
    await rig.online();
    expect(truth.wrong).toEqual([]);
    expect(rig.changes.filter(({ device, quality }) => device === 'a' && quality !== 'good')).toEqual([]);
    await rig.stop();
  }
});

it.each([false, true])(
  'is back within 10 s behind a busy gateway when it returns far slower (overtaken: %s)',
  async (overtaken) => {
    const rig = await startRig({ a: BUSY, d: BUSY }, optionsFor('a Modbus TCP gateway'));
    rig.modules.d.powerOff();
    await pass(40_000);
    rig.line.decideFault = ({ unit }) => (unit === 2 ? { type: 'late', delay: 200, overtaken } : undefined);
    rig.modules.d.powerOn();
    expect(await rig.online('d')).toBeLessThan(10_000);
  },
);

it('gets short probes again when one late reply was its last', async () => {
  const rig = await startRig({ a: BUSY, d: BUSY }, { bus: { ...SERIAL, timeout: '1s' } });
  rig.modules.d.powerOff();
  await pass(40_000);
  const before = await readsPerSecond(rig, 60);
  rig.modules.d.powerOn();
  rig.line.inject({ type: 'late', delay: 95 }, { when: ({ unit }) => unit === 2 });
  await passUntil(() => rig.line.pendingFaults === 0);
  rig.modules.d.powerOff();
  await pass(60_000);
  expect((await readsPerSecond(rig, 60)) / before).toBeGreaterThanOrEqual(0.97);
});

it('with a timeout of 45 s leaves the bus alive, marks what it holds up, and then holds up little', async () => {
  const models = {
    slow: { replyWithin: '45s', tags: { 'a.value': { table: 'holding', address: 0, type: 'uint16' } } },
  };
  const rig = await startRig({ m: { model: 'WJ157' }, dead: { model: 'slow', module: null } }, { models });
  const qualities = new Set();
  for (let second = 0; second < 240; second++) {
    await pass(1000);
    expect(rig.bus.alive).toBe(true);
    const { quality, ts, reason } = rig.sample('m', 'enc0.count');
    qualities.add(quality);
    if (quality === 'uncertain') expect(reason).toMatch(/not read for over \d+ s/);
    else expect(Date.now() - ts).toBeLessThan(15_000);
  }
  expect([...qualities].sort()).toEqual(['good', 'uncertain']);
  expect(rig.state('dead')).toBe('offline');
  const reads = (await rig.during(120_000)).filter(({ unit, address }) => unit === 1 && address === 16);
  expect(reads.length).toBeGreaterThan(110);
  expect(rig.sample('m', 'enc0.count').quality).toBe('good');
});
