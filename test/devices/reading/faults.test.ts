import { describe, expect, it } from 'vitest';
import { ModbusUnit } from '../../../src/bus/modbus/unit.js';
import { buildRig, NETWORK, pass, passUntil, SERIAL, spansOf, startRig, useVirtualClock } from '../rig.js';
import { spin, watchTruth } from '../truth.js';

useVirtualClock();

const isWrite = ({ isWrite }) => isWrite;

async function watched(devices, options) {
  const rig = buildRig(devices, options);
  const truth = watchTruth(rig);
  for (const [index, module] of Object.values(rig.modules).entries()) spin(module, 100 + 1000 * index);
  await rig.online();
  await pass(1500);
  return { rig, truth };
}

async function expectRecovery({ rig, truth }) {
  await passUntil(() => rig.line.pendingFaults === 0);
  await pass(18_000);
  const { checked } = truth;
  await pass(2000);
  expect(truth.wrong).toEqual([]);
  expect(truth.checked).toBeGreaterThan(checked);
  for (const { info, status } of rig.store.devices()) {
    expect(status.state).toBe('online');
    expect(
      Object.entries(rig.values(info.id)).filter(
        ([tag, value]) => value === null && !/\.(total|uncertainty)$/.test(tag),
      ),
    ).toEqual([]);
  }
}

// A WJ157's count and frequency, and a WJ63's speeds and pulses per revolution, come in replies of equal length.
const LINE = { a: { model: 'WJ157', interval: '500ms' }, b: { model: 'WJ63' }, c: { model: 'WJ168' } };
const CHARACTER_LINE = {
  a: { model: 'WJ157', protocol: 'character' },
  b: { model: 'WJ157', protocol: 'character' },
  c: { model: 'WJ63', protocol: 'character', checksum: true, poll: { '*.speed': 'off' } },
};
const DELAYS = [135, 160, 200, 270, 480, 700, 1500, 9000];

describe.each([
  ['Modbus RTU', LINE],
  ['the character protocol', CHARACTER_LINE],
])('%s', (_, devices) => {
  it.each(DELAYS)('publishes no wrong value after five replies that are %s ms late', async (delay) => {
    const scene = await watched(devices);
    scene.rig.line.inject({ type: 'late', delay }, { times: 5, when: ({ unit }) => unit === 1 });
    await expectRecovery(scene);
  });

  it.each(DELAYS)('nor after one that newer replies overtake by %s ms', async (delay) => {
    const scene = await watched(devices);
    for (let round = 0; round < 4; round++) {
      scene.rig.line.inject({ type: 'late', delay, overtaken: true });
      await pass(delay + 1111);
    }
    await expectRecovery(scene);
  });

  it.each([
    { type: 'noise', before: [0, 255, 1, 3], after: [1, 3, 4] },
    { type: 'fragments', size: 2, gap: 1 },
    { type: 'truncate' },
    { type: 'exception', code: 4 },
    { type: 'exception', code: 6 },
    { type: 'merge' },
    { type: 'silence' },
  ])('recovers from $type', async (fault) => {
    const scene = await watched(devices);
    scene.rig.line.inject(fault, { times: 7 });
    await expectRecovery(scene);
  });

  it.each([undefined, true])('reads through an echo, and says if "echo: %s" is wrong', async (echo) => {
    const scene = await watched(devices, { bus: { ...SERIAL, echo }, line: { echo: true } });
    await expectRecovery(scene);
    expect(scene.rig.said(/set "echo: true"/)).toHaveLength(echo ? 0 : 1);
  });
});

