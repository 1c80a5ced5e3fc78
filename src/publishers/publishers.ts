import { isDeepStrictEqual } from 'node:util';
import type { Config } from '../config/types.js';
import { messageOf, UsageError } from '../common/errors.js';
import type { HistoryReader } from '../history/types.js';
import type { Storage } from '../storage/types.js';
import type { Monitor, PublisherReport } from '../tags/health.js';
import type { Writer } from '../tags/write.js';
import type { MissedEvents, Publisher, PublisherContext } from './publisher.js';

export interface PublishersContext extends PublisherContext {
  readonly dataDir: string;
  readonly storage: Storage;
  readonly writer: Writer;
  readonly monitor: Monitor;
  /** Gives nothing while `history` is not configured. A reload can change that, so ask each time. */
  readonly history?: () => HistoryReader | undefined;
}

interface PublisherFactory {
  readonly settings: unknown;
  create(): Promise<Publisher>;
}

type PublisherClass<Settings> = new (settings: Settings, context: PublishersContext) => Publisher;

/** Lists the publishers by their keys in the configuration. Each is imported only if it is used: node-opcua alone takes 130 MB. */
function factoriesOf(
  { mqtt, opcua, http, modbusServer }: Config,
  context: PublishersContext,
): Map<string, PublisherFactory> {
  const factories = new Map<string, PublisherFactory>();
  function add<Settings>(key: string, settings: Settings | undefined, load: () => Promise<PublisherClass<Settings>>) {
    if (settings) factories.set(key, { settings, create: async () => new (await load())(settings, context) });
  }
  for (const each of mqtt)
    add(`mqtt.${each.id}`, each, async () => (await import('./mqtt/destination.js')).MqttDestination);
  add('http', http, async () => (await import('../web/server.js')).HttpServer);
  add('modbusServer', modbusServer, async () => (await import('./modbus/server.js')).ModbusServer);
  add('opcua', opcua, async () => (await import('./opcua/server.js')).OpcUaServer);
  return factories;
}

/** The publishers that are running. */
export class Publishers {
  private readonly running = new Map<string, { publisher: Publisher; factory: PublisherFactory }>();
  /** For each publisher that a reload has stopped, what its successor must still publish. */
  private readonly missed = new Map<string, MissedEvents>();
  private stopped = false;

  constructor(private readonly context: PublishersContext) {}

  reports(): PublisherReport[] {
    return [...this.running.values()].flatMap(({ publisher }) => publisher.report?.() ?? []);
  }

  /** Updates or restarts the publishers whose settings differ, and returns their keys. If one cannot start, the old ones are put back. */
  async apply(config: Config): Promise<string[]> {
    const before = new Map([...this.running].map(([key, { factory }]) => [key, factory]));
    const keep = (...event: MissedEvents[number]) => this.missed.forEach((events) => events.push(event));
    this.context.store.on('event', keep);
    try {
      return await this.reconcile(factoriesOf(config, this.context));
    } catch (error) {
      await this.reconcile(before);
      throw error;
    } finally {
      this.context.store.off('event', keep);
      this.missed.clear();
    }
  }

  async stop(): Promise<void> {
    this.stopped = true;
    await this.reconcile(new Map());
  }

  private async reconcile(factories: ReadonlyMap<string, PublisherFactory>): Promise<string[]> {
    const changed = [...this.running].filter(
      ([key, { factory }]) => !isDeepStrictEqual(factory.settings, factories.get(key)?.settings),
    );
    const outdated: typeof changed = [];
    for (const [key, entry] of changed) {
      const factory = factories.get(key);
      if (factory && entry.publisher.update?.(factory.settings)) entry.factory = factory;
      else outdated.push([key, entry]);
    }
    await Promise.all(outdated.map(([key, { publisher }]) => this.retire(key, publisher)));
    for (const [key] of outdated) this.running.delete(key);

    const missing = [...factories].filter(([key]) => !this.running.has(key));
    for (const [key, factory] of missing) {
      const publisher = !this.stopped && (await factory.create());
      if (!publisher || this.stopped) break;
      this.running.set(key, { publisher, factory });
      const missed = this.missed.get(key);
      this.missed.delete(key);
      try {
        await publisher.start(missed);
      } catch (error) {
        this.running.delete(key);
        await this.retire(key, publisher);
        throw new UsageError(`${key}: ${messageOf(error)}`, { cause: error });
      }
    }
    return [...new Set([...changed, ...missing].map(([key]) => key))];
  }

  private retire(key: string, publisher: Publisher): Promise<void> {
    this.missed.set(key, []);
    return publisher.stop();
  }
}
