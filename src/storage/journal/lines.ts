import { crc32 } from 'node:zlib';
import { checksumOf, type RecordRow } from '../records/record-table.js';

export interface JournalRow extends RecordRow {
  /** The checkpoint that the row follows. The file also holds rows from before later checkpoints. */
  readonly generation: number;
  /** The commit that the row belongs to, counted from the journal's opening. Versions 1 and 2 had none. */
  readonly frame?: number;
}

/** The area of the rows that are no records. Their keys are below. */
export const JOURNAL_AREA = '';
/** The number of records in the full copy that starts in this row's frame. */
export const SNAPSHOT_KEY = 'snapshot';
/** What an orderly stop noted about the database file. */
export const SEAL_KEY = 'seal';
/** New entries of one outbox, and how far it is acknowledged. */
export const OUTBOX_KEY = 'outbox';

export const isOwnRow = (row: RecordRow, key: string) => row.area === JOURNAL_AREA && row.key === key;

function lineChecksum(row: RecordRow, generation: number, frame: number | undefined): number {
  return frame === undefined ? checksumOf(row) : crc32(`${generation} ${frame}`, checksumOf(row));
}

export function formatLine(row: RecordRow, generation: number, frame: number): string {
  return `${JSON.stringify([generation, row.area, row.key, lineChecksum(row, generation, frame), frame])}\t${row.value}`;
}

/** Returns the rows, oldest first, and skips lines that were only partly written. */
export function parseLines(text: string): JournalRow[] {
  const rows = text.split(/\n+/).flatMap((line) => {
    const [head = '', value = ''] = line.split('\t');
    try {
      const [generation, area, key, checksum, frame] = JSON.parse(head) as [number, string, string, number, number?];
      const row = { generation, frame, area, key, value };
      return lineChecksum(row, generation, frame) === checksum ? [row] : [];
    } catch {
      return [];
    }
  });
  return rows.sort((one, other) => one.generation - other.generation || (one.frame ?? 0) - (other.frame ?? 0));
}
