import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, onTestFinished, test } from 'vitest';
import { execute, lacks } from '../support/programs.js';
import { makeFolder } from '../support/scratch.js';

const UNIT = fileURLToPath(new URL('../../deploy/systemd/pulsegate.service', import.meta.url));

const verify = (file) => execute('systemd-analyze', ['verify', '--recursive-errors=no', file]);

describe.skipIf(lacks('systemd-analyze'))('the systemd unit', () => {
  test('is clean, under a check that notices a misspelt key', async () => {
    expect(await verify(UNIT)).toEqual({ code: 0, stdout: '', stderr: '' });

    const folder = makeFolder();
    onTestFinished(folder.remove);
    const misspelt = join(folder.path, 'pulsegate.service');
    writeFileSync(misspelt, readFileSync(UNIT, 'utf8').replace('WatchdogSec', 'WatchDogSec'));
    expect((await verify(misspelt)).code).not.toBe(0);
  });

  test('has an exposure of 2.0 or less, and keeps what the gateway needs', async () => {
    const { stdout } = await execute('systemd-analyze', ['security', '--offline=true', UNIT]);
    expect(Number(/Overall exposure level.*: ([\d.]+)/.exec(stdout)?.[1])).toBeLessThanOrEqual(2);
    const needs = [/char-tty\*:rw/, /may create writable executable/, /may allocate netlink/, /may allocate local/];
    for (const need of needs) expect(stdout).toMatch(need);
  });
});
