import { createHash } from 'node:crypto';
import { lstatSync, readFileSync, rmSync, type Stats, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { RecordRow } from '../records/record-table.js';
import { Journal } from './journal.js';

/** The runtime folder of the unit in `deploy/`. A command in an operator's shell has no variable that names it. */
const SERVICE_FOLDER = '/run/pulsegate';

const ownUser = () => process.geteuid?.();

/** Anyone can make a file in the temporary folder, so only a file of one of these users is used. */
function statsIfOwnedBy(path: string, users: readonly (number | undefined)[]): Stats | undefined {
  try {
    const stats = lstatSync(path);
    return stats.isFile() && stats.nlink === 1 && users.some((user = stats.uid) => user === stats.uid)
      ? stats
      : undefined;
  } catch {
    return undefined;
  }
}

/** Keeps the records outside the data folder while its disk fails, so that they survive a restart of the gateway. */
export class SpareJournal {
  /** This process writes to the first. The gateway may have used another, if this process is a command. */
  private readonly paths: readonly [string, ...string[]];
  private journal: Journal | undefined;

  constructor(private readonly dataDir: string) {
    const name = `pulsegate-${createHash('sha256').update(dataDir).digest('hex').slice(0, 16)}.recent`;
    // systemd lists several runtime folders with colons between them.
    const own = process.env.RUNTIME_DIRECTORY?.split(':')[0] || tmpdir();
    this.paths = [join(own, name), join(SERVICE_FOLDER, name), join(tmpdir(), name)];
  }

  /** The text of the file that was written last. */
  read(): string {
    try {
      const users = [ownUser(), statSync(this.dataDir, { throwIfNoEntry: false })?.uid ?? ownUser()];
      const [newest] = this.paths
        .flatMap((path) => {
          const stats = statsIfOwnedBy(path, users);
          return stats ? { path, writtenAt: stats.mtimeMs } : [];
        })
        .sort((one, other) => other.writtenAt - one.writtenAt);
      return newest ? readFileSync(newest.path, 'utf8') : '';
    } catch {
      return '';
    }
  }

  add(generation: number, rows: readonly RecordRow[], allRecords: () => RecordRow[]): void {
    try {
      if (this.journal && this.journal.fill < 1) return this.journal.add(generation, rows);
      this.journal ??= new Journal(this.paths[0]);
      if (!statsIfOwnedBy(this.paths[0], [ownUser()])) return this.close();
      this.journal.rewind(generation, allRecords());
      this.journal.truncate();
    } catch {
      // The disk's fault is already reported, and the records are still in memory.
      this.close();
    }
  }

  /** Call it when the data folder holds the records again. */
  remove(): void {
    this.close();
    for (const path of this.paths) {
      try {
        rmSync(path, { force: true });
      } catch {
        // A file that stays is from before the last checkpoint, so the next start ignores it.
      }
    }
  }

  close(): void {
    this.journal?.close();
    this.journal = undefined;
  }
}
