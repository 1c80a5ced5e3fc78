import { setTimeout as sleep } from 'node:timers/promises';
import { pulsegate } from '../test/support/cli.js';
import { subscribe } from '../test/support/mosquitto.js';
import { startPtyPair } from '../test/support/pty.js';
import { until } from '../test/support/wait.js';
import { now, quantile, staged } from './stage.js';

const SECONDS = 20;
const DEAD_SECONDS = 60;
/** The rates with and without a dead module are both taken over this time, so that each holds one read of the settings. */
const COMPARED_SECONDS = 60;
const TURNAROUND = 5;
/** A request for 60 registers, and its reply. */
const BYTES = 8 + 125;

const gapAt = (baudRate) => Math.max(1.75, 35_000 / baudRate);
export const limitAt = (baudRate) => 1000 / ((BYTES * 10_000) / baudRate + TURNAROUND + gapAt(baudRate));

async function startGateway(stage, path, baudRate) {
  const broker = await stage.broker();
  const device = (address) => [
    `m${address}`,
    { model: 'WJ168', bus: 'line', address, interval: 0, poll: { '*.level': 'off' } },
  ];
  const subscriber = stage.keep(await subscribe(broker.url, 'pulsegate/bench/#'));
  subscriber.client.stream.setNoDelay(true);
  const daemon = await stage.daemon({
    buses: { line: { type: 'serial', path, baudRate } },
    devices: Object.fromEntries([1, 2, 3, 4].map(device)),
    mqtt: { local: { url: broker.url, writes: true } },
  });
  const take = () =>
    subscriber.messages.splice(0).flatMap(({ topic, payload }) => {
      const count = topic.endsWith('/data') ? JSON.parse(payload).values['enc0.count'] : undefined;
      return count === undefined ? [] : [[topic.split('/')[2], count]];
    });
  return { take, subscriber, daemon };
}

async function startPlainLoop(stage, path, baudRate) {
  const loop = stage.child('./processes/plain-loop.js');
  await loop.call('start', { path, baudRate, timeout: Math.ceil((BYTES * 10_000) / baudRate + 130) });
  return { take: () => loop.call('take') };
}

async function rateOver(plant, seconds) {
  await plant.call('take');
  await sleep(1000 * seconds);
  // This rate is timed from read to read. At 9600 baud, one read more or less would be 0.7% of a count.
  const { rate, shortestSilence } = await plant.call('take');
  return { rate, shortestSilence };
}

/** From the fourth module's power coming on to the first read of its counts. */
async function secondsToReturn(plant) {
  await plant.call('take');
  const start = now();
  await plant.call('power', { index: 3, on: true });
  while (now() - start < 60_000) {
    await sleep(500);
    const read = (await plant.call('take')).replies.find(([name]) => name === 'm4');
    if (read) return (read[2] - start) / 1000;
  }
  return Infinity;
}

/** From the command's publication to its request on the wire, and how much of that came after the exchange in flight. */
async function writeDelays(plant, { subscriber }) {
  const sentAt = [];
  await plant.call('take');
  for (let round = 0; round < 41; round++) {
    await sleep(300 + ((round * 37) % 150));
    subscriber.messages.length = 0;
    sentAt.push(now());
    subscriber.client.publish('pulsegate/bench/m1/set/enc0.pulsesPerRev', String(1000 + (round % 2)));
    await until(() => subscriber.messages.some(({ topic }) => topic.endsWith('/result')));
  }
  const { exchanges } = await plant.call('take');
  return sentAt.map((sent) => {
    const write = exchanges.find(({ start, isWrite }) => isWrite && start > sent);
    const inFlight = exchanges.find(({ end }) => end > sent);
    return { whole: write.start - sent, extra: write.start - (inFlight === write ? sent : inFlight.end) };
  });
}

