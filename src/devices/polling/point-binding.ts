import { tidy } from '../../common/codecs.js';
import type { Point } from '../../mappers/model.js';
import type { LiveDevice } from '../../tags/live-device.js';
import type { TagCell } from '../../tags/tag-layout.js';
import type { TagValue } from '../../tags/tag.js';
import type { PolledEntry } from '../poll-profile.js';
import type { BadTagLog } from './bad-tag-log.js';
import type { DeviceTotals } from './device-totals.js';
import type { TotalBinding } from './total-binding.js';

export interface PointBindingParts {
  readonly live: LiveDevice;
  /** The settings as last read, by the point's name. */
  readonly settings: Map<string, TagValue | null>;
  readonly totals: DeviceTotals | undefined;
  readonly badTags: BadTagLog;
}

const placeOf = ({ register }: Point) => (register ? `${register.table} ${register.address}: ` : '');

/** Takes one point's readings to its tag and those derived from it. It holds until the device's tags change. */
export class PointBinding {
  private readonly own: TagCell | undefined;
  private readonly scaled: TagCell | undefined;
  private total: TotalBinding | undefined;

  constructor(
    private readonly entry: PolledEntry,
    private readonly parts: PointBindingParts,
  ) {
    const { tag, scaled } = entry;
    const { live } = parts;
    this.own = live.cell(tag.name);
    this.scaled = scaled && live.cell(scaled.tag.name);
  }

  /** `ts` is the wall clock and `now` is `performance.now()`. `reason` says why there is no value. */
  take(value: TagValue | null, ts: number, now: number, reason?: string): void {
    const { entry, parts } = this;
    const { live } = parts;
    const { kind, name, plausible } = entry.point;
    if (kind === 'setting') {
      if (value === null) parts.settings.delete(name);
      else parts.settings.set(name, value);
      parts.totals?.noteSetting(name, value);
    }
    const isImplausible =
      plausible !== undefined && typeof value === 'number' && (value < plausible.min || value > plausible.max);
    const quality = isImplausible ? 'uncertain' : 'good';
    if (isImplausible) reason = `${placeOf(entry.point)}outside its range, ${plausible.min} to ${plausible.max}`;
    else if (value === null) reason ??= placeOf(entry.point) + (entry.point.noValueReason ?? 'not a valid value');
    const shown = this.own ?? this.scaled ?? (value === null ? live.cell(entry.tags[0]?.name ?? '') : undefined);
    if (value === null && reason && shown?.sampled && live.sample(shown.tag.name)?.reason !== reason)
      parts.badTags.note(shown.tag.name, reason);
    live.put(this.own, value, ts, quality, reason);
    if (this.scaled) {
      const scaled = value === null ? null : tidy(Number(value) * (entry.scaled?.factor ?? 1));
      live.put(this.scaled, scaled, ts, quality, reason);
    }
    if (!entry.total) return;
    if (value !== null && !isImplausible) return (this.total ??= parts.totals?.bindingOf(entry))?.read(value, ts, now);
    // No counter is made for a count without a value, since most of those belong to the other mode.
    for (const tag of entry.tags) {
      if (value === null || (tag.name !== entry.tag.name && tag.name !== entry.scaled?.tag.name))
        live.set(tag.name, null, ts, 'good', reason);
    }
  }
}
