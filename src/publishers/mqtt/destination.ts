import type { Logger } from 'pino';
import { ThrottledLog } from '../../common/throttled-log.js';
import type { MqttConfig } from '../../config/types.js';
import type { Storage } from '../../storage/types.js';
import { auditLogOf } from '../../tags/audit.js';
import type { PublisherReport } from '../../tags/health.js';
import type { DeviceEvent } from '../../tags/events.js';
import type { LiveDevice } from '../../tags/live-device.js';
import type { Sample } from '../../tags/tag.js';
import type { WriteCommand, WriteOutcome, Writer } from '../../tags/write.js';
import type { MissedEvents, Publisher, PublisherContext } from '../publisher.js';
import { destinationReport, type DestinationHealth } from './health.js';
import { Commands } from './commands/commands.js';
import { Reconnector, WARNING_PERIOD_MS } from './connection/reconnector.js';
import type { PayloadFormat, Limits, MqttMessage } from './formats/format.js';
import { loadFormat } from './formats/load.js';
import { BACKLOG_GROWS, BacklogWatch } from './delivery/backlog-watch.js';
import { OverloadBackoff } from './delivery/overload-backoff.js';
import { RefusalMemory } from './delivery/refusal-memory.js';
import { RateLimiter } from './delivery/rate-limiter.js';
import type { MqttEntry } from './recording/entry.js';
import { OutboxCursor } from './recording/outbox-cursor.js';
import { Recorder } from './recording/recorder.js';
import { Sequence } from './recording/sequence.js';
import { TagSelection } from './recording/tag-selection.js';

const MAX_QUEUED_REPLIES = 1000;
const MAX_CONFIRM_TIMEOUT_MS = 20_000;
/** How long stopping waits for commands that are under way, so that their results get out. */
const COMMAND_DRAIN_TIMEOUT_MS = 400;

/** One entry under `mqtt:` in the configuration. */
export class MqttDestination implements Publisher {
  private readonly log: Logger;
  private readonly warnings: ThrottledLog;
  private readonly commands: Commands;
  private readonly cursor: OutboxCursor;
  private readonly replies: MqttMessage[] = [];
  private readonly cleanups: (() => void)[] = [];
  private readonly selection: TagSelection;
  private recorder: Recorder | undefined;
  private backlogWatch: BacklogWatch | undefined;
  private reconnector: Reconnector | undefined;
  private stopped: Promise<void> | undefined;
  private readonly droppedBeforeStart: number;
  private dropped = 0;
  private published = 0;

  constructor(
    private readonly config: MqttConfig,
    private readonly context: PublisherContext & { writer: Writer; storage: Storage },
  ) {
    this.log = context.log.child({ destination: config.id });
    this.warnings = new ThrottledLog(this.log, WARNING_PERIOD_MS);
    this.commands = new Commands((command) => this.write(command), config, auditLogOf(context.log));
    this.selection = new TagSelection(context.store, config.tags);
    const outbox = context.storage.outbox(config.id, config.buffer);
    this.droppedBeforeStart = outbox.stats().dropped;
    this.cursor = new OutboxCursor(outbox, () => this.drop(1, 'its entry in the outbox is damaged'));
  }

  async start(missed: MissedEvents = []): Promise<void> {
    const { config, context, log, commands, cursor, replies } = this;
    for (const [device, event] of missed) this.recordEvent(device, event);
    context.store.on('event', this.recordEvent);
    const warn = (sentence: string) => this.warnings.warn(sentence);
    const format = await loadFormat({
      ...context,
      store: this.selection,
      config,
      log,
      commands,
      warn,
      reply: (it) => this.reply(it),
    });
    if (this.stopped) return;
    const limits: Limits = { ...format.limits, ...config.limits };
    const sequence = new Sequence(context.storage, config.id);
    const recorder = (this.recorder = this.startRecording(format, limits, sequence));
    if (!config.tls.verify) log.warn("tls.verify is off, so the broker's identity is not checked.");
    this.reconnector = new Reconnector({
      ...{ config, log, format, limits, cursor, sequence, replies, warn },
      gatewayId: context.gatewayId,
      outbox: cursor.outbox,
      messagesPerSecond: limits.messagesPerSecond,
      rateLimiter: new RateLimiter(limits),
      refusals: new RefusalMemory(),
      backoff: new OverloadBackoff(),
      confirmTimeoutMs: Math.min(config.keepalive || Infinity, MAX_CONFIRM_TIMEOUT_MS),
      // The journal is written first, so that a crash cannot take back a total that a subscriber has seen.
      beforeSending: () => context.storage.flushJournal(),
      published: () => this.published++,
      dropped: (count: number, reason: string, topic?: string) => this.drop(count, reason, topic),
      connected: (again) => again && !format.announcesValues && recorder.recordEveryDevice(),
      dataMissing: () => recorder.recordEveryDevice(),
    });
    const source = { stats: () => cursor.outbox.stats(), delivered: () => this.published };
    const watch = (this.backlogWatch = new BacklogWatch(source, limits.messagesPerSecond, () =>
      this.warnings.warn(`Falling behind: ${BACKLOG_GROWS}.`, { backlog: source.stats().entries }),
    ));
    this.cleanups.push(() => watch.stop());
  }

