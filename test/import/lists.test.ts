import { describe, expect, it } from 'vitest';
import { Row } from '../../src/import/sheets/row.js';
import { fixture, importFrom, readingsOf } from './support.js';

/** Asserts that the last row alone is refused, and that the rest is as without it. */
async function expectRefusal(good, row, reason) {
  const { refusals, config } = await importFrom(`${good}${row}\n`);
  expect(refusals).toEqual([[good.split('\n').length, expect.stringContaining(reason)]]);
  const shape = ({ buses, devices }) => JSON.stringify([buses, devices]);
  expect(shape(config)).toBe(shape((await importFrom(good)).config));
}

describe('a list of devices and channels', () => {
  const HEADER = 'Device,Model,Address,Channel,Name,Scale,Unit,Description\n';

  it('gives devices that count, without a warning, and says what it assumed', async () => {
    const { config, yaml, refusals } = await importFrom(fixture('channels.csv'));
    expect([refusals, config.warnings]).toEqual([[], undefined]);
    expect(config.devices).toMatchObject([
      {
        id: 'flats',
        model: { name: 'WJ168' },
        address: 1,
        settings: [['enc0.mode', 1]],
        channels: {
          a0: { name: 'flat1', scale: 0.01, unit: 'm³', description: 'Flat 1, cold water' },
          enc1: { name: 'web', scale: 1 / 600, description: '2" roller' },
        },
      },
      { id: 'packer', address: 12, settings: [['module.autoSave', true]], channels: { do1: { name: 'reject_gate' } } },
      { id: 'tank', bus: 'tank-link', channels: { di0: { scale: 1500 } } },
    ]);
    for (const assumed of ['/dev/ttyUSB0', 'tank.example', 'mode 1', 'module.autoSave', 'reject gate']) {
      expect(yaml).toMatch(new RegExp(`^# - .*${assumed}`, 'm'));
    }
  });

  it('takes buses, hosts, and ids as people write them', async () => {
    const rows = [
      'a,wj 63,1,DI 03,north,',
      'b,WJ63,1,,south,',
      'c,WJ165,192.0.2.7,di0,,',
      'd,WJ157,4,enc0,,gw.example',
    ];
    const { config } = await importFrom(`Device,Model,Slave ID,Channel,Bus,Host\n${rows.join('\n')}`);
    expect(config.buses.map(({ path, host }) => path ?? host)).toEqual([
      '/dev/ttyUSB0',
      '/dev/ttyUSB1',
      '192.0.2.7',
      'gw.example',
    ]);
    expect(Object.keys(config.devices[0].channels)).toEqual(['di3']);
  });

  it.each(['${HOME}', 'a: b # c', '*x', 'null', '“so”', '007', "it's \\n }"])('keeps the text %s', async (text) => {
    const { config } = await importFrom(`${HEADER}01,WJ63,1,di0,no,,,"${text}"`);
    expect(config.devices[0]).toMatchObject({ id: '01', channels: { di0: { name: 'no', description: text } } });
  });

  it.each([
    ['b,WJ36,2,di0', 'Model "WJ36" is not a WAYJUN model; use WJ168, WJ157, WJ63'],
    ['b,WJ63,1,di0', 'b and a (row 2) both have address 1'],
    ['b,WJ63,300,di0', 'to 255'],
    ['b,WJ63,0,di0', 'from 1 to 255'],
    ['b,WJ63,2,3', 'is not a channel of a WJ63; use di0'],
    ['a,WJ168,2,a1', 'Address "2" differs from row 2'],
    ['a,WJ168,1,a0', 'is in row 2 already'],
    ['a,WJ168,1,enc0', 'uses the same inputs as a0 (row 2)'],
    ['a,WJ168,1,a1,water', 'water already names a0'],
    ['a,WJ168,1,a1,gas,0', 'other than 0'],
    ['a,WJ168,1,a1,gas,ten', 'Scale "ten" is not a number'],
    ['a,WJ168,1,a1,gas,1,5,L,', 'a decimal comma may have split'],
    ['a,WJ168,1,a1,gas,1,L,one, two', 'more cells than the header'],
    ['a,WJ168,1,,gas', 'the Channel is missing'],
  ])('refuses the row %s', (row, reason) => expectRefusal(`${HEADER}a,WJ168,1,a0,water,,,\n`, row, reason));

  it('keeps a device for the rows below a refused first row', async () => {
    const { config, refusals } = await importFrom(`${HEADER}a,WJ63,5,di0,x,bad\n,,,di1,y,2`);
    expect(refusals).toHaveLength(1);
    expect(config.devices).toMatchObject([{ id: 'a', address: 5, channels: { di1: { scale: 2 } } }]);
  });
});

