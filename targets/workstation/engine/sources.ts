// The libraries of the engine: Debian's copies of their makers' archives, pinned by hash.
import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { basename, join } from "node:path";
import { ignoreError, LichenError } from "../../../src/base/errors.ts";
import { cached, cacheFolder, type Report, runProgram } from "./tools.ts";

type Edit = readonly [file: string, before: string, after: string];

interface Source {
  readonly name: string;
  readonly version: string;
  /** In a Debian mirror. */
  readonly path: string;
  readonly sha256: string;
  readonly edits: readonly Edit[];
}

/** Leaves `statement`, which appends `value` to the buffer `s`, to the case that the buffer must grow. */
function writeInPlace(file: string, statement: string, value: string): Edit {
  const lines = [
    `if (s->allocated_size - s->size < sizeof ${value}) ${statement}`,
    `memcpy(s->buf + s->size, &${value}, sizeof ${value});`,
    `s->size += sizeof ${value};`,
    "return 0;",
  ];
  return [file, statement, lines.join(" ")];
}

export const QUICKJS: Source = {
  name: "quickjs",
  version: "2025-04-26",
  path: "pool/main/q/quickjs/quickjs_2025.04.26.orig.tar.xz",
  sha256: "ec81da5b3249ed648dbc7df4a1654988910e66a118d9b71cb63534216efcfbbe",
  edits: [
    // No workers or Atomics: on ARMv5, 64-bit atomic operations need Linux 3.1.
    ["quickjs-libc.c", "#define USE_WORKER\n", ""],
    ["quickjs.c", "#define CONFIG_ATOMICS\n", ""],
    // Printing a BigInt counts the leading zeros of a limb that may be zero, which C leaves undefined.
    [
      "quickjs.c",
      "JS_LIMB_BITS - js_limb_clz(r->tab[r->len - 1]);",
      "JS_LIMB_BITS - (r->tab[r->len - 1] ? js_limb_clz(r->tab[r->len - 1]) : JS_LIMB_BITS);",
    ],
    // The compiler writes bytecode a few bytes at a time, and each went through two calls and memcpy.
    writeInPlace("cutils.c", "return dbuf_put(s, &c, 1);", "c"),
    writeInPlace("cutils.h", "return dbuf_put(s, (uint8_t *)&val, 2);", "val"),
    writeInPlace("cutils.h", "return dbuf_put(s, (uint8_t *)&val, 4);", "val"),
  ],
};

export const BEARSSL: Source = {
  name: "bearssl",
  version: "0.6",
  path: "pool/main/b/bearssl/bearssl_0.6+dfsg.1.orig.tar.xz",
  sha256: "102a625bd8f6155260867a50c508df8d8c3f796985dd744df1a68e5cd1a79004",
  edits: [],
};

const APT_HELPER = "/usr/lib/apt/apt-helper";

export const sha256Of = (content: string | Uint8Array): string => createHash("sha256").update(content).digest("hex");

async function download({ path, sha256 }: Source, to: string): Promise<void> {
  const sources = await runProgram("apt-get", ["update", "--print-uris"]).catch(ignoreError);
  const mirror = /^'(\S+\/debian)\/dists\//m.exec(sources ?? "")?.[1];
  if (!mirror) {
    const wayOut = `Copy ${path} from one into ${cacheFolder()}`;
    throw new LichenError("unavailable", `This machine's apt names no Debian mirror. ${wayOut}.`);
  }
  await runProgram(APT_HELPER, ["download-file", `${mirror}/${path}`, to, `SHA256:${sha256}`]);
}

/** The folder that holds the source, ready to compile. */
export function fetchSource(source: Source, report: Report): Promise<string> {
  return cached(`${source.name}-${sha256Of(JSON.stringify(source)).slice(0, 16)}`, async (folder) => {
    const archive = await cached(basename(source.path), (to) => {
      report(`Fetching ${source.name} ${source.version}.`);
      return download(source, to);
    });
    if (sha256Of(fs.readFileSync(archive)) !== source.sha256)
      throw new LichenError("integrity-failed", `${archive} does not have the pinned SHA-256. Delete it.`);
    fs.mkdirSync(folder);
    await runProgram("xz", ["--version"]);
    await runProgram("tar", ["-xJf", archive, "--strip-components=1", "--no-same-owner", "-C", folder]);
    for (const [file, before, after] of source.edits) {
      const pieces = fs.readFileSync(join(folder, file), "latin1").split(before);
      if (pieces.length !== 2) throw new LichenError("malformed", `An edit does not fit ${source.name}'s ${file}.`);
      fs.writeFileSync(join(folder, file), pieces.join(after), "latin1");
    }
  });
}
