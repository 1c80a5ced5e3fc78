import { pathToFileURL } from 'node:url';
import Database from 'libsql';
import { codeOf } from '../../common/errors.js';

type Parameter = string | number | Buffer;

/** The file's content is wrong, as opposed to the disk refusing. */
export class CorruptionError extends Error {}

/** Another gateway or a newer release owns the folder, so a retry would not help. */
export class DataDirUnavailableError extends Error {}

/** A short read is no fault of the disk: the file ends inside a page. */
export function isCorruption(error: unknown): boolean {
  return error instanceof CorruptionError || /^SQLITE_(CORRUPT|NOTADB|IOERR_SHORT_READ)/.test(codeOf(error) ?? '');
}

/** Also true for errors that a lost table or a broken index gives, but that a sound database can give too. */
export function suggestsCorruption(error: unknown): boolean {
  return isCorruption(error) || /^SQLITE_(CONSTRAINT|ERROR$)/.test(codeOf(error) ?? '');
}

/**
 * One database file, under the schema name `store`, with libsql's traps kept out of reach:
 * - Its `close` leaves the file open until every statement is collected, so the file is attached and detached instead.
 * - `all` and `iterate` hold about 1 KB of native memory a call until collected, so only single rows are read.
 * - A statement that was not run to its end ignores new parameters, so one that fails is prepared afresh.
 */
export class SqliteConnection {
  private readonly database = new Database(':memory:');
  private readonly statements = new Map<string, Database.Statement<[Parameter[]]>>();

  /** `options` are those of an SQLite URI. */
  constructor(path: string, options: string, { tolerant = false } = {}) {
    try {
      // Lets SQLite read a file that is cut short, or whose schema is partly lost.
      if (tolerant) this.exec('PRAGMA writable_schema = ON');
      this.run('ATTACH ? AS store', `${pathToFileURL(path).href}?${options}`);
    } catch (error) {
      this.database.close();
      throw error;
    }
  }

  exec(sql: string): void {
    this.database.exec(sql);
  }

  /** Returns the number of rows changed. */
  run(sql: string, ...parameters: Parameter[]): number {
    return this.using(sql, (statement) => statement.run(parameters).changes);
  }

  /** The first row's columns. Cast text to BLOB: libsql cannot take damaged text that is not UTF-8. */
  row<Columns extends unknown[]>(sql: string, ...parameters: Parameter[]): Columns | undefined {
    return this.using(sql, (statement) => statement.raw().get(parameters) as Columns | undefined);
  }

  pragma(name: string): number {
    return this.row<[number]>(`PRAGMA store.${name}`)?.[0] ?? 0;
  }

  transaction(work: () => void): void {
    this.exec('BEGIN');
    try {
      work();
      this.exec('COMMIT');
    } finally {
      // After some failures SQLite has rolled back by itself.
      if (this.database.inTransaction) this.exec('ROLLBACK');
    }
  }

  close(): void {
    try {
      this.exec('DETACH store');
    } catch {
      // The file is then closed when its statements are collected.
    }
    this.statements.clear();
    this.database.close();
  }

  private using<T>(sql: string, work: (statement: Database.Statement<[Parameter[]]>) => T): T {
    let statement = this.statements.get(sql);
    if (!statement) this.statements.set(sql, (statement = this.database.prepare<[Parameter[]]>(sql)));
    try {
      return work(statement);
    } catch (error) {
      this.statements.delete(sql);
      throw error;
    }
  }
}
