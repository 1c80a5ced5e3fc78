import { isSetCommand } from '../modules/character.js';
import type { Device } from '../modules/device.js';
import { WRITE_FUNCTIONS } from '../modules/modbus.js';
import { SimulatedModule } from '../modules/module.js';
import type { Frame } from './framing.js';

export type Request = Frame & {
  /** When its last byte arrived, on `performance.now`. */
  readonly at: number;
  /** The device that hears it, if any does. */
  readonly device?: Device;
  readonly isWrite: boolean;
  /** These three are for Modbus only. */
  readonly functionCode?: number;
  readonly address?: number;
  readonly quantity?: number;
};

export function describeRequest(frame: Frame, at: number, device: Device | undefined): Request {
  if (frame.protocol === 'character') {
    return { ...frame, at, device, isWrite: device instanceof SimulatedModule && isSetCommand(device, frame.text) };
  }
  const { pdu } = frame;
  const functionCode = pdu.readUInt8(0);
  const single = functionCode === 5 || functionCode === 6;
  const span = pdu.length < 5 ? {} : { address: pdu.readUInt16BE(1), quantity: single ? 1 : pdu.readUInt16BE(3) };
  return { ...frame, at, device, isWrite: WRITE_FUNCTIONS.includes(functionCode), functionCode, ...span };
}
