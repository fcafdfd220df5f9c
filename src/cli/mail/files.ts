// The files of messages that the commands read and write.
import { isLichenError } from "../../base/errors.ts";
import type { Flags } from "../../settings/flags.ts";
import { inputError } from "../../settings/io.ts";

/** Mail is private. */
export const OWNER_ONLY = { mode: 0o600 };

export const OUT_FLAG = {
  out: { value: "FILE", short: "o", help: "Where to write the message. The default is standard output." },
} as const satisfies Flags;

/** Makes a message that cannot be read the fault of its file. */
export function blameFile(path: string): (error: unknown) => never {
  return (error) => {
    throw isLichenError(error, "malformed", "unsupported", "limit-exceeded") ? inputError(path, error) : error;
  };
}
