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

/** How the supervisor keeps a program alive. */
export interface ServiceSettings {
  /** The program promises to call `heartbeat` at least this often. */
  readonly heartbeatSeconds?: number;
  /** On trial, it passes by running this long. */
  readonly settleSeconds: number;
  /** Whether the supervisor takes the hardware watchdog, where there is one. */
  readonly watchdog: boolean;
  /** Absent if the supervisor runs no agent. */
  readonly agent?: { readonly intervalSeconds: number; readonly args: readonly string[] };
}

export interface Manifest {
  /** "roots" is an update of the root store alone. It suits every target, and its versions are counted apart. */
  readonly target: ImageTarget | "roots";
  readonly version: number;
  /** What the image is for. A device that has a product takes no program of another, or of none. */
  readonly product?: string;
  /** The processor that the image's own engine needs. */
  readonly architecture?: string;
  /** The launcher gives up on a new version that has not confirmed this long after its start. */
  readonly confirmWithinSeconds?: number;
  /** Only `confirm` passes the trial. After a run that ends with 0, the next run is on trial again. */
  readonly mustConfirm?: boolean;
  readonly service?: ServiceSettings;
  readonly files: readonly ImageFile[];
}

export const programOf = (target: ImageTarget): string => (target === "node" ? "app.mjs" : "app.js");
export const commandOf = (target: ImageTarget): string =>
  target === "node" ? "lichen/lichen.cjs" : "lichen/lichen.js";

/** In a service the supervisor has the program's name, so that a launcher of any release starts it. */
export const servedProgramOf = (target: ImageTarget): string => (target === "node" ? "service.mjs" : "service.js");

export const holds = ({ files }: Manifest, path: string): boolean => files.some((file) => file.path === path);

/** The file that the launcher starts. */
export function entryOf(manifest: Manifest): string {
  const target = manifest.target as ImageTarget;
  return holds(manifest, programOf(target)) ? programOf(target) : commandOf(target);
}

/** All but the certificates, which are in the stores by then, and a `lichen` that only stands beside the program. */
export function filesToStart(manifest: Manifest): ImageFile[] {
  const needsCommand = manifest.service || entryOf(manifest).startsWith("lichen/");
  return manifest.files.filter(
    ({ path }) => path !== ROOTS && path !== DISTRUSTED && (needsCommand || !path.startsWith("lichen/")),
  );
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

function isService(service: Partial<ServiceSettings> | null): boolean {
  const { heartbeatSeconds = 1, settleSeconds, watchdog, agent } = service ?? {};
  const { intervalSeconds, args } = agent ?? { intervalSeconds: 1, args: [] };
  const hasTimes = [heartbeatSeconds, settleSeconds, intervalSeconds].every((time) => isWhole(time, 1));
  return (
    hasTimes && typeof watchdog === "boolean" && Array.isArray(args) && args.every((arg) => typeof arg === "string")
  );
}

function check(manifest: Manifest, invalid: (what: string) => LichenError): Manifest {
  const { target, version, product, architecture, confirmWithinSeconds, mustConfirm, service, files } = manifest;
  if (target !== "roots" && !TARGETS.includes(target)) throw invalid("its target is unknown");
  if (!isWhole(version)) throw invalid("its version is not a whole number");
  if (product !== undefined && !(typeof product === "string" && /^\w[\w.-]{0,63}$/.test(product)))
    throw invalid("its product is not a name of up to 64 letters, digits, dots and dashes");
  if (typeof (mustConfirm ?? false) !== "boolean" || (service !== undefined && !isService(service)))
    throw invalid("its settings for the trial or the service are not valid");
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
  return { target, version, product, architecture, confirmWithinSeconds, mustConfirm, service, files: listed };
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