describe('a register list', () => {
  it('decodes what the sheet describes', async () => {
    const { config } = await importFrom(fixture('registers.csv'));
    const words = { input: { 0: 0x86a0, 1: 1, 5: 8, 1200: 615 }, holding: { 16: 0x4148 }, coil: { 0: 1 } };
    expect(readingsOf(config.devices[0], words)).toEqual({
      'flow.volume': 10_000,
      'flow.temperature': 21.5,
      'alarm.emptyPipe': true,
      'setpoint.value': 12.5,
      'valve.open': true,
    });
  });

  it.each([
    ['Address', '', '40011', 'holding', 10],
    ['Address', '', '"300,011"', 'input', 10],
    ['PLC address', 'Holding registers', '40011', 'holding', 10],
    ['Address', 'Input register', '0x0010', 'input', 16],
    ['Address', 'Input (3x)', '16', 'input', 16],
    ['Address', 'Input register [FC 04]', '16', 'input', 16],
    ['Address', 'holding', '0010H', 'holding', 16],
    ['Address (hex)', 'holding', '10', 'holding', 16],
    ['Register [Hexadecimal]', 'holding', '0010', 'holding', 16],
    ['Address (hex)', 'holding', '1E2', 'holding', 0x1e2],
    ['Address (dec)', 'holding', '10', 'holding', 10],
  ])('takes the %s %s %s', async (title, typedTable, typed, table, address) => {
    const { config } = await importFrom(`Name,Table,${title},Type\na.b,${typedTable},${typed},UINT16`);
    expect(config.devices[0].model.points[0].register).toMatchObject({ table, address });
  });

  it.each([
    ['Float (32 bit)', 'float32'],
    ['REAL (IEEE 754)', 'float32'],
    ['Long (signed 32-bit)', 'int32'],
    ['DWORD [2 words]', 'uint32'],
    ['Word (UINT16)', 'uint16'],
  ])('takes the type %s', async (typed, type) => {
    const { yaml } = await importFrom(`Name,Table,Address,Type\na.b,holding,0,${typed}`);
    expect(yaml).toContain(`type: ${type}`);
  });

  it('refuses a hex cell that a spreadsheet has stored as a number', () => {
    const row = new Row(2, new Map([['address', 1e2]]), { titles: new Map([['address', 'Address (hex)']]) });
    expect(() => row.whole('address')).toThrow('start it with 0x');
  });

  it('says how it took Scale and Offset, which mean other things in some manuals', async () => {
    const { yaml } = await importFrom('Name,Address,Offset,Type\na.b,40003,2,uint16');
    expect(yaml).toMatch(/^# - A value is raw × Scale \+ Offset/m);
  });

  it.each([
    ['b.c,holding,40005,uint16', 'may be a PLC address or a wire address'],
    ['b.c,holding,0010,uint16', 'may be decimal or hex'],
    ['b.c,,12,uint16', 'does not say which table'],
    ['b.c,holding,12,INT', 'may have 16 or 32 bits'],
    ['b.c,holding,12,Long (unsigned)', 'brackets'],
    ['b.c,holding,12,Float (64 bit)', 'brackets'],
    ['b.c,holding,12,uint16[4]', 'brackets'],
    ['b.c,Input (discrete),12,bool', 'brackets'],
    ['b.c,holding,12,', 'type: is missing'],
    ['b.c,holding,1,uint16', 'overlaps a.b (row 2)'],
    ['a.b,holding,9,uint16', 'is in row 2 already'],
  ])('refuses the row %s', (row, reason) =>
    expectRefusal('Name,Table,Address,Type\na.b,holding,0,uint32\n', row, reason),
  );
});

describe("Kepware's list", () => {
  it('is read low word first, from address 1, with its scaling', async () => {
    const { config, yaml } = await importFrom(fixture('kepware.csv'));
    const words = { input: { 0: 4000, 1: 4095 }, holding: { 10: 0x5678, 11: 0x1234, 19: 8 }, coil: { 6: 1 } };
    expect(readingsOf(config.devices[0], words)).toEqual({
      'Oven.Temperature': 180.5,
      'Oven.Pressure': 10,
      'Oven.Energy': 0x12345678,
      'Oven.Door_open': true,
      'Fan.value': true,
    });
    expect(readingsOf(config.devices[0], { input: { 0: 800 } })['Oven.Temperature']).toBe(-20);
    expect(yaml).toMatch(/^# - The sheet has no word order/m);
  });

  it('takes hex addresses, the type Default and negated values', async () => {
    const header = 'Tag Name,Address,Data Type,Scaling,Raw Low,Raw High,Scaled Low,Scaled High,Negate Value';
    const { config } = await importFrom(`${header}\na.b,H40010,Default,Linear,0,100,10,20,1`);
    expect(readingsOf(config.devices[0], { holding: { 15: 50 } })).toEqual({ 'a.b': -15 });
  });

  it.each([
    ['b,DB1.D0,DWord', 'is not a Modbus address'],
    ['b,400000,Word', 'is not a Modbus address'],
    ['b,400005.10H,String', 'Data Type "String" cannot be read'],
    ['b,400005 [4],Word', 'is an array'],
    ['b,400005,Boolean', 'add the bit'],
    ['b,10005,Boolean', 'may be the coil 010005'],
    ['b,400005,Word,Square Root', 'only linear scaling'],
  ])('refuses the row %s', (row, reason) =>
    expectRefusal('Tag Name,Address,Data Type,Scaling\na,400001,Word\n', row, reason),
  );
});

describe("Neuron's list", () => {
  it('gives a device for each unit, with multipliers and byte orders', async () => {
    const { devices } = (await importFrom(fixture('neuron.csv'))).config;
    expect(devices.map(({ address }) => address)).toEqual([1, 7]);
    expect(readingsOf(devices[0], { input: { 0: 2301 }, holding: { 10: 0x5678, 11: 0x1234, 19: 0x8000 } })).toEqual({
      'meter.voltage': 230.1,
      'meter.energy': 0x12345678,
      'meter.tripped': true,
    });
    expect(devices[1].model.points).toMatchObject([{ name: 'pump.run', access: 'readWrite' }]);
  });

  it.each([
    ['b,40002,Read,INT16', 'such as 1!40001'],
    ['b,1!40002#BB,Read,INT16', 'a byte order that no int16 has'],
    ['b,1!40002,Static,INT16', 'attribute "Static"'],
    ['b,0!40002,Read,INT16', 'broadcast'],
  ])('refuses the row %s', (row, reason) =>
    expectRefusal('name,address,attribute,type\na,1!40001,Read,INT16\n', row, reason),
  );
});
