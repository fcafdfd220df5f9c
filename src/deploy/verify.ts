// Who signed an image, and whether they are trusted.
import { toHex } from "../base/bytes.ts";
import { isLichenError } from "../base/errors.ts";
import { formatTime } from "../base/time.ts";
import { verify, type VerifyResult } from "../cms/verify.ts";
import { digest, sha256 } from "../crypto/hashes/hashes.ts";
import { type Certificate, nameOf } from "../x509/certificate.ts";
import { flattenTrust } from "../x509/option-checks.ts";
import type { TrustOptions, ValidateOptions, ValidationPlatform } from "../x509/options.ts";
import { EXTENDED_USAGES } from "../x509/profile.ts";
import type { ProblemCode } from "../x509/result.ts";
import { validate } from "../x509/validate.ts";
import {
  checkPayload,
  type ImageContent,
  type ImageHead,
  type ImageSource,
  readHead,
  type ImagePlatform,
} from "./image-reader.ts";
import { type Manifest, parseManifest, SIGNATURE } from "./manifest.ts";
import { altered, type Refusal, refuse } from "./refusal.ts";

export interface VerifyImageOptions extends TrustOptions, Pick<ValidateOptions, "signal"> {
  /** Required, since no public CA should decide what a device runs. */
  readonly roots: readonly Certificate[];
}

/** The same, with the roots and the other checks as one value. */
export interface VerifyImageTrustOptions extends Pick<ValidateOptions, "signal"> {
  readonly trust: TrustOptions;
}

export interface ImageInfo {
  readonly manifest: Manifest;
  /** Of the manifest, and so of the whole payload. It does not depend on who signed, or when. */
  readonly sha256: string;
  readonly signer: Certificate;
  /** The signer's own claim. */
  readonly signingTime?: Date;
}

/** The signature is sound. Nothing is known yet of the signer, or of the files. */
export interface SignedImage extends ImageInfo {
  readonly head: Required<ImageHead>;
  readonly enclosed: Pick<VerifyResult, "certificates" | "crls">;
}

export async function readSignedImage(
  platform: ValidationPlatform & ImagePlatform,
  image: ImageContent,
  { allow, signal }: Pick<VerifyImageOptions, "allow" | "signal">,
): Promise<SignedImage> {
  const { manifest, signature } = await readHead(platform, image);
  if (!signature) throw refuse("unsigned", `The image is not signed: it has no ${SIGNATURE}.`);
  const options = { content: manifest, allow, signal, dangerouslySkipCertificates: true };
  const enclosed = await verify(platform, signature, options).catch((error: unknown) => {
    throw isLichenError(error, "malformed", "invalid-argument")
      ? altered(`its signature is unreadable. ${error.message}`)
      : error;
  });
  const [first] = enclosed.signers;
  if (!first) throw refuse("unsigned", "The image is not signed: its signature names no signer.");
  const { certificate, signatureProblems, signingTime } = first;
  for (const { code, message } of signatureProblems) {
    const isUnusable = code === "signer-not-found" || code.endsWith("-algorithm");
    throw isUnusable
      ? refuse("untrusted", `The image's signature is not acceptable. ${message}`)
      : altered("its manifest does not match its signature.");
  }
  return {
    manifest: parseManifest(manifest),
    sha256: toHex(digest(platform, sha256, manifest)),
    signer: certificate!,
    signingTime,
    head: { manifest, signature },
    enclosed,
  };
}

export const isForCodeSigning = (certificate: Certificate): boolean =>
  certificate.profile.extendedUsage?.includes(EXTENDED_USAGES.code) ?? false;

const SIGN_WITH_CODE = 'Sign with a certificate from "lichen cert issue --kind code".';

/** `ifUnknown` is the way out when the signer leads to none of the roots. */
export async function checkSigner(
  platform: ValidationPlatform,
  { signer, enclosed }: Pick<SignedImage, "signer" | "enclosed">,
  options: VerifyImageOptions,
  ifUnknown = "",
  who = "The image's signer",
): Promise<void> {
  const goesByClock = !options.at && !options.atOrAfter;
  const waysOut: Partial<Record<ProblemCode, string>> = {
    "unknown-ca": ifUnknown,
    "wrong-usage": SIGN_WITH_CODE,
    expired: goesByClock ? `If it is not ${formatTime(platform.clock.now())} now, set the clock or give --at.` : "",
  };
  const distrust = (why: string, code: ProblemCode): Error =>
    refuse("untrusted", `${who} is not trusted. ${why} ${waysOut[code] ?? ""}`.trimEnd());
  const intermediates = [...enclosed.certificates, ...(options.intermediates ?? [])];
  async function requireValid(changes: TrustOptions): Promise<void> {
    const { problems } = await validate(platform, signer, { ...options, intermediates, purpose: "code", ...changes });
    const revoked = problems.find(({ code }) => code === "revoked");
    if (revoked) throw refuse("revoked", `${who} is revoked. ${revoked.message}`);
    for (const { code, message } of problems) throw distrust(message, code);
  }
  await requireValid({ crls: [...(options.crls ?? []), ...enclosed.crls] });
  // Whoever made the image chose its CRLs, and may have chosen one from before their key was revoked.
  if (enclosed.crls.length > 0 && options.revocation !== "skip") await requireValid({ revocation: "prefer" });

  // RFC 5280 lets a certificate that names no usage do anything. A CA may have issued many such to devices.
  const isAnchor = options.roots.some((root) => root.equals(signer));
  if (!isAnchor && !isForCodeSigning(signer))
    throw distrust(`${nameOf(signer)} is not for code signing.`, "wrong-usage");
}

export type ImageVerification =
  | { readonly valid: true; readonly problems: readonly []; readonly image: ImageInfo }
  | { readonly valid: false; readonly problems: readonly ImageProblem[]; readonly image?: undefined };

export interface ImageProblem {
  readonly code: Refusal;
  readonly message: string;
}

/** Checks the signature, the signer's chain and every file. It throws only when it could not run. */
export async function verifyImage(
  platform: ValidationPlatform & ImagePlatform,
  image: ImageSource,
  asked: VerifyImageOptions | VerifyImageTrustOptions,
): Promise<ImageVerification> {
  const options = flattenTrust<ValidateOptions>("verifyImage", asked);
  try {
    const signed = await readSignedImage(platform, image, options);
    await checkSigner(platform, signed, { ...options, roots: options.roots ?? [] });
    await checkPayload(platform, image, signed.manifest);
    const { manifest, sha256, signer, signingTime } = signed;
    return { valid: true, problems: [], image: { manifest, sha256, signer, signingTime } };
  } catch (error) {
    if (!isLichenError(error) || !error.details.refusal) throw error;
    return { valid: false, problems: [{ code: error.details.refusal as Refusal, message: error.message }] };
  }
}
