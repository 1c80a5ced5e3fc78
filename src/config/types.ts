import type { BusSettings } from '../bus/settings.js';
import type { ChannelOptions } from '../mappers/catalog.js';
import type { Model, Protocol } from '../mappers/model.js';
import type { Deadband } from '../tags/live-device.js';
import type { TagValue } from '../tags/tag.js';

// The configuration once loaded: defaults filled in, paths absolute, secrets read, durations in milliseconds, sizes
// in bytes. It is plain data apart from `model`, so that a reload can compare it.

export interface DeviceConfig {
  readonly id: string;
  readonly model: Model;
  readonly bus: string;
  readonly address: number;
  readonly protocol: Protocol;
  readonly checksum: boolean;
  readonly interval: number;
  /** Later entries win. */
  readonly poll: readonly (readonly [pattern: string, interval: number | 'off'])[];
  readonly deadband: readonly (readonly [pattern: string, deadband: Deadband])[];
  readonly settings: readonly (readonly [tag: string, value: TagValue])[];
  /** By the model's channel id. */
  readonly channels: Readonly<Record<string, ChannelOptions>>;
}

export interface MqttConfig {
  readonly id: string;
  /** For Azure with a connection string and no url: mqtts://<HostName>:8883. */
  readonly url: string;
  readonly format: 'json' | 'sparkplug' | 'aws' | 'azure' | 'thingsboard';
  readonly writes: boolean;
  readonly username?: string;
  readonly password?: string;
  readonly clientId?: string;
  readonly version: '3.1.1' | '5';
  readonly keepalive: number;
  /** `ca`, `cert` and `key` are paths of PEM files. */
  readonly tls: {
    readonly ca?: string;
    readonly cert?: string;
    readonly key?: string;
    readonly passphrase?: string;
    readonly servername?: string;
    readonly verify: boolean;
  };
  readonly prefix?: string;
  /** 0 turns it off. */
  readonly heartbeat: number;
  readonly tagTopics: boolean;
  /** Unset leaves it to the format. */
  readonly retain?: boolean;
  readonly buffer: { readonly maxSize: number; readonly maxAge: number };
  /** In place of the format's own limits. */
  readonly limits: {
    readonly messageSize?: number;
    readonly messagesPerSecond?: number;
    readonly valuesPerSecond?: number;
  };
  readonly sparkplug: { readonly group?: string; readonly node?: string; readonly primaryHost?: string };
  readonly azure: { readonly connectionString?: string; readonly deviceId?: string; readonly tokenLifetime: number };
  readonly thingsboard: { readonly accessToken?: string };
}

export interface OpcUaUser {
  readonly name: string;
  readonly role: 'read' | 'write';
  /** Exactly one of the two is set. */
  readonly password?: string;
  readonly passwordHash?: string;
}

export interface OpcUaConfig {
  readonly host: string;
  readonly port: number;
  readonly security: readonly ('none' | 'sign' | 'signAndEncrypt')[];
  readonly anonymous: 'none' | 'read' | 'write';
  readonly users: readonly OpcUaUser[];
  /** What clients are told to connect to, behind NAT or in a container. */
  readonly advertise: { readonly host?: string; readonly port?: number };
  /** Paths of the user's own certificate and key. */
  readonly certificate?: { readonly cert: string; readonly key: string };
  readonly limits: { readonly sessions: number; readonly monitoredItems: number };
}

export interface HttpConfig {
  readonly host: string;
  readonly port: number;
}

export interface Config {
  readonly gateway: { readonly id?: string; readonly dataDir: string };
  readonly log: { readonly level: 'trace' | 'debug' | 'info' | 'warn' | 'error' | 'fatal' | 'silent' };
  readonly buses: readonly BusSettings[];
  readonly devices: readonly DeviceConfig[];
  readonly mqtt: readonly MqttConfig[];
  readonly opcua?: OpcUaConfig;
  readonly http?: HttpConfig;
}
