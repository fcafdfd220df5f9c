// The `lichen` command for each target: a small entry, and chunks that are loaded when a command needs them.
import { build } from "esbuild";
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, dirname, posix, relative } from "node:path";
import { MINIFIED, PORTABLE } from "./options.mjs";

// Only ES modules can be split, so on Node lichen.cjs starts one.
// yaml's build for Node is CommonJS, which such a module cannot load.
const NODE = {
  ...MINIFIED,
  platform: "node",
  outExtension: { ".js": ".mjs" },
  alias: { yaml: "./node_modules/yaml/browser/index.js" },
};
const NODE_LAUNCHER = '#!/usr/bin/env node\nimport("./lichen.mjs");\n';

export const TARGETS = {
  node: { ...NODE, external: ["serialport"] },
  // qjs takes a file for a module only if it starts like one.
  quickjs: { ...PORTABLE, banner: { js: "export{};" } },
  ce: PORTABLE,
  workstation: { ...NODE, external: ["serialport", "esbuild", "quickjs-emscripten"] },
};

export function writeOutputs(folder, outputFiles) {
  rmSync(folder, { recursive: true, force: true });
  for (const { path, contents } of outputFiles) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, contents);
  }
}

/**
 * esbuild has each entry import, for its effects, every chunk that it reaches, even one from which nothing takes a name.
 * Only start-up.ts has any effect, and QuickJS would find, read and compile them all.
 */
function dropIdleImports({ outputFiles, metafile: { outputs } }) {
  const hasEffects = (path) => "targets/start-up.ts" in outputs[path].inputs;
  return outputFiles.map(({ path, text }) => {
    const name = relative(".", path).replaceAll("\\", "/");
    const resolve = (specifier) => posix.join(posix.dirname(name), specifier);
    const dropped = new Set();
    const contents = text.replace(/import"(\.[\w./-]+)";/g, (statement, specifier) =>
      hasEffects(resolve(specifier)) ? statement : (dropped.add(resolve(specifier)), ""),
    );
    const output = outputs[name];
    output.imports = output.imports.filter(({ path, kind }) => kind !== "import-statement" || !dropped.has(path));
    output.bytes = Buffer.byteLength(contents);
    return { path, contents };
  });
}

/** The bytes that are loaded at the start, by each command, and in all. */
function sizesOf(outputs) {
  const loadedBy = (path, seen) => {
    if (seen.has(path)) return seen;
    seen.add(path);
    for (const { path: next, kind, external } of outputs[path].imports) {
      if (kind === "import-statement" && !external) loadedBy(next, seen);
    }
    return seen;
  };
  const total = (paths) => [...paths].reduce((sum, path) => sum + outputs[path].bytes, 0);
  const paths = Object.keys(outputs);
  const start = loadedBy(
    paths.find((path) => outputs[path].entryPoint?.startsWith("targets/") && /lichen\.m?js$/.test(path)),
    new Set(),
  );
  // On quickjs the entry only starts a worker, which loads the rest.
  for (const path of paths) if (/^targets\/\w+\/command\.ts$/.test(outputs[path].entryPoint)) loadedBy(path, start);
  const commands = paths
    .filter((path) => /^src\/cli\/commands\/[^/]+$/.test(outputs[path].entryPoint))
    .map((path) => [basename(outputs[path].entryPoint, ".ts"), total(loadedBy(path, new Set(start)))]);
  return { "(start)": total(start), ...Object.fromEntries(commands), "(all)": total(paths) };
}

/** The files that each command may load, so that an image can hold some commands and not the others. */
function partsOf(outputs, outdir, common) {
  const commandOf = (path) => /^src\/cli\/commands\/([^/]+)\.ts$/.exec(outputs[path].entryPoint)?.[1];
  const reach = (path, seen) => {
    if (seen.has(path)) return seen;
    seen.add(path);
    for (const { path: next, kind, external } of outputs[path].imports) {
      if (!external && !(kind === "dynamic-import" && commandOf(next))) reach(next, seen);
    }
    return seen;
  };
  const paths = Object.keys(outputs);
  const entry = paths.find((path) => dirname(path) === outdir);
  const filesOf = (path) => [...reach(path, reach(entry, new Set()))].map((file) => file.slice(outdir.length + 1));
  return Object.fromEntries(paths.filter(commandOf).map((path) => [commandOf(path), [...common, ...filesOf(path)]]));
}

/** One file, since it may go on running after an update has written over its slot. */
async function buildSupervisor(target) {
  const { outputFiles } = await build({ ...TARGETS[target], entryPoints: [`targets/${target}/service.ts`] });
  writeFileSync(`dist/parts/${target}-supervisor.js`, outputFiles[0].contents);
}

export async function buildCommand(target) {
  const outdir = `dist/${target}`;
  const { outputFiles, metafile } = await build({
    ...TARGETS[target],
    entryPoints: { lichen: `targets/${target}/main.ts` },
    outdir,
    splitting: true,
    chunkNames: "chunks/[name]-[hash]",
    metafile: true,
  });
  writeOutputs(outdir, target === "quickjs" ? dropIdleImports({ outputFiles, metafile }) : outputFiles);
  const launchers = TARGETS[target].platform === "node" ? ["lichen.cjs"] : [];
  for (const name of launchers) writeFileSync(`${outdir}/${name}`, NODE_LAUNCHER, { mode: 0o755 });
  // A folder is copied to a device alone.
  writeFileSync(`${outdir}/NOTICE`, ["LICENSE", "NOTICE"].map((name) => readFileSync(name, "utf8")).join("\n\n"));
  mkdirSync("dist/parts", { recursive: true });
  writeFileSync(
    `dist/parts/${target}.json`,
    JSON.stringify(partsOf(metafile.outputs, outdir, [...launchers, "NOTICE"])),
  );
  if (target !== "workstation") await buildSupervisor(target);
  return { target, sizes: sizesOf(metafile.outputs) };
}
