// What SFTP, SCP and the shell share: paths in a user's tree, and how files and failures are shown.
import { isLichenError, LichenError } from "../../base/errors.ts";
import { capitalized, printable, tryDecodeUtf8 } from "../../base/text.ts";
import { DAY } from "../../base/time.ts";
import { storageError, storageReason } from "../../files/errors.ts";
import { isPlainName, namesIn } from "../../files/paths.ts";
import type { FileSystem, FolderEntry, OpenFile, OpenMode } from "../../hal/file-system.ts";
import { modeOf } from "../sftp/protocol.ts";

const MAX_PATH = 4096;
const MONTHS = "JanFebMarAprMayJunJulAugSepOctNovDec";
const KIND_LETTERS = { file: "-", folder: "d", link: "l", other: "p" };

/** Set-user-ID and the like are never set for a client. */
export const PERMISSIONS = 0o777;

/** A backend gets only paths from here: absolute, without "." or "..", and with no name that means something else. */
export function resolvePath(files: FileSystem, path: string, folder = "/"): string {
  const whole = path.startsWith("/") ? path : `${folder}/${path}`;
  const names = namesIn(whole);
  if (whole.length > MAX_PATH || !names.every((name) => isPlainName(files, name))) {
    throw storageError("invalid-path", "use", path);
  }
  return `/${names.join("/")}`;
}

export function notUtf8(): LichenError {
  return new LichenError("invalid-path", "File names must be in UTF-8.");
}

/** Lossy decoding would make different names one, and their files would overwrite each other. */
export function decodePath(bytes: Uint8Array): string {
  const path = tryDecodeUtf8(bytes);
  if (path === undefined) throw notUtf8();
  return path;
}

/** Opens nothing but a plain file: a pipe or a device could block the whole server. */
export async function openPlainFile(
  files: FileSystem,
  path: string,
  mode: OpenMode,
  permissions?: number,
): Promise<OpenFile> {
  if ((await files.stat(path))?.kind === "other") throw storageError("permission-denied", "open", path);
  return files.open(path, mode, { mode: permissions === undefined ? undefined : permissions & PERMISSIONS });
}

/** Sets what the storage can keep. Clients send times and modes unasked, and give up if that fails. */
export async function setAttributes(
  files: FileSystem,
  path: string,
  { modified, permissions }: { readonly modified?: Date; readonly permissions?: number },
): Promise<void> {
  const tolerate = (error: unknown): void => {
    if (!isLichenError(error, "unsupported")) throw error;
  };
  if (modified) await files.setModified?.(path, modified).catch(tolerate);
  if (permissions !== undefined) await files.setMode?.(path, permissions & PERMISSIONS).catch(tolerate);
}

/** Why something failed, for the client: without a backend's own paths, and nothing of an unforeseen error. */
export function reasonFor(error: unknown): string {
  if (!(error instanceof LichenError)) return "The server failed.";
  const reason = storageReason(error);
  return reason ? `${capitalized(reason)}.` : printable(error.message);
}

/** A line of `ls -l`, in UTC. Clients show it, and some parse it (draft-ietf-secsh-filexfer-02 §7). */
export function longName(entry: FolderEntry, user: string, now: number): string {
  const mode = modeOf(entry);
  const rights = "rwxrwxrwx".replace(/./g, (letter, at: number) => (mode & (0o400 >> at) ? letter : "-"));
  const modified = new Date(entry.modified.getTime() || 0);
  const age = now - modified.getTime();
  const month = MONTHS.slice(3 * modified.getUTCMonth()).slice(0, 3);
  const when = age > -DAY && age < 180 * DAY ? modified.toISOString().slice(11, 16) : ` ${modified.getUTCFullYear()}`;
  const owner = (printable(user).replace(/\s/g, "_") || "-").padEnd(8);
  const [size, day] = [`${entry.size}`.padStart(8), `${modified.getUTCDate()}`.padStart(2)];
  return [KIND_LETTERS[entry.kind] + rights, "  1", owner, owner, size, month, day, when, printable(entry.name)].join(
    " ",
  );
}
