// Reads SignedData (RFC 5652 §5.1) in one pass, hashing its content on the way.
import type { BerStream } from "../asn1/ber-stream.ts";
import * as tags from "../asn1/tags.ts";
import type { CancelSignal } from "../base/cancel.ts";
import { isLichenError, LichenError } from "../base/errors.ts";
import type { Content, Sink } from "../base/streams.ts";
import { type Allowance, allowedHash } from "../crypto/allowance.ts";
import type { Platform } from "../hal/platform.ts";
import { Certificate } from "../x509/certificate.ts";
import { refuseCrowded } from "../x509/crowding.ts";
import { ContentDigests } from "./digests.ts";
import { finishMessage, openMessage, paced, wrongType } from "./message.ts";
import { MAX_WHOLE_BYTES, readHashName, readSignerInfo, type SignedContent, type SignerInfo } from "./signer-info.ts";

export interface ReadSignedDataOptions {
  /** What a detached signature is for. */
  readonly content?: Content;
  /** Gets the content as it is read, which is before the verdict. Use none of it unless the result is valid. */
  readonly output?: Sink;
  readonly allow?: readonly Allowance[];
  readonly signal?: CancelSignal;
}

export interface SignedData extends SignedContent {
  readonly certificates: readonly Certificate[];
  readonly crls: readonly Uint8Array[];
  readonly signers: readonly SignerInfo[];
}

type Hashing = Pick<Platform, "clock" | "nativeCrypto">;

const MAX_SIGNERS = 16;
const MAX_CERTIFICATES = 256;

/** What cannot be used is left out here. A signer that needs it says so later. */
function usable<T, U>(items: readonly T[], convert: (item: T) => U): U[] {
  return items.flatMap((item) => {
    try {
      return [convert(item)];
    } catch (error) {
      if (isLichenError(error)) return [];
      throw error;
    }
  });
}

async function hashContent(
  platform: Hashing,
  content: Content,
  names: readonly string[],
  options: ReadSignedDataOptions,
): Promise<ContentDigests> {
  const hashes = usable(names, (name) => allowedHash(name, options.allow));
  const digests = new ContentDigests(platform, hashes, MAX_WHOLE_BYTES);
  for await (const chunk of digests.watch(paced(platform, content, options.signal))) await options.output?.write(chunk);
  return digests;
}

/** The certificates or the CRLs. Their other forms, which have other tags, are passed over. */
async function readSet(ber: BerStream, number: number, what: string): Promise<Uint8Array[]> {
  const tag = tags.constructed(number);
  const items = (await ber.peekTag()) === tag ? await ber.list(tag, MAX_CERTIFICATES, what, () => ber.element()) : [];
  return items.filter((item) => item[0] === tags.SEQUENCE);
}

async function readFields(platform: Hashing, ber: BerStream, options: ReadSignedDataOptions): Promise<SignedData> {
  await ber.enter(tags.SEQUENCE);
  await ber.element(tags.INTEGER);
  const announced = await ber.list(tags.SET, MAX_SIGNERS, "hashes", () => readHashName(ber));
  await ber.enter(tags.SEQUENCE);
  const type = (await ber.field()).oid();
  let digests: ContentDigests | undefined;
  if ((await ber.peekTag()) >= 0) {
    // Checking one while the caller trusts the other would be a forgery's way in.
    if (options.content)
      throw new LichenError("invalid-argument", "The message holds its own content, so give no other.");
    await ber.enter(tags.constructed(0));
    digests = await hashContent(platform, ber.octets(), announced, options);
    await ber.leave();
  }
  await ber.leave();
  const certificates = usable(await readSet(ber, 0, "certificates"), (der) => new Certificate(der));
  refuseCrowded(certificates);
  const crls = await readSet(ber, 1, "CRLs");
  const signers = await ber.list(tags.SET, MAX_SIGNERS, "signers", () => readSignerInfo(ber));
  await finishMessage(ber);

  if (!digests && !options.content && signers.length > 0) {
    throw new LichenError("invalid-argument", "The signature is detached. Give the content that it is for.");
  }
  digests ??= await hashContent(
    platform,
    options.content ?? [],
    signers.map(({ hashName }) => hashName),
    options,
  );
  return { type, digests, certificates, crls, signers };
}

export async function readSignedData(
  platform: Hashing,
  message: Content,
  options: ReadSignedDataOptions,
): Promise<SignedData> {
  const opened = await openMessage(platform, message, options.signal);
  try {
    if (opened.type !== "signed") throw wrongType(opened.type, "signed");
    return await readFields(platform, opened.ber, options);
  } finally {
    await opened.close();
  }
}
