// Bundles a user's program against the library, as one ES module that a target can run.
import { readFileSync, statSync } from "node:fs";
import { isBuiltin } from "node:module";
import { dirname, extname, join, resolve } from "node:path";
import type { BuildFailure, Loader, Plugin } from "esbuild";
import { ignoreError, LichenError } from "../src/base/errors.ts";
import { quote } from "../src/base/text.ts";
import { type Bundle, packageFolder } from "./program.ts";

type Target = "node" | "quickjs" | "ce";

/** qjs takes a file for a module only if it starts like one. */
const BANNER = "export {}; // Bundled by Lichen.";

const runtimeFile = (name: string): string => join(packageFolder(), "dist", "lib", "targets", name);

/** Finds `lichen/...` in this package. Any target's entry means the one that runs, so one program serves all three. */
function libraryPlugin(target: Target): Plugin {
  const folder = packageFolder();
  const { exports } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8")) as {
    exports: Record<string, string>;
  };
  return {
    name: "lichen",
    setup(build) {
      build.onResolve({ filter: /^lichen($|\/)/ }, ({ path }) => {
        const file = exports[path.replace(/^lichen/, ".").replace(/^\.\/(node|quickjs|ce)$/, `./${target}`)];
        if (file) return { path: join(folder, file) };
        const names = Object.keys(exports).flatMap((name) =>
          name.endsWith(".json") ? [] : name.replace(".", "lichen"),
        );
        return { errors: [{ text: `Lichen has no module "${path}". It has ${names.join(", ")}.` }] };
      });
    },
  };
}

export const BUILT_IN_ROOTS = ["all", "server", "none"] as const;

/** Empties the lists of built-in roots that a program does not want. */
function rootsPlugin(wanted: (typeof BUILT_IN_ROOTS)[number]): Plugin {
  const filter = wanted === "server" ? /[\\/]email-roots\.generated\.js$/ : /[\\/](email|server)-roots\.generated\.js$/;
  return {
    name: "built-in-roots",
    setup(build) {
      if (wanted !== "all") build.onLoad({ filter }, () => ({ contents: "export const ROOTS = {};" }));
    },
  };
}

/** Makes the async functions of the user's own files return promises that report a rejection which nobody handles. */
const watchRejections: Plugin = {
  name: "watch-rejections",
  setup(build) {
    build.onLoad({ filter: /\.(m?[jt]s)$/ }, async ({ path }) => {
      if (path.includes("node_modules") || path.startsWith(join(packageFolder(), "dist"))) return undefined;
      const source = readFileSync(path, "utf8");
      if (!/\basync\b/.test(source)) return undefined;
      const loader: Loader = extname(path).endsWith("ts") ? "ts" : "js";
      const options = { loader, supported: { "async-await": false }, sourcefile: path, sourcemap: "inline" } as const;
      // This fails for a file that awaits at its top level, which is then left as it is.
      const lowered = await build.esbuild.transform(source, options).catch(ignoreError);
      return (
        lowered && {
          contents: lowered.code.replace("return new Promise(", "return new __WatchedPromise("),
          loader: "js",
        }
      );
    });
  },
};

const PRINT_ERROR = {
  quickjs: 'import { err } from "std"; const printError = (text) => err.puts(text);',
  ce: 'const printError = (text) => device.call("process.print", ["stderr", text]);',
};

/** Lets a bundle on Node hold CommonJS dependencies that load Node's own modules. */
const NODE_BANNER =
  'import { createRequire as __createRequire } from "node:module"; const require = __createRequire(import.meta.url);';

export interface BundleOptions {
  readonly watchesRejections?: boolean;
  readonly builtInRoots?: (typeof BUILT_IN_ROOTS)[number];
  /** Minifies it. Started with LICHEN_SELF_TEST set, it is loaded, and runs `selfTest` in place of the program. */
  readonly forImage?: { readonly selfTest?: string };
}

function existingProgram(path: string): string {
  if (statSync(path, { throwIfNoEntry: false })?.isFile()) return resolve(path);
  throw new LichenError("not-found", `There is no program ${quote(path)}.`, { details: { input: path } });
}

/**
 * The program is imported from a module that does not wait for it. QuickJS 2025-04-26 runs only one job between two
 * polls while its main module awaits, so any timer would stall the program.
 */
function launcherOf(entry: string, target: Target, { forImage }: BundleOptions): string {
  const load = (path: string): string => `import(${JSON.stringify(path)})`;
  const test = forImage?.selfTest === undefined ? "Promise.resolve()" : load(existingProgram(forImage.selfTest));
  const isTest = target === "node" ? "process.env.LICHEN_SELF_TEST" : 'platform.process.env("LICHEN_SELF_TEST")';
  const start = forImage ? `${isTest} ? ${test} : ${load(entry)}` : load(entry);
  if (target === "node") return `await (${start});`;
  return `
    import ${JSON.stringify(runtimeFile("start-up.js"))};
    import { platform } from "lichen/${target}";
    import { launch } from ${JSON.stringify(runtimeFile("launch.js"))};
    ${PRINT_ERROR[target]}
    export const finished = launch(platform, printError, () => ${start});`;
}

export async function bundleApp(path: string, target: Target, options: BundleOptions = {}): Promise<Bundle> {
  const { watchesRejections = true, builtInRoots = "all", forImage } = options;
  const { build } = await import("esbuild");
  const entry = existingProgram(path);
  if (!forImage && readFileSync(entry, "utf8").startsWith(BANNER)) return { code: readFileSync(entry, "utf8") };
  const stdin = { contents: launcherOf(entry, target, options), resolveDir: dirname(entry), sourcefile: "launcher" };
  try {
    const { outputFiles } = await build({
      ...(target === "node" && !forImage ? { entryPoints: [entry] } : { stdin }),
      platform: target === "node" ? "node" : "neutral",
      external: { node: ["serialport"], quickjs: ["std", "os"], ce: [] }[target],
      // Node prints the whole line at which an error is thrown.
      ...(forImage && { minify: true, lineLimit: 120 }),
      outfile: "app.js",
      write: false,
      bundle: true,
      format: "esm",
      target: "es2020",
      supported: { "top-level-await": true, "import-meta": true },
      mainFields: ["module", "main"],
      conditions: [`lichen-${target}`],
      banner: { js: target === "node" ? `${BANNER}\n${NODE_BANNER}` : BANNER },
      sourcemap: "external",
      sourcesContent: false,
      logLevel: "silent",
      plugins: [
        libraryPlugin(target),
        rootsPlugin(builtInRoots),
        ...(target === "node" || !watchesRejections ? [] : [watchRejections]),
      ],
    });
    const textOf = (suffix: string): string => outputFiles.find(({ path }) => path.endsWith(suffix))!.text;
    return { code: textOf(".js"), sourceMap: textOf(".map") };
  } catch (cause) {
    const [first] = (cause as Partial<BuildFailure>).errors ?? [];
    if (!first) throw cause;
    const place = first.location ? `${first.location.file}:${first.location.line}: ` : "";
    const missing = /^Could not resolve "(.*)"/.exec(first.text)?.[1];
    const advice =
      missing && isBuiltin(missing) ? `. On ${target} there are no Node modules: use "platform" and Lichen's own.` : "";
    throw new LichenError("malformed", `Cannot bundle the program: ${place}${first.text}${advice}`, {
      cause,
      details: { input: path },
    });
  }
}
