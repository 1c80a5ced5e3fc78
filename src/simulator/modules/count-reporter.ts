import type { SimulatedModule } from './module.js';

/** A real module reports each pulse; here a steady frequency is reported this often, in milliseconds. */
const REPORT_INTERVAL = 50;

export class CountReporter {
  #timer: NodeJS.Timeout | undefined;
  #reportedAt: number[] = [];

  constructor(private readonly module: SimulatedModule) {}

  get enabled(): boolean {
    return this.#timer !== undefined;
  }

  set enabled(enabled: boolean) {
    if (enabled && this.module.description.link !== 'network') {
      throw new RangeError(`A ${this.module.model} sends no reports.`);
    }
    clearInterval(this.#timer);
    this.#reportedAt = this.module.inputs.map((input) => input.lifetime);
    this.#timer = enabled ? setInterval(() => this.reportChanges(), REPORT_INTERVAL).unref() : undefined;
  }

  reportChanges(): void {
    if (!this.enabled) return;
    this.module.inputs.forEach((input, channel) => {
      const { lifetime, count } = input;
      if (lifetime === this.#reportedAt[channel]) return;
      this.#reportedAt[channel] = lifetime;
      if (input.counting) this.module.emit('report', `S${channel} ${String(count).padStart(10, '0')}\r`);
    });
  }
}
