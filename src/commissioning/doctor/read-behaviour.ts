import { ExchangeError } from '../../bus/exchange-error.js';
import { describeException } from '../../bus/modbus/exceptions.js';
import type { Model, Span } from '../../mappers/model.js';
import { planReads } from '../../mappers/planning/modbus-plan.js';
import { ReadRules } from '../../mappers/planning/read-rules.js';
import { labelOf, endOf, isBitTable, maxReadCount, spanOf } from '../../mappers/planning/spans.js';
import { MODEL_QUERY } from '../../mappers/wayjun/index.js';
import { note, ok, type Finding } from './findings.js';
import type { Protocols, ReadRegisters } from './protocols.js';

// Measures what the manuals leave open: the turnaround, and how holes and long reads are answered.

const TURNAROUND_READS = 10;
export const MAX_READ_REGISTERS = maxReadCount('holding');
/** One lost reply must not pass for a limit of the module. */
const TRIES_PER_PROBE = 2;

export function describeFailure({ kind, exception, message }: ExchangeError): string {
  if (exception !== undefined) return describeException(exception);
  return kind === 'timeout' ? 'no reply' : message;
}

const readableSpans = ({ points }: Model): Span[] =>
  points.flatMap(({ register, access }) => (register && access !== 'write' ? spanOf(register) : []));

/** Joins spans that touch or overlap, up to `maxCount` addresses. Each run keeps the spans that it was made of. */
export function runsOf<T extends Span>(spans: readonly T[], maxCount: number): (Span & { parts: T[] })[] {
  const runs: (Span & { parts: T[] })[] = [];
  for (const span of spans.toSorted((a, b) => a.table.localeCompare(b.table) || a.address - b.address)) {
    const last = runs.at(-1);
    const count = last ? Math.max(endOf(last), endOf(span)) - last.address : Infinity;
    if (last?.table === span.table && span.address <= endOf(last) && count <= maxCount) {
      runs[runs.length - 1] = { ...last, count, parts: [...last.parts, span] };
    } else runs.push({ table: span.table, address: span.address, count: span.count, parts: [span] });
  }
  return runs;
}

export async function measureTurnaround({ model, modbus, ascii }: Protocols): Promise<Finding> {
  const span = model.identity ? { ...model.identity, count: 1 } : readableSpans(model)[0];
  const times: number[] = [];
  let refusals = 0;
  for (let read = 0; read < TURNAROUND_READS; read++) {
    const reply = await (modbus && span ? modbus(span, 1) : ascii?.(MODEL_QUERY, 1));
    if (reply instanceof ExchangeError) refusals += reply.kind === 'refused' ? 1 : 0;
    else if (reply) times.push(reply.turnaround);
  }
  if (times.length === 0 && refusals > 0)
    return note('Turnaround', 'not measured, since the first register is refused');
  if (times.length === 0)
    throw new Error(`None of ${TURNAROUND_READS} reads was answered. Check address, baud rate and wiring.`);
  times.sort((a, b) => a - b);
  const [usual = 0, longest = 0] = [times[times.length >> 1], times.at(-1)];
  const lost = TURNAROUND_READS - times.length;
  const text = `${usual.toFixed(1)} ms as a rule, ${longest.toFixed(1)} ms at most`;
  if (lost > 0) return note('Turnaround', `${text}; ${lost} of ${TURNAROUND_READS} reads failed, so check the line`);
  const isSlow = model.medium !== 'network' && usual > model.replyWithin;
  return isSlow
    ? note('Turnaround', `${text}; over ${model.replyWithin} ms, so give the bus a timeout`)
    : ok('Turnaround', text);
}

/** Finds the longest of the rising `counts` that is answered, and how the next one fails. */
async function longestRead(read: ReadRegisters, start: Span, counts: readonly number[]) {
  let [good, bad] = [-1, counts.length];
  let failure: ExchangeError | undefined;
  for (let index = bad - 1; bad - good > 1; index = (good + bad) >> 1) {
    const reply = await read({ ...start, count: counts[index] ?? 1 }, TRIES_PER_PROBE);
    if (reply instanceof ExchangeError) [bad, failure] = [index, reply];
    else good = index;
  }
  return { count: counts[good] ?? 0, failedCount: counts[bad], failure };
}

