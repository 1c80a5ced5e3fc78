import type { Logger } from 'pino';
import { ThrottledLog } from '../common/throttled-log.js';
import type { FailureKind } from './exchange-error.js';
import type { ReplyBatcher } from './scheduling/reply-batcher.js';
import { createLink, targetOf } from './links/create.js';
import type { Link } from './links/link.js';
import { LoadMeter } from './load-meter.js';
import { describeFrame, FrameTap } from './monitoring/frame-tap.js';
import { SecondMasterWatch } from './monitoring/second-master.js';
import { OverloadWatch } from './overload-watch.js';
import { Scheduler } from './scheduling/scheduler.js';
import type { BusSettings } from './settings.js';
import { PollSchedule } from './scheduling/poll-schedule.js';
import { isSerialLine } from './timing.js';
import { Transactor } from './transactor.js';

/** A connection with this many failures in a row may be half-open, so it is replaced. */
const MAX_FAILURES_PER_CONNECTION = 3;
const MAX_STEP_MS = 30_000;
/** pino's number for the level `trace`. */
const TRACE_LEVEL = 10;
const FAILURE_SUMMARY_PERIOD_MS = 600_000;

/** One bus: its link, transactor and scheduler, with their health figures and log lines. */
export class Bus {
  readonly link: Link;
  readonly transactor: Transactor;
  readonly scheduler: Scheduler;
  private readonly meter = new LoadMeter();
  /** True once the bus has been opened or closed. A bus is never opened twice. */
  private used = false;
  private failuresInARow = 0;
  private loggedOutage: string | undefined;
  private readonly unreported = { timeout: 0, garbled: 0 };
  private readonly failureLog: ThrottledLog;
  private readonly overload: OverloadWatch;
  private readonly secondMaster: SecondMasterWatch | undefined;
  private logTap: FrameTap | undefined;

  constructor(
    readonly settings: BusSettings,
    private readonly log: Logger,
    { link = createLink(settings), batcher }: { link?: Link; batcher?: ReplyBatcher } = {},
  ) {
    this.link = link;
    this.transactor = new Transactor(link, settings);
    // Waiting for an alignment tick would waste a serial line's time, and a PC has too few ports to gain from it.
    const schedule = new PollSchedule(!isSerialLine(settings));
    this.scheduler = new Scheduler(schedule, (err) => log.error({ err }, 'unexpected fault while polling'), batcher);
    this.transactor.batchReply = () => this.scheduler.joinBatch();
    this.failureLog = new ThrottledLog(log, FAILURE_SUMMARY_PERIOD_MS);
    this.overload = new OverloadWatch(log);
    if (isSerialLine(settings))
      this.secondMaster = new SecondMasterWatch(this.transactor, (report) => log.warn(report));
    // Every device on the bus listens to the link's events.
    link.setMaxListeners(0);
    link.on('down', (reason) => {
      if (reason !== this.loggedOutage) log.warn(`bus is down: ${reason}`);
      this.loggedOutage = reason;
    });
    this.transactor.on('exchange', (outcome, milliseconds) => this.account(outcome, milliseconds));
    this.transactor.once('echo', (echoes) => {
      if (echoes) log.warn('the adapter echoes what it sends; set "echo: true" on this bus');
      else log.warn('"echo" is set but the adapter does not echo; remove it, or writes will be unconfirmed');
    });
  }

  /** Connects and starts the scheduler. */
  open(): void {
    if (this.used) return;
    this.used = true;
    this.followLogLevel();
    this.link.open();
    this.scheduler.start();
  }

  /** False when the scheduler hangs. */
  get alive(): boolean {
    // The longest step is a reset of every count, which may take some twenty exchanges.
    const { longestTimeout, timing } = this.transactor;
    const longestStep = (this.settings.connectDelay ?? 0) + 20 * (timing.gap + longestTimeout);
    return this.scheduler.stalledFor() < MAX_STEP_MS + longestStep;
  }

  health() {
    const { id, type } = this.settings;
    const { up, reason } = this.link;
    return {
      id,
      type,
      target: targetOf(this.settings),
      up,
      ...(up ? {} : { reason }),
      ...this.meter.read(),
      overloaded: this.overload.active,
      secondMaster: this.secondMaster?.report,
      missedPeriods: this.scheduler.schedule.missedPeriods,
    };
  }

  /** Lets the exchange in flight end, but for no longer than `grace` milliseconds. */
  async close(grace = 1000): Promise<void> {
    this.used = true;
    const stopped = this.scheduler.stop();
    const timer = setTimeout(() => void this.link.close(), grace);
    await stopped;
    clearTimeout(timer);
    await this.link.close();
  }

  /** Frames are logged at the level `trace`, which a reload can switch on and off. */
  private followLogLevel(): void {
    const isTracing = this.log.levelVal <= TRACE_LEVEL;
    if (isTracing) this.logTap ??= new FrameTap(this.transactor, (frame) => this.log.trace(describeFrame(frame)));
    else if (this.logTap) this.logTap = void this.logTap.close();
  }

  private account(outcome: 'ok' | FailureKind, milliseconds: number): void {
    const { timing, expectsFailure } = this.transactor;
    // A refusal is a reply, and a wrong address is no fault of the line.
    const isLost = outcome !== 'ok' && outcome !== 'refused';
    const isKnownSilence = outcome === 'timeout' && (expectsFailure || this.scheduler.probing);
    this.meter.record(milliseconds + timing.gap, isKnownSilence ? undefined : isLost);
    this.followLogLevel();
    this.overload.note(this.scheduler.schedule.lag);
    if (outcome === 'link') return;
    if (outcome === 'timeout' || outcome === 'garbled') return this.noteFailure(outcome);
    this.failuresInARow = 0;
    if (this.loggedOutage !== undefined) this.log.info('bus is up');
    this.loggedOutage = undefined;
  }

  private noteFailure(kind: 'timeout' | 'garbled'): void {
    const { unreported } = this;
    unreported[kind]++;
    this.failureLog.throttle('failures', (log) => {
      log.warn({ ...unreported }, 'requests have failed; further ones are summarised every ten minutes');
      unreported.timeout = unreported.garbled = 0;
    });
    const connected = this.settings.type !== 'serial' && this.settings.type !== 'udp';
    // While other modules are being polled, the silence of an offline module says nothing about the connection.
    const suspect = !this.scheduler.probing || this.scheduler.schedule.empty;
    if (connected && suspect && ++this.failuresInARow >= MAX_FAILURES_PER_CONNECTION) {
      this.failuresInARow = 0;
      this.link.drop(`${targetOf(this.settings)} does not answer`);
    }
  }
}
