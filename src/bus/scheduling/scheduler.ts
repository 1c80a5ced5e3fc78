import type { ReplyBatcher } from './reply-batcher.js';
import { preciseSleep } from '../precise-sleep.js';
import type { PeriodicJob, ScheduledJob, Task, PollSchedule } from './poll-schedule.js';

export interface OneShotTask {
  readonly at: number;
  readonly task: Task;
  /**
   * - `contact`: makes contact with a module
   * - `probe`: the same, but likely to end in a timeout, so it may take only a small share of a busy line
   * - `reread`: reads a running module out of turn
   */
  readonly kind: 'contact' | 'probe' | 'reread';
}

interface UrgentTask {
  readonly task: Task;
  readonly owner: unknown;
  /** The task has nothing to do before this time. */
  at: number;
}

/** Writes may hold the line this long without a break. After that, other work gets a third of the line. */
const MAX_WRITE_BURST_MS = 250;
/** The share of a busy line for the probes of one offline module, and of all together. */
const PROBE_SHARE_PER_MODULE = 0.01;
const MAX_PROBE_SHARE = 0.06;
/** A module that returns must be found within ten seconds, so its probes may exceed their own share for that. */
const MAX_PROBE_PAUSE_MS = 8000;
/** With a shorter tick, the wait for other buses' replies would be too large a part of the interval. */
const MIN_TICK_FOR_BATCHING_MS = 50;
const STALE_CHECK_PERIOD_MS = 2000;

/**
 * Owns a bus's line, and gives it to one step at a time. Writes go first. Polls share the rest equally with the work
 * of making contact, which is the one-shot tasks and each job's first round, so that neither can starve the other.
 */
export class Scheduler {
  /** True while the step in progress is a probe. */
  probing = false;
  private readonly urgent: UrgentTask[] = [];
  private readonly oneShots = new Set<OneShotTask>();
  /** The contact that has begun. It ends before another begins, or its module's answer would grow old. */
  private begun: OneShotTask | undefined;
  private lastWasReread = false;
  private writeDebt = 0;
  /** The milliseconds by which making contact has had more of the line than polls. */
  private contactDebt = 0;
  private probeCost = 0;
  private nextProbeAt = 0;
  /** When the loop last took a step, or is due to wake. */
  private expectedAt = performance.now();
  private sleeping = false;
  /** True while the step in progress is a poll that follows idle time. */
  private hasSpareTime = false;
  private wakeTimer: NodeJS.Timeout | undefined;
  private staleTimer: NodeJS.Timeout | undefined;
  private running = true;
  private stopped: Promise<void> | undefined;
  private onStopped: (() => void) | undefined;

  constructor(
    readonly schedule: PollSchedule,
    private readonly onError: (error: unknown) => void,
    private readonly batcher?: ReplyBatcher,
  ) {}

  start(): void {
    if (this.stopped) return;
    this.stopped = new Promise((resolve) => (this.onStopped = resolve));
    // The check has its own timer, because a step that holds the line is one cause of stale values.
    this.staleTimer = setInterval(
      () => this.schedule.reportStaleJobs(performance.now()),
      STALE_CHECK_PERIOD_MS,
    ).unref();
    this.wake();
  }

  add(job: PeriodicJob): void {
    this.schedule.add(job, performance.now());
    this.wakeSoon();
  }

  remove(job: PeriodicJob): void {
    this.schedule.remove(job);
  }

  claim(job: PeriodicJob): boolean {
    return this.schedule.claim(job, performance.now());
  }

  /** Queues a task that runs ahead of polling, in order. While it pauses, only those of other owners may pass it. */
  enqueueUrgent(task: Task, owner?: unknown): void {
    this.urgent.push({ task, owner, at: 0 });
    if (this.hasSpareTime) this.batcher?.release();
    this.hasSpareTime = false;
    this.wakeSoon();
  }

  after(delay: number, task: Task, kind: OneShotTask['kind'] = 'reread'): OneShotTask {
    const oneShot = { at: performance.now() + delay, task, kind };
    this.oneShots.add(oneShot);
    this.wakeSoon();
    return oneShot;
  }

  cancel(oneShot: OneShotTask): void {
    this.oneShots.delete(oneShot);
    if (this.begun === oneShot) this.begun = undefined;
  }

  /** Lets a reply wait for those of other buses, if that delays no other work on this bus. */
  joinBatch(): Promise<void> | undefined {
    const slowTick = (this.schedule.alignmentTick ?? 0) >= MIN_TICK_FOR_BATCHING_MS;
    return this.hasSpareTime && slowTick ? this.batcher?.join() : undefined;
  }

  /** The milliseconds for which a step has not ended, or by which the loop is late in waking. */
  stalledFor(): number {
    return Math.max(0, performance.now() - this.expectedAt);
  }

  /** Resolves when the step in progress and the urgent tasks have ended. */
  async stop(): Promise<void> {
    this.running = false;
    this.wakeSoon();
    await this.stopped;
  }

