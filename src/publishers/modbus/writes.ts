import { BlockList, isIPv6 } from 'node:net';
import { ThrottledLog } from '../../common/throttled-log.js';
import type { MapEntry, ModbusServerConfig } from '../../config/types.js';
import type { Storage } from '../../storage/types.js';
import { auditLogOf, auditWrite } from '../../tags/audit.js';
import { checkValue } from '../../tags/check-value.js';
import type { Monitor } from '../../tags/health.js';
import { failure, type TagResult, type WriteFailure, type Writer } from '../../tags/write.js';
import type { PublisherContext } from '../publisher.js';
import { Exception, type ModbusRequest } from './pdu.js';
import type { RegisterMap } from './register-map.js';
import { EXCEPTION_BY_ERROR, RepeatFilter } from './repeats.js';

/** A PLC repeats a refused write at every scan, so the same refusal is audited only this often. */
const REFUSAL_AUDIT_PERIOD_MS = 60_000;
/** A value that has waited this long behind slow writes is dropped, because its client has given up on it. */
const MAX_WRITE_WAIT_MS = 5000;
const TOO_OFTEN = failure('expired', "The setting is changed too often for the module's EEPROM; nothing was sent.");

export type WritesContext = PublisherContext & { storage: Storage; writer: Writer; monitor: Monitor };

export interface Client {
  readonly address: string;
  readonly connected: boolean;
}

const familyOf = (address: string) => (isIPv6(address) ? 'ipv6' : 'ipv4');

/** Checks a write request as a whole, and then writes its values in the order of their addresses. */
export class Writes {
  private readonly writers = new BlockList();
  private readonly refusals: ThrottledLog;
  private readonly repeats: RepeatFilter;

  constructor(
    { writers = [] }: ModbusServerConfig,
    private readonly map: RegisterMap,
    private readonly context: WritesContext,
  ) {
    for (const [address = '', prefix] of writers.map((each) => each.split('/'))) {
      if (prefix === undefined) this.writers.addAddress(address, familyOf(address));
      else this.writers.addSubnet(address, Number(prefix), familyOf(address));
    }
    this.refusals = new ThrottledLog(auditLogOf(context.log), REFUSAL_AUDIT_PERIOD_MS);
    this.repeats = new RepeatFilter(context, (address, entry, value) =>
      this.refuse({ address }, { entry, value }, TOO_OFTEN),
    );
  }

  /** Resolves with nothing when the modules have confirmed every value. `receivedAt` is on the monotonic clock. */
  async write(client: Client, request: ModbusRequest, receivedAt: number): Promise<Exception | undefined> {
    const { table, address, words = [] } = request;
    const values = this.map.covered(request)?.map((mapped) => ({
      entry: mapped.entry,
      value: mapped.decode(words, mapped.entry.address - address),
    }));
    const [first = { entry: { device: '', tag: `${table} ${address}` }, value: words }] = values ?? [];
    if (!this.writers.check(client.address, familyOf(client.address))) {
      return this.refuse(client, first, failure('not-allowed', `${client.address} is not in modbusServer.writers.`));
    }
    if (!values)
      return this.refuse(client, first, failure('read-only', 'The map has no whole value at these addresses.'));

    const checked = [];
    for (const each of values) {
      const result = this.check(each.entry, each.value);
      if (!result.ok) return this.refuse(client, each, result);
      checked.push({ entry: each.entry, value: result.value });
    }
    for (const each of checked) {
      if (!client.connected || performance.now() - receivedAt > MAX_WRITE_WAIT_MS) {
        return this.refuse(
          client,
          each,
          failure('expired', 'The write waited too long behind others, and was dropped.'),
        );
      }
      const exception = await this.repeats.write(client.address, each.entry, each.value);
      if (exception) return exception;
    }
    return undefined;
  }

  private check({ device, tag: name, write }: MapEntry, value: number): TagResult {
    if (!write) return failure('read-only', 'This address can only be read.');
    const tag = this.context.store.device(device)?.tag(name);
    return tag ? checkValue(tag, value) : failure('unknown-tag', `${device} has no tag ${name} in this mode.`);
  }

  private refuse(
    { address: who }: Pick<Client, 'address'>,
    { entry: { device, tag }, value }: { entry: Pick<MapEntry, 'device' | 'tag'>; value: unknown },
    { error, message }: WriteFailure,
  ): Exception {
    const line = { protocol: 'modbus', who, device: device || undefined, tag, value, outcome: error, reason: message };
    // A value that changes at every scan must not make each refusal a new one, unless the value itself is the fault.
    const key = JSON.stringify(error === 'bad-value' ? line : { ...line, value: undefined });
    this.refusals.throttle(key, (log) => auditWrite(log, line));
    if (device) this.context.monitor.activity.emit('write', device, 'modbus', error);
    return EXCEPTION_BY_ERROR[error];
  }
}
