import { resolve, sep } from "node:path";
import { libraryFile } from "../../../emulator/imports.ts";

/** A package as a whole, a folder of Lichen's or one of its globals, or a file of the user's own. */
function ownerOf(path: string): string {
  const library = libraryFile("x").slice(0, -"x.js".length);
  const full = resolve(path);
  if (full.startsWith(library)) {
    const [top, folder = "", file = ""] = full.slice(library.length).split(sep);
    return `lichen: ${top !== "src" ? "the platform" : folder === "web" ? `web/${file.replace(/\.js$/, "")}` : folder}`;
  }
  return /.*node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(path)?.[1] ?? path;
}

/** A line for each owner, the largest first. */
export function describeSizes(sizes: ReadonlyMap<string, number>): string {
  const totals = new Map<string, number>();
  for (const [path, bytes] of sizes) totals.set(ownerOf(path), (totals.get(ownerOf(path)) ?? 0) + bytes);
  const rows = [...totals].filter(([, bytes]) => bytes > 0).sort(([, a], [, b]) => b - a);
  return rows.map(([owner, bytes]) => `${(bytes / 1000).toFixed(1).padStart(8)} KB  ${owner}\n`).join("");
}
