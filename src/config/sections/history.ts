import { z } from 'zod';
import { refuse } from '../../common/parsing/invalid-value.js';
import { assumeComplete, entriesOf, type DraftOf, type LoadedOf } from '../parsers/draft.js';
import { duration, size } from '../parsers/quantities.js';
import { byId, choice, label, textLike, value } from '../parsers/scalars.js';
import { closest } from '../problems.js';
import type { ConfigNode } from '../yaml/config-file.js';

const DAYS = ['mon', 'tue', 'wed', 'thu', 'fri', 'sat', 'sun'] as const;
const LONG_DAYS = ['monday', 'tuesday', 'wednesday', 'thursday', 'friday', 'saturday', 'sunday'];
const MINUTES_PER_DAY = 1440;
const MINUTES_PER_WEEK = 7 * MINUTES_PER_DAY;

function isTimeZone(name: string | undefined): name is string {
  try {
    return name !== undefined && Boolean(new Intl.DateTimeFormat('en', { timeZone: name }));
  } catch {
    return false;
  }
}

const timeZone = textLike((typed) => {
  // Intl takes abbreviations, but reads BST as Bangladesh and gives EST no summer time.
  if (isTimeZone(typed) && /\/|^(UTC|GMT)$/i.test(typed)) return typed;
  const zones = Intl.supportedValuesOf('timeZone');
  const meant = zones.find((zone) => zone.toLowerCase().endsWith(`/${typed.toLowerCase()}`)) ?? closest(typed, zones);
  return refuse(`must be a time zone such as Europe/Berlin or UTC${meant ? `; did you mean ${meant}?` : ''}`);
});

const timeOfDay = value([{ type: 'string', pattern: '^[0-9]{1,2}:[0-9]{2}(:00)?$' }], (typed) => {
  const [, hours, minutes] = /^(\d{1,2}):([0-5]\d)(?::00)?$/.exec(typed) ?? [];
  const minute = Number(hours) * 60 + Number(minutes);
  return minute <= MINUTES_PER_DAY ? minute : refuse("must be a time of day such as '06:00' or '22:30'");
});

const shiftSchema = z.strictObject({
  start: timeOfDay.describe('The local time at which the shift starts.'),
  end: timeOfDay.optional().describe('The local time at which it ends; by default the next start of a shift.'),
  days: z
    .array(choice(DAYS, Object.fromEntries(DAYS.map((day, index) => [LONG_DAYS[index] ?? day, day]))))
    .optional()
    .describe('The days on which it starts, such as [mon, tue]; by default every day.'),
});

export const historySchema = z.strictObject({
  timeZone: timeZone.optional().describe("The site's time zone, such as Europe/Berlin; by default the machine's."),
  shifts: byId(z.union([timeOfDay, shiftSchema]))
    .optional()
    .describe("Each shift under its name: its start, such as '06:00', or { start, end, days }."),
  every: duration('100ms', '24h').prefault('10s').describe('A trend gets at most one point in this time.'),
  tags: z
    .array(label)
    .meta({ minItems: 0 })
    .optional()
    .describe('The tags with a trend, as patterns; by default the process tags of named channels, and computed tags.'),
  maxSize: size('1MB').prefault('1GB').describe('The size of the history database. The oldest trends go first.'),
});

/** Times are minutes after the midnight before the start, so the end of a night shift is over 1440. Monday is day 1. */
export interface Shift {
  readonly name: string;
  readonly start: number;
  readonly end: number;
  readonly days: readonly number[];
}

export type HistoryConfig = LoadedOf<typeof historySchema, { timeZone: string; shifts: readonly Shift[] }>;

const minutesUntil = (from: number, to: number) => (to - from + MINUTES_PER_DAY) % MINUTES_PER_DAY || MINUTES_PER_DAY;

function overlaps(one: Shift, other: Shift): boolean {
  const startsInside = (inner: Shift, outer: Shift) =>
    inner.days.some((innerDay) =>
      outer.days.some((outerDay) => {
        const after = (innerDay - outerDay + 7) * MINUTES_PER_DAY + inner.start - outer.start + MINUTES_PER_WEEK;
        return after % MINUTES_PER_WEEK < outer.end - outer.start;
      }),
    );
  return startsInside(one, other) || startsInside(other, one);
}

function buildShifts(drafts: DraftOf<typeof historySchema>['shifts'], node: ConfigNode): Shift[] {
  const given = entriesOf(drafts).flatMap(([name, draft]) => {
    const { start, end, days } = typeof draft === 'number' ? { start: draft, end: undefined, days: undefined } : draft;
    if (start === undefined) return [];
    return [{ name, start: start % MINUTES_PER_DAY, end, days: (days ?? DAYS).map((day) => DAYS.indexOf(day) + 1) }];
  });
  const shifts = given.map(({ name, start, end, days }) => {
    const sameDays = given.filter((other) => other.days.some((day) => days.includes(day)));
    const ends = end === undefined ? sameDays.map((other) => other.start) : [end];
    return { name, start, end: start + Math.min(...ends.map((each) => minutesUntil(start, each))), days };
  });
  shifts.forEach((shift, index) => {
    const other = shifts.slice(0, index).find((earlier) => overlaps(earlier, shift));
    if (other) node.get(shift.name).reportKey(`overlaps the shift ${other.name}; a count can belong to one shift only`);
  });
  return shifts.sort((one, other) => one.start - other.start);
}

export function buildHistory(draft: DraftOf<typeof historySchema>, node: ConfigNode): HistoryConfig {
  const machineZone = new Intl.DateTimeFormat().resolvedOptions().timeZone;
  return assumeComplete({
    ...draft,
    timeZone: draft.timeZone ?? (isTimeZone(machineZone) ? machineZone : 'UTC'),
    shifts: buildShifts(draft.shifts, node.get('shifts')),
  });
}
