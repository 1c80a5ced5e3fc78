import type { MqttConfig } from '../../../config/types.js';
import type { Storage } from '../../../storage/types.js';
import type { Sample } from '../../../tags/tag.js';
import type { PublisherContext } from '../../publisher.js';
import type { Commands } from '../commands/commands.js';
import type { MqttEntry } from '../recording/entry.js';
import type { DeviceSource, PublishedDevice } from '../recording/tag-selection.js';

export interface MqttMessage {
  readonly topic: string;
  readonly payload: string | Buffer;
  /** The default is QoS 1. */
  readonly qos?: 0 | 1;
  readonly retain?: boolean;
  /** How much the message counts towards `valuesPerSecond`. */
  readonly values?: number;
  /** The device that the message is about, if it is about one. A refusal then concerns no other device. */
  readonly device?: string | undefined;
  /** Whether the later messages of this device, or without a device all later messages, depend on this one. */
  readonly opens?: boolean;
  /** How many outbox entries the message holds, where one call of `encode` takes several. */
  readonly entries?: number;
  /** Gives the payload, no larger than `payload`, as the message leaves. A running number then has no gaps. */
  readonly seal?: () => Buffer;
  /** Called once the broker has the message. */
  readonly delivered?: () => void;
}

export interface Limits {
  /** The largest packet, in bytes. */
  readonly messageSize?: number;
  readonly messagesPerSecond?: number;
  readonly bytesPerSecond?: number;
  readonly valuesPerSecond?: number;
  readonly topicBytes?: number;
  readonly minReconnectDelayMs?: number;
  /** Only `check` looks at the daily quotas. They count a message once for each block of `meteredSize` bytes. */
  readonly messagesPerDay?: number;
  readonly meteredSize?: number;
  readonly valuesPerDay?: number;
}

export interface Login {
  readonly clientId?: string;
  readonly username?: string;
  readonly password?: string;
  readonly will?: MqttMessage;
  /** Asks an MQTT 5 broker to publish the will after an orderly disconnect too. */
  readonly willAlways?: boolean;
  /** Milliseconds after which the connection is replaced, because its credentials run out. */
  readonly renewAfterMs?: number;
}

/** What a format may do with one connection. */
export interface SessionContext {
  /**
   * Queues messages about the present state, ahead of the outbox. They are made when their turn comes, and a key
   * that is waiting already is replaced, so a slow broker costs no memory.
   */
  announce(key: string, make: () => MqttMessage[]): void;
  /** Like `announce`, for values that change all the time. These messages take turns with the outbox. */
  interleave(key: string, make: () => MqttMessage[]): void;
  /** Sends the answer to a command ahead of everything else, on this connection only. */
  answer(messages: MqttMessage[]): void;
  /** Whether the device's opening message was refused. Its other messages are then dropped, so they must stand alone. */
  isRefused(device: string): boolean;
  /** The payload bytes that one message on this topic should have at most. */
  maxPayloadBytes(topic: string): number;
  /** The `seq` of the newest data that has been recorded for a device. */
  lastSeq(device: string): number;
  /** Disconnects in good order, and connects again. */
  restart(reason: string): void;
}

export interface Encoded {
  readonly messages: MqttMessage[];
  /** How many entries, from the first on, are dealt with. */
  readonly count: number;
}

export type DeviceChange = 'added' | 'removed' | 'tags' | 'status';

/** A format's side of one connection. */
export interface FormatSession {
  readonly subscriptions: readonly string[];
  /** Announces the present state. Called when the subscriptions are in place, and again if some of it was refused. */
  begin(): void;
  /** Why the outbox has to wait, if it has to. */
  waiting?(): string | undefined;
  changed(device: PublishedDevice, change: DeviceChange): void;
  sampled?(device: PublishedDevice, changes: readonly Sample[]): void;
  /** Takes at least the first entry. `mustBatch` says that the rate limit cannot carry them one by one. */
  encode(entries: readonly [MqttEntry, ...MqttEntry[]], mustBatch: boolean): Encoded;
  /** Called when the outbox has nothing more to send. */
  caughtUp?(): void;
  /** `retained` marks a message that may be old. A format passes such a command to `ignoreRetained`. */
  receive(topic: string, payload: Buffer, retained: boolean): void;
  /** The last messages before an orderly disconnect. */
  disconnectMessages(): MqttMessage[];
  end?(): void;
}

export interface PayloadFormat {
  readonly limits: Limits;
  /** The quota of the free tier, where a platform always has a quota. It is assumed unless `limits` states another. */
  readonly freeMessagesPerDay?: number;
  /** The TLS application protocol to ask for. */
  readonly alpn?: string;
  /** Whether the platform acknowledges a message that it discards, and then hangs up, over MQTT 3.1.1. */
  readonly acksBeforeHangUp?: boolean;
  /** What to check when this platform hangs up on every message, or is silent about them. */
  readonly hints?: { readonly refusesEverything?: string; readonly confirmsNothing?: string };
  /** Whether the format announces every value itself whenever a device or the connection comes up. */
  readonly announcesValues?: boolean;
  /** Called once for each CONNECT packet. Fields that the result leaves out come from the configuration. */
  login(): Login;
  openSession(session: SessionContext): FormatSession;
}

/** A retained command may have been sent long ago, so it never acts. An empty one only clears the topic. */
export function ignoreRetained({ warn }: FormatContext, topic: string, payload: Buffer): void {
  if (payload.length > 0) warn(`A retained command on ${topic} was ignored. Send commands without the retain flag.`);
}

export interface FormatContext extends Omit<PublisherContext, 'store'> {
  readonly store: DeviceSource;
  readonly config: MqttConfig;
  readonly storage: Pick<Storage, 'records' | 'flushAndCommit'>;
  readonly commands: Commands;
  /** Sends an answer ahead of everything else, on the next connection if this one is gone. */
  readonly reply: (message: MqttMessage) => void;
  /** Logs a warning once, then in summaries. */
  readonly warn: (sentence: string) => void;
}
