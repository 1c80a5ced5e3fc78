import type { Logger } from 'pino';

const SUMMARY_PERIOD = 5 * 60_000;
const MOST_KINDS = 50;

/** Logs each trouble once, and then how often it came back. */
export class Complaints {
  private readonly known = new Map<string, { since: number; repeats: number }>();

  constructor(private readonly log: Logger) {}

  /** `details` may differ between repeats; the log has those of the repeat that it reports. */
  report(sentence: string, details: object = {}): void {
    const now = performance.now();
    const known = this.known.get(sentence);
    if (!known) {
      if (this.known.size >= MOST_KINDS) this.forgetOlderThan(now - SUMMARY_PERIOD);
      if (this.known.size >= MOST_KINDS) return;
      this.log.warn(details, sentence);
    } else {
      known.repeats++;
      if (now - known.since < SUMMARY_PERIOD) return;
      const minutes = Math.round((now - known.since) / 60_000);
      this.log.warn(details, `${sentence} (${known.repeats} more in ${minutes} minutes)`);
    }
    this.known.set(sentence, { since: now, repeats: 0 });
  }

  clear(): void {
    this.known.clear();
  }

  private forgetOlderThan(time: number): void {
    for (const [sentence, { since }] of this.known) if (since < time) this.known.delete(sentence);
  }
}
