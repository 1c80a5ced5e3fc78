import type { Sample } from '../../../tags/tag.js';
import { readingsText, SampledData, splitToFit, timedReadingsText, type MqttEntry } from './entry.js';
import type { DeviceChange } from '../formats/format.js';
import { HeldSamples } from './held-samples.js';
import type { Sequence } from './sequence.js';
import type { DeviceSource, PublishedDevice } from './tag-selection.js';

/** A heartbeat period or an interval is divided into time slots, so that the devices do not all send at once. */
const MAX_SLOTS = 50;
const MIN_SLOT_MS = 20;
/** Bytes left for the topic and for the fields around the values. */
const ENVELOPE_BYTES = 200;
/** This allows for an outage and its end, and keeps a tag that flickers from defeating the interval. */
const MAX_EARLY_FLUSHES_PER_INTERVAL = 2;

export interface RecorderOptions {
  readonly store: DeviceSource;
  readonly sequence: Sequence;
  readonly heartbeat: number;
  /** Changes are held, and recorded once in this many milliseconds. */
  readonly interval?: number | undefined;
  readonly record: (entry: MqttEntry) => void;
  /** Hears of changes when they are no longer held. */
  readonly released?: (device: PublishedDevice, changes: readonly Sample[]) => void;
  readonly messageSize: () => number;
  /** True while the format itself announces a device's values when it comes up. */
  readonly valuesAnnounced: () => boolean;
}

interface StartedDevice {
  readonly slot: number;
  readonly held: HeldSamples | undefined;
  /** Values of a device that is not online yet, which the format will announce if it gets that far. */
  unannounced?: HeldSamples | undefined;
  periods: number;
  earlyFlushes: number;
}

const latestTime = (samples: readonly Sample[]) => samples.reduce((latest, { ts }) => Math.max(latest, ts), 0);

/** Decides which values go into the outbox: changes, and every tag when that is due. */
export class Recorder {
  /** The devices that are past `starting`. */
  private readonly started = new Map<PublishedDevice, StartedDevice>();
  private readonly periodMs: number;
  private readonly slotCount: number;
  private nextSlot = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly options: RecorderOptions) {
    this.periodMs = options.interval || options.heartbeat;
    this.slotCount = Math.max(1, Math.min(MAX_SLOTS, Math.floor(this.periodMs / MIN_SLOT_MS)));
  }

  start(): void {
    for (const device of this.options.store.devices()) this.changed(device, 'added');
    if (this.periodMs === 0) return;
    let currentSlot = 0;
    this.timer = setInterval(
      () => {
        currentSlot = (currentSlot + 1) % this.slotCount;
        for (const [device, state] of this.started) if (state.slot === currentSlot) this.endPeriod(device, state);
      },
      Math.ceil(this.periodMs / this.slotCount),
    );
  }

  stop(): void {
    clearInterval(this.timer);
    for (const device of this.started.keys()) {
      this.flush(device);
      this.settleUnannounced(device);
    }
  }

  changed(device: PublishedDevice, change: DeviceChange): void {
    if (change !== 'tags') this.settleUnannounced(device);
    if (change === 'removed' || device.status.state === 'starting') {
      this.started.delete(device);
    } else if (!this.started.has(device)) {
      // Slots are given out from the end of the period, so that the first heartbeat does not come just after the start.
      const slot = (this.slotCount - (this.nextSlot++ % this.slotCount)) % this.slotCount;
      const held = this.options.interval ? new HeldSamples(device.samples()) : undefined;
      this.started.set(device, { slot, held, periods: 0, earlyFlushes: 0 });
      this.recordEveryTag(device);
    } else if (change === 'tags') {
      this.recordEveryTag(device);
    }
  }

  sampled(device: PublishedDevice, changes: readonly Sample[]): void {
    const state = this.started.get(device);
    if (!state || !changes[0]) return;
    const online = device.status.state === 'online';
    if (online && state.held) {
      // A device of computed tags stays online in an outage of its inputs, so only its tags show the outage.
      const isOutage = state.held.add(changes) && device.info.bus === undefined;
      if (isOutage && state.earlyFlushes++ < MAX_EARLY_FLUSHES_PER_INTERVAL) this.flush(device);
      return;
    }
    if (online || !this.options.valuesAnnounced()) this.recordSamples(device, changes, changes[0].ts);
    else (state.unannounced ??= new HeldSamples([])).add(changes);
    this.options.released?.(device, changes);
  }

  /** Records the changes that are held for the interval. With `everyTag`, the present value of every tag follows. */
  flush(device: PublishedDevice, everyTag = false): void {
    const taken = this.started.get(device)?.held?.take();
    if (taken) {
      const { values, losses, hasFinalValues } = taken;
      // One message cannot say both that a tag had a value and that it is bad, so a final value goes first.
      const groups = hasFinalValues ? [values] : [];
      if (!everyTag) groups.push(hasFinalValues ? losses : [...values, ...losses]);
      for (const samples of groups) this.recordSamples(device, samples, latestTime(samples));
      if (values.length + losses.length > 0) this.options.released?.(device, [...values, ...losses]);
    }
    if (!everyTag) return;
    const samples = device.samples();
    this.recordSamples(device, samples, latestTime(samples.filter(({ value }) => value !== null)) || Date.now());
  }

  recordEveryDevice(): void {
    for (const device of this.started.keys()) this.recordEveryTag(device);
  }

  /** With an interval, a heartbeat takes the place of that interval's message. */
  private endPeriod(device: PublishedDevice, state: StartedDevice): void {
    const { heartbeat } = this.options;
    const due = heartbeat > 0 && ++state.periods * this.periodMs >= heartbeat;
    if (due) state.periods = 0;
    state.earlyFlushes = 0;
    this.flush(device, due);
  }

  /** A device that answered, but never came online, must not lose its final values. */
  private settleUnannounced(device: PublishedDevice): void {
    const state = this.started.get(device);
    if (!state?.unannounced) return;
    const { values } = state.unannounced.take();
    state.unannounced = undefined;
    if (device.status.state !== 'online') this.recordSamples(device, values, latestTime(values), true);
  }

  private recordEveryTag(device: PublishedDevice): void {
    if (!this.options.valuesAnnounced()) this.flush(device, true);
  }

  private recordSamples(
    { info }: PublishedDevice,
    samples: readonly Sample[],
    ts: number,
    timed = Boolean(this.options.interval),
  ): void {
    if (samples.length === 0) return;
    const { record, sequence, messageSize } = this.options;
    const textOf = timed ? (piece: readonly Sample[]) => timedReadingsText(piece, ts) : readingsText;
    // If the size limit is known, the samples are split here, so that each piece has its own sequence number.
    const maxPayloadBytes = messageSize() - ENVELOPE_BYTES;
    const whole = textOf(samples);
    const fits = (text: string) => maxPayloadBytes === Infinity || Buffer.byteLength(text) <= maxPayloadBytes;
    const pieces = fits(whole) ? [whole] : splitToFit(samples, (piece) => fits(textOf(piece))).map(textOf);
    for (const piece of pieces) record(new SampledData(info.id, ts, sequence.next(info.id), piece));
  }
}
