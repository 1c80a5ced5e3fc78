import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { parseConfig } from '../../src/config/load.js';

const range = (length) => Array.from({ length }, (_, index) => index);
const rows = range(20_000).map((id) => ({ id, at: [id, 2], ok: true }));
const byId = Object.fromEntries(rows.map((row) => [`row${row.id}`, row]));
/** This ends the parser with another message, so it shows whether the whole file was read. */
const TOO_DEEP = '['.repeat(200);

test.each([
  ['a list under a key', JSON.stringify({ meta: 'export', data: rows })],
  ['a map under a key', JSON.stringify({ data: byId }, null, 2)],
  ['a list under one of our keys', JSON.stringify({ devices: rows })],
  ['a map under one of our keys', JSON.stringify({ devices: byId })],
  ['plain values under one of our keys', JSON.stringify({ devices: { ...range(50_000) } })],
  ['numbers alone', JSON.stringify({ values: range(100_000) })],
  ['numbers in one of our lists', JSON.stringify({ mqtt: { a: { tags: range(100_000) } } })],
  ["numbers under a user's own key", `x-data:\n${'- 1\n'.repeat(100_000)}`],
  ['YAML', `data:\n${rows.map(({ id }) => `  - id: ${id}\n    ok: true\n`).join('')}`],
])('a data file with %s is refused before it is read to its end', (_, text) => {
  expect(() => parseConfig(`${text}\n${TOO_DEEP}`, 'data.json', {})).toThrow(/holds other data than settings/);
});

test('a large configuration is not taken for data, and keeps its own messages', () => {
  const channels = Object.fromEntries(range(8).map((n) => [`di${n}`, { name: `flat${n}`, scale: 10, unit: 'L' }]));
  const config = {
    'x-notes': range(10_000),
    buses: Object.fromEntries(range(250).map((n) => [`bus${n}`, { type: 'tcp', host: 'plant.example', port: n + 1 }])),
    devices: Object.fromEntries(range(250).map((n) => [`meter${n}`, { model: 'WJ63', bus: `bus${n}`, channels }])),
  };
  const text = stringify(config, { aliasDuplicateObjects: false });
  expect(parseConfig(text, 'site.yaml', {}).devices).toHaveLength(250);
  expect(() => parseConfig(text.replaceAll('channels:', 'chanels:'), 'site.yaml', {})).toThrow(/did you mean channels/);
});
