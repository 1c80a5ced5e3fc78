import { describe, expect, test, vi } from 'vitest';
import { lacks } from '../../../support/programs.js';
import { until } from '../../../support/wait.js';
import { decodeCommand } from '../../../../src/publishers/mqtt/formats/sparkplug/payload.js';
import { drained, everyTagAt, makeRig, range, tag, TAGS, update, VALUES } from '../support/rig.js';
import { brokenRules, command, decode } from '../support/sparkplug.js';
import { startPlatform } from '../support/tls.js';

const topic = (verb, device = '') => `spBv1.0/plant/${verb}/line1${device && `/${device}`}`;

async function setUp({ primaryHost = undefined, ...more } = {}) {
  const rig = makeRig();
  const { tap, seen, settings } = await startPlatform(rig);
  const heard = (verb?) =>
    seen.messages
      .filter((message) => /\/[ND](BIRTH|DATA|DEATH)\//.test(message.topic))
      .map(decode)
      .filter((message) => !verb || message.verb === verb);
  return {
    rig,
    tap,
    heard,
    verbs: () => heard().map(({ verb }) => verb),
    publish: (to, payload, retain = false) => seen.client.publishAsync(to, payload, { qos: 1, retain }),
    start: () => rig.start({ ...settings, format: 'sparkplug', sparkplug: { group: 'plant', primaryHost }, ...more }),
  };
}

const readings = (messages, name) =>
  messages.flatMap(({ metrics }) => metrics).filter((metric) => metric.name === name);

describe.skipIf(lacks('mosquitto', 'openssl'))('Sparkplug B', () => {
  test.each(['3.1.1', '5'])("follows a module's life over MQTT %s", async (version) => {
    const { rig, tap, heard, verbs, start } = await setUp({ version });
    const device = rig.add();
    const destination = await start();
    await until(() => heard('NBIRTH').length);
    rig.online(device);
    device.set('di0.count', 5, 2000, 'uncertain');
    update(device, { 'enc0.count': -1, 'do0.duty': null }, 2000);
    device.report({ ts: Date.now(), type: 'counter-reset', tag: 'di0.count', from: 9, to: 5 });
    device.setTags([...TAGS, tag('di1.count', 'uint32')]);
    device.setStatus('offline', 'no reply');
    update(device, everyTagAt(TAGS, null));
    rig.online(device);
    rig.store.remove('winder');
    await destination.stop();
    await until(() => heard('NDEATH').length);

    expect(verbs().slice(0, 10).join(' ')).toBe('NBIRTH DBIRTH DDATA NDATA DDEATH DBIRTH DDEATH DBIRTH DDEATH NDEATH');
    const [birth, second] = heard('DBIRTH');
    expect(birth.metrics.map(({ name, type, value }) => [name, type, value])).toEqual([
      ['di0/count', 4, 4_000_000_000],
      ['enc0/count', 3, -13680],
      ['do0/state', 11, false],
      ['do0/duty', 10, 25.5],
      ['module/filter', 3, 3],
    ]);
    expect(birth.metric('do0/duty')).toMatchObject({
      description: 'The duty',
      properties: { Quality: 192, engUnit: '%', engLow: 0, engHigh: 100, readOnly: false },
    });
    expect(second.metric('di1/count')).toMatchObject({ isNull: true, properties: { Quality: 0 } });
    expect(heard('DDATA')[0].metrics).toMatchObject([
      { name: 'di0/count', value: 5, timestamp: 2000, historical: false, properties: { Quality: 500 } },
      { name: 'enc0/count', value: -1, properties: { Quality: 192 } },
      { name: 'do0/duty', isNull: true, properties: { Quality: 0 } },
    ]);
    expect(JSON.parse(heard('NDATA')[0].metrics[0].value)).toMatchObject({ device: 'winder', from: 9, to: 5 });
    expect(brokenRules(tap.packets)).toEqual([]);

    // The checker itself: a lost message and a wrong QoS must show.
    const data = tap.sent('publish').find((packet) => packet.topic.includes('DDATA'));
    expect(brokenRules(tap.packets.filter((packet) => packet !== data))).toEqual(['payloads-ndata-seq-inc']);
    data.qos = 1;
    expect(brokenRules(tap.packets)).toEqual(['topics-ddata-mqtt']);
  });

  test('a new CONNECT commits its bdSeq, but does not wait for the disk', async () => {
    const { rig, tap, heard, start } = await setUp();
    await start();
    await until(() => heard('NBIRTH').length === 1);
    const [waits, commits] = ['commitNow', 'flushAndCommit'].map((name) => vi.spyOn(rig.storage, name));
    tap.cut();
    await until(() => heard('NBIRTH').length === 2);
    expect([waits.mock.calls.length, commits.mock.calls.length]).toEqual([0, 1]);
  });

  test('bdSeq rises with each CONNECT, also across a restart, and not on a rebirth; seq wraps', async () => {
    const { rig, tap, heard, publish, start } = await setUp();
    const first = await start();
    await drained(first);
    const device = rig.online();
    await until(() => heard('DBIRTH').length === 1);
    for (const count of range(300)) update(device, { 'di0.count': count });
    await until(() => heard('DDATA').length === 300);
    await publish(topic('NCMD'), command({ name: 'Node Control/Rebirth', boolean: false }));
    await publish(topic('NCMD'), command({ name: 'Node Control/Rebirth', boolean: true }));
    await until(() => heard('DBIRTH').length === 2);
    await drained(first);
    tap.cut();
    await until(() => heard('DBIRTH').length === 3);
    await first.stop();
    rig.reopen();
    await start();
    await until(() => heard('NBIRTH').length === 4);

    expect(heard('NBIRTH').map(({ metric }) => metric('bdSeq').value)).toEqual([0, 0, 1, 2]);
    expect(heard('NDEATH').map(({ metric }) => metric('bdSeq').value)).toEqual([0, 1]);
    expect(
      heard('DDATA')
        .slice(252, 256)
        .map(({ seq }) => seq),
    ).toEqual([254, 255, 0, 1]);
    expect(brokenRules(tap.packets)).toEqual([]);
  });

  test('keeps QoS 0 data until the broker has read it, and replays it as historical', async () => {
    const { rig, tap, heard, start } = await setUp();
    const device = rig.online();
    const destination = await start();
    await drained(destination);
    tap.intercept = () => true;
    for (const count of range(3)) update(device, { 'di0.count': count }, count);
    await until(() => tap.packets.at(-1).cmd === 'pingreq');
    expect(destination.health().backlog).toBe(3);
    tap.cut();
    tap.intercept = () => false;
    await until(() => heard('DBIRTH').length === 2);
    update(device, { 'di0.count': 4 }, 4);
    await until(() => readings(heard('DDATA'), 'di0/count').at(-1)?.value === 4);

    expect(readings(heard('DDATA'), 'di0/count').slice(1)).toMatchObject(
      range(4).map((value) => ({ value, timestamp: value, historical: value < 4 })),
    );
    expect(heard('DBIRTH')[1].metric('di0/count')).toMatchObject({ value: 3, historical: false });
    expect(brokenRules(tap.packets)).toEqual([]);
  });

  test('delivers the backlog of a module that is gone, and of tags that are', async () => {
    const { rig, tap, heard, start } = await setUp();
    tap.away = true;
    const [winder] = ['winder', 'gone'].map((id) => rig.online(rig.add(id)));
    await start();
    rig.store.remove('gone');
    winder.setTags(TAGS.slice(1));
    tap.away = false;
    const of = (id) => heard().filter(({ device }) => device === id);
    await until(() => of('gone').length === 3 && of('winder').at(-1).verb === 'DBIRTH');

    expect(of('gone').map(({ verb }) => verb)).toEqual(['DBIRTH', 'DDATA', 'DDEATH']);
    for (const id of ['winder', 'gone']) {
      const data = of(id).filter(({ verb }) => verb === 'DDATA');
      expect(readings(data, 'di0/count')).toMatchObject([{ value: VALUES['di0.count'], historical: true }]);
    }
    expect(of('winder').at(-1).metric('di0/count')).toBeUndefined();
    expect(brokenRules(tap.packets)).toEqual([]);
  });

  test('batches under a rate limit, and splits to a size limit', async () => {
    const { rig, tap, heard, start } = await setUp({ limits: { messagesPerSecond: 50, messageSize: '4KB' } });
    const devices = ['a', 'b'].map((id) => rig.online(rig.add(id)));
    const destination = await start();
    for (const count of range(500)) for (const device of devices) update(device, { 'enc0.count': count });
    await drained(destination);
    const counts = () =>
      readings(
        heard('DDATA').filter(({ device }) => device === 'b'),
        'enc0/count',
      );
    await until(() => counts().length === 501);
    expect(
      counts()
        .slice(1)
        .map(({ value }) => value),
    ).toEqual(range(500));
    expect(heard('DDATA').length).toBeLessThan(100);
    expect(Math.max(...tap.sent('publish').map(({ length }) => length))).toBeLessThan(4096);
    expect(brokenRules(tap.packets)).toEqual([]);
  });

  test('waits for the primary host, and leaves when it does', async () => {
    const { rig, tap, heard, verbs, publish, start } = await setUp({ primaryHost: 'scada' });
    const state = (online, timestamp, host = 'scada') =>
      publish(`spBv1.0/STATE/${host}`, JSON.stringify({ online, timestamp }), true);
    await state(true, 10, 'another');
    await state(false, 10);
    const device = rig.online();
    const destination = await start();
    await until(() => /waiting for the primary host scada/.test(destination.health().reason));
    await state(true, 9);
    await publish(topic('NCMD'), command({ name: 'Node Control/Rebirth', boolean: true }));
    await publish('spBv1.0/STATE/scada', 'ONLINE');
    await until(() => rig.said(/STATE\/scada was ignored/).length);
    expect(tap.sent('publish')).toEqual([]);

    await state(true, 20);
    await drained(destination);
    await state(false, 19);
    await until(() => tap.sent('puback').length === 6);
    expect(destination.health().up).toBe(true);
    await state(false, 20);
    await until(() => tap.sent('connect').length === 2);
    update(device, { 'di0.count': 1 });
    await state(true, 30);
    await until(() => heard('DDATA').length === 2);
    expect(verbs().join(' ')).toBe('NBIRTH DBIRTH DDATA NDEATH NBIRTH DBIRTH DDATA');
    expect(heard('DDATA')[1].metrics).toMatchObject([{ value: 1, historical: true }]);
    expect(brokenRules(tap.packets)).toEqual([]);
  });

  test('stamps a birth with the present time, which Ignition needs to take it after a death', async () => {
    const { rig, heard, start } = await setUp();
    const device = rig.online();
    update(device, VALUES, 1000);
    const before = Date.now();
    await start();
    const birth = await until(() => heard('DBIRTH')[0]);
    expect(birth.metrics).toHaveLength(TAGS.length);
    for (const { timestamp } of birth.metrics) expect(timestamp).toBeGreaterThanOrEqual(before);
  });

  test('answers a DCMD ahead of data that waits for the rate limit', async () => {
    const { rig, tap, heard, publish, start } = await setUp({ writes: true, limits: { messagesPerSecond: 1 } });
    const devices = range(3).map((id) => rig.online(rig.add(`d${id}`)));
    await start();
    for (const device of devices) update(device, { 'di0.count': 1 });
    await until(() => heard('DBIRTH').length === 1);
    await publish(topic('DCMD', 'd1'), command({ name: 'do0/duty', double: 50 }));
    const answer = await until(() => heard('DDATA')[0]);
    expect(answer.metrics).toMatchObject([{ name: 'do0/duty', value: 50, historical: false }]);
    expect(brokenRules(tap.packets)).toEqual([]);
  });

  test('DCMD writes by name, and is answered with the present value', async () => {
    const { rig, tap, heard, publish, start } = await setUp({ writes: true });
    await publish(topic('DCMD', 'winder'), command({ name: 'do0/state', boolean: true }), true);
    rig.online();
    await drained(await start());
    await publish(topic('DCMD', 'winder'), Buffer.from([0x12, 0x7f]));
    await publish(topic('DCMD', 'winder'), command({ name: 'enc0/count', int: -5 }, { name: 'do0/duty', double: 50 }));
    await publish(topic('DCMD', 'winder'), command({ name: 'module/filter', isNull: true }));
    await until(() => readings(heard('DDATA'), 'module/filter').some(({ historical }) => !historical));

    expect(rig.commands.map(({ values }) => values)).toEqual([
      [
        ['enc0.count', -5],
        ['do0.duty', 50],
      ],
      [['module.filter', null]],
    ]);
    expect(readings(heard('DDATA'), 'do0/duty').at(-1).value).toBe(50);
    expect(rig.lines.filter(({ audit }) => audit)).toMatchObject([{ device: 'winder', outcome: 'bad-value' }]);
    expect(brokenRules(tap.packets)).toEqual([]);
  });
});

test.each([
  [{ type: 3, int: -1 }, 'uint32', -1],
  [{ type: 7, int: 4e9 }, 'int32', 4e9],
  [{ type: 7, long: 4e9 }, 'uint32', 4e9],
  [{ int: 4e9 }, 'uint32', 4e9],
  [{ type: 1, int: 0xff }, 'int32', -1],
  [{ type: 2, int: -2 }, 'int32', -2],
  [{ long: -3 }, 'double', -3],
  [{ type: 8, long: -1 }, 'double', 2 ** 64],
  [{ float: 0.1 }, 'double', 0.1],
  [{ string: '1,5' }, 'double', '1,5'],
  [{ type: 10 }, 'double', null],
  [{ isNull: true, int: 0 }, 'int32', null],
])('a command metric %j for a tag of type %s is %j', (metric, type, value) => {
  expect(decodeCommand(command({ name: 'a/b', ...metric }), () => type as never)).toEqual([['a.b', value]]);
});
