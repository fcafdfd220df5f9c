import { LichenError } from "../../src/base/errors.ts";
import { once } from "../../src/base/wait.ts";
import type { Platform, PlatformOptions } from "../../src/hal/platform.ts";
import { startBulkHash } from "./bulk-hash.ts";
import { clock } from "./clock.ts";
import { OLD_ENGINE, std } from "./engine.ts";
import { files } from "./files.ts";
import { layer } from "./native/binding.ts";
import { createNativeCrypto } from "./native/crypto.ts";
import { createNativeNetwork } from "./native/network.ts";
import { createWatchdog } from "./native/watchdog.ts";
import { network } from "./network.ts";
import { memoryFigure } from "./proc.ts";
import { currentProcess } from "./process.ts";
import { createRandom } from "./random.ts";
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

/** What Lichen's own engine does better, or alone. */
const nativeParts = once(
  (): Partial<Platform> | undefined =>
    layer && {
      engine: layer.description,
      network: createNativeNetwork(layer),
      nativeCrypto: createNativeCrypto(layer),
      watchdog: createWatchdog(layer),
    },
);

export function createPlatform({
  stateFolder = defaultStateFolder(),
  memoryBytes = defaultBudget(),
}: PlatformOptions = {}): Platform {
  if (OLD_ENGINE) throw new LichenError("unsupported", OLD_ENGINE);
  return {
    name: "quickjs",
    engine: "stock QuickJS",
    files,
    stateFolder,
    clock,
    random: createRandom(stateFolder),
    network,
    serial,
    process: currentProcess(),
    memoryBytes,
    startBulkHash: layer ? undefined : startBulkHash,
    ...nativeParts(),
  };
}
