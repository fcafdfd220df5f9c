// The boot record: one line, which the shell can read too. Replacing it is the only switch between versions.
import { NO_BYTES } from "../base/bytes.ts";
import { decodeLatin1, encodeLatin1 } from "../base/text.ts";
import { withFileLock } from "../files/lock.ts";
import { replaceFile } from "../files/replace.ts";
import type { Platform } from "../hal/platform.ts";
import { BOOT, pathIn, readRecord, type Storage, unreadable } from "./layout.ts";

export type Slot = "a" | "b";

export interface Boot {
  readonly current: Slot;
  /** `new` has not run yet, and `started` has run without confirming. Both have a fallback. */
  readonly state: "new" | "started" | "confirmed";
  /** What the other slot holds. */
  readonly other: "fallback" | "nothing" | "failed" | "rolled-back";
}

export type Switching = Storage & Pick<Platform, "random">;

const RECORD = /^lichen boot 1 ([ab]) (new|started|confirmed) (fallback|nothing|failed|rolled-back)\s*$/;

export const otherSlot = (slot: Slot): Slot => (slot === "a" ? "b" : "a");

/** Undefined if there is none, as before the first version is installed. */
export async function readBoot(platform: Storage): Promise<Boot | "damaged" | undefined> {
  const bytes = await readRecord(platform, BOOT).catch((error) => unreadable(error) ?? NO_BYTES);
  if (!bytes) return undefined;
  const [, current, state, other] = RECORD.exec(decodeLatin1(bytes)) ?? [];
  return current ? ({ current, state, other } as Boot) : "damaged";
}

async function replaceBoot(platform: Switching, { current, state, other }: Boot): Promise<void> {
  await replaceFile(platform, pathIn(platform, BOOT), encodeLatin1(`lichen boot 1 ${current} ${state} ${other}\n`));
}

export function writeBoot(platform: Switching, boot: Boot): Promise<void> {
  return withFileLock(platform, pathIn(platform, BOOT), () => replaceBoot(platform, boot));
}

/** Writes `next`, unless another program has changed the record since it was `found`. Returns whether it did. */
export function changeBoot(platform: Switching, found: Boot | "damaged" | undefined, next: Boot): Promise<boolean> {
  return withFileLock(platform, pathIn(platform, BOOT), async () => {
    const now = await readBoot(platform);
    // A record that is lost cannot be another program's.
    if (typeof now === "object" && !isSameBoot(now, found)) return false;
    await replaceBoot(platform, next);
    return true;
  });
}

function isSameBoot({ current, state, other }: Boot, found: Boot | "damaged" | undefined): boolean {
  return typeof found === "object" && found.current === current && found.state === state && found.other === other;
}

export function goBack(platform: Switching, found: Boot, other: Boot["other"]): Promise<boolean> {
  return changeBoot(platform, found, { current: otherSlot(found.current), state: "confirmed", other });
}

/**
 * Tells the launcher that the version which it has started works. Call it once your program has done what it must be
 * able to do, such as reaching its update server. It returns false, and writes nothing, if none is on trial.
 */
export async function confirm(platform: Switching): Promise<boolean> {
  const boot = await readBoot(platform);
  if (typeof boot !== "object" || boot.state !== "started") return false;
  return changeBoot(platform, boot, { ...boot, state: "confirmed" });
}
