// conda-forge's Zig: Clang, a linker and musl's source for every processor, in one package.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { LichenError } from "../../../src/base/errors.ts";
import { sha256Of } from "./sources.ts";
import { cached, cacheFolder, type Report, runProgram } from "./tools.ts";

export interface Compiler {
  /** Tells its objects from those of any other compiler. */
  readonly identity: string;
  run(args: readonly string[], cwd: string): Promise<unknown>;
}

/** The packages that decide the engine's bytes: NAME=VERSION=BUILD, and the SHA-256. */
const PINS = {
  "zig_impl_linux-64=0.15.2=h79395d0_15": "4c0f1c18284dff9edd9216bff4bc6f88679d8657f4244d6cd8ea597452172d82",
  "libllvm20=20.1.8=hf7376ad_1": "bd2981488f63afbc234f6c7759f8363c63faf38dd0f4e64f48ef5a06541c12b4",
  "libclang-cpp20.1=20.1.8=default_hc302687_17": "419581357acbd32f662d48b7d96ef59f3f8b527098653f7910708e2a7a349906",
};

async function install(folder: string): Promise<void> {
  const channel = ["--override-channels", "--channel", "conda-forge"];
  await runProgram("micromamba", ["create", "--yes", "--quiet", "--prefix", folder, ...channel, ...Object.keys(PINS)]);
  for (const [name, pinned] of Object.entries(PINS)) {
    // micromamba has checked the archive against this record.
    const record = readFileSync(join(folder, "conda-meta", `${name.replace(/=/g, "-")}.json`), "utf8");
    if ((JSON.parse(record) as { sha256?: string }).sha256 !== pinned)
      throw new LichenError("integrity-failed", `The package ${name} does not have the pinned SHA-256.`);
  }
}

export async function fetchCompiler(target: readonly string[], report: Report): Promise<Compiler> {
  if (process.platform !== "linux" || process.arch !== "x64")
    throw new LichenError("unsupported", "The pinned compiler runs on x86-64 Linux. Build the engine there.");
  const name = `zig-${sha256Of(JSON.stringify(PINS)).slice(0, 16)}`;
  const folder = await cached(name, (path) => {
    report("Fetching the compiler.");
    return install(path);
  });
  // Nothing else of the environment may reach it, or CPATH and its like would change the result.
  const env = { ZIG_GLOBAL_CACHE_DIR: join(cacheFolder(), "musl"), ZIG_LOCAL_CACHE_DIR: join(cacheFolder(), "musl") };
  return {
    identity: [name, ...target].join(" "),
    run: (args, cwd) =>
      runProgram(join(folder, "bin", "x86_64-conda-linux-gnu-zig"), ["cc", ...target, ...args], { cwd, env }),
  };
}
