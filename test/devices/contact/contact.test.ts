import { describe, expect, it } from 'vitest';
import { GenericDevice } from '../../../src/simulator/index.js';
import { buildRig, NETWORK, pass, passUntil, spansOf, startRig, useVirtualClock } from '../rig.js';

useVirtualClock();

describe.each(['modbus', 'character'])('contact over %s', (protocol) => {
  it('offers no value before the module has answered, and picks it up when it appears', async () => {
    const rig = buildRig({ m: { model: 'WJ63', protocol, module: null } });
    await passUntil(() => rig.state('m') === 'offline');
    expect(rig.reason('m')).toMatch(/no reply/);
    expect(new Set(Object.values(rig.values('m')))).toEqual(new Set([null]));

    await pass(120_000);
    rig.line.plug('WJ63', { values: { 'di0.count': 100 } });
    expect(await rig.online('m')).toBeLessThan(10_000);
    expect(rig.sample('m', 'di0.count')).toMatchObject({ value: 100, quality: 'good' });
    expect(rig.said(/device is offline/)).toHaveLength(1);
  });

  it('goes offline after three failures in a row, and not after two', async () => {
    const rig = await startRig({ m: { model: 'WJ157', protocol } });
    rig.line.inject({ type: 'silence' }, { times: 2 });
    await pass(5000);
    expect(rig.changes.filter(({ quality }) => quality === 'bad')).toEqual([]);

    rig.line.inject({ type: 'silence' }, { times: 3 });
    await passUntil(() => rig.state('m') === 'offline');
    expect(rig.line.pendingFaults).toBe(0);
    expect(new Set(Object.values(rig.values('m')))).toEqual(new Set([null]));
    await rig.online();
  });

  it('reports a wrong model, and neither decodes it nor writes to it', async () => {
    const rig = buildRig({ m: { model: 'WJ168', protocol, settings: { 'module.autoSave': false }, module: null } });
    const other = rig.line.plug('WJ63');
    await pass(30_000);
    expect(rig.reason('m')).toBe('wrong model: expected WJ168, found WJ63');
    expect(await rig.write('m', { 'enc0.mode': 1 })).toMatchObject({
      error: 'offline',
      message: expect.stringMatching(/wrong model/),
    });
    expect(rig.changes).toEqual([]);
    expect(other.writes).toEqual([]);
  });

  it('notices a module that was swapped between two slow polls before it writes', async () => {
    const rig = await startRig({ m: { model: 'WJ63', protocol, interval: '5m' } });
    await pass(20_000);
    rig.line.remove(rig.modules.m);
    const other = rig.line.plug('WJ168');
    expect(await rig.write('m', { 'do0.duty': 0.01 })).toMatchObject({ error: 'offline' });
    expect(other.writes).toEqual([]);
  });

  it('reads the settings every minute, and again after an outage', async () => {
    const rig = await startRig({ m: { model: 'WJ63', protocol } });
    rig.modules.m.set('di2.pulsesPerRev', 600);
    await pass(50_000);
    expect(rig.value('m', 'di2.pulsesPerRev')).toBe(1000);
    await pass(12_000);
    expect(rig.value('m', 'di2.pulsesPerRev')).toBe(600);

    rig.modules.m.powerOff();
    await passUntil(() => rig.state('m') === 'offline');
    rig.modules.m.set('di2.pulsesPerRev', 7);
    rig.modules.m.powerOn();
    await rig.online();
    expect(rig.value('m', 'di2.pulsesPerRev')).toBe(7);
  });

  it('gives the link’s reason while it is down, and is back soon after it', async () => {
    const rig = await startRig({ m: { model: 'WJ63', protocol } });
    rig.cable.unplug();
    await passUntil(() => rig.state('m') === 'offline');
    expect(rig.reason('m')).toBe('the cable is out');
    await pass(60_000);
    rig.cable.plugged = true;
    expect(await rig.online()).toBeLessThan(4000);
    expect(rig.said(/bus is (down|up)/)).toHaveLength(2);
  });
});

it.each(['0x0150', '0x0157'])('takes a WJ157 whose model code is %s', async (code) => {
  const rig = buildRig({ m: { model: 'WJ157', module: null } });
  rig.line.add(
    new GenericDevice({
      address: 1,
      holding: { 0: Array(210).fill(0), 210: [Number(code)] },
      coil: { 0: Array(40).fill(0) },
    }),
  );
  await rig.online('m');
  expect(rig.value('m', 'enc0.count')).toBe(0);
});

it('says so when another maker’s device has the address, and asks it nothing else', async () => {
  const rig = buildRig({ m: { model: 'WJ63', module: null } });
  rig.line.add(new GenericDevice({ address: 1, holding: { 0: [1, 2] } }));
  expect(spansOf(await rig.during(20_000))).toEqual(['3:210+1']);
  expect(rig.reason('m')).toMatch(/wrong model: it has no model code/);
});

it('suggests two modules on one address when replies are garbled', async () => {
  const rig = buildRig({ m: { model: 'WJ63' } });
  rig.line.plug('WJ168');
  await passUntil(() => rig.state('m') === 'offline');
  expect(rig.reason('m')).toMatch(/two modules on one address/);
});

it.each([0x0a, 0x0b, 0x04, 0x06])('identifies a module again after 30 s of exception %i', async (code) => {
  const rig = await startRig({ m: { model: 'WJ63' } }, { bus: NETWORK });
  rig.line.decideFault = () => ({ type: 'exception', code });
  await pass(30_000);
  expect(rig.state('m')).toBe('offline');
  const from = rig.changes.length;
  rig.line.remove(rig.modules.m);
  rig.line.plug('WJ168');
  rig.line.clearFaults();
  await pass(15_000);
  expect(rig.reason('m')).toBe('wrong model: expected WJ63, found WJ168');
  expect(rig.changes.slice(from)).toEqual([]);
});

it.each(['modbus', 'character'])('takes no refused write over %s for a sign of the model', async (protocol) => {
  const rig = await startRig({ m: { model: 'WJ63', protocol } });
  rig.line.decideFault = () => ({ type: 'exception', code: 0x06 });
  for (let second = 0; second < 30; second++) {
    await rig.write('m', { 'do0.duty': 0.01 });
    await pass(1000);
  }
  rig.line.remove(rig.modules.m);
  const other = rig.line.plug('WJ168');
  rig.line.clearFaults();
  const { error } = await rig.write('m', { 'do0.duty': 0.01 });
  expect({ error, writes: other.writes }).toEqual({ error: 'offline', writes: [] });
});

it('leaves no filter of reports behind when a WJ165 goes from the character protocol to Modbus', async () => {
  const rig = await startRig({ m: { model: 'WJ165' } }, { bus: NETWORK });
  const { config } = rig.devices.m;
  for (const protocol of ['character', 'modbus']) await rig.reload('m', { ...config, protocol });
  await rig.online();
  // The acknowledgement and the read-back both end in 0x53, the letter with which a report begins.
  expect(await rig.write('m', { 'do0.duty': 0.83 })).toMatchObject({ ok: true });
});
