import { lookup } from 'node:dns';
import { afterEach, expect, test, vi } from 'vitest';
import { udpOpener } from '../../src/bus/links/sockets.js';

vi.mock('node:dns', () => ({ lookup: vi.fn() }));
afterEach(() => vi.useRealTimers());

const open = (signal = new AbortController().signal) => udpOpener('line1.example', 502)({ signal });

test('a name that is not known is the reason given', async () => {
  lookup.mockImplementation((_host, _options, done) => done(Object.assign(new Error(), { code: 'ENOTFOUND' })));
  await expect(open()).rejects.toThrow('line1.example:502 is not a known host');
});

test('a name server that never answers is given up', async () => {
  vi.useFakeTimers();
  lookup.mockImplementation(() => undefined);
  await Promise.all([expect(open()).rejects.toThrow('does not answer'), vi.advanceTimersByTimeAsync(3000)]);
});

test('a link that closes does not wait for the name server, whose late refusal does no harm', async () => {
  lookup.mockImplementation(() => undefined);
  const closing = new AbortController();
  const opening = open(closing.signal);
  closing.abort();
  await expect(opening).rejects.toThrow();
  expect(() => lookup.mock.lastCall[2]({ code: 'EAI_AGAIN' })).not.toThrow();
});