describe('Modbus RTU', () => {
  it.each(['bad-crc', 'wrong-unit', 'wrong-function', 'wrong-length'])('recovers from %s', async (type) => {
    const scene = await watched(LINE);
    scene.rig.line.inject({ type }, { times: 7 });
    await expectRecovery(scene);
  });

  it.each([20_000, 120_000])('is not fooled by a reply that comes after %s ms', async (delay) => {
    const scene = await watched(LINE);
    scene.rig.line.inject({ type: 'late', delay });
    await pass(delay);
    await expectRecovery(scene);
  });

  it.each(DELAYS)('does not fall one behind after a refusal that is %s ms late', async (delay) => {
    const scene = await watched({
      m: { model: 'WJ157', interval: 0, poll: { '*.level': 'off' }, module: { unknowns: { holes: 'exception' } } },
    });
    for (const overtaken of [false, true]) {
      scene.rig.line.inject([{ type: 'exception' }, { type: 'late', delay, overtaken }]);
      await pass(delay + 500);
    }
    await expectRecovery(scene);
  });

  it.each(['truncate', 'bad-crc', 'wrong-unit'])('does not take an overtaken reply for one with %s', async (type) => {
    const { rig } = await watched({ m: { model: 'WJ157' } });
    await rig.settle(rig.devices.m.stop());
    await pass(500);
    const unit = new ModbusUnit(rig.bus.transactor, 1, 100);
    const read = (address) => rig.settle(unit.read('holding', address, 2).catch((error) => error));
    rig.line.inject({ type: 'late', delay: 200, overtaken: true });
    rig.line.inject({ type });
    expect(await read(16)).toMatchObject({ kind: 'timeout' });
    expect(await read(128)).toMatchObject({ kind: 'garbled', message: expect.stringMatching(/second, damaged reply/) });
  });

  describe('with a count that is read by itself', () => {
    const alone = (unknowns) => ({ m: { model: 'WJ157', poll: { '*': 'off', '*.count': 0 }, module: { unknowns } } });

    it.each([200, 1500, 9000])('refuses a reply that is %s ms late and replaces a lost one', async (delay) => {
      const scene = await watched(alone());
      const { line } = scene.rig;
      const isCount = ({ address }) => address === 16;
      const dueAt = performance.now() + delay;
      line.inject({ type: 'late', delay, overtaken: true }, { when: isCount });
      line.inject({ type: 'lost-reply' }, { when: (request) => isCount(request) && request.at > dueAt - 50 });
      await pass(delay + 1000);
      expect(line.pendingFaults).toBe(0);
      expect(scene.truth.wrong).toEqual([]);
    });

    it('does not take a late frequency for a lost count, although longer reads are refused', async () => {
      const { m } = alone({ holes: 'exception' });
      const { rig, truth } = await watched({ m: { ...m, poll: { ...m.poll, '*.frequency': 0 } } });
      const dueAt = performance.now() + 9000;
      rig.line.inject({ type: 'late', delay: 9000, overtaken: true }, { when: ({ address }) => address === 128 });
      rig.line.inject({ type: 'lost-reply' }, { when: ({ at }) => at > dueAt - 130 });
      await pass(10_000);
      expect(rig.line.pendingFaults).toBe(0);
      expect(truth.wrong).toEqual([]);
    });

    it('is still read while a reply is missing, if the turnaround is never the same twice', async () => {
      const { rig, truth } = await watched(alone({ holes: 'exception' }));
      rig.line.inject({ type: 'lost-reply' });
      await pass(1000);
      let requests = 0;
      rig.line.decideFault = () => ({ type: 'late', delay: (17 * requests++) % 90 });
      const { checked } = truth;
      await pass(10_000);
      expect(truth.checked - checked).toBeGreaterThan(requests / 3);
      expect(rig.changes.filter(({ quality }) => quality === 'bad')).toEqual([]);
    });

    it('keeps its speed after a lost reply', async () => {
      const { rig } = await watched(alone());
      const usual = (await rig.during(5000)).length;
      rig.line.inject({ type: 'lost-reply' });
      expect((await rig.during(5000)).length).toBeGreaterThan(0.85 * usual);
    });

    it.each(['exception', 'silence'])('stays good if a longer read meets %s', async (holes) => {
      const { rig, truth } = await watched(alone({ holes }));
      rig.line.inject({ type: 'lost-reply' });
      const spans = spansOf(await rig.during(14_000));
      expect(spans).toContain('3:16+3');
      expect(rig.changes.filter(({ quality }) => quality === 'bad')).toEqual([]);
      expect(rig.requests.filter(({ quantity }) => quantity === 3)).toHaveLength(1);
      expect(truth.wrong).toEqual([]);
    });
  });

  it('takes noise and fragments without a single failure', async () => {
    const { rig } = await watched(LINE);
    rig.line.inject(
      [
        { type: 'noise', before: [0], after: [255] },
        { type: 'fragments', size: 16 },
      ],
      { times: 50 },
    );
    await pass(10_000);
    expect(rig.bus.health().errorRate).toBe(0);
  });

  it('never takes the late answer to a check of the model for a speed', async () => {
    const scene = await watched({ m: { model: 'WJ157', poll: { '*': 'off', '*.speed': 0 } } });
    for (const delay of DELAYS) {
      scene.rig.line.inject({ type: 'silence' });
      scene.rig.line.inject({ type: 'late', delay, overtaken: true });
      await pass(delay + 2000);
    }
    expect(scene.rig.changes.filter(({ value }) => value === 0x150)).toEqual([]);
    expect(scene.truth.wrong).toEqual([]);
  });

  it.each([undefined, true])('never lets an echo confirm a write, with echo: %s', async (echo) => {
    const rig = await startRig({ m: { model: 'WJ168' } }, { bus: { ...SERIAL, echo }, line: { echo: true } });
    expect(await rig.write('m', { 'enc0.reset': true })).toMatchObject({ ok: true });
    for (const tag of ['enc0.reset', 'module.restart']) {
      rig.line.inject({ type: 'silence' }, { when: isWrite });
      expect(await rig.write('m', { [tag]: true })).toMatchObject({ error: 'unconfirmed' });
    }
  });

  it('says so when echo is set and the adapter has none', async () => {
    const rig = await startRig({ m: { model: 'WJ63' } }, { bus: { ...SERIAL, echo: true } });
    expect(rig.said(/does not echo/)).toHaveLength(1);
  });

  it.each([{ 'di0.count': 5 }, { 'do0.duty': 5 }, { 'do0.state': true }])(
    'does not confirm %o on another acknowledgement',
    async (values) => {
      const rig = await startRig({ m: { model: 'WJ63' } });
      rig.line.inject({ type: 'wrong-ack' }, { when: isWrite });
      expect(await rig.write('m', values)).toMatchObject({ error: 'unconfirmed' });
    },
  );

  it('marks only the tags of a read that keeps failing, and retries it slowly', async () => {
    const scene = await watched({ m: { model: 'WJ63', interval: '300ms' } });
    const { rig } = scene;
    rig.line.decideFault = ({ functionCode }) => (functionCode === 1 ? { type: 'silence' } : undefined);
    await pass(10_000);
    const coilReads = (await rig.during(20_000)).filter(({ functionCode }) => functionCode === 1);
    expect(rig.state('m')).toBe('online');
    expect(rig.sample('m', 'di0.level').quality).toBe('bad');
    expect(rig.sample('m', 'di0.count').quality).toBe('good');
    expect(coilReads.length).toBeLessThan(20);
    rig.line.clearFaults();
    await expectRecovery(scene);
  });
});

