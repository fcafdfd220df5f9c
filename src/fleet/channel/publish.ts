// What can be done to a channel: publish, halt, refresh, and replace the anchors.
import { isLichenError, LichenError } from "../../base/errors.ts";
import { refuseStrayOptions } from "../../base/options.ts";
import { collect } from "../../base/streams.ts";
import { DAY, SECOND } from "../../base/time.ts";
import { checkPayload, type ImageSource, readPayload } from "../../deploy/image-reader.ts";
import { type Manifest, parseManifest } from "../../deploy/manifest.ts";
import { refuse } from "../../deploy/refusal.ts";
import { checkSigner, isForCodeSigning, readSignedImage, type SignedImage } from "../../deploy/verify.ts";
import { withFileLock } from "../../files/lock.ts";
import { createFolders } from "../../files/operations.ts";
import { baseName } from "../../files/paths.ts";
import { type Certificate, nameOf } from "../../x509/certificate.ts";
import { leafOf } from "../../x509/chain.ts";
import type { Credential } from "../../x509/credential.ts";
import type { SigningOptions } from "../../x509/issuing/signing.ts";
import type { TrustOptions } from "../../x509/options.ts";
import { isAmong, signStatement } from "./anchors.ts";
import { ChannelFolder, type ChannelPlatform } from "./folder.ts";
import * as format from "./index-file.ts";
import type { Index, Release } from "./index-file.ts";

export interface ChannelOptions extends SigningOptions {
  /** A code signer. To refresh or halt, a certificate for time stamps will do, which can sign no program. */
  readonly credential: Credential;
  /** How long devices believe the index. The default is 30. */
  readonly days?: number;
  /** The devices' anchors. With them, nothing is signed unless the folder's index and the image lead to them. */
  readonly roots?: readonly Certificate[];
}

export interface PublishOptions extends ChannelOptions {
  /** The share of the devices that are to take it. The default is 100. */
  readonly percent?: number;
  /** Of a new channel. The default is its folder's. */
  readonly name?: string;
}

export interface HaltOptions extends ChannelOptions {
  /** The default is the newest of each product. */
  readonly version?: number;
  readonly product?: string;
}

export interface ReplaceAnchorsOptions extends ChannelOptions {
  /** One of the devices' anchors, with its key. */
  readonly from: Credential;
  /** One of their next anchors, with its key. `credential` must lead to these. */
  readonly to: Credential;
  /** The others, such as a spare root. */
  readonly spares?: readonly Certificate[];
}

export interface ChannelInfo {
  readonly name: string;
  readonly number: number;
  readonly expires: Date;
  /** How often the anchors have been replaced. */
  readonly anchors: number;
  readonly releases: readonly Release[];
}

interface Change {
  readonly releases: readonly Release[];
  readonly anchors?: number;
}

const DEFAULT_DAYS = 30;
/** A device with any of this many earlier versions gets deltas. */
const DELTA_BASES = 4;

const invalid = (message: string): LichenError => new LichenError("invalid-argument", message);

const isSameLine = (a: Release, b: Release): boolean =>
  a.target === b.target && a.product === b.product && a.architecture === b.architecture;

const isForAll = ({ percent, halted }: Release): boolean => percent === 100 && !halted;

function infoOf({ freshness: { fields }, list, releases }: Index): ChannelInfo {
  const { number, expires, anchors } = fields;
  return { name: list.fields.name, number, expires: new Date(expires), anchors, releases };
}

function requireCodeSigner({ credential, roots = [] }: ChannelOptions): void {
  const signer = leafOf(credential);
  if (isForCodeSigning(signer) || signer.isCa || isAmong(signer, roots)) return;
  throw invalid(`${nameOf(signer)} is not for code signing, so devices would refuse what it signs.`);
}

