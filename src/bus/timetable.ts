/** Work that is done a step at a time, with the line to itself during each. Between steps it yields. */
export type Task = AsyncIterator<void, unknown>;

export interface Job {
  /** Milliseconds; 0 is as often as the line allows. */
  readonly interval: number;
  /** The work of one period. */
  round(): Task;
}

export interface Slot {
  readonly job: Job;
  due: number;
  deadline: number;
  /** The round in progress. A job has one at most, so that no backlog can form. */
  task: Task | undefined;
  first: boolean;
}

/** A slow job's first round is as pressing as any, since its device is not online without it. */
const FIRST_DEADLINE = 1000;
/** Jobs without an interval get the time left over, and one step this often when there is none. */
const FILLER_TURN_EVERY = 1000;

/**
 * Decides which periodic job is next: the earliest deadline among those that are due. It keeps time on its own clock,
 * which is held back whenever a period would be missed. Overload therefore stretches all intervals by one factor.
 */
export class Timetable {
  missedPeriods = 0;
  /** Milliseconds by which the clock has been held back in all. */
  slip = 0;
  private readonly slots = new Map<Job, Slot>();
  private fillerTurnAt = 0;

  get empty(): boolean {
    return this.slots.size === 0;
  }

  add(job: Job, now: number): void {
    const due = now - this.slip;
    this.slots.set(job, {
      job,
      due,
      deadline: due + Math.min(job.interval, FIRST_DEADLINE),
      task: undefined,
      first: true,
    });
  }

  remove(job: Job): void {
    this.slots.delete(job);
  }

  /** The slot to give a step to, or else the milliseconds until there is one. */
  next(now: number): Slot | number {
    const time = now - this.slip;
    let timed: Slot | undefined;
    let filler: Slot | undefined;
    let wait = Infinity;
    for (const slot of this.slots.values()) {
      if (slot.job.interval === 0) {
        if (!filler || slot.deadline < filler.deadline) filler = slot;
      } else if (!slot.task && slot.due > time) {
        wait = Math.min(wait, slot.due - time);
      } else if (!timed || slot.deadline < timed.deadline) {
        timed = slot;
      }
    }
    return (now - this.fillerTurnAt >= FILLER_TURN_EVERY ? (filler ?? timed) : (timed ?? filler)) ?? wait;
  }

  /** The slot's round, begun if need be. */
  taskOf(slot: Slot, now: number): Task {
    if (slot.job.interval === 0) this.fillerTurnAt = now;
    return slot.task ?? this.begin(slot, now);
  }

  /** Begins a job's round now if it is due, so that its reads can share requests with another's. */
  claim(job: Job, now: number): boolean {
    const slot = this.slots.get(job);
    if (!slot || slot.task || job.interval === 0 || slot.due > now - this.slip) return false;
    this.begin(slot, now);
    return true;
  }

  finish(slot: Slot, now: number): void {
    slot.task = undefined;
    slot.deadline = slot.job.interval === 0 ? now - this.slip : slot.due + slot.job.interval;
  }

  private begin(slot: Slot, now: number): Task {
    const { interval } = slot.job;
    const overdue = now - this.slip - (slot.due + interval);
    if (interval > 0 && overdue > 0) {
      // Waiting in line behind other modules' first reads is no overload.
      if (slot.first) slot.due = now - this.slip;
      else {
        this.slip += overdue;
        this.missedPeriods++;
      }
    }
    slot.due += interval;
    slot.first = false;
    slot.task = slot.job.round();
    return slot.task;
  }
}
