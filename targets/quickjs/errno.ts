import { LichenError } from "../../src/base/errors.ts";
import { storageError } from "../../src/files/errors.ts";
import { LINK_CODES, STORAGE_CODES } from "../posix-errors.ts";
import { IS_MIPS } from "./engine.ts";
import { ERRNO, MIPS_ERRNO } from "./errno-numbers.ts";

const NAMES = new Map<number, string>(
  Object.entries({ ...ERRNO, ...(IS_MIPS && MIPS_ERRNO) }).map(([name, number]) => [number, name]),
);

export const errnoName = (errno: number): string => NAMES.get(errno) ?? `errno ${errno}`;

export function fileError(errno: number, action: string, path: string): LichenError {
  const name = errnoName(errno);
  return storageError(STORAGE_CODES[name] ?? "io-failed", action, path, new Error(name));
}

/** `failure` opens the message: "Cannot connect to example.org:80". */
export function linkError(name: string, failure: string): LichenError {
  const [code, reason] = LINK_CODES[name] ?? ["connection-lost", name];
  return new LichenError(code, `${failure}: ${reason}.`);
}
