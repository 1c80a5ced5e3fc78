import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, it } from 'vitest';
import { makeFolder } from '../support/scratch.js';
import { expectMistake, load } from './support.js';

const folder = makeFolder();
afterAll(folder.remove);
const path = join(folder.path, 'gateway.yaml');
const pem = join(folder.path, 'a.pem');
writeFileSync(pem, 'stand-in');

const url = 'mqtts://broker.example';
const pair = { cert: 'a.pem', key: 'a.pem' };
const hub = (connectionString) => ({ format: 'azure', azure: { connectionString } });
const DEVICE_STRING = 'HostName=hub.example;DeviceId=line1;SharedAccessKey=a2V5=';

describe('an MQTT destination', () => {
  it.each([
    [{ url, version: 4 }, { version: '3.1.1' }],
    [
      { url, version: 5, password: 'alone' },
      { version: '5', password: 'alone' },
    ],
    [
      { url, heartbeat: 'off', prefix: 'plant/a/' },
      { heartbeat: 0, prefix: 'plant/a' },
    ],
    [{ url: 'WSS://broker.example/mqtt' }, { url: 'wss://broker.example/mqtt' }],
    [{ url, tls: { ca: 'a.pem', ...pair } }, { tls: { ca: pem, cert: pem, key: pem, verify: true } }],
    [hub(DEVICE_STRING), { url: 'mqtts://hub.example:8883' }],
    [{ ...hub(DEVICE_STRING), url }, { url }],
    [{ ...hub('HostName=hub.example;DeviceId=d;x509=true'), tls: pair }, { url: 'mqtts://hub.example:8883' }],
    [{ format: 'azure', url, tls: pair, azure: { deviceId: 'd' } }, { azure: { deviceId: 'd' } }],
  ])('%j is taken', (one, expected) => {
    expect(load({ mqtt: { one } }, {}, path).mqtt[0]).toMatchObject(expected);
  });

  it.each([
    [{}, 'url', 'is missing'],
    [{ url: 'tcp://broker.example' }, 'url', 'must start with mqtt://'],
    [{ url, version: 3 }, 'version', 'must be 3.1.1 or 5'],
    [{ url, prefix: 'plant/+' }, 'prefix', 'wildcards'],
    [{ url, password: 'p' }, 'username', 'is missing'],
    [{ url: 'mqtt://a@broker.example', username: 'b' }, 'username', 'also given in the url'],
    [{ url, sparkplug: { group: 'g' } }, 'sparkplug', 'is for format sparkplug'],
    [{ url, format: 'sparkplug', prefix: 'p' }, 'prefix', 'is for format json or aws'],
    [{ url, format: 'sparkplug', sparkplug: { node: 'a/b' } }, 'sparkplug.node', 'no +, # or /'],
    [{ url, tls: { cert: 'a.pem' } }, 'tls.key', 'is missing'],
    [{ url, tls: { key: 'a.pem' } }, 'tls.cert', 'is missing'],
    [{ url, tls: { passphrase: 'p' } }, 'tls.passphrase', 'no key'],
    [{ url, tls: { ca: 'gone.pem' } }, 'tls.ca', 'gone.pem does not exist'],
    [{ url: 'mqtt://broker.example', tls: { ca: 'a.pem' } }, 'tls', 'not encrypted'],
    [{ format: 'azure' }, 'azure.connectionString', 'is missing'],
    [
      hub('HostName=hub.example;SharedAccessKeyName=owner;SharedAccessKey=a'),
      'azure.connectionString',
      'from the device',
    ],
    [hub('HostName=hub.example;DeviceId=d'), 'azure.connectionString', 'no SharedAccessKey'],
    [{ ...hub(DEVICE_STRING), clientId: 'c' }, 'clientId', 'takes the device id'],
    [{ ...hub(DEVICE_STRING), version: 5 }, 'version', 'speaks MQTT 3.1.1'],
    [{ format: 'azure', azure: { connectionString: DEVICE_STRING, deviceId: 'x' } }, 'azure.deviceId', 'differs'],
    [{ url, format: 'thingsboard', username: 'u', thingsboard: { accessToken: 't' } }, 'username', 'keep one'],
  ])('%j is refused', (one, key, message) => {
    expectMistake({ mqtt: { one } }, `mqtt.one.${key}`, message, {}, path);
  });

  it('may share its client id only with one on another broker', () => {
    const a = { url, clientId: 'same' };
    expectMistake(
      { mqtt: { a, b: { ...a, url: 'mqtts://BROKER.example:8883' } } },
      'mqtt.b.clientId',
      'disconnect each other',
    );
    const aws = { url, format: 'aws' };
    expectMistake({ mqtt: { a: aws, b: aws } }, 'mqtt.b.clientId', 'disconnect each other');
    expectMistake({ mqtt: { a: hub(DEVICE_STRING), b: hub(DEVICE_STRING) } }, 'mqtt.b.azure', 'disconnect each other');
    expect(load({ mqtt: { a, b: { ...a, url: 'mqtts://other.example' }, c: { url }, d: { url } } }).mqtt).toHaveLength(
      4,
    );
  });
});

describe('the OPC UA server', () => {
  it('takes users, modes and its own certificate', () => {
    const opcua = { security: 'None', users: { 'j.doe@plant': { password: 'p' } }, certificate: pair };
    expect(load({ opcua }, {}, path).opcua).toMatchObject({
      security: ['none'],
      users: [{ name: 'j.doe@plant', role: 'read', password: 'p' }],
      certificate: { cert: pem, key: pem },
    });
  });

  it.each([
    [{ security: [] }, 'security', 'is empty'],
    [{ security: ['sign', 'sign-and-encrypt'] }, 'security', 'did you mean signAndEncrypt?'],
    [{ anonymous: 'none' }, 'anonymous', 'nobody could connect'],
    [{ users: { a: { role: 'write' } } }, 'users.a.password', 'is missing'],
    [
      { users: { a: { password: 'p', passwordHash: `scrypt:16384:8:5:${'a'.repeat(22)}:${'a'.repeat(43)}` } } },
      'users.a.passwordHash',
      'keep one',
    ],
    [{ users: { a: { passwordHash: 'scrypt:16384:8:5:cut:short' } } }, 'users.a.passwordHash', 'hash-password'],
    [{ users: { a: { passwordHash: 'plain' } } }, 'users.a.passwordHash', 'pulsegate hash-password'],
    [{ certificate: { cert: 'a.pem' } }, 'certificate.key', 'is missing'],
    [{ port: 65536 }, 'port', 'from 1 to 65535'],
  ])('%j is refused', (opcua, key, message) => {
    expectMistake({ opcua }, `opcua.${key}`, message, {}, path);
  });

  it('may share a port with the status page only on another address', () => {
    expectMistake({ opcua: { port: 9464 }, http: {} }, 'http.port', 'listens on port 9464 too');
    expect(load({ opcua: { host: '192.0.2.1', port: 9464 }, http: {} }).http.port).toBe(9464);
  });
});

it('takes an empty list of trends, but no empty list of tags to publish', () => {
  expect(load({ history: { tags: [] } }).history.tags).toEqual([]);
  expectMistake({ mqtt: { local: { url: 'mqtt://broker.example', tags: [] } } }, 'mqtt.local.tags', 'is empty');
});
