// What both directions of bzip2 share. The format has no standard; its own program defines it.

/** A level is the block size in these. */
export const BLOCK_UNIT = 100_000;
/** The 48-bit marks, as two halves. */
export const BLOCK_MARK = [0x314159, 0x265359] as const;
export const END_MARK = [0x177245, 0x385090] as const;
/** How many symbols are coded with one table before the next is chosen. */
export const GROUP_SIZE = 50;
export const MAX_CODE_LENGTH = 20;

export function isBzip2(start: Uint8Array): boolean {
  return start[0] === 0x42 && start[1] === 0x5a && start[2] === 0x68 && start[3]! > 0x30 && start[3]! <= 0x39;
}

let table: Int32Array | undefined;

/** CRC-32 with the bits in the other order than ZIP's, continued from `previous`. */
export function blockCrc(bytes: Uint8Array, previous: number): number {
  const steps = (table ??= new Int32Array(256).map((_, byte) => {
    let crc = byte << 24;
    for (let bit = 0; bit < 8; bit++) crc = (crc << 1) ^ (crc < 0 ? 0x04c11db7 : 0);
    return crc;
  }));
  let crc = ~previous;
  for (let at = 0, end = bytes.length; at < end; at++) crc = (crc << 8) ^ steps[((crc >> 24) & 255) ^ bytes[at]!]!;
  return ~crc;
}

export function combineCrcs(stream: number, block: number): number {
  return ((stream << 1) | (stream >>> 31)) ^ block;
}

/** Returns the item at `index`, having moved it to the front. */
export function moveToFront(list: Uint8Array, index: number): number {
  const item = list[index]!;
  list.copyWithin(1, 0, index)[0] = item;
  return item;
}

/** The symbols in the order of their codes: by length, then by value. */
export function inCodeOrder(lengths: Uint8Array): number[] {
  return [...lengths.keys()].sort((a, b) => lengths[a]! - lengths[b]! || a - b);
}
