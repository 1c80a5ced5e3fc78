import { EventEmitter } from 'node:events';
import { EchoFilter } from './echo-filter.js';
import { ExchangeError, type FailureKind } from './exchange-error.js';
import type { Link } from './links/link.js';
import { preciseSleep } from './precise-sleep.js';
import type { BusSettings } from './settings.js';
import { isSerialLine, timingOf, type Timing } from './timing.js';

export interface BusRequest<T> {
  readonly frame: Buffer;
  readonly replyBytes: number;
  /** The module's own time to answer, in milliseconds. */
  readonly replyWithin: number;
  /** The reply is a copy of the request, like an echo. */
  readonly mirrored?: boolean;
  /** Replies with the same signature cannot be told apart. It is absent where a reply names its request. */
  readonly replySignature?: string;
  /** Returns every frame among the bytes that could be the reply. An exception reply comes as an error. */
  find(received: Buffer): (T | ExchangeError)[];
  /** Says what is wrong with bytes in which `find` found nothing. */
  explain?(received: Buffer): string;
}

export interface BusReply<T> {
  readonly data: T;
  /** When the reply arrived, in epoch milliseconds. */
  readonly ts: number;
  /** What the exchange took beyond its bytes, in milliseconds. */
  readonly turnaround: number;
}

/** A wait for a reply that is shorter than the module may take. */
export interface ShortWait {
  /** The milliseconds to wait on top of the wire time. */
  readonly limit: number;
  /** Called if the reply is seen after the wait, but within the whole timeout. */
  onLateReply(): void;
}

/** A request whose wait was cut short, with what has been received since it was sent. */
interface AbandonedRequest {
  readonly request: BusRequest<unknown>;
  readonly wait: ShortWait;
  /** When its whole timeout ends. */
  readonly until: number;
  received: Buffer;
}

interface TransactorEvents {
  /** The frame is about to be written. */
  request: [request: BusRequest<unknown>];
  exchange: [outcome: 'ok' | FailureKind, milliseconds: number, error?: ExchangeError];
  /** The adapter does not do what `echo` says. */
  echo: [echoes: boolean];
}

/** How long a reply that never came is still expected, in case newer replies have overtaken it. */
const LATE_REPLY_WINDOW_MS = 15_000;
/** A line that is not silent within this has a second master or a fault. */
const MAX_WAIT_FOR_SILENCE_MS = 1000;
/** This is far more than any reply with its echo. */
const MAX_RECEIVED_BYTES = 8192;

/** An adapter may add this many bytes to a reply as the line turns round. More may be what is left of a second reply. */
const MAX_STRAY_BYTES = 3;

/** A damaged reply came beside a whole one, so either may be the late one. No further reply is to be expected. */
class DoubtfulReply extends ExchangeError {}

const NOTHING: Buffer = Buffer.alloc(0);

/** Exchanges one request and its reply at a time over a link. It handles the gap, timeouts, echoes and late replies. */
export class Transactor extends EventEmitter<TransactorEvents> {
  readonly timing: Timing;
  /** Takes what a module sends unasked out of the stream. */
  unsolicitedFilter: ((bytes: Buffer) => Buffer) | undefined;
  /** May delay a reply that has been timed and checked, so that it is handled together with those of other buses. */
  batchReply: (() => Promise<void> | undefined) | undefined;
  /** Applies to the next exchange only. */
  shortWait: ShortWait | undefined;
  /** The request in progress has failed before, so another failure says nothing about the line. */
  expectsFailure = false;
  /** The turnaround of the latest reply, in milliseconds. */
  lastTurnaround = 0;
  /** The longest timeout of any request so far, in milliseconds. */
  longestTimeout = 0;
  private readonly echo: EchoFilter;
  private abandoned: AbandonedRequest | undefined;
  private lastByteAt = -Infinity;
  private lastMissAt = -Infinity;
  private readonly outstanding = new Map<string, number>();
  private listener: { data(bytes: Buffer): void; lost(reason: string): void } | undefined;

  constructor(
    readonly link: Link,
    readonly settings: BusSettings,
  ) {
    super();
    this.timing = timingOf(settings);
    this.echo = new EchoFilter(settings.echo ?? false, (echoes) => this.emit('echo', echoes));
    link.on('lost', (reason) => this.listener?.lost(reason));
    link.on('data', (bytes) => {
      this.lastByteAt = performance.now();
      const rest = this.unsolicitedFilter ? this.unsolicitedFilter(bytes) : bytes;
      if (rest.length === 0) return;
      if (this.abandoned) this.seekAbandonedReply(this.abandoned, rest);
      this.listener?.data(rest);
    });
  }

  /** Whether a reply with this signature went missing and may still arrive. */
  isOutstanding(replySignature: string): boolean {
    return this.outstandingSignatures().includes(replySignature);
  }

  outstandingSignatures(): string[] {
    if (this.outstanding.size === 0) return [];
    const now = performance.now();
    for (const [replySignature, until] of this.outstanding) if (until <= now) this.outstanding.delete(replySignature);
    return [...this.outstanding.keys()];
  }

