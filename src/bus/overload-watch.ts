import type { Logger } from 'pino';

/** A timeout or two is no overload: the timetable must keep slipping for this long, and this often. */
const BEGINS_AFTER = 2000;
const FEWEST_SLIPS = 5;
const ENDS_AFTER = 10_000;

/** Says when a bus stops keeping its intervals, and when it keeps them again. */
export class OverloadWatch {
  private knownSlip = 0;
  private spell:
    { readonly since: number; readonly slipBefore: number; last: number; slips: number; reported: boolean } | undefined;

  constructor(private readonly log: Logger) {}

  get active(): boolean {
    return this.spell?.reported === true && performance.now() - this.spell.last < ENDS_AFTER;
  }

  /** Takes the timetable's slip so far, after each exchange. */
  note(slip: number): void {
    const now = performance.now();
    if (this.spell && now - this.spell.last >= ENDS_AFTER) {
      if (this.spell.reported) this.log.info('bus keeps its intervals again');
      this.spell = undefined;
    }
    if (slip === this.knownSlip) return;
    this.knownSlip = slip;
    const spell = (this.spell ??= { since: now, slipBefore: slip, last: now, slips: 0, reported: false });
    spell.last = now;
    spell.slips++;
    const pace = Math.round(100 * (1 - (slip - spell.slipBefore) / (now - spell.since)));
    if (spell.reported || now - spell.since < BEGINS_AFTER || spell.slips < FEWEST_SLIPS || pace > 98) return;
    spell.reported = true;
    this.log.warn(`bus is overloaded and cannot keep its intervals; all run at about ${pace} % of their rate`);
  }
}