/** Counts that are not from their module's punctual replies. */
async function wrongAfterLateReplies(plant, master, baudRate) {
  await plant.call('take');
  await sleep(1000);
  await master.take();
  for (let round = 0; round < 5; round++) {
    await plant.call('late', { delay: 200 + (150 * round * 9600) / baudRate, times: 1 });
    await sleep(2000);
  }
  const published = await master.take();
  const { replies } = await plant.call('take');
  const held = new Set(replies.map(([name, count]) => `${name} ${count}`));
  return { wrong: published.filter(([name, count]) => !held.has(`${name} ${count}`)).length, of: published.length };
}

const measure = (baudRate, startMaster) =>
  staged(async (stage) => {
    const pty = stage.keep(await startPtyPair(stage.folder));
    const plant = stage.child('./plant.js');
    await plant.call('serial', { path: pty.moduleEnd, baudRate });
    const master = await startMaster(stage, pty.gatewayEnd, baudRate);
    await sleep(5000);
    // Node.js compiles the polling code during the first minute, which slows a fast line.
    const cold = await rateOver(plant, SECONDS);
    const usual = master.daemon ? await rateOver(plant, COMPARED_SECONDS) : cold;
    const healthy = master.daemon ? await rateOver(plant, SECONDS) : cold;
    await plant.call('power', { index: 3, on: false });
    // The plain loop treats a dead module the same from the start, so it is spared the minute.
    if (master.daemon) await sleep(1000 * DEAD_SECONDS);
    const bereft = await rateOver(plant, master.daemon ? COMPARED_SECONDS : SECONDS);
    const back = await secondsToReturn(plant);
    await sleep(5000);
    const writes = master.daemon && baudRate === 9600 ? await writeDelays(plant, master) : undefined;
    const late = await wrongAfterLateReplies(plant, master, baudRate);
    const checked =
      master.daemon && JSON.parse((await pulsegate(['check', '--json', '-c', master.daemon.file])).stdout);
    return { cold, healthy, usual, bereft, back, writes, late, forecast: checked?.buses[0].fastestInterval };
  });

export async function serial(report) {
  for (const [baudRate, target] of [
    [9600, 0.98],
    [115_200, 0.95],
  ]) {
    const [ours, plain] = [await measure(baudRate, startGateway), await measure(baudRate, startPlainLoop)];
    const both = (figure) => ({ value: figure(ours), plain: figure(plain) });
    const at = `${baudRate} baud`;
    report(`Share of the wire's limit, ${at}`, {
      ...both(({ healthy }) => healthy.rate / limitAt(baudRate)),
      min: target,
    });
    report(`  just after the start, ${at}`, { value: ours.cold.rate / limitAt(baudRate) });
    report(`Shortest gap, ${at}`, {
      ...both(({ cold, usual, healthy }) => Math.min(...[cold, usual, healthy].map((each) => each.shortestSilence))),
      min: gapAt(baudRate),
      unit: 'ms',
    });
    report(`Three modules' reads with the fourth dead a minute, of healthy, ${at}`, {
      ...both(({ usual, bereft }) => bereft.rate / usual.rate),
      min: 0.97,
    });
    report(`The fourth is read again after, ${at}`, { ...both(({ back }) => back), max: 10, unit: 's' });
    report(`Wrong counts after five late replies (of ${ours.late.of}), ${at}`, {
      ...both(({ late }) => late.wrong),
      max: 0,
    });
    report(`Error of check's fastest interval, ${at}`, {
      value: 100 * Math.abs(ours.forecast / (4000 / ours.healthy.rate) - 1),
      max: 10,
      unit: '%',
    });
    if (!ours.writes) continue;
    const median = (key) =>
      quantile(
        ours.writes.map((each) => each[key]),
        0.5,
      );
    report(`MQTT command to write on the wire, median, ${at}`, { value: median('whole'), unit: 'ms' });
    report('  of which after the exchange in flight', { value: median('extra'), max: 15, unit: 'ms' });
  }
}
