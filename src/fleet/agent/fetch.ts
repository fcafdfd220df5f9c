// Gets a release's files: from the version that the device has, as a delta from that, or else whole.
import { isLichenError } from "../../base/errors.ts";
import { collect, type Content, limitSize } from "../../base/streams.ts";
import { quote } from "../../base/text.ts";
import { gunzip } from "../../compression/gunzip.ts";
import { discardDownload, download } from "../../deploy/download.ts";
import { measure } from "../../deploy/hashing.ts";
import { type LooseImage, MAX_SIGNATURE_BYTES } from "../../deploy/image-reader.ts";
import * as installer from "../../deploy/install.ts";
import type { InstallOptions, InstallPlatform, InstallResult } from "../../deploy/install.ts";
import { pathIn, unreadable } from "../../deploy/layout.ts";
import { type ImageFile, MANIFEST, MAX_MANIFEST_BYTES, SIGNATURE } from "../../deploy/manifest.ts";
import { refuse } from "../../deploy/refusal.ts";
import { type SlotContent, slotPath } from "../../deploy/slots.ts";
import { deviceStatus } from "../../deploy/status.ts";
import { isNeeded } from "../../deploy/suitability.ts";
import { withFileLock } from "../../files/lock.ts";
import { createFolders, readFile, removeIfPresent, removeTree, streamFile, writeFile } from "../../files/operations.ts";
import { applyDelta, MAX_DELTA_FILE_BYTES } from "../channel/delta.ts";
import { deltaName, objectName, type Release } from "../channel/index-file.ts";
import { checkWindow } from "./limits.ts";
import type { ChannelServer } from "./server.ts";

/** It has a folder for the one release that is being fetched. What has arrived stays through a cut or a restart. */
const FETCHING = "fetching";

/** A file that is no use packed grows by five bytes for each block. */
const maxPackedSize = (size: number): number => Math.ceil(size * 1.01) + 1024;

const isDamage = (error: unknown): boolean => isLichenError(error, "malformed", "integrity-failed", "limit-exceeded");

class Fetcher {
  private readonly platform: InstallPlatform;
  private readonly server: ChannelServer;
  private readonly folder: string;
  private readonly base: SlotContent | undefined;

  constructor(platform: InstallPlatform, server: ChannelServer, folder: string, base: SlotContent | undefined) {
    this.platform = platform;
    this.server = server;
    this.folder = folder;
    this.base = base;
  }

  /** Returns where a file with that hash lies. For the manifest and its signature, `size` is only a limit. */
  async obtain(file: ImageFile): Promise<string> {
    const { platform, base } = this;
    const path = pathIn(platform, this.folder, file.sha256);
    const own = base ? [...base.manifest.files, { path: MANIFEST, size: 0, sha256: base.sha256 }] : [];
    const inBase = (name: string): string => slotPath(platform, base?.slot ?? "a", name);
    const twin = own.find(({ sha256 }) => sha256 === file.sha256);
    for (const place of [...(twin ? [inBase(twin.path)] : []), path]) if (await this.holds(place, file)) return place;

    checkWindow(this.server.limits, platform.clock);
    const earlier = own.find((other) => other.path === file.path && other !== twin);
    if (earlier && Math.max(earlier.size, file.size) <= MAX_DELTA_FILE_BYTES) {
      const old = await readFile(platform.files, inBase(earlier.path)).catch(unreadable);
      if (old && (await this.patch(old, deltaName(earlier.sha256, file.sha256), file, path))) return path;
    }
    await this.fetch(objectName(file.sha256), file, path, async (content) => content);
    return path;
  }

  private async holds(path: string, { sha256 }: ImageFile): Promise<boolean> {
    return (await measure(this.platform, streamFile(this.platform.files, path)).catch(unreadable))?.sha256 === sha256;
  }

