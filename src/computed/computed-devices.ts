import { isDeepStrictEqual } from 'node:util';
import { computedTagOf } from '../config/sections/computed.js';
import type { ComputedTagConfig } from '../config/types.js';
import type { Records, Storage } from '../storage/types.js';
import type { ActiveAlarm } from '../tags/health.js';
import type { LiveDevice } from '../tags/live-device.js';
import type { TagStore } from '../tags/store.js';
import type { Sample } from '../tags/tag.js';
import { ComputedTag, fullNameOf } from './computed-tag.js';
import type { StoredState } from './delayed-state.js';

export const COMPUTED_DEVICE = { manufacturer: 'Pulsegate', model: 'computed' };

const RECORDS_AREA = 'computed';
const DEVICE_CHANGES = ['added', 'removed', 'tags', 'status'] as const;

/** Shows the computed tags as devices in the store, and evaluates each tag when one of its inputs changes. */
export class ComputedDevices {
  private readonly records: Records<StoredState>;
  private readonly devices = new Map<string, LiveDevice>();
  /** Each tag comes after the computed tags that it uses. */
  private tags: ComputedTag[] = [];
  /** The tags that use an input, by the input's device and then by its name. */
  private users = new Map<string, Map<string, ComputedTag[]>>();
  private readonly outdated = new Set<ComputedTag>();
  private evaluation: NodeJS.Immediate | undefined;

  constructor(
    private readonly store: TagStore,
    private readonly storage: Storage,
  ) {
    this.records = storage.records(RECORDS_AREA);
    this.records.onLateRead(() => this.apply(this.tags.map(({ config }) => config)));
    store.on('samples', this.onSamples);
    for (const change of DEVICE_CHANGES) store.on(change, this.onDeviceChange);
  }

  alarms(): ActiveAlarm[] {
    return this.tags.flatMap((tag) => tag.activeAlarm ?? []);
  }

  /** Removes the devices that this configuration drops or changes. Call it first, since a module may take such an id. */
  removeChanged(configs: readonly ComputedTagConfig[]): void {
    for (const id of this.devices.keys()) {
      const own = (all: readonly ComputedTagConfig[]) => all.filter(({ device }) => device === id);
      if (isDeepStrictEqual(own(configs), own(this.tags.map(({ config }) => config)))) continue;
      this.devices.delete(id);
      this.store.remove(id);
    }
  }

  /** Takes this configuration, after `removeChanged`. An alarm keeps its state for as long as it keeps its name. */
  apply(configs: readonly ComputedTagConfig[]): void {
    for (const tag of this.tags) tag.stop();
    const names = new Set(configs.map(fullNameOf));
    for (const key of this.records.keys()) if (!names.has(key)) this.records.delete(key);
    this.users = new Map();
    this.tags = configs.map((config) => this.createTag(config));
    for (const id of new Set(configs.map(({ device }) => device))) {
      if (this.devices.has(id)) continue;
      const tags = configs.filter(({ device }) => device === id).map(computedTagOf);
      this.devices.set(id, this.store.add({ id, ...COMPUTED_DEVICE }, tags));
    }
    this.outdated.clear();
    this.schedule(this.tags);
  }

  /** Call it after the modules have stopped, so that the computed tags go bad with their inputs. */
  stop(): void {
    this.evaluate();
    this.store.off('samples', this.onSamples);
    for (const change of DEVICE_CHANGES) this.store.off(change, this.onDeviceChange);
    for (const tag of this.tags) tag.stop();
    for (const device of this.devices.values()) device.setStatus('offline', 'stopped');
  }

  private createTag(config: ComputedTagConfig): ComputedTag {
    const tag: ComputedTag = new ComputedTag(config, this.store, this.records, () => this.schedule([tag]));
    for (const input of config.inputs) {
      const ofDevice = this.users.get(input.device) ?? new Map<string, ComputedTag[]>();
      this.users.set(input.device, ofDevice.set(input.tag, [...(ofDevice.get(input.tag) ?? []), tag]));
    }
    return tag;
  }

  private readonly onSamples = ({ info }: LiveDevice, changes: readonly Sample[]) => {
    const users = this.devices.has(info.id) ? undefined : this.users.get(info.id);
    if (users) for (const { tag } of changes) this.schedule(users.get(tag.name));
  };

  private readonly onDeviceChange = ({ info }: LiveDevice) => {
    for (const users of this.users.get(info.id)?.values() ?? []) this.schedule(users);
  };

  /** Evaluation waits for the end of the turn, so that publishers hear of an input before they hear of its result. */
  private schedule(tags: readonly ComputedTag[] | undefined): void {
    if (!tags) return;
    for (const tag of tags) this.outdated.add(tag);
    this.evaluation ??= setImmediate(() => this.evaluate());
  }

  private evaluate(): void {
    clearImmediate(this.evaluation);
    this.evaluation = undefined;
    const ts = Date.now();
    const changed: [ComputedTag, LiveDevice][] = [];
    for (const tag of this.tags) {
      const device = this.outdated.delete(tag) && this.devices.get(tag.config.device);
      if (!device) continue;
      if (tag.evaluate(device, ts)) changed.push([tag, device]);
      for (const user of this.users.get(tag.config.device)?.get(tag.config.name) ?? []) this.outdated.add(user);
    }
    for (const device of this.devices.values()) {
      device.flush();
      if (device.status.state === 'starting' && !this.waitsForModules(device)) device.setStatus('online');
    }
    for (const [tag, device] of changed) tag.announce(device, ts);
    // The new state and its event go into one commit, so that a power cut neither repeats nor loses the event.
    if (changed.length > 0) this.storage.flushAndCommit();
  }

  /** A device is `starting` as long as its modules are, so that its first values are not published as bad. */
  private waitsForModules({ info }: LiveDevice): boolean {
    const waiting = new Set<string>();
    const waitsFor = ({ device, tag }: { device: string; tag: string }) =>
      this.devices.has(device)
        ? waiting.has(`${device}.${tag}`)
        : this.store.device(device)?.status.state === 'starting';
    for (const { config } of this.tags) {
      if (!config.inputs.some(waitsFor)) continue;
      if (config.device === info.id) return true;
      waiting.add(fullNameOf(config));
    }
    return false;
  }
}
