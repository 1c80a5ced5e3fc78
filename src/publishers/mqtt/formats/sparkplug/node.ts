import type { DataEntry, MqttEntry, EventEntry } from '../../recording/entry.js';
import type { FormatSession, Encoded, PayloadFormat, FormatContext, SessionContext, MqttMessage } from '../format.js';
import { ignoreRetained } from '../format.js';
import { MAX_COMMAND_BYTES, parseObject, textOf } from '../../commands/requests.js';
import { SparkplugDevices } from './devices.js';
import { decodeCommand, encode, metricOf, tagNameOf, TYPE } from './payload.js';
import { MAX_SEQ, withSeq, type Metric } from './protobuf.js';
import type { PublishedDevice } from '../../recording/tag-selection.js';

const NAMESPACE = 'spBv1.0';
const REBIRTH_METRIC = 'Node Control/Rebirth';
/** Events are a metric of the node, because one may come while its device is offline. */
const EVENT_METRIC = 'Events/Counter';

const deviceOf = (topic: string) => topic.split('/')[4];

interface NodeSession {
  readonly topicOf: (verb: string, device?: string) => string;
  readonly bdSeq: Metric;
  readonly death: MqttMessage;
}

/** An edge node's session. Messages take their `seq` as they leave, so one that is left out makes no gap. */
class EdgeNode implements FormatSession {
  readonly subscriptions: string[];
  private readonly stateTopic: string | undefined;
  private hostTimestamp = -Infinity;
  private hostOnline: boolean;
  /** Undefined until the NBIRTH has been made. */
  private devices: SparkplugDevices | undefined;
  private bornAt = 0;
  private seq = 0;

  constructor(
    private readonly context: FormatContext,
    private readonly session: SessionContext,
    private readonly node: NodeSession,
  ) {
    const { primaryHost } = context.config.sparkplug;
    this.hostOnline = primaryHost === undefined;
    this.stateTopic = primaryHost && `${NAMESPACE}/STATE/${primaryHost}`;
    this.subscriptions = [node.topicOf('NCMD'), node.topicOf('DCMD', '+')];
    if (this.stateTopic) this.subscriptions.push(this.stateTopic);
  }

  begin(): void {
    if (this.hostOnline) this.announceBirth();
  }

  waiting(): string | undefined {
    return this.hostOnline ? undefined : `waiting for the primary host ${this.context.config.sparkplug.primaryHost}`;
  }

  changed({ info }: PublishedDevice): void {
    this.rebirth(info.id);
  }

  encode(entries: readonly [MqttEntry, ...MqttEntry[]], mustBatch: boolean): Encoded {
    const taken = mustBatch ? entries : [entries[0]];
    const byDevice = new Map<string, DataEntry[]>();
    const messages: MqttMessage[] = [];
    for (const entry of taken) {
      if (entry.kind === 'event') messages.push(this.event(entry));
      else byDevice.set(entry.device, [...(byDevice.get(entry.device) ?? []), entry]);
    }
    for (const [id, group] of byDevice) messages.push(...(this.devices?.data(id, group) ?? []));
    return { messages, count: taken.length };
  }

  caughtUp(): void {
    for (const id of this.devices?.provisional.keys() ?? []) {
      // A device that is starting gets its rebirth when it goes online or offline.
      if (this.context.store.device(id)?.status.state !== 'starting') this.rebirth(id);
    }
  }

  receive(topic: string, payload: Buffer, retained: boolean): void {
    try {
      if (topic === this.stateTopic) this.handleHostState(payload);
      else if (retained) ignoreRetained(this.context, topic, payload);
      else if (payload.length > 0) this.handleCommand(topic, payload);
    } catch {
      const reason = `A message on ${topic} was ignored: it is malformed, or over 64 KB.`;
      const device = deviceOf(topic);
      if (device === undefined) this.context.warn(reason);
      else this.context.commands.refuse('bad-value', reason, device);
    }
  }

  disconnectMessages(): MqttMessage[] {
    return [this.node.death];
  }

