/** Digits are grouped by narrow spaces, because a comma or a point means the opposite in the next country. */
export function grouped(number: number | string): string {
  return String(number)
    .replace(/\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, '\u202f'))
    .replace(/^-(?=.*[1-9])/, '−')
    .replace(/^-/, '');
}

const MAX_DECIMALS = 4;
const MAX_DIGITS_WITH_DECIMALS = 7;

/** The decimals that show one step: none for 1 or 10, two for 0.25, and three for 1/600. */
function decimalsOf(step: number): number {
  for (let decimals = 0; decimals <= MAX_DECIMALS; decimals++) {
    if (Number(step.toFixed(decimals)) === step) return decimals;
  }
  return Math.min(Math.max(Math.ceil(-Math.log10(Math.abs(step))), 1), MAX_DIGITS_WITH_DECIMALS);
}

/** Rounds a value for a glance. With `step`, the size of one count, it gets the decimals that a count can change. */
export function rounded(value: number, step?: number): string {
  const size = Math.abs(value);
  if (step !== undefined) {
    const room = Math.max(0, MAX_DIGITS_WITH_DECIMALS - (size < 1 ? 0 : Math.floor(Math.log10(size)) + 1));
    return grouped(value.toFixed(Math.min(decimalsOf(step), room)));
  }
  if (Number.isInteger(value)) return grouped(value);
  return grouped(size < 1 ? Number(value.toPrecision(3)) : value.toFixed(size < 100 ? 2 : 1));
}

export function duration(milliseconds: number): string {
  const seconds = Math.max(0, milliseconds) / 1000;
  if (seconds < 9.95) return `${seconds.toFixed(1)} s`;
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 2 * 3600) return `${Math.floor(seconds / 60)} min`;
  return seconds < 48 * 3600 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} days`;
}

export function percent(share: number): string {
  return share > 0 && share < 0.005 ? '<1 %' : `${Math.round(share * 100)} %`;
}

export const counted = (number: number, one: string, many = `${one}s`) =>
  `${grouped(number)} ${number === 1 ? one : many}`;

export const capitalised = (text: string) => text.replace(/^./u, (first) => first.toUpperCase());
