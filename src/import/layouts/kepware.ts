import { tidy } from '../../common/codecs.js';
import { isBitTable } from '../../mappers/planning/spans.js';
import type { Draft, Layout } from '../draft.js';
import { cleanText, refuseRow, type Row } from '../sheets/row.js';
import {
  addRegisters,
  NOT_A_PLC_ADDRESS,
  plcLocation,
  plcLocationIn,
  possibleAccess,
  type Location,
  type Register,
} from './register-model.js';

// The tag list that Kepware exports for a Modbus device.

export const KEPWARE_TYPES = {
  boolean: 'bool',
  word: 'uint16',
  short: 'int16',
  dword: 'uint32',
  long: 'int32',
  qword: 'uint64',
  llong: 'int64',
  float: 'float32',
  double: 'float64',
  bcd: 'bcd16',
  lbcd: 'bcd32',
};
const TYPE_ADVICE = 'cannot be read; use Boolean, Word, Short, DWord, Long, QWord, LLong, Float, Double, BCD or LBCD';

const BYTE_ORDER = {
  byteOrder: 'CDAB',
  reason:
    'The sheet has no word order. byteOrder is CDAB, low word first, as in Kepware by default. If "First Word Low" was off there, use ABCD.',
};

function locationOf(row: Row, type: string | undefined, sixDigitsOnly: boolean, draft: Draft): Location {
  const text = row.text('address') ?? row.missing('address');
  if (text.includes('[')) row.refuse('address', 'is an array; give each element a row of its own');
  const [, hex, bit] = /^H([\da-f]{2,6})(?:\.([\da-f]))?$/i.exec(text) ?? [];
  if (hex !== undefined) {
    const location = plcLocation(hex, 16) ?? row.refuse('address', NOT_A_PLC_ADDRESS);
    return bit === undefined ? location : { ...location, bit: parseInt(bit, 16) };
  }
  if (sixDigitsOnly && type === 'bool' && /^[1-6]\d{4}$/.test(text)) {
    row.refuse('address', `may be the coil 0${text} without its zero; write it with six digits, like the others`);
  }
  return plcLocationIn(row, 'address', type === 'bool' || (!type && /[.,]\d\d?$/.test(text)), draft);
}

function scalingOf(row: Row, draft: Draft): { scale?: number | string; offset?: number } {
  const advice = 'cannot be imported; only linear scaling can, so use a computed tag for it';
  if (!row.choice('scaling', { none: false, linear: true }, advice)) return {};
  const end = (key: string) => row.decimal(key) ?? row.missing(key, 'linear scaling needs it');
  const sign = row.flag('negate') ? -1 : 1;
  const rawSpan = tidy(end('rawHigh') - end('rawLow'));
  const scaledSpan = tidy(sign * (end('scaledHigh') - end('scaledLow')));
  if (rawSpan === 0 || scaledSpan === 0) refuseRow('the low and high ends of its scaling are equal');
  if (row.flag('clampLow') || row.flag('clampHigh')) draft.assume('Scaled values are not clamped to their range here.');
  const scale = tidy(scaledSpan / rawSpan);
  const offset = tidy((sign * end('scaledLow') * rawSpan - end('rawLow') * scaledSpan) / rawSpan);
  const isShort = Number(scale.toPrecision(10)) === scale;
  return { scale: scale === 1 ? undefined : isShort ? scale : `${scaledSpan}/${rawSpan}`, offset: offset || undefined };
}

function registerOf(row: Row, sixDigitsOnly: boolean, draft: Draft): Register {
  const name = row.text('name') ?? row.missing('name');
  const stated = row.choice<string | undefined>('type', { ...KEPWARE_TYPES, default: undefined }, TYPE_ADVICE);
  const location = locationOf(row, stated, sixDigitsOnly, draft);
  const isBit = isBitTable(location.table) || location.bit !== undefined;
  if (stated === 'bool' && !isBit) {
    row.refuse('address', 'is a whole register, but the type is Boolean; add the bit, as in 40001.0, in a text cell');
  }
  if (!stated && !isBit) draft.assume('A register with the type Default is a Word (uint16).');
  if (row.text('scanRate'))
    draft.assume('Scan rates are not imported. Tags are read once a second, unless you set interval.');
  const access = row.choice('access', { ro: 'read', rw: 'readWrite', wo: 'write' }, 'must be RO or R/W');
  const keys = {
    ...location,
    type: stated ?? (isBit ? 'bool' : 'uint16'),
    ...scalingOf(row, draft),
    unit: isBit ? undefined : row.unit('unit'),
    access: possibleAccess(access, location, draft),
    description: row.text('description'),
  };
  return { name, keys };
}

export const kepwareList: Layout = {
  name: 'a Kepware tag list',
  titles: {
    name: ['Tag Name'],
    address: ['Address'],
    type: ['Data Type'],
    respectType: ['Respect Data Type'],
    access: ['Client Access'],
    scanRate: ['Scan Rate'],
    scaling: ['Scaling'],
    rawLow: ['Raw Low'],
    rawHigh: ['Raw High'],
    scaledLow: ['Scaled Low'],
    scaledHigh: ['Scaled High'],
    scaledType: ['Scaled Data Type'],
    clampLow: ['Clamp Low'],
    clampHigh: ['Clamp High'],
    unit: ['Eng Units', 'Eng. Units'],
    description: ['Description'],
    negate: ['Negate Value'],
  },
  required: ['name', 'address', 'type'],
  decimals: ['rawLow', 'rawHigh', 'scaledLow', 'scaledHigh'],
  convert(rows, draft) {
    const registers = rows.map((row) => cleanText(row.cells.get('address'))).filter((text) => /^[34]\d{4}/.test(text));
    const sixDigitsOnly = registers.length > 0 && registers.every((text) => /^\d{6}/.test(text));
    draft.assume('Addresses follow the defaults of Kepware: 40001 is holding register 0, and bits count from 0.');
    addRegisters(rows, draft, BYTE_ORDER, (row) => registerOf(row, sixDigitsOnly, draft));
  },
};
