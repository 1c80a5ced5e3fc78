import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

export function findProgram(name) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/usr/local/sbin'];
  return folders.map((folder) => join(folder, name)).find(existsSync);
}

/** For `describe.skipIf`: says loudly what is missing, and in CI fails instead of skipping. */
export function skipWithout(what, present) {
  if (present) return false;
  if (process.env.CI) throw new Error(`${what} is missing, and no test may be skipped in CI.`);
  process.stderr.write(`\n*** SKIPPING tests that need ${what}; .ci/run lists the Debian packages. ***\n`);
  return true;
}

export function lacks(...programs) {
  return programs.some((name) => skipWithout(name, findProgram(name)));
}

/** Starts a program and gathers what it prints. */
export function launch(command, args, options = {}) {
  const child = spawn(command, args, { stdio: ['pipe', 'pipe', 'pipe'], ...options });
  const running = {
    child,
    stdout: '',
    stderr: '',
    exited: once(child, 'close').then(([code, signal]) => code ?? signal),
    stop(signal = 'SIGTERM') {
      child.kill(signal);
      return running.exited;
    },
  };
  child.stdout?.setEncoding('utf8').on('data', (text) => (running.stdout += text));
  child.stderr?.setEncoding('utf8').on('data', (text) => (running.stderr += text));
  return running;
}

/** Runs a program to its end. */
export async function execute(command, args, { input = '', ...options } = {}) {
  const running = launch(command, args, options);
  running.child.stdin.on('error', () => undefined).end(input);
  const code = await running.exited;
  return { code, stdout: running.stdout, stderr: running.stderr };
}
