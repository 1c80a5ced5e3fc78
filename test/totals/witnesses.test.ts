import { expect, test, vi } from 'vitest';
import { pass, useVirtualClock } from '../devices/rig.js';
import { expectCovered, reads, withMeter, withModule } from './bench.js';

useVirtualClock();

const exact = (total, ...events) => ({ total, uncertainty: 0, events });

function setCounts(rig, counts) {
  for (const [channel, count] of Object.entries(counts)) rig.module.input(channel).count = count;
}

/** The gateway is stopped for ten minutes, and then finds these counts. */
const afterStop = (rig, counts) => rig.restart(() => (vi.setSystemTime(Date.now() + 600_000), setCounts(rig, counts)));

async function runningModule(values) {
  const rig = await withModule('WJ63', { 'module.autoSave': false, ...values });
  rig.input.frequency = 10;
  await pass(10_000);
  return rig;
}

test('a machine that pauses while the gateway is stopped is no sign of a power loss', async () => {
  const rig = await runningModule({ 'di0.count': 400 });
  await afterStop(rig, { di0: 3500 });
  expect(rig.outcome()).toEqual(exact(rig.tag('count')));
});

test('a count that is just what the pace gives from 0 in a stop is flagged', async () => {
  const rig = await runningModule({ 'di0.count': 4400 });
  await afterStop(rig, { di0: 6000 });
  expectCovered(rig.outcome(), 4400 + rig.tag('count'));
});

test('a count that fits the pace is flagged all the same if another channel went to 0', async () => {
  const rig = await runningModule({ 'di0.count': 400, 'di1.count': 700 });
  await afterStop(rig, { di0: 6500, di1: 0 });
  expectCovered(rig.outcome(), 400 + rig.tag('count'));
});

test.each([0, 700])('the doubt of a far gain covers a restart, with %i on another channel', async (other) => {
  const rig = await withModule('WJ63', { 'di0.count': 2e6, 'di1.count': other, 'module.autoSave': false });
  await afterStop(rig, { di0: 3e6, di1: 0 });
  expectCovered(rig.outcome(), 5e6);
});

test.each([0, 170])('a burst in a stop is believed if a high count on another channel moves by %i', async (moved) => {
  const rig = await runningModule({ 'di0.count': 440_000, 'di1.count': 516_000 });
  await afterStop(rig, { di0: 600_000, di1: 516_000 + moved });
  expect([rig.outcome(), rig.outcome('di1')]).toEqual([exact(rig.tag('count')), exact(516_000 + moved)]);
});

test('the doubt of an encoder that hardly seems to move covers a restart that another one shows', async () => {
  const rig = await withModule('WJ168', { 'enc0.count': 4489, 'enc1.count': 806_468, 'module.autoSave': false });
  await afterStop(rig, { enc0: 4427, enc1: 5304 });
  expectCovered(rig.outcome(), 4489 + 4427);
});

test('a count that rises in an outage is flagged if a saved count went to 0', async () => {
  const rig = await withModule('WJ63', { 'di0.count': 1400, 'di1.count': 2_243_060, 'module.autoSave': true });
  await rig.powerCut(() => setCounts(rig, { di0: 2000, di1: 0 }));
  expectCovered(rig.outcome(), 3400);
});

test.each([
  ['rises', 455_000],
  ['falls', 440_733],
])('a count that %s a little is flagged if another channel is far from its own', async (_, count) => {
  const rig = await withModule('WJ63', { 'di0.count': 447_685, 'di1.count': 3990, 'module.autoSave': true });
  await afterStop(rig, { di0: count, di1: 150_000 });
  expectCovered(rig.outcome(), 447_685);
});

test('a count that took a long outage to reach shows that the module kept its power', async () => {
  const rig = await withMeter(400);
  rig.runAt(100);
  await pass(10_000);
  const count = rig.runAt(0);
  rig.line.inject({ type: 'silence' }, { times: Infinity });
  await pass(1_800_000);
  rig.line.clearFaults();
  await rig.answer(count + 120_000);
  expect(rig.outcome()).toEqual(exact(count + 120_000));
});

