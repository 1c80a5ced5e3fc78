import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ComputedDevices } from '../../src/computed/computed-devices.js';
import { catalogOf } from '../../src/mappers/catalog.js';
import { TagStore } from '../../src/tags/store.js';
import { load } from '../config/support.js';
import { dataFolder } from '../storage/setup.js';

const HOUR = 3_600_000;
const devices = { meter: { model: 'WJ63', bus: 'line' } };
const inputs = { a: 'meter.di0.frequency', b: 'meter.di1.frequency' };
const LEAK = { 'water.leak': { inputs: { a: inputs.a }, formula: 'a > 0', onDelay: '6h', alarm: 'Leak' } };

/** A gateway without a bus: the test puts the module's readings into the store. Time is virtual. */
function start(tags, folder = dataFolder()) {
  if (!vi.isFakeTimers()) vi.useFakeTimers({ now: Date.UTC(2026, 5) });
  onTestFinished(() => void vi.useRealTimers());
  const configOf = (tags) => load({ devices, computed: { calc: tags } });
  const store = new TagStore((error) => expect.fail(error));
  const storage = folder.open();
  const computed = new ComputedDevices(store, storage);
  const meter = store.add({ id: 'meter' }, catalogOf(configOf(tags).devices[0]).tags);
  const [events, published] = [[], []];
  store.on('event', (_, event) => events.push(event));
  store.on('samples', ({ info }, changes) => info.id === 'calc' && published.push(...changes));
  const pass = (milliseconds) => void vi.advanceTimersByTime(milliseconds);
  const apply = (tags) => {
    computed.removeChanged(configOf(tags).computed);
    computed.apply(configOf(tags).computed);
    pass(0);
  };
  apply(tags);
  return {
    ...{ folder, store, computed, events, published, pass, apply },
    types: () => events.map(({ type }) => type),
    sample: (name) => store.device('calc').sample(name),
    read(a, b = 0, quality = 'good') {
      meter.set('di0.frequency', a, Date.now(), quality);
      meter.set('di1.frequency', b, Date.now());
      meter.flush();
      meter.setStatus('online');
      pass(0);
    },
    stop() {
      computed.stop();
      storage.close();
    },
  };
}

describe('a computed tag', () => {
  test('has the quality of its worst input, and is bad at a division by zero', () => {
    const { read, sample, store } = start({ 'quality.rejects': { inputs, formula: '100 * b / (a + b)', unit: '%' } });
    expect(store.device('calc').status.state).toBe('starting');
    read(97, 3);
    expect(store.device('calc').status.state).toBe('online');
    expect(sample('quality.rejects')).toMatchObject({ value: 3, quality: 'good', tag: { unit: '%', type: 'double' } });
    read(97, 3, 'uncertain');
    expect(sample('quality.rejects')).toMatchObject({ value: 3, quality: 'uncertain' });
    read(null, 3);
    expect(sample('quality.rejects')).toMatchObject({ value: null, reason: 'input meter.di0.frequency is bad' });
    read(0, 0);
    expect(sample('quality.rejects')).toMatchObject({ quality: 'bad', reason: expect.stringContaining('by zero') });
  });

  test('is starting as long as a module is that it uses through another computed device', () => {
    const { computed, store, read, pass } = start({ 'x.y': { inputs, formula: 'a + b' } });
    const calc = { 'x.y': { inputs, formula: 'a + b' }, 'x.back': { inputs: { z: 'site.x.z' }, formula: 'z' } };
    const site = { 'x.z': { inputs: { y: 'calc.x.y' }, formula: '2 * y' } };
    const configs = load({ devices, computed: { calc, site } }).computed;
    computed.removeChanged(configs);
    computed.apply(configs);
    pass(0);
    const states = () => ['calc', 'site'].map((id) => store.device(id).status.state);
    expect(states()).toEqual(['starting', 'starting']);
    read(1, 2);
    expect(states()).toEqual(['online', 'online']);
  });

  test('never mixes an old intermediate result with a new input', () => {
    const { read, published } = start({
      'x.zero': { inputs: { a: inputs.a, twice: 'calc.x.twice' }, formula: 'twice - 2 * a' },
      'x.twice': { inputs: { a: inputs.a }, formula: '2 * a' },
    });
    for (const value of [1, 5, 9]) read(value);
    expect(published.filter(({ tag }) => tag.name === 'x.zero').map(({ value }) => value)).toEqual([0]);
  });

  test('goes bad when its input goes with a mode', () => {
    const { read, sample, store, pass } = start({ 'x.y': { inputs, formula: 'a + b' } });
    read(1, 2);
    store.device('meter').setTags([]);
    pass(0);
    expect(sample('x.y')).toMatchObject({ quality: 'bad', reason: expect.stringContaining('mode') });
  });
});

