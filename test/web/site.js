import { EventEmitter } from 'node:events';
import { onTestFinished } from 'vitest';
import { catalogOf } from '../../src/mappers/catalog.js';
import { WJ63 } from '../../src/mappers/wayjun/wj63.js';
import { destinationReport } from '../../src/publishers/mqtt/health.js';
import { modbusServerReport } from '../../src/publishers/modbus/health.js';
import { opcUaReport } from '../../src/publishers/opcua/health.js';
import { HttpServer } from '../../src/web/server.js';
import { TagStore } from '../../src/tags/store.js';
import { recordingLog } from '../support/log.js';
import { freePort } from '../support/scratch.js';

export const bus = (id, more = {}) => ({
  ...{ id, type: 'serial', target: '/dev/ttyUSB0', up: true },
  ...{ load: 0.25, errorRate: 0, overloaded: false, missedPeriods: 0, ...more },
});

export const destination = (id, more = {}) => ({
  ...{ id, format: 'json', up: true, backlog: 0, backlogBytes: 0, dropped: 0, published: 0, ...more },
});

/** The server over a store and a health record that the test fills itself. It stops when the test ends. */
export async function startSite({ port, gatewayId = 'line1', http = {} } = {}) {
  port ??= await freePort();
  const store = new TagStore();
  const health = { alive: true, buses: [bus('rs485')], destinations: [], storage: { up: true, commits: 0 } };
  const activity = new EventEmitter();
  const { log, said } = recordingLog();
  const monitor = {
    activity,
    uncertainTotals: () => health.uncertainTotals ?? [],
    health: () => ({
      alive: health.alive,
      buses: health.buses,
      storage: health.storage,
      alarms: health.alarms ?? [],
      get publishers() {
        return [
          ...health.destinations.map(destinationReport),
          ...(health.opcua ? [opcUaReport(health.opcua)] : []),
          ...(health.modbusServer ? [modbusServerReport(health.modbusServer)] : []),
        ];
      },
    }),
  };
  const server = new HttpServer({ host: '127.0.0.1', port, ...http }, { gatewayId, store, log, monitor });
  await server.start();
  onTestFinished(() => server.stop());
  const url = `http://127.0.0.1:${port}`;

  /** An online WJ63 that holds these readings. */
  function addDevice(id, readings = {}, { channels = {}, bus = 'rs485' } = {}) {
    const { tags } = catalogOf({ model: WJ63, protocol: 'modbus', channels });
    const device = store.add({ id, manufacturer: 'WAYJUN', model: 'WJ63', bus, address: 1 }, tags);
    for (const [name, value] of Object.entries(readings)) device.set(name, value, Date.now());
    device.setStatus('online');
    return device;
  }

  const get = (path, options) => fetch(url + path, options);
  const json = async (path) => (await get(path)).json();
  return { server, port, url, store, health, activity, said, addDevice, get, json };
}
