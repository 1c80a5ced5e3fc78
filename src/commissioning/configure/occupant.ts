import { ExchangeError } from '../../bus/exchange-error.js';
import { ModbusUnit } from '../../bus/modbus/unit.js';
import type { Transactor } from '../../bus/transactor.js';
import { outcomeOf, retryRead } from '../connect.js';
import { askIdentity, describeIdentity } from '../identify.js';
import { readRegisters, samePlace, serialLineOf } from './line-settings.js';
import type { ModuleState } from './serial-module.js';

/** Other makers' devices may be slower than the modules. */
const OTHER_DEVICE_TIMEOUT_MS = 300;

/** Says what answers at an address, other than the module itself. */
export async function findOccupant(
  transactor: Transactor,
  address: number,
  self: ModuleState,
): Promise<string | undefined> {
  const unit = new ModbusUnit(transactor, address, OTHER_DEVICE_TIMEOUT_MS);
  const identity = await outcomeOf(retryRead(transactor, () => askIdentity(unit), 2));
  if (!(identity instanceof ExchangeError)) {
    if (!identity.model) return `another maker's device (${describeIdentity(identity)})`;
    const ownAddress = self.init ? 1 : self.target.address;
    if (identity.model !== self.model || address !== ownAddress) return `a ${identity.model.name}`;
    // A port that ignores parity lets the module itself answer at its new settings.
    const stored = await readRegisters(transactor, address, identity.model);
    const itself = samePlace(stored, { ...self.stored, address: self.stored.address || stored.address });
    // An answer at a baud rate that our module does not use yet must come from another module of the same model.
    const baudRate = serialLineOf(transactor.settings).baudRate;
    const twin = stored.baudRate === baudRate && baudRate !== serialLineOf(self.target.bus).baudRate;
    return itself && !twin ? undefined : `another ${identity.model.name}`;
  }

  // Some devices do not answer a read of a register that they lack, so other registers are tried too.
  const outcomes: unknown[] = [identity];
  for (const table of ['holding', 'input'] as const) outcomes.push(await outcomeOf(unit.read(table, 0, 1)));
  for (const outcome of outcomes) {
    if (!(outcome instanceof ExchangeError) || outcome.kind === 'refused') return "another maker's device";
    if (outcome.kind === 'link') throw outcome;
    if (outcome.kind === 'garbled') return 'something whose replies are garbled';
  }
  return undefined;
}
