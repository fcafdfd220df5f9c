import type { FileSystem } from "../hal/file-system.ts";

export type PathTraits = Pick<FileSystem, "traits">;

function lastSeparator({ traits }: PathTraits, path: string): number {
  return Math.max(path.lastIndexOf("/"), path.lastIndexOf(traits.separator));
}

function withoutTrailingSeparators(files: PathTraits, path: string): string {
  let trimmed = path;
  while (trimmed.length > 1 && lastSeparator(files, trimmed) === trimmed.length - 1) trimmed = trimmed.slice(0, -1);
  return trimmed;
}

/** `names` are trusted: this does not keep them inside `folder`. */
export function joinPath(files: PathTraits, folder: string, ...names: string[]): string {
  return names.reduce(
    (path, name) => (lastSeparator(files, path) === path.length - 1 ? path : path + files.traits.separator) + name,
    folder,
  );
}

/** The folder that holds `path`: "." for a bare name, and a root for itself. */
export function parentPath(files: PathTraits, path: string): string {
  const trimmed = withoutTrailingSeparators(files, path);
  const at = lastSeparator(files, trimmed);
  return at < 0 ? "." : trimmed.slice(0, Math.max(at, 1));
}

export function baseName(files: PathTraits, path: string): string {
  const trimmed = withoutTrailingSeparators(files, path);
  return trimmed.slice(lastSeparator(files, trimmed) + 1);
}

/** The names along a path that has no working folder. ".." stops at the root. */
export function namesIn(path: string): string[] {
  const names: string[] = [];
  for (const name of path.split("/")) {
    if (name === "..") names.pop();
    else if (name !== "" && name !== ".") names.push(name);
  }
  return names;
}

/** Names that Windows takes for a drive, a stream, a device, or another file's name. */
const WINDOWS_TRAP = /[\\:]|[. ]$|^(?:con|prn|aux|nul|conin\$|conout\$|(?:com|lpt)[\d¹²³]) *(?:\.|$)/i;

/** Whether somebody else's `name` can only ever mean one item directly inside a folder. */
export function isPlainName({ traits }: PathTraits, name: string): boolean {
  if (name === "" || name === "." || name === ".." || /[/\0]/.test(name)) return false;
  return traits.separator === "/" || !WINDOWS_TRAP.test(name);
}
