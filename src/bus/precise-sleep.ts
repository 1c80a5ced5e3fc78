/** Timers count whole milliseconds and run a little over. */
const TIMER_OVERRUN_MS = 0.2;

/** A blocked thread wakes about this late. With 0.15 ms, the spinning made sixteen busy lines take 13% more CPU. */
const WAKE_LATENCY_MS = 0.08;

const NEVER_SET = new Int32Array(new SharedArrayBuffer(4));

const timerFor = (milliseconds: number) => Math.floor(milliseconds - TIMER_OVERRUN_MS);

/**
 * Waits for about this long, or less. The last millisecond blocks the thread: left to a timer, it would cost a
 * twentieth of a line at 115200 baud.
 */
export async function preciseSleep(milliseconds: number): Promise<void> {
  const end = performance.now() + milliseconds;
  // Waiting work would make the shortest timer late, so it goes first. That saves 0.1 ms in each gap at 115200 baud.
  if (timerFor(milliseconds) === 1) await new Promise((resolve) => setImmediate(resolve));
  const start = performance.now();
  const whole = timerFor(end - start);
  if (whole < 1) {
    Atomics.wait(NEVER_SET, 0, 0, end - start - WAKE_LATENCY_MS);
    // A virtual clock stands still meanwhile.
    if (performance.now() > start) {
      while (performance.now() < end);
      return;
    }
  }
  await new Promise((resolve) => setTimeout(resolve, Math.max(1, whole)));
}
