import { shortestFloat32 } from '../../../src/common/codecs.js';
import { TOTALS_FORMAT } from '../../../src/totals/record.js';
import { Interruption } from '../../../src/totals/rules/step.js';
import { Totals } from '../../../src/totals/totals.js';
import { Input } from './input.js';
import { LookAlikes, SteadyLookAlike } from './look-alikes.js';
import { MACHINES } from './machines.js';

const COUNTING = ['slowMeter', 'productionLine', 'batchCounter', 'burstyLine'];
const MODULES = [
  { machines: COUNTING, topRate: 20_000, autoSave: [false, false, true] },
  { machines: [...COUNTING, 'reciprocatingAxis', 'winder'], topRate: 50_000, autoSave: [true, true, true, false] },
  { machines: ['reciprocatingAxis', 'winder'], topRate: 50_000, autoSave: [true, true, false] },
  // Other makers' meters have no top rate, no frequency register and no setting to read.
  { machines: ['slowMeter', 'productionLine'], autoSave: [undefined] },
  { machines: ['slowMeter'], autoSave: [undefined], wrapsAt: 10_000_000 },
  // An energy meter counts hundredths of a kWh, and gives them as a float32, which is coarser above 131,072 kWh.
  { machines: ['slowMeter', 'productionLine'], autoSave: [undefined], perUnit: 100 },
];
const REREAD_SECONDS = 0.1;
const MAX_REREADS = 12;

/** One module with its machines, and a gateway that polls it as the daemon does. Times are in seconds. */
export class Site {
  time = 0;
  powered = true;
  /** Each takes the true counts of one reply and returns what the gateway gets. */
  falsifiers = [];
  overshoot = 0;
  fell = false;
  #clockError = 0;
  #bootedAt = -1e7;
  #stored;
  #firstCounts = [];

  constructor(random, { machines } = {}) {
    const module = random.pick(MODULES);
    const span = module.wrapsAt ?? (module.perUnit ? Infinity : 2 ** 32);
    const interval = random.spread(0.05, 3600);
    const kinds = module.machines.filter((kind) => !machines || machines.includes(kind));
    this.kinds = Array.from({ length: random.pick([1, 1, 2, 3, 4]) }, () => random.pick(kinds));
    this.inputs = this.kinds.map((kind) => new Input(MACHINES[kind](random, interval, span), span));
    Object.assign(this, { random, module, span, interval, autoSave: random.pick(module.autoSave) });
    this.hasFrequency = module.topRate !== undefined && random.chance(0.7);
    this.published = this.inputs.map(() => undefined);
    this.events = [];
    this.steadyLookAlikes = this.inputs.map(() => new SteadyLookAlike());
    this.lookAlikes = new LookAlikes(this.inputs, this.autoSave);
    this.startGateway();
  }

