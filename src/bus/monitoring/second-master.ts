import type { FailureKind } from '../exchange-error.js';
import type { BusRequest, Transactor } from '../transactor.js';
import { addressOf, splitFrames, type FoundFrame } from './frames.js';
import { meaningOf } from './meaning.js';

/** Noise can pass a CRC by chance, so one frame proves nothing. */
const MIN_FOREIGN_FRAMES = 3;
/** Foreign frames are forgotten when none has come for this long. */
const FORGET_AFTER_MS = 600_000;
/** The echo or reply of a failed request may still come within this time. */
const LATE_FRAME_WINDOW_MS = 60_000;
const MAX_HELD_CHUNKS = 1024;

/** Finds the traffic on a serial line that this gateway did not cause. */
export class SecondMasterWatch {
  private readonly chunks: Buffer[] = [];
  private heldBytes = 0;
  private request: BusRequest<unknown> | undefined;
  /** Our requests that failed, in hex, with the time of the failure. */
  private readonly unanswered = new Map<string, { at: number; address: number | undefined }>();
  private foreignFrames = 0;
  private lastForeignAt = -Infinity;
  private example = '';

  /** `onFound` is called each time that a second master appears. */
  constructor(
    transactor: Transactor,
    private readonly onFound: (report: string) => void,
  ) {
    transactor.link.on('data', (bytes) => {
      this.chunks.push(bytes);
      this.heldBytes += bytes.length;
      if (this.chunks.length >= MAX_HELD_CHUNKS) this.inspect();
    });
    transactor.on('request', (request) => {
      if (this.heldBytes > 0) this.inspect();
      this.request = request;
    });
    transactor.on('exchange', (outcome) => this.endExchange(outcome));
  }

  /** A sentence while a second master is heard. */
  get report(): string | undefined {
    if (this.foreignFrames < MIN_FOREIGN_FRAMES || performance.now() - this.lastForeignAt > FORGET_AFTER_MS) return;
    return `a second master is on the line: ${this.foreignFrames} frames were not caused by this gateway, such as ${this.example}`;
  }

  /** Looks at the bytes that have come since the last request began or ended. */
  private inspect(): void {
    const frames = splitFrames(Buffer.concat(this.chunks)).filter(({ role }) => role !== 'noise');
    this.chunks.length = this.heldBytes = 0;
    const now = performance.now();
    for (const [hex, { at }] of this.unanswered) if (now - at > LATE_FRAME_WINDOW_MS) this.unanswered.delete(hex);
    for (const frame of frames) if (!this.isOurs(frame)) this.noteForeign(frame, now);
  }

  private endExchange(outcome: 'ok' | FailureKind): void {
    const { request } = this;
    // The usual exchange brings its reply and nothing else, and must cost no search.
    if (outcome === 'ok' && request && this.heldBytes <= request.replyBytes) this.chunks.length = this.heldBytes = 0;
    // Silence leaves nothing to look at, but older failures must still be forgotten.
    else this.inspect();
    // Even an exception may be the late reply to an earlier request, with the reply to this one still to come.
    if (request && outcome !== 'ok' && (outcome !== 'refused' || this.unanswered.size > 0)) {
      const [own] = splitFrames(request.frame);
      const address = own?.framing === 'rtu' ? addressOf(own) : undefined;
      this.unanswered.set(request.frame.toString('hex'), { at: performance.now(), address });
    }
    this.request = undefined;
  }

  private isOurs(frame: FoundFrame): boolean {
    const { request, unanswered } = this;
    if (frame.role === 'request') {
      return request?.frame.equals(frame.bytes) === true || unanswered.has(frame.bytes.toString('hex'));
    }
    // A reply that does not fit the request in progress is more likely a faulty device's than another master's.
    if (request) return true;
    const address = addressOf(frame);
    return [...unanswered.values()].some((each) => each.address === address);
  }

  private noteForeign(frame: FoundFrame, now: number): void {
    if (now - this.lastForeignAt > FORGET_AFTER_MS) [this.foreignFrames, this.example] = [0, ''];
    this.lastForeignAt = now;
    const address = addressOf(frame);
    if (frame.role === 'request') this.example = `"${meaningOf(frame)}" to address ${address}`;
    else this.example ||= address === undefined ? 'an ASCII reply' : `a reply from address ${address}`;
    if (++this.foreignFrames === MIN_FOREIGN_FRAMES) this.onFound(this.report ?? '');
  }
}
