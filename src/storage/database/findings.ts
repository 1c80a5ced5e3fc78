import { replay, type Replay } from '../journal/replay.js';
import { isUntouchedSince, type Seal, sealOf } from '../journal/seal.js';
import { readRows, salvageRows } from '../records/record-table.js';
import type { Loss } from '../types.js';
import { databasePath } from './folder.js';
import { hasUnreadableLog, readState, readTolerantly } from './inspection.js';
import { FIRST_VERSION_WITH_SEAL } from './schema.js';
import type { SqliteConnection } from './sqlite.js';

/** What a start finds in the data folder, and how far that can be trusted. */
export interface Findings extends Replay {
  readonly state: ReturnType<typeof readState> | undefined;
  /** The folder is certainly as the last run left it at an orderly stop. */
  readonly continuous: boolean;
  readonly loss: Loss | undefined;
  /** No gateway has run on this folder. */
  readonly isNew?: boolean;
  /** The database is sound, but lacks checkpoints that were made. */
  readonly fellBack?: boolean;
}

const lossUnless = (safe: boolean): Loss | undefined => (safe ? undefined : { missing: true, unsavedMs: Infinity });

/** Call it before the database is opened for writing, which migrates it and drops an unreadable log. */
export function readIntact(dataDir: string, db: SqliteConnection): Findings {
  const path = databasePath(dataDir);
  const state = readState(db);
  const [generation, , savedAt] = state;
  const found = { ...replay(dataDir, readRows(db), generation), state };
  if (found.ahead || hasUnreadableLog(path)) {
    return { ...found, continuous: false, fellBack: true, loss: lossUnless(found.whole) };
  }
  if (found.hasSpare) return { ...found, continuous: false, loss: undefined };

  const now = sealOf(path);
  if (db.pragma('user_version') < FIRST_VERSION_WITH_SEAL) {
    return { ...found, continuous: isUntouchedSince(now, savedAt), loss: undefined };
  }
  const seal = found.seal === undefined ? undefined : (JSON.parse(found.seal) as Seal);
  const isCopy = !found.hasJournal || (seal !== undefined && seal.changedAt !== now.changedAt);
  return {
    ...found,
    continuous: !isCopy && seal?.boot === now.boot,
    loss: isCopy ? { missing: false, unsavedMs: Date.now() > savedAt ? Date.now() - savedAt : Infinity } : undefined,
  };
}

export function readDamaged(dataDir: string): Findings {
  const path = databasePath(dataDir);
  const state = readTolerantly(path, readState);
  const everyRow = readTolerantly(path, readRows);
  const found = replay(
    dataDir,
    everyRow ?? readTolerantly(path, salvageRows) ?? [],
    state?.[0],
    everyRow === undefined,
  );
  const recordsIntact = everyRow !== undefined && state !== undefined && !found.ahead && !hasUnreadableLog(path);
  return { ...found, state, continuous: false, loss: lossUnless(found.whole || recordsIntact) };
}

/** `wasUsed` says that other files show that a gateway has run here. */
export function readWithoutDatabase(dataDir: string, wasUsed: boolean): Findings {
  const found = replay(dataDir, [], undefined);
  const isNew = !wasUsed && !found.hasJournal;
  return { ...found, state: undefined, continuous: false, isNew, loss: lossUnless(isNew || found.whole) };
}
