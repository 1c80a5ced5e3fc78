import { describe, expect, test } from 'vitest';
import { Publishers } from '../../../src/publishers/publishers.js';
import { lacks } from '../../support/programs.js';
import { until } from '../../support/wait.js';
import { configOf, makeRig, range } from './support/rig.js';

const UNUSABLE_OPC_UA = { certificate: { cert: 'missing.pem', key: 'missing.key' } };

describe.skipIf(lacks('mosquitto'))('a reload that changes a destination', () => {
  test.each([
    ['works', undefined],
    ['is taken back', UNUSABLE_OPC_UA],
  ])('and %s publishes each event of that time, in order', async (_, opcua) => {
    const rig = makeRig();
    const { url } = await rig.broker();
    const seen = await rig.watch(url);
    const device = rig.online();
    const { store, log, storage } = rig;
    const publishers = rig.keep(new Publishers({ gatewayId: 'line1', store, log, storage }));
    await publishers.apply({ mqtt: [configOf({ url })] });
    await until(() => publishers.reports()[0].up);

    let count = 0;
    const report = () => device.report({ ts: ++count, type: 'counter-reset', tag: 'di0.count', from: 9, to: 0 });
    const reporting = setInterval(report, 1);
    const reload = publishers.apply({ mqtt: [configOf({ url, heartbeat: '5m' })], opcua });
    report();
    const failure = await reload.then(
      () => undefined,
      (error) => error.message,
    );
    clearInterval(reporting);
    report();

    expect(failure).toEqual(opcua && expect.stringMatching(/^opcua: /));
    const times = () => seen.json('pulsegate/line1/winder/event').map(({ ts }) => ts);
    await until(() => times().includes(count));
    // A message that was in flight when its connection ended is sent again.
    expect([...new Set(times())]).toEqual(range(count));
  });
});
