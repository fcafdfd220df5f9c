// Keeps what lets users in out of their reach.
import { ignoreError } from "../../base/errors.ts";
import { quote } from "../../base/text.ts";
import { storageError } from "../../files/errors.ts";
import type { FileSystem } from "../../hal/file-system.ts";
import type { Platform } from "../../hal/platform.ts";
import { usageError } from "../../settings/flags.ts";

const MAX_LINKS = 40;
const MAX_DEPTH = 32;
const ENOUGH_NAMES = 16;

const isAbsolute = (path: string): boolean => /^([\\/]|[a-z]:)/i.test(path);
const parentOf = (place: string): string =>
  /(^|\/)\.\.?\/$/.test(place) ? `${place}../` : place.replace(/\/[^/]+\/$/, "/");

/** Each place that `path` leads through, as a path without links that ends with "/". The last is where it ends. */
async function follow(files: FileSystem, path: string, start: string): Promise<string[]> {
  const places = [start];
  const rest: string[] = [];
  const enter = (target: string): void => {
    const names = target.replaceAll(files.traits.separator, "/").split("/");
    if (isAbsolute(target)) places.push(`${names.shift()!}/`);
    rest.unshift(...names.filter((name) => name !== "" && name !== "."));
  };
  enter(path);
  for (let links = 0; rest.length > 0;) {
    const [here, name] = [places[places.length - 1]!, rest.shift()!];
    places.push(name === ".." ? parentOf(here) : `${here}${name}/`);
    if (name === ".." || (await files.stat(here + name, { followLinks: false }))?.kind !== "link") continue;
    if (!files.readLink || ++links > MAX_LINKS) throw storageError("invalid-path", "use", path);
    places.push(here);
    enter(await files.readLink(here + name));
  }
  return places;
}

/** Knows a folder without its path: by its time and the names in it. Empty ones are too alike to tell. */
async function looksLike(files: FileSystem, one: string, other: string): Promise<boolean> {
  const [a, b] = [await files.stat(one), await files.stat(other)];
  if (a?.kind !== "folder" || b?.kind !== "folder" || a.modified.getTime() !== b.modified.getTime()) return false;
  let count = 0;
  for await (const { name } of files.list(one)) {
    if (!(await files.stat(other + name, { followLinks: false }))) return false;
    if (++count === ENOUGH_NAMES) break;
  }
  return count > 0;
}

async function holds({ files, process }: Platform, root: string, path: string): Promise<boolean> {
  const working = process.system?.workingFolder;
  const start = working === undefined ? "./" : (await follow(files, working, "./")).pop()!;
  const top = (await follow(files, root, start)).pop()!;
  const places = await follow(files, path, start);
  const end = places[places.length - 1]!;
  const fold = (place: string): string => (files.traits.caseSensitive ? place : place.toUpperCase());
  const isWithin = (place: string): boolean =>
    fold(place).startsWith(fold(top)) && !place.startsWith("../", top.length);
  // A link or a folder on the way could be replaced as well.
  const isReplaceable = (place: string): boolean => place !== start && place.length > top.length && isWithin(place);
  if (isWithin(end) || places.some(isReplaceable)) return true;
  if (isAbsolute(top) && isAbsolute(end)) return false;

  // The system does not say where its working folder is.
  for (let depth = 0, place = end; depth < MAX_DEPTH; depth++, place = parentOf(place)) {
    // A folder that cannot be read cannot be served either.
    const isSame = looksLike(files, top, place).then((alike) => alike && looksLike(files, place, top));
    if (await isSame.catch(ignoreError)) return true;
  }
  return false;
}

/** Throws if users of `root` could read or replace the state folder, or one of `paths`. */
export async function checkRoot(platform: Platform, root: string, paths: readonly string[] = []): Promise<void> {
  for (const path of [platform.stateFolder, ...paths]) {
    if (path === "-" || !(await holds(platform, root, path))) continue;
    const what = path === platform.stateFolder ? `the state folder ${quote(path)}` : quote(path);
    throw usageError(`The root ${quote(root)} holds ${what}, which its users could then read or replace. Move one.`);
  }
}
