// A Sparkplug B reader and writer that share nothing with the gateway's, and a host that checks the rules.

function fieldsOf(bytes) {
  const fields = [];
  let at = 0;
  const varint = () => {
    let value = 0n;
    for (let shift = 0n; ; shift += 7n) {
      value |= BigInt(bytes[at] & 127) << shift;
      if (bytes[at++] < 128) return value;
    }
  };
  const take = (count) => bytes.subarray(at, (at += count));
  const readers = { 0: varint, 1: () => take(8).readDoubleLE(), 2: () => take(Number(varint())) };
  while (at < bytes.length) {
    const key = Number(varint());
    (fields[key >> 3] ??= []).push(readers[key & 7]());
  }
  return fields;
}

const number = (field) => field && Number(field[0]);

/** A value in the field that the specification gives for its datatype, counted from `int_value`. */
function valueOf(fields, type, base) {
  const [offset, convert] = {
    3: [0, (bits) => Number(BigInt.asIntN(32, bits))],
    4: [1, (bits) => Number(BigInt.asIntN(64, bits))],
    10: [3, Number],
    11: [4, Boolean],
    12: [5, String],
  }[type];
  return fields[base + offset] && convert(fields[base + offset][0]);
}

function metricOf(bytes) {
  const fields = fieldsOf(bytes);
  const [, keys = [], values = []] = fieldsOf(fields[9]?.[0] ?? []);
  const properties = values.map(fieldsOf).map((each) => [number(each[1]), valueOf(each, number(each[1]), 3)]);
  const type = number(fields[4]);
  return {
    name: String(fields[1]),
    timestamp: number(fields[3]),
    type,
    historical: Boolean(number(fields[5])),
    isNull: Boolean(number(fields[7])),
    value: valueOf(fields, type, 10),
    description: fields[8] && String(fieldsOf(fields[8][0])[8]),
    propertiesPaired: keys.length === values.length,
    qualityType: properties[keys.map(String).indexOf('Quality')]?.[0],
    properties: Object.fromEntries(keys.map((key, index) => [String(key), properties[index][1]])),
  };
}

export function decode({ topic, payload }) {
  const [, , verb, , device] = topic.split('/');
  const fields = fieldsOf(payload);
  const metrics = (fields[2] ?? []).map(metricOf);
  const metric = (name) => metrics.find((each) => each.name === name);
  return { verb, device, timestamp: number(fields[1]), seq: number(fields[3]), metrics, metric };
}

function varint(value) {
  const bytes = [];
  for (let rest = BigInt.asUintN(64, BigInt(value)); ; rest >>= 7n) {
    if (rest < 128n) return Buffer.from([...bytes, Number(rest)]);
    bytes.push(Number(rest & 127n) | 128);
  }
}

const whole = (field, value) => Buffer.concat([varint(field << 3), varint(value)]);
const sized = (field, bytes) => Buffer.concat([varint((field << 3) | 2), varint(bytes.length), bytes]);
const fixed = (field, wire, array) => Buffer.concat([varint((field << 3) | wire), Buffer.from(array.buffer)]);

const WRITERS = {
  name: (value) => sized(1, Buffer.from(value)),
  type: (value) => whole(4, value),
  isNull: (value) => whole(7, value),
  int: (value) => whole(10, value >>> 0),
  long: (value) => whole(11, value),
  float: (value) => fixed(12, 5, Float32Array.of(value)),
  double: (value) => fixed(13, 1, Float64Array.of(value)),
  boolean: (value) => whole(14, value),
  string: (value) => sized(15, Buffer.from(value)),
};

export function command(...metrics) {
  const encode = (metric) => Buffer.concat(Object.entries(metric).map(([key, value]) => WRITERS[key](value)));
  return Buffer.concat([whole(1, Date.now()), ...metrics.map((metric) => sized(2, encode(metric)))]);
}

/** The tck-id of each edge-node assertion that a run of packets breaks. */
export function brokenRules(packets) {
  const broken = new Set();
  const must = (holds, id) => holds || broken.add(id);
  let session;
  for (const packet of packets) {
    if (packet.cmd === 'connect') session = checkConnect(packet, session, must);
    if (packet.cmd === 'subscribe') session.filters.push(...packet.subscriptions);
    if (packet.cmd === 'publish') checkPublish(packet, session, must);
    if (packet.cmd === 'disconnect') {
      must(session.died, 'operational-behavior-edge-node-intentional-disconnect-ndeath');
      must(
        session.version === 4 || packet.reasonCode === 4,
        'payloads-ndeath-will-message-publisher-disconnect-mqtt50',
      );
    }
  }
  return [...broken];
}

