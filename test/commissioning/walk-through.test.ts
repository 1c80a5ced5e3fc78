import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { BIN } from '../support/cli.js';
import { lacks, launch } from '../support/programs.js';
import { makeFolder } from '../support/scratch.js';
import { until } from '../support/wait.js';
import { timeoutFor } from './bench.js';

const page = readFileSync(new URL('../../docs/commissioning.md', import.meta.url), 'utf8');
const steps = [...page.matchAll(/```console\n([^`]+)\n```/g)].flatMap(([, block]) => block.split('\n'));

test.skipIf(lacks('socat'))('the walk-through does what it shows', { timeout: 180_000 }, async () => {
  const folder = makeFolder();
  onTestFinished(folder.remove);
  function start(typed) {
    const command = typed
      .replaceAll('/tmp/rs485', './rs485')
      .replace(' --port ', ` --timeout ${timeoutFor(typed)} --port `)
      .replace(/^pulsegate/, 'exec "$NODE" "$BIN"');
    const env = { ...process.env, NODE: process.execPath, BIN };
    const running = launch('sh', ['-c', `exec 2>&1; ${command}`], { cwd: folder.path, env });
    onTestFinished(async () => void (await running.stop()));
    return running;
  }
  const simulator = start(/^pulsegate simulate .*/m.exec(page)[0]);
  await until(() => simulator.stdout.includes('Ready.'));

  let running;
  for (const step of steps) {
    if (step.startsWith('$ ')) {
      if (running) expect(await running.exited, running.stdout).toBe(0);
      running = start(step.slice(2));
    } else if (step.startsWith('sim> ')) {
      const before = simulator.stdout.length;
      simulator.child.stdin.write(`${step.slice(5)}\n`);
      await until(() => simulator.stdout.length > before);
    } else {
      await Promise.race([running.exited, until(() => running.stdout.includes(`${step}\n`))]);
      expect(running.stdout.split('\n')).toContain(step);
    }
  }
  await until(() => ['wj168-2', 'wj63-3'].every((id) => running.stdout.includes(`"${id}","msg":"device is online"`)));
});
