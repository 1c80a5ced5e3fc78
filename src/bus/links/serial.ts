import { closeSync, constants, openSync, readSync, writeSync } from 'node:fs';
import { SerialPort } from 'serialport';
import { codeOf, messageOf } from '../../common/errors.js';
import type { SerialSettings } from '../settings.js';
import type { StreamOpener, StreamReceiver } from './dial-link.js';
import type { ByteStream } from './link.js';
import { holderOf } from './port-holder.js';

type OpenPort = Awaited<ReturnType<typeof SerialPort.binding.open>>;
type UnixPort = Extract<OpenPort, { poller: unknown }>;

const inUse = (path: string, holder?: string) =>
  `${path} is in use by another program${holder ? ` (process ${holder})` : ''}, such as a running pulsegate daemon; ` +
  'a line has only one master';

/** serialport's errors carry no code, so the system is asked again for one. */
function systemCodeFor(path: string): string | undefined {
  try {
    closeSync(openSync(path, constants.O_RDWR | constants.O_NONBLOCK | constants.O_NOCTTY));
    return undefined;
  } catch (error) {
    return codeOf(error);
  }
}

function explainOpenFailure(path: string, error: unknown): string {
  const message = messageOf(error);
  switch (systemCodeFor(path)) {
    case 'ENOENT':
    case 'ENODEV':
    case 'ENXIO':
      return `${path} does not exist; is the adapter plugged in?`;
    case 'EACCES':
    case 'EPERM':
      // Windows denies access to a port that is in use.
      if (process.platform === 'win32') return inUse(path);
      return `no permission to open ${path}; add the user to the dialout group`;
    case 'EBUSY':
      return inUse(path);
    default:
      // A lock that is held from another container shows nowhere but in serialport's own message.
      if (message.includes('Cannot lock port')) return inUse(path);
      return `cannot open ${path} as a serial port (${message.replace(/^Error:? /, '')})`;
  }
}

/**
 * Reads and writes the non-blocking descriptor directly. serialport's own read spins for ever on the zero bytes that
 * an unplugged adapter returns, and its trips through the thread pool cost a tenth of a fast line.
 */
function pumpDescriptor(port: UnixPort, receiver: StreamReceiver, fail: (error: unknown) => void): ByteStream['write'] {
  const buffer = Buffer.allocUnsafe(4096);
  const drain = (error?: Error | null) => {
    if (port.fd === null) return;
    if (error) return fail(error);
    let length = 0;
    try {
      length = readSync(port.fd, buffer);
      if (length === 0) return fail('hang-up');
    } catch (failure) {
      if (codeOf(failure) !== 'EAGAIN' && codeOf(failure) !== 'EINTR') return fail(failure);
    }
    // The gap before the next request is timed from here, so the bytes are handed on first.
    if (length > 0) receiver.data(Buffer.from(buffer.subarray(0, length)));
    if (port.isOpen) port.poller.once('readable', drain);
  };
  port.poller.once('readable', drain);
  return (bytes) => {
    try {
      // A frame that does not fit is never finished later: by then it could be a stale write.
      if (port.fd !== null && writeSync(port.fd, bytes) < bytes.length) fail('the port takes no more data');
    } catch (failure) {
      fail(failure);
    }
  };
}

/** Reads and writes through serialport on Windows, where a port has no descriptor to poll. */
function pumpPort(port: OpenPort, receiver: StreamReceiver, fail: (error: unknown) => void): ByteStream['write'] {
  const readAll = async () => {
    while (port.isOpen) {
      const { buffer, bytesRead } = await port.read(Buffer.allocUnsafe(1024), 0, 1024);
      receiver.data(buffer.subarray(0, bytesRead));
    }
  };
  readAll().catch(fail);
  return (bytes) => void port.write(bytes).catch(fail);
}

export function serialOpener({ path, baudRate, parity, stopBits = 1 }: SerialSettings): StreamOpener {
  return async (receiver) => {
    // serialport sets parity and stop bits before it tries the lock, so even a failed open would upset the holder's line.
    const holder = holderOf(path);
    if (holder) throw new Error(inUse(path, holder));
    const port: OpenPort = await SerialPort.binding
      .open({ path, baudRate, parity, stopBits })
      .catch((error: unknown) => {
        throw new Error(explainOpenFailure(path, error));
      });
    const fail = (error: unknown) => receiver.closed(`${path} was unplugged or failed (${messageOf(error)})`);
    return {
      write: 'poller' in port ? pumpDescriptor(port, receiver, fail) : pumpPort(port, receiver, fail),
      close: () => port.close().catch(() => undefined),
    };
  };
}
