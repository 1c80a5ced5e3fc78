import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';

/**
 * The systemd unit and the Dockerfile start Node with these flags, which keep the heap small for years.
 * Without them, 500 modules take 25 % more processor time and 27 MB more memory.
 */
export const HEAP_FLAGS = [
  // A larger young generation is no faster, and Node 24's own limit is over 100 MB.
  '--max-semi-space-size=4',
  // Without this limit, garbage piles up to four times the live heap.
  '--heap-growing-percent=20',
  // After one burst, V8 would allocate every later reply's short-lived objects in the old generation.
  '--no-allocation-site-pretenuring',
] as const;

/** Both halves of the young generation, as the first of HEAP_FLAGS limits them. */
const YOUNG_BYTES = 8 * 2 ** 20;
/** Ends the filling where the young generation cannot grow, as under a smaller limit in NODE_OPTIONS. */
const MAX_FILLER_ARRAYS = 2000;

const youngBytes = () => getHeapSpaceStatistics().find(({ space_name }) => space_name === 'new_space')?.space_size ?? 0;
const holdYoungGeneration = () => setFlagsFromString('--semi-space-growth-factor=1');

/**
 * Stands in for HEAP_FLAGS when the command is started without them.
 * The script's `#!` line cannot carry flags, because BusyBox has no `env -S`. The young generation cannot be given a
 * limit in a running process, but it can be filled until it has the right size, and held there. Call this once, before
 * the large modules load and make it larger.
 */
export function keepHeapSmall(): void {
  // Helper threads mostly wait for each other in so small a young generation. With OPC UA, that is 10% of all CPU time.
  setFlagsFromString('--no-parallel-scavenge');
  const [, ...settableAtRunTime] = HEAP_FLAGS;
  if (settableAtRunTime.some((flag) => process.execArgv.includes(flag))) return;
  for (const flag of settableAtRunTime) setFlagsFromString(flag);
  const filler: unknown[] = [];
  while (youngBytes() < YOUNG_BYTES && filler.length < MAX_FILLER_ARRAYS) filler.push(new Array(1024));
  holdYoungGeneration();
  // Node 20 lets the young generation grow again whenever a thread starts.
  process.on('worker', (worker) => worker.once('online', holdYoungGeneration));
}
