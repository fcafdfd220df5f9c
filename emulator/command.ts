import { join, resolve } from "node:path";
import { LichenError, messageOf } from "../src/base/errors.ts";
import { decodeTextFile, quote } from "../src/base/text.ts";
import { defineCommand } from "../src/cli/command.ts";
import type { Platform } from "../src/hal/platform.ts";
import { usageError } from "../src/settings/flags.ts";
import { printMessage, readInput } from "../src/settings/io.ts";
import { bundleApp } from "./bundle.ts";
import { hintFor } from "./hints.ts";
import { type Profile, type ProfileChoice, resolveProfile } from "./profiles.ts";
import { builtCommand, programOf } from "./program.ts";
import { runSession, type Stats } from "./session.ts";
import { runOnEachChange } from "./watch.ts";

/** The guest sees no other variable. LICHEN_STATE names a folder of the host's. */
const PASSED_VARIABLES = /^(LICHEN_(?!STATE$)\w+|(https?|no)_proxy)$/i;

function parseProfileFile(bytes: Uint8Array): Profile {
  let choice: unknown;
  try {
    choice = JSON.parse(decodeTextFile(bytes));
  } catch (error) {
    throw new LichenError("malformed", `A profile is JSON, and this is not (${messageOf(error)}).`);
  }
  return resolveProfile({ ...(choice as Profile) });
}

function splitPair(flag: string, text: string): [string, string] {
  const [, name, value] = /^([^=]+)=(.+)$/s.exec(text) ?? [];
  if (name === undefined || value === undefined)
    throw usageError(`--${flag} needs two parts joined by "=", not ${quote(text)}.`);
  return [name, value];
}

async function chooseProfile(platform: Platform, name: string, settings: readonly string[]): Promise<Profile> {
  const isBuiltIn = name === "quickjs" || name === "ce";
  if (!isBuiltIn && !/\.json$/i.test(name))
    throw usageError(`${quote(name)} is not a profile. Choose quickjs, ce or a .json file.`);
  const base = isBuiltIn ? { target: name } : await readInput(platform, name, parseProfileFile);
  const changes = settings
    .map((text) => splitPair("set", text))
    .map(([key, value]) => [key, /^(-?\d+|true|false)$/.test(value) ? (JSON.parse(value) as unknown) : value]);
  return resolveProfile({ ...base, ...Object.fromEntries(changes) } as ProfileChoice);
}

function describeStats({ peakHeapBytes, bytesWritten, writes, bytesSent, bytesReceived, timeMs }: Stats): string {
  const storage = `${bytesWritten} bytes written in ${writes} writes`;
  return `peak heap ${peakHeapBytes} bytes, ${storage}, ${bytesSent} bytes sent, ${bytesReceived} received, time ${timeMs} ms`;
}

export const command = defineCommand({
  summary: "Run a command, or your own program, on an emulated device.",
  operands: "PROFILE COMMAND...",
  passThroughAfter: 1,
  flags: {
    stats: { help: "Afterwards, print the peak heap, bytes written, bytes sent and time." },
    set: { value: "NAME=VALUE", repeat: true, help: "Change the profile, as in powerCutAtWrite=3." },
    mount: { value: "PATH=DIR", repeat: true, help: "Let the device reach one more folder, under PATH." },
    port: { value: "NAME=TTY", repeat: true, help: "Give the device a serial port, as in COM1:=/dev/ttyUSB0." },
  },
  details:
    'PROFILE is quickjs, ce or a .json file. COMMAND is any device command, or "run APP [ARGUMENT...]".\n' +
    '"run --watch APP" starts the program again whenever one of its files changes.\n' +
    "The working folder is mounted, and --state holds the device's own disk and registry.",
  example: "lichen emulate ce --stats verify chain.pem --host pay.example.org",
  async run({ platform, flags, operands: [name, ...words], state }) {
    const profile = await chooseProfile(platform, name!, flags.set);
    const isApp = words[0] === "run";
    const isWatching = isApp && words[1] === "--watch";
    const app = isApp ? words[isWatching ? 2 : 1] : undefined;
    const args = words.slice(isWatching ? 3 : isApp ? 2 : 0);
    if (isApp && app === undefined) throw usageError("APP is missing.");
    const env = (variable: string): string | undefined =>
      PASSED_VARIABLES.test(variable) ? platform.process.env(variable) : undefined;
    const stateFolder = state ?? join(platform.stateFolder, "emulator", profile.target);
    const machine = {
      profile,
      console: { ...platform.process, args, env },
      workingFolder: resolve("."),
      stateFolder,
      mounts: Object.fromEntries(flags.mount.map((text) => splitPair("mount", text))),
      ports: Object.fromEntries(flags.port.map((text) => splitPair("port", text))),
    };
    if (isWatching && app !== undefined) return runOnEachChange(platform, app, machine);
    const program = app === undefined ? builtCommand(profile.target) : programOf(await bundleApp(app, profile.target));
    const { status, stats } = await runSession(program, machine);
    const [{ target }, hasMounts] = [profile, flags.mount.length > 0];
    const hint = !isApp && hintFor({ status, words, target, state, stateFolder, hasMounts });
    if (hint) await printMessage(platform, hint);
    if (flags.stats) await printMessage(platform, describeStats(stats));
    return status;
  },
});