  stop(): Promise<void> {
    this.context.store.off('event', this.recordEvent);
    return (this.stopped ??= this.commands.close(COMMAND_DRAIN_TIMEOUT_MS).then(() => {
      for (const cleanup of this.cleanups) cleanup();
      return this.reconnector?.stop();
    }));
  }

  report(): PublisherReport {
    return destinationReport(this.health());
  }

  health(): DestinationHealth {
    const { entries, bytes, oldestTs, dropped } = this.cursor.outbox.stats();
    const reason = this.reconnector ? this.reconnector.blockedReason : 'not started';
    return {
      id: this.config.id,
      format: this.config.format,
      up: reason === undefined,
      ...(reason === undefined ? {} : { reason }),
      ...(this.backlogWatch?.growing && { backlogGrowing: true }),
      backlog: entries,
      backlogBytes: bytes,
      ...(oldestTs === undefined ? {} : { oldestTs }),
      dropped: dropped - this.droppedBeforeStart + this.dropped,
      published: this.published,
    };
  }

  private get session() {
    return this.reconnector?.session?.subscribed ? this.reconnector.session : undefined;
  }

  private record(entry: MqttEntry): void {
    this.cursor.append(entry);
    this.session?.recorded();
  }

  private readonly recordEvent = ({ info }: LiveDevice, event: DeviceEvent) =>
    this.record({ kind: 'event', device: info.id, event });

  private startRecording(format: PayloadFormat, limits: Limits, sequence: Sequence): Recorder {
    const { store } = this.context;
    const { selection } = this;
    let messageSize = limits.messageSize ?? Infinity;
    const recorder = new Recorder({
      store: selection,
      sequence,
      interval: this.config.interval,
      heartbeat: format.announcesValues ? 0 : this.config.heartbeat,
      messageSize: () => (messageSize = this.session?.window.sizeLimit ?? messageSize),
      valuesAnnounced: () => format.announcesValues === true && this.reconnector?.sending === true,
      released: (device, changes) => this.session?.formatSession.sampled?.(device, changes),
      record: (entry) => this.record(entry),
    });
    for (const change of ['added', 'removed', 'tags', 'status'] as const) {
      const onChange = (live: LiveDevice) => {
        const device = selection.viewOf(live);
        // Data from before the change must be sent before the change is announced.
        recorder.flush(device);
        this.session?.pump();
        this.session?.formatSession.changed(device, change);
        recorder.changed(device, change);
      };
      store.on(change, onChange);
      this.cleanups.push(() => store.off(change, onChange));
    }
    const onSamples = (live: LiveDevice, changes: readonly Sample[]) => {
      const device = selection.viewOf(live);
      recorder.sampled(device, selection.filter(device, changes));
    };
    store.on('samples', onSamples);
    this.cleanups.push(() => {
      store.off('samples', onSamples);
      recorder.stop();
      sequence.close();
    });
    recorder.start();
    return recorder;
  }

  /** The value that a write reads back is not held for the interval, because its sender waits for it. */
  private async write(command: WriteCommand): Promise<WriteOutcome> {
    const outcome = await this.context.writer(command);
    const device = this.selection.device(command.device);
    if (device && Object.values(outcome.results).some(({ ok }) => ok)) this.recorder?.flush(device);
    return outcome;
  }

  private reply(message: MqttMessage): void {
    // The value that was read back is sent first, so that it has arrived when the command's result does.
    this.session?.pump();
    if (this.replies.push(message) > MAX_QUEUED_REPLIES) {
      this.drop(0, 'commands arrive faster than their results can be sent', this.replies.shift()?.topic);
    }
    this.session?.pump();
  }

  private drop(entries: number, reason: string, topic?: string): void {
    this.dropped += entries;
    this.warnings.warn(`A message was dropped: ${reason}.`, { topic, dropped: this.dropped });
  }
}
