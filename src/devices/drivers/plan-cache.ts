import type { BusReply } from '../../bus/transactor.js';
import type { Point } from '../../mappers/model.js';
import type { PlannedRead } from './driver.js';

/**
 * Keeps a driver's plans until what they were based on has changed: the module's turnaround, for one. Without it, 500
 * modules take 2.6 times the processor time.
 */
export class PlanCache {
  epoch = 0;
  private plans = new WeakMap<readonly Point[], readonly PlannedRead[]>();
  private measured: number;

  /** `turnaround` is the figure to plan with, in milliseconds. */
  constructor(public turnaround: number) {
    this.measured = turnaround;
  }

  get(points: readonly Point[], make: () => readonly PlannedRead[]): readonly PlannedRead[] {
    let plan = this.plans.get(points);
    if (!plan) this.plans.set(points, (plan = make()));
    return plan;
  }

  clear(): void {
    this.plans = new WeakMap();
    this.epoch++;
  }

  measure({ turnaround }: BusReply<unknown>): void {
    // One slow reply, or a busy moment of ours, may not move the estimate far.
    this.measured += (Math.min(turnaround, 2 * this.measured + 10) - this.measured) / 8;
    if (Math.abs(this.measured - this.turnaround) < 2 + this.turnaround / 4) return;
    this.turnaround = this.measured;
    this.clear();
  }
}
