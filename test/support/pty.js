import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { findProgram, launch } from './programs.js';
import { until } from './wait.js';

/** A null-modem cable. After `stop`, a new one with the same folder and name is the adapter plugged back in. */
export async function startPtyPair(folder, name = 'line') {
  const [gatewayEnd, moduleEnd] = ['gateway', 'module'].map((end) => join(folder, `${name}-${end}`));
  const ends = [gatewayEnd, moduleEnd].map((path) => `pty,raw,echo=0,link=${path}`);
  const socat = launch(findProgram('socat'), ends);
  await until(() => existsSync(gatewayEnd) && existsSync(moduleEnd));
  return { gatewayEnd, moduleEnd, stop: socat.stop };
}
