import { deflateSync, inflateSync } from 'node:zlib';

// With a long commit interval, a frame takes many rows of outbox entries, and each is much like the last. So a row is
// compressed with the frame's row before it as the dictionary, and is written in base64. Version 3 wrote plain JSON.

export function compressRow(value: string, previous = ''): string {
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
