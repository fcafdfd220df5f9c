import type { Platform, PlatformOptions } from "../../src/hal/platform.ts";
import { clock } from "./clock.ts";
import { std } from "./engine.ts";
import { files } from "./files.ts";
import { network } from "./network.ts";
import { memoryFigure } from "./proc.ts";
import { currentProcess } from "./process.ts";
import { random } from "./random.ts";
import { serial } from "./serial.ts";

function defaultStateFolder(): string {
  const home = std.getenv("HOME");
  const states = std.getenv("XDG_STATE_HOME") || (home ? `${home}/.local/state` : "/var/lib");
  return std.getenv("LICHEN_STATE") || `${states}/lichen`;
}

function defaultBudget(): number | undefined {
  const total = memoryFigure("MemTotal");
  return total && total / 2;
}

export function createPlatform({
  stateFolder = defaultStateFolder(),
  memoryBytes = defaultBudget(),
}: PlatformOptions = {}): Platform {
  return {
    name: "quickjs",
    files,
    stateFolder,
    clock,
    random,
    network,
    serial,
    process: currentProcess(),
    memoryBytes,
  };
}
