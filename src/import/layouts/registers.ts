import type { Table } from '../../mappers/model.js';
import { isBitTable } from '../../mappers/planning/spans.js';
import type { Draft, Layout } from '../draft.js';
import { keywordOf, refuseRow, type Row } from '../sheets/row.js';
import { KEPWARE_TYPES } from './kepware.js';
import { addRegisters, plcLocation, plcLocationIn, type Location, type Register } from './register-model.js';

// A register list whose columns are the keys of a described model's tags.

const TABLES: Readonly<Record<string, Table>> = {
  coil: 'coil',
  discrete: 'discrete',
  discreteinput: 'discrete',
  input: 'input',
  inputregister: 'input',
  holding: 'holding',
  holdingregister: 'holding',
};
const TABLE_NAMES = Object.fromEntries(
  Object.entries(TABLES).flatMap(([name, table]) => [
    [name, table],
    [`${name}s`, table],
  ]),
) as typeof TABLES;

/** Names from manuals and other programs. `int` is left out, because it has 16 bits in a PLC and 32 elsewhere. */
const OTHER_TYPE_NAMES = new Map(
  Object.entries({
    ...KEPWARE_TYPES,
    bit: 'bool',
    real: 'float32',
    lreal: 'float64',
    dint: 'int32',
    udint: 'uint32',
    u16: 'uint16',
    s16: 'int16',
    i16: 'int16',
    u32: 'uint32',
    s32: 'int32',
    i32: 'int32',
    f32: 'float32',
  }),
);

const ACCESS = {
  r: 'read',
  ro: 'read',
  read: 'read',
  readonly: 'read',
  rw: 'readWrite',
  readwrite: 'readWrite',
  w: 'write',
  wo: 'write',
  write: 'write',
  writeonly: 'write',
};

const BYTE_ORDER = {
  byteOrder: 'ABCD',
  reason: 'A value of 32 or 64 bits without a byte order is ABCD, high word first. Many devices need CDAB.',
};

const SCALING =
  "A value is raw × Scale + Offset. If the manual divides by 10, write 1/10. If Offset is the register's place, remove that column.";

function wireAddress(row: Row, table: Table, draft: Draft): number {
  const text = row.text('address') ?? row.missing('address');
  draft.assume('An address beside a table counts from 0, as on the wire. If the manual counts from 1, subtract 1.');
  if (/^[\da-f]+h$/i.test(text)) return parseInt(text, 16);
  if (/^\d{5,6}$/.test(text) && plcLocation(text)?.table === table) {
    row.refuse('address', 'may be a PLC address or a wire address; put it in a column PLC Address, or write it in hex');
  }
  if (/^0+[1-9]\d+$/.test(text) && !row.isHex('address')) {
    row.refuse('address', 'may be decimal or hex; drop the zeros, or start it with 0x');
  }
  return row.whole('address') ?? 0;
}

