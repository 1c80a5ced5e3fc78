import { uncertaintyOf } from '../../../src/totals/state.js';
import { ABSENCES, FALSE_READING, LOSSES } from './incidents.js';
import { randomSource } from './random.js';
import { Site } from './site.js';

const NEVER_RESET = ['slowMeter', 'productionLine', 'burstyLine', 'reciprocatingAxis', 'winder'];

/** The kinds of history, by what may happen in them. */
export const KINDS = {
  quiet: { machines: NEVER_RESET, incidents: {} },
  falseReadings: { machines: NEVER_RESET, incidents: FALSE_READING },
  batches: { incidents: {} },
  absences: { machines: NEVER_RESET, incidents: ABSENCES },
  everything: { incidents: { ...FALSE_READING, ...ABSENCES, ...LOSSES } },
};

/** Runs one history, and compares each total with the truth. */
export function runHistory(kind, seed, prepare) {
  const { machines, incidents } = KINDS[kind];
  const random = randomSource(seed);
  const site = new Site(random, { machines });
  prepare?.(site);
  const poll = (polls) => {
    for (let left = polls; left > 0; left--) site.poll();
  };
  const story = [];
  const names = Object.keys(incidents);
  if (names.includes('falseReadings') && random.chance(0.3)) FALSE_READING.falseReadings(site);
  poll(random.between(10, 120));
  for (let left = names.length > 0 ? random.pick([1, 1, 2, 3]) : 0; left > 0; left--) {
    story.push(random.pick(names));
    site.trace?.(story.at(-1));
    incidents[story.at(-1)](site);
    poll(random.between(8, 30));
  }
  poll(names.length > 0 ? 0 : 60);
  site.finish();

  const channels = site.inputs.map(({ unseen }, index) => {
    const { low, high } = site.lookAlikes.channels[index];
    const { state } = site.counters[index];
    return {
      machine: site.kinds[index],
      error: site.errorOf(index),
      unseen,
      low,
      high: high + site.steadyLookAlikes[index].excess,
      uncertainty: site.pulses(uncertaintyOf(state)),
    };
  });
  const { interval, autoSave, overshoot, fell } = site;
  const float = site.module.perUnit !== undefined;
  const flagged = channels.some(({ uncertainty }) => uncertainty > 0);
  const exact = channels.every(({ error }) => error === 0);
  const beyondBound = channels.filter(({ error, unseen, uncertainty }) => Math.abs(error) > unseen + uncertainty);
  const withinBound = beyondBound.length === 0;
  const explained = beyondBound.every(
    ({ error, unseen, uncertainty, low, high }) => Math.max(low - error, error - high) <= unseen + uncertainty,
  );
  const faults = [...site.lookAlikes.faults];
  const steadyExcess = Math.max(...site.steadyLookAlikes.map(({ excess }) => excess));
  const outcome = { exact, flagged, withinBound, explained, faults, overshoot, steadyExcess, fell };
  return { seed, story, interval, autoSave, float, channels, ...outcome };
}
