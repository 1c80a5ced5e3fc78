import type { Link } from '../links/link.js';
import { describeException } from './exceptions.js';
import { crc16, findTcpReplies, lengthAt, toRtuFrame, type ExpectedReply } from './framing.js';

const HEADER_BYTES = 6;
const MIN_REPLY_BYTES = 9;
const CRC_BYTES = 2;

/** On Modbus TCP these two units mean "the device itself", and some devices put one of them in every reply. */
const isAnyUnit = (unit: number | undefined) => unit === 0 || unit === 255;
const swapped = (id: number) => ((id & 0xff) << 8) | (id >> 8);

/** Numbers the Modbus TCP requests of one bus, and finds their replies, also behind a slightly wrong header. */
export class TcpTransactions {
  /** The device has been seen to answer with 0, or with the bytes of the id swapped. */
  lacksIds = false;
  private id = 0;
  private returnsIds = false;
  /** The connection of the latest request, until that is answered. */
  private pendingOn: number | undefined;
  /** The latest connection on which a request stayed unanswered. A reply there needs its id. */
  private missedOn: number | undefined;

  constructor(private readonly link: Link) {}

  get isPending(): boolean {
    return this.pendingOn === this.link.generation;
  }

  next(): number {
    this.missedOn = this.pendingOn ?? this.missedOn;
    this.pendingOn = this.link.generation;
    return (this.id = (this.id + 1) & 0xffff);
  }

  /** The reply to the request with this id, as an RTU frame. */
  find(bytes: Buffer, expectation: ExpectedReply, id: number): Buffer[] {
    // An earlier request is a short probe. An exception to it may be a gateway's, and does not show that the module is back.
    if (id !== this.id)
      return findTcpReplies(bytes, expectation, id).filter(({ length }) => length === expectation.length);
    let frames = findTcpReplies(bytes, expectation, id);
    const isExact = frames.length > 0;
    if (!isExact) frames = this.findTolerantly(bytes, expectation);
    if (frames.length === 0) return frames;
    this.pendingOn = undefined;
    if (!isExact && bytes.readUInt16BE(0) !== id) this.lacksIds = true;
    else if (id !== swapped(id)) this.returnsIds = true;
    return frames;
  }

  /** Says why these bytes are not the reply. */
  explain(bytes: Buffer, { head, length }: ExpectedReply): string {
    const end = bytes.length - CRC_BYTES;
    if (end >= 3 && bytes[0] === head[0] && crc16(bytes, 0, end) === bytes.readUInt16LE(end))
      return 'the reply is Modbus RTU, not Modbus TCP; set the bus type to rtu-over-tcp';
    if (bytes.length < MIN_REPLY_BYTES) return `the reply has only ${bytes.length} bytes`;
    const [id, protocol] = [bytes.readUInt16BE(0), bytes.readUInt16BE(2)];
    const [unit, code = 0, third = 0] = bytes.subarray(HEADER_BYTES);
    const [ownUnit, ownCode = 0, ownThird] = head;
    if (id !== this.id && protocol !== 0) return 'the reply is not Modbus TCP; check the port and the bus type';
    if (id !== this.id && !this.acceptsInPlaceOfId(id)) return `the reply has transaction id ${id}, not ${this.id}`;
    if (unit !== ownUnit && !isAnyUnit(unit) && !isAnyUnit(ownUnit))
      return `the reply is from unit ${unit}, not ${ownUnit}; check the address`;
    if ((code & 0x7f) !== ownCode) return `the reply has function code ${code & 0x7f}, not ${ownCode}`;
    if (code !== ownCode) return `the reply, ${describeException(third)}, has stray bytes after it`;
    if (head.length === 3 && third !== ownThird) return `the reply has ${third} bytes of data, not ${ownThird}`;
    const ownLength = HEADER_BYTES + length - CRC_BYTES;
    if (bytes.length !== ownLength) return `the reply has ${bytes.length} bytes, not ${ownLength}`;
    return 'the reply does not repeat what was written';
  }

  private acceptsInPlaceOfId(id: number): boolean {
    return !this.returnsIds && this.missedOn !== this.link.generation && (id === 0 || id === swapped(this.id));
  }

  /** Takes a reply that is all that was received, whatever its header says of the protocol and the length. */
  private findTolerantly(bytes: Buffer, expectation: ExpectedReply): Buffer[] {
    if (bytes.length < MIN_REPLY_BYTES) return [];
    const id = bytes.readUInt16BE(0);
    if (id !== this.id && !this.acceptsInPlaceOfId(id)) return [];
    const [unit = 0] = expectation.head;
    const body = Buffer.from(bytes.subarray(HEADER_BYTES));
    if (isAnyUnit(unit) || isAnyUnit(body[0])) body[0] = unit;
    const length = lengthAt(body, 0, expectation);
    if (length === undefined) return [];
    // Some converters leave the CRC on, and count it in the header.
    const hasCrc = body.length === length && bytes.readUInt16BE(4) === length;
    return hasCrc || body.length === length - CRC_BYTES ? [toRtuFrame(body, 0, length - CRC_BYTES)] : [];
  }
}
