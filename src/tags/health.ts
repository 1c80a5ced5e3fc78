import type { EventEmitter } from 'node:events';
import type { WriteError } from './write.js';

export interface BusHealth {
  readonly id: string;
  readonly type: string;
  /** The port, or host and port. */
  readonly target: string;
  readonly up: boolean;
  readonly reason?: string;
  /** Share of the last ten seconds or so spent on exchanges, 0 to 1. */
  readonly load: number;
  /** Share of the exchanges in that time that failed, 0 to 1. */
  readonly errorRate: number;
  readonly overloaded: boolean;
  /** Since the bus started. */
  readonly missedPeriods: number;
}

export interface DestinationHealth {
  readonly id: string;
  readonly format: string;
  readonly up: boolean;
  readonly reason?: string;
  /** Entries waiting in the outbox. */
  readonly backlog: number;
  readonly backlogBytes: number;
  /** Epoch milliseconds of the oldest waiting entry. */
  readonly oldestTs?: number;
  /** Since the destination started. */
  readonly dropped: number;
  readonly published: number;
}

export interface OpcUaHealth {
  readonly up: boolean;
  readonly reason?: string;
  readonly sessions: number;
  readonly monitoredItems: number;
}

export interface StorageHealth {
  readonly up: boolean;
  readonly reason?: string;
  readonly commits: number;
}

export interface Health {
  /** False when a scheduler has stopped turning. */
  readonly alive: boolean;
  readonly buses: readonly BusHealth[];
  readonly destinations: readonly DestinationHealth[];
  readonly opcua?: OpcUaHealth;
  readonly storage: StorageHealth;
}

export interface ActivityEvents {
  /** `outcome` is `ok` or the kind of failure: `timeout`, `garbled`, `refused` or `link`. */
  exchange: [bus: string, outcome: string, milliseconds: number];
  write: [device: string, protocol: string, outcome: 'ok' | WriteError];
}

/** What the gateway shows of itself. */
export interface Monitor {
  health(): Health;
  readonly activity: EventEmitter<ActivityEvents>;
}