function checkDeath(message, must) {
  const { seq, metrics } = decode(message);
  must(seq === undefined, 'payloads-ndeath-seq');
  must(metrics.length === 1 && metrics[0].name === 'bdSeq' && metrics[0].type === 4, 'topics-ndeath-payload');
  return metrics[0].value;
}

function checkConnect({ will, clean, protocolVersion, properties }, before, must) {
  must(clean && !properties?.sessionExpiryInterval, 'principles-persistence-clean-session');
  must(/^spBv1\.0\/[^/+#]+\/NDEATH\/[^/+#]+$/.test(will.topic), 'topics-ndeath-topic');
  must(will.qos === 1, 'payloads-ndeath-will-message-qos');
  must(!will.retain, 'payloads-ndeath-will-message-retain');
  const bdSeq = checkDeath(will, must);
  must(bdSeq === (before ? (before.bdSeq + 1) % 256 : 0), 'topics-nbirth-bdseq-increment');
  const topicOf = (verb, device) => will.topic.replace('/NDEATH/', `/${verb}/`) + (device ? `/${device}` : '');
  return { bdSeq, topicOf, version: protocolVersion, filters: [] };
}

function checkPublish(packet, session, must) {
  const message = decode(packet);
  const { verb, device, seq, metrics } = message;
  const name = verb.toLowerCase();
  must(packet.topic === session.topicOf(verb, device), `topics-${name}-topic`);
  must((verb[0] === 'D') === (device !== undefined), 'topic-structure-namespace-device-id-associated-message-types');
  if (verb === 'NDEATH') {
    session.died = true;
    return must(checkDeath(packet, must) === session.bdSeq, 'payloads-ndeath-bdseq');
  }
  must(packet.qos === 0 && !packet.retain, `topics-${name}-mqtt`);
  must(message.timestamp > 0, `payloads-${name}-timestamp`);
  if (verb === 'NBIRTH') checkNodeBirth(message, session, must);
  else must(seq === (session.seq + 1) % 256, `payloads-${name}-seq-inc`);
  session.seq = seq;
  if (!must(session.alive && !session.died, 'message-flow-device-birth-publish-nbirth-wait') || !session.alive) return;

  if (verb.endsWith('BIRTH')) session.alive.set(device, new Map(metrics.map((each) => [each.name, each.type])));
  const known = session.alive.get(device);
  must(known, 'operational-behavior-data-publish-dbirth');
  if (verb === 'DDEATH') session.alive.delete(device);
  const times = metrics.filter(({ historical }) => !historical).map(({ timestamp }) => timestamp);
  const chronological = times.every((time, index) => time >= (times[index - 1] ?? 0));
  must(chronological, `operational-behavior-data-publish-${name[0]}birth-order`);
  for (const metric of metrics) {
    must(known?.get(metric.name) === metric.type, `topics-${name[0]}birth-metric-reqs`);
    must(metric.timestamp > 0, 'payloads-name-birth-data-requirement');
    must(metric.isNull === (metric.value === undefined), `operational-behavior-data-publish-${name[0]}birth-values`);
    must(metric.propertiesPaired, 'payloads-propertyset-keys-array-size');
    if (metric.qualityType === undefined) continue;
    must(metric.qualityType === 3, 'payloads-propertyset-quality-value-type');
    must([0, 192, 500].includes(metric.properties.Quality), 'payloads-propertyset-quality-value-value');
  }
}

function checkNodeBirth({ seq, metric }, session, must) {
  const subscribed = (filter) => session.filters.some(({ topic, qos }) => topic === filter && qos === 1);
  must(subscribed(session.topicOf('NCMD')), 'message-flow-edge-node-ncmd-subscribe');
  must(subscribed(session.topicOf('DCMD', '+')), 'message-flow-device-dcmd-subscribe');
  must(seq === 0, 'topics-nbirth-seq-num');
  must(metric('bdSeq')?.type === 4 && metric('bdSeq').value === session.bdSeq, 'topics-nbirth-bdseq-matching');
  must(metric('Node Control/Rebirth')?.value === false, 'topics-nbirth-rebirth-metric');
  session.alive = new Map();
}
