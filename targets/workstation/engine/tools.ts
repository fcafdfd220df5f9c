// The workstation's programs, and the cache of what they fetch and make.
import { execFile } from "node:child_process";
import * as fs from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { LichenError } from "../../../src/base/errors.ts";
import { systemCodeOf } from "../../node/errors.ts";

export type Report = (message: string) => void;

const HOW_TO_INSTALL: Readonly<Record<string, string>> = {
  micromamba: "conda install -c conda-forge micromamba",
  tar: "apt-get install tar",
  xz: "apt-get install xz-utils",
};

export const cacheFolder = (): string =>
  join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "lichen", "engine-build");

/** Resolves to its output. */
export async function runProgram(
  program: string,
  args: readonly string[],
  options: { readonly cwd?: string; readonly env?: NodeJS.ProcessEnv } = {},
): Promise<string> {
  try {
    return (await promisify(execFile)(program, args, { ...options, maxBuffer: 1 << 24 })).stdout;
  } catch (cause) {
    if (systemCodeOf(cause) !== "ENOENT") {
      const { stderr = "" } = cause as { stderr?: string };
      throw new LichenError("unavailable", `${program} failed: ${stderr.trim().slice(-2000)}`, { cause });
    }
    const wayOut = HOW_TO_INSTALL[program] ? ` Install it with: ${HOW_TO_INSTALL[program]}` : "";
    throw new LichenError("unavailable", `Building an engine needs ${program}.${wayOut}`, { cause });
  }
}

/** Runs `work` in a new folder in the cache, which is removed afterwards. */
export async function inScratchFolder<T>(work: (folder: string) => Promise<T>): Promise<T> {
  fs.mkdirSync(cacheFolder(), { recursive: true });
  const folder = fs.mkdtempSync(join(cacheFolder(), "work-"));
  try {
    return await work(folder);
  } finally {
    fs.rmSync(folder, { recursive: true, force: true });
  }
}

/** The path of `name` in the cache. The first time, `make` creates it at another path, so it appears whole or not at all. */
export async function cached(name: string, make: (path: string) => Promise<unknown>): Promise<string> {
  const path = join(cacheFolder(), name);
  if (fs.existsSync(path)) return path;
  await inScratchFolder(async (folder) => {
    await make(join(folder, name));
    // Another build may have been quicker.
    if (!fs.existsSync(path)) fs.renameSync(join(folder, name), path);
  });
  return path;
}
