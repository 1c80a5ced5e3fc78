import { Activity } from './activity/activity.js';
import type { CounterHost, CounterSetup } from './counter-host.js';
import { bookGain, bookPreset, bookTime, bookUnconfirmed, bookVerdict, mergeRestored, newState } from './ledger.js';
import { ReadingQueue } from './reading-queue.js';
import { endOfShortRise, isFlicker, type Reading } from './rules/confirmation.js';
import { decide } from './rules/decide.js';
import { isBreak } from './rules/judge.js';
import { difference, Interruption, isAllOnes, MIN_LONG_PAUSE_S, type Verdict } from './rules/step.js';
import type { Sign } from './rules/witness.js';
import type { CounterState, TotalEvent } from './state.js';
import { StepTracker } from './step-tracker.js';

const NO_EVENTS: readonly TotalEvent[] = [];

type Judged = { readonly verdict: Verdict; readonly interruption: Interruption; readonly first: boolean };

/** Follows one channel's count. A reply is given to all its counters with `read`, and then each is told to `update`. */
export class Counter {
  activity: Activity | undefined;
  private readonly queue = new ReadingQueue();
  private tracker: StepTracker;
  // An ordinary reading waits in these fields between `read` and `update`, so that a poll makes no garbage.
  private plainCount = NaN;
  private plainTs = 0;
  private plainNow = 0;
  private presetPhase: 'none' | 'announced' | 'sending' = 'none';
  private closedBatch: number | undefined;
  /** The reading that the total started from, where that was in this run and the stored totals could not be read. */
  private origin: Reading | undefined;

  constructor(
    private setup: CounterSetup,
    /** It is undefined until a first count has been confirmed. */
    public state: CounterState | undefined,
    private readonly host: CounterHost,
  ) {
    this.tracker = new StepTracker(setup, host.context.uptimeMs);
    this.configure(setup);
  }

  configure(setup: CounterSetup): void {
    const { rateWindow, stopAfter, batches, interval = 0, traits, tag, scale, unit } = setup;
    const { acceptedAt } = this.tracker;
    if (setup.source !== this.setup.source) this.queue.held.length = 0;
    this.setup = setup;
    this.tracker = Object.assign(new StepTracker(setup, this.host.context.uptimeMs), { acceptedAt });
    this.activity =
      (rateWindow ?? stopAfter ?? batches) ? new Activity(setup, interval, traits.float ?? false) : undefined;
    this.presetPhase = 'none';
    this.queue.interrupt(Interruption.stop);
    const { state } = this;
    if (!state) return;
    // What is not followed must not go on from an old state when it is switched on again.
    if (!batches) state.batch = undefined;
    if (stopAfter === undefined && state.activity) state.activity.running = undefined;
    if (state.tag === tag && state.scale === scale && state.unit === unit) return;
    Object.assign(state, { tag, scale, unit });
    this.host.changed();
  }

  /** A reading waits for further ones, so the count should be read again soon. */
  get unconfirmed(): boolean {
    return this.queue.held.length > 0;
  }

  get quality(): 'good' | 'uncertain' {
    return (this.state?.uncertainty ?? this.state?.ahead) === undefined && this.host.context.records.complete
      ? 'good'
      : 'uncertain';
  }

  interrupted(level: Interruption): void {
    this.queue.interrupt(level);
  }

  /** Takes a raw count. `ts` is the wall clock and `now` is `performance.now()`. */
  read(count: number, ts: number, now: number): void {
    const { state, queue, tracker, setup } = this;
    if (!Number.isFinite(count) || (!state && queue.showsNoValue && isAllOnes(count, setup.traits))) return;
    if (!state || this.unconfirmed || queue.interruption >= Interruption.stop || this.presetIsOpen)
      return this.hold(count, ts, now);
    const seconds = (now - tracker.acceptedAt) / 1000;
    const { pace } = tracker.speed;
    const unchanged =
      count === state.count ||
      (queue.interruption === Interruption.none && isFlicker(state, count, seconds, pace, setup.traits));
    const wakesUp = this.presetPhase !== 'sending' && tracker.wakesUp(state, count, now);
    if (!unchanged && (wakesUp || !tracker.isPlain(state, count, now))) return this.hold(count, ts, now);
    this.plainCount = unchanged ? state.count : count;
    this.plainTs = ts;
    this.plainNow = now;
  }

