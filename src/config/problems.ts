import { distance } from 'fastest-levenshtein';
import { UsageError } from '../common/errors.js';

export interface Problem {
  /** The file, or the name of an environment variable. */
  readonly file: string;
  /** Counted from 1; absent where the problem has no place in a file. */
  readonly line?: number;
  readonly column?: number;
  /** Such as `devices.winder.address`; empty for the file as a whole. */
  readonly key: string;
  readonly message: string;
}

/** Something that is allowed, but probably not what the user wants. */
export interface Warning extends Problem {
  /** It holds only if the module still has its factory settings. The running gateway looks at the module instead. */
  readonly assumesFactorySettings?: boolean;
}

export function describeProblem({ file, line, column, key, message }: Problem): string {
  return [line === undefined ? file : `${file}:${line}:${column}`, key, message].filter(Boolean).join(': ');
}

export function inReadingOrder<T extends Problem>(problems: readonly T[]): T[] {
  // A mistake under an anchor is one mistake, however many devices share it.
  const distinct = new Map(problems.toReversed().map((each) => [describeProblem({ ...each, key: '' }), each]));
  const files = [...new Set(problems.map(({ file }) => file))];
  return [...distinct.values()]
    .reverse()
    .sort(
      (a, b) =>
        files.indexOf(a.file) - files.indexOf(b.file) ||
        (a.line ?? 0) - (b.line ?? 0) ||
        (a.column ?? 0) - (b.column ?? 0),
    );
}

const MAX_LISTED_PROBLEMS = 1000;

/** Every mistake that was found, one to a line. */
export class ConfigError extends UsageError {
  readonly problems: readonly Problem[];

  constructor(found: readonly Problem[]) {
    const problems = inReadingOrder(found);
    const rest = problems.length > MAX_LISTED_PROBLEMS ? [`… and ${problems.length - MAX_LISTED_PROBLEMS} more`] : [];
    super([...problems.slice(0, MAX_LISTED_PROBLEMS).map(describeProblem), ...rest].join('\n'));
    this.problems = problems;
  }
}

/** A name in the form in which its spellings are compared. */
export const plain = (name: string) => name.toLowerCase().replace(/[\s_-]/g, '');

/** The name that was probably meant. */
export function closest(typed: string, names: Iterable<string>): string | undefined {
  if (typed.length > 100) return undefined;
  const wanted = plain(typed);
  let best: string | undefined;
  let limit = wanted.length < 4 ? 2 : wanted.length < 9 ? 3 : 4;
  for (const name of names) {
    const known = plain(name);
    const apart = Math.min(distance(wanted, known), wanted.length > 3 && known.startsWith(wanted) ? 2 : Infinity);
    if (apart < limit) [best, limit] = [name, apart];
  }
  return best;
}

export function listed(names: readonly (string | number)[], last = 'or'): string {
  if (names.length > 24) return `${names.slice(0, 24).join(', ')} …`;
  return names.length > 1 ? `${names.slice(0, -1).join(', ')} ${last} ${names.at(-1)}` : names.join('');
}

/** The likely fix for a name that is not one of `names`. */
export function suggest(typed: string, names: readonly string[]): string {
  const meant = closest(typed, names);
  if (meant !== undefined) return `did you mean ${meant}?`;
  return names.length > 0 ? `use ${listed(names)}` : 'there is none to choose from';
}
