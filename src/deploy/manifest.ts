// What an image says of itself. The signature covers the manifest, and the manifest covers every file by its hash.
import { LichenError } from "../base/errors.ts";
import { decodeUtf8Lossy, encodeUtf8, quote } from "../base/text.ts";
import { isPlainName } from "../files/paths.ts";

export const TARGETS = ["node", "quickjs", "ce"] as const;
export type ImageTarget = (typeof TARGETS)[number];

export const MANIFEST = "manifest.json";
export const SIGNATURE = "manifest.p7s";
/** Not in an image. The installer notes here who signed a slot. */
export const SIGNER = "signer.sha256";
export const ENGINE = "engine";
export const ROOTS = "roots.pem";
export const DISTRUSTED = "distrusted.pem";

export const MAX_MANIFEST_BYTES = 256 * 1024;
export const MAX_FILES = 1000;
export const MAX_CONFIRM_SECONDS = 86_400;

const FORMAT = "lichen-image";
const FORMAT_VERSION = 1;

export interface ImageFile {
  readonly path: string;
  readonly size: number;
  readonly sha256: string;
}

export interface Manifest {
  /** "roots" is an update of the root store alone. It suits every target, and its versions are counted apart. */
  readonly target: ImageTarget | "roots";
  readonly version: number;
  /** The processor that the image's own engine needs. */
  readonly architecture?: string;
  /** The launcher gives up on a new version that has not confirmed this long after its start. */
  readonly confirmWithinSeconds?: number;
  readonly files: readonly ImageFile[];
}

export const programOf = (target: ImageTarget): string => (target === "node" ? "app.mjs" : "app.js");
export const commandOf = (target: ImageTarget): string =>
  target === "node" ? "lichen/lichen.cjs" : "lichen/lichen.js";

export const holds = ({ files }: Manifest, path: string): boolean => files.some((file) => file.path === path);

/** The file that the launcher starts. */
export function entryOf(manifest: Manifest): string {
  const target = manifest.target as ImageTarget;
  return holds(manifest, programOf(target)) ? programOf(target) : commandOf(target);
}

export const payloadSize = ({ files }: Pick<Manifest, "files">): number =>
  files.reduce((sum, { size }) => sum + size, 0);

const WINDOWS = { traits: { separator: "\\", caseSensitive: false, renameReplaces: false } } as const;

/** A path must stay inside its slot, and mean the same file, on every system and on a FAT card. */
function checkPaths(paths: readonly string[], invalid: (what: string) => LichenError): void {
  const taken = new Set([MANIFEST, SIGNATURE, SIGNER]);
  for (const path of paths) {
    const isPortable = /^[\w.@+ /-]{1,100}$/.test(path) && path.split("/").every((name) => isPlainName(WINDOWS, name));
    if (!isPortable) throw invalid(`${quote(path)} is not a name that every device can store`);
    if (taken.has(path.toLowerCase())) throw invalid(`two files are called ${quote(path)}`);
    taken.add(path.toLowerCase());
  }
}

const isWhole = (value: unknown, min = 0, max = Number.MAX_SAFE_INTEGER): boolean =>
  Number.isInteger(value) && (value as number) >= min && (value as number) <= max;

function isFile(file: Partial<ImageFile> | null): boolean {
  const { path, size, sha256 } = file ?? {};
  return typeof path === "string" && isWhole(size) && typeof sha256 === "string" && /^[0-9a-f]{64}$/.test(sha256);
}

function check(manifest: Manifest, invalid: (what: string) => LichenError): Manifest {
  const { target, version, architecture, confirmWithinSeconds, files } = manifest;
  if (target !== "roots" && !TARGETS.includes(target)) throw invalid("its target is unknown");
  if (!isWhole(version)) throw invalid("its version is not a whole number");
  if (architecture !== undefined && !(typeof architecture === "string" && /^[\w-]{1,32}$/.test(architecture)))
    throw invalid("its architecture is not a name");
  if (!isWhole(confirmWithinSeconds ?? 1, 1, MAX_CONFIRM_SECONDS)) throw invalid("its time to confirm is out of range");
  if (!Array.isArray(manifest.files) || !files.every(isFile)) throw invalid("a file lacks its name, size or hash");
  if (files.length > MAX_FILES) throw invalid(`it has more than ${MAX_FILES} files`);
  checkPaths(
    files.map(({ path }) => path),
    invalid,
  );
  const needed = target === "roots" ? [ROOTS, DISTRUSTED] : [programOf(target), commandOf(target)];
  if (!needed.some((path) => holds(manifest, path))) throw invalid(`it holds neither ${needed.join(" nor ")}`);
  const listed = files.map(({ path, size, sha256 }) => ({ path, size, sha256 }));
  return { target, version, architecture, confirmWithinSeconds, files: listed };
}

export function encodeManifest(manifest: Manifest): Uint8Array {
  const checked = check(manifest, (what) => new LichenError("invalid-argument", `Cannot make the image: ${what}.`));
  return encodeUtf8(`${JSON.stringify({ format: FORMAT, formatVersion: FORMAT_VERSION, ...checked }, null, 2)}\n`);
}

export function parseManifest(bytes: Uint8Array): Manifest {
  const invalid = (what: string): LichenError => new LichenError("malformed", `The manifest is not valid: ${what}.`);
  let fields: (Manifest & { format: unknown; formatVersion: unknown }) | null;
  try {
    fields = JSON.parse(decodeUtf8Lossy(bytes)) as typeof fields;
  } catch {
    throw invalid("it is not JSON");
  }
  if (fields?.format !== FORMAT) throw invalid("it is not that of a Lichen image");
  if (fields.formatVersion !== FORMAT_VERSION)
    throw new LichenError("unsupported", "The image has a newer format than this Lichen reads.");
  return check(fields, invalid);
}
