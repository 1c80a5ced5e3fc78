import type { Limits } from './format.js';

class Bucket {
  private tokens: number;

  constructor(
    private readonly perSecond: number,
    private readonly capacity: number,
    private time: number,
  ) {
    this.tokens = capacity;
  }

  delay(cost: number, now: number): number {
    this.tokens = Math.min(this.capacity, this.tokens + ((now - this.time) * this.perSecond) / 1000);
    this.time = now;
    return Math.max(0, ((Math.min(cost, this.capacity) - this.tokens) * 1000) / this.perSecond);
  }

  spend(cost: number): void {
    this.tokens -= cost;
  }
}

/** Keeps to rate limits. A full bucket and one second's refill together stay within a limit, so every second does. */
export class Pacer {
  private readonly messages: Bucket | undefined;
  private readonly bytes: Bucket | undefined;

  constructor(
    { messagesPerSecond: count, bytesPerSecond: bytes }: Limits,
    private readonly now = () => performance.now(),
  ) {
    if (count) this.messages = new Bucket(count * 0.9, Math.max(1, count / 10), now());
    if (bytes) this.bytes = new Bucket(bytes * 0.75, bytes / 4, now());
  }

  /** Milliseconds until a message of this size may go. */
  delay(bytes: number): number {
    return Math.max(this.messages?.delay(1, this.now()) ?? 0, this.bytes?.delay(bytes, this.now()) ?? 0);
  }

  spend(bytes: number): void {
    this.messages?.spend(1);
    this.bytes?.spend(bytes);
  }
}
