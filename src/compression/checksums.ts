import type { CompressionPlatform } from "./common.ts";

let tables: Int32Array[] | undefined;

/** Table `n` advances the CRC of a byte past `n` more bytes. */
export function crcTables(): Int32Array[] {
  if (tables) return tables;
  const first = new Int32Array(256).map((_, byte) => {
    for (let bit = 0; bit < 8; bit++) byte = (byte >>> 1) ^ (byte & 1 ? 0xedb88320 : 0);
    return byte;
  });
  tables = [first];
  for (let n = 1; n < 8; n++) tables.push(tables[n - 1]!.map((crc) => (crc >>> 8) ^ first[crc & 255]!));
  return tables;
}

type Eight<T> = [T, T, T, T, T, T, T, T];

/** The CRC of ZIP and gzip (RFC 1952 §8), continued from `previous`. */
export function crc32({ nativeCompression }: CompressionPlatform, bytes: Uint8Array, previous = 0): number {
  // zlib takes a missing buffer for a request to start again.
  if (bytes.length === 0) return previous;
  if (nativeCompression?.crc32) return nativeCompression.crc32(bytes, previous);
  const [t0, t1, t2, t3, t4, t5, t6, t7] = crcTables() as Eight<Int32Array>;
  let crc = ~previous;
  let at = 0;
  for (const end = bytes.length - 7; at < end; at += 8) {
    crc =
      t7[(crc & 255) ^ bytes[at]!]! ^
      t6[((crc >> 8) & 255) ^ bytes[at + 1]!]! ^
      t5[((crc >> 16) & 255) ^ bytes[at + 2]!]! ^
      t4[((crc >> 24) & 255) ^ bytes[at + 3]!]! ^
      t3[bytes[at + 4]!]! ^
      t2[bytes[at + 5]!]! ^
      t1[bytes[at + 6]!]! ^
      t0[bytes[at + 7]!]!;
  }
  for (; at < bytes.length; at++) crc = t0[(crc ^ bytes[at]!) & 255]! ^ (crc >>> 8);
  return ~crc >>> 0;
}

/** RFC 1950 §8.2, continued from `previous`. */
export function adler32(bytes: Uint8Array, previous = 1): number {
  let sum = previous & 0xffff;
  let sums = previous >>> 16;
  for (let at = 0; at < bytes.length; sum %= 65521, sums %= 65521) {
    // Few enough bytes that the sums stay small integers.
    for (const end = Math.min(at + 2048, bytes.length); at < end; at++) sums += sum += bytes[at]!;
  }
  return sums * 0x10000 + sum;
}
