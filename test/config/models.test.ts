import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { afterAll, describe, expect, it } from 'vitest';
import { makeFolder } from '../support/scratch.js';
import { expectMistake, load, refusal } from './support.js';

const folder = makeFolder();
afterAll(folder.remove);
const path = join(folder.path, 'gateway.yaml');

const site = (meter, keys = {}) => ({ models: { meter }, devices: { one: { model: 'meter', bus: 'line', ...keys } } });
const modelOf = (meter) => load(site(meter), {}, path).devices[0].model;
const word = { table: 'holding', address: 0, type: 'uint16' };
const counter = { ...word, counter: true };

describe('a described tag', () => {
  it.each([
    [{ table: 'holding', address: 40001, type: 'int16' }, 'holding', 40001],
    [{ plcAddress: 40001, type: 'int16' }, 'holding', 0],
    [{ plcAddress: 400001, type: 'int16' }, 'holding', 0],
    [{ plcAddress: 465536, type: 'int16' }, 'holding', 65535],
    [{ plcAddress: 30011, table: 'input', type: 'int16' }, 'input', 10],
    [{ plcAddress: 10001 }, 'discrete', 0],
    [{ plcAddress: '00017' }, 'coil', 16],
    [{ plcAddress: '010001' }, 'coil', 10000],
    [{ plcAddress: 17, table: 'coil' }, 'coil', 16],
  ])('%j is at %s %i', (tag, table, address) => {
    expect(modelOf({ tags: { 'a.b': tag } }).points[0]).toMatchObject({
      access: 'read',
      kind: 'process',
      register: { table, address },
    });
  });

  it.each([
    [{ table: 'holding', type: 'int16' }, 'address', 'is missing'],
    [{ address: 40001, type: 'int16' }, 'table', 'as plcAddress'],
    [{ table: 'holding', address: 0 }, 'type', 'is missing'],
    [{ ...word, plcAddress: 40001 }, 'plcAddress', 'keep one'],
    ...[40000, 4001, 17, 20001, 465537].map((plcAddress) => [
      { plcAddress, type: 'int16' },
      'plcAddress',
      'must count from',
    ]),
    [{ plcAddress: 30001, table: 'holding', type: 'int16' }, 'plcAddress', 'table input, not holding'],
    [{ ...word, address: 65536 }, 'address', 'from 0 to 65535'],
    [{ ...word, address: 65533, type: 'float64' }, 'address', 'would end at 65536'],
    [{ ...word, table: 'coil' }, 'type', 'only be bool'],
    [{ ...word, bit: 1 }, 'type', 'only be bool'],
    [{ table: 'coil', address: 0, bit: 1 }, 'bit', 'a single bit'],
    [{ table: 'coil', address: 0, scale: 2 }, 'scale', 'a bool has no use'],
    [{ ...word, type: 'bool', bit: 1, access: 'readWrite' }, 'access', 'a bit is read-only'],
    [{ ...word, table: 'input', access: 'write' }, 'access', 'cannot be written'],
    [{ ...word, range: { min: 2, max: 1 } }, 'range', 'min is above max'],
    [{ ...word, scale: 0.1, access: 'write', range: { min: 0, max: 7000 } }, 'range', 'holds only 0 to 6553.5'],
    [{ ...counter, type: 'bool' }, 'counter', 'integer or float type'],
    [{ ...counter, wrapsAt: 100_000 }, 'wrapsAt', 'at most 65536'],
    [{ ...counter, wrapsAt: 9999 }, 'wrapsAt', 'write 10000'],
    [{ ...counter, wrapsAt: 99.5 }, 'wrapsAt', 'whole number'],
    [{ ...word, wrapsAt: 100 }, 'wrapsAt', 'counter: true'],
    [{ ...counter, offset: 1 }, 'offset', 'no offset'],
    [{ ...counter, scale: -1 }, 'scale', 'above 0'],
    [{ ...counter, net: true }, 'net', 'use int16'],
    [{ ...counter, access: 'write' }, 'access', 'must be read'],
    [{ ...counter, kind: 'setting' }, 'kind', 'process value'],
    [{ ...word, topRate: 5 }, 'topRate', 'counter: true'],
  ])('%j is refused', (tag, key, message) => {
    expectMistake(site({ tags: { 'a.b': tag } }), `models.meter.tags.a.b.${key}`, message);
  });
});

