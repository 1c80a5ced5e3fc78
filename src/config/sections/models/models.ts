import {
  capacityOf,
  customModel,
  sizeOf,
  type ModelDescription,
  type TagDescription,
} from '../../../mappers/custom-model.js';
import type { Model, Table } from '../../../mappers/model.js';
import { isBitTable } from '../../../mappers/planning/spans.js';
import { findModel } from '../../../mappers/wayjun/index.js';
import { readText } from '../../yaml/files.js';
import { checkWholeBlocks } from '../../tags/whole-blocks.js';
import { descriptionSchema, type modelsSchema, type tagSchema } from './model-schema.js';
import { assumeComplete, entriesOf, type AssertNone, type DraftOf, type KeysApart } from '../../parsers/draft.js';
import { checkExponents, checkPacking, mayShare } from '../../tags/packing.js';
import { read } from '../../parsers/read.js';
import { ConfigFile, type ConfigNode } from '../../yaml/config-file.js';

type TagDraft = DraftOf<typeof tagSchema>;
type Location = Pick<TagDescription, 'table' | 'address'>;

export type TagKeysMatch = AssertNone<KeysApart<Omit<TagDraft, 'plcAddress'>, Omit<TagDescription, 'name'>>>;
export type ModelKeysMatch = AssertNone<KeysApart<DraftOf<typeof descriptionSchema>, Omit<ModelDescription, 'name'>>>;

/** The table that the first digit of a PLC address names. */
export const PLC_TABLES: Readonly<Record<string, Table>> = { 0: 'coil', 1: 'discrete', 3: 'input', 4: 'holding' };

/** Manuals print 30001 for input register 0. A few devices do use such addresses, so this is only a warning. */
function warnIfPlcNumber(table: Table | undefined, address: number, node: ConfigNode): void {
  const named = address > 10_000 && address % 10_000 > 0 ? PLC_TABLES[Math.floor(address / 10_000)] : undefined;
  const isOtherKind = named && table && named !== table && (isBitTable(named) || isBitTable(table));
  // An address in hex was not copied from a PLC column.
  if (!named || !table || isOtherKind || (typeof node.value === 'string' && /^0x/i.test(node.value))) return;
  node.warn(
    `${address} is sent as it stands. If the manual means ${named} ${(address % 10_000) - 1}, write plcAddress: ${address} ` +
      `in place of table and address; if not, write the address as 0x${address.toString(16).toUpperCase()}`,
  );
}

function locate(
  { table, address, plcAddress }: Pick<TagDraft, 'table' | 'address' | 'plcAddress'>,
  node: ConfigNode,
): Location | undefined {
  const plcNode = node.get('plcAddress');
  if (!plcNode.present) {
    if (address !== undefined) warnIfPlcNumber(table, address, node.get('address'));
    if (!node.get('address').present)
      node.get('address').report('is missing; give table and address (from 0), or plcAddress (such as 40001)');
    else if (!node.get('table').present)
      node
        .get('table')
        .report('is missing; use coil, discrete, input or holding, or give a number such as 40001 as plcAddress');
    return table && address !== undefined ? { table, address } : undefined;
  }
  if (node.get('address').present) return plcNode.reportKey('address is given too; keep one of the two');
  if (plcAddress === undefined) return undefined;
  // A coil's number loses its leading zeros in JSON and in spreadsheets.
  const digits = table === 'coil' ? plcAddress.padStart(5, '0') : plcAddress;
  const named = digits.length >= 5 ? PLC_TABLES[digits.charAt(0)] : undefined;
  const number = Number(digits.slice(1));
  if (!named || number < 1 || number > 65536) {
    return plcNode.report(
      'must count from 00001 (coil), 10001 (discrete), 30001 (input) or 40001 (holding), or from their six-digit forms up to 65536',
    );
  }
  if (table && table !== named)
    return plcNode.report(`is in the table ${named}, not ${table}; correct it or remove table`);
  return { table: named, address: number - 1 };
}

function refuseKeys(node: ConfigNode, keys: readonly string[], reason: string): void {
  for (const key of keys) if (node.get(key).present) node.get(key).reportKey(`${reason}; remove this key`);
}

