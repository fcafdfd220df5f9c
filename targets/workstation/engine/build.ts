// Compiles and links the engine.
import * as fs from "node:fs";
import { availableParallelism } from "node:os";
import { basename, join } from "node:path";
import { packageFolder } from "../../../emulator/program.ts";
import { type Compiler, fetchCompiler } from "./compiler.ts";
import { BEARSSL, fetchSource, QUICKJS, sha256Of } from "./sources.ts";
import { cached, type Report } from "./tools.ts";

/** Each is the oldest processor of its family that is still met. None needs a floating-point unit but x86 and arm64. */
export const ARCHITECTURES = {
  armv5: ["-target", "arm-linux-musleabi", "-mcpu=arm926ej_s"],
  armv7: ["-target", "arm-linux-musleabi", "-mcpu=generic+v7a-neon"],
  arm64: ["-target", "aarch64-linux-musl", "-mcpu=generic"],
  // With x87 arithmetic in place of SSE2, this compiler's floor() does not round.
  x86: ["-target", "x86-linux-musl", "-mcpu=pentium4"],
  "x86-64": ["-target", "x86_64-linux-musl", "-mcpu=x86_64"],
  mips: ["-target", "mips-linux-musleabi", "-mcpu=mips32+soft_float"],
  mipsel: ["-target", "mipsel-linux-musleabi", "-mcpu=mips32+soft_float"],
} as const;

export type Architecture = keyof typeof ARCHITECTURES;

/** Flags for each part, after its own. */
export type MoreFlags = Partial<Record<"quickjs" | "bearssl" | "layer" | "link", readonly string[]>>;

/** `files` are relative to `folder`, so that no path of the workstation gets into the engine. */
interface Part {
  readonly name: keyof MoreFlags;
  readonly folder: string;
  readonly files: readonly string[];
  readonly flags: readonly string[];
}

const COMMON = [
  ...["-std=gnu11", "-g0", "-D_GNU_SOURCE", `-DCONFIG_VERSION="${QUICKJS.version}"`, "-fstack-protector-strong"],
  ...["-ffunction-sections", "-fdata-sections", "-fno-asynchronous-unwind-tables", "-fno-unwind-tables"],
];
const WARNINGS = ["-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-Wstrict-prototypes", "-Wvla", "-Werror"];

const QUICKJS_FILES = ["quickjs.c", "quickjs-libc.c", "cutils.c", "dtoa.c", "libregexp.c", "libunicode.c"];

/** The primitives alone: none of BearSSL's TLS, X.509 or ASN.1. */
const BEARSSL_FILES = new RegExp(
  `^(${[
    "aead/gcm",
    "codec/(ccopy|(dec|enc)(32|64)be)",
    "ec/ec_(c25519_m31|prime_i31|secp\\d+r1)",
    "hash/(sha1|sha2small|sha2big|ghash_ctmul)",
    "int/(i31_(add|bitlen|decmod|encode|fmont|iszero|modpow|montmul|muladd|sub|tmont)|i32_div32)",
    "mac/hmac",
    "symcipher/(aes_ct(_enc|_dec|_cbcenc|_cbcdec|_ctr|_ctrcbc)?|chacha20_ct|poly1305_ctmul)",
  ].join("|")})\\.c$`,
);

const namesIn = (folder: string): string[] => fs.readdirSync(folder, { recursive: true, encoding: "utf8" }).sort();

async function gatherParts({ identity }: Compiler, report: Report): Promise<Part[]> {
  const [quickjs, bearssl] = [await fetchSource(QUICKJS, report), await fetchSource(BEARSSL, report)];
  const layer = join(packageFolder(), "targets", "engine");
  const headers = ["-isystem", quickjs, "-isystem", join(bearssl, "inc")];
  const definitions = [
    `-DBEARSSL_VERSION="${BEARSSL.version}"`,
    // Bytecode fits only the build of QuickJS that made it.
    `-DQUICKJS_BUILD="${sha256Of(JSON.stringify([QUICKJS, identity])).slice(0, 16)}"`,
  ];
  return [
    { name: "quickjs", folder: quickjs, files: QUICKJS_FILES, flags: ["-Os", "-fwrapv", "-w"] },
    {
      name: "bearssl",
      folder: join(bearssl, "src"),
      files: namesIn(join(bearssl, "src")).filter((name) => BEARSSL_FILES.test(name)),
      // Its unaligned loads are quick on some processors, but C leaves them undefined.
      flags: ["-O2", "-w", "-I.", "-I../inc", "-DBR_LE_UNALIGNED=0", "-DBR_BE_UNALIGNED=0"],
    },
    {
      name: "layer",
      folder: layer,
      files: namesIn(layer).filter((name) => name.endsWith(".c")),
      flags: ["-Os", ...WARNINGS, ...headers, ...definitions],
    },
  ];
}

/** Runs the jobs on every core, and gives their results in order. */
async function inParallel<T>(jobs: readonly (() => Promise<T>)[]): Promise<T[]> {
  const [results, waiting] = [[] as T[], jobs.entries()];
  const work = async (): Promise<void> => {
    for (const [index, job] of waiting) results[index] = await job();
  };
  await Promise.all(Array.from({ length: availableParallelism() }, work));
  return results;
}

/** The engine's path in the cache. Each object is cached under a hash of all that went into it. */
export async function compileEngine(compiler: Compiler, report: Report, more: MoreFlags = {}): Promise<string> {
  const keyOf = (...inputs: unknown[]): string => sha256Of(JSON.stringify([compiler.identity, inputs])).slice(0, 24);
  const jobs = (await gatherParts(compiler, report)).flatMap(({ name, folder, files, flags }) => {
    const allFlags = [...COMMON, ...flags, ...(more[name] ?? [])];
    // A library's folder is named after its hash already.
    const content =
      name === "layer" ? namesIn(folder).map((file) => fs.readFileSync(join(folder, file), "utf8")) : folder;
    return files.map(
      (file) => () =>
        cached(`${basename(file, ".c")}-${keyOf(file, content, allFlags)}.o`, (object) => {
          if (file === "quickjs.c") report("Compiling.");
          return compiler.run([...allFlags, "-c", file, "-o", object], folder);
        }),
    );
  });
  const args = [...(await inParallel(jobs)), "-Wl,--gc-sections", "-lm", "-lpthread", ...(more.link ?? [])];
  return cached(`engine-${keyOf(args)}`, (engine) => compiler.run([...args, "-o", engine], "/"));
}

export async function buildEngine(architecture: Architecture, report: Report): Promise<string> {
  const compiler = await fetchCompiler(ARCHITECTURES[architecture], report);
  return compileEngine(compiler, report, { link: ["-O2", "-static", "-s"] });
}
