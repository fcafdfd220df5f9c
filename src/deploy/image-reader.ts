// Reads an image, which is not trusted yet. Its entries may come in any order, as after a repacking by `tar`.
import { isGzip } from "../compression/gunzip.ts";
import { RECORD_SIZE } from "../archive/tar/header.ts";
import { readTar } from "../archive/tar/reader.ts";
import { isLichenError, LichenError } from "../base/errors.ts";
import { StreamReader } from "../base/stream-reader.ts";
import { collect, type Content, sourceOf, tooLarge } from "../base/streams.ts";
import { quote } from "../base/text.ts";
import type { Platform } from "../hal/platform.ts";
import { type HashingPlatform, measure } from "./hashing.ts";
import { type ImageFile, type Manifest, MANIFEST, MAX_FILES, MAX_MANIFEST_BYTES, SIGNATURE } from "./manifest.ts";
import { altered } from "./refusal.ts";

export type ImagePlatform = HashingPlatform & Pick<Platform, "nativeCompression">;

/** An image is read more than once, so for a large one give a function that streams it from its start. */
export type ImageSource = Uint8Array | (() => Content);

const open = (image: ImageSource): Content => (typeof image === "function" ? image() : image);

export interface ImageHead {
  readonly manifest: Uint8Array;
  readonly signature?: Uint8Array;
}

/** An image whose files lie apart, as when they came from a channel. It is trusted no more than a packed one. */
export interface LooseImage {
  readonly head: ImageHead;
  open(file: ImageFile): Content;
}

export type ImageContent = ImageSource | LooseImage;

const isLoose = (image: ImageContent): image is LooseImage => "head" in image;

export const MAX_IMAGE_BYTES = 512 * 1024 * 1024;
export const MAX_SIGNATURE_BYTES = 1024 * 1024;

interface PackedFile {
  readonly name: string;
  readonly size: number;
  readonly content: AsyncIterable<Uint8Array>;
}

/** Folders are passed over. The rest is files, each with a name of its own. */
async function* filesIn(platform: ImagePlatform, image: ImageSource): AsyncGenerator<PackedFile, void> {
  const seen = new Set<string>();
  let [entries, bytes] = [0, 0];
  for await (const { entry, content } of readTar(platform, open(image))) {
    if ((bytes += entry.size) > MAX_IMAGE_BYTES) throw tooLarge("The image's content", MAX_IMAGE_BYTES);
    if (++entries > 2 * MAX_FILES) throw altered("it has too many entries.");
    if (entry.kind === "folder") continue;
    const name = entry.name.replace(/^\.\//, "");
    if (entry.kind !== "file") throw altered(`${quote(name)} is not a plain file.`);
    if (seen.has(name)) throw altered(`it holds ${quote(name)} twice.`);
    seen.add(name);
    yield { name, size: entry.size, content };
  }
}

function asDamage(error: unknown): unknown {
  return isLichenError(error, "malformed", "integrity-failed") && !error.details.refusal
    ? altered(error.message)
    : error;
}

export async function readHead(platform: ImagePlatform, image: ImageContent): Promise<ImageHead> {
  if (isLoose(image)) return image.head;
  let [manifest, signature]: (Uint8Array | undefined)[] = [];
  const notAnImage = (why: string): LichenError => new LichenError("malformed", `This is not a Lichen image: ${why}.`);
  const opening = sourceOf(open(image));
  const start = await new StreamReader(opening, "The image").peek(RECORD_SIZE).finally(() => opening.close());
  if (!isGzip(start)) throw notAnImage("it is not a gzipped TAR archive");
  try {
    for await (const { name, content } of filesIn(platform, image)) {
      if (name === MANIFEST) manifest = await collect(content, MAX_MANIFEST_BYTES, "The image's manifest");
      if (name === SIGNATURE) signature = await collect(content, MAX_SIGNATURE_BYTES, "The image's signature");
      if (manifest && signature) break;
    }
  } catch (error) {
    throw asDamage(error);
  }
  if (!manifest) throw notAnImage(`it has no ${MANIFEST}`);
  return { manifest, signature };
}

/** Calls `take` for each file of the manifest. It fails unless the image holds exactly those, at their sizes. */
export async function readPayload(
  platform: ImagePlatform,
  image: ImageContent,
  manifest: Manifest,
  take: (file: ImageFile, content: Content) => Promise<void>,
): Promise<void> {
  if (isLoose(image)) {
    for (const file of manifest.files) await take(file, image.open(file));
    return;
  }
  const awaited = new Map(manifest.files.map((file) => [file.path, file]));
  try {
    for await (const { name, size, content } of filesIn(platform, image)) {
      if (name === MANIFEST || name === SIGNATURE) continue;
      const file = awaited.get(name);
      if (!file) throw altered(`${quote(name)} is not in its manifest.`);
      if (size !== file.size) throw mismatch(file);
      awaited.delete(name);
      await take(file, content);
    }
  } catch (error) {
    throw asDamage(error);
  }
  for (const path of awaited.keys()) throw altered(`${quote(path)} is missing.`);
}

const mismatch = ({ path }: ImageFile): LichenError => altered(`${quote(path)} does not match its signed hash.`);

export async function checkHash(platform: HashingPlatform, file: ImageFile, content: Content): Promise<void> {
  if ((await measure(platform, content)).sha256 !== file.sha256) throw mismatch(file);
}

export function checkPayload(platform: ImagePlatform, image: ImageSource, manifest: Manifest): Promise<void> {
  return readPayload(platform, image, manifest, (file, content) => checkHash(platform, file, content));
}
