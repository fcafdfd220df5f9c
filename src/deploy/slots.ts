// A slot is an unpacked image.
import { toHex } from "../base/bytes.ts";
import { digest, sha256 } from "../crypto/hashes/hashes.ts";
import { readFile, streamFile } from "../files/operations.ts";
import { type BootRecord, changeBoot, otherSlot, readBoot, type Slot, type BootPlatform } from "./boot.ts";
import { type HashingPlatform, measure } from "./hashing.ts";
import { CLAIM, pathIn, type SlotPlatform, unreadable, unwritable } from "./layout.ts";
import { filesToStart, type Manifest, MANIFEST, parseManifest } from "./manifest.ts";

/** A new version is written and tested here, where there is space, before it takes the place of the oldest. */
export const STAGING = "new";
export type SlotFolder = Slot | typeof STAGING;

export interface SlotContent {
  readonly slot: SlotFolder;
  readonly manifest: Manifest;
  readonly sha256: string;
}

export const slotPath = (platform: SlotPlatform, slot: SlotFolder, ...path: string[]): string =>
  pathIn(platform, "slots", slot, ...path);

/** Undefined if its manifest is missing or damaged. */
export function readSlot(platform: SlotPlatform & HashingPlatform, slot: SlotFolder): Promise<SlotContent | undefined> {
  return readFile(platform.files, slotPath(platform, slot, MANIFEST))
    .then((bytes) => ({ slot, manifest: parseManifest(bytes), sha256: toHex(digest(platform, sha256, bytes)) }))
    .catch(unreadable);
}

export async function isWhole(
  platform: SlotPlatform & HashingPlatform,
  { slot, manifest }: SlotContent,
): Promise<boolean> {
  for (const file of manifest.files) {
    const content = streamFile(platform.files, slotPath(platform, slot, file.path));
    if ((await measure(platform, content).catch(unreadable))?.sha256 !== file.sha256) return false;
  }
  return true;
}

export async function readWholeSlot(
  platform: SlotPlatform & HashingPlatform,
  slot: SlotFolder,
): Promise<SlotContent | undefined> {
  const content = await readSlot(platform, slot);
  return content && (await isWhole(platform, content)) ? content : undefined;
}

/** Whether each file that it takes to start is as it was signed. */
export async function canStart(platform: SlotPlatform & HashingPlatform, slot: Slot): Promise<boolean> {
  const content = await readSlot(platform, slot);
  if (!content) return false;
  return isWhole(platform, { ...content, manifest: { ...content.manifest, files: filesToStart(content.manifest) } });
}

/** A damaged or lost record is made anew, with the newest whole version on trial if there is another to go back to. */
export async function recoverBoot(platform: BootPlatform & HashingPlatform): Promise<BootRecord | undefined> {
  const found = await readBoot(platform);
  if (typeof found === "object") return found;
  const [a, b] = [await readWholeSlot(platform, "a"), await readWholeSlot(platform, "b")];
  if (!a && !b) return undefined;
  // A first installation that has not ended may have failed its self-test.
  if (!found && !b && (await platform.files.stat(pathIn(platform, CLAIM)))) return undefined;
  const boot: BootRecord =
    a && b
      ? { current: a.manifest.version > b.manifest.version ? "a" : "b", state: "new", other: "fallback" }
      : { current: a ? "a" : "b", state: "confirmed", other: "nothing" };
  await changeBoot(platform, found, boot).catch(unwritable);
  return boot;
}

/** The slot that is known to work. */
export function provenSlot({ current, state }: BootRecord): Slot {
  return state === "confirmed" ? current : otherSlot(current);
}
