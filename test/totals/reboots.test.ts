import { expect, test, vi } from 'vitest';
import { pass, useVirtualClock } from '../devices/rig.js';
import { expectCovered, withMeter, withModule } from './bench.js';

useVirtualClock();

/** The PC has no clock battery, so it starts with a time from before it was off. */
const reboot = (rig, meanwhile) => rig.restart(() => (vi.setSystemTime(Date.now() - 60_000), meanwhile()));

test.each([
  [{ type: 'uint16' }, 65_536, 330_000],
  [{ type: 'uint16' }, 65_536, 216_000],
  [{ wrapsAt: 10_000 }, 10_000, 289_000],
])('the whole turns of a count with %o in an unknown time are flagged', async (keys, span, pulses) => {
  const rig = await withMeter(1000, keys);
  rig.runAt(10);
  await pass(30_000);
  const count = rig.runAt(0);
  await pass(2000);
  await reboot(rig, () => rig.queue((count + pulses) % span));
  await rig.answer();
  expectCovered(rig.outcome(), count + pulses);
});

test('a short count that stood still over a reboot is not flagged', async () => {
  const rig = await withMeter(1000, { type: 'uint16' });
  await rig.answer(1010, 1020, 1030);
  await reboot(rig, () => rig.queue(1032));
  await rig.answer();
  expect(rig.outcome()).toEqual({ total: 1032, uncertainty: 0, events: [] });
});

test.each([
  ['WJ63', 'di0'],
  ['WJ157', 'enc0'],
])('a %s that forgets its counts may have passed the old one in an unknown time', async (model, channel) => {
  const rig = await withModule(model, { [`${channel}.count`]: 4480, 'module.autoSave': false });
  await rig.answer(4487, 4494, 4501);
  await reboot(rig, () => (rig.input.count = 8000));
  await rig.answer();
  expectCovered(rig.outcome(), 12_501);
});
