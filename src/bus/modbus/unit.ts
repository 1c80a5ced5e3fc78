import { ModbusCodec, type ModbusCall } from './codec.js';
import { findRtuReplies, MBAP_EXTRA_BYTES, toTcpFrame, type ExpectedReply } from './framing.js';
import { TcpTransactions } from './tcp-replies.js';
import { ExchangeError } from '../exchange-error.js';
import type { BusSettings } from '../settings.js';
import { isSerialLine } from '../timing.js';
import type { BusReply, Transactor } from '../transactor.js';

const READ_FUNCTIONS = { coil: 1, discrete: 2, holding: 3, input: 4 } as const;
type Table = keyof typeof READ_FUNCTIONS;

const READ_REQUEST_BYTES = 8;
const READ_REPLY_OVERHEAD = 5;
const ACKNOWLEDGEMENT_BYTES = 8;

const dataBytes = (table: Table, count: number) => (READ_FUNCTIONS[table] <= 2 ? Math.ceil(count / 8) : 2 * count);

/** The bytes of a read and its reply together. */
export function readBytes(settings: BusSettings, table: Table, count: number): number {
  const framing = isSerialLine(settings) ? 0 : 2 * MBAP_EXTRA_BYTES;
  return READ_REQUEST_BYTES + READ_REPLY_OVERHEAD + dataBytes(table, count) + framing;
}

interface EncodedRead {
  readonly table: Table;
  readonly address: number;
  readonly count: number;
  readonly frame: Buffer;
  readonly expectation: ExpectedReply;
  readonly replySignature: string;
}

/** Units behind one IP address must never share an id. */
const transactions = new WeakMap<Transactor, TcpTransactions>();

/** One Modbus address on a bus. Failures are `ExchangeError`s. */
export class ModbusUnit {
  private readonly codec = new ModbusCodec();
  /**
   * The codec's last request, if that was a read. Polling mostly repeats it, and then need not encode it again.
   * storage/records/records.ts gives the measured gain.
   */
  private lastRead: EncodedRead | undefined;

  constructor(
    private readonly transactor: Transactor,
    private readonly unit: number,
    private readonly replyWithin: number,
  ) {}

  /** An RTU reply names no register: its unit, function and length are all that tell it from another. */
  signatureOf(table: Table, count: number): string {
    return `${this.unit}/${table}/${dataBytes(table, count)}`;
  }

  /** Whether a missing reply may still arrive that would pass for the reply to such a read. */
  isAmbiguous({ table, count }: { table: Table; count: number }): boolean {
    return this.transactor.isOutstanding(this.signatureOf(table, count));
  }

  /** Coils come as 0 and 1. Give `replySignature` for a reply that the caller can recognise by its content. */
  read(table: Table, address: number, count: number, replySignature?: string): Promise<BusReply<number[]>> {
    let read = this.lastRead;
    if (read?.table !== table || read.address !== address || read.count !== count) {
      this.lastRead = undefined;
      this.lastRead = read = this.encodeRead(table, address, count);
    }
    return this.exchange(read.frame, read.expectation, replySignature ?? read.replySignature);
  }

  /** All the words go in one request. `multiple` uses function 15 or 16 even for one. */
  async write(table: Table, address: number, words: readonly number[], multiple = false): Promise<void> {
    const single = words.length === 1 && !multiple;
    const [first = 0] = words;
    const call: ModbusCall = (client, done) => {
      if (table === 'coil' && single) client.writeFC5(this.unit, address, first !== 0, done);
      else if (table === 'coil') client.writeFC15(this.unit, address, words.map(Boolean), done);
      else if (single) client.writeFC6(this.unit, address, first, done);
      else client.writeFC16(this.unit, address, [...words], done);
    };
    this.lastRead = undefined;
    const frame = this.codec.encode(call);
    // An acknowledgement repeats the request's first six bytes, and only one that does so counts.
    const head = frame.subarray(0, 6);
    await this.exchange(frame, { head, length: ACKNOWLEDGEMENT_BYTES }, head.toString('hex'), single);
  }

  private encodeRead(table: Table, address: number, count: number): EncodedRead {
    const code = READ_FUNCTIONS[table];
    const frame = this.codec.encode((client, done) => client[`writeFC${code}`](this.unit, address, count, done));
    const bytes = dataBytes(table, count);
    const expectation = { head: Buffer.of(this.unit, code, bytes), length: READ_REPLY_OVERHEAD + bytes };
    return { table, address, count, frame, expectation, replySignature: this.signatureOf(table, count) };
  }

  private exchange(
    frame: Buffer,
    expectation: ExpectedReply,
    replySignature: string,
    mirrored = false,
  ): Promise<BusReply<number[]>> {
    const { transactor, codec, replyWithin } = this;
    if (isSerialLine(transactor.settings)) {
      const find = (bytes: Buffer) => findRtuReplies(bytes, expectation).map((reply) => codec.decode(reply));
      return transactor.exchange({
        frame,
        replyBytes: expectation.length,
        replyWithin,
        mirrored,
        replySignature,
        find,
      });
    }
    let tcp = transactions.get(transactor);
    if (!tcp) transactions.set(transactor, (tcp = new TcpTransactions(transactor.link)));
    const id = tcp.next();
    const reply = transactor.exchange({
      frame: toTcpFrame(frame, id),
      replyBytes: expectation.length + MBAP_EXTRA_BYTES,
      replyWithin,
      mirrored,
      find: (bytes) => tcp.find(bytes, expectation, id).map((found) => codec.decode(found)),
      explain: (bytes) => tcp.explain(bytes, expectation),
    });
    if (!tcp.lacksIds) return reply;
    return reply.catch((error: unknown) => {
      // Without ids, only a new connection keeps the missing reply from passing for the next one.
      if (error instanceof ExchangeError && tcp.isPending) transactor.link.drop(error.message);
      throw error;
    });
  }
}
