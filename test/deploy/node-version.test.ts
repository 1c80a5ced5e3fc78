import { expect, test } from 'vitest';
import { BIN } from '../support/cli.js';
import { execute } from '../support/programs.js';

/** The limits, on this Node in disguise. install-check.js runs a really old one. */
function runAs(version) {
  const disguise = `Object.defineProperty(process.versions, 'node', { value: '${version}' })`;
  return execute(process.execPath, ['--import', `data:text/javascript,${disguise}`, BIN, '--version']);
}

test.each(['18.20.8', '20.9.0', '20.18.3'])('Node.js %s gets one line', async (version) => {
  const stderr = expect.stringMatching(/^Pulsegate needs Node\.js 20\.19 or later.*\n$/);
  expect(await runAs(version)).toEqual({ code: 1, stdout: '', stderr });
});

test.each(['20.19.0', '22.13.0', '24.0.0'])('Node.js %s runs', async (version) => {
  expect(await runAs(version)).toMatchObject({ code: 0, stderr: '' });
});