describe.each(['WJ168', 'WJ157', 'WJ63'])('a %s that limits its reads', (model) => {
  it.each([
    { holes: 'exception' },
    { holes: 'silence' },
    { maxRegisters: 16 },
    { maxRegisters: 16, longRead: 'silence', holes: 'silence' },
    { maxRegisters: 2, holes: 'exception' },
  ])('is read whole with %o, and not asked again for what it will not give', async (unknowns) => {
    const rig = buildRig(
      { m: { model, interval: '2s', module: { unknowns } } },
      { bus: { ...SERIAL, baudRate: 115_200 } },
    );
    spin(rig.modules.m);
    const truth = watchTruth(rig);
    await pass(130_000);
    await expectRecovery({ rig, truth });
    const failures = [];
    rig.bus.transactor.on('exchange', (outcome) => outcome !== 'ok' && failures.push(outcome));
    await pass(65_000);
    expect(failures).toEqual([]);
    expect(rig.said(/offline/)).toEqual([]);
  });
});

it('keeps its long reads when a noisy line loses some of them', async () => {
  const rig = await startRig({ m: { model: 'WJ168', poll: { '*.level': 'off' } } });
  await pass(3000);
  rig.line.inject({ type: 'silence' }, { times: 6, when: ({ quantity }) => quantity > 20 });
  await pass(40_000);
  expect(spansOf(await rig.during(3000))).toEqual(['3:10+60']);
});

describe('Modbus TCP', () => {
  const UNITS = { a: { model: 'WJ63', interval: '200ms' }, b: { model: 'WJ157', interval: '200ms' } };

  it.each([
    { type: 'fragments', size: 1 },
    { type: 'merge' },
    { type: 'bad-length-header' },
    { type: 'bad-length-header', length: 2 },
    { type: 'wrong-transaction' },
    { type: 'wrong-unit' },
    { type: 'wrong-length' },
    { type: 'truncate' },
    { type: 'late', delay: 1500 },
    { type: 'late', delay: 1200, overtaken: true },
    { type: 'reset' },
    { type: 'half-open' },
    { type: 'exception', code: 11 },
  ])('recovers from %o, with two units behind one address', async (fault) => {
    const scene = await watched(UNITS, { bus: NETWORK });
    scene.rig.line.inject(fault, { times: 3 });
    await expectRecovery(scene);
    expect(scene.rig.line.connections.size).toBe(1);
  });

  it('reconnects after a reset with no tag going bad', async () => {
    const { rig } = await watched({ m: { model: 'WJ165' } }, { bus: NETWORK });
    rig.line.inject({ type: 'reset' });
    await pass(5000);
    expect(rig.cable.dials).toBe(2);
    expect(rig.changes.filter(({ quality }) => quality === 'bad')).toEqual([]);
  });

  it('does not spin on a peer that resets every connection', async () => {
    const { rig } = await watched({ m: { model: 'WJ165' } }, { bus: NETWORK });
    rig.line.inject({ type: 'reset' }, { times: Infinity });
    await pass(60_000);
    expect(rig.cable.dials).toBeLessThan(65);
    expect(rig.state('m')).toBe('offline');
  });
});
