import { describe, expect, it } from 'vitest';
import { NETWORK, pass, passUntil, spanOf, startRig, useVirtualClock } from '../rig.js';

useVirtualClock();

const isWrite = ({ isWrite }) => isWrite;
const writesOn = (rig) => rig.requests.filter(isWrite);

describe.each(['modbus', 'character'])('a write over %s', (protocol) => {
  const start = (model = 'WJ63', options = {}) => startRig({ m: { model, protocol } }, options);

  it('is done only once the store holds the read-back', async () => {
    const rig = await start();
    expect(await rig.write('m', { 'do0.state': 'on', 'do1.duty': 25.5 })).toEqual({
      ok: true,
      results: { 'do0.state': { ok: true, value: true }, 'do1.duty': { ok: true, value: 25.5 } },
    });
    expect(rig.values('m')).toMatchObject({ 'do0.state': true, 'do1.duty': 25.5 });
    expect(rig.modules.m.writes.map(({ tag }) => tag)).toEqual(['do0.state', 'do1.duty']);
  });

  it.each([
    [8.19, 819],
    [0.29, 29],
    [1.005, 101],
    [33.336, 3334],
    [100, 10_000],
  ])('rounds a duty of %s to %s', async (duty, raw) => {
    const rig = await start();
    expect(await rig.write('m', { 'do0.duty': duty })).toMatchObject({ results: { 'do0.duty': { value: raw / 100 } } });
    expect(rig.modules.m.writes).toMatchObject([{ value: raw }]);
  });

  it.each([
    [{ 'do0.duty': 100.01 }, 'bad-value'],
    [{ 'do0.duty': '5' }, 'bad-value'],
    [{ 'do0.duty': NaN }, 'bad-value'],
    [{ 'do0.state': 2 }, 'bad-value'],
    [{ 'di0.count': -1 }, 'bad-value'],
    [{ 'di0.count': 1.5 }, 'bad-value'],
    [{ 'di0.count': 2 ** 32 }, 'bad-value'],
    [{ 'di0.pulsesPerRev': 0 }, 'bad-value'],
    [{ 'di0.frequency': 1 }, 'read-only'],
    [{ 'di0.total': 1 }, 'read-only'],
    [{ 'module.address': 2 }, 'read-only'],
    [{ 'module.restartPending': true }, 'read-only'],
    [{ 'do8.state': true }, 'unknown-tag'],
  ])('sends nothing of a command that has %o', async (values, error) => {
    const rig = await start();
    expect(await rig.write('m', { 'do7.state': true, ...values })).toMatchObject({ ok: false, error });
    expect(writesOn(rig)).toEqual([]);
  });

  it('stops at the first value that the module refuses', async () => {
    const rig = await start();
    rig.modules.m.refuseWrites('do1.duty');
    const outcome = await rig.write('m', { 'do0.duty': 1, 'do1.duty': 2, 'do2.duty': 3 });
    expect(outcome).toMatchObject({ error: 'rejected', results: { 'do0.duty': { ok: true } } });
    expect(Object.keys(outcome.results)).toEqual(['do0.duty', 'do1.duty']);
    expect(writesOn(rig)).toHaveLength(2);
  });

  it('is rejected when the read-back differs', async () => {
    const rig = await start();
    rig.modules.m.ignoreWrites('pwm0.frequency');
    expect(await rig.write('m', { 'pwm0.frequency': 500 })).toMatchObject({
      error: 'rejected',
      message: expect.stringMatching(/reads back as 0/),
    });
    expect(rig.value('m', 'pwm0.frequency')).toBe(0);
  });

  it('is unconfirmed when a short loss of power undoes it before it is read back', async () => {
    const rig = await start();
    const { m } = rig.modules;
    rig.line.on('reply', ({ request }) => {
      if (!request.isWrite) return;
      queueMicrotask(() => m.powerOff());
      setTimeout(() => m.powerOn(), 100);
    });
    expect(await rig.write('m', { 'do0.duty': 20 })).toMatchObject({
      error: 'unconfirmed',
      message: expect.stringMatching(/reads back as 50, not 20/),
    });
    expect(m.writes).toMatchObject([{ tag: 'do0.duty', outcome: 'applied' }]);
  });

  it.each([{ 'enc0.reset': true }, { 'enc0.count': 5 }, { 'module.restart': true }, { 'enc0.pulsesPerRev': 5 }])(
    'never repeats %o after a lost reply',
    async (values) => {
      const rig = await start('WJ168');
      rig.line.inject({ type: 'lost-reply' }, { when: isWrite });
      expect(await rig.write('m', values)).toMatchObject({ error: 'unconfirmed' });
      await pass(70_000);
      expect(writesOn(rig)).toHaveLength(1);
    },
  );

  it('is refused while the module is offline, and is not sent later', async () => {
    const rig = await start();
    rig.modules.m.powerOff();
    await passUntil(() => rig.state('m') === 'offline');
    expect(await rig.write('m', { 'do0.state': true })).toMatchObject({ error: 'offline' });
    rig.modules.m.powerOn();
    await pass(20_000);
    expect(writesOn(rig)).toEqual([]);
  });

  it('is dropped when it cannot start within five seconds', async () => {
    const rig = await start();
    const submittedAt = performance.now();
    const flood = Array.from({ length: 200 }, (_, index) => rig.devices.m.write([['do0.duty', index / 2]]));
    const outcomes = await rig.settle(Promise.all(flood));
    await pass(10_000);
    expect(new Set(outcomes.map(({ error }) => error))).toEqual(new Set([undefined, 'expired']));
    expect(writesOn(rig)).toHaveLength(outcomes.filter(({ ok }) => ok).length);
    expect(writesOn(rig).at(-1).at - submittedAt).toBeLessThan(5010);
  });

  it('takes false on a command as nothing', async () => {
    const rig = await start();
    expect(await rig.write('m', { 'di0.reset': false, 'module.resetCounts': 0 })).toMatchObject({ ok: true });
    expect(writesOn(rig)).toEqual([]);
    expect(rig.sample('m', 'di0.reset')).toMatchObject({ value: false, quality: 'good' });
  });

  it('leaves a total where it is through a reset and a preset', async () => {
    const rig = await startRig({ m: { model: 'WJ63', protocol, interval: '4s' } }, { storage: true });
    for (const values of [{ 'di1.reset': true }, { 'di1.count': 4_000_000_000 }, { 'module.resetCounts': true }]) {
      // Counted after the last poll, so only the read before the write can save them.
      rig.modules.m.input('di1').addPulses(100);
      expect(await rig.write('m', values)).toMatchObject({ ok: true });
    }
    expect(rig.values('m')).toMatchObject({ 'di1.count': 0, 'di1.total': 300 });
    expect(rig.events.filter(({ tag }) => tag === 'di1.count')).toMatchObject([
      { type: 'counter-preset', from: 100, to: 0 },
      { type: 'counter-preset', from: 100, to: 4_000_000_000 },
      { type: 'counter-preset', from: 4_000_000_100, to: 0 },
    ]);
  });

  it('leaves the WJ165’s other output as it was, and its PWM gap unwritten', async () => {
    const rig = await start('WJ165', { bus: NETWORK });
    rig.modules.m.set('do1.state', true);
    expect(await rig.write('m', { 'do0.state': true })).toMatchObject({ ok: true });
    expect(rig.modules.m.snapshot()).toMatchObject({ 'do0.state': true, 'do1.state': true });
    const errors = [];
    for (const hertz of [0, 1, 99, 100, 1000, 1001])
      errors.push((await rig.write('m', { 'pwm0.frequency': hertz })).error);
    expect(errors).toEqual([undefined, 'bad-value', 'bad-value', undefined, undefined, 'bad-value']);
  });
});

