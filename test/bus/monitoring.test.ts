import { describe, expect, test } from 'vitest';
import { describeFrame, FrameTap } from '../../src/bus/monitoring/frame-tap.js';
import { withCrc } from '../../src/simulator/index.js';
import { NETWORK, pass, SERIAL, startRig, useVirtualClock } from '../devices/rig.js';

useVirtualClock();

const poll = { '*': 'off', 'di0.count': '1s' };
const packer = { model: 'WJ63', poll, module: { values: { 'di0.count': 100 } } };

async function traced(rig, milliseconds) {
  const lines = [];
  const tap = new FrameTap(rig.bus.transactor, (frame) =>
    lines.push(describeFrame(frame).replace(/after [\d.]+ ms/, 'after T')),
  );
  await pass(milliseconds);
  tap.close();
  return lines;
}

describe('a trace', () => {
  // These frames are printed in the WJ63's manual.
  const request = '> address 1: read holding 16-17  [01 03 00 10 00 02 C5 CE]';
  const reply = '< address 1: 2 registers; ok after T  [01 03 04 00 64 00 00 BB EC]';

  test.each([
    [[], [request, reply]],
    [{ type: 'fragments' }, [request, reply]],
    [{ type: 'echo' }, [request, expect.stringMatching(/^< address 1: read holding 16-17; echo/), reply]],
    [{ type: 'noise', before: Buffer.of(0) }, [request, '< 1 byte, no valid frame; unexpected  [00]', reply]],
    [{ type: 'silence' }, [request, '- address 1: no reply; timeout after T']],
    [
      { type: 'exception', code: 2 },
      [request, expect.stringMatching(/illegal data address \(exception 02\); refused/)],
    ],
    [{ type: 'bad-crc' }, [request, expect.stringMatching(/^< 9 bytes, no valid frame; garbled/)]],
  ])('shows %j', async (fault, expected) => {
    const rig = await startRig({ packer });
    await pass(500);
    rig.line.inject(fault);
    expect((await traced(rig, 1400)).slice(0, expected.length)).toEqual(expected);
  });

  test('shows ASCII commands as text', async () => {
    const rig = await startRig({ packer: { ...packer, protocol: 'character' } });
    await pass(500);
    expect(await traced(rig, 1000)).toEqual(['> address 1: #0120', '< address 1: !0000000100; ok after T']);
  });

  test('decodes Modbus TCP', async () => {
    const rig = await startRig({ tank: { model: 'WJ165', poll } }, { bus: NETWORK });
    await pass(500);
    expect((await traced(rig, 1000)).map((line) => line.split('  ')[0])).toEqual([
      '> address 1: read holding 16-17',
      '< address 1: 2 registers; ok after T',
    ]);
  });
});

describe('a second master', () => {
  test.each([
    ['Modbus requests', withCrc(Buffer.of(7, 3, 0, 0, 0, 10)), '"read holding 0-9" to address 7'],
    ["a spare PC's identical requests", withCrc(Buffer.of(1, 3, 0, 16, 0, 2)), '"read holding 16-17" to address 1'],
    ['ASCII commands', Buffer.from('#0A2\r'), '"#0A2" to address 10'],
    ['replies alone', withCrc(Buffer.of(7, 3, 2, 0, 1)), 'a reply from address 7'],
  ])('is reported for %s, and forgotten when it has gone', async (_, frame, example) => {
    const rig = await startRig({ packer });
    await pass(500);
    for (let round = 0; round < 5; round++) {
      for (const piece of [frame.subarray(0, 3), frame.subarray(3)]) rig.bus.link.emit('data', piece);
      await pass(1000);
    }
    expect(rig.bus.health().secondMaster).toContain(example);
    expect(rig.said(/second master/)).toHaveLength(1);
    await pass(601_000);
    expect(rig.bus.health().secondMaster).toBeUndefined();
  });

  test('forgets our own unanswered writes on a line that brings no stray byte', async () => {
    const rig = await startRig({ packer });
    rig.line.decideFault = ({ isWrite }) => (isWrite ? { type: 'silence' } : undefined);
    for (let duty = 1; duty <= 3; duty++) {
      await rig.write('packer', { 'do0.duty': duty });
      await pass(61_000);
    }
    expect(rig.bus.secondMaster.unanswered.size).toBe(1);
  });

  test.each(['modbus', 'character'])('is not seen in echoes, noise and late replies (%s)', async (protocol) => {
    const devices = { packer: { model: 'WJ63', protocol }, winder: { model: 'WJ168', protocol } };
    const rig = await startRig(devices, { bus: { ...SERIAL, echo: true }, line: { echo: true } });
    const faults = [
      { type: 'late', delay: 700 },
      { type: 'late', delay: 3000, overtaken: true },
      { type: 'noise', before: Buffer.of(0xff, 3), after: Buffer.of(1, 3, 0) },
      { type: 'truncate' },
      { type: 'merge' },
      { type: 'wrong-unit' },
      { type: 'exception' },
    ];
    let count = 0;
    rig.line.decideFault = () => (++count % 5 === 0 ? faults[(count / 5) % faults.length] : undefined);
    for (let round = 0; round < 30; round++) {
      await rig.write('packer', { 'do0.state': round % 2 === 0 });
      await pass(4000);
    }
    expect(count).toBeGreaterThan(200);
    expect(rig.said(/second master/)).toEqual([]);
  });
});
