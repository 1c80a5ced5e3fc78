import { describe, expect, test } from 'vitest';
import { execute, lacks } from '../support/programs.js';

const promtool = (...args) => execute('promtool', args, { cwd: new URL('../../deploy/prometheus', import.meta.url) });

describe.skipIf(lacks('promtool'))('the example alert rules', () => {
  test('are valid', async () => {
    expect(await promtool('check', 'rules', '--lint-fatal', 'alerts.yml')).toMatchObject({ code: 0, stderr: '' });
  });

  test('fire when they should, and only then', async () => {
    expect(await promtool('test', 'rules', 'alerts.test.yml')).toMatchObject({ code: 0, stderr: '' });
  });
});
