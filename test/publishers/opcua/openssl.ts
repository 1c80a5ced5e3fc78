import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { identityFrom } from '../../support/opcua.js';
import { execute } from '../../support/programs.js';

const USAGE = 'keyUsage=digitalSignature,nonRepudiation,keyEncipherment,dataEncipherment';

/** A certificate made by openssl, self-signed unless `issuer` is given. `cert` holds the chain. */
export async function issue(
  folder,
  name,
  { issuer = undefined, ca = false, days = 365, names = '', usage = USAGE } = {},
) {
  const [cert, key, settings] = ['pem', 'key', 'cnf'].map((type) => join(folder, `${name}.${type}`));
  const extensions = ca
    ? ['basicConstraints=CA:TRUE', 'keyUsage=keyCertSign']
    : ['basicConstraints=CA:FALSE', usage, `subjectAltName=${names || `URI:urn:example:${name}`}`];
  writeFileSync(settings, '');
  const { code, stderr } = await execute('openssl', [
    ...[
      'req',
      '-x509',
      '-config',
      settings,
      '-newkey',
      'rsa:2048',
      '-nodes',
      '-subj',
      `/CN=${name}`,
      '-days',
      `${days}`,
    ],
    ...['-keyout', key, '-out', cert, ...extensions.flatMap((each) => ['-addext', each])],
    ...(issuer ? ['-CA', issuer.cert, '-CAkey', issuer.key] : []),
  ]);
  if (code !== 0) throw new Error(stderr);
  if (issuer) writeFileSync(cert, readFileSync(issuer.cert), { flag: 'a' });
  return { cert, key, identity: identityFrom(readFileSync(cert), readFileSync(key)) };
}
