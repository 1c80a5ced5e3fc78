import type { Logger } from 'pino';
import type { PublisherReport } from '../tags/health.js';
import type { StoreEvents } from '../tags/live-device.js';
import type { TagStore } from '../tags/store.js';

export type MissedEvents = StoreEvents['event'][];

export interface Publisher {
  /**
   * Resolves without waiting for a peer. Rejects, with a sentence for the user, only when it can never work.
   * `missed` holds the events between the call of its predecessor's `stop` and this call.
   */
  start(missed?: MissedEvents): Promise<void>;
  /** Resolves within three seconds, whatever the peers do. */
  stop(): Promise<void>;
  /** Takes new settings while running, and returns true; or returns false, and is then replaced by a new publisher. */
  update?(settings: unknown): boolean;
  report?(): PublisherReport;
}

export interface PublisherContext {
  readonly gatewayId: string;
  /** The store may hold devices and samples already when the publisher starts. */
  readonly store: TagStore;
  readonly log: Logger;
}
