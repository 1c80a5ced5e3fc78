import type { LocatedPoint, Model, Point, Span, Table } from '../model.js';
import { Cuts } from './cuts.js';
import type { Block } from './modbus-plan.js';
import { isLocated, type ReadRules } from './read-rules.js';
import { contains, endOf, inWholeBytes, isBitTable, labelOf, spanOf } from './spans.js';

/** A read that once worked has probably met a passing fault, so it is tried again sooner than one that never did. */
const RETRY_ONCE_ANSWERED_MS = 2000;
const RETRY_NEVER_ANSWERED_MS = 600_000;
const MIN_PADDING_PAUSE_MS = 30_000;

const bare = ({ table, address, count }: Span): Span => ({ table, address, count });

/** The documented addresses of a table that follow an undocumented one. */
function addressesAfterHoles({ points, spare }: Model, table: Table): number[] {
  const spans = [...points.filter(isLocated).map(({ register }) => spanOf(register)), ...spare]
    .filter((span) => span.table === table)
    .sort((a, b) => a.address - b.address);
  let end = spans[0]?.address ?? 0;
  return spans.flatMap((span) => {
    const followsHole = span.address > end;
    end = Math.max(end, endOf(span));
    return followsHole ? [span.address] : [];
  });
}

/** What a failure has changed. `remedy` is for the log, and is absent where the user has been told before. */
export interface Adjustment {
  readonly remedy?: string;
}

/** Learns which reads one device answers. Manuals seldom say, so every read is allowed until it keeps failing. */
export class ReadLimits {
  readonly cuts = new Cuts();
  /** The model's `alwaysRead`, and the blocks of bits that were found to be like them. */
  wholeBlocks: readonly Span[];
  private answered: Span[] = [];
  /** The reads and the points that have failed since they last worked. */
  private failedSpans: Span[] = [];
  private readonly failedPoints = new Set<Point>();
  private answersPartsOfBytes = false;
  private padAgainAt = -Infinity;

  constructor(private readonly rules: ReadRules) {
    this.wholeBlocks = rules.model.alwaysRead ?? [];
  }

  canJoin(table: Table, end: number, start: number): boolean {
    return this.rules.canJoin(table, end, start) && !this.cuts.isCut(table, Math.min(end, start), start);
  }

  hasAnswered(span: Span): boolean {
    return this.answered.some((known) => contains(known, span));
  }

  /** Whether a read may run on past what it needs. On another maker's device, that could have an effect. */
  canLengthen(block: Span, longer: Span, now: number): boolean {
    if (this.rules.model.medium === 'any' || !this.rules.canPad(block, longer)) return false;
    return now >= this.padAgainAt || this.hasAnswered(longer);
  }

  /** Returns whether a lengthened read may have failed for its added addresses. New ones then wait for a while. */
  blamesLength(longer: Span, now: number): boolean {
    if (this.hasAnswered(longer)) return false;
    this.padAgainAt = now + MIN_PADDING_PAUSE_MS;
    return true;
  }

  keepsFailing({ points }: Block<LocatedPoint>): boolean {
    return this.failedPoints.size > 0 && points.every((point) => this.failedPoints.has(point));
  }

  /** Returns true if the read had been split before. */
  noteAnswer(block: Block<LocatedPoint>): boolean {
    if (!this.hasAnswered(block))
      this.answered = [...this.answered.filter((known) => !contains(block, known)), bare(block)];
    if (this.failedSpans.length > 0) this.failedSpans = this.failedSpans.filter((span) => !contains(block, span));
    if (this.failedPoints.size > 0) for (const point of block.points) this.failedPoints.delete(point);
    if (isBitTable(block.table) && block.count < 8) this.answersPartsOfBytes = true;
    return this.cuts.passTrial(block);
  }

  /** The module may be replaced during an outage, and the new one may refuse reads that the old one accepted. */
  forgetAnswers(): void {
    this.answered = [];
  }

  /**
   * Looks for another way to ask, and returns undefined if the plan stays as it is. One failure may be the line's, so it
   * takes two, unless the device calls a read illegal that it has never answered.
   */
  noteFailure(block: Block<LocatedPoint>, isIllegal: boolean, now: number): Adjustment | undefined {
    if (this.cuts.failTrial(block, now)) return {};
    const hasFailed = this.failedSpans.some((span) => contains(block, span));
    const isRepeat = hasFailed || block.points.some((point) => this.failedPoints.has(point));
    if (!hasFailed) this.failedSpans.push(bare(block));
    for (const point of block.points) this.failedPoints.add(point);
    if (!isRepeat && (!isIllegal || this.hasAnswered(block))) return undefined;

    const whole = this.wholeBlocks.find((each) => contains(each, block));
    if (!whole) return this.pad(block, now) ?? this.split(block, now);
    if (this.rules.model.alwaysRead?.includes(whole)) return undefined;
    this.wholeBlocks = this.wholeBlocks.filter((each) => each !== whole);
    this.padAgainAt = now + MIN_PADDING_PAUSE_MS;
    return {};
  }

  /** Some relay boards answer only a read of all their coils. */
  private pad(block: Span, now: number): Adjustment | undefined {
    if (!isBitTable(block.table) || this.rules.model.medium !== 'any') return undefined;
    if (this.answersPartsOfBytes || now < this.padAgainAt) return undefined;
    const whole = inWholeBytes(this.answered.find((known) => contains(known, block)) ?? block);
    if (whole.count === block.count || !this.rules.canPad(block, whole)) return undefined;
    this.wholeBlocks = [...this.wholeBlocks, whole];
    return this.padAgainAt === -Infinity ? { remedy: `trying ${labelOf(whole)}` } : {};
  }

  private split(block: Block<LocatedPoint>, now: number): Adjustment | undefined {
    const { table, points } = block;
    const onceAnswered = this.hasAnswered(block);
    const duration = onceAnswered ? RETRY_ONCE_ANSWERED_MS : RETRY_NEVER_ANSWERED_MS;
    const afterHoles = onceAnswered ? [] : addressesAfterHoles(this.rules.model, table);
    if (afterHoles.some((address) => address > block.address && address < endOf(block))) {
      this.cuts.add(table, afterHoles, duration, now);
      return { remedy: 'undocumented addresses are left out' };
    }
    const starts = [...new Set(points.map(({ register }) => register.address))];
    const address = starts[starts.length >> 1];
    if (address === undefined || starts.length < 2) return undefined;
    this.cuts.add(table, [address], duration, now);
    return { remedy: `it is split at ${address}` };
  }
}
