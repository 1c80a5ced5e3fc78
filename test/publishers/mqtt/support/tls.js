import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, isListening } from '../../../support/scratch.js';
import { until } from '../../../support/wait.js';
import { startTap } from './tap.js';

export const HOST = 'broker.example';

/** A private CA, with a certificate for the broker and one for the gateway; and one that nobody vouches for. */
export function makeCertificates(folder) {
  const make = (name, subject, ...more) => {
    const files = { cert: join(folder, `${name}.crt`), key: join(folder, `${name}.key`) };
    const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-keyout', files.key];
    execFileSync('openssl', ['req', '-x509', ...key, '-subj', `/CN=${subject}`, '-out', files.cert, ...more], {
      stdio: 'pipe',
    });
    return files;
  };
  const ca = make('ca', 'Test CA');
  const signed = ['-CA', ca.cert, '-CAkey', ca.key, '-addext', 'basicConstraints=CA:FALSE'];
  return {
    ca: ca.cert,
    server: make('server', HOST, ...signed, '-addext', `subjectAltName=DNS:${HOST},IP:127.0.0.1`),
    client: make('client', 'line1', ...signed),
    stranger: make('stranger', 'stranger'),
  };
}

/** A broker with a plain listener for the test, and a second one with TLS. */
export async function tlsBroker(rig, ...settings) {
  const files = makeCertificates(rig.folder);
  const port = await freePort();
  const listener = [`cafile ${files.ca}`, `certfile ${files.server.cert}`, `keyfile ${files.server.key}`];
  const broker = await rig.broker(`listener ${port} 127.0.0.1`, ...listener, ...settings);
  await until(() => isListening(port));
  return { broker, files, port, seen: await rig.watch(broker.url) };
}

/** Stands where a platform would: mosquitto with TLS, behind a tap whose packets a checker can judge. */
export async function startPlatform(rig, { clientCertificate = false } = {}) {
  const { broker, files, port, seen } = await tlsBroker(rig, 'require_certificate true');
  const pem = ({ cert, key }) => ({ ca: readFileSync(files.ca), cert: readFileSync(cert), key: readFileSync(key) });
  const server = { ...pem(files.server), requestCert: clientCertificate, ALPNProtocols: ['x-amzn-mqtt-ca'] };
  const tap = rig.keep(await startTap(port, { server, client: pem(files.client) }));
  const tls = { ca: files.ca, servername: HOST, ...(clientCertificate && files.client) };
  return { broker, seen, tap, settings: { url: tap.url, tls } };
}
