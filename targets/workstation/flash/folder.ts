// A mounted card, or any folder. The installer runs here, against the anchors that the folder holds.
import { ignoreError } from "../../../src/base/errors.ts";
import { installImage } from "../../../src/deploy/install.ts";
import type { Payload } from "../../../src/deploy/image-writer.ts";
import { ANCHORS, BOOT, DEVICE, pathIn, readRecord } from "../../../src/deploy/layout.ts";
import { deviceStatus } from "../../../src/deploy/status.ts";
import { createFolders } from "../../../src/files/operations.ts";
import { parentPath } from "../../../src/files/paths.ts";
import { replaceFile } from "../../../src/files/replace.ts";
import type { Platform } from "../../../src/hal/platform.ts";
import { type Destination, EXECUTABLES, type Survey } from "./destination.ts";

export async function surveyFolder(
  device: Platform,
): Promise<Pick<Survey, "folder" | "status" | "anchors" | "freeBytes">> {
  const { files, stateFolder: folder } = device;
  let existing = folder;
  while (!(await files.stat(existing))) existing = parentPath(files, existing);
  const isFlashed = (await readRecord(device, DEVICE)) && (await readRecord(device, BOOT));
  return {
    folder,
    status: isFlashed ? await deviceStatus(device) : undefined,
    anchors: isFlashed && (await readRecord(device, ANCHORS)),
    freeBytes: await files.freeSpace?.(existing).catch(ignoreError),
  };
}

export async function writeFiles(device: Platform, files: Payload): Promise<void> {
  for (const [name, bytes] of files) {
    const path = pathIn(device, name);
    await createFolders(device.files, parentPath(device.files, path));
    await replaceFile(device, path, bytes, { mode: EXECUTABLES.includes(name) ? 0o755 : 0o644 });
  }
}

export function folderDestination(platform: Platform, stateFolder: string): Destination {
  const device = { ...platform, stateFolder };
  return {
    survey: async (target) => ({ ...(await surveyFolder(device)), hasShell: target !== "ce", holdsUpload: false }),
    async install({ image, provision, options }) {
      if (provision) await writeFiles(device, provision);
      return installImage(device, image, { ...options, deferSelfTest: true });
    },
    close: async () => {},
  };
}