function checkWrap(wrapsAt: number, type: Exclude<TagDescription['type'], 'bool'>, node: ConfigNode): void {
  const { max } = capacityOf(type, {});
  if (wrapsAt < 2 || !Number.isSafeInteger(wrapsAt)) node.report('must be a whole number of raw counts, 2 or more');
  else if (wrapsAt > max + 1) node.report(`a ${type} ends at ${max}; give at most ${max + 1}, or correct the type`);
  else if (/^9{3,}$/.test(String(wrapsAt))) node.report(`must be one more than the last count; write ${wrapsAt + 1}`);
}

function checkCounter({ type, scale, offset, net, wrapsAt, access, kind }: TagDescription, node: ConfigNode): void {
  if (type === 'bool') return void node.get('counter').reportKey('a counter needs an integer or float type');
  if (wrapsAt !== undefined) checkWrap(wrapsAt, type, node.get('wrapsAt'));
  if (offset) node.get('offset').reportKey('a counter can have no offset; remove this key');
  if (scale !== undefined && scale < 0) node.get('scale').report("a counter's scale must be above 0");
  if (net && wrapsAt === undefined && type.startsWith('u'))
    node.get('net').reportKey(`only a signed counter can be net; use ${type.slice(1)}`);
  if (access === 'write') node.get('access').report('a counter must be read; use read or readWrite');
  if (kind === 'setting') node.get('kind').report('a counter is a process value; remove this key');
}

function checkRange(tag: TagDescription, node: ConfigNode): void {
  if (!tag.range || tag.type === 'bool') return;
  const { min, max } = tag.range;
  const held = capacityOf(tag.type, tag);
  if (min > max) node.report('min is above max; swap them');
  else if (tag.access !== 'read' && (min < held.min || max > held.max)) {
    node.report(`the register holds only ${held.min} to ${held.max}; narrow the range, or correct type and scale`);
  }
}

function buildTag(name: string, { plcAddress, ...draft }: TagDraft, node: ConfigNode): TagDescription | undefined {
  const location = locate({ ...draft, plcAddress }, node);
  if (!location) return undefined;
  const { table } = location;
  const isBit = node.get('bit').present;
  const isByte = node.get('byte').present && !isBit && !isBitTable(table);
  if (!node.get('type').present && !isBitTable(table) && !isBit && !isByte) {
    return node.get('type').report('is missing; give how the value is stored, such as uint16, int32 or float32');
  }
  const type = node.get('type').present ? draft.type : isByte ? 'uint16' : 'bool';
  if (!type || (isBit && draft.bit === undefined)) return undefined;
  if (type !== 'bool' && (isBitTable(table) || isBit)) {
    return node.get('type').report(`a ${isBit ? 'bit' : table} can only be bool; remove this key`);
  }

  const tag = assumeComplete<TagDescription>({ name, ...draft, ...location, type });
  if (isBitTable(table)) refuseKeys(node, ['bit', 'invalid'], `a ${table} is a single bit`);
  if (type === 'bool')
    refuseKeys(
      node,
      ['byte', 'byteOrder', 'scale', 'scaleFrom', 'offset', 'unit', 'range'],
      'a bool has no use for it',
    );
  if (draft.access && draft.access !== 'read') {
    if (table === 'input' || table === 'discrete')
      node.get('access').report(`the table ${table} cannot be written; use read`);
    else if (isBit)
      node
        .get('access')
        .report(
          'a bit is read-only, since writing it could undo a change to its neighbours; describe the whole register',
        );
  }
  checkPacking(tag, node);
  if (draft.counter) checkCounter(tag, node);
  else if (draft.counter === false)
    refuseKeys(node, ['topRate', 'net', 'wrapsAt'], 'is only for a tag with counter: true');
  checkRange(tag, node.get('range'));
  return tag;
}