describe('an alarm', () => {
  test('is raised only when its condition has lasted for the whole delay', () => {
    const { read, pass, events, sample, computed } = start(LEAK);
    read(1);
    pass(5 * HOUR);
    read(0);
    read(1);
    pass(6 * HOUR - 10);
    expect([events, sample('water.leak').value]).toEqual([[], false]);
    pass(20);
    const ts = expect.closeTo(Date.now(), -2);
    expect(events).toEqual([{ ts, type: 'alarm-raised', tag: 'water.leak', message: 'Leak' }]);
    expect(computed.alarms()).toEqual([{ device: 'calc', tag: 'water.leak', message: 'Leak', since: ts }]);
    read(0);
    expect([events[1].type, sample('water.leak').value, computed.alarms()]).toEqual(['alarm-cleared', false, []]);
  });

  test('clears only when clearWhen has been true for the off delay', () => {
    const high = { inputs, formula: 'a > 80', clearWhen: 'a < 70', offDelay: '1m', alarm: 'Too fast' };
    const { read, pass, types } = start({ 'web.high': high });
    for (const value of [81, 79, 81, 75]) read(value);
    pass(HOUR);
    read(60);
    pass(50_000);
    read(75);
    pass(HOUR);
    expect(types()).toEqual(['alarm-raised']);
    read(60);
    pass(60_010);
    expect(types()).toEqual(['alarm-raised', 'alarm-cleared']);
  });

  test('is neither raised nor cleared by a bad input', () => {
    const { read, pass, types, sample, computed } = start(LEAK);
    read(1);
    pass(5 * HOUR);
    read(null);
    pass(24 * HOUR);
    read(1);
    pass(5 * HOUR);
    expect(types()).toEqual([]);
    pass(HOUR + 10);
    read(null);
    pass(24 * HOUR);
    expect([sample('water.leak').quality, computed.alarms().length]).toEqual(['bad', 1]);
    read(1);
    expect([types(), sample('water.leak').value]).toEqual([['alarm-raised'], true]);
  });

  test('is raised although the module drops out for a moment each hour', () => {
    const { read, pass, types } = start(LEAK);
    for (let hour = 0; hour < 6; hour++) {
      read(1);
      pass(HOUR + 10);
      read(null);
      pass(5000);
    }
    expect(types()).toEqual(['alarm-raised']);
  });

  test('keeps its delay and its state through restarts and reloads, with no false event', () => {
    const first = start(LEAK);
    first.read(1);
    first.pass(4 * HOUR);
    first.stop();

    const second = start(LEAK, first.folder);
    second.pass(60_000);
    second.read(1);
    second.pass(2 * HOUR + 10);
    second.apply({ ...LEAK, 'x.y': { inputs, formula: 'a' } });
    expect([second.types(), second.sample('water.leak').value]).toEqual([['alarm-raised'], true]);
    second.stop();

    const third = start(LEAK, first.folder);
    expect(third.computed.alarms()).toHaveLength(1);
    third.read(1);
    expect([third.types(), third.published.map(({ value }) => value)]).toEqual([[], [true]]);
    third.read(0);
    expect(third.types()).toEqual(['alarm-cleared']);
  });
});
