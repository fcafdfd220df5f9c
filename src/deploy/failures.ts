// The versions that have failed on this device, so that it neither tries them for ever nor keeps quiet about them.
import type { Platform } from "../hal/platform.ts";
import { type SlotPlatform, unwritable } from "./layout.ts";
import { isCount, isListOf, isSha256, isText, loadRecord, saveRecord, type Unchecked } from "./records.ts";
import type { SlotContent } from "./slots.ts";

export interface Failure {
  readonly version: number;
  /** Of its manifest. */
  readonly sha256: string;
  readonly reason: string;
  /** By the device's clock, in milliseconds since 1970. */
  readonly time: number;
  /** The last lines of the log. */
  readonly log: readonly string[];
  readonly strikes: number;
}

const FAILURES = "failures.json";
const MAX_FAILURES = 8;

/** A trial that a power cut or a dead link may have spoilt is `doubtful`, and the version gets two more. */
const STRIKES = { certain: 3, doubtful: 1, blameless: 0 } as const;
export type Blame = keyof typeof STRIKES;

export const isFinal = ({ strikes }: Failure): boolean => strikes >= STRIKES.certain;

const isFailure = ({ version, sha256, reason, time, log, strikes }: Unchecked<Failure>): boolean =>
  [version, time, strikes].every(isCount) && isSha256(sha256) && isText(reason) && isListOf(log, isText);

/** The latest is last. */
export async function readFailures(platform: SlotPlatform): Promise<Failure[]> {
  const { failures } = await loadRecord<{ failures: Failure[] }>(platform, FAILURES);
  return isListOf<Failure>(failures, isFailure) ? failures : [];
}

export async function findFailure(platform: SlotPlatform, sha256: string): Promise<Failure | undefined> {
  return (await readFailures(platform)).find((failure) => failure.sha256 === sha256);
}

/** The first verdict that is final stays, since it was given nearest to the cause. A full disk only loses the note. */
export async function noteFailure(
  platform: SlotPlatform & Pick<Platform, "clock">,
  { manifest: { version }, sha256 }: Pick<SlotContent, "manifest" | "sha256">,
  { reason, blame, log = [] }: { reason: string; blame: Blame; log?: readonly string[] },
): Promise<void> {
  const all = await readFailures(platform);
  const earlier = all.find((failure) => failure.sha256 === sha256);
  if (earlier && isFinal(earlier)) return;
  const [time, strikes] = [Math.max(0, Math.round(platform.clock.now())), (earlier?.strikes ?? 0) + STRIKES[blame]];
  const failures = [...all.filter((other) => other !== earlier), { version, sha256, reason, time, log, strikes }];
  await saveRecord(platform, FAILURES, { failures: failures.slice(-MAX_FAILURES) }).catch(unwritable);
}

export async function forgetFailure(platform: SlotPlatform, sha256: string): Promise<void> {
  const all = await readFailures(platform);
  const failures = all.filter((failure) => failure.sha256 !== sha256);
  if (failures.length < all.length) await saveRecord(platform, FAILURES, { failures });
}
