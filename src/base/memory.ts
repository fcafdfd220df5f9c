// Buffers and tables are sized from the platform's memory budget.

import { LichenError } from "./errors.ts";

interface Budgeted {
  readonly memoryBytes?: number;
}

const MIB = 1024 * 1024;
/** For the sizes of buffers on a platform that names no budget. */
const ASSUMED_BYTES = 8 * MIB;

/** The largest power of two within `1 / divisor` of the budget, kept from `least` to `most`. */
export function shareOfMemory(
  { memoryBytes = ASSUMED_BYTES }: Budgeted,
  divisor: number,
  least: number,
  most: number,
): number {
  return Math.min(Math.max(2 ** Math.floor(Math.log2(memoryBytes / divisor)), least), most);
}

/** Refuses what would not fit, while there is still memory to say so. `what` starts the sentence. */
export function requireMemory({ memoryBytes = Infinity }: Budgeted, bytes: number, what: string, wayOut: string): void {
  if (bytes <= memoryBytes) return;
  const [needed, budget] = [bytes, memoryBytes].map((size) => (size / MIB).toFixed(1));
  const message = `${what} would take ${needed} MiB of memory, and this device's budget is ${budget} MiB. ${wayOut}`;
  throw new LichenError("limit-exceeded", message);
}
