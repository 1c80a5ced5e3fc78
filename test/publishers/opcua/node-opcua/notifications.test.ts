import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { nodeId, ua } from '../../../support/opcua.js';
import { until } from '../../../support/wait.js';
import { feed, infoOf, startRig, tagsOf } from '../rig.js';

let rig, client, device;
let made = 0;
beforeAll(async () => {
  rig = await startRig();
  client = await rig.connect();
});
afterAll(() => rig.stop());
beforeEach(() => {
  device = rig.store.add(infoOf(`module${made++}`), tagsOf());
  feed(device, { 'enc0.count': 0, 'enc1.count': 0 });
});

/** Monitors two counts, and resolves once their first values are there. */
async function watch(parameters = {}) {
  const names = ['enc0.count', 'enc1.count'].map((name) => `${device.info.id}.${name}`);
  const { subscription, changes } = await client.subscribe(names, parameters);
  await until(() => changes.length === 2);
  changes.length = 0;
  const ids = Object.values(subscription.monitoredItems).map(({ monitoredItemId }) => monitoredItemId);
  const { subscriptionId } = subscription;
  const setMode = (mode) =>
    client.session.setMonitoringMode({
      subscriptionId,
      monitoringMode: ua.MonitoringMode[mode],
      monitoredItemIds: [ids[1]],
    });
  const next = async (count) => {
    await until(() => changes.length >= count);
    return changes.splice(0);
  };
  const nextValues = async (count) => (await next(count)).map(({ value }) => value);
  return { subscription, subscriptionId, ids, setMode, next, nextValues };
}

describe('a queue', () => {
  it.each([
    [{ queueSize: 10 }, [1, 2, 3, 4], []],
    [{ queueSize: 1 }, [4], []],
    [{ queueSize: 2, discardOldest: true }, [3, 4], [3]],
    [{ queueSize: 2, discardOldest: false }, [1, 4], [4]],
  ])('with %o delivers %j, each with its own time, and marks %j as an overflow', async (parameters, kept, marked) => {
    const { next } = await watch(parameters);
    for (let round = 0; round < 2; round++) {
      for (const count of [1, 2, 3, 4]) feed(device, { 'enc0.count': count }, 1000 * count);
      const changes = await next(kept.length);
      expect(changes.map(({ value, ts }) => [value, ts])).toEqual(kept.map((count) => [count, 1000 * count]));
      expect(changes.filter(({ status }) => status !== 'Good').map(({ value }) => value)).toEqual(marked);
    }
  });

  it('waits while its item only samples, until the item is triggered or reports again', async () => {
    const { subscriptionId, ids, setMode, nextValues } = await watch();
    await setMode('Sampling');
    feed(device, { 'enc0.count': 1, 'enc1.count': 101 });
    expect(await nextValues(1)).toEqual([1]);
    await setMode('Reporting');
    expect(await nextValues(1)).toEqual([101]);

    await setMode('Sampling');
    feed(device, { 'enc0.count': 2, 'enc1.count': 102 });
    expect(await nextValues(1)).toEqual([2]);
    await client.session.setTriggering({ subscriptionId, triggeringItemId: ids[0], linksToAdd: [ids[1]] });
    feed(device, { 'enc0.count': 3 });
    expect(new Set(await nextValues(2))).toEqual(new Set([3, 102]));
  });

  it('waits while publishing is off, and goes with its item', async () => {
    const { subscription, subscriptionId, ids, nextValues } = await watch();
    await subscription.setPublishingMode(false);
    feed(device, { 'enc0.count': 1, 'enc1.count': 101 });
    await client.session.deleteMonitoredItems({ subscriptionId, monitoredItemIds: [ids[0]] });
    await subscription.setPublishingMode(true);
    expect(await nextValues(1)).toEqual([101]);
  });
});

describe('a subscription', () => {
  it('sends its latest values again when asked, and goes on from there', async () => {
    const { subscriptionId, nextValues } = await watch();
    feed(device, { 'enc0.count': 1 });
    expect(await nextValues(1)).toEqual([1]);
    const inputArguments = [{ dataType: ua.DataType.UInt32, value: subscriptionId }];
    const methodId = `i=${ua.MethodIds.Server_ResendData}`;
    await client.session.call({ objectId: `i=${ua.ObjectIds.Server}`, methodId, inputArguments });
    feed(device, { 'enc0.count': 2 });
    expect(await nextValues(3)).toEqual([1, 0, 2]);
  });
});

