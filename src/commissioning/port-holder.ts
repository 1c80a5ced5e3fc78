import { readFileSync, statSync } from 'node:fs';
import type { BusSettings } from '../bus/settings.js';

/** The id of the process that has locked a file, where Linux tells. */
function holderOf(path: string): string | undefined {
  try {
    const { dev, ino } = statSync(path, { bigint: true });
    const numbers = [(dev >> 8n) & 0xfffn, (dev & 0xffn) | ((dev >> 12n) & 0xfff00n)];
    const file = `${numbers.map((each) => each.toString(16).padStart(2, '0')).join(':')}:${ino}`;
    return new RegExp(`^\\d+: FLOCK +\\w+ +\\w+ +(\\d+) ${file} `, 'm').exec(
      readFileSync('/proc/locks', 'latin1'),
    )?.[1];
  } catch {
    // Opening the port will say what is wrong with it.
    return undefined;
  }
}

/** serialport sets parity and stop bits before it tries the lock, so even a failed open would upset the holder's line. */
export function refuseIfHeld(bus: BusSettings): void {
  const holder = bus.type === 'serial' ? holderOf(bus.path) : undefined;
  if (bus.type !== 'serial' || holder === undefined) return;
  throw new Error(
    `${bus.path} is in use by another program (process ${holder}), such as a running pulsegate daemon. ` +
      'A line has only one master, so stop it first.',
  );
}
