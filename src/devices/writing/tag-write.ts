import { ExchangeError } from '../../bus/exchange-error.js';
import type { CommandStep, Model, Point } from '../../mappers/model.js';
import type { Storage } from '../../storage/types.js';
import type { TagValue } from '../../tags/tag.js';
import { failure, type TagResult, type WriteFailure } from '../../tags/write.js';
import type { Counter } from '../../totals/counter.js';
import type { Driver } from '../drivers/driver.js';
import type { DeviceTotals } from '../polling/device-totals.js';
import type { Poller } from '../polling/poller.js';
import type { PolledEntry, PollProfile } from '../poll-profile.js';
import type { ModeTracker } from '../modes/mode-tracker.js';
import type { DeviceSession, Steps } from '../device-session.js';
import type { TagUpdater } from '../polling/tag-updater.js';
import { readBack } from './read-back.js';

export const MAX_START_DELAY_MS = 5000;
/** The module has accepted the request, and is still working on it. */
const ACKNOWLEDGE = 5;
const DEVICE_BUSY = 6;
/** Exceptions that a module gives before it acts: illegal function, address or value, and busy. */
const EXCEPTIONS_WITHOUT_EFFECT = [1, 2, 3, DEVICE_BUSY];
/** A surprising count is read this often at most before it is cleared. */
const MAX_READS_BEFORE_RESET = 8;

/** The failures that say only "not now". They are marked here, because a failure's own fields are public. */
export const busyRefusals = new WeakSet<TagResult>();

export const expired = () => failure('expired', 'The write could not start within 5 s, and was dropped.');

/** The value that a register holds after `value` is written to it. */
export const asStored = ({ register }: Point, value: TagValue) =>
  register?.codec.decode(register.codec.encode(value), 0) ?? value;

export interface WriteParts {
  readonly model: Model;
  readonly driver: Driver;
  readonly session: DeviceSession;
  readonly updater: TagUpdater;
  readonly poller: Poller;
  readonly profile: PollProfile;
  readonly modeTracker: ModeTracker;
  readonly storage: Storage | undefined;
  readonly totals: DeviceTotals | undefined;
  readonly offline: () => WriteFailure;
  /** The module has acknowledged a restart. */
  readonly onRestart: () => void;
}

/** One checked value on its way to the module. Whatever happens, the request that writes is sent once at most. */
export class TagWrite {
  /** The count as it was last read before a preset. */
  private countBefore: TagValue | null | undefined;

  constructor(
    private readonly parts: WriteParts,
    private readonly entry: PolledEntry,
    private readonly value: TagValue,
    private deadline: number,
  ) {}

  async *run(): Steps<TagResult> {
    const { point } = this.entry;
    const failed = yield* point.steps ? this.command(point.steps) : point.counter ? this.preset() : this.set();
    return failed ?? { ok: true, value: asStored(point, this.value) };
  }

  private async *command(steps: readonly CommandStep[]): Steps<WriteFailure | undefined> {
    const { driver, profile, modeTracker, onRestart } = this.parts;
    const { point } = this.entry;
    const entriesOf = (names: readonly string[]) => names.flatMap((name) => profile.byPoint.get(name) ?? []);
    if (
      steps.some(({ clears }) =>
        entriesOf(clears).some((each) => modeTracker.offers(each.point) && !modeTracker.trusts(each.point)),
      )
    ) {
      return failure('unknown-tag', 'A pair waits for the module to restart, so its counts cannot be reset.');
    }
    let hasBegun = false;
    for (const step of steps) {
      const counts = entriesOf(step.clears).filter((entry) => modeTracker.trusts(entry.point));
      if (step.clears.length > 0 && counts.length === 0) continue;
      const failed = yield* this.changeCounts(counts, 0, () => driver.runCommand(point, step));
      // The other errors would promise that nothing has reached the module.
      if (failed && hasBegun && failed.error !== 'rejected')
        return failure('unconfirmed', `Some counts have been reset. As for the others: ${failed.message}`);
      if (failed) return failed;
      hasBegun = true;
      this.deadline = performance.now() + MAX_START_DELAY_MS;
    }
    if (point.restarts) onRestart();
    return undefined;
  }

