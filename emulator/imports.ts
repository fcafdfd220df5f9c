// What the imports of a user's program mean.
import { readFileSync } from "node:fs";
import { builtinModules } from "node:module";
import { join } from "node:path";
import type { Plugin } from "esbuild";
import { packageFolder } from "./program.ts";

export type Target = "node" | "quickjs" | "ce";

export const libraryFile = (path: string): string => join(packageFolder(), "dist", "lib", `${path}.js`);

/** Finds `lichen/...` in this package. Any target's entry means the one that runs, so one program serves all three. */
export function libraryPlugin(target: Target, { external = false } = {}): Plugin {
  const folder = packageFolder();
  const { exports } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8")) as {
    exports: Record<string, string>;
  };
  return {
    name: "lichen",
    setup(build) {
      build.onResolve({ filter: /^lichen($|\/)/ }, ({ path }) => {
        const file = exports[path.replace(/^lichen/, ".").replace(/^\.\/(node|quickjs|ce)$/, `./${target}`)];
        if (file) return { path: join(folder, file), external };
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
export function rootsPlugin(wanted: (typeof BUILT_IN_ROOTS)[number]): Plugin {
  const filter = wanted === "server" ? /[\\/]email-roots\.generated\.js$/ : /[\\/](email|server)-roots\.generated\.js$/;
  return {
    name: "built-in-roots",
    setup(build) {
      if (wanted !== "all") build.onLoad({ filter }, () => ({ contents: "export const ROOTS = {};" }));
    },
  };
}

/** QuickJS's own modules. With `countsWaits`, "os" is targets/program/os.ts to all but that file. */
export function enginePlugin(countsWaits: boolean): Plugin {
  const counted = libraryFile("targets/program/os");
  return {
    name: "engine-modules",
    setup(build) {
      build.onResolve({ filter: /^(std|os)$/ }, ({ path, importer }) => {
        const isOwn = importer.startsWith(libraryFile("targets/").replace(/\.js$/, ""));
        // To a package, "os" is Node's.
        if (!isOwn && importer.includes("node_modules")) return undefined;
        return path === "os" && countsWaits && importer !== counted ? { path: counted } : { path, external: true };
      });
    },
  };
}

const IN_PLACE_OF_MODULES: readonly (readonly [RegExp, string])[] = [
  [/^fs/, '"lichen/files"'],
  [/^http/, 'fetch, or "lichen/http"'],
  [/^(net|dns|dgram)/, '"lichen/net"'],
  [/^tls/, '"lichen/tls"'],
  [/^crypto/, 'crypto.subtle, or "lichen/crypto"'],
  [/^zlib/, 'CompressionStream, or "lichen/compression"'],
  [/^stream/, "ReadableStream and WritableStream"],
  [/^(url|querystring)/, "URL and URLSearchParams"],
  [/^string_decoder/, "TextDecoder"],
  [/^timers/, "setTimeout"],
  [/^perf_hooks/, "performance"],
  [/^(process|console)/, "the global of that name"],
];

/** Gives a device the few modules of Node's that it can have, and says what to use in place of the others. */
export function nodeModulesPlugin(target: Target): Plugin {
  const isAskedAgain = Symbol();
  return {
    name: "node-modules",
    setup(build) {
      const filter = new RegExp(`^(node:.*|${builtinModules.join("|")})$`);
      build.onResolve({ filter }, async ({ path, pluginData, importer, resolveDir, kind }) => {
        if (pluginData === isAskedAgain) return undefined;
        const name = path.replace(/^node:/, "").replace(/^path\/posix$/, "path");
        if (/^(buffer|path|util)$/.test(name)) return { path: libraryFile(`src/web/node/${name}`) };
        const again = { kind, pluginData: isAskedAgain };
        if (name === "events") return build.resolve("events/", { ...again, resolveDir: packageFolder() });
        // A package's `browser` field may replace the module, or an installed package have its name.
        if ((await build.resolve(path, { ...again, importer, resolveDir })).errors.length === 0) return undefined;
        const other = IN_PLACE_OF_MODULES.find(([names]) => names.test(name))?.[1] ?? '"platform"';
        const advice = `On ${target} there are no Node modules but buffer, events, path and util. Use ${other}.`;
        return { errors: [{ text: `Could not resolve "${path}". ${advice}` }] };
      });
    },
  };
}
