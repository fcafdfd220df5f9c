// Writes SignedData (RFC 5652 §5).
import * as der from "../asn1/der-writer.ts";
import * as tags from "../asn1/tags.ts";
import * as oids from "../crypto/oids.ts";
import * as attributes from "./attributes.ts";
import { encodeLayers, type Layer, streamLayers } from "../asn1/ber-stream.ts";
import { DerReader } from "../asn1/der-reader.ts";
import type { CancelSignal } from "../base/cancel.ts";
import { LichenError } from "../base/errors.ts";
import { refuseStrayOptions } from "../base/options.ts";
import { RELEASE_TIME } from "../base/release.ts";
import type { Content } from "../base/streams.ts";
import type { Allowance } from "../crypto/allowance.ts";
import { encodeHashAlgorithm, encodeSignatureAlgorithm } from "../crypto/signatures/encoding.ts";
import { type HashAlgorithm, type SecretPlatform, sha512 } from "../crypto/hashes/hashes.ts";
import { signatureAlgorithmFor, type SigningChoices } from "../crypto/keys/private-key.ts";
import { checkKeyStrength, type SignatureAlgorithm, signatureHash } from "../crypto/signatures/signature.ts";
import type { Certificate } from "../x509/certificate.ts";
import { leafOf } from "../x509/chain.ts";
import type { Credential } from "../x509/credential.ts";
import { encodeCertificateId } from "./certificate-id.ts";
import { ContentDigests } from "./digests.ts";
import { CONTENT_TYPES, contentInfoLayers, paced } from "./message.ts";

/** A credential, with `hash` and `pss` where it differs from the other signers. */
export type Signer = Credential & SigningChoices;

export interface SignOptions extends SigningChoices {
  readonly signers: readonly Signer[];
  /** Leaves the content out of the message. */
  readonly detached?: boolean;
  /** More attributes to sign. */
  readonly attributes?: readonly attributes.Attribute[];
  /** The clock's time unless given. Null leaves it out, as does a clock that is not set. */
  readonly signingTime?: Date | null;
  /** An OID, for content that is not plain data. */
  readonly contentType?: string;
  /** To send in place of the signers' chains. */
  readonly certificates?: readonly Certificate[];
  /** CRLs to send along, in DER. */
  readonly crls?: readonly Uint8Array[];
  readonly allow?: readonly Allowance[];
  readonly signal?: CancelSignal;
}

interface Plan {
  readonly signer: Signer;
  readonly algorithm: SignatureAlgorithm;
  readonly hash: HashAlgorithm;
}

/** Finds every fault before any content is read. */
function planFor(signer: Signer, options: SignOptions): Plan {
  leafOf(signer);
  const { key, hash = options.hash, pss = options.pss } = signer;
  // RFC 8419 §3.1 pairs it with SHAKE256.
  if (key.publicKey.type === "ed448") throw new LichenError("unsupported", "CMS cannot be signed with an Ed448 key.");
  checkKeyStrength(key.publicKey, options.allow);
  const algorithm = signatureAlgorithmFor(key.publicKey, { hash, pss });
  // RFC 8419 §3.1: Ed25519 goes with SHA-512.
  return { signer, algorithm, hash: signatureHash(algorithm, options.allow) ?? sha512 };
}

function checkAttributes(custom: readonly attributes.Attribute[]): void {
  const seen = new Set([attributes.CONTENT_TYPE, attributes.MESSAGE_DIGEST, attributes.SIGNING_TIME]);
  for (const { oid, values } of custom) {
    if (!der.isOid(oid) || seen.has(oid) || values.length === 0) {
      throw new LichenError(
        "invalid-argument",
        "Each attribute needs a value and its own OID, and not one that Lichen sets.",
      );
    }
    for (const value of values) new DerReader(value, `value of the attribute ${oid}`).only((reader) => reader.skip());
    seen.add(oid);
  }
  // §11.4.
  if (seen.has(attributes.COUNTERSIGNATURE) || attributes.hasAmbiguous(custom)) {
    throw new LichenError(
      "invalid-argument",
      "A countersignature cannot be signed, and S/MIME's attributes take one value.",
    );
  }
}

/** §5.3. */
async function encodeSignerInfo(
  platform: SecretPlatform,
  { signer, algorithm, hash }: Plan,
  digest: Uint8Array,
  options: SignOptions,
): Promise<Uint8Array> {
  const now = platform.clock.now();
  const { allow, contentType = CONTENT_TYPES.data, signingTime = now < RELEASE_TIME ? null : new Date(now) } = options;
  const message = attributes.encodeAttributes([
    { oid: attributes.CONTENT_TYPE, values: [der.oid(contentType)] },
    { oid: attributes.MESSAGE_DIGEST, values: [der.octetString(digest)] },
    ...(signingTime ? [{ oid: attributes.SIGNING_TIME, values: [der.time(signingTime.getTime())] }] : []),
    ...(options.attributes ?? []),
  ]);
  return der.sequence(
    der.unsigned(1),
    encodeCertificateId(signer.chain[0]!),
    encodeHashAlgorithm(hash),
    attributes.withTag(tags.constructed(0), message),
    // RFC 3370 §3.2: plain rsaEncryption is the form that every reader must know.
    algorithm.scheme === "rsa-pkcs1"
      ? der.sequence(der.oid(oids.RSA), der.nullValue())
      : encodeSignatureAlgorithm(algorithm, allow),
    der.octetString(await signer.key.sign(platform, { algorithm, message, allow })),
  );
}

/** Yields the signed message as it reads `content`. It is DER if it is detached or the content is small, and else BER. */
export async function* sign(
  platform: SecretPlatform,
  content: Content,
  options: SignOptions,
): AsyncGenerator<Uint8Array, void> {
  refuseStrayOptions("sign", options, { takes: "signers detached hash pss allow" });
  const { signers, contentType = CONTENT_TYPES.data, crls = [] } = options;
  if (signers.length === 0) throw new LichenError("invalid-argument", "Give at least one signer.");
  checkAttributes(options.attributes ?? []);
  const plans = signers.map((signer) => planFor(signer, options));
  const hashes = [...new Set(plans.map(({ hash }) => hash))];
  const digests = new ContentDigests(platform, hashes);
  const certificates = (options.certificates ?? signers.flatMap(({ chain }) => chain))
    .filter((certificate, index, all) => all.findIndex((other) => other.equals(certificate)) === index)
    .map((certificate) => certificate.der);

  const after = async (): Promise<der.Field[]> => {
    const infos: Uint8Array[] = [];
    for (const plan of plans) infos.push(await encodeSignerInfo(platform, plan, digests.of(plan.hash)!, options));
    const sets = [certificates, crls].map(
      (items, number) => items.length > 0 && der.setOf(items, tags.constructed(number)),
    );
    return [...sets, der.setOf(infos)];
  };
  const version = der.unsigned(contentType === CONTENT_TYPES.data ? 1 : 3);
  const layers: Layer[] = [
    ...contentInfoLayers("signed"),
    { tag: tags.SEQUENCE, before: [version, der.setOf(hashes.map(encodeHashAlgorithm))], after },
    { tag: tags.SEQUENCE, before: [der.oid(contentType)] },
  ];
  const chunks = paced(platform, content, options.signal);
  if (!options.detached)
    return yield* streamLayers([...layers, { tag: tags.constructed(0) }], tags.OCTET_STRING, digests.watch(chunks));
  for await (const chunk of chunks) digests.update(chunk);
  yield encodeLayers(layers, undefined);
}