  private async *preset(): Steps<WriteFailure | undefined> {
    const send = yield* this.prepare();
    return typeof send === 'function' ? yield* this.changeCounts([this.entry], this.value, send) : send;
  }

  /**
   * Pulses between the last read and the write are lost, so nothing slow may lie between the two. The intent is
   * therefore committed first, and only the crash journal, which is never synced, is written in between.
   */
  private async *changeCounts(
    entries: readonly PolledEntry[],
    value: TagValue,
    send: () => Promise<void>,
  ): Steps<WriteFailure | undefined> {
    const { driver, session, poller, storage, totals } = this.parts;
    const points = entries.map(({ point }) => point).filter(({ access }) => access !== 'write');
    const obstacle = yield* this.begin();
    if (obstacle) return obstacle;
    const bindings = entries.flatMap((entry) => totals?.bindingOf(entry) ?? []);
    const counters = bindings.map(({ counter }) => counter);
    for (const binding of bindings) binding.counter.announcePreset(binding.rawCount(value));
    if (counters.length > 0) storage?.flushAndCommit();
    const failed = yield* this.readConfirmed(points, counters);
    if (failed) {
      for (const counter of counters) counter.endPreset('refused');
      return failed;
    }

    for (const binding of bindings) binding.counter.beginPreset(binding.rawCount(value));
    storage?.flushJournal();
    const error = yield* this.awaitPreset(await session.attempt(send));
    // With several counts, the protocol may have needed several requests, and the first ones may have worked.
    const untouched =
      error instanceof ExchangeError &&
      entries.length === 1 &&
      (!error.sent || (error.kind === 'refused' && EXCEPTIONS_WITHOUT_EFFECT.includes(error.exception ?? 1)));
    for (const counter of counters) counter.endPreset(!error ? 'done' : untouched ? 'refused' : 'unknown');
    // The module no longer holds the pulses of the last read, so they must not wait for a long commit interval.
    if (counters.length > 0) storage?.flushAndCommit();
    poller.recheck(error ? points : yield* session.read(driver.plan(points)));
    return error ? this.explain(error) : undefined;
  }

  /**
   * Waits for a preset that may be slow to show, and returns its failure. Were it booked sooner, the old count would be
   * read again and pass for new pulses.
   */
  private async *awaitPreset(error: Error | void): Steps<Error | void> {
    const { point } = this.entry;
    const isUnfinished = error instanceof ExchangeError && error.exception === ACKNOWLEDGE;
    const mayBeSlow = error ? isUnfinished : this.parts.model.medium === 'any';
    const before = this.countBefore;
    if (!mayBeSlow || typeof before !== 'number') return error;
    // A count goes on moving, so it need not equal the value. It has shown when it has left the old one behind.
    const halfway = Math.abs(Number(this.value) - before) / 2;
    const shows = (count: TagValue | null) => count !== null && Math.abs(Number(count) - before) >= halfway;
    return (yield* readBack(this.parts, point, shows)) && new Error('the count has not changed in time');
  }

  /** Reads counts until their counters believe them, because a false one must not close the books on a reset. */
  private async *readConfirmed(
    points: readonly Point[],
    counters: readonly Counter[],
  ): Steps<WriteFailure | undefined> {
    const { driver, session, updater, offline } = this.parts;
    for (let reads = 1; ; reads++) {
      const unread = yield* session.read(driver.plan(points), (served, readings) => {
        this.countBefore = readings.values[served.indexOf(this.entry.point)];
        updater.apply(served, readings);
      });
      if (unread.length > 0) {
        return session.connected
          ? failure('offline', 'The count could not be read first, so nothing was sent.')
          : offline();
      }
      if (reads === MAX_READS_BEFORE_RESET || !counters.some(({ unconfirmed }) => unconfirmed)) return this.obstacle();
      yield;
    }
  }

