import { useEffect, useState } from 'preact/hooks';

export const LIVE_PERIOD_MS = 1000;
export const HISTORY_PERIOD_MS = 30_000;
const REQUEST_TIMEOUT_MS = 10_000;

export interface Polled<T> {
  /** The last answer. It stays while a new one is fetched, so that nothing flickers. */
  readonly data?: T;
  /** The address that gave `data`. */
  readonly url?: string;
  readonly receivedAt?: { readonly monotonic: number; readonly wall: number };
  /** Why the last request failed. */
  readonly error?: string;
}

async function fetchJson<T>(url: string): Promise<T> {
  const response = await fetch(url, { signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS) }).catch(() => {
    throw new Error('The gateway does not answer.');
  });
  const body = (await response.json()) as T & { message?: string };
  if (!response.ok) throw new Error(body.message ?? response.statusText);
  return body;
}

/** Fetches `url` now, and then once in each period while the page is visible. */
export function usePoll<T>(url: string, periodMs: number): Polled<T> {
  const [polled, setPolled] = useState<Polled<T>>({});
  useEffect(() => {
    let pending = false;
    let current = true;
    const refresh = async () => {
      if (pending || document.hidden) return;
      pending = true;
      try {
        const data = await fetchJson<T>(url);
        if (current) setPolled({ data, url, receivedAt: { monotonic: performance.now(), wall: Date.now() } });
      } catch (error) {
        if (current) setPolled((last) => ({ ...last, error: (error as Error).message }));
      }
      pending = false;
    };
    const start = () => void refresh();
    const timer = setInterval(start, periodMs);
    document.addEventListener('visibilitychange', start);
    start();
    return () => {
      current = false;
      clearInterval(timer);
      document.removeEventListener('visibilitychange', start);
    };
  }, [url, periodMs]);
  return polled;
}

/** The monotonic clock may stand still while a phone sleeps, and the wall clock may be set back, so the longer time counts. */
export function ageOf({ receivedAt }: Polled<unknown>): number {
  return receivedAt ? Math.max(performance.now() - receivedAt.monotonic, Date.now() - receivedAt.wall) : 0;
}
