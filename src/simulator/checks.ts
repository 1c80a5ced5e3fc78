const CRC_TABLE = Uint16Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ 0xa001 : crc >>> 1;
  return crc;
});

function crc16(bytes: Uint8Array): number {
  let crc = 0xffff;
  for (const byte of bytes) crc = (crc >>> 8) ^ (CRC_TABLE[(crc ^ byte) & 0xff] ?? 0);
  return crc;
}

export function withCrc(bytes: Uint8Array): Buffer {
  const crc = crc16(bytes);
  return Buffer.concat([bytes, Buffer.of(crc & 0xff, crc >>> 8)]);
}

/** The CRC of a frame that ends in its own CRC is 0. */
export const hasValidCrc = (frame: Uint8Array): boolean => frame.length >= 4 && crc16(frame) === 0;

export const hexByte = (value: number): string => (value & 0xff).toString(16).toUpperCase().padStart(2, '0');

/** The two hex digits that a WJ63 with checksums on expects, and adds, before CR. */
export const checksumOf = (text: string): string =>
  hexByte(Buffer.from(text, 'latin1').reduce((sum, byte) => sum + byte, 0));
