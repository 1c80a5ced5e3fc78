const choice = <const T extends string | number | boolean>(about: string, ...values: [T, ...T[]]) => ({
  about,
  values,
});

/** What the manuals leave open. The first value of each is the default. */
export const UNKNOWNS = {
  holes: choice('a read that spans undocumented addresses', 'zeros', 'exception', 'silence'),
  maxRegisters: choice<number>('the most registers in one read, 1 to 125', 125),
  longRead: choice('a read of more registers than that', 'exception', 'silence'),
  modeBeforeRestart: choice('what a written mode reads as until the restart', 'new', 'old'),
  restartAppliesMode: choice('whether the restart command applies a new mode', true, false),
  otherMode: choice('counts, frequencies and speeds of the other mode', 'zeros', 'stale', 'junk'),
  negativePreset: choice('a negative preset in the character protocol', 'accept', 'refuse'),
  speedOverflow: choice('a speed beyond 16 bits', 'wrap', 'clamp'),
  zeroPulsesPerRev: choice('0 pulses per revolution; if accepted, speed reads 0', 'refuse', 'accept'),
  countsPerLine: choice('counts for each line of an encoder', 1, 2, 4),
  countLimit: choice('a count at its limit', 'wrap', 'stop'),
  wj157Code: choice("the WJ157's model code", '0x0150', '0x0157'),
  wj165Connections: choice('TCP connections that a WJ165 takes', 'several', 'one'),
  wj165Cr: choice("whether the WJ165's character replies end in CR", true, false),
  wj165KeepsCounts: choice('whether a WJ165 keeps its counts without power', false, true),
  baudChangeOutsideInit: choice('a new baud rate outside the INIT state', 'accept', 'refuse'),
  characterAddress: choice('when an address set by %AANN applies', 'at-once', 'at-restart'),
  spacesAfterCommas: choice('a space after each comma in character replies', false, true),
  bareSignedNumbers: choice('no ! before signed numbers in character replies', false, true),
  typeCode: choice('the type code in the reply to $AA2', '00', '02', '0F'),
};

export type Unknowns = { -readonly [Name in keyof typeof UNKNOWNS]: (typeof UNKNOWNS)[Name]['values'][number] };

export const DEFAULT_UNKNOWNS = Object.fromEntries(
  Object.entries(UNKNOWNS).map(([name, { values }]) => [name, values[0]]),
) as Readonly<Unknowns>;

/** Reads one `NAME=VALUE`. */
export function parseUnknown(text: string): Partial<Unknowns> {
  const [, name = text, wanted = ''] = /^([^=]*)=(.*)$/.exec(text) ?? [];
  if (!Object.hasOwn(UNKNOWNS, name)) {
    throw new RangeError(`There is no unknown ${name}; choose from ${Object.keys(UNKNOWNS).join(', ')}.`);
  }
  if (name === 'maxRegisters') {
    if (/^[1-9]\d*$/.test(wanted) && Number(wanted) <= 125) return { maxRegisters: Number(wanted) };
    throw new RangeError('maxRegisters takes a number from 1 to 125.');
  }
  const { values } = UNKNOWNS[name as keyof Unknowns];
  const value = values.find((each) => String(each) === wanted);
  if (value === undefined) throw new RangeError(`${name} takes ${values.join(' or ')}.`);
  return { [name]: value };
}
