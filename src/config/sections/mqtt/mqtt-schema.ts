import { z } from 'zod';
import { refuse } from '../../../common/parsing/invalid-value.js';
import type { LoadedOf } from '../../parsers/draft.js';
import { duration, durationOr, size } from '../../parsers/quantities.js';
import { secret } from '../secrets.js';
import { byId, choice, filePath, flag, host, label, positive, text, url, value } from '../../parsers/scalars.js';

const prefix = value([{ type: 'string', pattern: '^[^+#]+$' }, { type: 'number' }], (typed) => {
  if (/[+#\p{Cc}]/u.test(typed)) refuse('may not contain the wildcards + and #, or a control character');
  const topic = typed.replace(/(?<!\/)\/+$/, '');
  return topic || refuse('needs a name, such as plant/line1');
});

const sparkplugId = value([{ type: 'string', pattern: '^[^+#/]+$' }, { type: 'number' }], (typed) =>
  /[+#/\p{Cc}]/u.test(typed) ? refuse('Sparkplug allows no +, # or / in an id; remove it') : typed,
);

const section = <Shape extends z.ZodRawShape>(description: string, shape: Shape) =>
  z
    .strictObject(shape)
    .prefault({} as never)
    .describe(description);

export const DISCOVERY_PREFIX = 'homeassistant';

const homeAssistantSchema = z.strictObject({
  prefix: prefix.prefault(DISCOVERY_PREFIX).describe("Home Assistant's discovery prefix."),
  gas: z.array(label).optional().describe('The tags whose volumes are gas, not water, as patterns such as "boiler.*".'),
});

export const destinationSchema = z.strictObject({
  url: url(['mqtt', 'mqtts', 'ws', 'wss'])
    .optional()
    .describe('The broker, such as mqtt://127.0.0.1:1883. Azure can take it from the connection string.'),
  format: choice(['json', 'sparkplug', 'aws', 'azure', 'thingsboard'], {}, [
    [/^home.?assistant$/i, 'for Home Assistant, use json with homeAssistant: true'],
  ])
    .prefault('json')
    .describe('The topics and payloads to use.'),
  writes: flag.prefault(false).describe('Take commands from this broker.'),
  username: text.optional().describe('The name to log in with.'),
  ...secret('password', 'The password to log in with.'),
  clientId: text.optional().describe('The MQTT client id, in place of the one that the format chooses.'),
  version: choice(['3.1.1', '5'], { '4': '3.1.1', '5.0': '5' })
    .optional()
    .describe('The MQTT version: 3.1.1 (or 4) unless given, but thingsboard tries 5 first.'),
  keepalive: duration('1s', '18h').prefault('30s').describe('How often a quiet connection is tested.'),
  tls: section('For mqtts and wss.', {
    ca: filePath.optional().describe("A PEM file of the authorities to trust, in place of the system's."),
    cert: filePath.optional().describe('A PEM file with the client certificate.'),
    key: filePath.optional().describe('A PEM file with its private key.'),
    ...secret('passphrase', 'The passphrase of the private key.'),
    servername: host.optional().describe("The name on the broker's certificate, where it is not the URL's host."),
    verify: flag.prefault(true).describe("Check the broker's certificate."),
  }),
  prefix: prefix
    .optional()
    .describe('The start of every topic; pulsegate/<gateway id> unless given. For json and aws.'),
  interval: durationOr(0)
    .optional()
    .describe('Send one data message for each device in this time, with its latest values. Events are not held.'),
  tags: z.array(label).optional().describe('Publish only these tags, as patterns such as "*.total".'),
  heartbeat: durationOr(0).prefault('60s').describe('How often every tag is sent, changed or not; 0 or off for never.'),
  tagTopics: flag.prefault(false).describe('Also publish each tag on a topic of its own. For json and aws.'),
  retain: flag.optional().describe('Retain status, meta and tag topics; by default on for json and off for aws.'),
  homeAssistant: z
    .union([flag, homeAssistantSchema])
    .optional()
    .describe('Announce the named channels and the computed tags to Home Assistant. For json.'),
  buffer: section('The outbox that keeps messages while the broker is away. The oldest go first.', {
    maxSize: size('1KB').prefault('256MB').describe('The most that is kept.'),
    maxAge: duration('1s', '3650d').prefault('7d').describe('The longest that a message is kept.'),
  }),
  limits: section("In place of the format's own limits.", {
    messageSize: size('256B').optional().describe('The largest message that the broker takes.'),
    messagesPerSecond: positive.optional().describe('The most messages that the broker takes in a second.'),
    valuesPerSecond: positive.optional().describe('The most data points to send in a second. For thingsboard.'),
    messagesPerDay: positive.optional().describe("The platform's daily quota of messages; check warns above it."),
    meteredSize: size('256B').optional().describe('The size of the blocks in which that quota counts a message.'),
    valuesPerDay: positive.optional().describe("The platform's daily quota of data points; check warns above it."),
  }),
  sparkplug: section('For format sparkplug.', {
    group: sparkplugId.optional().describe('The group id; pulsegate unless given.'),
    node: sparkplugId.optional().describe('The edge node id; the gateway id unless given.'),
    primaryHost: sparkplugId.optional().describe('The host application to wait for before publishing.'),
  }),
  azure: section('For format azure.', {
    ...secret('connectionString', "The device's connection string."),
    deviceId: text.optional().describe('The device id, for X.509 without a connection string.'),
    tokenLifetime: duration('1s').prefault('1h').describe('How long each SAS token is valid.'),
  }),
  thingsboard: section('For format thingsboard.', secret('accessToken', "The gateway device's access token.")),
});

/** For Azure with a connection string and no `url` in the file, `url` is mqtts://<HostName>:8883. */
export type MqttConfig = LoadedOf<
  typeof destinationSchema,
  { id: string; url: string; homeAssistant?: z.output<typeof homeAssistantSchema> }
>;

export const mqttSchema = byId(destinationSchema).optional().describe('The MQTT destinations, each under its id.');
