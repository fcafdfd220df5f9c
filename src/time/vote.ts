// Which of several answers to believe.
import { SECOND } from "../base/time.ts";
import type { TimeReading } from "./source.ts";

/** What honest servers may differ by, beyond what the way explains. */
const TOLERANCE_MS = 2 * SECOND;

export function agree(a: TimeReading, b: TimeReading): boolean {
  return Math.abs(a.offsetMs - b.offsetMs) <= a.uncertaintyMs + b.uncertaintyMs + TOLERANCE_MS;
}

/**
 * The middle one of those that most agree with, or undefined without a majority. Where any is authenticated, the others
 * have no vote: one attacker on the way can forge them all.
 */
export function elect<T extends TimeReading>(readings: readonly T[]): T | undefined {
  const proven = readings.filter(({ authenticated }) => authenticated);
  const voters = proven.length > 0 ? proven : readings;
  const majority = voters
    .filter((one) => 2 * voters.filter((other) => agree(one, other)).length > voters.length)
    .sort((a, b) => a.offsetMs - b.offsetMs);
  const middle = majority.slice((majority.length - 1) >> 1, (majority.length >> 1) + 1);
  return middle.sort((a, b) => a.uncertaintyMs - b.uncertaintyMs)[0];
}
