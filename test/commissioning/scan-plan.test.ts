import { expect, test } from 'vitest';
import { configurationFor } from '../../src/commissioning/scan/scan-config.js';
import { serialPasses, tcpPasses } from '../../src/commissioning/scan/scan-plan.js';
import { parseConfig } from '../../src/config/load.js';
import { findModel } from '../../src/mappers/wayjun/index.js';

test("every setting is tried once, the factory's and the low addresses first", () => {
  const tried = serialPasses({ type: 'serial', path: 'port' }).flatMap(({ bus, addresses }) =>
    addresses.map((address) => `${address} ${bus.baudRate} ${bus.parity}`),
  );
  expect([tried.length, new Set(tried).size]).toEqual([255 * 7 * 3, 255 * 7 * 3]);
  expect(tried[0]).toBe('1 9600 none');
  expect(tried.indexOf('16 2400 odd')).toBeLessThan(tried.indexOf('17 9600 none'));
});

test.each([
  [undefined, ['502 modbus', '23 character']],
  [8899, ['8899 modbus', '8899 character']],
  [23, ['23 character', '23 modbus']],
])('a host with port %s is asked on %j alone', (port, expected) => {
  const passes = tcpPasses({ type: 'tcp', host: 'wj165.example' }, port);
  expect(passes.map(({ bus, protocol }) => `${bus.port} ${protocol}`)).toEqual(expected);
});

test('the printed configuration keeps the durations that the scan was given', () => {
  const link = { type: 'tcp', host: 'wj165.example', port: 502, timeout: 2000, connectDelay: 500 };
  const text = configurationFor([
    { bus: { id: 'direct', ...link }, protocol: 'modbus', address: 1, model: findModel('WJ165') },
  ]);
  expect(parseConfig(text, 'gateway.yaml', {}).buses).toMatchObject([link]);
});
