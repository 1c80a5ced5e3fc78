import { readdirSync, readFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Line, serveTcp } from '../../dist/simulator/index.js';
import { faketimeLibrary } from '../../test/support/faketime.js';
import { freePort } from '../../test/support/scratch.js';
import { now, staged } from '../stage.js';

const DURATION_MS = 240_000;
/** Linux writes a changed page out after this time, unless it is set up otherwise. */
const WRITEBACK_MS = 30_000;
const DAY_MS = 86_400_000;

/**
 * The gateway's clock runs `speed` times as fast, so that a run includes the checkpoints, which are hours apart at `1m`.
 * At `1s`, a higher speed would lose commits to the timers' lateness.
 */
const INTERVALS = [
  { commitInterval: '1s', speed: 5, max: 450 },
  { commitInterval: '1m', speed: 30, max: 45 },
];

const CASES = [
  { title: 'one module' },
  { title: 'one module, with history', history: {} },
  { title: 'one module, with the broker away', away: true },
];

/** The kernel adds a page to this count whenever a clean page is changed. A child's count joins it when the child ends. */
const bytesWrittenBy = (pid) => Number(/^write_bytes: (\d+)/m.exec(readFileSync(`/proc/${pid}/io`, 'utf8'))[1]);

let lastStop = Promise.resolve();

/** Returns all that the daemon wrote in its life. Only one ends at a time, so that their counts stay apart. */
function stopAndCount(daemon) {
  return (lastStop = lastStop.then(async () => {
    const before = bytesWrittenBy('self');
    await daemon.stop();
    return bytesWrittenBy('self') - before;
  }));
}

/** Does what the kernel would do by itself if its clock were as fast as the gateway's. */
async function writeBack(folder) {
  for (const entry of readdirSync(folder, { withFileTypes: true }).filter((each) => each.isFile())) {
    const file = await open(join(folder, entry.name));
    await file.datasync().finally(() => file.close());
  }
}

async function megabytesPerDay(stage, { commitInterval, speed, history, away }) {
  const url = away ? `mqtt://127.0.0.1:${await freePort()}` : (await stage.broker()).url;
  const line = new Line({ framing: 'mbap', turnaround: 0 });
  // Inputs that counted alike would compress better than real ones do.
  line.plug('WJ63', { clock: () => now() * speed }).inputs.forEach((input, index) => {
    Object.assign(input, { count: 1_234_567 * (index + 1), frequency: 37 + 23 * index });
  });
  const { port, close } = await serveTcp(line);
  stage.keep({ stop: close });
  const config = {
    gateway: { id: 'bench', dataDir: 'data', commitInterval },
    history,
    buses: { line: { type: 'tcp', host: '127.0.0.1', port, timeout: '30s' } },
    devices: { press: { model: 'WJ63', bus: 'line', interval: '1s' } },
    mqtt: { local: { url } },
  };
  const env = { ...process.env, LD_PRELOAD: faketimeLibrary('-m'), FAKETIME: `+0 x${speed}` };
  const daemon = await stage.daemon(config, [], env);
  const [since, atStart] = [now(), bytesWrittenBy(daemon.child.pid)];
  while (now() - since < DURATION_MS) {
    await Promise.all([sleep(WRITEBACK_MS / speed), writeBack(stage.dataDir)]);
  }
  const days = ((now() - since) * speed) / DAY_MS;
  // The stop is counted, because it copies the database's log to its file, as SQLite does only now and then.
  return ((await stopAndCount(daemon)) - atStart) / 1e6 / days;
}

/** All cases run at once, since the bytes do not depend on the load. The temporary folder must be on a disk. */
export async function wear(report) {
  const runs = CASES.flatMap((each) => INTERVALS.map((interval) => ({ ...each, ...interval })));
  const values = await Promise.all(runs.map((run) => staged((stage) => megabytesPerDay(stage, run))));
  runs.forEach(({ title, commitInterval, max }, index) => {
    const figure = { value: values[index], max, unit: 'MB' };
    report(`Written in a day at commitInterval ${commitInterval}: ${title}`, figure);
  });
}
