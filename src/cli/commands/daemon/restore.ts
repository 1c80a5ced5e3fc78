import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { messageOf, UsageError } from '../../../common/errors.js';
import { ask } from '../../../control/client.js';
import { isRestorePending, KEPT_FOLDER_PREFIX, READY_FOLDER } from '../../../storage/backup/install.js';
import { cancelRestore, prepareRestore, restoreStopped } from '../../../storage/backup/restore.js';
import { peekRecords } from '../../../storage/database/inspection.js';
import { listTotals, type TotalRow } from '../../../totals/listing.js';
import { TOTALS_AREA, TOTALS_FORMAT } from '../../../totals/record.js';
import { addDataDirOptions, type DataDirOptions, findDataDir } from '../../options/data-dir.js';

const MAX_RESTART_TIME_MS = 120_000;
const POLL_INTERVAL_MS = 100;

const keptFolders = (dataDir: string) =>
  existsSync(dataDir) ? readdirSync(dataDir).filter((name) => name.startsWith(KEPT_FOLDER_PREFIX)) : [];

function totalsIn(folder: string): TotalRow[] {
  try {
    return listTotals(peekRecords(folder, TOTALS_AREA, TOTALS_FORMAT));
  } catch {
    // A restore is often made because the folder is empty or damaged.
    return [];
  }
}

/** The totals that hold more from earlier counts than the backup does. The module's count cannot bring that back. */
function totalsSetBack(dataDir: string): TotalRow[] {
  const beforeCount = ({ total, count }: TotalRow) => Math.abs(Math.round(total - count));
  const restored = new Map(totalsIn(join(dataDir, READY_FOLDER)).map((row) => [`${row.device}.${row.channel}`, row]));
  return totalsIn(dataDir).filter((row) => {
    const old = restored.get(`${row.device}.${row.channel}`);
    return old !== undefined && beforeCount(row) > beforeCount(old);
  });
}

async function untilRestarted(dataDir: string): Promise<void> {
  const deadline = performance.now() + MAX_RESTART_TIME_MS;
  while (isRestorePending(dataDir) || !(await ask(dataDir, { action: 'list' }).catch(() => undefined))) {
    if (performance.now() > deadline) throw new Error('The gateway has not come back after the restore. See its log.');
    await sleep(POLL_INTERVAL_MS);
  }
}

/** Returns whether a running gateway has taken the restore over. */
async function install(dataDir: string): Promise<boolean> {
  try {
    if (await ask(dataDir, { action: 'restore' })) return true;
    restoreStopped(dataDir);
    return false;
  } catch (error) {
    cancelRestore(dataDir);
    throw error;
  }
}

async function restore(file: string, options: DataDirOptions): Promise<void> {
  const dataDir = await findDataDir(options);
  let keptBefore, manifest;
  try {
    keptBefore = keptFolders(dataDir);
    manifest = prepareRestore(dataDir, file);
  } catch (error) {
    const Kind = error instanceof UsageError ? UsageError : Error;
    throw new Kind(`${messageOf(error).replace(/\.$/, '')}. Nothing was changed.`, { cause: error });
  }
  const setBack = totalsSetBack(dataDir);
  const running = await install(dataDir);
  if (running) await untilRestarted(dataDir);

  console.log(`Restored ${dataDir} from the backup of ${new Date(manifest.madeAt).toISOString()}.`);
  const kept = keptFolders(dataDir).find((name) => !keptBefore.includes(name));
  if (kept) console.log(`What the folder held before is kept in ${join(dataDir, kept)}.`);
  for (const { device, name, total } of setBack) {
    console.error(`The total of ${device}.${name} was ${total}, and goes back: it was reset or set after the backup.`);
  }
  console.log(running ? 'The gateway has restarted with it.' : 'Start the gateway to use it.');
}

export function define(command: Command): void {
  addDataDirOptions(command)
    .argument('<file>', 'a file that pulsegate backup made')
    .addHelpText('after', '\nA running gateway restarts by itself. What the data folder held is kept in a subfolder.')
    .action(restore);
}
