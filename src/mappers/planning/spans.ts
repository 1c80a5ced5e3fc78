import type { Register, Span, Table } from '../model.js';

// The Modbus specification sets these limits.
const MAX_READ_BITS = 2000;
const MAX_READ_REGISTERS = 125;

const MAX_LENGTHS = 32;

export const isBitTable = (table: Table) => table === 'coil' || table === 'discrete';

export const maxReadCount = (table: Table, maxRegisters = MAX_READ_REGISTERS) =>
  isBitTable(table) ? MAX_READ_BITS : maxRegisters;

export const spanOf = ({ table, address, codec }: Register): Span => ({ table, address, count: codec.size });

/** The first address after the span. */
export const endOf = ({ address, count }: Span) => address + count;

export const contains = (outer: Span, inner: Span) =>
  outer.table === inner.table && outer.address <= inner.address && endOf(outer) >= endOf(inner);

export const overlaps = (a: Span, b: Span) => a.table === b.table && a.address < endOf(b) && b.address < endOf(a);

/** Such as `holding 10-69`. */
export const labelOf = (span: Span) => `${span.table} ${span.address}${span.count > 1 ? `-${endOf(span) - 1}` : ''}`;

/** Reads from the same address, each with a longer reply than the one before. The first has `count`. */
export const lengthsFrom = ({ table, address }: Span, count: number): Span[] =>
  Array.from({ length: MAX_LENGTHS }, (_, at) => ({ table, address, count: count + at * (isBitTable(table) ? 8 : 1) }));

/** A span of bits, filled up to whole bytes. */
export function inWholeBytes(span: Span): Span {
  const address = span.address - (span.address % 8);
  return { table: span.table, address, count: 8 * Math.ceil((endOf(span) - address) / 8) };
}
