import type { Logger } from 'pino';
import { ExchangeError } from '../../bus/exchange-error.js';
import { ModbusUnit, readBytes } from '../../bus/modbus/unit.js';
import { exchangeTime, isSerialLine } from '../../bus/timing.js';
import type { Transactor } from '../../bus/transactor.js';
import { ThrottledLog } from '../../common/throttled-log.js';
import type { CommandStep, LocatedPoint, Model, Point, Span, Table } from '../../mappers/model.js';
import { modelWithCode } from '../../mappers/wayjun/index.js';
import { planReads, type Block } from '../../mappers/planning/modbus-plan.js';
import { PaddingCheck } from '../../mappers/planning/padding-check.js';
import { ReadLimits } from '../../mappers/planning/read-limits.js';
import { isLocated, ReadRules } from '../../mappers/planning/read-rules.js';
import { contains, labelOf, lengthsFrom } from '../../mappers/planning/spans.js';
import type { TagValue } from '../../tags/tag.js';
import { ReadNarrowed, WrongModel, type Driver, type PlannedRead, type ReadResult } from './driver.js';
import { ModbusProbe } from './modbus-probe.js';
import { PlanCache } from './plan-cache.js';

/** These exception codes say that the request is illegal, not that the module is busy or broken. */
const ILLEGAL_VALUE = 3;
const isIllegalRequest = (error: unknown) =>
  error instanceof ExchangeError && (error.exception ?? Infinity) <= ILLEGAL_VALUE;

/** The planner's penalty for a reply as long as an outstanding one. It outweighs any other way to cut the reads. */
const AMBIGUITY_PENALTY_MS = 10_000;

/** A module's turnaround changes by less than this from one read to the next, as a rule. */
const TURNAROUND_JITTER_MS = 5;

const LOG_PERIOD_MS = 600_000;

export interface ModbusOptions {
  readonly turnaround?: number;
  /** The names of the points that are switched off. */
  readonly off?: ReadonlySet<string>;
}

export class ModbusDriver implements Driver {
  private readonly unit: ModbusUnit;
  private readonly rules: ReadRules;
  private readonly limits: ReadLimits;
  private readonly plans: PlanCache;
  private readonly identitySignature: string;
  /** Only a described device's registers are checked. */
  private readonly padding: Partial<Record<Table, PaddingCheck>> | undefined;
  private outstanding: string[] = [];
  /** The turnaround of the last reply, unless that one was doubted for it. */
  private lastTurnaround: number | undefined;
  private probe: ModbusProbe | undefined;
  private throttledLog: ThrottledLog | undefined;

  constructor(
    private readonly transactor: Transactor,
    private readonly model: Model,
    private readonly address: number,
    private readonly log: Logger,
    { turnaround = transactor.timing.usualTurnaround, off }: ModbusOptions = {},
  ) {
    this.unit = new ModbusUnit(transactor, address, model.replyWithin);
    this.rules = new ReadRules(model, off);
    this.limits = new ReadLimits(this.rules);
    this.plans = new PlanCache(turnaround);
    if (model.medium === 'any') this.padding = { holding: new PaddingCheck(), input: new PaddingCheck() };
    this.identitySignature = `${address}/identity`;
  }

  get epoch(): number {
    const { cuts } = this.limits;
    if (cuts.nextLiftAt < Infinity && cuts.nextLiftAt <= performance.now()) {
      cuts.lift(performance.now());
      this.plans.clear();
    }
    const all = this.transactor.outstandingSignatures();
    if (all.length === 0 && this.outstanding.length === 0) return this.plans.epoch;
    const outstanding = all.filter((replySignature) => replySignature.startsWith(`${this.address}/`));
    if (outstanding.join() !== this.outstanding.join()) this.plans.clear();
    this.outstanding = outstanding;
    return this.plans.epoch;
  }

  async identify(): Promise<void> {
    const { identity, name } = this.model;
    if (!identity) return (this.probe ??= new ModbusProbe(this.transactor, this.unit, this.rules, this.limits)).run();
    const { table, address, count } = this.rules.readOf({ ...identity, count: 1 });
    const reply = await this.unit
      .read(table, address, count, count === 1 ? this.identitySignature : undefined)
      .catch((error: unknown) => {
        throw isIllegalRequest(error)
          ? new WrongModel(`wrong model: it has no model code, so it is not a ${name}`)
          : error;
      });
    const code = reply.data[identity.address - address] ?? 0;
    if (identity.codes.includes(code)) return this.plans.measure(reply);
    const found = modelWithCode(code)?.name ?? `model code 0x${code.toString(16).padStart(4, '0')}`;
    throw new WrongModel(`wrong model: expected ${name}, found ${found}`);
  }

  plan(points: readonly Point[]): readonly PlannedRead[] {
    const { epoch, transactor, unit, limits, outstanding } = this;
    return this.plans.get(points, () => {
      const ambiguityPenalty = (table: Table, count: number) =>
        outstanding.length > 0 && outstanding.includes(unit.signatureOf(table, count)) ? AMBIGUITY_PENALTY_MS : 0;
      const blocks = planReads(points.filter(isLocated), {
        cost: (table, count) =>
          exchangeTime(transactor.timing, readBytes(transactor.settings, table, count), this.plans.turnaround) +
          ambiguityPenalty(table, count),
        canJoin: (table, end, start) => limits.canJoin(table, end, start) && !this.padding?.[table]?.isCut(start),
        maxRegisters: this.model.maxRegisters,
        wholeBlocks: limits.wholeBlocks,
      });
      return blocks.map((block) => this.plannedRead(block, epoch));
    });
  }