  /** Brings the total up to date with the readings so far. */
  update(): void {
    const { state, queue, tracker, plainCount: count, plainTs: ts, plainNow: now } = this;
    this.plainCount = NaN;
    if (!state || Number.isNaN(count)) return this.settle(false);
    const seconds = (now - tracker.acceptedAt) / 1000;
    const gain = difference(count, state.count);
    const unwatched = seconds >= MIN_LONG_PAUSE_S || queue.interruption !== Interruption.none;
    // Another channel's fall may mean that the whole module has restarted.
    if (gain !== 0 && unwatched && this.host.fellAt > tracker.since) return queue.hold(count, ts, now);
    queue.interruption = Interruption.none;
    tracker.speed.learn(state, gain, seconds);
    const { net } = this.setup.traits;
    if (net && gain !== 0) tracker.speed.learnHoming(state, count);
    tracker.accepted(state.count, now, gain !== 0, false);
    // A listener may commit, so the record is marked as changed before they hear of the gain.
    if (gain !== 0) this.host.changed();
    this.finish(state, gain === 0 ? 0 : bookGain(state, count, gain, net), ts, seconds);
  }

  /** An operator has taken the total as it stands, so no leap before that may be undone. */
  corrected(): void {
    this.tracker.forgetLeaps();
  }

  takeEvents(): readonly TotalEvent[] {
    const { state } = this;
    const events = state?.events;
    if (!events) return NO_EVENTS;
    state.events = undefined;
    this.host.changed();
    return events;
  }

  /** Stores the intent to reset or preset. Call it, and commit, before the count is read for the last time. */
  announcePreset(value: number): void {
    if (this.presetIsOpen || !this.state) return;
    this.state.preset = { value, pace: Math.round(this.tracker.speed.pace) };
    this.presetPhase = 'announced';
    this.host.changed();
  }

  /** Call it between the last read and the write. Readings that are still unconfirmed are taken as they stand. */
  beginPreset(value: number): void {
    this.settle(true);
    this.announcePreset(value);
    this.tracker.forgetLeaps();
    this.presetPhase = 'sending';
  }

  /** `refused` means certainly not carried out. After `unknown`, the next count decides. */
  endPreset(outcome: 'done' | 'refused' | 'unknown'): void {
    const { state, presetPhase } = this;
    this.presetPhase = 'none';
    if (!state?.preset || presetPhase === 'none' || outcome === 'unknown') return;
    if (outcome === 'done') this.noteBatch(state, bookPreset(state, state.preset.value), state.ts, false);
    state.preset = undefined;
    this.host.changed();
  }

  signBetween(from: number, to: number): Sign | undefined {
    const { state } = this;
    // A count that the gateway may have cleared says nothing about the module.
    if (state?.source !== this.setup.source || this.presetIsOpen) return undefined;
    if (this.unconfirmed) this.queue.dropFalse(this.tracker.baseline(state), this.setup.traits);
    return this.tracker.signBetween(from, to, state, this.queue.held);
  }

  /** The stored state could be read only now. Returns it, caught up with what was counted from memory meanwhile. */
  restore(stored: CounterState | undefined): CounterState | undefined {
    const { state, origin, setup } = this;
    if (!stored) return state;
    this.origin = undefined;
    if (!state || !origin) return (this.state = Object.assign(stored, { tag: setup.tag }));
    const step = new StepTracker(setup, this.host.context.uptimeMs).stepTo(
      stored,
      { ...origin, interruption: Interruption.stop },
      [],
    );
    const circumstances = {
      ...setup,
      state: stored,
      ts: origin.ts,
      presetIsOpen: true,
      unsavedMs: this.host.context.unsavedMs,
    };
    mergeRestored(state, stored, step, decide(step, circumstances), setup);
    return state;
  }

  private get presetIsOpen(): boolean {
    return this.state?.preset !== undefined && this.presetPhase === 'none';
  }

  private hold(count: number, ts: number, now: number): void {
    if (this.state && Math.abs(count) < Math.abs(this.state.count)) this.host.fellAt = now;
    this.queue.hold(count, ts, now);
  }

  private settle(force: boolean): void {
    const { queue, tracker, setup } = this;
    if (!this.unconfirmed || this.presetPhase === 'sending') return;
    const isNew = this.state?.source !== setup.source;
    if (isNew && !queue.findFirst(setup.traits, force)) return;
    const first = this.state === undefined;
    if (isNew) this.acceptFirstHeld(this.state ?? this.start(), first);
    const { state } = this;
    while (state && queue.findNext(tracker.baseline(state), setup.traits, this.mustConfirm(state), force)) {
      this.acceptFirstHeld(state);
    }
    if (state && !queue.spansGap && bookUnconfirmed(state, queue.held.at(-1)?.count)) this.host.changed();
  }

