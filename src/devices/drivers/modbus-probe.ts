import { ExchangeError } from '../../bus/exchange-error.js';
import type { ModbusUnit } from '../../bus/modbus/unit.js';
import { preciseSleep } from '../../bus/precise-sleep.js';
import type { Transactor } from '../../bus/transactor.js';
import type { Span } from '../../mappers/model.js';
import { planReads } from '../../mappers/planning/modbus-plan.js';
import type { ReadLimits } from '../../mappers/planning/read-limits.js';
import { isLocated, type ReadRules } from '../../mappers/planning/read-rules.js';
import { inWholeBytes, isBitTable, labelOf, lengthsFrom, spanOf } from '../../mappers/planning/spans.js';

/** The reads to try, in order. The first three differ as much as they can, since three failures mean offline. */
function candidatesOf(rules: ReadRules): Span[] {
  const { model, readable } = rules;
  // A device with nothing to poll must still be found.
  const all = model.points.filter(isLocated);
  const points = readable.length > 0 ? readable : [all.find(({ access }) => access !== 'write') ?? all[0] ?? []].flat();
  const blocks = planReads(points, {
    cost: () => 1,
    canJoin: (_, end, start) => start <= end,
    maxRegisters: model.maxRegisters,
    wholeBlocks: model.alwaysRead ?? [],
  });
  const singles = points.map(({ register }) => rules.readOf(spanOf(register)));
  const wholes = blocks.flatMap((block) =>
    isBitTable(block.table) && rules.canPad(block, inWholeBytes(block)) ? [inWholeBytes(block), block] : [block],
  );
  // Some devices answer only a read of all their bits, and that costs no more than a read of one.
  const registers = singles.filter(({ table }) => !isBitTable(table));
  const spans = [...registers.slice(0, 1), ...registers.slice(-1), ...wholes, ...singles.toReversed()];
  return [...new Map(spans.map((span) => [labelOf(span), span])).values()];
}

/** Checks that a device without a model code is there. Any answer will do, even an exception. */
export class ModbusProbe {
  private readonly candidates: readonly Span[];
  /** The candidates that went unanswered when they were last tried. */
  private readonly silent = new Set<Span>();
  private lastAnswered: Span | undefined;
  private misses = 0;
  private variesLength = true;

  constructor(
    private readonly transactor: Transactor,
    private readonly unit: ModbusUnit,
    private readonly rules: ReadRules,
    private readonly limits: ReadLimits,
  ) {
    this.candidates = candidatesOf(rules);
  }

  async run(): Promise<void> {
    const candidate = this.choose();
    if (!candidate) return;
    // The device may be ignoring the other length, so the second try is a read that it must know.
    const span = (this.variesLength && this.misses !== 1 && this.withFreshLength(candidate)) || candidate;
    const isAmbiguous = this.unit.isAmbiguous(span);
    try {
      await this.unit.read(span.table, span.address, span.count);
    } catch (error) {
      if (!(error instanceof ExchangeError) || error.kind !== 'refused') {
        if (span === candidate) this.silent.add(candidate);
        if (++this.misses > 2) this.variesLength = true;
        throw error;
      }
    }
    if (this.misses === 1 && this.lastAnswered && !this.silent.has(this.lastAnswered)) this.variesLength = false;
    this.silent.delete(candidate);
    this.lastAnswered = candidate;
    this.misses = 0;
    // That may have been an earlier request's late reply. Ours is then still to come, and must not pass for a value.
    if (isAmbiguous) await preciseSleep(2 * (this.transactor.settings.timeout ?? this.rules.model.replyWithin));
  }

  private choose(): Span | undefined {
    const { candidates, lastAnswered, misses } = this;
    if (lastAnswered && misses === 1) {
      // The register that used to answer may be the one that has begun to fail.
      const isSound = (span: Span) =>
        !isBitTable(span.table) && !this.silent.has(span) && this.limits.hasAnswered(span);
      return candidates.find((span) => span !== lastAnswered && isSound(span)) ?? lastAnswered;
    }
    if (!lastAnswered) return candidates[misses % candidates.length];
    return misses % 2 === 0 ? lastAnswered : candidates[(misses >> 1) % candidates.length];
  }

  /** A read from the same address whose reply cannot be mistaken for an outstanding one. */
  private withFreshLength(span: Span): Span | undefined {
    if (!this.unit.isAmbiguous(span)) return span;
    return lengthsFrom(span, 1).find((other) => !this.unit.isAmbiguous(other) && this.rules.canPad(span, other));
  }
}