/** Keywords are compared without their brackets, so `Long (unsigned)` would pass for a signed Long. */
function checkBrackets(row: Row, key: string, sameMeaning: RegExp): void {
  const text = row.text(key) ?? '';
  const start = text.search(/[([]/);
  if (start < 0 || sameMeaning.test(text.slice(start).replace(/[^\p{L}\p{N}]/gu, ''))) return;
  row.refuse(key, 'has a part in brackets that may change its meaning; write the plain name that fits');
}

/** Matches what a manual may add to a type without changing it: its size, its sign or its other name. */
function notesOnType(type: string): RegExp {
  const [, kind, bits = '1'] = /^(uint|int|float)(\d\d)$/.exec(type) ?? [];
  const sign = kind === 'float' ? 'ieee(754)?' : kind === 'uint' ? 'unsigned' : 'signed';
  const size = `${bits}bits?|${Number(bits) / 8}bytes?|${Number(bits) / 16}(words?|regs?|registers?)`;
  return new RegExp(`^(${sign}|${size}|${kind ? type : 'bool|01'})+$`, 'i');
}

function locationOf(row: Row, isBoolean: boolean, draft: Draft): Location {
  const table = row.choice('table', TABLE_NAMES, 'must be coil, discrete, input or holding');
  // Manuals say "input" for two of the tables.
  if (table === 'input')
    checkBrackets(row, 'table', /^(3x*|(fc|function|0x)?0?4h?|registers?|16bits?|r|ro|readonly)+$/i);
  const bit = row.whole('bit');
  const hasPlcAddress = row.text('plcAddress') !== undefined;
  if (table && !hasPlcAddress) return { table, address: wireAddress(row, table, draft), bit };
  if (!hasPlcAddress) {
    if (!/^\d{2,3}\D?\d{3}/.test(row.text('address') ?? row.missing('address'))) {
      row.refuse('address', 'does not say which table it is in; fill in a column Table, or write it like 40001');
    }
    draft.assume('An address without a table is a PLC address: 40001 is holding register 0.');
  }
  const key = hasPlcAddress ? 'plcAddress' : 'address';
  const location = plcLocationIn(row, key, bit === undefined && (isBoolean || table === 'coil'), draft);
  if (table && table !== location.table) row.refuse(key, `is in the table ${location.table}, not ${table}`);
  if (hasPlcAddress && (row.whole('address') ?? location.address) !== location.address) {
    row.refuse('address', `does not fit the PLC address, which is ${location.address} on the wire`);
  }
  return { ...location, bit: bit ?? location.bit };
}

function registerOf(row: Row, draft: Draft): Register {
  const name = [row.text('channel'), row.text('name') ?? row.missing('name')].filter(Boolean).join('.');
  const typed = row.text('type');
  const type = typed && (OTHER_TYPE_NAMES.get(keywordOf(typed)) ?? keywordOf(typed));
  if (type === 'int' || type === 'uint') row.refuse('type', `may have 16 or 32 bits; write ${type}16 or ${type}32`);
  if (type) checkBrackets(row, 'type', notesOnType(type));
  const location = locationOf(row, type === 'bool', draft);
  const isBoolean = type === 'bool' || isBitTable(location.table) || location.bit !== undefined;
  const [min, max] = [row.decimal('min'), row.decimal('max')];
  if ((min === undefined) !== (max === undefined)) refuseRow('a range needs both Min and Max');
  const scale = row.scale('scale');
  const access = row.choice('access', ACCESS, 'must be read, readWrite or write');
  const keys = {
    ...location,
    type,
    byteOrder: row.text('byteOrder')?.replaceAll(' ', '').toUpperCase(),
    byte: row.text('byte')?.toLowerCase(),
    scale: isBoolean && scale === 1 ? undefined : scale,
    scaleFrom: row.text('scaleFrom'),
    offset: row.decimal('offset') || undefined,
    unit: row.unit('unit'),
    range: min === undefined ? undefined : { min, max },
    invalid: row.text('invalid')?.split(/[;,]? |;/),
    access: access === 'read' ? undefined : access,
    kind: row.text('kind')?.toLowerCase(),
    counter: row.flag('counter') || undefined,
    topRate: row.decimal('topRate'),
    wrapsAt: row.decimal('wrapsAt'),
    net: row.flag('net') || undefined,
    description: row.text('description'),
  };
  if (keys.scale ?? keys.offset) draft.assume(SCALING);
  return { name, unitId: row.whole('unitId'), keys };
}

export const registerList: Layout = {
  name: 'a register list',
  titles: {
    channel: ['Channel', 'Group'],
    name: ['Name', 'Tag', 'Tag name', 'Field'],
    unitId: ['Unit ID', 'Slave ID'],
    table: ['Table', 'Register type'],
    address: ['Address', 'Register', 'Register address', 'Addr'],
    plcAddress: ['PLC address'],
    type: ['Type', 'Data type'],
    bit: ['Bit'],
    byte: ['Byte'],
    byteOrder: ['Byte order', 'Word order'],
    scale: ['Scale', 'Scaling', 'Scale factor', 'Factor', 'Multiplier'],
    scaleFrom: ['Scale from'],
    offset: ['Offset'],
    unit: ['Unit', 'Units'],
    min: ['Min'],
    max: ['Max'],
    invalid: ['Invalid'],
    access: ['Access', 'R/W'],
    kind: ['Kind'],
    counter: ['Counter'],
    topRate: ['Top rate'],
    wrapsAt: ['Wraps at'],
    net: ['Net'],
    description: ['Description'],
  },
  required: ['name', 'type'],
  decimals: ['scale', 'offset', 'min', 'max', 'topRate'],
  convert: (rows, draft) => addRegisters(rows, draft, BYTE_ORDER, (row) => registerOf(row, draft)),
};
