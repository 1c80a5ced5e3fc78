import { fork } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { BIN } from '../test/support/cli.js';
import { startMosquitto } from '../test/support/mosquitto.js';
import { launch } from '../test/support/programs.js';
import { makeFolder } from '../test/support/scratch.js';
import { until } from '../test/support/wait.js';

/** The program that is measured. */
export const build = { bin: BIN };

export const upTo = (count) => Array.from({ length: count }, (_, index) => index);

export const shown = (number) =>
  Number.isInteger(number) || number >= 100 ? number.toFixed(0) : number.toPrecision(3);

/** Milliseconds on a clock that all processes share. */
export const now = () => Number(process.hrtime.bigint()) / 1e6;

export function quantile(numbers, share) {
  const sorted = numbers.toSorted((a, b) => a - b);
  return sorted[Math.min(sorted.length - 1, Math.floor(share * sorted.length))];
}

export function usageOf(pid) {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ').slice(11, 13).map(Number);
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  const megabytes = (key) => (Number(new RegExp(`${key}:\\s+(\\d+)`).exec(status)[1]) * 1024) / 1e6;
  return {
    at: now(),
    cpu: (user + system) * 10,
    memory: megabytes('VmRSS'),
    peak: megabytes('VmHWM'),
    descriptors: readdirSync(`/proc/${pid}/fd`).length,
  };
}

export const coresBetween = (before, after) => (after.cpu - before.cpu) / (after.at - before.at);

/** In a child process: lets the parent call these functions. */
export function offer(functions) {
  process.on('disconnect', () => process.exit());
  process.on('message', async ({ name, argument }) => process.send({ result: await functions[name](argument) }));
}

/** Runs a scenario with a scratch folder, and ends whatever it started. */
export async function staged(scenario) {
  const folder = makeFolder();
  const undo = [folder.remove];
  const keep = (started) => {
    undo.push(() => started.stop());
    return started;
  };
  const stage = {
    folder: folder.path,
    dataDir: join(folder.path, 'data'),
    keep,
    broker: async (options) => keep(await startMosquitto(folder.path, options)),

    /** One of the benchmark's other processes; `call` one thing at a time. */
    child(file) {
      const child = fork(new URL(file, import.meta.url));
      const exited = once(child, 'exit');
      return keep({
        pid: child.pid,
        async call(name, argument) {
          child.send({ name, argument });
          return (await once(child, 'message'))[0].result;
        },
        stop: () => (child.kill(), exited),
      });
    },

    async daemon(config, nodeFlags = [], env = process.env) {
      const file = join(folder.path, 'gateway.json');
      const configure = (next) =>
        writeFileSync(file, JSON.stringify({ gateway: { id: 'bench', dataDir: 'data' }, ...next }));
      configure(config);
      const daemon = keep(launch(process.execPath, [...nodeFlags, build.bin, 'run', '--config', file], { env }));
      await until(() => {
        if ((daemon.child.exitCode ?? daemon.child.signalCode) !== null)
          throw new Error(daemon.stderr || daemon.stdout);
        return daemon.stdout.includes('gateway started');
      }, 600_000);
      return Object.assign(daemon, { file, configure, usage: () => usageOf(daemon.child.pid) });
    },
  };
  try {
    return await scenario(stage);
  } finally {
    for (const step of undo.reverse()) await step();
  }
}
