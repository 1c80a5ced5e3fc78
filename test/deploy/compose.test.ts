import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { loadConfig } from '../../src/config/load.js';

const path = (name) => fileURLToPath(new URL(`../../${name}`, import.meta.url));

test("the container's configuration is valid, and fits the compose file and the health check", () => {
  const { buses, mqtt, opcua, http } = loadConfig(path('deploy/docker/config/config.yaml'));
  const { services } = parse(readFileSync(path('deploy/docker/compose.yaml'), 'utf8'));
  const inside = (mappings) => mappings.map((mapping) => mapping.split(':').at(-1));
  expect(inside(services.pulsegate.devices)).toEqual(buses.map((bus) => bus.path));
  expect(inside(services.pulsegate.ports).map(Number)).toEqual([opcua.port, http.port]);
  expect(services).toHaveProperty([new URL(mqtt[0].url).hostname]);
  expect(readFileSync(path('Dockerfile'), 'utf8')).toContain(`HEALTH_URL=http://127.0.0.1:${http.port}/healthz`);
});
