import { deflateSync, inflateSync } from 'node:zlib';

// With a long commit interval, a frame takes a row of outbox entries each second, and each is much like the last.
// So only the first is plain JSON. The others are compressed with the row before as their dictionary, in base64.

export function compressRow(value: string, previous: string): string {
  return deflateSync(value, { dictionary: Buffer.from(previous) }).toString('base64');
}

/** Takes the rows oldest first. After a lost row, zlib finds the dictionary wrong, and the rest of that frame is left out. */
export function expandRows(values: readonly string[]): string[] {
  let previous = '';
  return values.flatMap((value) => {
    if (value.startsWith('{')) return (previous = value);
    try {
      return (previous = String(inflateSync(Buffer.from(value, 'base64'), { dictionary: Buffer.from(previous) })));
    } catch {
      return [];
    }
  });
}
