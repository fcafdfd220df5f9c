// QuickJS compiles all of a module that it loads, and noble builds its tables then too. Yet a run uses little of noble, and
// on the static engine nearly none. So each of its modules becomes a bundle of its own, of just the names imported, which is
// kept as a constant string and compiled when one of them is first used. `import()` would not do: its callers cannot wait.
import { build } from "esbuild";
import { readdirSync, readFileSync } from "node:fs";
import { PORTABLE } from "./options.mjs";

/** Bundled for each importer, since GCM alone needs neither the other modes nor the tables for decrypting. */
const APART = "@noble/ciphers/aes.js";
const NAMESPACE = "late";

/** A stand-in can be called, constructed and read, which is all that is done with what noble exports. */
const RUNTIME = `
export const library = (code) => {
  let exported;
  return () => (exported ??= Function(code)());
};
export const standIn = (load, name) =>
  new Proxy(function () {}, {
    apply: (_, self, args) => load()[name].apply(self, args),
    construct: (_, args) => new (load()[name])(...args),
    get: (_, key) => load()[name][key],
  });`;

/** The values that `source` takes from `specifier`, by the names that it exports them under. */
function namesImported(source, specifier) {
  const imports = [...source.matchAll(/^(?:import|export) (?:\{([^}]*)\}|\* as (\w+)) from "([^"]+)"/gm)];
  return imports
    .filter(([, , , from]) => from === specifier)
    .flatMap(([, list, all]) => list?.split(",") ?? source.match(new RegExp(`(?<=\\b${all}\\.)\\w+`, "g")))
    .map((clause) => clause.trim().split(" ")[0])
    .filter((name) => name && name !== "type");
}

async function standInsFor(specifier, names) {
  const contents = `import { ${names} } from "${specifier}"; exported = { ${names} };`;
  const { outputFiles } = await build({ ...PORTABLE, stdin: { contents, resolveDir: "." } });
  const code = `"use strict";let exported;${outputFiles[0].text}return exported`;
  return [
    `import { library, standIn } from "runtime";`,
    `const load = /* @__PURE__ */ library(${JSON.stringify(code)});`,
    ...names.map((name) => `export const ${name} = /* @__PURE__ */ standIn(load, "${name}");`),
  ].join("\n");
}

export const lateLibraries = {
  name: "late-libraries",
  setup({ onResolve, onLoad }) {
    const paths = readdirSync("src", { recursive: true }).filter((path) => path.endsWith(".ts"));
    const users = paths.map((path) => readFileSync(`src/${path}`, "utf8")).filter((text) => text.includes('"@noble/'));
    const late = (path) => ({ path, namespace: NAMESPACE, sideEffects: false });
    onResolve({ filter: /^runtime$/, namespace: NAMESPACE }, ({ path }) => late(path));
    onResolve({ filter: /^@noble\/(ciphers|curves|hashes)\// }, ({ path, importer }) => {
      // Every handshake needs ML-KEM, so it and what it imports are compiled at once.
      if (!importer.endsWith(".ts")) return undefined;
      const sources = path === APART ? [readFileSync(importer, "utf8")] : users;
      const names = new Set(sources.flatMap((source) => namesImported(source, path)));
      return late([path, ...[...names].sort()].join(" "));
    });
    onLoad({ filter: /^/, namespace: NAMESPACE }, async ({ path }) => {
      const [specifier, ...names] = path.split(" ");
      return { contents: path === "runtime" ? RUNTIME : await standInsFor(specifier, names) };
    });
  },
};
