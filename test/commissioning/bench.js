import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Line, servePty, serveTcp } from '../../src/simulator/index.ts';
import { launchPulsegate, pulsegate } from '../support/cli.js';
import { makeFolder } from '../support/scratch.js';

/** Room for a busy machine. Every silent address costs this much, so scans here are narrow. */
export const TIMEOUT = 1000;
/** `configure` meets much silence, but asks again where `scan` would move on. */
export const timeoutFor = (command) => `${command.includes('configure') ? TIMEOUT / 2 : TIMEOUT}ms`;
/** For tests that mostly wait, and so run side by side and share the processor. */
export const SIDE_BY_SIDE = { concurrent: true, timeout: 180_000 };

const wordsOf = (text) => text.split(' ').filter(Boolean);

/** `run('read enc0')` runs the built program on the link that `where` names. */
function benchOf({ onTestFinished }, line, served, where) {
  onTestFinished(() => served.close());
  const requests = [];
  line.on('request', (request) => requests.push(request));
  const argsOf = (text) => [...wordsOf(text), ...where, '--timeout', timeoutFor(text)];
  return {
    line,
    requests,
    writes: () => requests.filter(({ isWrite }) => isWrite),
    run: (text) => pulsegate(argsOf(text)),
    launch(text) {
      const running = launchPulsegate(argsOf(text));
      onTestFinished(async () => void (await running.stop('SIGKILL')));
      return running;
    },
  };
}

/** A simulated line on a pty, which follows the baud rate and ignores parity. */
export async function serialBench(context, options = {}) {
  const folder = makeFolder();
  context.onTestFinished(folder.remove);
  const line = new Line({ baudRate: 9600, parity: 'any', ...options });
  const path = join(folder.path, 'rs485');
  return {
    ...benchOf(context, line, await servePty(line, path), ['--port', path]),
    path,
    plug: (model, settings) => line.plug(model, { baudRate: 9600, ...settings }),
    /** Saves a configuration with this port as its bus, and runs a command on its device `winder`. */
    runConfigured(text, device, more = {}) {
      const file = join(folder.path, 'gateway.json');
      const buses = { rs485: { type: 'serial', path, timeout: `${TIMEOUT}ms` } };
      writeFileSync(file, JSON.stringify({ buses, devices: { winder: { bus: 'rs485', ...device } }, ...more }));
      return pulsegate([...wordsOf(text), '--config', file, '--device', 'winder']);
    },
  };
}

export async function networkBench(context, framing, { serve = serveTcp, type } = {}) {
  const line = new Line({ framing });
  const served = await serve(line);
  const host = ['--host', `127.0.0.1:${served.port}`, ...(type ? ['--type', type] : [])];
  return benchOf(context, line, served, served.url ? ['--url', served.url] : host);
}