  private async loop(): Promise<void> {
    for (let wasIdle = true; this.running || this.urgent.length > 0; wasIdle = false) {
      const now = performance.now();
      this.expectedAt = now;
      const poll = this.running ? this.schedule.next(now) : Infinity;
      const idleFor = typeof poll === 'number' ? poll : 0;
      const contact = this.running ? this.nextContact(now, idleFor) : Infinity;
      const write = this.nextWrite(now);
      const othersIdleFor = Math.min(idleFor, typeof contact === 'number' ? contact : 0);
      if (typeof write !== 'number' && (this.writeDebt < MAX_WRITE_BURST_MS || othersIdleFor > 0)) {
        await this.stepWrite(write, now);
        continue;
      }
      if (typeof contact !== 'number' && (this.contactDebt <= 0 || typeof poll === 'number')) {
        this.lastWasReread = 'kind' in contact && contact.kind === 'reread';
        await ('job' in contact ? this.stepJob(contact, now) : this.stepOneShot(contact, now));
        this.contactDebt = Math.min(0, this.contactDebt) + performance.now() - now;
      } else if (typeof poll !== 'number') {
        this.hasSpareTime = wasIdle && this.urgent.length === 0;
        await this.stepJob(poll, now);
        this.hasSpareTime = false;
        this.contactDebt = Math.max(0, this.contactDebt) - (performance.now() - now);
      } else {
        return this.sleep(Math.min(othersIdleFor, typeof write === 'number' ? write : 0));
      }
      this.writeDebt = Math.max(0, this.writeDebt - 2 * (performance.now() - now));
    }
    clearInterval(this.staleTimer);
    this.onStopped?.();
  }

  private async stepWrite(write: UrgentTask, start: number): Promise<void> {
    const result = await this.step(write.task);
    if (result.done) this.urgent.splice(this.urgent.indexOf(write), 1);
    else if (result.value) write.at = performance.now() + result.value;
    this.writeDebt = Math.min(2 * MAX_WRITE_BURST_MS, this.writeDebt + performance.now() - start);
  }

  private async stepJob(scheduled: ScheduledJob, start: number): Promise<void> {
    const { done = false } = await this.step(this.schedule.taskOf(scheduled, start));
    this.schedule.endStep(scheduled, performance.now(), done);
  }

  private async stepOneShot(oneShot: OneShotTask, start: number): Promise<void> {
    // A probe that takes a second step has been answered, and is no longer a probe.
    const isProbe = (this.probing = oneShot.kind === 'probe' && oneShot !== this.begun);
    if (oneShot.kind !== 'reread') this.begun = oneShot;
    const { done } = await this.step(oneShot.task);
    this.probing = false;
    if (!done) return;
    this.cancel(oneShot);
    if (!isProbe) return;
    this.probeCost = performance.now() - start;
    const offline = [...this.oneShots].filter(({ kind }) => kind === 'probe').length;
    const periodAt = (share: number) => Math.min(this.probeCost / share, this.probeCost + MAX_PROBE_PAUSE_MS);
    const periodOfEach = periodAt(PROBE_SHARE_PER_MODULE);
    this.nextProbeAt = start + Math.max(periodOfEach / Math.max(1, offline), periodAt(MAX_PROBE_SHARE));
  }

  /** Returns the urgent task that gets the next step, or else the milliseconds until one is due. */
  private nextWrite(now: number): UrgentTask | number {
    let wait = Infinity;
    let pausing: Set<unknown> | undefined;
    for (const write of this.urgent) {
      if (pausing?.has(write.owner)) continue;
      if (write.at <= now) return write;
      (pausing ??= new Set()).add(write.owner);
      wait = Math.min(wait, write.at - now);
    }
    return wait;
  }

  /** Returns the first round or one-shot task that gets the next step, or else the milliseconds until one is due. */
  private nextContact(now: number, idleFor: number): ScheduledJob | OneShotTask | number {
    let contact = this.begun ?? this.schedule.newcomer;
    let reread: OneShotTask | undefined;
    // A probe that fits before the next poll delays no poll.
    const probeAt = idleFor > this.probeCost ? now : this.nextProbeAt;
    let wait = Infinity;
    for (const oneShot of this.oneShots) {
      const at = oneShot.kind === 'probe' ? Math.max(oneShot.at, probeAt) : oneShot.at;
      if (at > now) wait = Math.min(wait, at - now);
      else if (oneShot.kind === 'reread') reread ??= oneShot;
      else contact ??= oneShot;
    }
    return (this.lastWasReread ? (contact ?? reread) : (reread ?? contact)) ?? wait;
  }

  private async step(task: Task): Promise<IteratorResult<number | undefined, unknown>> {
    try {
      return await task.next();
    } catch (error) {
      this.onError(error);
      // The pause keeps a fault that repeats from using a whole core.
      await preciseSleep(100);
      return { done: true, value: undefined };
    }
  }

  /**
   * When idle, the loop returns and a timer restarts it. An awaited promise for each bus would survive into V8's old
   * generation. storage/records/records.ts gives the measured gain.
   */
  private sleep(milliseconds: number): void {
    this.sleeping = true;
    this.writeDebt = this.contactDebt = 0;
    this.expectedAt = performance.now() + milliseconds;
    // setTimeout fires at once when given more than 24 days.
    if (milliseconds < Infinity) this.wakeTimer = setTimeout(this.wake, Math.min(Math.ceil(milliseconds), 2 ** 30));
  }

  /** Restarts a sleeping loop, after the caller has finished. */
  private wakeSoon(): void {
    if (!this.sleeping) return;
    this.sleeping = false;
    clearTimeout(this.wakeTimer);
    queueMicrotask(this.wake);
  }

  private readonly wake = () => {
    this.sleeping = false;
    void this.loop();
  };
}
