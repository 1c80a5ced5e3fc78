import { tidy } from '../../common/codecs.js';
import type { Cell } from './sheet.js';

export type DecimalMark = 'point' | 'comma';

/** One row cannot be imported, and the others can. */
export class RowError extends Error {}

export function refuseRow(reason: string): never {
  throw new RowError(reason);
}

/** A cell's text on one line, without invisible characters or the marks that keep a spreadsheet from reading a number. */
export function cleanText(cell: Cell | undefined): string {
  if (typeof cell === 'number') return String(tidy(cell));
  return (cell instanceof Date ? 'a date' : (cell ?? ''))
    .normalize()
    .replace(/[０-９Ａ-Ｚａ-ｚ．]/g, (fullWidth) => fullWidth.normalize('NFKC'))
    .replace(/[\u200B\u2060\uFEFF\u00AD\u200E\u200F]/g, '')
    .replace(/[\s\p{Cc}]+/gu, ' ')
    .trim()
    .replace(/^="(.*)"$|^'(?=\d[^']*$)/, '$1');
}

/** Text in the form in which column titles and keywords are compared: `Slave ID (1-247)` gives `slaveid`. */
export const keywordOf = (text: string) =>
  text
    .toLowerCase()
    .replace(/(?<=.)[([].{0,40}[)\]]/, '')
    .replace(/[^\p{L}\p{N}]/gu, '');

/** `1.234` and `1,234` are each a thousand in one country, and about one in another. */
const AMBIGUOUS_NUMBER = /^[+-]?[1-9]\d{0,2}[.,]\d{3}$/;
const NUMBER_FORMS = {
  point: /^[+-]?(?=\.?\d)(\d*|[1-9]\d{0,2}([, '’]\d{3})+)(\.\d*)?(e[+-]?\d+)?$/i,
  comma: /^[+-]?(?=,?\d)(\d*|[1-9]\d{0,2}([. '’]\d{3})+)(,\d*)?(e[+-]?\d+)?$/i,
};

/** The decimal marks with which the text is a number. */
export const marksThatFit = (text: string) =>
  (['point', 'comma'] as const).filter((mark) => NUMBER_FORMS[mark].test(text));

const valueWith = (mark: DecimalMark, text: string) =>
  Number(text.replace(mark === 'point' ? /[, '’]/g : /[. '’]/g, '').replace(',', '.'));

/** What the rows of a table share. */
export interface RowContext {
  /** Each column's title as it stands in the sheet, by key. */
  readonly titles: ReadonlyMap<string, string>;
  /** The decimal mark of a number that can be read in two ways, if the sheet shows it. */
  markOf(number: string): DecimalMark | undefined;
}

/** A row's cells by the keys of their columns. A getter gives undefined for an empty cell, and refuses a wrong one. */
export class Row {
  constructor(
    readonly number: number,
    readonly cells: Map<string, Cell>,
    private readonly context: RowContext,
  ) {}

  /** Refuses the row, and quotes the cell. */
  refuse(key: string, reason: string): never {
    const text = cleanText(this.cells.get(key));
    const shown = text.length > 60 ? `${text.slice(0, 60)}…` : text;
    return refuseRow(`${this.context.titles.get(key) ?? key} "${shown}" ${reason}`);
  }

  missing(key: string, advice = 'fill it in'): never {
    return refuseRow(`the ${this.context.titles.get(key) ?? key} is missing; ${advice}`);
  }

  text(key: string): string | undefined {
    const cell = this.cells.get(key);
    if (cell instanceof Date) {
      refuseRow(`the spreadsheet has turned the ${this.context.titles.get(key)} into a date; format the cell as text`);
    }
    const text = cleanText(cell);
    if (/^#[A-Z][A-Z/0]+[!?]$|^#N\/A$|^Err:\d+$/.test(text)) {
      this.refuse(key, 'is a formula without a result; correct it in a spreadsheet program, and save the file there');
    }
    return /^(|[-–—]|n\/a)$/i.test(text) ? undefined : text;
  }

  /** `meanings` holds keywords, as `keywordOf` gives them. */
  choice<T>(key: string, meanings: Readonly<Record<string, T>>, advice: string): T | undefined {
    const text = this.text(key);
    if (text === undefined) return undefined;
    const keyword = keywordOf(text);
    return Object.hasOwn(meanings, keyword) ? meanings[keyword] : this.refuse(key, advice);
  }

  flag(key: string): boolean | undefined {
    if (/^[01][.,]0+$/.test(this.text(key) ?? '')) return this.text(key)?.startsWith('1');
    const meanings = { 1: true, true: true, yes: true, y: true, x: true, 0: false, false: false, no: false, n: false };
    return this.choice(key, meanings, 'must be yes or no');
  }

  decimal(key: string): number | undefined {
    const cell = this.cells.get(key);
    if (typeof cell === 'number') return tidy(cell);
    const text = this.text(key);
    return text === undefined ? undefined : this.parse(key, text);
  }

  /** A decimal, or a fraction such as `1/600`, which is kept as text because it is exact. */
  scale(key: string): number | string | undefined {
    const parts = this.text(key)?.split('/') ?? [];
    return parts.length === 2 ? parts.map((part) => this.parse(key, part.trim())).join('/') : this.decimal(key);
  }

  /** Whether the column's title says that its numbers are hex, as in `Address (hex)`. */
  isHex(key: string): boolean {
    return /[([](in )?hex[a-z.]*[)\]]/i.test(this.context.titles.get(key) ?? '');
  }

  whole(key: string): number | undefined {
    const text = this.text(key);
    if (text === undefined) return undefined;
    if (this.isHex(key) && !/^0x/i.test(text)) {
      // A spreadsheet stores the hex digits 1E2 as the number 100.
      const isAsTyped = typeof this.cells.get(key) === 'string' && /^[\da-f]{1,8}h?$/i.test(text);
      return isAsTyped ? parseInt(text, 16) : this.refuse(key, 'is not hex text; type it again, and start it with 0x');
    }
    const value = /^0x[\da-f]+$/i.test(text) ? Number(text) : this.decimal(key);
    return Number.isSafeInteger(value) ? value : this.refuse(key, 'is not a whole number');
  }

  unit(key: string): string | undefined {
    const text = this.text(key);
    if (!/^\d+$/.test(text ?? '')) return text;
    return this.refuse(key, 'is a number, not a unit; a decimal comma may have split the cell before it');
  }

  private parse(key: string, typed: string): number {
    const text = typed.replace('−', '-');
    if (!AMBIGUOUS_NUMBER.test(text)) {
      const [mark] = marksThatFit(text);
      return mark ? valueWith(mark, text) : this.refuse(key, 'is not a number');
    }
    const mark = this.context.markOf(text);
    if (mark) return valueWith(mark, text);
    const readings = `${valueWith('point', text)} or ${valueWith('comma', text)}`;
    return this.refuse(key, `may mean ${readings}; give --decimal point or --decimal comma`);
  }
}
