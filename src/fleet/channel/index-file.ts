// A channel's index has two layers, like the targets and the timestamp of The Update Framework. A code signer says which
// releases there are, and for whom. Around that, a lesser key may say that this still holds, or halt a release.
import { decodeBase64, encodeBase64 } from "../../base/base64.ts";
import type { SignOptions } from "../../cms/sign.ts";
import { type Manifest, TARGETS } from "../../deploy/manifest.ts";
import { isCount, isListOf, isName, isSha256, isText, type Unchecked } from "../../deploy/records.ts";
import { refuse } from "../../deploy/refusal.ts";
import { checkSigner, isForCodeSigning, type VerifyImageOptions } from "../../deploy/verify.ts";
import { type Certificate, nameOf } from "../../x509/certificate.ts";
import type { TrustOptions, ValidationPlatform } from "../../x509/options.ts";
import { EXTENDED_USAGES } from "../../x509/profile.ts";
import { validate } from "../../x509/validate.ts";
import { openDocument, signDocument, type SignedDocument } from "./signed.ts";

export const INDEX = "index";
export const objectName = (sha256: string): string => `objects/${sha256}`;
export const deltaName = (from: string, to: string): string => `deltas/${from.slice(0, 32)}-${to.slice(0, 32)}`;
export const anchorsName = (generation: number): string => `anchors/${generation}`;

export const MAX_RELEASES = 100;

export interface Release extends Pick<Manifest, "target" | "product" | "architecture" | "version"> {
  /** Of its manifest. */
  readonly sha256: string;
  /** The SHA-256 of the manifest's signature. */
  readonly signature: string;
  /** The share of the devices that it is for. */
  readonly percent: number;
  readonly halted: boolean;
}

export interface ReleaseList {
  /** The channel's own, so that another's index cannot be served in its place. */
  readonly name: string;
  readonly number: number;
  readonly releases: readonly Release[];
}

export interface Freshness {
  readonly number: number;
  /** In milliseconds since 1970. */
  readonly expires: number;
  /** How often the anchors have been replaced. */
  readonly anchors: number;
  /** The releases that were halted after the list was signed, by their `sha256`. */
  readonly halted: readonly string[];
  /** Signed, in base64. */
  readonly list: string;
}

export interface Index {
  readonly freshness: SignedDocument<Freshness>;
  readonly list: SignedDocument<ReleaseList>;
  /** As both layers together have them. */
  readonly releases: readonly Release[];
}

export function isRelease(release: Unchecked<Release>): boolean {
  const { target, product, architecture, version, sha256, signature, percent, halted } = release;
  return (
    [...TARGETS, "roots"].includes(target as string) &&
    [product, architecture].every((name) => name === undefined || isName(name)) &&
    [sha256, signature].every(isSha256) &&
    isCount(version) &&
    isCount(percent) &&
    typeof halted === "boolean"
  );
}

const isList = ({ name, number, releases }: Unchecked<ReleaseList>): boolean =>
  isText(name) && isCount(number) && isListOf(releases, isRelease) && releases.length <= MAX_RELEASES;

/** The latest time that a `Date` holds. */
const MAX_TIME = 8.64e15;

const isFreshness = ({ number, expires, anchors, halted, list }: Unchecked<Freshness>): boolean =>
  [number, anchors].every(isCount) &&
  isCount(expires) &&
  expires <= MAX_TIME &&
  isListOf(halted, isSha256) &&
  isText(list);

export async function signList(platform: ValidationPlatform, list: ReleaseList, signing: SignOptions): Promise<string> {
  return encodeBase64(await signDocument(platform, "list of releases", list, signing));
}

export function signIndex(
  platform: ValidationPlatform,
  freshness: Freshness,
  signing: SignOptions,
): Promise<Uint8Array> {
  return signDocument(platform, "index", freshness, signing);
}

/** Checks both signatures, but neither signer. */
export async function openIndex(
  platform: ValidationPlatform,
  bytes: Uint8Array,
  options: Pick<TrustOptions, "allow">,
): Promise<Index> {
  const freshness = await openDocument<Freshness>(platform, "index", bytes, isFreshness, options);
  const inner = decodeBase64(freshness.fields.list);
  const list = await openDocument<ReleaseList>(platform, "list of releases", inner, isList, options);
  const releases = list.fields.releases.map((release) => ({
    ...release,
    halted: release.halted || freshness.fields.halted.includes(release.sha256),
  }));
  return { freshness, list, releases };
}

/** A certificate for time stamps alone. Any other that the CA has issued, such as a device's, may not refresh. */
export function isRefresher(certificate: Certificate): boolean {
  return !isForCodeSigning(certificate) && !!certificate.profile.extendedUsage?.includes(EXTENDED_USAGES.timestamp);
}

export async function checkIndexSigners(
  platform: ValidationPlatform,
  { freshness, list }: Index,
  trust: VerifyImageOptions,
): Promise<void> {
  const { signer, enclosed } = freshness;
  await checkSigner(platform, list, trust, "", "The channel's signer");
  if (signer.equals(list.signer)) return;
  if (!isRefresher(signer)) return checkSigner(platform, freshness, trust, "", "The key that refreshed the channel");
  const intermediates = [...enclosed.certificates, ...(trust.intermediates ?? [])];
  const { problems } = await validate(platform, signer, { ...trust, intermediates, purpose: "any" });
  for (const { code, message } of problems) {
    const refusal = code === "revoked" ? code : "untrusted";
    throw refuse(refusal, `The channel was refreshed by ${nameOf(signer)}, which is not trusted. ${message}`);
  }
}
