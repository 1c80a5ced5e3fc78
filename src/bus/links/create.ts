import type { BusSettings } from '../settings.js';
import { DialLink } from './dial-link.js';
import type { Link } from './link.js';
import { ListenLink } from './listen-link.js';
import { serialDialler } from './serial.js';
import { tcpDialler, udpDialler } from './sockets.js';
import { publicUrl, webSocketDialler } from './websocket.js';

export function createLink(settings: BusSettings): Link {
  switch (settings.type) {
    case 'serial':
      return new DialLink(serialDialler(settings));
    case 'tcp':
    case 'rtu-over-tcp':
      return new DialLink(tcpDialler(settings.host, settings.port));
    case 'udp':
      return new DialLink(udpDialler(settings.host, settings.port));
    case 'websocket':
      return new DialLink(webSocketDialler(settings.url));
    case 'tcp-listen':
      return new ListenLink(settings);
  }
}

/** Where a bus leads, for people. */
export function targetOf(settings: BusSettings): string {
  if (settings.type === 'serial') return settings.path;
  return settings.type === 'websocket' ? publicUrl(settings.url) : `${settings.host}:${settings.port}`;
}
