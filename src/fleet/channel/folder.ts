// A channel's folder, as whoever publishes sees it. No file but the index ever changes, and that is written last.
import { toHex } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { collect } from "../../base/streams.ts";
import { quote } from "../../base/text.ts";
import { SECOND } from "../../base/time.ts";
import { gunzip } from "../../compression/gunzip.ts";
import { gzip } from "../../compression/gzip.ts";
import { digest, sha256 } from "../../crypto/hashes/hashes.ts";
import { MAX_IMAGE_BYTES } from "../../deploy/image-reader.ts";
import { unreadable } from "../../deploy/layout.ts";
import { createFolders, streamFile } from "../../files/operations.ts";
import { joinPath, parentPath } from "../../files/paths.ts";
import { readReplaced, replaceFile } from "../../files/replace.ts";
import type { Platform } from "../../hal/platform.ts";
import type { TrustOptions, ValidationPlatform } from "../../x509/options.ts";
import { makeDelta } from "./delta-maker.ts";
import { MAX_DELTA_FILE_BYTES } from "./delta.ts";
import { deltaName, INDEX, type Index, objectName, openIndex } from "./index-file.ts";

export type ChannelPlatform = ValidationPlatform & Pick<Platform, "nativeCompression">;

export class ChannelFolder {
  readonly path: string;
  private readonly platform: ChannelPlatform;

  constructor(platform: ChannelPlatform, path: string) {
    this.platform = platform;
    this.path = path;
  }

  pathOf(name: string): string {
    return joinPath(this.platform.files, this.path, ...name.split("/"));
  }

  missing(): LichenError {
    const message = `There is no channel in ${quote(this.path)}. Publish a release first.`;
    return new LichenError("not-found", message, { details: { input: this.path } });
  }

  async readIndex(options: Pick<TrustOptions, "allow">): Promise<Index | undefined> {
    const bytes = await readReplaced(this.platform.files, this.pathOf(INDEX));
    return bytes && openIndex(this.platform, bytes, options);
  }

  /** Web servers make a file's tag of its size and its time in seconds, so no two indexes may share a second. */
  async writeIndex(bytes: Uint8Array): Promise<void> {
    const [{ files }, path] = [this.platform, this.pathOf(INDEX)];
    const earliest = ((await files.stat(path))?.modified.getTime() ?? -Infinity) + SECOND;
    await this.write(INDEX, bytes);
    if (Number((await files.stat(path))?.modified) < earliest) await files.setModified?.(path, new Date(earliest));
  }

  async write(name: string, bytes: Uint8Array): Promise<void> {
    await createFolders(this.platform.files, parentPath(this.platform.files, this.pathOf(name)));
    await replaceFile(this.platform, this.pathOf(name), bytes, { mode: 0o644 });
  }

  /** Undefined if it is missing or damaged. */
  async readObject(hash: string): Promise<Uint8Array | undefined> {
    const packed = streamFile(this.platform.files, this.pathOf(objectName(hash)));
    const bytes = await collect(gunzip(this.platform, packed), MAX_IMAGE_BYTES).catch(unreadable);
    return bytes && this.hashOf(bytes) === hash ? bytes : undefined;
  }

  /** Stores it, and a delta from each of the `earlier` objects where that is clearly smaller. Returns its hash. */
  async addObject(bytes: Uint8Array, earlier: readonly string[] = []): Promise<string> {
    const hash = this.hashOf(bytes);
    if (!(await this.readObject(hash))) await this.write(objectName(hash), await this.pack(bytes));
    const wholeSize = (await this.platform.files.stat(this.pathOf(objectName(hash))))?.size ?? 0;
    for (const base of new Set(earlier)) {
      if (base === hash || (await this.platform.files.stat(this.pathOf(deltaName(base, hash))))) continue;
      const old = await this.readObject(base);
      if (!old || Math.max(old.length, bytes.length) > MAX_DELTA_FILE_BYTES) continue;
      const delta = await this.pack(makeDelta(old, bytes));
      if (delta.length < 0.8 * wholeSize) await this.write(deltaName(base, hash), delta);
    }
    return hash;
  }

  private hashOf(bytes: Uint8Array): string {
    return toHex(digest(this.platform, sha256, bytes));
  }

  private pack(bytes: Uint8Array): Promise<Uint8Array> {
    return collect(gzip(this.platform, bytes, { level: 9 }), Infinity);
  }
}
