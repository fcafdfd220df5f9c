// Second copies of the few files without which a device could reach no server, or take no release, to be mended by.
// They lie in `spares` as in a state folder of their own, so the same code judges a file and its copy.
import { equalBytes } from "../../base/bytes.ts";
import { isLichenError } from "../../base/errors.ts";
import { type InstallPlatform, readAnchors } from "../../deploy/install.ts";
import { ANCHORS, DEVICE, pathIn, readDevice, readRecord, unreadable, unwritable } from "../../deploy/layout.ts";
import { isSha256 } from "../../deploy/records.ts";
import { createFolders, removeIfPresent } from "../../files/operations.ts";
import { parentPath } from "../../files/paths.ts";
import { replaceFile } from "../../files/replace.ts";
import { readEntry, storePath } from "../../x509/store/entries.ts";

/** What reads a file, and throws if it is damaged. */
type Reader = (platform: InstallPlatform) => Promise<unknown>;

const SPARES = "spares";

async function vitalFiles(places: readonly InstallPlatform[]): Promise<Map<string, Reader>> {
  const readers = new Map<string, Reader>([
    [DEVICE, readDevice],
    [ANCHORS, readAnchors],
  ]);
  for (const place of places) {
    for (const store of ["root", "disallowed"] as const) {
      if (!(await place.files.stat(storePath(place, store)))) continue;
      for await (const { name } of place.files.list(storePath(place, store)))
        if (isSha256(name)) readers.set(`stores/${store}/${name}`, (from) => readEntry(from, store, name));
    }
  }
  return readers;
}

async function isSound(platform: InstallPlatform, read: Reader): Promise<boolean> {
  try {
    return await read(platform).then(() => true);
  } catch (error) {
    if (!isLichenError(error, "malformed", "io-failed")) throw error;
    return false;
  }
}

async function put(platform: InstallPlatform, name: string, bytes: Uint8Array): Promise<void> {
  await createFolders(platform.files, parentPath(platform.files, pathIn(platform, name)));
  await replaceFile(platform, pathIn(platform, name), bytes, { mode: 0o644 });
}

/** A file that can be read, or is gone, is as somebody wants it. Only one that is of no use is replaced by its copy. */
async function keepSpare(
  platform: InstallPlatform,
  spares: InstallPlatform,
  name: string,
  read: Reader,
): Promise<void> {
  const own = await readRecord(platform, name).catch((error) => unreadable(error) ?? new Uint8Array(0));
  if (!own) return removeIfPresent(platform.files, pathIn(spares, name));
  const copy = await readRecord(spares, name).catch(unreadable);
  if (copy && equalBytes(own, copy)) return;
  if (await isSound(platform, read)) await put(spares, name, own);
  else if (copy && (await isSound(spares, read))) await put(platform, name, copy);
}

/** It writes only when a file has changed. Storage that cannot be written leaves things as they are. */
export async function keepSpares(platform: InstallPlatform): Promise<void> {
  const spares = { ...platform, stateFolder: pathIn(platform, SPARES) };
  for (const [name, read] of (await vitalFiles([platform, spares]).catch(unreadable)) ?? [])
    await keepSpare(platform, spares, name, read).catch(unwritable);
}
