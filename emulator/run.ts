// The emulator for tests: input from memory, output into it.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { joinBytes } from "../src/base/bytes.ts";
import { type Content, type Sink, sourceOf } from "../src/base/streams.ts";
import { decodeUtf8Lossy, encodeUtf8 } from "../src/base/text.ts";
import type { WaitOptions } from "../src/base/wait.ts";
import { bundleApp } from "./bundle.ts";
import type { GuestConsole, MachineOptions } from "./machine.ts";
import { type ProfileChoice, resolveProfile } from "./profiles.ts";
import { builtCommand, type Program, programOf } from "./program.ts";
import { type GuestOutcome, runSession } from "./session.ts";

export interface EmulateOptions extends WaitOptions, Pick<MachineOptions, "mounts" | "ports"> {
  /** A TypeScript or JavaScript program to bundle and run. Without it, the `lichen` command runs. */
  readonly app?: string;
  readonly args?: readonly string[];
  /** The guest's whole environment. */
  readonly env?: Readonly<Record<string, string>>;
  readonly input?: string | Content;
  /** The default is the current one. */
  readonly workingFolder?: string;
  /** Holds the device's own disk and registry. By default the device is new, and is thrown away afterwards. */
  readonly stateFolder?: string;
}

export interface EmulateResult extends GuestOutcome {
  readonly stdout: string;
  readonly stderr: string;
  /** Standard output as it was written. */
  readonly bytes: Uint8Array;
}

export async function runProgram(
  choice: ProfileChoice,
  program: Program,
  options: EmulateOptions,
): Promise<EmulateResult> {
  const profile = resolveProfile(choice);
  const { args = [], env = {}, input = "", workingFolder = "." } = options;
  const [out, err]: [Uint8Array[], Uint8Array[]] = [[], []];
  const into = (chunks: Uint8Array[]): Sink => ({ write: async (bytes) => void chunks.push(bytes) });
  const console: GuestConsole = {
    args,
    env: (name) => Object.entries(env).find(([known]) => known === name)?.[1],
    stdio: { ...sourceOf(typeof input === "string" ? encodeUtf8(input) : input), ...into(out), end: async () => {} },
    stderr: into(err),
    isTerminal: () => false,
    readSecret: async () => undefined,
    onSignal: () => () => {},
  };
  const stateFolder = options.stateFolder ?? mkdtempSync(join(tmpdir(), "lichen-device-"));
  try {
    const outcome = await runSession(program, {
      ...options,
      profile,
      console,
      stateFolder,
      workingFolder: resolve(workingFolder),
    });
    const bytes = joinBytes(out);
    return { ...outcome, bytes, stdout: Buffer.from(bytes).toString(), stderr: decodeUtf8Lossy(joinBytes(err)) };
  } finally {
    if (options.stateFolder === undefined) rmSync(stateFolder, { recursive: true, force: true });
  }
}

/** Runs a program on an emulated device. It rejects only if the program cannot be started, times out or is cancelled. */
export async function emulate(profile: ProfileChoice, options: EmulateOptions = {}): Promise<EmulateResult> {
  const { target } = resolveProfile(profile);
  const program = options.app === undefined ? builtCommand(target) : programOf(await bundleApp(options.app, target));
  return runProgram(profile, program, options);
}
