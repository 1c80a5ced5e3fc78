import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished, vi } from 'vitest';
import { SqliteConnection } from '../../src/storage/database/sqlite.js';
import { openStorage } from '../../src/storage/storage.js';
import { recordingLog } from '../support/log.js';
import { launch } from '../support/programs.js';
import { makeFolder } from '../support/scratch.js';

export const DAY = 86_400_000;
export const ROOMY = { maxSize: 2 ** 30, maxAge: 7 * DAY };
export const COUNTER = { bits: 32, net: false, topRate: 50_000 };

/** A data folder that is removed after the test, along with every storage opened on it. */
export function dataFolder(subfolder = '') {
  const scratch = makeFolder();
  const path = join(scratch.path, subfolder);
  const database = join(path, 'pulsegate.db');
  const logged = recordingLog();
  const runtime = makeFolder();
  vi.stubEnv('RUNTIME_DIRECTORY', runtime.path);
  onTestFinished(scratch.remove);
  onTestFinished(runtime.remove);
  return {
    /** Where the records go while the disk fails. */
    runtimeFolder: runtime.path,
    ...logged,
    path,
    database,
    open() {
      const storage = openStorage(path, logged.log);
      onTestFinished(() => storage.close());
      return storage;
    },
    /** Works on the database behind the storage's back. */
    sql(work) {
      const db = new SqliteConnection(database, 'mode=rw');
      try {
        return work(db);
      } finally {
        db.close();
      }
    },
    files: (pattern = /./) => readdirSync(path).filter((name) => pattern.test(name)),
    read: (name) => readFileSync(join(path, name)),
  };
}

/** A new data folder with the files that kill -9 would leave at this moment. */
export function crashCopy(folder) {
  const copy = dataFolder();
  // Closing a file drops every lock that this process has on it, so another process reads them.
  spawnSync('cp', [...folder.files(/\.(db|db-wal|recent)$/), copy.path], { cwd: folder.path });
  return copy;
}

export function virtualTime() {
  vi.useFakeTimers({ now: Date.UTC(2026, 5) });
  onTestFinished(() => void vi.useRealTimers());
}

/** Text that compression shrinks by only a quarter, and that is the same for the same seed. */
export const noise = (length, seed = 0) =>
  createHash('shake128', { outputLength: length }).update(String(seed)).digest('base64').slice(0, length);

export const bodies = (outbox) => outbox.read(0, Infinity).map((entry) => entry.body);

/** Runs `script` in a process of its own, with the built `storage` open on the folder and `totals` on that. */
export function launchWithStorage(path, script, nodeOptions = []) {
  const built = (file) => JSON.stringify(new URL(`../../dist/${file}`, import.meta.url).href);
  const program = `
    import { openStorage } from ${built('storage/storage.js')};
    import { Totals } from ${built('totals/totals.js')};
    import { observeCount } from ${JSON.stringify(new URL('../support/counter.js', import.meta.url).href)};
    const storage = openStorage(${JSON.stringify(path)}, { info() {}, warn() {}, error() {} });
    const totals = new Totals(storage);
    ${script}`;
  const running = launch(process.execPath, [...nodeOptions, '--input-type=module', '-e', program]);
  onTestFinished(() => running.stop('SIGKILL'));
  return running;
}

const succeeds = (command, ...args) => spawnSync(command, args).status === 0;

export function canMount() {
  const { path, remove } = makeFolder();
  const mounted = succeeds('mount', '-t', 'tmpfs', 'tmpfs', path) && succeeds('umount', path);
  remove();
  if (!mounted) process.stderr.write('\n*** SKIPPING tests on a small disk, which only root can mount. ***\n');
  return mounted;
}

/** A data folder that is a small file system of its own. */
export function smallDisk(size) {
  const folder = dataFolder();
  const mount = (options) => {
    if (!succeeds('mount', '-t', 'tmpfs', '-o', options, 'tmpfs', folder.path)) throw new Error(`No mount ${options}`);
  };
  mount(`size=${size}`);
  onTestFinished(() => void succeeds('umount', '--lazy', folder.path));
  return { ...folder, remount: (options) => mount(`remount,${options}`) };
}
