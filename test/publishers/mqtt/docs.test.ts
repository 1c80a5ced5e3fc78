import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { parseConfig } from '../../../src/config/load.js';
import { lacks } from '../../support/programs.js';
import { makeRig } from './support/rig.js';
import { makeCertificates } from './support/tls.js';

const ENV = {
  MQTT_PASSWORD: 'secret',
  THINGSBOARD_TOKEN: 'secret',
  AZURE_CONNECTION_STRING: 'HostName=hub.example;DeviceId=line1;SharedAccessKey=c2VjcmV0',
};

describe.skipIf(lacks('openssl'))('the configurations in the docs', () => {
  test.each([
    ['mqtt', 'json'],
    ['sparkplug', 'sparkplug'],
    ['aws', 'aws'],
    ['azure', 'azure'],
    ['thingsboard', 'thingsboard'],
  ])('load, in %s.md', (page, format) => {
    const { folder } = makeRig();
    const { ca, client } = makeCertificates(folder);
    writeFileSync(join(folder, 'secret'), 'secret');
    const text = readFileSync(new URL(`../../../docs/${page}.md`, import.meta.url), 'utf8')
      .replaceAll('plant-ca.pem', ca)
      .replaceAll('line1.pem', client.cert)
      .replaceAll('line1.key', client.key)
      .replaceAll(/\/etc\/pulsegate\/[\w-]+/g, 'secret');
    const [complete, ...variants] = [...text.matchAll(/```yaml\n(.*?)```/gs)].map(([, block]) => parse(block));
    for (const variant of [{}, ...variants]) {
      const config = parseConfig(JSON.stringify({ ...complete, ...variant }), join(folder, 'pulsegate.json'), ENV);
      expect(config.mqtt).toMatchObject([{ format }]);
    }
  });
});
