import { setTimeout as sleep } from 'node:timers/promises';

/** Resolves with the first truthy result of `condition`. */
export async function until(condition, timeout = 30_000) {
  const deadline = performance.now() + timeout;
  for (;;) {
    const result = await condition();
    if (result) return result;
    if (performance.now() > deadline) throw new Error(`Still waiting after ${timeout} ms for: ${condition}`);
    await sleep(10);
  }
}