/** `change` gets the index as it is, and no other program changes that meanwhile. */
async function changeChannel(
  platform: ChannelPlatform,
  path: string,
  options: PublishOptions,
  change: (folder: ChannelFolder, old: Index | undefined) => Promise<Change>,
  newRoots = options.roots,
): Promise<ChannelInfo> {
  refuseStrayOptions("A channel's change", options, { takes: "credential roots allow", misplaced: { "": "trust" } });
  const { credential, days = DEFAULT_DAYS, roots, hash, pss, allow } = options;
  if (!(days > 0 && days <= 3660)) throw invalid("An index lasts for up to 3,660 days.");
  const [folder, signing] = [new ChannelFolder(platform, path), { hash, pss, allow, signers: [credential] }];
  const mayOnlyRefresh = format.isRefresher(leafOf(credential));
  if (!mayOnlyRefresh) requireCodeSigner(options);
  if (!(await platform.files.stat(path))) throw folder.missing();

  return withFileLock(platform, folder.pathOf(format.INDEX), async () => {
    const old = await folder.readIndex(options);
    // A signer that has expired since is what a refresh is there to mend.
    if (old && roots) await format.checkIndexSigners(platform, old, { roots, allow, dangerouslyIgnore: ["time"] });
    const { releases, anchors = old?.freshness.fields.anchors ?? 0 } = await change(folder, old);
    if (releases.length > format.MAX_RELEASES)
      throw new LichenError("limit-exceeded", `A channel lists at most ${format.MAX_RELEASES} releases.`);

    // Going by the time, the numbers still rise after the folder was lost, or restored from a backup.
    const now = Math.round(platform.clock.now());
    const after = (number = 0): number => Math.max(number + 1, Math.floor(now / SECOND));
    const name = old?.list.fields.name ?? options.name ?? baseName(platform.files, path);
    const list =
      old && mayOnlyRefresh
        ? old.freshness.fields.list
        : await format.signList(platform, { name, number: after(old?.list.fields.number), releases }, signing);
    const halted = mayOnlyRefresh ? releases.filter(({ halted }) => halted).map(({ sha256 }) => sha256) : [];
    // Only a code signer can undo what a stolen refresher has done to the number.
    const number = after(mayOnlyRefresh ? old?.freshness.fields.number : old?.list.fields.number);
    const freshness = { number, expires: Math.round(now + days * DAY), anchors, halted, list };
    const bytes = await format.signIndex(platform, freshness, signing);
    const index = await format.openIndex(platform, bytes, options);
    if (newRoots) await format.checkIndexSigners(platform, index, { roots: newRoots, allow });
    await folder.writeIndex(bytes);
    return infoOf(index);
  });
}

function existing(folder: ChannelFolder, index: Index | undefined): Index {
  if (!index) throw folder.missing();
  return index;
}

async function storeImage(
  platform: ChannelPlatform,
  folder: ChannelFolder,
  image: ImageSource,
  { head, manifest }: SignedImage,
  earlier: readonly Release[],
): Promise<string> {
  const manifests: Manifest[] = [];
  for (const { sha256 } of earlier) {
    const bytes = await folder.readObject(sha256);
    if (bytes) manifests.push(parseManifest(bytes));
  }
  const oldFiles = manifests.flatMap(({ files }) => files);
  await readPayload(platform, image, manifest, async ({ path, size }, content) => {
    const bases = oldFiles.filter((file) => file.path === path).map(({ sha256 }) => sha256);
    await folder.addObject(await collect(content, size), bases);
  });
  await folder.addObject(
    head.manifest,
    earlier.map(({ sha256 }) => sha256),
  );
  return folder.addObject(head.signature);
}

/** A release goes once two later ones are for all devices, so that halting the newest leaves one to take. */
function withoutSuperseded(releases: readonly Release[]): Release[] {
  const laterThan = (release: Release): Release[] =>
    releases.filter((other) => isSameLine(other, release) && other.version > release.version);
  return releases.filter((release) => {
    const later = laterThan(release);
    return later.filter(isForAll).length < 2 || later.length < DELTA_BASES;
  });
}

