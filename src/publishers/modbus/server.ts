import { once } from 'node:events';
import { createServer, type Socket } from 'node:net';
import { codeOf, messageOf } from '../../common/errors.js';
import { describeListenFault, listenWithRetry, type Listener } from '../../common/listen.js';
import { ThrottledLog } from '../../common/throttled-log.js';
import type { ModbusServerConfig } from '../../config/types.js';
import type { PublisherReport } from '../../tags/health.js';
import type { Publisher } from '../publisher.js';
import { ClientConnection, type Responder } from './client-connection.js';
import { modbusServerReport } from './health.js';
import { Exception, exceptionReply, parseRequest, readReply, writeReply } from './pdu.js';
import { RegisterMap } from './register-map.js';
import { Writes, type WritesContext } from './writes.js';

const WARNING_PERIOD_MS = 10 * 60_000;
/** When all connections are taken, one that has been silent this long, or from its start, makes room for a new one. */
const MIN_IDLE_TO_REPLACE_MS = 10_000;

/** Serves tags to PLCs and panels over Modbus TCP. It answers every unit id alike. */
export class ModbusServer implements Publisher {
  private readonly map: RegisterMap;
  private readonly writes: Writes;
  private readonly warnings: ThrottledLog;
  private readonly clients = new Set<ClientConnection>();
  private listener: Listener | undefined;
  private reason: string | undefined = 'not started yet';
  private requests = 0;
  private exceptions = 0;

  constructor(
    private readonly config: ModbusServerConfig,
    private readonly context: WritesContext,
  ) {
    this.map = new RegisterMap(config, context.store);
    this.writes = new Writes(config, this.map, context);
    this.warnings = new ThrottledLog(context.log, WARNING_PERIOD_MS);
  }

  async start(): Promise<void> {
    this.listener = listenWithRetry({ listen: () => this.listen(), onFault: (error) => this.onListenFault(error) });
    await this.listener.firstAttempt;
  }

  async stop(): Promise<void> {
    this.map.close();
    await this.listener?.stop();
  }

  report(): PublisherReport {
    const { reason, requests, exceptions } = this;
    return modbusServerReport({ up: !reason, reason, connections: this.clients.size, requests, exceptions });
  }

  private async listen(): Promise<() => Promise<void>> {
    const { host, port } = this.config;
    const server = createServer({ noDelay: true }, (socket) => this.accept(socket));
    await once(server.listen(port, host), 'listening');
    server.on('error', (error) =>
      this.warnings.warn(`The Modbus server could not take a client: ${messageOf(error)}.`),
    );
    this.reason = undefined;
    this.context.log.info({ host, port }, 'The Modbus server is listening.');
    return async () => {
      for (const client of this.clients) client.close();
      await once(server.close(), 'close');
    };
  }

  private onListenFault(error: unknown): void {
    const { host, port } = this.config;
    const advice =
      codeOf(error) === 'EACCES' ? '; see "Port 502" in modbus-server.md, or choose a port above 1023' : '';
    this.reason = `port ${port} on ${host}: ${describeListenFault(error)}${advice}`;
    this.context.log.error(`The Modbus server cannot start, and will keep trying: ${this.reason}.`);
  }

  private accept(socket: Socket): void {
    const { clients, config } = this;
    if (clients.size >= config.maxConnections && !this.makeRoom()) {
      this.warnings.warn(`A Modbus client was refused: ${clients.size} are active. Raise modbusServer.maxConnections.`);
      socket.destroy();
      return;
    }
    const client = new ClientConnection(socket, this.respond, config.idleTimeout);
    clients.add(client);
    socket.on('close', () => clients.delete(client));
  }

  /** A PLC that loses power leaves its connection open, and that must not lock the PLC out when it returns. */
  private makeRoom(): boolean {
    const lastOf = ({ lastRequestAt = -Infinity }: ClientConnection) => lastRequestAt;
    const idlest = [...this.clients].reduce((a, b) => (lastOf(b) < lastOf(a) ? b : a));
    if (performance.now() - lastOf(idlest) < MIN_IDLE_TO_REPLACE_MS) return false;
    idlest.close();
    return this.clients.delete(idlest);
  }

  private readonly respond: Responder = (client, pdu, receivedAt) => {
    this.requests++;
    const request = parseRequest(pdu);
    if (typeof request === 'number') return this.refuse(pdu, request);
    if (request.words) {
      const written = this.writes.write(client, request, receivedAt);
      return written.then((exception) => (exception ? this.refuse(pdu, exception) : writeReply(pdu)));
    }
    const words = this.map.read(request);
    if (typeof words !== 'number') return readReply(pdu, request, words);
    if (words === Exception.DeviceFailure) {
      this.warnings.warn(
        `A value in the read from register ${request.address} does not fit its type in modbusServer.map.`,
      );
    }
    return this.refuse(pdu, words);
  };

  private refuse(pdu: Buffer, exception: Exception): Buffer {
    this.exceptions++;
    return exceptionReply(pdu, exception);
  }
}
