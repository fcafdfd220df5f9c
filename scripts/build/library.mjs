// dist/lib: the sources as plain ES modules, file for file, for package.json's `exports`.
import { build } from "esbuild";
import { execFile } from "node:child_process";
import { readdirSync } from "node:fs";
import { createRequire } from "node:module";
import { promisify } from "node:util";
import { writeOutputs } from "./commands.mjs";
import { LANGUAGE } from "./options.mjs";

const COMMAND_ONLY =
  /^src\/cli\/|^targets\/workstation\/|^targets\/\w+\/(main|command|service)\.ts$|^emulator\/(command|watch)\.ts$/;

export async function buildLibrary() {
  const entryPoints = ["src", "targets", "emulator"]
    .flatMap((folder) =>
      readdirSync(folder, { recursive: true }).map((name) => `${folder}/${name.replaceAll("\\", "/")}`),
    )
    .filter((path) => /(?<!\.d)\.ts$/.test(path) && !COMMAND_ONLY.test(path));
  const { outputFiles } = await build({
    ...LANGUAGE,
    supported: { "import-meta": true },
    entryPoints,
    outdir: "dist/lib",
    outbase: ".",
    write: false,
  });
  const withJsImports = (text) => text.replace(/((?:from |import |import\()"\.[^"]*)\.ts"/g, '$1.js"');
  writeOutputs(
    "dist/lib",
    outputFiles.map(({ path, text }) => ({ path, contents: withJsImports(text) })),
  );
}

export async function buildTypes() {
  const tsc = createRequire(import.meta.url).resolve("typescript/bin/tsc");
  const flags = [
    "--noEmit",
    "false",
    "--declaration",
    "--stripInternal",
    "--emitDeclarationOnly",
    "--rootDir",
    ".",
    "--outDir",
    "dist/lib",
  ];
  await promisify(execFile)(process.execPath, [tsc, "-p", ".", ...flags]).catch(({ stdout }) => {
    throw new Error(stdout);
  });
}
