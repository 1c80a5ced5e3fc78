import { PLC_TABLES } from '../../config/sections/models/models.js';
import type { Table } from '../../mappers/model.js';
import { isBitTable } from '../../mappers/planning/spans.js';
import { SERIAL_BUS, type Draft, type Keys } from '../draft.js';
import { refuseRow, type Row } from '../sheets/row.js';

// What the three kinds of register list share: each row is a tag of a described model.

export interface Location {
  readonly table: Table;
  /** Counted from 0, as on the wire. */
  readonly address: number;
  readonly bit?: number;
}

export interface Register {
  /** As in the sheet. A dot separates a group from the name in it. */
  readonly name: string;
  /** The device's Modbus address, where the list has it. */
  readonly unitId?: number;
  /** A tag's keys in the configuration. */
  readonly keys: Keys & Location & { readonly type?: string; readonly access?: string; readonly byteOrder?: string };
}

/** The place that a PLC address names: its first digit is the table, and the rest counts from 1. */
export function plcLocation(digits: string, radix = 10): Location | undefined {
  const table = PLC_TABLES[digits.charAt(0)];
  const number = parseInt(digits.slice(1), radix);
  return table && number >= 1 && number <= 65536 ? { table, address: number - 1 } : undefined;
}

export const NOT_A_PLC_ADDRESS =
  'is not a Modbus address; these start at 00001 (coil), 10001 (discrete), 30001 (input) or 40001 (holding)';

/** Reads a PLC address with an optional bit, such as `40001.3`, from a cell that a spreadsheet may have taken for a number. */
export function plcLocationIn(row: Row, key: string, isBoolean: boolean, draft: Draft): Location {
  const text = (row.text(key) ?? row.missing(key)).replace(/^(\d{2,3})[., '’](\d{3})$/, '$1$2');
  const [, digits, bit] = /^(\d{1,6})(?:[.,](\d{1,2}))?$/.exec(text) ?? [];
  if (digits === undefined) row.refuse(key, NOT_A_PLC_ADDRESS);
  if (bit === '1' && typeof row.cells.get(key) === 'number') {
    row.refuse(key, 'is stored as a number, so it may be bit 1 or bit 10; format the cell as text, and type it again');
  }
  const lostZeros = digits.length < 5 && isBoolean && !Number(bit);
  if (lostZeros) draft.notes.add('A Boolean with a short address was taken as a coil that lost its zeros: 1 is 00001.');
  const location =
    (lostZeros || digits.length >= 5 ? plcLocation(digits.padStart(5, '0')) : undefined) ??
    row.refuse(key, NOT_A_PLC_ADDRESS);
  // A program that keeps addresses as numbers may write 40001 as 40001.0.
  const hasBit = bit !== undefined && (Number(bit) > 0 || (isBoolean && !isBitTable(location.table)));
  return hasBit ? { ...location, bit: Number(bit) } : location;
}

/** Kepware and Neuron mark tags as writable that cannot be written here. */
export function possibleAccess(access: string | undefined, { table, bit }: Location, draft: Draft): string | undefined {
  if (access === undefined || access === 'read') return undefined;
  if (table !== 'input' && table !== 'discrete' && bit === undefined) return access;
  draft.assume('Inputs, and single bits of a register, are read-only here, whatever the sheet says.');
  return undefined;
}

function tagNameOf(name: string, draft: Draft): string {
  const parts = name.split('.').filter((part) => part.trim() !== '');
  if (parts.length > 1)
    return `${draft.id(parts.slice(0, -1).join('_').trim())}.${draft.id(parts.at(-1)?.trim() ?? '')}`;
  draft.assume('A tag is named <channel>.<field>, so a name without a dot has become <name>.value.');
  return `${draft.id(name)}.value`;
}

interface ByteOrder {
  readonly byteOrder: string;
  /** Why this order is assumed for values of more than one register. */
  readonly reason: string;
}

/** Adds a model, a bus and a device for each Modbus address in the list. */
export function addRegisters(rows: readonly Row[], draft: Draft, order: ByteOrder, read: (row: Row) => Register): void {
  const units = new Map<number | undefined, Map<string, { row: number; keys: Keys }>>();
  draft.eachRow(rows, (row) => {
    const { name, unitId, keys } = read(row);
    const tags = units.get(unitId) ?? new Map<string, { row: number; keys: Keys }>();
    const tag = tagNameOf(name, draft);
    if (tags.has(tag)) refuseRow(`the name ${tag} is in row ${tags.get(tag)?.row} already`);
    if (/32|64/.test(keys.type ?? '') && !keys.byteOrder) draft.assume(order.reason);
    units.set(unitId, tags.set(tag, { row: row.number, keys }));
  });

  const idOf = (unitId: number | undefined) => `imported${units.size > 1 ? (unitId ?? '') : ''}`;
  draft.add(0, 'buses');
  draft.add(1, 'rs485', SERIAL_BUS);
  draft.assume(`The bus is the serial port ${SERIAL_BUS.path}, at ${SERIAL_BUS.baudRate} baud.`);
  draft.add(0, 'devices');
  for (const [unitId, tags] of units) {
    if (unitId === undefined) draft.assume('The device has the Modbus address 1.');
    const ownRows = [...tags.values()].map(({ row }) => row);
    draft.add(1, idOf(unitId), { model: idOf(unitId), bus: 'rs485', address: unitId ?? 1 }, ownRows);
  }
  draft.add(0, 'models');
  for (const [unitId, tags] of units) {
    draft.add(1, idOf(unitId));
    draft.add(2, 'byteOrder', order.byteOrder);
    draft.add(2, 'tags');
    for (const [name, { keys, row }] of tags) draft.add(3, name, keys, [row]);
  }
}
