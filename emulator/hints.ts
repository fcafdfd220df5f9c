// The causes of a failure that only the host can see: the guest does not know that it is emulated.
import { isAbsolute, relative, sep } from "node:path";
import { quote } from "../src/base/text.ts";
import { flashedTarget } from "./flashed.ts";
import { lstatOrNothing } from "./paths.ts";
import type { Profile } from "./profiles.ts";

const NEED_A_FLASH = ["start", "status", "update", "confirm", "rollback"];
/** Without --port, which device commands have too. */
const OWN_FLAGS = ["set", "stats", "mount"];

const IN_PLACE_OF_GLOBALS: Readonly<Record<string, string>> = {
  setImmediate: "setTimeout",
  window: "globalThis",
  XMLHttpRequest: "fetch",
  localStorage: '"lichen/files"',
  __dirname: "platform.stateFolder",
};

/** Adds to an uncaught error what to use in place of a global of Node's or a browser's. */
export function explainMissingGlobal(text: string): string {
  const name = /^ReferenceError: '(\w+)' is not defined/.exec(text)?.[1];
  const other = Object.entries(IN_PLACE_OF_GLOBALS).find(([known]) => known === name)?.[1];
  return other ? `${text.trimEnd()}\nQuickJS has no ${name}. Use ${other}.` : text;
}

export interface Failure {
  readonly status: number;
  /** The device's command line. */
  readonly words: readonly string[];
  readonly target: Profile["target"];
  /** What `--state` gave. */
  readonly state: string | undefined;
  readonly stateFolder: string;
  readonly hasMounts: boolean;
}

function isFileOutside(path: string): boolean {
  const way = relative(".", path);
  // The guest's ".." does not lead to the host's parent, even on a way that comes back.
  const leaves = [way.split(sep)[0], path.split(/[\\/]/)[0]].includes("..") || isAbsolute(way);
  return leaves && lstatOrNothing(path)?.isFile() === true;
}

function aboutUsage({ words, hasMounts }: Failure): string | undefined {
  const [command = "", ...rest] = words;
  if (/\.[cm]?[jt]s$/.test(command)) return `To run a program of your own, put "run" before it.`;
  const misplaced = OWN_FLAGS.find((name) => rest.some((word) => word.split("=")[0] === `--${name}`));
  if (misplaced) return `The emulator's --${misplaced} goes before ${quote(command)}.`;
  const outside = hasMounts ? undefined : rest.find(isFileOutside);
  return (
    outside && `${quote(outside)} is out of the device's reach. Name it within the working folder, or use --mount.`
  );
}

function aboutDevice({ words, target, state, stateFolder }: Failure): string | undefined {
  if (!NEED_A_FLASH.includes(words[0]!)) return undefined;
  const flashed = flashedTarget(stateFolder);
  if (flashed === target) return undefined;
  if (flashed) return `That device was flashed for ${flashed}, so use "lichen emulate ${flashed}".`;
  return state === undefined
    ? `Name the device with --state DIR, as it was named in "lichen flash --to emulator:DIR".`
    : `No device has been flashed in ${quote(state)}. Check the name, or flash with ${quote(`--to emulator:${state}`)}.`;
}

export function hintFor(failure: Failure): string | undefined {
  if (failure.status === 2) return aboutUsage(failure);
  return failure.status === 1 ? aboutDevice(failure) : undefined;
}