  async exchange<T>(request: BusRequest<T>): Promise<BusReply<T>> {
    const { shortWait } = this;
    this.shortWait = undefined;
    let sentAt = performance.now();
    try {
      const preparing = this.link.prepare(this.settings.connectDelay);
      const { generation } = this.link;
      if (preparing) await preparing;
      if (this.timing.gap > 0) await this.silence();
      // A request is meant for the module that was checked, and another one may be behind a new connection.
      if (!this.link.up || generation !== this.link.generation)
        throw new ExchangeError('link', this.link.reason, { sent: false });
      sentAt = performance.now();
      const reply = await this.send(request, sentAt, shortWait);
      this.lastTurnaround = reply.turnaround;
      this.emit('exchange', 'ok', performance.now() - sentAt);
      // An unsolicited report would overtake a reply that waits for its batch.
      if (!this.unsolicitedFilter) await this.batchReply?.();
      return reply;
    } catch (error) {
      if (!(error instanceof ExchangeError)) throw error;
      if (request.replySignature && error.sent && !(error instanceof DoubtfulReply))
        this.noteOutstanding(request, request.replySignature, error.kind);
      this.emit('exchange', error.kind, performance.now() - sentAt, error);
      throw error;
    }
  }

  private noteOutstanding(request: BusRequest<unknown>, replySignature: string, kind: FailureKind): void {
    const now = performance.now();
    // Exception replies all look alike. If an earlier request is unanswered, this may be its late reply, so ours still
    // counts as outstanding.
    if (kind !== 'refused') this.lastMissAt = now;
    if (now - this.lastMissAt >= LATE_REPLY_WINDOW_MS) return;
    const dueBy = this.abandoned?.request === request ? this.abandoned.until : now;
    this.outstanding.set(replySignature, dueBy + LATE_REPLY_WINDOW_MS);
  }

  private seekAbandonedReply(abandoned: AbandonedRequest, bytes: Buffer): void {
    if (this.lastByteAt > abandoned.until) return void (this.abandoned = undefined);
    const { request, wait } = abandoned;
    const received = Buffer.concat([abandoned.received, bytes]);
    abandoned.received = received.subarray(-request.replyBytes);
    if (request.find(received).length === 0) return;
    this.abandoned = undefined;
    wait.onLateReply();
  }

  private async silence(): Promise<void> {
    const { gap } = this.timing;
    const giveUpAt = performance.now() + gap + MAX_WAIT_FOR_SILENCE_MS;
    // The sleep may end early, and stray bytes start the gap again.
    for (let now = performance.now(); now < this.lastByteAt + gap; now = performance.now()) {
      if (now > giveUpAt) throw new ExchangeError('garbled', 'the line is never silent', { sent: false });
      await preciseSleep(this.lastByteAt + gap - now);
    }
  }

  private send<T>(request: BusRequest<T>, sentAt: number, shortWait: ShortWait | undefined): Promise<BusReply<T>> {
    const { perByte, allowance } = this.timing;
    const wireTime = (request.frame.length + request.replyBytes) * perByte;
    // A late reply with the same signature may still arrive. Wait out the whole timeout, and fail if two match.
    const ambiguous = request.replySignature !== undefined && this.isOutstanding(request.replySignature);
    const fullWait = this.settings.timeout ?? request.replyWithin + allowance;
    // A gateway may still be busy with an abandoned request, and this one then waits its turn there.
    const queueing = Math.min(fullWait, Math.max(0, (this.abandoned?.until ?? 0) - sentAt));
    const wait = Math.min(fullWait + queueing, shortWait?.limit ?? Infinity);
    const timeout = Math.ceil(wireTime + wait + (ambiguous ? request.replyBytes * perByte : 0));
    this.longestTimeout = Math.max(this.longestTimeout, timeout);

    return new Promise((resolve, reject) => {
      let received = NOTHING;
      let answer = NOTHING;
      let found: (T | ExchangeError)[] = [];
      let arrival: Omit<BusReply<T>, 'data'> | undefined;

      const end = (outcome: BusReply<T> | ExchangeError) => {
        if (this.listener !== listener) return;
        this.listener = undefined;
        clearTimeout(timer);
        if (outcome instanceof ExchangeError) reject(outcome);
        else resolve(outcome);
      };
      const decide = () => {
        const [data] = found;
        if (found.length > 1) return end(new ExchangeError('garbled', 'two replies came to one request'));
        if (data instanceof ExchangeError) return end(data);
        // Character replies vary in length, by spaces for one, but not by half.
        const longestReply = request.replyBytes + Math.max(MAX_STRAY_BYTES, request.replyBytes / 2);
        if (data !== undefined && ambiguous && answer.length > longestReply)
          return end(new DoubtfulReply('garbled', 'a second, damaged reply came to one request'));
        if (data !== undefined && arrival) return end({ data, ts: arrival.ts, turnaround: arrival.turnaround });
        if (shortWait && wait < fullWait)
          this.abandoned = { request, wait: shortWait, until: sentAt + wireTime + fullWait, received: answer };
        if (answer.length === 0) return end(new ExchangeError('timeout', `no reply within ${timeout} ms`));
        const message = request.explain?.(answer) ?? 'the reply was damaged, cut short or not the one asked for';
        end(new ExchangeError('garbled', message, { explained: !isSerialLine(this.settings) }));
      };
      const listener = {
        lost: (reason: string) => (answer.length > 0 ? decide() : end(new ExchangeError('link', reason))),
        data: (bytes: Buffer) => {
          if (received.length > MAX_RECEIVED_BYTES) return;
          received = received.length === 0 ? bytes : Buffer.concat([received, bytes]);
          answer = this.echo.strip(request, received);
          found = request.find(answer);
          if (found.length === 0) return;
          if (!arrival && answer === received && !(found[0] instanceof ExchangeError))
            this.echo.noteBareReply(request, received);
          arrival ??= { ts: Date.now(), turnaround: Math.max(0, this.lastByteAt - sentAt - wireTime) };
          if (!ambiguous) decide();
        },
      };
      // When the event loop has been busy, timers run before input is read, so input gets one more turn.
      const timer = setTimeout(() => setImmediate(decide), timeout);
      this.listener = listener;
      this.emit('request', request);
      this.link.write(request.frame);
    });
  }
}