describe('a subscription whose client is away', () => {
  it('moves to another session with what has waited, and can repeat that message', async () => {
    const [first, second] = [await rig.connect(), await rig.connect()];
    const { subscriptionId } = await first.session.createSubscription({
      requestedPublishingInterval: 50,
      requestedLifetimeCount: 10_000,
      publishingEnabled: true,
    });
    const itemToMonitor = { nodeId: nodeId(`${device.info.id}.enc0.count`), attributeId: ua.AttributeIds.Value };
    const requestedParameters = { clientHandle: 1, samplingInterval: 0, queueSize: 10 };
    const itemsToCreate = [{ itemToMonitor, monitoringMode: ua.MonitoringMode.Reporting, requestedParameters }];
    await first.session.createMonitoredItems({ subscriptionId, itemsToCreate });
    // The item starts in a later turn of the server's event loop, which a request waits for.
    await first.read(`${device.info.id}.enc0.count`);
    feed(device, { 'enc0.count': 1 });
    const { results } = await second.session.transferSubscriptions({ subscriptionIds: [subscriptionId] });
    expect(results[0].statusCode.name).toBe('Good');

    const valuesOf = ({ notificationMessage }) =>
      notificationMessage.notificationData[0].monitoredItems.map(({ value }) => value.value.value);
    const sent = await promisify(second.session.publish).call(second.session, {});
    expect(valuesOf(sent)).toEqual([0, 1]);
    feed(device, { 'enc0.count': 2 });
    const retransmitSequenceNumber = sent.notificationMessage.sequenceNumber;
    const again = await promisify(second.session.republish).call(second.session, {
      subscriptionId,
      retransmitSequenceNumber,
    });
    expect(valuesOf(again)).toEqual([0, 1]);
  });
});

describe('a change', () => {
  it.each([
    ['Source', true, false],
    ['Server', false, true],
    ['Both', true, true],
    ['Neither', false, false],
  ])('has the timestamps that the client asks for: %s', async (wanted, hasSource, hasServer) => {
    const { subscription } = await watch();
    const item = await subscription.monitor(
      { nodeId: nodeId(`${device.info.id}.enc0.count`), attributeId: ua.AttributeIds.Value },
      { samplingInterval: 0, queueSize: 10 },
      ua.TimestampsToReturn[wanted],
    );
    const values = [];
    item.on('changed', (value) => values.push(value));
    const before = Date.now();
    feed(device, { 'enc0.count': 1 }, 1000);
    await until(() => values.at(-1)?.value.value === 1);
    const { sourceTimestamp, serverTimestamp } = values.at(-1);
    expect(sourceTimestamp).toEqual(hasSource ? new Date(1000) : null);
    expect(serverTimestamp && serverTimestamp >= before && serverTimestamp <= Date.now()).toBe(hasServer || null);
  });
});

describe('node-opcua', () => {
  const folder = join(dirname(createRequire(import.meta.url).resolve('node-opcua-server/package.json')), 'dist');
  const source = (file) => readFileSync(join(folder, file), 'utf8');
  const methodsWith = (file, pattern) =>
    source(file)
      .split(/^ {4}(?=[\w#][\w ]*\(.*\) \{$)/m)
      .filter((method) => pattern.test(method))
      .map((method) => method.slice(0, method.indexOf('(')));

  it("fills an item's queue only in the method that marks the item as waiting", () => {
    expect(methodsWith('monitored_item.js', /this\.queue(\.push|\.unshift|\[0\] = | = (?!\[\]))/)).toEqual([
      '_enqueue_notification',
    ]);
  });

  it('does no more in the harvest than its replacement does', () => {
    const [body] = /^ {4}_harvestMonitoredItems\(\) \{[^]*?^ {4}\}/m.exec(source('server_subscription.js'));
    expect(body.match(/\.\w+(?=\(| =)/g)).toEqual([
      ...['.values', '.extractMonitoredItemNotifications', '._addNotificationMessage'],
      '._hasUncollectedMonitoredItemNotifications',
    ]);
    expect(methodsWith('server_subscription.js', /this\._hasUncollectedMonitoredItemNotifications/)).toEqual([
      'get hasUncollectedMonitoredItemNotifications',
      '_harvestMonitoredItems',
    ]);
  });
});
