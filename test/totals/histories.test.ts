import { expect, test } from 'vitest';
import { KINDS, runHistory } from './plant/history.js';

// docs/totals.md gives the figures of a long run: HISTORIES=100000 FIRST_SEED=2000000 npx vitest run test/totals/histories.test.ts

const PER_KIND = Number(process.env.HISTORIES ?? 2000) / Object.keys(KINDS).length;
const FIRST_SEED = Number(process.env.FIRST_SEED ?? 0);
const TIMEOUT_MS = 3_600_000;
const STOPS = ['gatewayKilled', 'missedReply'];

/** Runs the histories of one kind. Returns a function that lists the seeds of those with some property. */
function run(kind) {
  const results = Array.from({ length: PER_KIND }, (_, index) => runHistory(kind, FIRST_SEED + index));
  const seedsOf = (has) => results.filter(has).map(({ seed }) => seed);
  if (process.env.HISTORIES) {
    const count = (has) => seedsOf(has).length;
    console.log(kind, {
      histories: PER_KIND,
      exactAndNotFlagged: count(({ exact, flagged }) => exact && !flagged),
      lacksOnlyUnseenPulses: count(({ exact, flagged, withinBound }) => !exact && !flagged && withinBound),
      flagged: count(({ flagged, withinBound }) => flagged && withinBound),
      flaggedButExact: count(({ flagged, exact }) => flagged && exact),
      beyondBound: count(({ withinBound }) => !withinBound),
      beyondBoundAndNoLookAlike: count(({ explained }) => !explained),
      inexact: count(({ exact }) => !exact),
      flaggedAfterStopsAlone: count(({ flagged, story }) => flagged && story.every((name) => STOPS.includes(name))),
      stopsAlone: count(({ story }) => story.every((name) => STOPS.includes(name))),
      aheadForAWhile: count(({ overshoot }) => overshoot > 0),
    });
  }
  expect(seedsOf(({ fell }) => fell)).toEqual([]);
  return seedsOf;
}

/** A share of the histories, rounded down, so that a quick run allows none of what is very rare. */
const atMost = (share) => Math.floor(share * PER_KIND);

test('with no fault, every total is exact and good', { timeout: TIMEOUT_MS }, () => {
  expect(run('quiet')(({ exact, flagged, overshoot }) => !exact || flagged || overshoot > 0)).toEqual([]);
});

test('passing false readings change nothing', { timeout: TIMEOUT_MS }, () => {
  const seedsOf = run('falseReadings');
  expect(seedsOf(({ withinBound }) => !withinBound)).toEqual([]);
  // A false count that keeps the input's pace passes for pulses, until the true count catches up with it.
  expect(seedsOf(({ overshoot, steadyExcess }) => overshoot > steadyExcess)).toEqual([]);
  expect(seedsOf(({ exact, flagged, steadyExcess }) => (!exact || flagged) && steadyExcess === 0)).toEqual([]);
});

test.each([
  ['a spike just after a machine has stopped', 2_018_747],
  ['zeros on every channel, one of which is an axis near home', 2_018_753],
])('nothing comes of %s', (_, seed) => {
  expect(runHistory('falseReadings', seed)).toMatchObject({ exact: true, flagged: false, overshoot: 0 });
});

test.each([2_017_779, 9_008_448])('a batch that ends near the first count read is no false leap (%i)', (seed) => {
  expect(runHistory('batches', seed)).toMatchObject({ withinBound: true, flagged: false });
});

test('batches that are reset elsewhere lack only pulses that no reading saw', { timeout: TIMEOUT_MS }, () => {
  const seedsOf = run('batches');
  expect(seedsOf(({ withinBound }) => !withinBound)).toEqual([]);
  expect(seedsOf(({ flagged }) => flagged).length).toBeLessThanOrEqual(atMost(0.0005));
});

test('after an absence, a total is exact or says by how much it is not', { timeout: TIMEOUT_MS }, () => {
  const seedsOf = run('absences');
  expect(seedsOf(({ withinBound }) => !withinBound)).toEqual([]);
  expect(seedsOf(({ flagged, faults }) => flagged && faults.length === 0)).toEqual([]);
  expect(seedsOf(({ exact }) => !exact).length).toBeLessThanOrEqual(atMost(0.015));
  expect(seedsOf(({ flagged }) => flagged).length).toBeLessThanOrEqual(atMost(0.12));
});

test('whatever happens, the error is within the uncertainty and the unseen pulses', { timeout: TIMEOUT_MS }, () => {
  const seedsOf = run('everything');
  expect(seedsOf(({ explained }) => !explained)).toEqual([]);
  // No reading tells a count that could pass for the input's own from that input's pulses.
  expect(seedsOf(({ withinBound }) => !withinBound).length).toBeLessThanOrEqual(atMost(0.06));
});
