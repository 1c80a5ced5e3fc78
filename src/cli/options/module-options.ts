import { InvalidArgumentError, Option, type Command } from 'commander';
import { DEFAULT_PORTS, type Target } from '../../commissioning/target.js';
import { listed, suggest } from '../../config/problems.js';
import { UsageError } from '../../common/errors.js';
import { findMeter, METERS } from '../../mappers/meters/meters.js';
import type { Model, Protocol } from '../../mappers/model.js';
import { findModel, MODELS } from '../../mappers/wayjun/index.js';
import { wholeNumber, parseParity } from './arguments.js';
import { addLinkOptions, busOf, carriesOnlyCharacter, parseBaudRate } from './link-options.js';
import type { LinkOptions } from './link-options.js';

// The one way in which `read`, `write`, `send`, `configure` and `doctor` name a module.

export interface ModuleOptions extends LinkOptions {
  readonly address?: number;
  readonly protocol?: Protocol;
  readonly checksum?: boolean;
  readonly model?: Model;
  readonly config?: string;
  readonly device?: string;
  readonly json?: boolean;
}

const GIVEN_BY_FILE =
  'port baud parity host type url echo localPort connectDelay address protocol checksum model'.split(' ');

function parseModel(name: string): Model {
  const model = findModel(name) ?? findMeter(name);
  if (model) return model;
  const names = [...MODELS, ...METERS].map((each) => each.name).join(', ');
  throw new InvalidArgumentError(`The models are ${names}. For a described device, use --config and --device.`);
}

export function addModuleOptions(command: Command): Command {
  return addLinkOptions(command.optionsGroup('Naming the module:'))
    .option('--baud <rate>', "the line's baud rate (default: 9600)", parseBaudRate)
    .option('--parity <parity>', "the line's parity (default: none)", parseParity)
    .option('--address <address>', 'where it answers now (default: 1)', wholeNumber('An address', 0, 255))
    .addOption(new Option('--protocol <protocol>', 'Modbus wherever it fits').choices(['modbus', 'character']))
    .option('--checksum', 'the character protocol, with a WJ63 that is set to checksums')
    .option('--model <model>', 'the model; the module is asked unless it is given', parseModel)
    .addOption(new Option('-c, --config <file>', 'take all of these from a configuration').conflicts(GIVEN_BY_FILE))
    .option('--device <id>', 'the device in that configuration, if it has several')
    .optionsGroup('Options:')
    .option('--json', 'print JSON');
}

async function configuredTarget({ config: file, device: id, timeout }: ModuleOptions): Promise<Target> {
  if (file === undefined) throw new UsageError('--device ID needs --config FILE.');
  const { buses, devices } = (await import('../../config/load.js')).loadWithoutLogins(file);
  const ids = devices.map((each) => each.id);
  if (id === undefined && ids.length !== 1)
    throw new UsageError(`Say which device of ${file} with --device: ${listed(ids)}.`);
  const device = devices.find((each) => id === undefined || each.id === id.normalize());
  const bus = buses.find((each) => each.id === device?.bus);
  if (!device || !bus) throw new UsageError(`${file} has no device ${id}; ${suggest(id ?? '', ids)}`);
  const { address, protocol, checksum, model } = device;
  return { bus: { ...bus, timeout: timeout ?? bus.timeout }, address, protocol, checksum, model, device };
}

export async function chosenTarget(options: ModuleOptions): Promise<Target> {
  if (options.config !== undefined || options.device !== undefined) return configuredTarget(options);
  if ((options.port ?? options.host ?? options.url) === undefined) {
    throw new UsageError('Say where to look, with --config FILE, --port PATH or --host HOST[:PORT].');
  }
  const { address = 1, checksum = false, model, host, type = 'tcp' } = options;
  const needsCharacter = checksum || carriesOnlyCharacter(options);
  const suggestsCharacter = type === 'tcp' && host?.port === DEFAULT_PORTS.character;
  const protocol = options.protocol ?? (needsCharacter || suggestsCharacter ? 'character' : 'modbus');
  if (protocol === 'modbus' && needsCharacter) {
    throw new UsageError(`${checksum ? '--checksum is' : 'This type of link is'} for the character protocol only.`);
  }
  if (protocol === 'character' && model && !model.character)
    throw new UsageError(`A ${model.name} speaks only Modbus.`);
  if (protocol === 'modbus' && address === 0 && !(host && type === 'tcp')) {
    throw new UsageError('Address 0 is the Modbus broadcast, which no module answers. It needs --protocol character.');
  }
  return { bus: busOf(options, protocol), address, protocol, checksum, model };
}
