import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { lacks } from '../../../support/programs.js';
import { until } from '../../../support/wait.js';
import { drained, everyTagAt, makeRig, manyTags, range, update } from '../support/rig.js';
import { tappedBroker } from '../support/tap.js';

const P = 'pulsegate/line1';
const DATA = `${P}/winder/data`;
const merged = (messages) => Object.assign({}, ...messages.map(({ values }) => values));

function acl(rig, ...lines) {
  const file = join(rig.folder, 'acl');
  writeFileSync(file, ['topic read #', ...lines, ''].join('\n'));
  return `acl_file ${file}`;
}

describe.skipIf(lacks('mosquitto'))("a broker's limits", () => {
  test('limits.messageSize splits data into messages that each have a number', async () => {
    const rig = makeRig();
    const { tap, seen } = await tappedBroker(rig);
    const tags = manyTags(100);
    rig.online(rig.add('winder', tags), everyTagAt(tags, 7));
    await drained(await rig.start({ url: tap.url, limits: { messageSize: '600B' } }));
    await until(() => Object.keys(merged(seen.json(DATA))).length === 100);

    expect(merged(seen.json(DATA))).toEqual(everyTagAt(tags, 7));
    expect(seen.json(DATA).map(({ seq }) => seq)).toEqual(range(seen.json(DATA).length));
    expect(Math.max(...tap.sent('publish').map(({ length }) => length))).toBeLessThan(600);
    expect(rig.said(/dropped: it cannot be split/)).toMatchObject([{ topic: `${P}/winder/meta` }]);
  });

  test.each([
    ['announced', '5', 'max_packet_size 1200'],
    ['given as a refusal', '5', 'message_size_limit 1200'],
    ['shown only by hanging up', '3.1.1', 'max_packet_size 1200'],
  ])('a size limit that is %s is kept to, and no data is lost', async (_, version, setting) => {
    const rig = makeRig();
    const { tap, seen } = await tappedBroker(rig, setting);
    const tags = manyTags(80).map((tag) => ({ ...tag, name: tag.name.replace('count', 'longerCount') }));
    const device = rig.online(rig.add('winder', tags), everyTagAt(tags, 7));
    const destination = await rig.start({ url: tap.url, version });
    // Without its meta, the data is the only large message.
    rig.store.remove(device.info.id);
    await drained(destination);
    await until(() => Object.keys(merged(seen.json(DATA))).length === 80);

    expect(seen.json(DATA).map(({ seq, part, parts }) => [seq, part, parts])).toEqual(
      range(seen.json(DATA).length).map((part) => [1, part, seen.json(DATA).length]),
    );
    expect(destination.health().dropped).toBe(0);
  });

  test('receive maximum', async () => {
    const rig = makeRig();
    const { tap } = await tappedBroker(rig, 'max_inflight_messages 3');
    tap.intercept = ({ cmd }) => cmd === 'publish';
    const device = rig.online();
    await rig.start({ url: tap.url, version: '5', keepalive: '1s' });
    for (const count of range(20)) update(device, { 'di0.count': count });
    const first = await until(() => tap.sent('publish')[0]);
    const next = await until(() => tap.sent('connect').find(({ at }) => at > first.at));
    expect(tap.sent('publish').filter(({ at }) => at < next.at)).toHaveLength(3);
  });

  test.each([
    ['max_qos 0', { qos: 0 }],
    ['retain_available false', { retain: false }],
  ])('%s', async (setting, flags) => {
    const rig = makeRig();
    const { tap, seen } = await tappedBroker(rig, setting);
    rig.online();
    await drained(await rig.start({ url: tap.url, version: '5' }));
    await until(() => seen.json(DATA).length && seen.json(`${P}/status`).length);
    for (const packet of tap.sent('publish')) expect(packet).toMatchObject(flags);
  });

  test('a topic that is not authorised is dropped aloud, and the rest flows', async () => {
    const rig = makeRig();
    const { tap, seen } = await tappedBroker(rig, acl(rig, `topic write ${P}/status`, `topic write ${P}/winder/#`));
    const secret = rig.online(rig.add('secret'));
    rig.online();
    const destination = await rig.start({ url: tap.url, version: '5' });
    update(secret, { 'di0.count': 1 });
    await drained(destination);
    await until(() => seen.json(DATA).length);
    expect(seen.json(DATA)[0].seq).toBe(1);
    expect(destination.health().dropped).toBeGreaterThanOrEqual(2);
    expect(rig.said(/dropped: the broker refused it: not authorized/)).toHaveLength(1);
  });

  test('data waits for a broker that authorises nothing, until that is put right', async () => {
    const rig = makeRig();
    const { broker, seen } = await tappedBroker(rig, acl(rig));
    rig.online();
    const destination = await rig.start({ url: broker.url, version: '5' });
    await until(() => /refuses every message: not authorized/.test(destination.health().reason));
    acl(rig, 'topic write #');
    broker.child.kill('SIGHUP');
    await until(() => seen.json(`${P}/winder/status`).length && seen.json(`${P}/status`).at(-1)?.online);
    expect(await until(() => seen.json(DATA)[0])).toMatchObject({ seq: 1 });
    expect(destination.health().dropped).toBe(0);
  });

  test.each([
    ['all', () => true, { up: false, dropped: 0 }],
    ['some', (topic) => topic === DATA, { up: true, backlog: 0, dropped: 1 }],
  ])('a broker that stays connected and begins to refuse %s topics', async (_, refuses, health) => {
    const rig = makeRig();
    const { tap } = await tappedBroker(rig);
    const device = rig.online();
    const destination = await rig.start({ url: tap.url, version: '5' });
    await drained(destination);
    tap.intercept = ({ cmd, topic, messageId }, peer) =>
      cmd === 'publish' && refuses(topic) && peer.send({ cmd: 'puback', messageId, reasonCode: 135 });
    update(device, { 'di0.count': 1 });
    await until(() => destination.health().backlog === 0 || /every message/.test(destination.health().reason));
    expect(destination.health()).toMatchObject(health);
  });

  test('data waits for a broker that is over its quota', async () => {
    const rig = makeRig();
    const { tap, seen } = await tappedBroker(rig);
    tap.intercept = ({ topic, messageId }, peer) =>
      topic === DATA && tap.sent('connect').length <= 2 && peer.send({ cmd: 'puback', messageId, reasonCode: 151 });
    rig.online();
    const destination = await rig.start({ url: tap.url, version: '5' });
    await until(() => seen.json(DATA).length);
    expect(seen.json(DATA)[0].seq).toBe(1);
    expect(rig.said(/quota exceeded/)).not.toEqual([]);
    expect(destination.health().dropped).toBe(0);
  });

  test('an entry on which the broker always hangs up is singled out, and only it is dropped', async () => {
    const rig = makeRig();
    const { tap, seen } = await tappedBroker(rig);
    tap.intercept = ({ topic }, peer) => topic?.endsWith('/event') && (peer.hangUp(), true);
    const device = rig.online();
    const destination = await rig.start({ url: tap.url });
    device.report({ ts: 1, type: 'counter-reset', tag: 'di0.count', from: 1, to: 0 });
    update(device, { 'di0.count': 1 });
    await until(() => seen.json(DATA).some(({ seq }) => seq === 2));
    expect(destination.health().dropped).toBe(1);
    expect(rig.said(/hangs up on a message to pulsegate\/line1\/winder\/event/)).toHaveLength(1);
  });
});
