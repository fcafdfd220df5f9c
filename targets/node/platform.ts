import { randomFillSync } from "node:crypto";
import { homedir, totalmem } from "node:os";
import { join } from "node:path";
import type { Platform, PlatformOptions } from "../../src/hal/platform.ts";
import { clock } from "./clock.ts";
import { nativeCompression } from "./compression.ts";
import { nativeCrypto } from "./crypto.ts";
import { files } from "./files.ts";
import { network } from "./network.ts";
import { createProcess } from "./process.ts";
import { serial } from "./serial.ts";

function defaultStateFolder(): string {
  const { LICHEN_STATE, XDG_STATE_HOME } = process.env;
  return LICHEN_STATE || join(XDG_STATE_HOME || join(homedir(), ".local", "state"), "lichen");
}

export function createPlatform({
  stateFolder = defaultStateFolder(),
  memoryBytes = totalmem() / 2,
}: PlatformOptions = {}): Platform {
  return {
    name: "node",
    files,
    stateFolder,
    clock,
    random: { bytes: (length) => randomFillSync(new Uint8Array(length)) },
    network,
    serial,
    process: createProcess(),
    memoryBytes,
    nativeCrypto,
    nativeCompression,
  };
}
