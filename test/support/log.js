import { pino } from 'pino';

/** A real logger whose lines, parsed, gather in `lines`. */
export function recordingLog(level = 'info') {
  const lines = [];
  const log = pino({ level }, { write: (line) => lines.push(JSON.parse(line)) });
  return { log, lines, said: (pattern) => lines.filter((line) => pattern.test(line.msg)) };
}