test('an axis at the end of its stroke does not show that the module kept its counts', async () => {
  const rig = await withModule('WJ168', { 'enc1.count': 8000, 'module.autoSave': false });
  for (const count of [29_000, 0, 29_000]) await rig.answer(...Array(4).fill(count));
  await rig.powerCut(() => setCounts(rig, { enc0: 29_000, enc1: 300 }));
  expect(rig.outcome('enc1')).toMatchObject({ total: 8300, events: ['reset'] });
});

test('two first batches that end during a stop are not surely a restart of the module', async () => {
  const rig = await withModule('WJ63', {
    'di0.count': 35,
    'di1.count': 9000,
    'di2.count': 1400,
    'module.autoSave': false,
  });
  await afterStop(rig, { di0: 288, di1: 5000, di2: 400 });
  expectCovered(rig.outcome(), 288);
});

test('a channel that wakes with all ones still shows that the module restarted', async () => {
  const rig = await withModule('WJ63', { 'di0.count': 1700, 'di1.count': 122_942, 'module.autoSave': false });
  await pass(5000);
  const waking = [...Array(3).fill(2 ** 32 - 1), 6];
  const wake = (request) => reads(16)(request) && waking.length > 0 && setCounts(rig, { di1: waking.shift() });
  await rig.restart(() => (setCounts(rig, { di0: 3000 }), rig.line.on('request', wake)));
  await pass(2000);
  expectCovered(rig.outcome(), 1700 + 3000);
});

test('a saved count on one channel and none on another may be a different module', async () => {
  const rig = await withModule('WJ63', { 'di0.count': 447_685, 'di1.count': 2_243_060, 'module.autoSave': true });
  await rig.powerCut(() => setCounts(rig, { di0: 440_733, di1: 0 }));
  expect(rig.outcome()).toEqual({ total: 447_685, uncertainty: 447_685 - 440_733, events: ['rollback'] });
});

test('an encoder is flagged when two others go to 0 between polls, on a module that forgets', async () => {
  const values = { 'enc0.count': 321, 'enc1.count': 70_700_000, 'enc2.count': 503_057_000, 'module.autoSave': false };
  const rig = await withModule('WJ168', values);
  await pass(5000);
  setCounts(rig, { enc0: -2248, enc1: 0, enc2: 0 });
  await pass(3000);
  expectCovered(rig.outcome(), 321 - 2248);
});

test.each([
  [false, true],
  [true, false],
])('a one-way encoder is nearer to 0 after a stop: with autoSave %s, flagged is %s', async (autoSave, flagged) => {
  const rig = await withModule('WJ168', { 'enc0.count': 170_000, 'module.autoSave': autoSave });
  rig.input.frequency = 200;
  await pass(10_000);
  rig.input.frequency = 0;
  await pass(2000);
  const before = rig.tag('count');
  await afterStop(rig, { enc0: 110_000 });
  expect(rig.outcome()).toMatchObject({ total: 110_000, uncertainty: flagged ? before : 0 });
});

test('an input that keeps its pace goes on exactly when a PLC resets two others between slow polls', async () => {
  const counts = { 'di0.count': 3000, 'di1.count': 8000, 'di2.count': 120, 'module.autoSave': true };
  const rig = await withModule('WJ63', counts, { interval: '2m' });
  rig.input.frequency = 2;
  await pass(330_000);
  setCounts(rig, { di1: 0, di2: 0 });
  await pass(120_000);
  expect(rig.outcome()).toEqual(exact(rig.tag('count')));
});

test('an encoder whose count is just what its pace gives from 0 in a stop is flagged', async () => {
  const rig = await withModule('WJ157', { 'enc0.count': 4400, 'module.autoSave': false });
  rig.input.frequency = 10;
  await pass(10_000);
  await afterStop(rig, { enc0: 6000 });
  expectCovered(rig.outcome(), 4400 + rig.tag('count'));
});
