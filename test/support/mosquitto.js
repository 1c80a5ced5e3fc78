import { writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { connectAsync } from 'mqtt';
import { findProgram, launch } from './programs.js';
import { freePort, isListening } from './scratch.js';
import { until } from './wait.js';

/** `settings` are lines of mosquitto.conf, after the first listener. The same port again restarts the broker. */
export async function startMosquitto(folder, { port, settings = ['allow_anonymous true'] } = {}) {
  port ??= await freePort();
  const file = join(folder, `mosquitto-${port}.conf`);
  const common = [`user ${userInfo().username}`, 'max_queued_messages 0', 'set_tcp_nodelay true'];
  writeFileSync(file, [...common, `listener ${port} 127.0.0.1`, ...settings, ''].join('\n'));
  const broker = launch(findProgram('mosquitto'), ['-c', file]);
  await until(() => {
    if (broker.child.exitCode !== null) throw new Error(`mosquitto did not start: ${broker.stderr}`);
    return isListening(port);
  });
  return Object.assign(broker, { port, url: `mqtt://127.0.0.1:${port}` });
}

/** A client that keeps every message under `filter`. */
export async function subscribe(url, filter = '#', options = {}) {
  const client = await connectAsync(url, { reconnectPeriod: 100, ...options });
  const messages = [];
  client.on('error', () => undefined);
  client.on('message', (topic, payload, { retain, qos }) => messages.push({ topic, payload, retain, qos }));
  await client.subscribeAsync(filter, { qos: 1 });
  return {
    client,
    messages,
    /** The parsed payloads that have arrived on one topic. */
    json: (topic) =>
      messages.filter((each) => each.topic === topic && each.payload.length).map((each) => JSON.parse(each.payload)),
    stop: () => client.endAsync(true),
  };
}
