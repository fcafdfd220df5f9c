import { gzip } from "../compression/gzip.ts";
import { encodeHeader } from "../archive/tar/encoder.ts";
import { paddingFor, RECORD_SIZE } from "../archive/tar/header.ts";
import { collect } from "../base/streams.ts";
import { sign, type SignOptions } from "../cms/sign.ts";
import type { Platform } from "../hal/platform.ts";
import { measure } from "./hashing.ts";
import { MAX_SIGNATURE_BYTES } from "./image-reader.ts";
import { encodeManifest, ENGINE, type Manifest, MANIFEST, SIGNATURE } from "./manifest.ts";

type Packing = Pick<Platform, "clock" | "random" | "nativeCrypto" | "nativeCompression">;

export type Payload = ReadonlyMap<string, Uint8Array>;

/** A gzipped TAR with no owners and no dates, so that the same files give the same bytes. */
export function packFiles(
  platform: Packing,
  files: Payload,
  executables: readonly string[],
): AsyncIterable<Uint8Array> {
  const records = [...files].flatMap(([name, bytes]) => [
    encodeHeader({ name, mode: executables.includes(name) ? 0o755 : 0o644 }, bytes.length, {}),
    bytes,
    new Uint8Array(paddingFor(bytes.length)),
  ]);
  return gzip(platform, [...records, new Uint8Array(2 * RECORD_SIZE)], { level: 9 });
}

/** The manifest and its signature come first, so that a device can refuse an image before it reads the rest. */
export async function* writeImage(
  platform: Packing,
  description: Omit<Manifest, "files">,
  payload: Payload,
  signing: SignOptions,
): AsyncGenerator<Uint8Array, void> {
  const sorted = [...payload].sort(([a], [b]) => (a < b ? -1 : 1));
  const files = [];
  for (const [path, bytes] of sorted) files.push({ path, ...(await measure(platform, bytes)) });
  const manifest = encodeManifest({ ...description, files });
  const signed = sign(platform, manifest, { ...signing, detached: true });
  const signature = await collect(signed, MAX_SIGNATURE_BYTES, "The signature, with its certificates and CRLs,");
  yield* packFiles(platform, new Map([[MANIFEST, manifest], [SIGNATURE, signature], ...sorted]), [ENGINE]);
}
