// A flashed device keeps everything in its state folder: docs/flashing.md draws it.
import { isLichenError, LichenError } from "../base/errors.ts";
import { decodeTextFile, encodeUtf8, quote } from "../base/text.ts";
import { joinPath } from "../files/paths.ts";
import { readReplaced } from "../files/replace.ts";
import type { Platform } from "../hal/platform.ts";
import { TARGETS, type ImageTarget } from "./manifest.ts";

export type SlotPlatform = Pick<Platform, "files" | "stateFolder">;

/** The first flash writes it last, so a folder that has it has the anchors and the updater too. */
export const DEVICE = "device.json";
export const BOOT = "boot";
export const ANCHORS = "anchors.pem";
export const UPDATER = "updater";
export const INCOMING = "incoming";
/** There from the start of an installation until it has succeeded. */
export const CLAIM = "installing";

export interface DeviceRecord {
  readonly target: ImageTarget;
  /** Absent if the first flash could not ask the device. */
  readonly architecture?: string;
}

/** `path` is trusted, and has "/" between its names. */
export function pathIn({ files, stateFolder }: SlotPlatform, ...path: string[]): string {
  return joinPath(files, stateFolder, ...path.flatMap((part) => part.split("/")));
}

/** A small file that `replaceFile` writes. Undefined if there is none. */
export function readRecord(platform: SlotPlatform, name: string): Promise<Uint8Array | undefined> {
  return readReplaced(platform.files, pathIn(platform, name));
}

/** What flash memory does to a file is not an error here, but an answer. */
export function unreadable(error: unknown): undefined {
  if (!isLichenError(error) || error.code === "power-cut" || error.code === "permission-denied") throw error;
  return undefined;
}

/** A full, worn or read-only disk must not stop the device from starting. Returns what is wrong with it. */
export function unwritable(error: unknown): string {
  if (!isLichenError(error, "disk-full", "read-only", "permission-denied", "io-failed")) throw error;
  return error.message;
}

export function encodeDevice(device: DeviceRecord): Uint8Array {
  return encodeUtf8(`${JSON.stringify({ formatVersion: 1, ...device })}\n`);
}

export async function readDevice(platform: SlotPlatform): Promise<DeviceRecord> {
  const bytes = await readRecord(platform, DEVICE);
  if (!bytes) throw new LichenError("not-found", `Nothing has been flashed to ${quote(platform.stateFolder)}.`);
  try {
    const { formatVersion, target, architecture } = JSON.parse(decodeTextFile(bytes)) as DeviceRecord & {
      formatVersion: 1;
    };
    if (formatVersion === 1 && TARGETS.includes(target)) return { target, architecture };
  } catch {
    // Reported below.
  }
  throw new LichenError("malformed", `${quote(pathIn(platform, DEVICE))} is damaged. Delete it, and flash again.`);
}