describe('Modbus frames', () => {
  const hex = (rig) => writesOn(rig).map(({ bytes }) => bytes.toString('hex'));

  it('resets a WJ157’s encoder as its manual prints it', async () => {
    const rig = await startRig({ m: { model: 'WJ157' } });
    await rig.write('m', { 'enc0.reset': true });
    expect(hex(rig)).toEqual(['01060043000af819']);
  });

  it('switches a WJ165’s output as its manual prints it', async () => {
    const rig = await startRig({ m: { model: 'WJ165' } }, { bus: NETWORK });
    await rig.write('m', { 'do0.state': true });
    expect(hex(rig)[0].slice(4)).toBe('0000000601050000ff00');
  });

  it('presets 32 bits in one request, low word first, right after reading the count', async () => {
    const rig = await startRig({ m: { model: 'WJ168' } });
    await rig.write('m', { 'enc3.count': -13_680 });
    expect(hex(rig).map((frame) => frame.slice(0, -4))).toEqual(['01100010000204ca90ffff']);
    expect(spanOf(rig.requests[rig.requests.findIndex(isWrite) - 1])).toBe('3:16+2');
  });

  it('uses the WJ168’s clear and restart codes', async () => {
    const rig = await startRig({ m: { model: 'WJ168', module: { values: { 'enc5.mode': 1 } } } });
    await rig.write('m', { 'enc9.reset': true, 'a5.reset': true, 'module.resetCounts': true, 'module.restart': true });
    expect(writesOn(rig).map(({ bytes }) => [bytes.readUInt16BE(2), bytes.readUInt16BE(4)])).toEqual([
      [206, 19],
      [206, 40],
      [206, 20],
      [206, 50],
      [209, 0xf0f0],
    ]);
  });
});

it.each([
  ['WJ168', 'modbus', { 'enc1.mode': 1 }],
  ['WJ63', 'character', {}],
])('calls a reset of all counts unconfirmed when a %s is lost half way, over %s', async (model, protocol, values) => {
  const rig = await startRig({ m: { model, protocol, module: { values } } });
  rig.line.on('reply', ({ request }) => request.isWrite && setTimeout(() => rig.cable.unplug(), 1));
  expect(await rig.write('m', { 'module.resetCounts': true })).toMatchObject({ error: 'unconfirmed' });
  expect(writesOn(rig)).toHaveLength(1);
});
