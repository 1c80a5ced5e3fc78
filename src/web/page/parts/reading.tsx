import type { TagDocument } from '../../api/documents.js';
import { duration, grouped, rounded } from './format.js';

type Shown = Pick<TagDocument, 'name' | 'value' | 'quality'> & Partial<TagDocument>;

/** A computed or custom tag may have this name too, with any unit. */
const isDuration = ({ field, unit }: Shown) => field === 'runTime' && unit === 's';

function textOf(tag: Shown, exact: boolean): string {
  const { value, step } = tag;
  if (typeof value !== 'number') return exact ? String(value) : value ? 'on' : 'off';
  if (exact) return grouped(value);
  return isDuration(tag) ? duration(1000 * value) : rounded(value, step);
}

/** A tag's value with its unit and quality. */
export function Reading({ tag, exact = false }: { tag: Shown; exact?: boolean }) {
  const { name, value, quality, reason, description } = tag;
  const unit = isDuration(tag) && !exact ? undefined : tag.unit;
  const title = `${name}: ${[description, `(${quality})`, reason].filter(Boolean).join(' ')}`;
  return (
    <span class={`reading ${quality}`} data-tag={name} title={title}>
      {quality === 'uncertain' && '≈ '}
      {value === null ? 'no value' : textOf(tag, exact)}
      {value !== null && unit && <small> {unit}</small>}
    </span>
  );
}

/** Shows the age of the oldest value among these tags. `now` is on the gateway's clock. */
export function Age({ tags, now }: { tags: readonly TagDocument[]; now: number }) {
  const times = tags.filter(({ value }) => value !== null).map(({ ts }) => ts);
  return <span class="age">{times.length > 0 && duration(now - Math.min(...times))}</span>;
}

export function Lamp({ tag }: { tag: TagDocument }) {
  const { name, channel, field, value, quality } = tag;
  const state = value === null ? 'unknown' : value ? 'on' : 'off';
  const title = `${name}: ${state}${quality === 'uncertain' ? ' (uncertain)' : ''}`;
  return (
    <span class={`lamp ${state} ${quality}`} data-tag={name} role="img" aria-label={title} title={title}>
      {field === 'level' || field === 'state' ? channel : name}
    </span>
  );
}