  private async *set(): Steps<WriteFailure | undefined> {
    const { session, updater, poller } = this.parts;
    const { point } = this.entry;
    const send = yield* this.prepare();
    if (typeof send !== 'function') return send;

    const before = updater.settings.get(point.name) ?? null;
    this.noteRestart(before, true);
    const error = await session.attempt(send);
    const readable = point.access !== 'write';
    const isUnfinished = error instanceof ExchangeError && error.exception === ACKNOWLEDGE;
    if (error && !(isUnfinished && readable)) {
      const result = this.explain(error);
      if (result.error !== 'unconfirmed') this.noteRestart(before, true, before ?? undefined);
      if (readable) poller.recheck([point]);
      return result;
    }
    if (!error) this.noteRestart(before, false);
    return readable ? yield* this.confirm(isUnfinished) : undefined;
  }

  private async *confirm(isUnfinished: boolean): Steps<WriteFailure | undefined> {
    const { model, session, updater, poller } = this.parts;
    const { point, tag } = this.entry;
    const wanted = asStored(point, this.value);
    const { interruptionCount } = session;
    let shown: TagValue | null | undefined;
    const unread = yield* readBack(this.parts, point, (value, points, readings) => {
      updater.apply(points, readings);
      return (shown = value) === wanted;
    });
    if (!unread) return undefined;
    updater.lose(unread, session.readFailures);
    poller.recheck(unread);
    if (unread.length > 0) return failure('unconfirmed', `${tag.name} was acknowledged, but could not be read back.`);
    const difference = `${tag.name} reads back as ${shown}, not ${wanted}.`;
    // Nothing is known of how a described device takes a value, so it may only be slower than its model says.
    if (isUnfinished || model.definition)
      return failure('unconfirmed', `${difference} It was accepted, and may yet show.`);
    if (session.interruptionCount !== interruptionCount)
      return failure('unconfirmed', `${difference} Contact was interrupted, so a restart may have undone it.`);
    return failure('rejected', difference + (point.needsRestart ? ' It may yet show after the module restarts.' : ''));
  }

  /** Records a pending restart before the write is sent, so that neither a lost reply nor a crash can hide it. */
  private noteRestart(before: TagValue | null, unconfirmed: boolean, value = this.value): void {
    const { profile, modeTracker, updater, storage, session } = this.parts;
    const { point } = this.entry;
    if (!point.needsRestart || !session.connected) return;
    if (profile.selectors.includes(point)) modeTracker.modeWritten(point.name, Number(value), unconfirmed);
    else modeTracker.settingWritten(point.name, before, value);
    if (unconfirmed) storage?.commitNow();
    updater.showModes();
  }

  private async *prepare(): Steps<(() => Promise<void>) | WriteFailure> {
    const { driver, session } = this.parts;
    for (;;) {
      const obstacle = yield* this.begin();
      if (obstacle) return obstacle;
      const send = await session.attempt(() => driver.prepareWrite(this.entry.point, this.value), false);
      if (!(send instanceof Error)) return this.obstacle() ?? send;
      if (send instanceof ExchangeError && send.kind === 'refused') return this.explain(send);
      yield;
    }
  }

  private async *begin(): Steps<WriteFailure | undefined> {
    const obstacle = this.obstacle();
    if (!obstacle) yield* this.parts.session.ready();
    return obstacle ?? this.obstacle();
  }

  private obstacle(): WriteFailure | undefined {
    const { session, modeTracker, offline } = this.parts;
    if (!session.connected) return offline();
    if (!modeTracker.trusts(this.entry.point)) {
      return failure('unknown-tag', `${this.entry.tag.name} is not available until the module has restarted.`);
    }
    return performance.now() > this.deadline ? expired() : undefined;
  }

  private explain(error: Error): WriteFailure {
    const { name } = this.entry.tag;
    if (error instanceof ExchangeError && !error.sent) return failure('offline', `Nothing was sent: ${error.message}.`);
    if (!(error instanceof ExchangeError) || error.kind !== 'refused' || error.exception === ACKNOWLEDGE)
      return failure('unconfirmed', `${name} was sent, and may have been written: ${error.message}.`);
    const refusal = failure('rejected', `The module refused ${name}: ${error.message}.`);
    if (error.exception === DEVICE_BUSY) busyRefusals.add(refusal);
    return refusal;
  }
}
