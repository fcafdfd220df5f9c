import { equalBytes } from "../base/bytes.ts";
import { type CancelSignal, throwIfCancelled } from "../base/cancel.ts";
import { ignoreError, LichenError } from "../base/errors.ts";
import type { Content } from "../base/streams.ts";
import { encodeLatin1 } from "../base/text.ts";
import { createFolders, readFile, removeIfPresent, removeTree, writeFile } from "../files/operations.ts";
import { parentPath } from "../files/paths.ts";
import { uniqueDigits } from "../files/temporary.ts";
import type { BootPlatform } from "./boot.ts";
import { type ImageContent, type ImagePlatform, readPayload } from "./image-reader.ts";
import { CLAIM, pathIn } from "./layout.ts";
import { ENGINE, MANIFEST, SIGNATURE, SIGNER } from "./manifest.ts";
import { readWholeSlot, type SlotContent, type SlotFolder, slotPath } from "./slots.ts";
import type { SignedImage } from "./verify.ts";

export interface Claim {
  /** Throws if another installation has begun since. */
  check(): Promise<void>;
  release(): Promise<void>;
}

/** Installations take turns under a lock. An updater of release 0.1.0 knows only this file, by which the later one wins. */
export async function claimSlots(platform: BootPlatform): Promise<Claim> {
  const { files } = platform;
  const [path, token] = [pathIn(platform, CLAIM), encodeLatin1(uniqueDigits(32))];
  await writeFile(files, path, token);
  return {
    async check() {
      const holder = await readFile(files, path).catch(ignoreError);
      if (!holder || !equalBytes(holder, token)) throw new LichenError("cancelled", "Another update has taken over.");
    },
    release: () => removeIfPresent(files, path),
  };
}

/** Writes, syncs, and reads back. The image may have changed since it was checked, and storage may lie. */
export async function writeSlot(
  platform: BootPlatform & ImagePlatform,
  slot: SlotFolder,
  image: ImageContent,
  { head, manifest, sha256, signer }: SignedImage,
  claim: Claim,
  signal?: CancelSignal,
): Promise<SlotContent> {
  const { files } = platform;
  const folders = new Set([platform.stateFolder]);
  async function write(name: string, content: Content): Promise<void> {
    throwIfCancelled(signal);
    await claim.check();
    const path = slotPath(platform, slot, name);
    await createFolders(files, parentPath(files, path));
    await writeFile(files, path, content, { exclusive: true, sync: true, mode: name === ENGINE ? 0o755 : 0o644 });
    const names = ["slots", slot, ...name.split("/")];
    for (let depth = 1; depth < names.length; depth++) folders.add(pathIn(platform, ...names.slice(0, depth)));
  }

  await removeTree(files, slotPath(platform, slot));
  await readPayload(platform, image, manifest, ({ path }, content) => write(path, content));
  await write(SIGNATURE, head.signature);
  await write(SIGNER, encodeLatin1(signer.sha256));
  await write(MANIFEST, head.manifest);
  for (const folder of folders) await files.syncFolder?.(folder);

  const content = await readWholeSlot(platform, slot);
  if (content?.sha256 !== sha256)
    throw new LichenError("io-failed", "The new version did not read back as it was signed.");
  return content;
}
