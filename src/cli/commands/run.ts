import { setImmediate } from 'node:timers/promises';
import { Option, type Command } from 'commander';
import type { Logger } from 'pino';
import { messageOf } from '../../common/errors.js';
import { startSystemdNotifier } from '../../common/systemd.js';
import { VERSION } from '../../common/version.js';
import { describeProblem } from '../../config/problems.js';
import type { Config } from '../../config/types.js';
import { addConfigFile, chosenConfigFile } from '../options/config-file.js';
import { shutDown } from '../process/daemon.js';
import { keepHeapSmall } from '../process/heap.js';
import { untilStopped } from '../process/signals.js';

const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'warning', 'error', 'fatal', 'silent'];

function logWarnings({ warnings = [] }: Config, log: Logger): void {
  for (const warning of warnings) if (!warning.assumesFactorySettings) log.warn(describeProblem(warning));
}

async function run(argument: string | undefined, options: { config?: string; logLevel?: string }): Promise<void> {
  const file = chosenConfigFile(argument, options.config, 'run');
  // The flag takes the place of the variable, so that it outlasts a reload.
  const env = { ...process.env, ...(options.logLevel && { PULSEGATE_LOG_LEVEL: options.logLevel }) };
  const stopRequested = untilStopped();
  // Loading takes seconds on a small PC, and a signal that has no listener yet would kill the process.
  process.on('SIGHUP', () => undefined);
  keepHeapSmall();
  const [{ destination, pino, stdTimeFunctions }, { loadConfig }, { Gateway }] = await Promise.all([
    import('pino'),
    import('../../config/load.js'),
    import('../../gateway.js'),
  ]);
  let config = loadConfig(file, env);
  // A log that cannot be written, on a full disk or to a closed pipe, must not end the counting.
  const output = destination({ sync: true, maxLength: 1 << 20 }).on('error', () => undefined);
  const log = pino({ level: config.log.level, base: null, timestamp: stdTimeFunctions.isoTime }, output);
  logWarnings(config, log);
  const { id, dataDir } = config.gateway;
  const actions = {
    restore() {
      busy = busy.then(restart, () => undefined).catch(stopAfterFault);
      return true;
    },
  };
  let gateway = new Gateway(config, log, actions);
  const systemd = startSystemdNotifier(() => gateway.alive, log);
  const stopAfterFault = (err: unknown) => {
    log.fatal({ err }, 'stopping after an unexpected fault');
    gateway.close();
    process.exit(1);
  };
  process.on('uncaughtException', stopAfterFault);

  let stopping = false;
  const started = gateway.start().then(() => {
    if (stopping) return;
    log.info({ version: VERSION, gateway: gateway.id, devices: config.devices.length }, 'gateway started');
    systemd.ready();
  });
  let busy = started;
  const reload = async () => {
    if (stopping) return;
    systemd.reloading();
    try {
      const changed = loadConfig(file, env);
      logWarnings(changed, log);
      await gateway.reload(changed);
      config = changed;
    } catch (error) {
      log.error(`configuration not reloaded, and nothing has changed: ${messageOf(error)}`);
    }
    systemd.ready();
  };
  // A gateway that opens the data folder puts a waiting backup in place. A failure here ends the process.
  const restart = async () => {
    // The answer to the command must leave before the control socket closes.
    await setImmediate();
    if (stopping) return;
    log.info('restarting to restore a backup');
    await gateway.stop();
    if (stopping) return;
    gateway = new Gateway({ ...config, gateway: { ...config.gateway, id, dataDir } }, log, actions);
    await gateway.start();
    if (!stopping) log.info({ gateway: gateway.id }, 'gateway restarted');
  };
  process.on('SIGHUP', () => void (busy = busy.then(reload, () => undefined)));

  try {
    const signal = await Promise.race([stopRequested, started.then(() => stopRequested)]);
    log.info({ signal }, 'stopping');
  } finally {
    stopping = true;
    systemd.stopping();
    await shutDown(gateway, log);
  }
  log.info('stopped');
}

export function define(command: Command): void {
  addConfigFile(command)
    .addOption(
      new Option('--log-level <level>', "how much is logged, in place of the file's log.level").choices(LOG_LEVELS),
    )
    .addHelpText('after', '\nSIGHUP reloads the configuration. SIGTERM or Ctrl-C stops the gateway.')
    .action(run);
}
