import { once } from 'node:events';
import { type AddressInfo, isIPv6 } from 'node:net';
import { WebSocketServer } from 'ws';
import type { Line } from '../line/line.js';
import { type Endpoint, type Listening, LOOPBACK } from './network.js';

/** Answers at any path unless one is given, since the WJ165's own is not documented. */
export async function serveWebSocket(
  line: Line,
  { host = LOOPBACK, port = 0, path }: Endpoint & { readonly path?: string } = {},
): Promise<Listening & { readonly url: string }> {
  // 2 KB is the WJ165's network buffer.
  const server = new WebSocketServer({ host, port, path, maxPayload: 2048 });
  server.on('connection', (socket) => {
    const connection = line.connect({
      send: (bytes) => socket.send(line.framing === 'character' ? bytes.toString('latin1') : bytes),
      reset: () => socket.terminate(),
    });
    socket.on('message', (data) => connection.receive(data as Buffer));
    socket.on('error', () => socket.terminate()).on('close', () => connection.close());
  });
  await once(server, 'listening');
  const chosen = (server.address() as AddressInfo).port;
  return {
    host,
    port: chosen,
    url: `ws://${isIPv6(host) ? `[${host}]` : host}:${chosen}${path ?? '/'}`,
    close() {
      for (const socket of server.clients) socket.terminate();
      return new Promise((resolve) => server.close(() => resolve()));
    },
  };
}
