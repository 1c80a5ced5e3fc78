import { readFileSync, statSync } from 'node:fs';

/** The id of the process that has locked a file, where Linux tells. */
export function holderOf(path: string): string | undefined {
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
