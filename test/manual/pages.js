import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { PROJECT } from "../support/workstation.js";

const pagesIn = (folder) =>
  readdirSync(join(PROJECT, folder)).flatMap((name) => (name.endsWith(".md") ? `${folder}/${name}` : []));

/** docs/reference is made from the source, so it has no examples to run. */
export const PAGES = ["README.md", ...["docs", "docs/guides", "examples"].flatMap(pagesIn)];

export const WALK = "docs/first-device.md";
export const FLEET_WALK = "docs/first-fleet.md";

export const textOf = (page) => readFileSync(join(PROJECT, page), "utf8");

export const blocksOf = (page) =>
  [...textOf(page).matchAll(/^ *```(\w*)\n(.*?)^ *```/gms)].map(([, language, code]) => ({ language, code }));

export const blockStarting = (page, start) => blocksOf(page).find(({ code }) => code.startsWith(start)).code;

const codeIn = (page, wanted) => blocksOf(page).flatMap(({ language, code }) => (language === wanted ? [code] : []));

export const programsOf = (page) => codeIn(page, "ts");

/** The name that a block gives itself in its first line. */
export const fileNameOf = (code) => /^(?:\/\/|#) ([\w-]+\.\w+)\n/.exec(code)?.[1];

/** Each `lichen` command line, without its comment. */
export function commandsOf(page) {
  const lines = codeIn(page, "").flatMap((code) => code.replace(/\\\n/g, "").split("\n"));
  return lines.flatMap((line) => /^(?:qjs )?lichen(?:\.js)? (.*?)(?: +# .*)?$/.exec(line)?.[1] ?? []);
}
