import { expect } from 'vitest';
import { stringify } from 'yaml';
import { ConfigError, parseConfig } from '../../src/config/load.js';

/** A valid configuration with `changes` in place of its sections. */
export const siteWith = (changes = {}) =>
  stringify({
    buses: { line: { type: 'serial', path: '/dev/ttyUSB0' } },
    devices: { one: { model: 'WJ168', bus: 'line' } },
    ...changes,
  });

/** Loads text, or `siteWith` an object, with nothing from the real environment. */
export const load = (source, env = {}, path = '/site/gateway.yaml') =>
  parseConfig(typeof source === 'string' ? source : siteWith(source), path, env);

/** The ConfigError that `action` throws. */
export function refusal(action) {
  try {
    action();
  } catch (error) {
    if (error instanceof ConfigError) return error;
    throw error;
  }
  throw new Error('The configuration was accepted.');
}

/** Asserts that there is exactly one mistake, at `key`. */
export function expectMistake(source, key, message, env, path) {
  const { problems } = refusal(() => load(source, env, path));
  expect(problems).toEqual([expect.objectContaining({ key, message: expect.stringContaining(message) })]);
}
