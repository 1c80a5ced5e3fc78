import { expect } from 'vitest';
import { GenericDevice } from '../../src/simulator/index.js';
import { buildRig, pass, passUntil } from '../devices/rig.js';

// The real device, bus and storage on a virtual clock, with a module whose counts a test dictates.

function helpersFor(rig, channel) {
  const tag = (field, of = channel) => rig.value('m', `${of}.${field}`);
  return Object.assign(rig, {
    tag,
    /** The total, its uncertainty and the types of the events so far. */
    outcome: (of = channel) => ({
      total: tag('total', of),
      uncertainty: tag('uncertainty', of),
      events: rig.events
        .filter((event) => event.tag.startsWith(`${of}.`))
        .map(({ type }) => type.replace('counter-', '')),
    }),
    published: (field = 'total') =>
      rig.changes.flatMap(({ tag: { name }, value }) =>
        name === `${channel}.${field}` && value !== null ? value : [],
      ),
    async restart(meanwhile) {
      await rig.stop();
      await meanwhile();
      rig.start();
      await rig.online('m');
    },
  });
}

/** Gives each read of the count the next of some values, and then the last one for ever. */
function scripted(rig, covers, setCount) {
  const script = [];
  rig.line.on('request', (request) => covers(request) && script.length > 0 && setCount(script.shift()));
  return {
    queue: (...counts) => script.push(...counts),
    async answer(...counts) {
      script.push(...counts);
      await passUntil(() => script.length === 0, 1e7);
      await pass(1500);
    },
  };
}

export const reads =
  (register) =>
  ({ functionCode, address, quantity }) =>
    functionCode === 3 && address <= register && register < address + quantity;

const FIRST_COUNT = { WJ63: ['di0', 16], WJ168: ['enc0', 10], WJ157: ['enc0', 16] };

/** A WAYJUN module whose first channel is the one under test. `values` are the module's own, by tag. */
export async function withModule(model, values, options = {}) {
  const rig = buildRig({ m: { model, module: { values }, ...options } }, { storage: true, sections: { history: {} } });
  const [channel, register] = FIRST_COUNT[model];
  const module = rig.modules.m;
  const input = module.input(channel);
  await rig.online('m');
  return Object.assign(
    helpersFor(rig, channel),
    scripted(rig, reads(register), (count) => (input.count = count)),
    {
      module,
      input,
      async powerCut(meanwhile = () => undefined, powerOptions = {}) {
        module.powerOff(powerOptions);
        await passUntil(() => rig.state('m') === 'offline', 1e7);
        module.powerOn();
        meanwhile();
        await rig.online('m');
        await pass(2000);
      },
    },
  );
}

function wordsOf(count, type) {
  const bytes = Buffer.alloc(4);
  if (type === 'float32') bytes.writeFloatBE(count);
  else bytes.writeUInt32BE(count >>> 0);
  return type.endsWith('16') ? [count & 0xffff] : [bytes.readUInt16BE(0), bytes.readUInt16BE(2)];
}

/** Another maker's meter. It answers with `first` from the very first read on. */
export async function withMeter(first, { type = 'uint32', ...keys } = {}, options = {}) {
  const models = {
    meter: { tags: { 'water.volume': { table: 'holding', address: 0, type, counter: true, ...keys } } },
  };
  const rig = buildRig({ m: { model: 'meter', module: null, ...options } }, { models, storage: true });
  const meter = rig.line.add(new GenericDevice({ address: 1, holding: { 0: wordsOf(0, type) } }));
  let [count, rate, since] = [0, 0, 0];
  const setCount = (value) => meter.set('holding', 0, wordsOf((count = value), type));
  const script = scripted(rig, reads(0), setCount);
  const advance = () => {
    if (rate > 0) setCount(count + Math.round((rate * (Date.now() - since)) / 1000));
    since = Date.now();
  };
  rig.line.on('request', advance);
  /** Sets the counts in a second from now on, and returns the count. */
  rig.runAt = (hertz) => (advance(), (rate = hertz), count);
  await script.answer(...[first].flat());
  await rig.online('m');
  return Object.assign(helpersFor(rig, 'water'), script);
}

/** The total is right, was never flagged, and never went beyond the truth or back. */
export function expectUntouched(rig, total) {
  expect(rig.outcome()).toEqual({ total, uncertainty: 0, events: [] });
  expect(rig.published()).toEqual(rig.published().toSorted((a, b) => a - b));
  expect(rig.changes.filter(({ tag, quality }) => tag.field === 'total' && quality === 'uncertain')).toEqual([]);
}

/** The total is flagged, and by enough to reach the truth. */
export function expectCovered({ total, uncertainty }, truth) {
  expect(uncertainty).toBeGreaterThan(0);
  expect(uncertainty).toBeGreaterThanOrEqual(Math.abs(total - truth));
}
