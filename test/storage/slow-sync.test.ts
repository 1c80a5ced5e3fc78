import { beforeEach, expect, test, vi } from 'vitest';
import { pass, startRig, useVirtualClock } from '../devices/rig.js';

const disk = vi.hoisted(() => ({ syncMs: 300, blockingSyncs: 0, written: '', synced: '' }));

// Each sync of this disk takes virtual time. It also keeps the text that a sync has made safe from a power cut.
vi.mock('node:fs', async (original) => {
  const fs = await original();
  return {
    ...fs,
    writeSync(descriptor, buffer, offset, length, position) {
      disk.written += buffer.toString('utf8', offset, offset + length);
      return fs.writeSync(descriptor, buffer, offset, length, position);
    },
    fsyncSync: () => void disk.blockingSyncs++,
    fdatasyncSync: () => void disk.blockingSyncs++,
    fdatasync(_, done) {
      const { written } = disk;
      setTimeout(() => ((disk.synced = written), done(null)), disk.syncMs);
    },
  };
});

useVirtualClock();
beforeEach(() => void Object.assign(disk, { written: '', synced: '' }));

const RESETS = [{ 'di0.reset': true }, { 'di0.count': 7 }, { 'module.resetCounts': true }];

async function countingRig(interval) {
  const rig = await startRig({ m: { model: 'WJ63', interval } }, { storage: true });
  await pass(5000);
  disk.blockingSyncs = 0;
  return Object.assign(rig, { input: rig.modules.m.input('di0') });
}

async function pulsesLostInTenResets(values, syncMs) {
  disk.syncMs = syncMs;
  const rig = await countingRig('200ms');
  rig.input.frequency = 100;
  for (let resets = 0; resets < 10; resets++) {
    await pass(resets * 170);
    expect(await rig.write('m', values)).toMatchObject({ ok: true });
  }
  rig.input.frequency = 0;
  await pass(3000);
  expect([disk.blockingSyncs, rig.value('m', 'di0.uncertainty')]).toEqual([0, 0]);
  const lost = rig.input.lifetime - rig.value('m', 'di0.total');
  await rig.stop();
  return lost;
}

test.each(RESETS)('a slow sync costs %o no more pulses than a quick one, and never blocks', async (values) => {
  expect(await pulsesLostInTenResets(values, 300)).toBe(await pulsesLostInTenResets(values, 0));
});

test.each(RESETS)('the pulses that %o clears are synced soon, whatever the commit interval', async (values) => {
  const rig = await countingRig('1h');
  rig.storage.setCommitInterval(3_600_000);
  rig.input.addPulses(4321);
  await rig.write('m', values);
  await pass(2000);
  expect(rig.value('m', 'di0.total')).toBe(4321);
  expect(disk.synced).toMatch(/"totals".*\b4321\b/);
});
