// The code that a guest runs: a built `lichen`, or a user's program bundled against the library.
import { existsSync, readFileSync } from "node:fs";
import { SourceMap } from "node:module";
import { dirname, join, posix } from "node:path";
import { fileURLToPath } from "node:url";
import type { Disk } from "./disk.ts";
import type { Profile } from "./profiles.ts";

export interface Program {
  readonly entry: string;
  load(module: string, disk: Disk): string;
  /** Rewrites the places in a stack trace as places in the source. */
  mapStack(text: string): string;
}

/** This file runs from the sources, from dist/lib and from dist/workstation. */
export function packageFolder(): string {
  let folder = dirname(fileURLToPath(import.meta.url));
  while (!existsSync(join(folder, "package.json")) && folder !== dirname(folder)) folder = dirname(folder);
  return folder;
}

export function builtCommand(target: Profile["target"]): Program {
  return {
    entry: "/lichen.js",
    load: (module) =>
      readFileSync(join(packageFolder(), "dist", target, posix.resolve("/", module.replace(/\\/g, "/"))), "utf8"),
    mapStack: (text) => text,
  };
}

/** A module on the device's own disk, with those that it imports. */
export function storedProgram(path: string): Program {
  return {
    entry: path.replace(/\\/g, "/"),
    load(module, disk) {
      const file = disk.open(module, "read");
      try {
        return Buffer.from(disk.read(file, 0, disk.size(file))).toString();
      } finally {
        disk.close(file);
      }
    },
    mapStack: (text) => text,
  };
}

export interface Bundle {
  readonly code: string;
  readonly sourceMap?: string;
}

export function programOf({ code, sourceMap }: Bundle): Program {
  let map: SourceMap | undefined;
  return {
    entry: "/app.js",
    load(module) {
      if (module !== "/app.js") throw new Error(`There is no module ${module}.`);
      return code;
    },
    mapStack: (text) =>
      text.replace(
        /(?:(?:[/\\]Program )?[^\s(]{0,260}[/\\])?\bapp\.m?js:(\d+)(?::(\d+))?/g,
        (place, line: string, column: string | undefined) => {
          if (sourceMap === undefined) return place;
          map ??= new SourceMap(JSON.parse(sourceMap) as SourceMap["payload"]);
          const found = map.findEntry(Number(line) - 1, column ? Number(column) - 1 : Infinity);
          if (!("originalSource" in found)) return place;
          return `${found.originalSource}:${found.originalLine + 1}:${found.originalColumn + 1}`;
        },
      ),
  };
}