/** Adds an image to the channel in `path`, which is made if need be. For one that is there, it sets the share anew. */
export async function publishRelease(
  platform: ChannelPlatform,
  path: string,
  image: ImageSource,
  options: PublishOptions,
): Promise<ChannelInfo> {
  const { percent = 100, roots, allow } = options;
  if (!Number.isInteger(percent) || percent < 0 || percent > 100) throw invalid("A share is from 0 to 100 percent.");
  requireCodeSigner(options);
  const signed = await readSignedImage(platform, image, options);
  if (roots) await checkSigner(platform, signed, { roots, allow });
  await checkPayload(platform, image, signed.manifest);
  const { target, product, architecture, version } = signed.manifest;
  const release = {
    target,
    product,
    architecture,
    version,
    sha256: signed.sha256,
    signature: "",
    percent,
    halted: false,
  };

  await createFolders(platform.files, path);
  return changeChannel(platform, path, options, async (folder, old) => {
    const others = (old?.releases ?? []).filter(({ sha256 }) => sha256 !== release.sha256);
    const line = others.filter((other) => isSameLine(other, release));
    if (line.some((other) => other.version === version))
      throw refuse(
        "same-version",
        `The channel has another image as version ${version}. Give this one a higher version.`,
      );
    const later = line.find((other) => other.version > version && isForAll(other));
    if (later && others.length === old?.releases.length)
      throw refuse(
        "older",
        `The channel gives version ${later.version} to all devices, so none would take ${version}.`,
      );
    const earlier = line.filter((other) => other.version < version).slice(-DELTA_BASES);
    const signature = await storeImage(platform, folder, image, signed, earlier);
    return {
      releases: withoutSuperseded([...others, { ...release, signature }].sort((a, b) => a.version - b.version)),
    };
  });
}

/** No more devices take the release. Those that have it keep it. Publishing it again lets it go on. */
export function haltRelease(platform: ChannelPlatform, path: string, options: HaltOptions): Promise<ChannelInfo> {
  return changeChannel(platform, path, options, async (folder, old) => {
    const { releases } = existing(folder, old);
    const isNewest = (release: Release): boolean =>
      !releases.some((other) => isSameLine(other, release) && other.version > release.version);
    const isMeant = (release: Release): boolean =>
      (options.product ?? release.product) === release.product &&
      (options.version === undefined ? isNewest(release) : release.version === options.version);
    if (!releases.some(isMeant)) throw new LichenError("not-found", "The channel has no such release.");
    return { releases: releases.map((release) => (isMeant(release) ? { ...release, halted: true } : release)) };
  });
}

/** Renews the index. Devices refuse one that has expired, so run this well before. */
export function refreshChannel(platform: ChannelPlatform, path: string, options: ChannelOptions): Promise<ChannelInfo> {
  return changeChannel(platform, path, options, async (folder, old) => existing(folder, old));
}

async function leadsTo(
  platform: ChannelPlatform,
  folder: ChannelFolder,
  release: Release,
  trust: TrustOptions & { readonly roots: readonly Certificate[] },
): Promise<boolean> {
  const [manifest, signature] = [await folder.readObject(release.sha256), await folder.readObject(release.signature)];
  if (!manifest) return false;
  try {
    const signed = await readSignedImage(platform, { head: { manifest, signature }, open: () => [] }, trust);
    return await checkSigner(platform, signed, trust).then(() => true);
  } catch (error) {
    if (isLichenError(error) && error.details.refusal) return false;
    throw error;
  }
}

/** Gives the devices new anchors. A release whose signer does not lead to them is dropped: sign and publish it anew. */
export function replaceAnchors(
  platform: ChannelPlatform,
  path: string,
  options: ReplaceAnchorsOptions,
): Promise<ChannelInfo> {
  const { from, to, spares = [], hash, pss, allow } = options;
  const anchors = [leafOf(to), ...spares];
  requireCodeSigner({ ...options, roots: anchors });
  async function change(folder: ChannelFolder, old: Index | undefined): Promise<Change> {
    const { freshness, releases } = existing(folder, old);
    const generation = freshness.fields.anchors + 1;
    const kept: Release[] = [];
    for (const release of releases)
      if (await leadsTo(platform, folder, release, { roots: anchors, allow, revocation: "skip" })) kept.push(release);
    const statement = await signStatement(platform, generation, { from, to, anchors }, { hash, pss, allow });
    await folder.write(format.anchorsName(generation), statement);
    return { releases: kept, anchors: generation };
  }
  // Devices would pass over a statement from a root that is not theirs, and then refuse the index.
  return changeChannel(platform, path, { ...options, roots: options.roots ?? [leafOf(from)] }, change, anchors);
}

/** What the index says of itself. With `roots`, its signers are checked too. */
export async function readChannel(
  platform: ChannelPlatform,
  path: string,
  { roots, allow }: Pick<ChannelOptions, "roots" | "allow"> = {},
): Promise<ChannelInfo> {
  const folder = new ChannelFolder(platform, path);
  const index = existing(folder, await folder.readIndex({ allow }));
  if (roots) await format.checkIndexSigners(platform, index, { roots, allow });
  return infoOf(index);
}
