// The boot record: one line, which the shell can read too. Replacing it is the only switch between versions.
import { NO_BYTES } from "../base/bytes.ts";
import { decodeLatin1, encodeLatin1 } from "../base/text.ts";
import { withFileLock } from "../files/lock.ts";
import { replaceFile } from "../files/replace.ts";
import type { Platform } from "../hal/platform.ts";
import { BOOT, pathIn, readRecord, type SlotPlatform, unreadable } from "./layout.ts";
import { isSupervised, type SupervisedPlatform, tellSupervisor } from "./supervision.ts";

export type Slot = "a" | "b";

export interface BootRecord {
  readonly current: Slot;
  /** `new` has not run yet, and `started` has run without confirming. Both have a fallback. */
  readonly state: "new" | "started" | "confirmed";
  /** What the other slot holds. */
  readonly other: "fallback" | "nothing" | "failed" | "rolled-back";
}

export type BootPlatform = SlotPlatform & Pick<Platform, "random">;

const RECORD = /^lichen boot 1 ([ab]) (new|started|confirmed) (fallback|nothing|failed|rolled-back)\s*$/;

export const otherSlot = (slot: Slot): Slot => (slot === "a" ? "b" : "a");

/** Undefined if there is none, as before the first version is installed. */
export async function readBoot(platform: SlotPlatform): Promise<BootRecord | "damaged" | undefined> {
  const bytes = await readRecord(platform, BOOT).catch((error) => unreadable(error) ?? NO_BYTES);
  if (!bytes) return undefined;
  const [, current, state, other] = RECORD.exec(decodeLatin1(bytes)) ?? [];
  return current ? ({ current, state, other } as BootRecord) : "damaged";
}

async function replaceBoot(platform: BootPlatform, { current, state, other }: BootRecord): Promise<void> {
  await replaceFile(platform, pathIn(platform, BOOT), encodeLatin1(`lichen boot 1 ${current} ${state} ${other}\n`));
}

export function writeBoot(platform: BootPlatform, boot: BootRecord): Promise<void> {
  return withFileLock(platform, pathIn(platform, BOOT), () => replaceBoot(platform, boot));
}

/** Writes `next`, unless another program has changed the record since it was `found`. Returns whether it did. */
export function changeBoot(
  platform: BootPlatform,
  found: BootRecord | "damaged" | undefined,
  next: BootRecord,
): Promise<boolean> {
  return withFileLock(platform, pathIn(platform, BOOT), async () => {
    const now = await readBoot(platform);
    // A record that is lost cannot be another program's.
    if (typeof now === "object" && !isSameBoot(now, found)) return false;
    await replaceBoot(platform, next);
    return true;
  });
}

function isSameBoot({ current, state, other }: BootRecord, found: BootRecord | "damaged" | undefined): boolean {
  return typeof found === "object" && found.current === current && found.state === state && found.other === other;
}

export function goBack(platform: BootPlatform, found: BootRecord, other: BootRecord["other"]): Promise<boolean> {
  return changeBoot(platform, found, { current: otherSlot(found.current), state: "confirmed", other });
}

/** Ends the trial that is under way, if there is one. */
export async function passTrial(platform: BootPlatform): Promise<boolean> {
  const boot = await readBoot(platform);
  if (typeof boot !== "object" || boot.state !== "started") return false;
  return changeBoot(platform, boot, { ...boot, state: "confirmed" });
}

/**
 * Tells the launcher that the version which it has started works. Call it once your program has done what it must be
 * able to do, such as reaching its update server. It returns false, and writes nothing, if none is on trial. In a
 * service, the supervisor ends the trial once the agent has proved itself too.
 */
export async function confirm(platform: BootPlatform): Promise<boolean> {
  const surroundings = platform as SupervisedPlatform;
  if (!isSupervised(surroundings)) return passTrial(platform);
  await tellSupervisor(surroundings, "confirm");
  const boot = await readBoot(platform);
  return typeof boot === "object" && boot.state === "started";
}