  private mustConfirm(state: CounterState): boolean {
    const [head] = this.queue.held;
    if (!head || this.presetIsOpen || this.tracker.wakesUp(state, head.count, head.now)) return true;
    const unwatched =
      head.interruption !== Interruption.none || head.now - this.tracker.since >= 1000 * MIN_LONG_PAUSE_S;
    const mayHaveMoved = head.count !== state.count || (head.interruption >= Interruption.stop && head.count !== 0);
    return mayHaveMoved && unwatched && this.host.fellAt > this.tracker.since;
  }

  private start(): CounterState {
    const [head] = this.queue.held as [Reading];
    if (!this.host.context.records.complete) this.origin = head;
    head.interruption = Interruption.none;
    this.tracker.acceptedAt = head.now;
    this.tracker.firstReadingsEnd = this.queue.held.at(-1)?.now ?? head.now;
    this.state = newState(this.setup, head, this.host.totalsLost);
    this.host.add(this.state);
    return this.state;
  }

  private acceptFirstHeld(state: CounterState, first = false): void {
    const {
      queue: { held },
      tracker,
      setup,
      host,
      presetIsOpen,
    } = this;
    const { since, recentGap } = tracker;
    const { traits, source } = setup;
    const [head] = held as [Reading];
    const step = tracker.stepTo(state, head, held, host.othersOf(setup.channel, since, head.now));
    const unsupported = endOfShortRise(state.count, held, traits) > 0;
    const unsavedMs = since === -Infinity ? host.context.unsavedMs : 0;
    const { ts } = head;
    const countsBefore = tracker.countsBefore();
    if (tracker.staleSeconds > 0) countsBefore.push({ count: state.count, seconds: tracker.staleSeconds });
    const past = { recentGap, countsBefore, leaps: presetIsOpen ? [] : tracker.leapsUpTo(head.now) };
    const verdict = decide(step, { traits, source, state, ts, unsupported, presetIsOpen, unsavedMs, ...past });
    const broke = isBreak(verdict) || verdict.type === 'counter-returned';
    const wasWatched = step.interruption < Interruption.stop;

    if (presetIsOpen || verdict.type === 'counter-returned' || verdict.type === 'counter-replaced')
      tracker.forgetLeaps();
    // An encoder's way back undoes its travel by itself.
    else if (!traits.net || broke || verdict.doubt > 0) tracker.noteLeap(step, head.now, state);
    if (verdict.presetApplied && state.preset)
      this.noteBatch(state, bookPreset(state, state.preset.value), state.ts, false);
    if (presetIsOpen) state.preset = undefined;
    tracker.learn(state, step, verdict, broke, held);
    tracker.judged({ ...step, from: state.count }, broke, head, state);
    tracker.accepted(state.count, head.now, step.to !== step.from, broke);
    const { added, batch } = bookVerdict(state, step, verdict, setup);
    this.noteBatch(state, batch, head.ts, !wasWatched || verdict.doubt > 0);
    held.shift();
    if (verdict.type === 'counter-replaced') host.endRebase();
    if (step.to !== step.from || verdict.type !== undefined || presetIsOpen) host.changed();
    this.finish(state, added, ts, step.seconds, { verdict, interruption: step.interruption, first });
  }

  private noteBatch(state: CounterState, size: number | undefined, ts: number, estimated: boolean): void {
    if (size === undefined) return;
    this.closedBatch = size;
    this.activity?.closeBatch(state, size, ts, estimated);
  }

  /** Ends every accepted reading, ordinary or judged. */
  private finish(state: CounterState, gain: number, ts: number, seconds: number, judged?: Judged): void {
    const { host, activity, setup, closedBatch } = this;
    const { device, context } = host;
    const gap = judged !== undefined && judged.interruption >= Interruption.stop;
    const guess = judged !== undefined && judged.verdict.doubt > 0;
    if (activity) {
      const outage = judged?.interruption === Interruption.outage;
      const interval = {
        gain,
        ms: 1000 * seconds,
        gap,
        outage,
        broken: judged !== undefined && isBreak(judged.verdict),
      };
      if (activity.advance(state, interval, ts, guess)) host.changed();
    }
    if (context.listeners.size > 0) {
      const counted = difference(state.total, state.offset ?? 0);
      const { channel, traits } = setup;
      const [unitsPerCount, first, previousTs] = [traits.scale ?? 1, judged?.first ?? false, state.ts];
      const news = { device, channel, ts, previousTs, counted, gain, unitsPerCount, first, gap, guess, closedBatch };
      for (const listener of context.listeners) listener(news);
    }
    this.closedBatch = undefined;
    if (bookTime(state, ts)) host.changed();
    else context.records.touch(device);
  }
}
