import type { Logger } from 'pino';

const PERIOD = 10 * 60_000;
const KINDS_PER_PERIOD = 100;

/** For what clients can provoke at any rate: each message is logged once, and its repeats are counted. */
export class Warnings {
  private readonly repeats = new Map<string, number>();
  private leftOut = 0;
  private readonly timer = setInterval(() => this.summarise(), PERIOD).unref();

  constructor(private readonly log: Logger) {}

  warn(message: string, fields: object = {}): void {
    const repeats = this.repeats.get(message);
    if (repeats !== undefined) this.repeats.set(message, repeats + 1);
    else if (this.repeats.size >= KINDS_PER_PERIOD) this.leftOut++;
    else {
      this.repeats.set(message, 0);
      this.log.warn(fields, message);
    }
  }

  close(): void {
    clearInterval(this.timer);
  }

  private summarise(): void {
    for (const [message, repeats] of this.repeats) if (repeats > 0) this.log.warn({ repeats }, message);
    if (this.leftOut > 0) this.log.warn(`${this.leftOut} more warnings about OPC UA clients were left out.`);
    this.repeats.clear();
    this.leftOut = 0;
  }
}