  /** The gateway starts from what it had handed to the disk, as after kill -9. */
  startGateway() {
    let states = this.#stored && TOTALS_FORMAT.read(JSON.parse(JSON.stringify(TOTALS_FORMAT.write(this.#stored))));
    const save = (_, value) => (this.#stored = states = value);
    const touch = () => (this.#stored = states);
    const records = { get: () => states, journal: save, touch, complete: true, onLateRead() {} };
    const storage = { records: () => records, loss: { missing: false, unsavedMs: 0 } };
    const totals = new Totals(storage, () => 1000 * (this.time - this.#bootedAt));
    if (this.published.includes(undefined)) {
      totals.onGain(({ channel, first, counted }) => first && (this.#firstCounts[channel.slice(2)] = counted));
    }
    if (this.autoSave !== undefined) totals.module('module').noteAutoSave(this.autoSave);
    if (this.#stored?.length > 0) this.lookAlikes.lookAway({ away: true });
    const { topRate, wrapsAt, perUnit = 1 } = this.module;
    this.counters = this.inputs.map((input, index) => {
      const [{ net }, float] = [input, perUnit > 1];
      const traits = { bits: 32, net, float, topRate: topRate && topRate * (net ? 4 : 1), wrapsAt };
      Object.assign(input, { perUnit, topRate: traits.topRate });
      const frequencyOf = this.hasFrequency ? () => input.rate / (input.net ? 4 : 1) : undefined;
      return totals.counter('module', `in${index}`, `in${index}.count`, traits, 'model', {
        interval: 1000 * this.interval,
        frequencyOf,
      });
    });
  }

  /** The PC has been off for this long. Without a clock battery, its clock goes on from where it stopped. */
  boot(secondsOff, hasBattery) {
    this.#bootedAt = this.time - Math.min(40, secondsOff);
    const forgotten = hasBattery ? 0 : Math.max(0, secondsOff - 40);
    this.#clockError -= forgotten;
    this.lookAlikes.pass(0, -forgotten);
    this.lookAlikes.lookAway({ outage: true, rebooted: true });
    this.startGateway();
  }

  pass(seconds) {
    this.time += seconds;
    this.lookAlikes.pass(seconds);
    for (const input of this.inputs) input.run(seconds, this.powered);
  }

  interrupt(level) {
    this.lookAlikes.lookAway(level === 'outage' ? { away: true, outage: true } : {});
    for (const counter of this.counters) counter.interrupted(Interruption[level]);
  }

  read(source = this.inputs) {
    const falsify = this.falsifiers.shift();
    const trueCounts = source.map(({ count }) => count);
    const counts = falsify?.(trueCounts) ?? trueCounts;
    this.inputs.forEach((input, index) => {
      // A float32 has about seven digits.
      const oneCount = input.perUnit > 1 ? Math.max(1, trueCounts[index] * 2 ** -22) : 1;
      if (!input.net) this.steadyLookAlikes[index].read(counts[index], trueCounts[index], this.time, oneCount);
      if (counts[index] !== trueCounts[index]) return;
      input.noteRounding(this.pulses(this.register(counts[index])) - counts[index], source[index]);
      if (source[index] === input) input.read();
    });
    if (counts.every((count, index) => count === trueCounts[index])) this.lookAlikes.read(source);
    // A reply arrives a little after its counts were taken.
    const at = this.time + this.random.between(0.002, 0.02);
    this.counters.forEach((counter, index) =>
      counter.read(this.register(counts[index]), 1.8e12 + Math.round(1000 * (at + this.#clockError)), 1000 * at),
    );
    this.counters.forEach((counter, index) => {
      counter.update();
      for (const event of counter.takeEvents()) this.events.push({ time: this.time, index, ...event });
      const total = counter.state?.total;
      // A total starts at the count first believed, so a wrap or a batch before that is not part of it.
      if (total !== undefined && this.published[index] === undefined)
        this.inputs[index].startTruthAt((count) => this.register(count) === this.#firstCounts[index]);
      if (!this.inputs[index].net && total !== undefined) {
        this.fell ||= total < this.published[index];
        this.overshoot = Math.max(this.overshoot, this.errorOf(index));
      }
      this.published[index] = total;
    });
    this.trace?.(counts);
  }

  /** What the gateway reads for a count. Every bit set is no number in a float. */
  register(count) {
    const { perUnit } = this.module;
    if (!perUnit) return count;
    return count === 2 ** 32 - 1 ? NaN : shortestFloat32(Math.fround(count / perUnit));
  }

  /** Some counts or units of the register, as pulses. */
  pulses(amount) {
    return Math.round(amount * (this.module.perUnit ?? 1));
  }

  /** The total less the truth, in pulses, beyond what the register's own rounding has put into the readings. */
  errorOf(index) {
    const error = this.pulses(this.counters[index].state.total) - this.inputs[index].truth;
    return Math.sign(error) * Math.max(0, Math.abs(error) - this.inputs[index].rounding) || 0;
  }

  get unconfirmed() {
    return this.counters.some(({ unconfirmed }) => unconfirmed);
  }

  /** Reads now, reads again while a count is unconfirmed, and then waits for the next poll. */
  poll(source, between = () => undefined) {
    const next = this.time + this.interval;
    const pass = (seconds) => (this.pass(seconds), between(seconds));
    this.read(source);
    for (
      let rereads = 0;
      rereads < MAX_REREADS && this.unconfirmed && this.time + 1.3 * REREAD_SECONDS < next;
      rereads++
    ) {
      pass(REREAD_SECONDS + 0.025);
      this.read(source);
    }
    pass(Math.max(0.025, next - this.time));
  }

  /** Stops the machines and reads until nothing is left to confirm. */
  finish() {
    for (const input of this.inputs) input.run = () => (input.rate = 0);
    for (let polls = 0; polls < 4 || this.unconfirmed; polls++) this.poll();
  }
}