  prepareWrite({ name, register }: Point, value: TagValue): Promise<() => Promise<void>> {
    if (!register) throw new TypeError(`${name} has no register.`);
    const words = register.codec.encode(value);
    return Promise.resolve(() =>
      this.unit.write(register.table, register.address, words, this.model.multipleWritesOnly),
    );
  }

  runCommand(_: Point, { address, words }: CommandStep): Promise<void> {
    return this.unit.write('holding', address, words);
  }

  forget(): void {
    this.limits.forgetAnswers();
    for (const check of Object.values(this.padding ?? {})) check.forget();
  }

  private plannedRead(block: Block<LocatedPoint>, epoch: number): PlannedRead {
    const { points, table, address, count } = block;
    const label = labelOf(block);
    const place = points.every(({ register }) => register.address === address) ? `${table} ${address}` : label;
    const bytes = readBytes(this.transactor.settings, table, count);
    return { points, label, place, bytes, epoch, run: () => this.read(block) };
  }

  /** Makes a read longer if no way to cut it has given its reply a length of its own. */
  private lengthened(block: Block<LocatedPoint>): Block<LocatedPoint> {
    if (this.outstanding.length === 0 || !this.unit.isAmbiguous(block)) return block;
    const longer = lengthsFrom(block, block.count).find(
      (span) => !this.unit.isAmbiguous(span) && this.limits.canLengthen(block, span, performance.now()),
    );
    return longer ? { ...block, ...longer } : block;
  }

  private async read(needed: Block<LocatedPoint>): Promise<ReadResult> {
    const block = this.lengthened(needed);
    const isAmbiguous = this.outstanding.length > 0 && this.unit.isAmbiguous(block);
    let reply;
    this.transactor.expectsFailure = this.limits.keepsFailing(block);
    try {
      reply = await this.unit.read(block.table, block.address, block.count);
    } catch (error) {
      const wasSent = error instanceof ExchangeError && error.sent;
      if (wasSent && block !== needed && this.limits.blamesLength(block, performance.now()))
        throw new ReadNarrowed(error.message, { cause: error });
      throw this.learnFrom(error, needed);
    } finally {
      this.transactor.expectsFailure = false;
    }
    if (this.mayBeModelCode(block, reply.data)) {
      throw new ExchangeError('garbled', 'the reply may be a late one to the check of the model');
    }
    if (this.mayBeLateReply(isAmbiguous, reply.turnaround)) return { values: [], ts: reply.ts, isDoubtful: true };
    if (this.limits.noteAnswer(block)) this.tell(`a read of ${labelOf(block)} works, and is no longer split`);
    // On a network one request always beats two, whatever the turnaround.
    if (isSerialLine(this.transactor.settings)) this.plans.measure(reply);
    const { data, ts } = reply;
    if (this.mayBePadded(block, data)) return { values: [], ts, isDoubtful: true };
    const values = block.points.map(({ register }) => register.codec.decode(data, register.address - block.address));
    return { values, ts };
  }

  /**
   * A late reply comes at any moment of the wait, and the awaited one after the usual turnaround. The next reply is
   * believed whenever it comes, so that a module with an uneven turnaround is still read.
   */
  private mayBeLateReply(isAmbiguous: boolean, turnaround: number): boolean {
    const isDoubted = isAmbiguous && Math.abs(turnaround - (this.lastTurnaround ?? turnaround)) > TURNAROUND_JITTER_MS;
    this.lastTurnaround = isDoubted ? undefined : turnaround;
    return isDoubted;
  }

  private mayBePadded(block: Block<LocatedPoint>, words: number[]): boolean {
    const check = this.paddingCheckOf(block);
    if (!check) return false;
    const { revision, pads } = check;
    const isAccepted = check.accepts(block, words, performance.now());
    if (check.revision !== revision) this.plans.clear();
    if (check.pads && !pads)
      this.tell(`the device seems to fill only the first value of a read; ${block.table} values are read one by one`);
    if (pads && !check.pads) this.tell(`a read of ${labelOf(block)} is filled, and is no longer split`);
    if (isAccepted && check.mayBeHalfFilled(block.count))
      throw new ExchangeError('refused', 'the device seems to fill only the first register of this value');
    return !isAccepted;
  }

  /** A block that is only ever read whole cannot be checked. */
  private paddingCheckOf(block: Span): PaddingCheck | undefined {
    const check = this.padding?.[block.table];
    return check && !this.limits.wholeBlocks.some((whole) => contains(whole, block)) ? check : undefined;
  }

  private mayBeModelCode({ table, count }: Span, words: number[]): boolean {
    const { identity } = this.model;
    if (count !== 1 || table !== identity?.table || !identity.codes.includes(words[0] ?? 0)) return false;
    return this.transactor.isOutstanding(this.identitySignature) || this.unit.isAmbiguous({ table, count });
  }

  private learnFrom(error: unknown, block: Block<LocatedPoint>): unknown {
    if (!(error instanceof ExchangeError) || !error.sent) return error;
    const [isIllegal, now] = [isIllegalRequest(error), performance.now()];
    const check = this.paddingCheckOf(block);
    const revision = check?.revision;
    const adjustment = check?.noteFailure(isIllegal, now) ? {} : this.limits.noteFailure(block, isIllegal, now);
    if (check?.revision !== revision) this.plans.clear();
    if (!adjustment) return error;
    this.plans.clear();
    if (adjustment.remedy) this.tell(`a read of ${labelOf(block)} fails: ${error.message}; ${adjustment.remedy}`);
    return new ReadNarrowed(error.message, { cause: error });
  }

  private tell(message: string): void {
    this.throttledLog ??= new ThrottledLog(this.log, LOG_PERIOD_MS);
    this.throttledLog.throttle(message, (log) => log.info(message));
  }
}
