import { resolve } from 'node:path';
import { describe, expect, it } from 'vitest';
import { expectMistake, load, refusal } from './support.js';

const withUser = (username) => ({ mqtt: { one: { url: 'mqtt://broker.example', username } } });

describe('${NAME}', () => {
  it.each([
    ['${A}-${B}', 'a-${A}'],
    ['$${A}', '${A}'],
    ['$A $$ $', '$A $$ $'],
    ['${UNSET:-usual}', 'usual'],
    ['${EMPTY:-usual}', 'usual'],
    ['a${EMPTY}', 'a'],
  ])('in %s gives %s', (typed, expected) => {
    expect(load(withUser(typed), { A: 'a', B: '${A}', EMPTY: '' }).mqtt[0].username).toBe(expected);
  });

  it('works for numbers too', () => {
    expect(load({ http: { port: '${PORT}' } }, { PORT: '8080' }).http.port).toBe(8080);
  });

  it.each([
    ['${UNSET}', 'UNSET is not set'],
    ['${constructor}', 'constructor is not set'],
    ['${EMPTY}', 'EMPTY is empty'],
    ['${oops', 'write $${'],
  ])('in %s is refused', (typed, message) => {
    expectMistake(withUser(typed), 'mqtt.one.username', message, { EMPTY: '' });
  });
});

describe('an override', () => {
  const file = {
    gateway: { id: 'file', dataDir: '/file' },
    log: { level: 'warn' },
    http: { port: 1 },
    opcua: { port: 2 },
  };

  it('wins over the file', () => {
    const env = {
      PULSEGATE_GATEWAY_ID: '007',
      PULSEGATE_DATA_DIR: 'here',
      PULSEGATE_LOG_LEVEL: 'DEBUG',
      PULSEGATE_HTTP_HOST: '0.0.0.0',
      PULSEGATE_HTTP_PORT: '8080',
      PULSEGATE_OPCUA_HOST: '::1',
      PULSEGATE_OPCUA_PORT: '4841',
    };
    expect(load(file, env)).toMatchObject({
      gateway: { id: '007', dataDir: resolve('here') },
      log: { level: 'debug' },
      http: { host: '0.0.0.0', port: 8080 },
      opcua: { host: '::1', port: 4841 },
    });
  });

  it('is ignored when empty, and starts no server', () => {
    expect(load(file, { PULSEGATE_LOG_LEVEL: '', PULSEGATE_HTTP_PORT: '' })).toMatchObject(file);
    expect(load({}, { PULSEGATE_OPCUA_PORT: '4840' }).opcua).toBeUndefined();
  });

  it('is parsed strictly', () => {
    expect(refusal(() => load(file, { PULSEGATE_HTTP_PORT: '1883abc' })).message).toBe(
      'PULSEGATE_HTTP_PORT: http.port: must be a whole number from 1 to 65535',
    );
  });

  it('differs from $STATE_DIRECTORY, which is only the default', () => {
    const env = { STATE_DIRECTORY: '/var/lib/a:/var/lib/b' };
    expect([load({}, env).gateway.dataDir, load(file, env).gateway.dataDir]).toEqual(['/var/lib/a', '/file']);
  });
});
