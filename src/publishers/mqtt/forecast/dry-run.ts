import { pino } from 'pino';
import type { MqttConfig } from '../../../config/types.js';
import type { Records } from '../../../storage/types.js';
import type { Sample } from '../../../tags/tag.js';
import { failure } from '../../../tags/write.js';
import { Commands } from '../commands/commands.js';
import { packetBytes } from '../delivery/in-flight-window.js';
import type { FormatSession, Limits, MqttMessage, PayloadFormat } from '../formats/format.js';
import { loadFormat } from '../formats/load.js';
import type { MqttEntry } from '../recording/entry.js';
import type { DeviceSource, PublishedDevice } from '../recording/tag-selection.js';

const ignore = () => undefined;

const noRecords = <T>(): Records<T> => ({
  ...{ get: ignore, set: ignore, journal: ignore, touch: ignore, delete: ignore, onLateRead: ignore },
  keys: () => [],
  complete: true,
});

/** Runs a destination's format without a broker or a data folder, to see which messages it makes. */
export class DryRun {
  readonly limits: Limits;
  private readonly session: FormatSession;
  private announced: MqttMessage[] = [];

  private constructor(
    readonly format: PayloadFormat,
    config: MqttConfig,
  ) {
    this.limits = { ...format.limits, ...config.limits };
    const announce = (_key: string, make: () => MqttMessage[]) => void this.announced.push(...make());
    this.session = format.openSession({
      ...{ announce, interleave: announce, answer: ignore, restart: ignore },
      isRefused: () => false,
      lastSeq: () => 0,
      maxPayloadBytes: (topic) => (this.limits.messageSize ?? Infinity) - packetBytes({ topic, payload: '' }),
    });
    this.session.begin();
  }

  static async open(destination: MqttConfig, gatewayId: string, store: DeviceSource): Promise<DryRun> {
    const config = { ...destination, sparkplug: { ...destination.sparkplug, primaryHost: undefined } };
    const log = pino({ enabled: false });
    const writer = () => Promise.resolve({ ...failure('offline', 'Nothing is running.'), results: {} });
    const format = await loadFormat({
      ...{ config, gatewayId, store, log, reply: ignore, warn: ignore },
      commands: new Commands(writer, config, log),
      storage: { records: noRecords, flushAndCommit: () => undefined },
    });
    return new DryRun(format, config);
  }

  /** The messages for an entry in steady running. It is encoded twice, since a format may say more the first time. */
  messagesFor(entry: MqttEntry): MqttMessage[] {
    this.session.encode([entry], false);
    return this.session.encode([entry], false).messages;
  }

  /** The messages that changes cause beside their entry, such as those on tag topics. */
  messagesBeside(device: PublishedDevice, changes: readonly Sample[]): MqttMessage[] {
    this.announced = [];
    this.session.sampled?.(device, changes);
    return this.announced;
  }

  close(): void {
    this.session.end?.();
  }
}
