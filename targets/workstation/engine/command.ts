import { readFileSync } from "node:fs";
import { ignoreError } from "../../../src/base/errors.ts";
import { printable, quote } from "../../../src/base/text.ts";
import { type CommandGroup, defineCommand, JSON_FLAG } from "../../../src/cli/command.ts";
import { replaceFile } from "../../../src/files/replace.ts";
import { usageError } from "../../../src/settings/flags.ts";
import { print, printJson, printMessage } from "../../../src/settings/io.ts";
import { type Architecture, ARCHITECTURES, buildEngine } from "./build.ts";
import { sha256Of } from "./sources.ts";

const NAMES = Object.keys(ARCHITECTURES);

const isArchitecture = (name: string): name is Architecture => NAMES.includes(name);

const build = defineCommand({
  summary: "Build a static engine, which needs nothing from the device but Linux.",
  flags: {
    arch: { value: "ARCH", required: true, help: `The device's processor: ${NAMES.join(", ")}.` },
    out: { value: "FILE", required: true, help: "Where to write the executable." },
    ...JSON_FLAG,
  },
  details:
    "It starts as qjs does: FILE lichen.js ARGS. The first build fetches pinned sources with apt and a pinned " +
    "compiler with micromamba, into ~/.cache/lichen.",
  example: "lichen engine build --arch armv5 --out engine-armv5",
  async run({ platform, flags: { arch, out, json } }) {
    if (!isArchitecture(arch)) throw usageError(`--arch cannot be ${quote(arch)}. Choose from ${NAMES.join(", ")}.`);
    const report = (message: string): void => {
      if (platform.process.isTerminal("stderr")) void printMessage(platform, message).catch(ignoreError);
    };
    const engine = readFileSync(await buildEngine(arch, report));
    await replaceFile(platform, out, engine, { mode: 0o755 });
    const result = { architecture: arch, size: engine.length, sha256: sha256Of(engine) };
    if (json) return printJson(platform, result);
    await print(platform, `${printable(out)}: ${arch}, ${Math.ceil(result.size / 1000)} KB, SHA-256 ${result.sha256}`);
  },
});

export const command: CommandGroup = {
  summary: "Build the static engine for an old device.",
  example: build.example,
  commands: { build },
};
