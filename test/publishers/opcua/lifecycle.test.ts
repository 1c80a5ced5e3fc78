import { once } from 'node:events';
import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { afterEach, beforeEach, describe, expect, it } from 'vitest';
import { launchPulsegate } from '../../support/cli.js';
import { connectOpcUa, makeIdentity } from '../../support/opcua.js';
import { freePort, isListening, makeFolder } from '../../support/scratch.js';
import { until } from '../../support/wait.js';
import { feed, infoOf, makeRig, startRig, tagsOf } from './rig.js';

let folder, rig;
beforeEach(() => void (folder = makeFolder()));
afterEach(async () => {
  await rig?.stop();
  rig = undefined;
  folder.remove();
});

describe('the server', () => {
  it('reports a port that is taken and a data folder that is unusable, and starts when they are put right', async () => {
    const dataDir = join(folder.path, 'data');
    writeFileSync(dataDir, 'in the way');
    rig = await makeRig({}, { dataDir });
    const squatter = createServer().listen(rig.config.port, '127.0.0.1');
    await once(squatter, 'listening');
    await rig.server.start();
    expect(rig.server.health()).toMatchObject({ up: false, reason: expect.stringMatching(/port \d+ .* is in use/) });
    squatter.close();
    await until(() => rig.server.health().reason.includes(`data folder ${dataDir}`));
    feed(rig.winder, { 'enc0.count': 3 });
    rmSync(dataDir);
    await until(() => rig.server.health().up);
    expect(rig.said(/cannot start/)).toHaveLength(2);
    expect((await (await rig.connect()).read('winder.enc0.count')).value).toBe(3);
  });

  it.each([
    ['at once', () => true],
    ['while it loads', () => rig.said(/Made a certificate/).length > 0],
  ])('can be stopped %s', async (_, reached) => {
    rig = await makeRig();
    const starting = rig.server.start();
    await until(reached);
    await Promise.all([rig.server.stop(), starting]);
    expect(rig.server.health().up).toBe(false);
    expect(await isListening(rig.config.port)).toBe(false);
    expect(rig.store.listenerCount('samples')).toBe(0);
  });

  it('delivers 5,000 changing items complete from a site of 500 devices, and stops with the client still there', async () => {
    rig = await startRig();
    const tags = tagsOf();
    const devices = Array.from({ length: 500 }, (_, index) => rig.store.add(infoOf(`m${index}`), tags));
    const counts = Array.from({ length: 10 }, (_, index) => `enc${index}.count`);
    const names = devices.flatMap(({ info }) => counts.map((count) => `${info.id}.${count}`));
    const { changes } = await (await rig.connect()).subscribe(names);
    await until(() => changes.length === names.length);
    for (const round of [1, 2, 3]) {
      for (const device of devices) feed(device, Object.fromEntries(counts.map((count) => [count, round])));
    }
    await until(() => changes.length === 4 * names.length);
    expect(new Set(changes.map(({ name, value }) => `${name}=${value}`)).size).toBe(4 * names.length);
    await rig.server.stop();
    await until(async () => !(await isListening(rig.config.port)));
  });
});

describe('in the daemon, node-opcua', () => {
  it('prints only through the log and writes nothing under the home folder', async () => {
    const home = makeFolder();
    const port = await freePort();
    const config = {
      gateway: { id: 'line1', dataDir: 'data' },
      buses: { line: { type: 'tcp', host: '127.0.0.1', port: await freePort() } },
      devices: { tank: { model: 'WJ165', bus: 'line' } },
      opcua: { host: '127.0.0.1', port, limits: { sessions: 1 } },
    };
    const file = join(folder.path, 'config.json');
    writeFileSync(file, JSON.stringify(config));
    const daemon = launchPulsegate(['run', '--config', file], { env: { PATH: process.env.PATH, HOME: home.path } });
    try {
      await until(() => daemon.stdout.includes('OPC UA server is listening'), 50_000);
      const url = `opc.tcp://127.0.0.1:${port}`;
      await expect(connectOpcUa(url, { identity: await makeIdentity('stranger') })).rejects.toThrow();
      const crowd = Array.from({ length: 60 }, () =>
        connect(port, '127.0.0.1')
          .on('error', () => undefined)
          .resume(),
      );
      await until(() => crowd.some((socket) => socket.closed));
      for (const socket of crowd) socket.end('not OPC UA');
      const client = await until(() =>
        connectOpcUa(url, { trustIn: join(folder.path, 'data') }).catch(() => undefined),
      );
      expect((await client.read('tank.di0.count')).status).toMatch(/^Bad/);
      await client.close();
    } finally {
      expect(await daemon.stop()).toBe(0);
    }
    expect(daemon.stderr).toBe('');
    for (const line of daemon.stdout.trimEnd().split('\n')) expect(JSON.parse(line)).toHaveProperty('msg');
    expect(readdirSync(home.path)).toEqual([]);
    home.remove();
  });
});
