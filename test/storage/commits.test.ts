import { rmSync } from 'node:fs';
import { beforeEach, expect, test, vi } from 'vitest';
import { replay } from '../../src/storage/journal/replay.js';
import { bodies, crashCopy, dataFolder, ROOMY, virtualTime } from './setup.js';

beforeEach(virtualTime);

test('records come back by area, whatever their keys, and deleted ones do not', () => {
  const folder = dataFolder("a b?#%'/данные");
  const first = folder.open();
  const keys = ['__proto__', 'constructor', '流量', "it's", 'a\0b', '', '007'];
  for (const key of [...keys, 'gone']) first.records('one').set(key, { key });
  first.records('two').set('007', 2);
  first.commitNow();
  first.records('one').delete('gone');
  first.close();

  const second = folder.open();
  expect(second.records('one').keys()).toEqual(keys);
  for (const key of keys) expect(second.records('one').get(key)).toEqual({ key });
  expect(second.records('two').get('007')).toBe(2);
  expect(folder.lines).toEqual([]);
});

test('records and all outboxes share one commit a second', () => {
  const storage = dataFolder().open();
  const outboxes = ['a', 'b', 'c'].map((name) => storage.outbox(name, ROOMY));
  for (let step = 0; step < 500; step++) {
    storage.records('area').journal('key', step);
    for (const outbox of outboxes) outbox.append(step, 'body');
    vi.advanceTimersByTime(10);
  }
  expect(storage.health()).toEqual({ up: true, commits: 5 });
});

test('a stream of resets costs about one commit a second, and a lone one is committed at once', () => {
  const storage = dataFolder().open();
  for (let step = 0; step < 500; step++) {
    storage.records('area').journal('key', step);
    storage.flushAndCommit();
    if (step === 0) expect(storage.health().commits).toBe(1);
    vi.advanceTimersByTime(20);
  }
  expect(storage.health().commits).toBeLessThanOrEqual(11);
});

test('with a long commit interval, a forced commit that follows another waits a second at most', () => {
  const storage = dataFolder().open();
  storage.setCommitInterval(3_600_000);
  for (const alarm of ['first', 'second']) {
    storage.records('alarms').set(alarm, true);
    storage.flushAndCommit();
  }
  vi.advanceTimersByTime(1000);
  expect(storage.health().commits).toBe(2);

  storage.records('totals').journal('press', 1);
  vi.advanceTimersByTime(60_000);
  expect(storage.health().commits).toBe(2);
});

test('kill -9 keeps the event that goes with a record, also when many periods close at one moment', () => {
  const folder = dataFolder();
  const storage = folder.open();
  const outbox = storage.outbox('away', ROOMY);
  for (const channel of ['a', 'b', 'c']) {
    storage.records('periods').set(channel, 'closed');
    outbox.append(1, channel);
    storage.flushAndCommit();
  }
  const after = crashCopy(folder).open();
  expect(bodies(after.outbox('away', ROOMY))).toEqual(after.records('periods').keys());
  expect(after.records('periods').keys()).toHaveLength(3);
});

test('nothing is written while nothing changes, even with a backlog', () => {
  const folder = dataFolder();
  const storage = folder.open();
  storage.records('area').set('key', 1);
  storage.outbox('away', ROOMY).append(1, 'waiting');
  vi.advanceTimersByTime(1000);
  const contents = () => Buffer.concat(folder.files(/(db|wal|recent)$/).map(folder.read));
  const before = contents();
  storage.records('area').touch('key');
  vi.advanceTimersByTime(600_000);
  expect(storage.commitNow()).toBe(true);
  expect(storage.health().commits).toBe(1);
  expect(contents().equals(before)).toBe(true);
});

test('an entry acknowledged before the commit never reaches the disk', () => {
  const folder = dataFolder();
  const storage = folder.open();
  const outbox = storage.outbox('up', ROOMY);
  outbox.acknowledge(outbox.append(1, 'delivered-at-once'));
  vi.advanceTimersByTime(5000);
  expect(storage.health().commits).toBe(0);

  const sent = outbox.append(2, 'delivered-in-time');
  outbox.append(3, 'still-waiting');
  outbox.acknowledge(sent);
  vi.advanceTimersByTime(1000);
  const journaled = replay(folder.path, [], undefined).outboxes.flatMap(({ entries }) => entries);
  expect(journaled.map(([, , , body]) => body)).toEqual(['still-waiting']);
  expect(folder.sql((db) => db.row('SELECT count(*) FROM batches'))).toEqual([0]);
});

test('a heartbeat in flight when a commit is due is written only once it has waited a second', () => {
  const storage = dataFolder().open();
  const outbox = storage.outbox('up', ROOMY);
  vi.advanceTimersByTime(990);
  for (let beat = 0; beat < 5; beat++) {
    const id = outbox.append(beat, 'heartbeat');
    vi.advanceTimersByTime(50);
    outbox.acknowledge(id);
    vi.advanceTimersByTime(1950);
  }
  outbox.append(5, 'unanswered');
  vi.advanceTimersByTime(999);
  expect(storage.health().commits).toBe(0);
  vi.advanceTimersByTime(1);
  expect(storage.health().commits).toBe(1);
});

test('a touched record is saved on closing', () => {
  const folder = dataFolder();
  const storage = folder.open();
  const value = { seen: 1 };
  storage.records('area').set('key', value);
  storage.commitNow();
  value.seen = 2;
  storage.records('area').touch('key');
  storage.close();
  expect(folder.open().records('area').get('key')).toEqual({ seen: 2 });
});

test('a folder that is deleted meanwhile is made again, with its records and its lock', () => {
  const folder = dataFolder('data');
  const storage = folder.open();
  storage.records('area').set('old', 1);
  storage.commitNow();
  rmSync(folder.path, { recursive: true });
  storage.outbox('away', ROOMY).append(1, 'new');
  vi.advanceTimersByTime(7000);
  expect(storage.health().up).toBe(true);
  expect(folder.open).toThrow(/Another gateway/);
  storage.close();

  const again = folder.open();
  expect(again.records('area').get('old')).toBe(1);
  expect(bodies(again.outbox('away', ROOMY))).toEqual(['new']);
});
