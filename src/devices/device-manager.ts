import type { EventEmitter } from 'node:events';
import { isDeepStrictEqual } from 'node:util';
import type { Logger } from 'pino';
import { Bus } from '../bus/bus.js';
import { FrameTap, type TracedFrame } from '../bus/monitoring/frame-tap.js';
import { ReplyBatcher } from '../bus/scheduling/reply-batcher.js';
import type { BusSettings } from '../bus/settings.js';
import type { Config, DeviceConfig } from '../config/types.js';
import type { ActivityEvents, BusHealth } from '../tags/health.js';
import { failure, type WriteCommand, type WriteOutcome } from '../tags/write.js';
import { auditCommand } from '../tags/audit.js';
import { Device, type DeviceContext } from './device.js';
import { outcomeOf } from './writing/write-queue.js';

export interface DeviceManagerContext extends Omit<DeviceContext, 'bus'> {
  readonly auditLog: Logger;
  readonly activity: EventEmitter<ActivityEvents>;
}

/** The ids that a change of configuration touched. */
export interface ReloadChanges {
  readonly buses: string[];
  readonly devices: string[];
}

const MIN_BUSES_FOR_BATCHING = 100;

const comparable = ({ model, ...rest }: DeviceConfig) => ({ ...rest, model: [model.name, model.definition] });

/** Runs every bus and device, and passes each write to its device. */
export class DeviceManager {
  private readonly buses = new Map<string, Bus>();
  private readonly devices = new Map<string, Device>();
  private readonly batcher = new ReplyBatcher();
  private readonly tracers = new Set<(bus: Bus) => void>();
  private stopped = false;

  constructor(private readonly context: DeviceManagerContext) {}

  get alive(): boolean {
    return [...this.buses.values()].every((bus) => bus.alive);
  }

  health(): BusHealth[] {
    return [...this.buses.values()].map((bus) => bus.health());
  }

  /** Shows the frames of one bus or of all, also across reloads, until `signal` aborts. */
  trace(busId: string | undefined, onFrame: (frame: TracedFrame) => void, signal: AbortSignal): void {
    const taps = new Map<string, FrameTap>();
    const tracer = ({ settings: { id }, transactor }: Bus) => {
      taps.get(id)?.close();
      if (busId === undefined || busId === id) taps.set(id, new FrameTap(transactor, onFrame));
    };
    this.buses.forEach(tracer);
    this.tracers.add(tracer);
    signal.addEventListener('abort', () => {
      this.tracers.delete(tracer);
      for (const tap of taps.values()) tap.close();
    });
  }

  /**
   * Applies a configuration, and leaves unchanged buses and devices running. New buses wait for `open`.
   * `beforeSwap` is called after the last wait, so that what it takes from the store can be back in the same turn.
   */
  async apply(config: Pick<Config, 'buses' | 'devices'>, beforeSwap?: () => void): Promise<ReloadChanges> {
    // A bus with nothing on it would hold its port for no purpose.
    const used = new Set(config.devices.map(({ bus }) => bus));
    const buses = new Map(config.buses.filter(({ id }) => used.has(id)).map((bus) => [bus.id, bus]));
    const devices = new Map(config.devices.map((device) => [device.id, device]));
    const oldBuses = [...this.buses].filter(([id, bus]) => !isDeepStrictEqual(bus.settings, buses.get(id)));
    const oldDevices = [...this.devices].filter(([id, { config: running }]) => {
      const wanted = devices.get(id);
      return (
        !wanted ||
        oldBuses.some(([bus]) => bus === running.bus) ||
        !isDeepStrictEqual(comparable(running), comparable(wanted))
      );
    });

    await Promise.all(oldDevices.map(([, device]) => device.stop()));
    await Promise.all(oldBuses.map(([, bus]) => bus.close()));
    if (this.stopped) return { buses: [], devices: [] };
    beforeSwap?.();
    for (const [id] of oldBuses) this.buses.delete(id);
    for (const [id] of oldDevices) {
      this.devices.delete(id);
      this.context.store.remove(id);
    }

    const newBuses = [...buses.values()].filter(({ id }) => !this.buses.has(id));
    const newDevices = config.devices.filter(({ id }) => !this.devices.has(id));
    for (const settings of newBuses) this.addBus(settings);
    this.batcher.enabled = this.buses.size >= MIN_BUSES_FOR_BATCHING;
    for (const device of newDevices) {
      const bus = this.buses.get(device.bus);
      if (bus) this.devices.set(device.id, new Device(device, { bus, ...this.context }));
    }
    const touched = (old: [string, unknown][], added: { id: string }[]) => [
      ...new Set([...old.map(([id]) => id), ...added.map(({ id }) => id)]),
    ];
    return { buses: touched(oldBuses, newBuses), devices: touched(oldDevices, newDevices) };
  }

  open(): void {
    for (const bus of this.buses.values()) bus.open();
  }

  readonly write = async (command: WriteCommand): Promise<WriteOutcome> => {
    const device = this.devices.get(command.device);
    const refusal = !command.permitted
      ? failure('not-allowed', `Writes are not allowed for ${command.who}.`)
      : this.context.store.device(command.device)
        ? failure('read-only', `The tags of ${command.device} are computed, so they cannot be written.`)
        : failure('unknown-tag', `There is no device ${command.device.slice(0, 100)}.`);
    const outcome =
      device && command.permitted
        ? await device.write(command.values)
        : { ...outcomeOf(command.values.map(([tag]) => [tag, refusal])), ...refusal };
    auditCommand(this.context.auditLog, command, outcome);
    // An id that a client made up must not become a metric's label.
    if (device)
      this.context.activity.emit('write', command.device, command.protocol, outcome.ok ? 'ok' : outcome.error);
    return outcome;
  };

  async stop(): Promise<void> {
    this.stopped = true;
    const devices = [...this.devices.values()].map((device) => device.stop());
    await Promise.all([...devices, ...[...this.buses.values()].map((bus) => bus.close())]);
  }

  private addBus(settings: BusSettings): void {
    const bus = new Bus(settings, this.context.log.child({ bus: settings.id }), { batcher: this.batcher });
    bus.transactor.on('exchange', (outcome, milliseconds) =>
      this.context.activity.emit('exchange', settings.id, outcome, milliseconds),
    );
    this.buses.set(settings.id, bus);
    for (const tracer of this.tracers) tracer(bus);
  }
}
