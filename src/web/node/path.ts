// Node's `path.posix`. Every target takes "/".

export const sep = "/";
export const delimiter = ":";

export const isAbsolute = (text: string): boolean => text.startsWith("/");

function namesOf(text: string): string[] {
  const names: string[] = [];
  for (const name of text.split("/")) {
    if (name === ".." && names.length > 0 && names[names.length - 1] !== "..") names.pop();
    else if (name !== "" && name !== "." && !(name === ".." && isAbsolute(text))) names.push(name);
  }
  return names;
}

export function normalize(text: string): string {
  const middle = namesOf(text).join("/");
  if (!middle && isAbsolute(text)) return "/";
  return `${isAbsolute(text) ? "/" : ""}${middle || "."}${text.endsWith("/") ? "/" : ""}`;
}

export const join = (...parts: string[]): string => normalize(parts.filter((part) => part.length > 0).join("/"));

/** A result that no part makes absolute stays relative, since a platform does not name its working folder. */
export function resolve(...parts: string[]): string {
  const whole = parts.reduce((base, part) => (isAbsolute(part) ? part : `${base}/${part}`), ".");
  return normalize(whole).replace(/(?<=.)\/$/, "");
}

export function relative(from: string, to: string): string {
  const [start, end] = [namesOf(from), namesOf(to)];
  let shared = 0;
  while (shared < start.length && start[shared] === end[shared]) shared++;
  return [...start.slice(shared).fill(".."), ...end.slice(shared)].join("/");
}

const withoutEndSlashes = (text: string): string => /^.*[^/]/s.exec(text)?.[0] ?? "";

export function dirname(text: string): string {
  const end = withoutEndSlashes(text).lastIndexOf("/");
  if (end <= 0) return isAbsolute(text) ? "/" : ".";
  return end === 1 && isAbsolute(text) ? "//" : text.slice(0, end);
}

export function basename(text: string, suffix = ""): string {
  const name = withoutEndSlashes(text).split("/").pop() ?? "";
  const isCut = name.endsWith(suffix) && (name !== suffix || text === suffix);
  return isCut ? name.slice(0, name.length - suffix.length) : name;
}

export function extname(text: string): string {
  const name = basename(text);
  const dot = name.lastIndexOf(".");
  return dot > 0 && name !== ".." ? name.slice(dot) : "";
}

type Parts = Record<"root" | "dir" | "base" | "ext" | "name", string>;

export function parse(text: string): Parts {
  const [root, base, ext] = [isAbsolute(text) ? "/" : "", basename(text), extname(text)];
  const dir = withoutEndSlashes(text).slice(0, -base.length - 1) || root;
  return { root, dir, base, ext, name: base.slice(0, base.length - ext.length) };
}

export function format({ root = "", dir, base, name = "", ext = "" }: Partial<Parts>): string {
  const file = base || name + ext.replace(/^(?=[^.])/, ".");
  return !dir || dir === root ? root + file : `${dir}/${file}`;
}

export const posix = {
  sep,
  delimiter,
  isAbsolute,
  normalize,
  join,
  resolve,
  relative,
  dirname,
  basename,
  extname,
  parse,
  format,
};

export default { ...posix, posix };
