import {
  accessSync,
  constants,
  copyFileSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  renameSync,
  rmSync,
  statSync,
} from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { pino } from 'pino';
import { codeOf, UsageError } from '../../common/errors.js';
import { describeFailure } from '../database/disk-fault-reporter.js';
import { databasePath, inodeOf, journalPath, syncFolder } from '../database/folder.js';
import { openAnyToRead, peek } from '../database/inspection.js';
import { DataDirUnavailableError, isCorruption } from '../database/sqlite.js';
import type { RecordRow } from '../records/record-table.js';
import { openStorage } from '../storage.js';
import { isBackupFile, type Manifest, pack } from './archive.js';
import { BACKED_UP_FOLDERS, DATABASE_NAME } from './install.js';

/** Returns false if the file is not there, since the gateway may remove one at any time. */
function copyIfThere(from: string, to: string): boolean {
  try {
    if (!statSync(from).isFile()) return false;
    mkdirSync(dirname(to), { recursive: true });
    copyFileSync(from, to);
    return true;
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return false;
    throw error;
  }
}

/** Copies one moment of a database, while the gateway goes on writing to it. */
function copyDatabase(from: string, to: string): void {
  const db = openAnyToRead(from);
  try {
    db.run('VACUUM store INTO ?', to);
  } finally {
    db.close();
  }
}

function isReadOnly(folder: string): boolean {
  try {
    accessSync(folder, constants.W_OK);
    return false;
  } catch (error) {
    return codeOf(error) === 'EROFS';
  }
}

/** While the disk fails, the latest records are outside the data folder. That is when a backup is needed most. */
function recordsOutside(dataDir: string, warnings: string[]): RecordRow[] {
  const { records, hasSpare } = peek(dataDir);
  if (hasSpare) return records.map(({ row }) => row);
  if (isReadOnly(dataDir)) {
    warnings.push('The disk is read-only, so the backup may lack the latest counts. Check the totals after a restore.');
  }
  return [];
}

/** Moves the journal's commits into the database. A database without a journal is known as a copy at its first start. */
function applyJournal(folder: string, laterRecords: readonly RecordRow[]): void {
  const errors: string[] = [];
  const log = pino({ level: 'error' }, { write: (line) => errors.push((JSON.parse(line) as { msg: string }).msg) });
  const storage = openStorage(folder, log);
  for (const { area, key, value } of laterRecords) {
    if (value === '') storage.records(area).delete(key);
    else storage.records(area).set(key, JSON.parse(value));
  }
  storage.close();
  if (errors[0] !== undefined) throw new Error(errors[0].replace(/\.$/, ''));
}

/** Returns the names of the files that belong in the backup. */
function copyFolder(dataDir: string, copy: string, warnings: string[]): string[] {
  const laterRecords = recordsOutside(dataDir, warnings);
  // The journal is copied first. A checkpoint between the two copies then only makes its rows needless.
  copyIfThere(journalPath(dataDir), journalPath(copy));
  // The main database comes next, because it forgets what it has handed on to the others.
  const main = basename(databasePath(dataDir));
  const databases = [...new Set([main, ...readdirSync(dataDir)])].filter((name) => {
    if (!DATABASE_NAME.test(name)) return false;
    try {
      copyDatabase(join(dataDir, name), join(copy, name));
      return true;
    } catch (error) {
      if (!isCorruption(error) || name === main) throw error;
      warnings.push(`${name} is left out, because ${describeFailure(error)}.`);
      return false;
    }
  });
  applyJournal(copy, laterRecords);
  const others = BACKED_UP_FOLDERS.filter((folder) => existsSync(join(dataDir, folder))).flatMap((folder) =>
    readdirSync(join(dataDir, folder), { recursive: true, encoding: 'utf8' }).map((name) => `${folder}/${name}`),
  );
  return [...databases, ...others.filter((name) => copyIfThere(join(dataDir, name), join(copy, name)))];
}

function checkTarget(file: string): void {
  if (!existsSync(dirname(file))) throw new UsageError(`The folder ${dirname(file)} does not exist.`);
  const stats = statSync(file, { throwIfNoEntry: false });
  if (!stats || (stats.isFile() && stats.size === 0) || isBackupFile(file)) return;
  throw new UsageError(`${file} exists and is not a backup, so it is left alone. Give the name of a new file.`);
}

/** Writes a backup without changing the data folder, whether or not a gateway runs on it. */
export function makeBackup(dataDir: string, target: string): Manifest & { warnings: string[] } {
  const file = resolve(target);
  checkTarget(file);
  let work: string | undefined;
  try {
    if (inodeOf(databasePath(dataDir)) === undefined) {
      throw new DataDirUnavailableError(
        `There is nothing to back up in ${dataDir}: no gateway has run there. ` +
          'Under systemd, give the state directory, such as --data-dir /var/lib/pulsegate.',
      );
    }
    // The work is done beside the target, because the temporary folder may be in memory.
    work = mkdtempSync(join(dirname(file), '.pulsegate-backup-'));
    const draft = join(work, 'backup');
    const warnings: string[] = [];
    const manifest = pack(work, copyFolder(dataDir, work, warnings), draft);
    renameSync(draft, file);
    syncFolder(dirname(file));
    return { ...manifest, warnings };
  } catch (error) {
    if (error instanceof DataDirUnavailableError) throw error;
    throw new Error(`No backup was made of ${dataDir}: ${describeFailure(error)}.`, { cause: error });
  } finally {
    if (work) rmSync(work, { recursive: true, force: true });
  }
}
