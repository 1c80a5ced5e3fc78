import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { connect as connectTls, createServer as createTlsServer } from 'node:tls';
import { generate, parser } from 'mqtt-packet';

/**
 * Sits between the gateway and a broker, and keeps every packet that the gateway sends. `intercept(packet, peer)`
 * returns true to hold one back. With `tls`, both of its sides are encrypted.
 */
export async function startTap(brokerPort, tls) {
  const peers = new Set();
  const tap = {
    packets: [],
    handshakes: [],
    away: false,
    intercept: () => false,
    sent: (cmd) => tap.packets.filter((packet) => packet.cmd === cmd),
    cut: () => peers.forEach((peer) => peer.hangUp()),
    inject: (packet) => peers.forEach((peer) => peer.send(packet)),
    goAway() {
      tap.away = true;
      tap.cut();
    },
    async stop() {
      tap.goAway();
      await once(server.close(), 'close');
    },
  };

  function serve(socket) {
    if (tap.away) return socket.destroy();
    const target = { host: '127.0.0.1', port: brokerPort };
    const upstream = tls ? connectTls({ ...target, ...tls.client }) : connect(target);
    if (tls) {
      const client = socket.getPeerCertificate().subject?.CN;
      tap.handshakes.push({ servername: socket.servername, alpn: socket.alpnProtocol, client });
    }
    const options = { protocolVersion: 4 };
    const peer = { hangUp: () => socket.destroy(), send: (packet) => socket.write(generate(packet, options)) };
    peers.add(peer);
    const reader = parser().on('packet', (packet) => {
      if (socket.destroyed) return;
      if (packet.cmd === 'connect') options.protocolVersion = packet.protocolVersion;
      tap.packets.push(Object.assign(packet, { at: performance.now() }));
      if (!tap.intercept(packet, peer)) upstream.write(generate(packet, options));
    });
    for (const each of [socket, upstream]) each.setNoDelay(true).on('error', peer.hangUp);
    socket.on('data', (bytes) => reader.parse(bytes));
    socket.on('close', () => peers.delete(peer) && upstream.end());
    upstream.on('data', (bytes) => socket.write(bytes)).on('close', () => socket.end());
  }

  const server = tls ? createTlsServer(tls.server, serve) : createServer(serve);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  tap.port = server.address().port;
  tap.url = `${tls ? 'mqtts' : 'mqtt'}://127.0.0.1:${tap.port}`;
  return tap;
}

/** A broker, a subscriber to everything on it, and a tap in front of it. */
export async function tappedBroker(rig, ...settings) {
  const broker = await rig.broker(...settings);
  return { broker, seen: await rig.watch(broker.url), tap: rig.keep(await startTap(broker.port)) };
}
