// Bundles a user's program against the library, as one ES module that a target can run.
import { readFileSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import type { BuildFailure, BuildOptions, Metafile, Plugin } from "esbuild";
import { LichenError } from "../src/base/errors.ts";
import { quote } from "../src/base/text.ts";
import { type GlobalGroup, GLOBALS, globalsNamedIn, MARKS } from "./globals.ts";
import * as imports from "./imports.ts";
import { libraryFile } from "./imports.ts";
import { launcherOf } from "./launcher.ts";
import type { Bundle } from "./program.ts";
import { addRejectionHooks } from "./rejections.ts";

/** qjs takes a file for a module only if it starts like one. */
const BANNER = "export {}; // Bundled by Lichen.";

/** Lets a bundle on Node hold CommonJS dependencies that load Node's own modules. */
const NODE_BANNER =
  'import { createRequire as __createRequire } from "node:module"; const require = __createRequire(import.meta.url);';

const LANGUAGE = {
  format: "esm",
  target: "es2020",
  supported: { "top-level-await": true, "import-meta": true },
  sourcemap: "external",
  sourcesContent: false,
  logLevel: "silent",
} as const;

/** Node prints the whole line at which an error is thrown. */
const MINIFIED = { minify: true, lineLimit: 120 } as const;

export interface BundleOptions {
  /** Leaves the engine as it is but for `console`, which is how the core is tested. */
  readonly bare?: boolean;
  readonly builtInRoots?: (typeof imports.BUILT_IN_ROOTS)[number];
  /** Minifies it. Started with LICHEN_SELF_TEST set, it is loaded, and runs `selfTest` in place of the program. */
  readonly forImage?: { readonly selfTest?: string };
}

export interface BuiltBundle extends Bundle {
  /** The bytes of `code` that each source file accounts for, by its path from the working folder. */
  readonly sizes: ReadonlyMap<string, number>;
}

function existingProgram(path: string): string {
  if (statSync(path, { throwIfNoEntry: false })?.isFile()) return resolve(path);
  throw new LichenError("not-found", `There is no program ${quote(path)}.`, { details: { input: path } });
}

async function link(
  contents: string,
  entry: string,
  target: imports.Target,
  { plugins, define, ...options }: BuildOptions & { plugins: Plugin[] },
): Promise<Required<Bundle> & { metafile: Metafile }> {
  const { build } = await import("esbuild");
  const { outputFiles, metafile } = await build({
    ...LANGUAGE,
    ...options,
    stdin: { contents, resolveDir: dirname(entry), sourcefile: "launcher" },
    outfile: "app.js",
    bundle: true,
    write: false,
    metafile: true,
    mainFields: [...(target === "node" ? [] : ["browser"]), "module", "main"],
    ...(target === "node"
      ? { platform: "node", conditions: ["lichen-node"], external: ["serialport"], define, plugins }
      : {
          platform: "browser",
          conditions: [`lichen-${target}`, "worker"],
          define: { ...define, "process.env.NODE_ENV": '"production"' },
          plugins: [...plugins, imports.nodeModulesPlugin(target)],
        }),
  });
  const textOf = (suffix: string): string => outputFiles.find(({ path }) => path.endsWith(suffix))?.text ?? "";
  return { code: textOf(".js"), sourceMap: textOf(".map"), metafile };
}

/** Lichen's own code is left out of the search: it needs no global, though its libraries look for some. */
async function findGlobals(entries: readonly [string, ...string[]], target: imports.Target): Promise<GlobalGroup[]> {
  const contents = entries.map((path) => `import(${JSON.stringify(path)});`).join("");
  const plugins = [imports.libraryPlugin(target, { external: true })];
  if (target === "quickjs") plugins.push(imports.enginePlugin(false));
  return globalsNamedIn((await link(contents, entries[0], target, { plugins, define: MARKS, sourcemap: false })).code);
}

async function minify({ code, sourceMap }: Required<Bundle>): Promise<Required<Bundle>> {
  const { transform } = await import("esbuild");
  const map = `//# sourceMappingURL=data:application/json;base64,${Buffer.from(sourceMap).toString("base64")}`;
  const result = await transform(code + map, { ...LANGUAGE, ...MINIFIED, banner: BANNER });
  return { code: result.code, sourceMap: result.map };
}

/** esbuild counts bytes before the hooks and the minifier, so each file gets its share of what came out. */
function sizesOf({ outputs }: Metafile, code: string): Map<string, number> {
  const inputs = Object.values(outputs).flatMap((output) => Object.entries(output.inputs));
  const scale = Buffer.byteLength(code) / inputs.reduce((sum, [, { bytesInOutput }]) => sum + bytesInOutput, 0);
  return new Map(inputs.map(([path, { bytesInOutput }]) => [path, Math.round(bytesInOutput * scale)]));
}

async function bundle(entry: string, target: imports.Target, options: BundleOptions): Promise<BuiltBundle> {
  const { bare = false, builtInRoots = "all", forImage } = options;
  const selfTest = forImage?.selfTest === undefined ? undefined : existingProgram(forImage.selfTest);
  const globals = bare
    ? GLOBALS.filter(({ file }) => file === "console")
    : await findGlobals(selfTest ? [entry, selfTest] : [entry], target);
  const launcher = launcherOf({ entry, target, globals, bare, selfTest: forImage && { path: selfTest } });
  const plugins = [imports.libraryPlugin(target), imports.rootsPlugin(builtInRoots)];
  if (target === "quickjs") plugins.push(imports.enginePlugin(!bare));

  const hasHooks = target !== "node" && !bare;
  const { metafile, ...linked } = await link(launcher, entry, target, {
    plugins,
    banner: { js: target === "node" ? `${BANNER}\n${NODE_BANNER}` : BANNER },
    // The hooks go into code that has a statement on each line, where they move nothing to another.
    // Unless names are minified here, esbuild names each module's function after its path on the workstation.
    ...(forImage && (hasHooks ? { minifyIdentifiers: true } : MINIFIED)),
  });
  const library = libraryFile("src/index").replace(/src.index\.\w+$/, "");
  const isOwn = (path: string): boolean =>
    path in metafile.inputs && !/node_modules\/|(^|\/)launcher$/.test(path) && !resolve(path).startsWith(library);
  const hooked = hasHooks ? { ...linked, code: addRejectionHooks(linked.code, isOwn) } : linked;
  const result = forImage && hasHooks ? await minify(hooked) : hooked;
  return { ...result, sizes: sizesOf(metafile, result.code) };
}

export async function bundleApp(
  path: string,
  target: imports.Target,
  options: BundleOptions = {},
): Promise<BuiltBundle> {
  const entry = existingProgram(path);
  const source = readFileSync(entry, "utf8");
  if (!options.forImage && source.startsWith(BANNER))
    return { code: source, sizes: new Map([[path, Buffer.byteLength(source)]]) };
  try {
    return await bundle(entry, target, options);
  } catch (cause) {
    const [first] = (cause as Partial<BuildFailure>).errors ?? [];
    if (!first) throw cause;
    const place = first.location ? `${first.location.file}:${first.location.line}: ` : "";
    throw new LichenError("malformed", `Cannot bundle the program: ${place}${first.text}`, {
      cause,
      details: { input: path },
    });
  }
}