  /** A delta is only a short cut. An object store may answer 403 for one that it does not have. */
  private async patch(old: Uint8Array, name: string, file: ImageFile, path: string): Promise<boolean> {
    try {
      await this.fetch(name, file, path, async (delta) => applyDelta(old, await collect(delta, file.size), file.size));
      return true;
    } catch (error) {
      if (isDamage(error) || (isLichenError(error) && [403, 404].includes(error.details.status as number)))
        return false;
      throw error;
    }
  }

  private async fetch(
    name: string,
    file: ImageFile,
    path: string,
    decode: (content: Content) => Promise<Content>,
    mayRetry = true,
  ): Promise<void> {
    const { platform, server } = this;
    const [{ files }, folder] = [platform, `${this.folder}/part`];
    const job = { name, folder, maxBytes: maxPackedSize(file.size), connect: async () => server.origin(name) };
    const downloaded = await download(platform, job);
    try {
      const packed = downloaded ? streamFile(files, downloaded.path) : [];
      await writeFile(files, path, await decode(limitSize(gunzip(platform, packed), file.size, quote(file.path))));
      if (await this.holds(path, file)) return;
    } catch (error) {
      if (!isDamage(error)) throw error;
    } finally {
      await discardDownload(platform, folder);
    }
    await removeIfPresent(files, path);
    // A power cut may have torn the part that was kept, so that is no verdict on the server's file.
    if (downloaded?.wasResumed && mayRetry) return this.fetch(name, file, path, decode, false);
    throw refuse("altered", `The channel's copy of ${quote(file.path)} does not match its signed hash.`);
  }
}

async function fetchAndInstall(
  platform: InstallPlatform,
  fetcher: Fetcher,
  release: Release,
  options: InstallOptions,
): Promise<InstallResult> {
  const { files } = platform;
  const read = async (path: string, sha256: string, size: number): Promise<Uint8Array> =>
    readFile(files, await fetcher.obtain({ path, sha256, size }));
  const head = {
    manifest: await read(MANIFEST, release.sha256, MAX_MANIFEST_BYTES),
    signature: await read(SIGNATURE, release.signature, MAX_SIGNATURE_BYTES),
  };
  const places = new Map<string, string>();
  const image: LooseImage = { head, open: ({ sha256 }) => streamFile(files, places.get(sha256) ?? "") };
  // What the index says of a release only chooses it. The image answers for itself, before its files are fetched.
  const signed = await installer.readTrustedImage(platform, image, options);
  if (signed.manifest.version !== release.version)
    throw refuse("altered", `The channel lists version ${signed.manifest.version} as ${release.version}.`);
  isNeeded(signed, await deviceStatus(platform));
  for (const file of signed.manifest.files) places.set(file.sha256, await fetcher.obtain(file));
  return installer.installTrusted(platform, image, signed, options);
}

/** `base` is the version that is known to work, which an installation leaves alone. */
export function installRelease(
  platform: InstallPlatform,
  server: ChannelServer,
  release: Release,
  base: SlotContent | undefined,
  options: InstallOptions,
): Promise<InstallResult> {
  const [{ files }, folder] = [platform, `${FETCHING}/${release.sha256.slice(0, 16)}`];
  const clear = (): Promise<void> => removeTree(files, pathIn(platform, FETCHING));
  async function work(): Promise<InstallResult> {
    if (!(await files.stat(pathIn(platform, folder)))) await clear();
    await createFolders(files, pathIn(platform, folder));
    try {
      const result = await fetchAndInstall(platform, new Fetcher(platform, server, folder, base), release, options);
      return await clear().then(() => result);
    } catch (error) {
      // The program needs the space more than a release that cannot be installed does.
      if (isLichenError(error) && (error.code === "disk-full" || error.details.refusal === "self-test")) await clear();
      throw error;
    }
  }
  checkWindow(server.limits, platform.clock);
  return withFileLock(platform, pathIn(platform, FETCHING), work, { signal: options.signal });
}
