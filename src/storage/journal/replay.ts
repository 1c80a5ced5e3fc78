import { readFileSync } from 'node:fs';
import { inodeOf, journalPath } from '../database/folder.js';
import type { JournaledOutbox } from '../outbox/entry-queue.js';
import type { RecordRow } from '../records/record-table.js';
import { isOwnRow, JOURNAL_AREA, type JournalRow, OUTBOX_KEY, parseLines, SEAL_KEY, SNAPSHOT_KEY } from './lines.js';
import { expandRows } from './outbox-rows.js';
import { SpareJournal } from './spare-journal.js';

/** Each database counts its checkpoints from a random number, so a row that is further ahead belongs to another. */
const MAX_GENERATIONS_AHEAD = 1e8;

/** The database's records with the journals laid over them. */
export interface Replay {
  /** `committed` says that the database holds this value. A record that was deleted has an empty value. */
  readonly records: { readonly row: RecordRow; readonly committed: boolean }[];
  /** Oldest first. */
  readonly outboxes: JournaledOutbox[];
  /** The journals hold every record, so nothing is missing even if the database is. */
  readonly whole: boolean;
  /** The journal follows a checkpoint that the database lacks. */
  readonly ahead: boolean;
  readonly hasJournal: boolean;
  readonly hasSpare: boolean;
  /** It may be from before the last checkpoint, if a copy was put back beside a later log of the database. */
  readonly seal: string | undefined;
}

const nameOf = ({ area, key }: RecordRow) => `${area}/${key}`;

function holdsEveryRecord(rows: readonly JournalRow[]): boolean {
  const snapshot = rows.findLast((row) => isOwnRow(row, SNAPSHOT_KEY));
  if (!snapshot) return false;
  const copied = rows.filter(({ area, frame }) => area !== JOURNAL_AREA && frame === snapshot.frame);
  return new Set(copied.map(nameOf)).size >= Number(snapshot.value);
}

/** `generation` is the database's, or undefined if that cannot be read. `hasGaps` says that `stored` may lack records. */
export function replay(
  dataDir: string,
  stored: readonly RecordRow[],
  generation: number | undefined,
  hasGaps = false,
): Replay {
  const path = journalPath(dataDir);
  const own = parseLines(inodeOf(path) === undefined ? '' : readFileSync(path, 'utf8'));
  const follows = (first: number) => (row: JournalRow) =>
    row.generation >= first && row.generation < first + MAX_GENERATIONS_AHEAD;
  const related =
    generation === undefined ? own : own.filter((row) => follows(generation - MAX_GENERATIONS_AHEAD / 2)(row));
  const first = generation ?? own.findLast((row) => isOwnRow(row, SNAPSHOT_KEY))?.generation;
  const recent = first === undefined ? own : own.filter(follows(first));
  const newest = recent.at(-1)?.generation ?? generation;
  const spare = parseLines(new SpareJournal(dataDir).read()).filter(
    newest === undefined ? () => true : follows(newest),
  );

  const records = new Map(stored.map((row) => [nameOf(row), { row, committed: true }]));
  const copiedAt = related.findLast((row) => isOwnRow(row, SNAPSHOT_KEY))?.generation ?? 0;
  const older = hasGaps ? related.filter((row) => row.generation >= copiedAt && !records.has(nameOf(row))) : [];
  for (const row of [...older, ...recent, ...spare]) {
    if (row.area === JOURNAL_AREA || records.get(nameOf(row))?.row.value === row.value) continue;
    records.set(nameOf(row), { row, committed: false });
  }
  const outboxRows = recent.filter((row) => isOwnRow(row, OUTBOX_KEY)).map(({ value }) => value);
  return {
    records: [...records.values()],
    outboxes: expandRows(outboxRows).map((value) => JSON.parse(value) as JournaledOutbox),
    whole: holdsEveryRecord(related) || holdsEveryRecord(spare),
    ahead: generation !== undefined && recent.some((row) => row.generation > generation),
    hasJournal: related.length > 0,
    hasSpare: spare.length > 0,
    seal: related.findLast((row) => isOwnRow(row, SEAL_KEY))?.value,
  };
}
