import { dirname, resolve } from 'node:path';
import { isScalar, LineCounter } from 'yaml';
import type { z } from 'zod';
import { parseDocuments, UnreadableYamlError } from './documents.js';
import { FileError, MAX_FILE_BYTES, TOO_LARGE_MESSAGE } from './files.js';
import type { Problem, Warning } from '../problems.js';
import { syntaxMistakes } from './syntax.js';
import { buildTree, AliasLimitError, type YamlNode } from './tree.js';

export type Environment = Readonly<Record<string, string | undefined>>;

/** What the files of one configuration share while it loads. */
export interface LoadContext {
  readonly env: Environment;
  readonly problems: Problem[];
  readonly warnings: Warning[];
}

/** A key is cut where a typo may have run a password into it, as in `password:secret`. */
const keyOf = (path: readonly string[]) =>
  path.map((key) => key.replace(/([:=]|^password\s).+|(?<=^.{80}).+/su, '$1…')).join('.');

/** One YAML or JSON file. */
export class ConfigFile {
  /** Absent if the file could not be parsed at all. */
  readonly root: ConfigNode | undefined;
  private readonly lines = new LineCounter();
  private firstBadLine = Infinity;

  constructor(
    content: string,
    readonly path: string,
    readonly context: LoadContext,
    private readonly schema: z.ZodType,
  ) {
    const node = this.parse(content);
    this.root = node && new ConfigNode(this, [], node.offset, node);
  }

  /** False after a syntax error. The parser only guesses the structure of the lines below the error. */
  get wellFormed(): boolean {
    return this.firstBadLine === Infinity;
  }

  report(offset: number, keys: readonly string[], message: string): void {
    const { line, col: column } = this.lines.linePos(offset);
    if (line < this.firstBadLine)
      this.context.problems.push({ file: this.path, line, column, key: keyOf(keys), message });
  }

  warn(offset: number, keys: readonly string[], warning: Omit<Warning, 'file' | 'key'>): void {
    const { line, col: column } = this.lines.linePos(offset);
    this.context.warnings.push({ file: this.path, line, column, key: keyOf(keys), ...warning });
  }

  lineAt(offset: number): number {
    return this.lines.linePos(offset).line;
  }

  private parse(content: string): YamlNode | undefined {
    if (content.length > MAX_FILE_BYTES) {
      this.context.problems.push({ file: this.path, key: '', message: TOO_LARGE_MESSAGE });
      return undefined;
    }
    try {
      return this.treeOf(content.replace(/^\uFEFF+/, '').replace(/\r\n?/g, '\n'));
    } catch (error) {
      if (!(error instanceof AliasLimitError || error instanceof UnreadableYamlError)) throw error;
      this.report(error.offset, [], error.message);
      return undefined;
    }
  }

  private treeOf(text: string): YamlNode | undefined {
    const { documents, whole } = parseDocuments(text, this.lines, this.schema);
    const mistakes = syntaxMistakes(documents, text);
    let previousLine = -Infinity;
    for (const { offset, message } of mistakes) {
      // One typo confuses the parser for the lines that follow it.
      if (this.lineAt(offset) > previousLine + 1) this.report(offset, [], message);
      previousLine = this.lineAt(offset);
    }
    if (!whole) return undefined;
    if (mistakes[0]) this.firstBadLine = this.lineAt(mistakes[0].firstBadOffset ?? mistakes[0].offset);

    const [first, second] = documents.flatMap(({ contents }) =>
      !contents || (isScalar(contents) && !contents.source) ? [] : [contents],
    );
    if (second) this.report(second.range[0], [], 'a second document starts here; remove the --- above it');
    return first ? buildTree(first, this.report.bind(this)) : { offset: 0, value: null, size: 0 };
  }
}

/** A key's place in a file. A key that was left out has the place of its section. */
export class ConfigNode {
  constructor(
    readonly file: ConfigFile,
    private readonly path: readonly string[],
    private readonly keyOffset: number,
    private readonly yaml?: YamlNode,
  ) {}

  get present(): boolean {
    return this.yaml !== undefined;
  }

  get value(): YamlNode['value'] {
    return this.yaml?.value;
  }

  get name(): string {
    return this.path.at(-1) ?? '';
  }

  get parentName(): string {
    return this.path.at(-2) ?? '';
  }

  get line(): number {
    return this.file.lineAt(this.keyOffset);
  }

  get(key: string): ConfigNode {
    const member = this.value instanceof Map ? this.value.get(key) : undefined;
    return new ConfigNode(this.file, [...this.path, key], member?.keyOffset ?? this.keyOffset, member?.node);
  }

  keys(): string[] {
    return this.value instanceof Map ? [...this.value.keys()] : [];
  }

  /** A single value counts as a list of one. */
  elements(): ConfigNode[] {
    if (!Array.isArray(this.value)) return [this];
    return this.value.map((node) => new ConfigNode(this.file, this.path, node.offset, node));
  }

  /** Reports a problem at the value, or at the key if the value is a whole section. */
  report(message: string): undefined {
    this.file.report(typeof this.yaml?.value === 'string' ? this.yaml.offset : this.keyOffset, this.path, message);
  }

  /** Reports a problem at a character of the value. A value over several lines has it reported at its start. */
  reportAt(index: number, message: string): undefined {
    const start = this.yaml?.textOffset;
    if (start === undefined) this.report(`${message} (at character ${index + 1})`);
    else this.file.report(start + index, this.path, message);
  }

  reportKey(message: string): undefined {
    this.file.report(this.keyOffset, this.path, message);
  }

  /** The file still loads. `check` shows the warning, and the gateway logs it. */
  warn(message: string, more?: Pick<Warning, 'assumesFactorySettings'>): undefined {
    this.file.warn(this.keyOffset, this.path, { message, ...more });
  }

  resolve(path: string): string {
    return resolve(dirname(this.file.path), path);
  }

  /** Reads the file that this value names; a failure is reported at this key. */
  open<T>(path: string, read: (path: string) => T): T | undefined {
    try {
      return read(this.resolve(path));
    } catch (error) {
      if (!(error instanceof FileError)) throw error;
      const where = error.position ? ` (line ${error.position.line})` : '';
      return this.report(`${this.resolve(path)}${where} ${error.message}`);
    }
  }
}
