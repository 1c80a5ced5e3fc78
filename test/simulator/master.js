import { afterEach, beforeEach, vi } from 'vitest';
import { Line, withCrc } from '../../src/simulator/index.js';

export const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');

const word = (value) => [(value >> 8) & 0xff, value & 0xff];

export function useVirtualClock() {
  beforeEach(() => void vi.useFakeTimers());
  afterEach(() => void vi.useRealTimers());
}

/** A line in memory with a bare master on it, for the virtual clock. Unless told otherwise, replies take no time. */
export function startMaster(options = {}) {
  const line = new Line({ turnaround: 0, ...options });
  const received = [];
  const connection = line.connect({ send: (bytes) => received.push({ bytes, at: performance.now() }) });

  function send(bytes, wait = line.baudRate ? 400 : 0) {
    connection.receive(bytes);
    vi.advanceTimersByTime(wait);
    return Buffer.concat(received.splice(0).map((each) => each.bytes));
  }
  /** Gives `silence`, `exception N`, or what `decode` makes of the reply. */
  function modbus(bytes, decode) {
    const reply = send(withCrc(Buffer.from(bytes)));
    if (reply.length === 0) return 'silence';
    return reply[1] & 0x80 ? `exception ${reply[2]}` : decode(reply);
  }
  const words = (reply) => Array.from({ length: reply[2] / 2 }, (_, index) => reply.readUInt16BE(3 + 2 * index));

  return {
    line,
    connection,
    received,
    send,
    modbus,
    say: (command) => send(Buffer.from(`${command}\r`)).toString('latin1'),
    read: (address, quantity = 1, unit = 1) => modbus([unit, 3, ...word(address), ...word(quantity)], words),
    readCoils: (address, quantity = 1) =>
      modbus([1, 1, ...word(address), ...word(quantity)], (reply) =>
        Array.from({ length: quantity }, (_, index) => (reply[3 + (index >> 3)] >> (index & 7)) & 1),
      ),
    write(address, value, unit = 1) {
      const body = Array.isArray(value)
        ? [16, ...word(address), ...word(value.length), value.length * 2, ...value.flatMap(word)]
        : [6, ...word(address), ...word(value)];
      return modbus([unit, ...body], () => 'ok');
    },
    writeCoil: (address, on) => modbus([1, 5, ...word(address), on ? 0xff : 0, 0], () => 'ok'),
  };
}

export function startModule(model, options, lineOptions) {
  const master = startMaster(lineOptions);
  return { ...master, module: master.line.plug(model, options) };
}