describe('a described model', () => {
  const bit = (bit) => ({ table: 'holding', address: 0, bit });

  it.each([
    [
      { 'a.a': { ...word, type: 'int32' }, 'a.b': { ...word, address: 1 } },
      'a.b.address',
      'overlaps a.a (line 12) at holding 1',
    ],
    [{ 'a.a': bit(3), 'a.b': bit(3) }, 'a.b.address', 'overlaps'],
    [{ 'a.a': bit(3), 'a.b': { ...word, type: 'float32' } }, 'a.b.address', 'overlaps'],
    [{ 'a.a': counter, 'a.b': { ...counter, address: 1 } }, 'a.b.counter', 'already gives a.total'],
    [{ 'a.total': counter }, 'a.total', 'derived'],
    [
      { 'a.a': counter, 'a.frequency': { ...word, address: 1 }, 'a.rate': { ...word, address: 2 } },
      'a.rate',
      'derived',
    ],
    [{ volume: word }, 'volume', '<channel>.<field>'],
    [{ 'online.a': word }, 'online.a', 'reserved'],
  ])('with %j is refused', (tags, key, message) => {
    expectMistake(site({ tags }), `models.meter.tags.${key}`, message);
  });

  it('may use one address in two tables, and different bits of one register', () => {
    expect(
      modelOf({ tags: { 'a.a': bit(0), 'a.b': bit(15), 'a.c': { ...word, table: 'input' } } }).points,
    ).toHaveLength(3);
  });

  it('has defaults, and an identity where one is given', () => {
    const model = modelOf({ tags: { 'a.b': word }, identity: { plcAddress: 30002, codes: '0x10' } });
    expect(model).toMatchObject({ name: 'meter', medium: 'any', replyWithin: 500, multipleWritesOnly: false });
    expect(model.identity).toEqual({ table: 'input', address: 1, codes: [16] });
  });

  it('needs tags, a register for its identity and a name of its own', () => {
    const tags = { 'a.b': word };
    expectMistake(site({ tags: {} }), 'models.meter.tags', 'is empty');
    expectMistake(site({ tags, identity: { plcAddress: 10001, codes: [1] } }), 'models.meter.identity', 'register');
    expectMistake({ models: { wj63: { tags } } }, 'models.wj63', 'built-in');
  });

  it('takes channel names, patterns and settings like any other', () => {
    const tags = {
      'a.count': counter,
      'a.limit': { ...word, address: 1, type: 'uint32', kind: 'setting', access: 'readWrite' },
    };
    const keys = {
      channels: { a: { name: 'x', scale: 2 } },
      poll: { 'x.totalAmount': '1s' },
      settings: { 'x.limit': 4e9 },
    };
    expect(load(site({ tags }, keys)).devices[0].settings).toEqual([['x.limit', 4e9]]);
    expectMistake(site({ tags }, { settings: { 'a.limit': 1.5 } }), 'devices.one.settings.a.limit', 'whole number');
    expectMistake(
      site({ tags }, { channels: { a: { scale: 2, ratePer: 'h' } } }),
      'devices.one.channels.a.ratePer',
      'no rate',
    );
  });
});

describe('a model in its own file', () => {
  function saved(text) {
    writeFileSync(join(folder.path, 'meter.yaml'), text);
    return 'meter.yaml';
  }

  it('has a definition that changes only when the model does', () => {
    const { definition } = modelOf({ tags: { 'a.b': word } });
    const from = (keys) => modelOf(saved(`tags:\n  a.b: { type: uint16, ${keys} }`)).definition;
    expect(isDeepStrictEqual(from('plcAddress: 40001'), definition)).toBe(true);
    expect(isDeepStrictEqual(from('plcAddress: 40001, scale: 2'), definition)).toBe(false);
  });

  it("has its mistakes listed with that file's lines, beside those of the configuration", () => {
    const file = saved('tags:\n  a.a: { plcAddress: 40001, type: int32 }\n  a.b: { plcAddress: 40002, type: int16 }\n');
    expect(refusal(() => load(site(file, { address: 256 }), {}, path)).problems).toMatchObject([
      { file: path, key: 'devices.one.address' },
      { file: join(folder.path, file), line: 3, column: 22, key: 'tags.a.b.plcAddress' },
    ]);
  });

  it('is reported once when the file is missing', () => {
    expectMistake(site('gone.yaml'), 'models.meter', 'gone.yaml does not exist', {}, path);
  });
});

it("refuses a period whose tag would have the name of one of the model's, and takes the others", () => {
  const tags = {
    'flow.volume': { plcAddress: 30001, type: 'uint32', counter: true },
    'flow.lastMonth': { plcAddress: 30003, type: 'uint32' },
  };
  const withPeriods = (periods) => ({ ...site({ tags }, { channels: { flow: { periods } } }), history: {} });
  expectMistake(withPeriods(['day', 'month']), 'devices.one.channels.flow.periods', 'rename flow.lastMonth');
  expect(load(withPeriods(['day'])).devices[0].channels.flow.periods).toEqual(['day']);
});
