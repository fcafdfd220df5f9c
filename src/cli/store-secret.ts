import { decodeTextFile, encodeLatin1 } from "../base/text.ts";
import { once } from "../base/wait.ts";
import type { Platform } from "../hal/platform.ts";
import { readInput } from "../settings/io.ts";

const LINE_ENDS = [0x0a, 0x0d];

/** An editor may add a line end, or change its kind, so that is no part of the secret. */
function withoutLineEnd(bytes: Uint8Array): Uint8Array {
  let end = bytes.length;
  while (LINE_ENDS.includes(bytes[end - 1] ?? 0)) end--;
  return bytes.subarray(0, end);
}

/** A secret in ASCII, such as hex, is the same in whatever encoding an editor saves it, and with any space around it. */
function secretIn(bytes: Uint8Array): Uint8Array {
  const text = decodeTextFile(bytes)
    .trim()
    .replace(/\s*[\r\n]\s*/g, "\n");
  return /^[ -~\n]+$/.test(text) ? encodeLatin1(text) : withoutLineEnd(bytes);
}

/** `platform`, with the file at `path` as its `storeSecret`. The file is read only when a key is. */
export function withStoreSecret(platform: Platform, path: string): Platform {
  // The variable is also how the emulator hands the setting on to its guest.
  const env = (name: string): string | undefined =>
    name === "LICHEN_STORE_SECRET_FILE" ? path : platform.process.env(name);
  const storeSecret = once(() => readInput(platform, path, secretIn));
  return { ...platform, storeSecret, process: { ...platform.process, env } };
}
