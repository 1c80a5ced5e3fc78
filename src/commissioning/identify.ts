import { reportFilter } from '../bus/character/framing.js';
import { CharacterUnit } from '../bus/character/unit.js';
import { ExchangeError } from '../bus/exchange-error.js';
import { ModbusUnit } from '../bus/modbus/unit.js';
import { isSerialLine } from '../bus/timing.js';
import type { Transactor } from '../bus/transactor.js';
import type { Model } from '../mappers/model.js';
import { MODEL_QUERY, MODELS, modelWithCode } from '../mappers/wayjun/index.js';
import { MODEL_CODE_REGISTER } from '../mappers/wayjun/fields.js';
import { outcomeOf, retryRead, sentence } from './connect.js';
import { describeTarget, type Target } from './target.js';

/** The longest that any WAYJUN model takes to answer. */
export const REPLY_TIMEOUT_MS = Math.max(...MODELS.map(({ replyWithin }) => replyWithin));

/** How a device answered a read of the model code. */
export interface ModuleIdentity {
  readonly model?: Model;
  /** A code that is no WAYJUN model's. */
  readonly code?: number;
  readonly exception?: number;
}

export async function askIdentity(unit: ModbusUnit): Promise<ModuleIdentity> {
  const reply = await outcomeOf(unit.read('holding', MODEL_CODE_REGISTER, 1));
  if (reply instanceof ExchangeError) {
    if (reply.kind === 'refused') return { exception: reply.exception };
    throw reply;
  }
  const [code = 0] = reply.data;
  const model = modelWithCode(code);
  return model ? { model } : { code };
}

export function describeIdentity({ model, code, exception }: ModuleIdentity): string {
  if (model) return model.name;
  return code === undefined ? `exception ${exception}` : `model code 0x${code.toString(16).padStart(4, '0')}`;
}

/** A WJ165 may send its counts unasked at any moment. Those reports must not be taken for replies. */
export function ignoreReports(transactor: Transactor): void {
  if (!isSerialLine(transactor.settings)) transactor.unsolicitedFilter ??= reportFilter(() => undefined);
}

export async function askModel(transactor: Transactor, address: number, checksum: boolean): Promise<Model> {
  ignoreReports(transactor);
  return (await new CharacterUnit(transactor, address, REPLY_TIMEOUT_MS, checksum).ask(MODEL_QUERY)).data;
}

/** Turns a failed read into an error that says what to try. */
export function explainFailure(error: ExchangeError, target: Target): Error {
  const where = describeTarget(target);
  const serial = isSerialLine(target.bus);
  const init = serial && target.protocol === 'character' ? ' In the INIT state a module is address 0.' : '';
  const advice = serial ? 'power and wiring' : 'port and protocol';
  const collision = serial ? ' Two modules may share the address: connect new ones one at a time.' : '';
  const messages = {
    timeout: `No reply from ${where}. Check its ${advice}, or look for it with pulsegate scan.${init}`,
    garbled: `Only garbled replies come from ${where}.${collision}`,
    refused: `The module at ${where} refused a read: ${error.message}.`,
    link: sentence(error.message),
  };
  return new Error(messages[error.kind], { cause: error });
}

/** Asks the module for its model, and fails if the target names another one. */
export async function identify(transactor: Transactor, target: Target): Promise<Model> {
  const { address, protocol, checksum } = target;
  const ask = async (): Promise<ModuleIdentity> =>
    protocol === 'character'
      ? { model: await askModel(transactor, address, checksum) }
      : askIdentity(new ModbusUnit(transactor, address, REPLY_TIMEOUT_MS));
  const identity = await outcomeOf(retryRead(transactor, ask));
  if (identity instanceof ExchangeError) throw explainFailure(identity, target);
  const { model } = identity;
  if (!model) {
    throw new Error(
      `The device at ${describeTarget(target)} is no WAYJUN module (${describeIdentity(identity)}). ` +
        'For a ready meter give --model, and for a described device --config and --device.',
    );
  }
  if (target.model && target.model !== model) {
    throw new Error(`The module at ${describeTarget(target)} is a ${model.name}, not a ${target.model.name}.`);
  }
  return model;
}
