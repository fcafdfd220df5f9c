// Reads one SignerInfo (RFC 5652 §5.3), and checks its signature (§5.6).
import type { BerStream } from "../asn1/ber-stream.ts";
import { DerReader, readSequence } from "../asn1/der-reader.ts";
import * as der from "../asn1/der-writer.ts";
import * as tags from "../asn1/tags.ts";
import { equalBytes } from "../base/bytes.ts";
import { isLichenError, LichenError } from "../base/errors.ts";
import { type Allowances, allowedHash, hashNameOf } from "../crypto/allowance.ts";
import type { CryptoPlatform, HashAlgorithm } from "../crypto/hashes/hashes.ts";
import * as oids from "../crypto/oids.ts";
import type { PublicKey } from "../crypto/keys/public-key.ts";
import { isEdwards, type SignatureScheme } from "../crypto/signatures/signature-algorithm.ts";
import {
  parseSignatureAlgorithm,
  type SignatureAlgorithm,
  signatureAlgorithm,
  type Signed,
  verifySignature,
} from "../crypto/signatures/signature.ts";
import {
  type Attribute,
  CONTENT_TYPE,
  hasAmbiguous,
  MESSAGE_DIGEST,
  onlyValue,
  readAttributes,
  withTag,
} from "./attributes.ts";
import { type CertificateId, readCertificateId } from "./certificate-id.ts";
import type { ContentDigests } from "./digests.ts";
import { CONTENT_TYPES } from "./message.ts";

/** Stable. Later releases may add to this list, but never rename. */
export type SignatureProblemCode =
  | "no-signers"
  | "wrong-content-type"
  | "signer-not-found"
  | "content-changed"
  | "bad-signature"
  | "weak-algorithm"
  | "unsupported-algorithm"
  | "malformed";

export interface SignatureProblem {
  readonly code: SignatureProblemCode;
  /** Safe to print. */
  readonly message: string;
}

export interface SignerInfo {
  readonly id: CertificateId;
  readonly hashName: string;
  /** As received: another writer's order is what it signed. */
  readonly signedAttributes: Uint8Array | undefined;
  readonly attributes: readonly Attribute[];
  readonly algorithm: Uint8Array;
  readonly signature: Uint8Array;
}

export interface SignedContent {
  readonly type: string;
  readonly digests: ContentDigests;
}

/** As much content as is kept for the checks that need it whole. It is no less than signed attributes can be. */
export const MAX_WHOLE_BYTES = 262_144;

const MAX_ATTRIBUTE_ITEMS = 512;

/** A signer may name just its kind of key, and leave the hash to the digest algorithm. */
const SCHEMES_BY_KEY: Readonly<Record<string, SignatureScheme>> = {
  [oids.RSA]: "rsa-pkcs1",
  [oids.DSA]: "dsa",
  [oids.EC]: "ecdsa",
};

export async function readHashName(ber: BerStream): Promise<string> {
  return hashNameOf((await ber.field()).sequence().oid());
}

export async function readSignerInfo(ber: BerStream): Promise<SignerInfo> {
  await ber.enter(tags.SEQUENCE);
  await ber.element(tags.INTEGER);
  const id = readCertificateId(await ber.field());
  const hashName = await readHashName(ber);
  const tagged = await ber.optional(tags.constructed(0));
  const attributes = tagged ? readAttributes(ber.readerOf(tagged)) : [];
  if (attributes.reduce((sum, { values }) => sum + 1 + values.length, 0) > MAX_ATTRIBUTE_ITEMS) {
    throw new LichenError("limit-exceeded", `A signer has more than ${MAX_ATTRIBUTE_ITEMS} attributes and values.`);
  }
  const algorithm = (await ber.field()).element(tags.SEQUENCE);
  const signature = (await ber.field()).content(tags.OCTET_STRING);
  await ber.optional(tags.constructed(1));
  await ber.leave();
  return { id, hashName, signedAttributes: tagged && withTag(tags.SET, tagged), attributes, algorithm, signature };
}

const broken = (reason: string): LichenError =>
  new LichenError("malformed", `The signature breaks the rules: ${reason}.`);

function algorithmOf(info: SignerInfo, hash: HashAlgorithm): SignatureAlgorithm {
  const scheme = SCHEMES_BY_KEY[readSequence(info.algorithm, "signature algorithm").oid()];
  const algorithm = scheme ? signatureAlgorithm(scheme, hash) : parseSignatureAlgorithm(info.algorithm);
  // RFC 8933 §3.
  if (algorithm.hash !== undefined && algorithm.hash !== hash.name) throw broken("it names two hashes");
  return algorithm;
}

function isAttributeSet(content: Uint8Array): boolean {
  try {
    return (
      content[0] === tags.SET && readAttributes(new DerReader(content, "")).some(({ oid }) => oid === MESSAGE_DIGEST)
    );
  } catch {
    return false;
  }
}

/** What a signature without attributes covers: the content itself. */
function bareContent({ type, digests }: SignedContent, algorithm: SignatureAlgorithm, digest: Uint8Array): Signed {
  if (type !== CONTENT_TYPES.data) throw broken("nothing signs the content's type");
  const message = digests.whole();
  // Anyone can strip a signature's attributes and pass them off as its content, which the signer never meant.
  if (message && isAttributeSet(message)) throw broken("its content is the attributes of another signature");
  if (!isEdwards(algorithm.scheme)) return { digest };
  if (message) return { message };
  throw new LichenError("unsupported", `Ed25519 without signed attributes can cover at most ${MAX_WHOLE_BYTES} bytes.`);
}

function* findProblems(
  platform: CryptoPlatform,
  info: SignerInfo,
  content: SignedContent,
  key: () => PublicKey,
  allow: Allowances,
): Generator<SignatureProblem> {
  const hash = allowedHash(info.hashName, allow);
  const algorithm = algorithmOf(info, hash);
  const digest = content.digests.of(hash);
  if (!digest) throw broken(`the message does not announce the hash ${hash.name}`);
  const { signedAttributes, signature } = info;
  if (signedAttributes) {
    const [type, claimed] = [CONTENT_TYPE, MESSAGE_DIGEST].map((oid) => onlyValue(info.attributes, oid));
    if (!type || !claimed) throw broken("it must have one content type and one message digest");
    if (hasAmbiguous(info.attributes)) throw broken("an attribute that must have one value has none, or several");
    if (!equalBytes(type, der.oid(content.type)))
      yield { code: "wrong-content-type", message: "The content's type is not the one that was signed." };
    if (!equalBytes(claimed, der.octetString(digest)))
      yield { code: "content-changed", message: "The content is not what was signed." };
  }
  const signed = signedAttributes ? { message: signedAttributes } : bareContent(content, algorithm, digest);
  if (verifySignature(platform, { ...signed, key: key(), algorithm, signature, allow })) return;
  yield {
    code: "bad-signature",
    message: `The signature does not match the signer's key${signedAttributes ? "" : " and the content"}.`,
  };
}

/** Empty if the signature is good. `key` may throw, as reading a certificate's key does. */
export function checkSignature(
  platform: CryptoPlatform,
  info: SignerInfo,
  content: SignedContent,
  key: () => PublicKey,
  allow: Allowances,
): SignatureProblem[] {
  try {
    return [...findProblems(platform, info, content, key, allow)];
  } catch (error) {
    if (!isLichenError(error, "weak-algorithm", "unsupported", "malformed")) throw error;
    const code = error.code === "unsupported" ? "unsupported-algorithm" : (error.code as SignatureProblemCode);
    return [{ code, message: error.message }];
  }
}
