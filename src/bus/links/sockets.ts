import { createSocket, type Socket as UdpSocket } from 'node:dgram';
import { lookup, type LookupAddress } from 'node:dns';
import { EventEmitter, once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { codeOf, messageOf } from '../../common/errors.js';
import type { StreamOpener, StreamReceiver } from './dial-link.js';
import type { ByteStream } from './link.js';

const CONNECT_TIMEOUT_MS = 3000;
const KEEP_ALIVE_MS = 10_000;

const scratch = Buffer.allocUnsafeSlow(4096);

const CAUSES: Record<string, string> = {
  ECONNREFUSED: 'refused the connection',
  ECONNRESET: 'reset the connection',
  EHOSTUNREACH: 'cannot be reached',
  ENETUNREACH: 'cannot be reached',
  ETIMEDOUT: 'does not answer',
  ENOTFOUND: 'is not a known host',
  EAI_AGAIN: 'cannot be looked up',
};

export function explainNetworkFailure(target: string, error: unknown): string {
  return `${target} ${CAUSES[codeOf(error) ?? ''] ?? `failed (${messageOf(error)})`}`;
}

/** Waits for a socket to open, and discards it when it does not. */
export async function opened(
  socket: EventEmitter,
  event: string,
  target: string,
  closing: AbortSignal,
  discard: () => void,
): Promise<void> {
  const limit = new AbortController();
  const abort = () => limit.abort();
  const timer = setTimeout(abort, CONNECT_TIMEOUT_MS);
  closing.addEventListener('abort', abort);
  try {
    await once(socket, event, { signal: limit.signal });
  } catch (error) {
    discard();
    const reason = limit.signal.aborted ? `${target} does not answer` : explainNetworkFailure(target, error);
    throw new Error(reason, { cause: error });
  } finally {
    clearTimeout(timer);
    closing.removeEventListener('abort', abort);
  }
}

export function tcpStream(socket: Socket, target: string, receiver: Omit<StreamReceiver, 'signal'>): ByteStream {
  socket
    .setNoDelay(true)
    .setKeepAlive(true, KEEP_ALIVE_MS)
    .on('data', (bytes) => receiver.data(bytes))
    .on('error', (error) => receiver.closed(explainNetworkFailure(target, error)))
    .on('close', () => receiver.closed(`${target} closed the connection; it may take only one at a time`));
  return {
    write: (bytes) => void socket.write(bytes),
    // A reset throws away what is still unsent, so that a write we gave up on cannot arrive minutes later.
    close: () => void (socket.readyState === 'open' ? socket.resetAndDestroy() : socket.destroy()),
  };
}

export function tcpOpener(host: string, port: number): StreamOpener {
  const target = `${host}:${port}`;
  return async (receiver) => {
    // Without a buffer of ours, Node allocates 64 KB for every reply.
    const callback = (length: number) => (receiver.data(Buffer.from(scratch.subarray(0, length))), true);
    const socket = connect({ port, host, onread: { buffer: scratch, callback } });
    const connection = tcpStream(socket, target, receiver);
    await opened(socket, 'connect', target, receiver.signal, () => socket.destroy());
    return connection;
  };
}

async function bind(socket: UdpSocket, port: number): Promise<void> {
  try {
    await once(socket.bind(port), 'listening');
  } catch (error) {
    socket.close();
    const cause = codeOf(error) === 'EADDRINUSE' ? 'another program has it' : messageOf(error);
    throw new Error(`cannot receive on UDP port ${port}: ${cause}`, { cause: error });
  }
}

/** A lookup has the time limit of a connection, so that a dead name server holds up no reload and no stop. */
async function addressesOf(host: string, target: string, closing: AbortSignal): Promise<LookupAddress[]> {
  const answer = new EventEmitter().on('error', () => undefined);
  let addresses: LookupAddress[] = [];
  const answered = opened(answer, 'found', target, closing, () => undefined);
  lookup(host, { all: true }, (error, found) => {
    addresses = found;
    answer.emit(error ? 'error' : 'found', error);
  });
  await answered;
  return addresses;
}

export function udpOpener(host: string, port: number, localPort?: number): StreamOpener {
  const target = `${host}:${port}`;
  return async (receiver) => {
    const addresses = await addressesOf(host, target, receiver.signal);
    // The modules speak IPv4, and UDP cannot try one address after the other.
    const peer = addresses.find(({ family }) => family === 4) ?? addresses[0];
    const socket = createSocket(peer?.family === 6 ? 'udp6' : 'udp4')
      .on('message', (bytes) => receiver.data(bytes))
      .on('error', (error) => receiver.closed(explainNetworkFailure(target, error)));
    if (localPort !== undefined) await bind(socket, localPort);
    // A connected socket takes datagrams from the module alone.
    socket.connect(port, peer?.address);
    await opened(socket, 'connect', target, receiver.signal, () => socket.close());
    return { write: (bytes) => socket.send(bytes), close: () => void socket.close() };
  };
}
