// Writes the module that a bundle starts with: it sets up the globals, and then loads the program.
import { STALLED } from "../targets/program/host.ts";
import { type GlobalGroup, mayBeMissingOnNode } from "./globals.ts";
import { libraryFile, type Target } from "./imports.ts";
import { HOOKS } from "./rejections.ts";

export interface Launch {
  readonly entry: string;
  readonly target: Target;
  readonly globals: readonly GlobalGroup[];
  readonly bare: boolean;
  /** Present in an image. Without a `path` the test is only that the bundle loads. */
  readonly selfTest?: { readonly path?: string };
}

const from = (path: string): string => `from ${JSON.stringify(libraryFile(path))};`;
const load = (path: string): string => `import(${JSON.stringify(path)})`;

function definitionOf({ names, file, factory }: GlobalGroup, index: number, target: Target): string {
  const imported = factory ? [factory[0]] : names;
  const local = (name: string): string => `${name}_${index}`;
  const define = (name: string): string => {
    const definition = `defineGlobal("${name}", ${factory ? `made.${name}` : local(name)});`;
    return target === "node" ? `if (!("${name}" in globalThis)) ${definition}` : definition;
  };
  // Node's own `crypto` is whole, and is only not a global before Node 19.
  if (target === "node" && file.startsWith("crypto/"))
    return `{ const { webcrypto } = require("node:crypto"), made = { ...webcrypto, crypto: webcrypto,
      CryptoKey: webcrypto.CryptoKey, SubtleCrypto: webcrypto.subtle.constructor }; ${names.map(define).join(" ")} }`;
  return `import { ${imported.map((name) => `${name} as ${local(name)}`).join(", ")} } ${from(`src/web/${file}`)}
    { ${factory ? `const made = ${local(factory[0])}(${factory[1]});` : ""} ${names.map(define).join(" ")} }`;
}

export function launcherOf({ entry, target, globals, bare, selfTest }: Launch): string {
  const wanted = target === "node" ? globals.filter(mayBeMissingOnNode) : globals;
  const needsPlatform = wanted.some(
    ({ factory, file }) => factory?.[1].includes("platform") && !(target === "node" && file.startsWith("crypto/")),
  );
  const definitions = `
    ${needsPlatform ? `import { platform } from "lichen/${target}";` : ""}
    ${wanted.map((group, index) => definitionOf(group, index, target)).join("\n")}`;
  const isTest = target === "node" ? "process.env.LICHEN_SELF_TEST" : 'host.env("LICHEN_SELF_TEST")';
  const test = selfTest?.path === undefined ? "Promise.resolve()" : load(selfTest.path);
  const start = selfTest ? `${isTest} ? ${test} : ${load(entry)}` : load(entry);

  if (target === "node") {
    // Before version 22, Node gives the status without a word.
    return `
      import { defineGlobal } ${from("targets/launch")}
      ${definitions}
      const explain = () => console.error(${JSON.stringify(STALLED.message)});
      process.once("beforeExit", explain);
      await (${start});
      process.off("beforeExit", explain);`;
  }
  // The program is imported from a module that does not wait for it. QuickJS 2025-04-26 runs only one job between
  // two polls while its main module awaits, so any timer would stall the program.
  return `
    import ${JSON.stringify(libraryFile("targets/start-up"))};
    import { host } ${from(`targets/program/${target}`)}
    import { watchRejections } ${from("targets/program/rejections")}
    import { defineGlobal, launch } ${from("targets/launch")}
    ${bare ? "" : `[${HOOKS.join(", ")}] = watchRejections(host);`}
    ${definitions}
    export const finished = launch(host, () => ${start});`;
}
