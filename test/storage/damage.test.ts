import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { beforeEach, expect, test, vi } from 'vitest';
import { bodies, dataFolder, ROOMY, virtualTime } from './setup.js';

beforeEach(virtualTime);

const PAGE = 4096;
const valueOf = (n) => `value-${n}-`.padEnd(900, '.');

/** 40 records over a dozen pages, then a backlog of 3000. */
function filledFolder() {
  const folder = dataFolder();
  const storage = folder.open();
  for (let n = 0; n < 40; n++) storage.records('area').set(`key${n}`, valueOf(n));
  storage.commitNow();
  for (let n = 0; n < 3000; n++) storage.outbox('away', ROOMY).append(n, `entry-${n}-`.padEnd(200, '.'));
  storage.close();
  return folder;
}

function spoil(folder, change) {
  const bytes = change(readFileSync(folder.database));
  writeFileSync(folder.database, bytes);
  return bytes;
}

const wipePageOf = (text) => (bytes) => {
  const start = Math.floor(bytes.lastIndexOf(text) / PAGE) * PAGE;
  return bytes.fill(0xff, start, start + PAGE);
};
const changeByteIn = (text) => (bytes) => bytes.fill(0xfe, bytes.lastIndexOf(text), bytes.lastIndexOf(text) + 1);

test.each([
  ['is not a database', () => Buffer.from('junk'.repeat(2000)), 0],
  ['is empty', () => Buffer.alloc(0), 0],
  ['is cut short', (bytes) => bytes.subarray(0, bytes.length / 2), 40],
  ['lost a page of backlog', wipePageOf('entry-1500-'), 40],
  ['lost a page of records', wipePageOf('value-21-'), 36],
  ['has one byte changed in a record', changeByteIn('value-21-'), 39],
])('a file that %s is set aside at the start, and what is whole is salvaged', (_, change, salvaged) => {
  const folder = filledFolder();
  const damaged = spoil(folder, change);
  const storage = folder.open();
  expect(storage.health().up).toBe(true);
  storage.close();

  const records = folder.open().records('area');
  expect(records.keys()).toHaveLength(salvaged);
  for (const key of records.keys()) expect(records.get(key)).toBe(valueOf(key.slice(3)));
  expect(folder.lines).toMatchObject([{ level: 50, salvaged, msg: expect.stringContaining(folder.lines[0].setAside) }]);
  expect(readFileSync(folder.lines[0].setAside).equals(damaged)).toBe(true);
});

test('damage found while draining costs the stored backlog, but no record and no new entry', () => {
  const folder = filledFolder();
  spoil(folder, changeByteIn('entry-1500-'));
  const storage = folder.open();
  const outbox = storage.outbox('away', ROOMY);
  outbox.append(1, 'new');
  const read = bodies(outbox);
  expect(read.at(-1)).toBe('new');
  expect(read.slice(0, -1).every((body, n) => body.startsWith(`entry-${n}-`))).toBe(true);
  expect(storage.health()).toMatchObject({ up: false, reason: expect.stringContaining('damaged') });

  vi.advanceTimersByTime(1000);
  expect(storage.health().up).toBe(true);
  expect(outbox.stats()).toMatchObject({ entries: 1, dropped: 3000 });
  expect(folder.files(/damaged-\w+$/)).toHaveLength(1);
  storage.close();
  const again = folder.open();
  expect(again.records('area').keys()).toHaveLength(40);
  expect(bodies(again.outbox('away', ROOMY))).toEqual(['new']);
});

test('a second damaged file does not replace the first', () => {
  const folder = dataFolder();
  for (const junk of ['first', 'second']) {
    writeFileSync(folder.database, junk);
    folder.open().close();
  }
  expect(folder.files(/damaged/).map((name) => String(folder.read(name)))).toEqual(['first', 'second']);
});

test('a crash between setting aside and putting the new database in place loses no salvage', () => {
  const folder = filledFolder();
  renameSync(folder.database, `${folder.database}.next`);
  expect(folder.open().records('area').keys()).toHaveLength(40);
});