  private handleHostState(payload: Buffer): void {
    const { online, timestamp } = parseObject(textOf(payload));
    if (typeof online !== 'boolean' || typeof timestamp !== 'number') throw new Error('Not a STATE payload.');
    // The will of the host's previous connection may arrive after its next birth.
    if (timestamp < this.hostTimestamp) return;
    this.hostTimestamp = timestamp;
    if (online === this.hostOnline) return;
    this.hostOnline = online;
    if (online) this.announceBirth();
    else this.session.restart('the primary host went offline');
  }

  private handleCommand(topic: string, payload: Buffer): void {
    if (payload.length > MAX_COMMAND_BYTES) throw new Error('Too large.');
    const { store, commands } = this.context;
    const id = deviceOf(topic);
    const values = decodeCommand(payload, (tag) => store.device(id ?? '')?.tag(tag)?.type);
    if (id === undefined) {
      if (values.some(([name, value]) => name === tagNameOf(REBIRTH_METRIC) && value === true)) this.announceBirth();
    } else if (values.length > 0) {
      void commands.run(id, values).then(() => {
        const { devices } = this;
        if (devices && this.hostOnline) this.session.answer(values.flatMap(([tag]) => devices.report(id, tag)));
      });
    }
  }

  private announceBirth(): void {
    const { store } = this.context;
    const { topicOf, bdSeq } = this.node;
    this.session.announce('/node', () => {
      if (!this.hostOnline) return [];
      const message = (verb: string, id: string, metrics: readonly Metric[]) => this.message(verb, id, metrics);
      this.devices = new SparkplugDevices({ store, session: this.session, topicOf, message });
      for (const device of store.devices()) this.changed(device);
      const now = (this.bornAt = Date.now());
      const metrics = [
        bdSeq,
        metricOf(REBIRTH_METRIC, TYPE.boolean, false, now),
        metricOf(EVENT_METRIC, TYPE.string, null, now),
      ];
      return [this.message('NBIRTH', undefined, metrics)];
    });
  }

  private rebirth(id: string): void {
    this.announce(id, (devices) => devices.rebirth(id));
  }

  private announce(key: string, make: (devices: SparkplugDevices) => MqttMessage[]): void {
    this.session.announce(key, () => (this.devices && this.hostOnline ? make(this.devices) : []));
  }

  private event({ device, event }: EventEntry): MqttMessage {
    const metric = metricOf(EVENT_METRIC, TYPE.string, JSON.stringify({ device, ...event }), event.ts);
    if (event.ts < this.bornAt) metric.isHistorical = true;
    return { ...this.message('NDATA', undefined, [metric]), entries: 1 };
  }

  private message(verb: string, device: string | undefined, metrics: readonly Metric[]): MqttMessage {
    const payload = encode(metrics, MAX_SEQ);
    const seal = () => withSeq(payload, (this.seq = verb === 'NBIRTH' ? 0 : (this.seq + 1) % (MAX_SEQ + 1)));
    return { topic: this.node.topicOf(verb, device), payload, seal, qos: 0, device, opens: verb.endsWith('BIRTH') };
  }
}

/** Sparkplug B 3.0: the gateway is an edge node, and each module a device of it. */
export function createFormat(context: FormatContext): PayloadFormat {
  const { config, storage, gatewayId } = context;
  const { group = 'pulsegate', node = gatewayId } = config.sparkplug;
  const topicOf = (verb: string, device?: string) =>
    `${NAMESPACE}/${group}/${verb}/${node}${device === undefined ? '' : `/${device}`}`;
  const bdSeqs = storage.records<number>('sparkplug-bdseq');
  const nodeSession = (): NodeSession => {
    const bdSeq = metricOf('bdSeq', TYPE.int64, bdSeqs.get(config.id) ?? 0, Date.now());
    return { topicOf, bdSeq, death: { topic: topicOf('NDEATH'), payload: encode([bdSeq]) } };
  };

  return {
    limits: {},
    announcesValues: true,
    login() {
      bdSeqs.set(config.id, ((bdSeqs.get(config.id) ?? -1) + 1) % 256);
      // If a crash made the node use this bdSeq again, the old will could end the new session. A broker that
      // refuses is tried again and again, so polling does not wait for the sync.
      storage.flushAndCommit();
      return { will: nodeSession().death, willAlways: true };
    },
    openSession: (session) => new EdgeNode(context, session, nodeSession()),
  };
}
