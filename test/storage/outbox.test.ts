import { statSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { bodies, dataFolder, DAY, launchWithStorage, noise, ROOMY, virtualTime } from './setup.js';

test('it behaves as a list bounded by size, through commits and restarts', () => {
  const body = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.nat(40_000).map((length) => 'é'.repeat(length)),
  );
  const action = fc.oneof(
    { weight: 6, arbitrary: fc.tuple(fc.constant('append'), body) },
    { weight: 2, arbitrary: fc.tuple(fc.constantFrom('acknowledge', 'read'), fc.nat(4)) },
    { weight: 2, arbitrary: fc.tuple(fc.constantFrom('commit', 'commit', 'restart')) },
  );
  const size = (entries) => entries.reduce((sum, entry) => sum + Buffer.byteLength(entry.body), 0);
  const plain = (entries) => entries.map(({ ts, body }) => ({ ts, body }));
  const property = fc.property(
    fc.array(action, { minLength: 40 }),
    fc.constantFrom(60_000, 400_000),
    (actions, maxSize) => {
      const folder = dataFolder();
      const limits = { ...ROOMY, maxSize };
      let storage = folder.open();
      let outbox = storage.outbox('one', limits);
      const model = [];
      for (const [ts, [kind, argument]] of actions.entries()) {
        const from = outbox.read(0, 5)[argument];
        if (kind === 'append') {
          outbox.append(ts, argument);
          storage.outbox('other', ROOMY).append(ts, 'other');
          if (Buffer.byteLength(argument) <= maxSize) model.push({ ts, body: argument });
          while (size(model) > maxSize) model.shift();
        } else if (kind === 'acknowledge' && from) {
          outbox.acknowledge(from.id);
          model.splice(0, argument + 1);
        } else if (kind === 'read' && from) {
          expect(plain(outbox.read(from.id, 3))).toEqual(model.slice(argument + 1, argument + 4));
        } else if (kind === 'commit') {
          expect(storage.commitNow()).toBe(true);
        } else if (kind === 'restart') {
          storage.close();
          storage = folder.open();
          outbox = storage.outbox('one', limits);
        }
        const { entries, bytes, oldestTs } = outbox.stats();
        expect([entries, bytes, oldestTs]).toEqual([model.length, size(model), model[0]?.ts]);
      }
      expect(plain(outbox.read(0, Infinity))).toEqual(model);
      storage.close();
    },
  );
  fc.assert(property, { seed: 4, numRuns: 12 });
});

test('drops are counted, logged at once and then summed up', () => {
  virtualTime();
  const folder = dataFolder();
  const outbox = folder.open().outbox('away', { ...ROOMY, maxSize: 30 });
  for (let second = 0; second < 70; second++) {
    outbox.append(second, String(second).padStart(10, '0'));
    vi.advanceTimersByTime(1000);
  }
  expect(outbox.stats()).toEqual({ entries: 3, bytes: 30, oldestTs: 67, dropped: 67 });
  expect(folder.said(/dropped/).map((line) => line.overSize)).toEqual([1, 60]);
});

test('entries age while the gateway runs and while it is stopped', () => {
  virtualTime();
  const folder = dataFolder();
  const limits = { ...ROOMY, maxAge: 100_000 };
  const storage = folder.open();
  const outbox = storage.outbox('away', limits);
  for (const body of ['a', 'b', 'c']) {
    outbox.append(Date.now(), body);
    vi.advanceTimersByTime(40_000);
  }
  expect(bodies(outbox)).toEqual(['b', 'c']);
  storage.close();
  vi.advanceTimersByTime(40_000);
  const again = folder.open().outbox('away', limits);
  expect([bodies(again), again.stats().dropped]).toEqual([['c'], 1]);
});

test.each([
  ['boots in 1970 and then gets the time', 0, Date.UTC(2026, 5), undefined],
  ['boots with a stale date and then gets the time', Date.UTC(2025, 5), Date.UTC(2026, 5), undefined],
  ['never gets the time until the next start', 0, 5000, Date.UTC(2026, 5)],
  ['loses the time at the next start', Date.UTC(2026, 5), Date.UTC(2026, 5), 0],
])('a PC that %s keeps its backlog', (_, atStart, later, atRestart) => {
  virtualTime();
  vi.setSystemTime(atStart);
  const folder = dataFolder();
  const storage = folder.open();
  storage.outbox('away', ROOMY).append(Date.now(), 'kept');
  vi.advanceTimersByTime(2000);
  vi.setSystemTime(later);
  vi.advanceTimersByTime(2000);
  storage.close();
  if (atRestart !== undefined) vi.setSystemTime(atRestart);
  const outbox = folder.open().outbox('away', ROOMY);
  vi.setSystemTime(Date.UTC(2026, 6));
  vi.advanceTimersByTime(2000);
  expect(bodies(outbox)).toEqual(['kept']);
});

test('an outbox that no destination claims ages out, and one that is claimed takes its new limits first', () => {
  virtualTime();
  const folder = dataFolder();
  const first = folder.open();
  for (const name of ['removed', 'kept']) first.outbox(name, ROOMY).append(1, name);
  first.close();
  vi.advanceTimersByTime(8 * DAY);
  const second = folder.open();
  vi.advanceTimersByTime(5000);
  second.outbox('kept', { ...ROOMY, maxAge: 30 * DAY });
  vi.advanceTimersByTime(60_000);
  second.close();
  expect(folder.said(/dropped/)).toMatchObject([{ destination: 'removed', overAge: 1 }]);
  expect(folder.sql((db) => db.row('SELECT group_concat(destination) FROM batches'))).toEqual(['kept']);
});

test('the file stays near the size limit, and shrinks once the backlog is sent', () => {
  const folder = dataFolder();
  const maxSize = 12 * 2 ** 20;
  const storage = folder.open();
  const outbox = storage.outbox('away', { ...ROOMY, maxSize });
  for (let entry = 1; entry <= 50_000; entry++) {
    outbox.append(entry, noise(1000, entry));
    if (entry % 1000 === 0) storage.commitNow();
  }
  expect(statSync(folder.database).size).toBeGreaterThan(maxSize * 0.75);
  expect(statSync(folder.database).size).toBeLessThan(maxSize);
  outbox.acknowledge(Infinity);
  storage.close();
  expect(statSync(folder.database).size).toBeLessThan(maxSize * 0.375);
});

test('a million entries go in and come out in order, in flat memory', async () => {
  const script = `
    const outbox = storage.outbox('away', ${JSON.stringify(ROOMY)});
    const memory = [];
    const measure = () => (gc(), memory.push(process.memoryUsage.rss() / 2 ** 20));
    for (let ts = 1; ts <= 1e6; ts++) {
      outbox.append(ts, String(ts).padEnd(150));
      if (ts % 5000 === 0) storage.commitNow();
      if (ts % 100_000 === 0) measure();
    }
    let inOrder = 0;
    for (let entries; (entries = outbox.read(0, 100)).length > 0; outbox.acknowledge(entries.at(-1).id)) {
      for (const { ts, body } of entries) if (ts === inOrder + 1 && Number(body) === ts) inOrder++;
      if (inOrder % 100_000 === 0) measure();
    }
    console.log(JSON.stringify({ inOrder, growth: Math.max(...memory) - memory[1] }));`;
  const running = launchWithStorage(dataFolder().path, script, ['--expose-gc', '--max-semi-space-size=8']);
  expect(await running.exited, running.stderr).toBe(0);
  const { inOrder, growth } = JSON.parse(running.stdout);
  expect(inOrder).toBe(1e6);
  expect(growth).toBeLessThan(50);
}, 180_000);
