// The parts of the built `lichen` command, to put on a device.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { packageFolder } from "../../emulator/program.ts";
import { encodeUtf8, quote } from "../../src/base/text.ts";
import type { Payload } from "../../src/deploy/image-writer.ts";
import type { ImageTarget } from "../../src/deploy/manifest.ts";
import { usageError } from "../../src/settings/flags.ts";

/** What a device needs to take its next update. */
export const UPDATER_COMMANDS = [
  "update",
  "status",
  "confirm",
  "rollback",
  "start",
  "doctor",
  "agent",
  "logs",
  "service",
];

/** The files of these commands, or of all, under "lichen/". */
export function commandFiles(target: ImageTarget, commands?: readonly string[]): Payload {
  const dist = join(packageFolder(), "dist");
  const listing = JSON.parse(readFileSync(join(dist, "parts", `${target}.json`), "utf8")) as Record<string, string[]>;
  const parts = new Map(Object.entries(listing));
  const names = (commands ?? [...parts.keys()]).flatMap((command) => {
    const files = parts.get(command);
    if (!files)
      throw usageError(`${quote(command)} is not a device command. Choose from ${[...parts.keys()].join(", ")}.`);
    return files;
  });
  const included = `export const INCLUDED = ${JSON.stringify([...new Set(commands ?? parts.keys())].sort())};\n`;
  const contentOf = (name: string): Uint8Array =>
    name.startsWith("chunks/included-") ? encodeUtf8(included) : readFileSync(join(dist, target, name));
  return new Map([...new Set(names)].sort().map((name) => [`lichen/${name}`, contentOf(name)]));
}

export const supervisorFor = (target: ImageTarget): Uint8Array =>
  readFileSync(join(packageFolder(), "dist", "parts", `${target}-supervisor.js`));
