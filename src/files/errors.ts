import { isLichenError, LichenError } from "../base/errors.ts";
import { quote } from "../base/text.ts";

const REASONS = {
  "not-found": "there is no such file or folder",
  "already-exists": "it already exists",
  "not-a-folder": "part of the path is not a folder",
  "is-a-folder": "it is a folder",
  "not-empty": "the folder is not empty",
  "invalid-path": "the path is too long or not valid",
  "permission-denied": "permission is denied",
  "read-only": "the storage is read-only",
  "disk-full": "the storage is full",
  "io-failed": "the storage failed",
  closed: "the file is closed",
} as const;

export type StorageErrorCode = keyof typeof REASONS;

function reasonOf(code: StorageErrorCode, cause: unknown): string {
  const system = cause instanceof Error ? cause.message : "";
  const reason = system.startsWith("EFBIG") ? "it would pass the limit on a file's size" : REASONS[code];
  return code === "io-failed" && system ? `${reason} (${system})` : reason;
}

/** So that every file system words a failure alike. `action` completes "Cannot ...": "open", "write to". */
export function storageError(code: StorageErrorCode, action: string, path: string, cause?: unknown): LichenError {
  return new LichenError(code, `Cannot ${action} ${quote(path)}: ${reasonOf(code, cause)}.`, {
    cause,
    details: { path },
  });
}

/** The words for a failure of storage, without its path or the system's message. Undefined for another error. */
export function storageReason({ code, details }: LichenError): string | undefined {
  return code in REASONS && details.path !== undefined ? REASONS[code as StorageErrorCode] : undefined;
}

/** A file that a folder lists, but that cannot be reached by the name which the listing gives. */
export function unnameable(path: string): LichenError {
  const message = `Cannot read ${quote(path)}: its name is not UTF-8. Rename it, or mount its storage with UTF-8 names.`;
  return new LichenError("invalid-path", message, { details: { path } });
}

/** For `.catch()`, where failing storage must not change the outcome. A simulated power cut still stops the program. */
export function ignoreStorageTrouble(error: unknown): undefined {
  if (isLichenError(error) && error.code !== "power-cut") return undefined;
  throw error;
}

/** The same failure, told of the path that the caller knows. Other errors pass as they are. */
export function retold(error: unknown, action: string, path: string): unknown {
  const isStorage = error instanceof LichenError && storageReason(error) !== undefined;
  return isStorage ? storageError(error.code as StorageErrorCode, action, path, error.cause) : error;
}
