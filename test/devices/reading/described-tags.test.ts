import { expect, test } from 'vitest';
import { GenericDevice } from '../../../src/simulator/index.js';
import { buildRig, pass, useVirtualClock } from '../rig.js';

useVirtualClock();

async function start(model, tables, { models, ...options } = {}) {
  const rig = buildRig({ meter: { model, module: null, ...options } }, { models, storage: true });
  const device = new GenericDevice({ address: 1, ...tables });
  rig.line.add(device);
  await rig.online('meter');
  await pass(3000);
  return { rig, device };
}
const described = (tags, holding, options) => start('own', { holding }, { models: { own: { tags } }, ...options });
const at = (address, more) => ({ table: 'holding', address, type: 'uint16', ...more });

test('a marker is bad, a reading outside the range is uncertain, and neither enters the total', async () => {
  const count = at(0, { counter: true, invalid: ['0x7FFF'], range: { min: 0, max: 9999 } });
  const { rig, device } = await described({ 'flow.count': count }, { 0: [100] });
  const before = rig.value('meter', 'flow.total');
  const show = async (word) => {
    device.set('holding', 0, [word]);
    await pass(10_000);
    return rig.sample('meter', 'flow.count');
  };
  expect(await show(0x7fff)).toMatchObject({
    quality: 'bad',
    reason: 'holding 0: the device reports no value (0x7FFF)',
  });
  expect(await show(20_000)).toMatchObject({
    value: 20_000,
    quality: 'uncertain',
    reason: expect.stringMatching(/0 to 9999/),
  });
  expect(await show(103)).toMatchObject({ quality: 'good' });
  expect(rig.sample('meter', 'flow.total')).toMatchObject({ value: before + 3, quality: 'good' });
  const totals = rig.changes.filter(({ tag }) => tag.name === 'flow.total').map(({ value }) => value ?? 0);
  expect(Math.max(...totals)).toBe(before + 3);
});

test.each([0x7fff, 20_000])(
  'a counter that first reads %i starts its total at the first good reading',
  async (word) => {
    const count = at(0, { counter: true, invalid: ['0x7FFF'], range: { min: 0, max: 9999 } });
    const { rig, device } = await described({ 'flow.count': count }, { 0: [word] });
    expect(rig.sample('meter', 'flow.total')).toMatchObject({
      quality: 'bad',
      reason: expect.stringMatching(/^holding 0/),
    });
    device.set('holding', 0, [50]);
    await pass(3000);
    expect(rig.sample('meter', 'flow.total')).toMatchObject({ value: 50, quality: 'good' });
  },
);

test('a BCD counter wraps after its last digit', async () => {
  const { rig, device } = await described(
    { 'flow.count': at(0, { type: 'bcd16', counter: true, topRate: 10 }) },
    { 0: [0x9998] },
  );
  const before = rig.value('meter', 'flow.total');
  device.set('holding', 0, [0x0003]);
  await pass(3000);
  expect(rig.sample('meter', 'flow.total')).toMatchObject({ value: before + 5, quality: 'good' });
});

test('a status word stands beside its bits and bytes', async () => {
  const tags = {
    'status.word': at(0, { type: 'uint32' }),
    'status.fault': at(0, { type: 'bool', bit: 15 }),
    'mode.word': at(2),
    'mode.high': at(2, { byte: 'high' }),
    'mode.low': at(2, { byte: 'low' }),
  };
  const holding = { 0: [0x8000, 7, 0x0102] };
  const { rig } = await described(tags, holding, { poll: { 'mode.*': '5s' } });
  expect(Object.values(rig.values('meter'))).toEqual([0x80000007, true, 0x0102, 1, 2]);
});

test('a value and its exponent come from one request, also when the exponent is not polled', async () => {
  const tags = { 'ac.power': at(0, { type: 'int16', scaleFrom: 'ac.exp' }), 'ac.exp': at(3, { type: 'int16' }) };
  const { rig, device } = await described(tags, { 0: [1234, 0, 0, 0xfffe] }, { poll: { 'ac.exp': 'off' } });
  expect(rig.value('meter', 'ac.power')).toBe(12.34);
  device.set('holding', 0, [124, 0, 0, 1]);
  const requests = await rig.during(2000);
  expect(new Set(requests.map(({ address, quantity }) => `${address}+${quantity}`))).toEqual(new Set(['0+4']));
  expect(rig.value('meter', 'ac.power')).toBe(1240);
  device.set('holding', 3, [0x8000]);
  await pass(2000);
  expect(rig.sample('meter', 'ac.power')).toMatchObject({ quality: 'bad', reason: expect.stringMatching(/ac.exp/) });
});

test('a counter keeps its total when its exponent changes', async () => {
  const tags = { 'ac.energy': at(0, { counter: true, scaleFrom: 'sf.energy' }), 'sf.energy': at(1, { type: 'int16' }) };
  const { rig, device } = await described(tags, { 0: [9995, 0xffff] });
  const before = rig.value('meter', 'ac.total');
  device.set('holding', 0, [1000, 0]);
  await pass(3000);
  expect(rig.value('meter', 'ac.total')).toBe(before + 0.5);
});

/** Zeros from `first` on, with these words at their addresses. */
function registers(first, length, words) {
  const all = Array(length).fill(0);
  for (const [address, some] of Object.entries(words)) all.splice(address - first, some.length, ...some);
  return { [first]: all };
}
const float = (value) => {
  const bytes = Buffer.alloc(4);
  bytes.writeFloatBE(value);
  return [bytes.readUInt16BE(0), bytes.readUInt16BE(2)];
};
const eastron = (power) => ({
  input: registers(0, 80, { 0: float(230.5), [power]: float(-1500), 70: float(50), 72: float(7000.5) }),
});

// prettier-ignore
test.each([
  ['SDM120', 'mains', eastron(12)],
  ['sdm230', 'mains', eastron(12)],
  ['Eastron SDM630', 'l1', eastron(52)],
  ['EM340', 'l1', { input: registers(0, 80, { 0: [2305, 0], 40: [0xc568, 0xffff], 51: [500], 52: [0x1175, 1] }) }],
  ['B23', 'l1', { holding: { ...registers(20480, 8, { 20482: [10, 0xae92] }),
    ...registers(23296, 66, { 23296: [0, 2305], 23316: [0xfffd, 0xb610], 23340: [5000] }) } }],
  ['iEM3155', 'l1', { holding: registers(2999, 212, { 3027: float(230.5), 3059: float(-1.5), 3109: float(50), 3205: [106, 0xd1b4] }) }],
])('the ready model %s gives volts, watts and kilowatt-hours', async (model, phase, tables) => {
  const { rig } = await start(model, tables);
  expect(rig.values('meter')).toMatchObject({
    [`${phase}.voltage`]: 230.5, 'mains.power': -1500, 'mains.frequency': 50, 'import.energy': 7000.5, 'import.total': 7000.5,
  });
});

test('the mains frequency beside an energy counter does not make a far gain believable', async () => {
  const tags = { 'mains.energy': at(0, { type: 'uint32', counter: true }), 'mains.frequency': at(2) };
  const { rig, device } = await described(tags, { 0: [0, 1000, 50] }, { interval: '1m' });
  device.powerOff();
  await pass(3_600_000);
  device.set('holding', 0, [6, 1000]);
  device.powerOn();
  await pass(120_000);
  expect(rig.sample('meter', 'mains.total').quality).toBe('uncertain');
  expect(rig.value('meter', 'mains.uncertainty')).toBe(6 * 65_536);
});
