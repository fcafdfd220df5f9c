// A device's POSIX shell, as the workstation sees it.
import { LichenError } from "../../base/errors.ts";
import { shellQuote } from "../../ssh/client/sessions.ts";
import { excerptOf } from "../excerpt.ts";
import { type HashingPlatform, measure } from "../hashing.ts";

export interface ShellResult {
  readonly status: number;
  /** Standard output, followed or mixed with standard error. */
  readonly output: string;
}

export interface Shell {
  /** It may run twice if the link fails at the wrong moment, so it must be safe to repeat. */
  run(command: string): Promise<ShellResult>;
  /** Makes the file at `path` equal `bytes`, given that it has their first `offset`, a multiple of BLOCK. */
  write(path: string, bytes: Uint8Array, offset: number, onProgress: (position: number) => void): Promise<void>;
  close(): Promise<void>;
}

/** A multiple of 3, so that base64 needs no padding. */
export const BLOCK = 96;

/** `dd` cuts the file off where it seeks to, so repeating a write does no harm. */
export const writeCommand = (path: string, offset: number): string =>
  `dd of=${shellQuote(path)} bs=${BLOCK} seek=${offset / BLOCK}`;

export function demand({ status, output }: ShellResult, what: string): string {
  if (status === 0) return output;
  const reason = excerptOf(output.replace(/^\d+\+\d+ records.*$/gm, ""), 300);
  const code = /No space|quota/i.test(output) ? "disk-full" : "io-failed";
  throw new LichenError(code, `The device could not ${what}. ${reason || `The command ended with ${status}.`}`);
}

/** How much of `bytes` the file has from an earlier try. A power cut may have torn its end, so less is tried too. */
async function soundPrefix(platform: HashingPlatform, shell: Shell, path: string, bytes: Uint8Array): Promise<number> {
  const size = Number((await shell.run(`wc -c <${shellQuote(path)}`)).output) || 0;
  for (const length of [size, size - 65_536, size / 2]) {
    const blocks = Math.floor(Math.min(length, bytes.length) / BLOCK);
    if (blocks <= 0) continue;
    const { output } = await shell.run(`dd if=${shellQuote(path)} bs=${BLOCK} count=${blocks} 2>/dev/null | sha256sum`);
    if (output.startsWith((await measure(platform, bytes.subarray(0, blocks * BLOCK))).sha256)) return blocks * BLOCK;
  }
  return 0;
}

/** Sends what the file lacks, and checks the whole. Returns how many bytes were sent. */
export async function upload(
  platform: HashingPlatform,
  shell: Shell,
  path: string,
  bytes: Uint8Array,
  onProgress: (position: number) => void,
): Promise<number> {
  const offset = await soundPrefix(platform, shell, path, bytes);
  await shell.write(path, bytes, offset, onProgress);
  const sum = demand(await shell.run(`sha256sum <${shellQuote(path)}`), "check what it was sent");
  if (!sum.startsWith((await measure(platform, bytes)).sha256))
    throw new LichenError("io-failed", "The device stored other bytes than it was sent.");
  return bytes.length - offset;
}
