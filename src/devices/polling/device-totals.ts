import type { Logger } from 'pino';
import type { DeviceConfig } from '../../config/types.js';
import { amountOfCount } from '../../mappers/catalog.js';
import type { CounterTraits, Point } from '../../mappers/model.js';
import type { LiveDevice } from '../../tags/live-device.js';
import type { TagValue } from '../../tags/tag.js';
import type { ModuleCounters } from '../../totals/module-counters.js';
import { Interruption } from '../../totals/rules/step.js';
import type { Totals } from '../../totals/totals.js';
import type { PolledEntry, PollProfile } from '../poll-profile.js';
import { TotalBinding } from './total-binding.js';

const AUTO_SAVE = 'module.autoSave';

/** The fields are spelled out, because V8 would give each spread copy a shape of its own. */
const withTopRate = ({ bits, net, scale, wrapsAt, float }: CounterTraits, topRate: number) =>
  ({ bits, net, topRate, scale, wrapsAt, float }) satisfies Record<keyof CounterTraits, unknown>;

export interface DeviceTotalsParts {
  readonly config: Pick<DeviceConfig, 'id' | 'model' | 'channels' | 'settings'>;
  readonly profile: PollProfile;
  readonly live: LiveDevice;
  readonly log: Logger;
  /** Called after a reply that left a count unconfirmed. */
  readonly onUnconfirmed: () => void;
}

/** Connects one running device to its totals, and tells them what the device knows. */
export class DeviceTotals {
  private readonly module: ModuleCounters;
  private readonly bindings = new Map<Point, TotalBinding>();
  private wasOffline = false;

  constructor(
    private readonly totals: Totals,
    private readonly parts: DeviceTotalsParts,
  ) {
    const { config } = parts;
    this.module = totals.module(config.id);
    this.module.onCorrection = () => this.showCorrection();
    // The ASCII protocol cannot read the setting, so the configuration may be all that is known of it.
    this.noteSetting(AUTO_SAVE, new Map(config.settings).get(AUTO_SAVE) ?? null);
  }

  bindingOf(entry: PolledEntry): TotalBinding | undefined {
    const { point, tag, interval } = entry;
    const known = this.bindings.get(point);
    if (known || !point.counter || interval === undefined) return known;
    const { config, live, log } = this.parts;
    const options = Object.hasOwn(config.channels, point.channel) ? config.channels[point.channel] : undefined;
    const traits = options?.topRate === undefined ? point.counter : withTopRate(point.counter, options.topRate);
    const isOtherMakers = config.model.medium === 'any';
    const counter = this.totals.counter(config.id, point.channel, tag.name, traits, config.model.name, {
      interval,
      rateWindow: options?.rateWindow,
      stopAfter: options?.stopAfter,
      batches: entry.lastBatch !== undefined,
      mayLag: isOtherMakers,
      // On another maker's device, a tag called `frequency` may be the mains frequency.
      frequencyOf: isOtherMakers ? undefined : this.frequencyOf,
      ...amountOfCount(point, options),
    });
    if (this.wasOffline) counter.interrupted(Interruption.outage);
    const binding = new TotalBinding(entry, traits, counter, live, log);
    this.bindings.set(point, binding);
    return binding;
  }

  noteSetting(name: string, value: TagValue | null): void {
    if (name === AUTO_SAVE && value !== null) this.module.noteAutoSave(Boolean(value));
  }

  /** Call it when all of a reply has been read, because each count is judged beside the others. */
  update(ts: number): void {
    let unconfirmed = false;
    for (const binding of this.bindings.values()) {
      if (!binding.hasNews) continue;
      binding.counter.update();
      binding.show(ts);
      unconfirmed ||= binding.counter.unconfirmed;
    }
    if (unconfirmed) this.parts.onUnconfirmed();
  }

  /** The entries whose last count waits for further readings. */
  unconfirmed(): PolledEntry[] {
    return [...this.bindings.values()].filter(({ counter }) => counter.unconfirmed).map(({ entry }) => entry);
  }

  missedReply(): void {
    for (const { counter } of this.bindings.values()) counter.interrupted(Interruption.missedReply);
  }

  /** The module is offline, or is about to restart. */
  outage(): void {
    this.wasOffline = true;
    for (const { counter } of this.bindings.values()) counter.interrupted(Interruption.outage);
  }

  stop(): void {
    this.module.onCorrection = undefined;
  }

  private readonly frequencyOf = (channel: string): number => {
    const { profile, live } = this.parts;
    const frequency = profile.byPoint.get(`${channel}.frequency`)?.tag;
    return Number((frequency && live.sample(frequency.name)?.value) ?? 0);
  };

  /** An operator's change shows at once, however long the interval is. */
  private showCorrection(): void {
    const ts = Date.now();
    for (const binding of this.bindings.values()) if (binding.isShown) binding.show(ts);
    this.parts.live.flush();
  }
}