function checkOverlaps(tags: readonly TagDescription[], section: ConfigNode): void {
  const users = new Map<string, TagDescription[]>();
  for (const tag of tags) {
    const { name, table, address, type } = tag;
    const node = section.get(name);
    const place = node.get(node.get('plcAddress').present ? 'plcAddress' : 'address');
    const last = address + sizeOf(type) - 1;
    if (last > 65535) place.report(`a ${type} here would end at ${last}, past the last address, 65535`);
    for (let word = address; word <= last; word++) {
      const sharing = users.get(`${table} ${word}`) ?? [];
      const other = sharing.find((each) => !mayShare(tag, each));
      if (other) {
        const size = sizeOf(other.type);
        const fix = size > 1 ? `its ${other.type} takes ${size} registers` : 'correct one of the two';
        place.report(
          `${name} overlaps ${other.name} (line ${section.get(other.name).line}) at ${table} ${word}; ${fix}`,
        );
        break;
      }
      users.set(`${table} ${word}`, [...sharing, tag]);
    }
  }
}

/** A counter adds tags to its channel, whose names must be free. */
function checkDerivedNames(tags: readonly TagDescription[], section: ConfigNode): void {
  const counters = new Map<string, string>();
  for (const { name } of tags.filter(({ counter }) => counter)) {
    const [channel = ''] = name.split('.');
    if (counters.has(channel)) {
      section
        .get(name)
        .get('counter')
        .reportKey(`${counters.get(channel)} already gives ${channel}.total; put each counter in a channel of its own`);
      continue;
    }
    counters.set(channel, name);
    const fields = ['total', 'amount', 'totalAmount', ...(section.get(`${channel}.frequency`).present ? ['rate'] : [])];
    for (const taken of fields.map((field) => section.get(`${channel}.${field}`))) {
      if (taken.present)
        taken.reportKey('this name is kept for a tag that is derived in a channel with a counter; choose another');
    }
  }
}

function buildModel(
  name: string,
  { tags: drafts, identity, alwaysRead, ...rest }: DraftOf<typeof descriptionSchema>,
  node: ConfigNode,
) {
  const section = node.get('tags');
  if (drafts?.size === 0) section.report('is empty; describe at least one tag');
  const tags = entriesOf(drafts).flatMap(([tagName, draft]) => buildTag(tagName, draft, section.get(tagName)) ?? []);
  checkOverlaps(tags, section);
  checkDerivedNames(tags, section);
  const location = identity && locate(identity, node.get('identity'));
  if (location && isBitTable(location.table)) node.get('identity').report('must be an input or holding register');
  const blocks = alwaysRead?.flatMap((draft, index) => {
    const start = draft && locate(draft, node.get('alwaysRead').elements()[index] ?? node);
    return start && draft.count ? { ...start, count: draft.count } : [];
  });
  if (blocks && blocks.length === alwaysRead?.length)
    checkWholeBlocks(blocks, tags, rest.maxRegisters, node.get('alwaysRead'));
  if (tags.length === 0 || tags.length !== drafts?.size) return undefined;
  checkExponents(tags, { maxRegisters: rest.maxRegisters, alwaysRead: blocks }, section);
  return customModel(
    assumeComplete({
      name,
      ...rest,
      tags,
      ...(blocks && { alwaysRead: blocks }),
      ...(location && { identity: { ...location, codes: identity.codes } }),
    }),
  );
}

function loadModel(name: string, path: string, node: ConfigNode): Model | undefined {
  const text = node.open(path, readText);
  if (text === undefined) return undefined;
  const { root, wellFormed } = new ConfigFile(text, node.resolve(path), node.file.context, descriptionSchema);
  const draft = root && read(descriptionSchema, root);
  return root && draft && wellFormed ? buildModel(name, draft, root) : undefined;
}

/** A model is undefined where its mistakes leave its tags unknown. */
export function buildModels(drafts: DraftOf<typeof modelsSchema>, section: ConfigNode): Map<string, Model | undefined> {
  return new Map(
    [...(drafts ?? [])].map(([name, draft]) => {
      const node = section.get(name);
      if (findModel(name)) node.reportKey('is the name of a built-in model; choose another');
      return [name, typeof draft === 'string' ? loadModel(name, draft, node) : draft && buildModel(name, draft, node)];
    }),
  );
}