/** The shortest read from one documented value, across undocumented addresses, to the next value. */
function shortestHole(model: Model, runs: ReturnType<typeof runsOf>) {
  const writeOnly = model.points.flatMap(({ access, register, steps = [] }) =>
    access === 'write' ? (register?.address ?? steps.map(({ address }) => address)) : [],
  );
  const holes = runs.flatMap((run, index) => {
    const [before, after] = [run.parts.at(-1), runs[index + 1]?.parts[0]];
    if (!before || after?.table !== run.table) return [];
    if ([...writeOnly, model.factoryReset ?? -1].some((address) => address >= endOf(run) && address < after.address))
      return [];
    const span = { table: run.table, address: before.address, count: endOf(after) - before.address };
    return { span, from: endOf(run) - span.address, to: after.address - span.address };
  });
  return holes.sort((a, b) => a.span.count - b.span.count)[0];
}

/** The longest read that the gateway may make of a described device, and the counts at which its values end. */
function longestPlannedRead(model: Model) {
  const rules = new ReadRules(model);
  const points = rules.readable.filter(({ register }) => !isBitTable(register.table));
  const [block] = planReads(points, {
    // The fewest requests come first, as on a network, and then the fewest registers.
    cost: (_, count) => MAX_READ_REGISTERS + count,
    canJoin: (table, end, start) => rules.canJoin(table, end, start),
    maxRegisters: model.maxRegisters,
    wholeBlocks: model.alwaysRead ?? [],
  }).sort((a, b) => b.count - a.count);
  if (!block) return undefined;
  const counts = block.points.map(({ register }) => endOf(spanOf(register)) - block.address);
  return { block, counts: [...new Set(counts)].sort((a, b) => a - b) };
}

/** Also returns the most registers that the other checks may read at once. */
export async function probeReads(
  model: Model,
  read: ReadRegisters,
): Promise<{ findings: Finding[]; maxCount: number }> {
  const registers = [...readableSpans(model), ...model.spare].filter(({ table }) => !isBitTable(table));
  const runs = runsOf(registers, Infinity);
  const [run] = runs.toSorted((a, b) => b.count - a.count);
  if (!run) return { findings: [], maxCount: MAX_READ_REGISTERS };
  const upTo = (most: number) => Array.from({ length: Math.min(most, MAX_READ_REGISTERS) }, (_, index) => index + 1);
  // Other makers' devices often refuse half of a value, which would look like a limit.
  const wholeValues = (count: number) =>
    model.character ?? run.parts.some((part) => endOf(part) === run.address + count);
  let longest = await longestRead(read, run, upTo(run.count).filter(wholeValues));

  const findings: Finding[] = [];
  const hole = shortestHole(model, runs);
  if (hole && hole.span.count <= (longest.failure ? longest.count : MAX_READ_REGISTERS)) {
    const reply = await read(hole.span, TRIES_PER_PROBE);
    const subject = `a read across undocumented addresses (${labelOf(hole.span)})`;
    if (reply instanceof ExchangeError)
      findings.push(note('Holes', `${subject} gets: ${describeFailure(reply)}; the gateway reads around them`));
    else {
      findings.push(
        ok(
          'Holes',
          `${subject} gets ${reply.data.slice(hole.from, hole.to).some(Boolean) ? 'other data' : 'zeros'} for them`,
        ),
      );
      if (model.character && !longest.failure && longest.count < MAX_READ_REGISTERS) {
        longest = await longestRead(read, { ...run, address: 0 }, upTo(MAX_READ_REGISTERS));
      }
      const planned = longestPlannedRead(model);
      if (planned && !longest.failure && planned.block.count > longest.count) {
        const across = await longestRead(read, planned.block, planned.counts);
        longest = { ...across, count: Math.max(across.count, longest.count) };
      }
    }
  } else if (hole) findings.push(note('Holes', 'not tried, since no read that is short enough crosses one'));

  const { count, failedCount, failure } = longest;
  const why = count < MAX_READ_REGISTERS ? 'the longest tried' : 'the most that Modbus allows';
  findings.push(
    failure
      ? note('Long reads', `at most ${count} registers; a read of ${failedCount} gets: ${describeFailure(failure)}`)
      : ok('Long reads', `${count} registers are answered, ${why}`),
  );
  return { findings, maxCount: Math.max(1, count) };
}
