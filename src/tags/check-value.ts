import type { Range, Tag } from './tag.js';
import { failure, type TagResult } from './write.js';

const BOOLEANS = new Map<unknown, boolean>([
  ...[true, 1, '1', 'on', 'true'].map((form) => [form, true] as const),
  ...[false, 0, '0', 'off', 'false'].map((form) => [form, false] as const),
]);

const within = (value: number, { min, max }: Range) => value >= min && value <= max;

function shown(value: unknown): string {
  const text = typeof value === 'number' || typeof value === 'bigint' ? String(value) : JSON.stringify(value);
  return (text ?? 'nothing').slice(0, 40);
}

/** Decides whether a value may be written to a tag. Rounding to the tag's step is left to its codec. */
export function checkValue(tag: Tag, value: unknown): TagResult {
  if (tag.access === 'read') return failure('read-only', `${tag.name} is read-only.`);
  const refuse = (wanted: string, fault: 'type' | 'range') =>
    failure('bad-value', `${tag.name} takes ${wanted}, not ${shown(value)}.`, fault);

  if (tag.type === 'boolean') {
    const flag = BOOLEANS.get(typeof value === 'string' ? value.toLowerCase() : value);
    return flag === undefined ? refuse('true or false', 'type') : { ok: true, value: flag };
  }
  if (typeof value !== 'number') return refuse('a number', 'type');
  if (!Number.isFinite(value)) return refuse('a finite number', 'range');
  if ((tag.type !== 'double' || tag.whole) && !Number.isInteger(value)) return refuse('a whole number', 'type');
  if (tag.range && !within(value, tag.range)) return refuse(`${tag.range.min} to ${tag.range.max}`, 'range');
  if (tag.excluded && within(value, tag.excluded)) {
    return refuse(`nothing from ${tag.excluded.min} to ${tag.excluded.max}`, 'range');
  }
  return { ok: true, value };
}
