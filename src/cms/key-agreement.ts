// Ephemeral-static ECDH (RFC 5753 §3.1) in a KeyAgreeRecipientInfo (RFC 5652 §6.2.2).
import { DerReader, readSequence } from "../asn1/der-reader.ts";
import * as der from "../asn1/der-writer.ts";
import * as tags from "../asn1/tags.ts";
import { bigIntToBytes, joinBytes } from "../base/bytes.ts";
import { LichenError } from "../base/errors.ts";
import { unwrapKey, wrapKey } from "../crypto/ciphers/aes.ts";
import { aesOid } from "../crypto/oids.ts";
import type { Allowances } from "../crypto/allowance.ts";
import { ecPublicKey } from "../crypto/signatures/encoding.ts";
import { generateKey } from "../crypto/keys/generate.ts";
import { digest, type HashAlgorithm, type SecretPlatform, sha256, sha384, sha512 } from "../crypto/hashes/hashes.ts";
import { forSecrets } from "../crypto/hashes/hmac.ts";
import { sha1 } from "../crypto/legacy/hashes.ts";
import * as oids from "../crypto/oids.ts";
import { unknownEncryption, weakEncryptionIn } from "../crypto/keys/password-encryption.ts";
import type { PrivateKey } from "../crypto/keys/private-key.ts";
import type { EcPublicKey } from "../crypto/keys/public-key.ts";
import type { Certificate } from "../x509/certificate.ts";
import { encodeCertificateId } from "./certificate-id.ts";

/** §7.1.4: the standard scheme, and the cofactor one, which on these curves is the same. SHA-1 is sound in a KDF. */
const SCHEMES: readonly (readonly [HashAlgorithm, string, string])[] = [
  [sha1, "1.3.133.16.840.63.0.2", "1.3.133.16.840.63.0.3"],
  [sha256, "1.3.132.1.11.1", "1.3.132.1.14.1"],
  [sha384, "1.3.132.1.11.2", "1.3.132.1.14.2"],
  [sha512, "1.3.132.1.11.3", "1.3.132.1.14.3"],
];
const TRIPLE_DES_WRAP = "1.2.840.113549.1.9.16.3.6";

export interface Agreement {
  readonly originator: Uint8Array;
  readonly userMaterial: Uint8Array | undefined;
  readonly schemeOid: string;
  /** The key wrap's AlgorithmIdentifier. */
  readonly wrap: Uint8Array;
  readonly wrapOid: string;
}

/** ANSI X9.63's KDF over ECC-CMS-SharedInfo (§7.2). */
function deriveWrappingKey(
  platform: SecretPlatform,
  hash: HashAlgorithm,
  secret: Uint8Array,
  size: number,
  wrap: Uint8Array,
  userMaterial?: Uint8Array,
): Uint8Array {
  const word = (value: number): Uint8Array => bigIntToBytes(BigInt(value), 4);
  const info = der.sequence(
    wrap,
    userMaterial && der.explicit(0, der.octetString(userMaterial)),
    der.explicit(2, der.octetString(word(8 * size))),
  );
  const blocks = Array.from({ length: Math.ceil(size / hash.size) }, (_, i) =>
    digest(platform, forSecrets(hash), secret, word(i + 1), info),
  );
  return joinBytes(blocks).subarray(0, size);
}

export async function encodeAgreement(
  platform: SecretPlatform,
  certificate: Certificate,
  key: EcPublicKey,
  contentKey: Uint8Array,
): Promise<Uint8Array> {
  const size = contentKey.length;
  if (![16, 24, 32].includes(size))
    throw new LichenError("invalid-argument", "This cipher's key is too short for an EC recipient.");
  const [hash, schemeOid] = SCHEMES[key.curve.size > 48 ? 3 : key.curve.size > 32 ? 2 : 1]!;
  const ephemeral = await generateKey(platform, { type: "ec", curve: key.curve.name });
  const wrap = der.sequence(der.oid(aesOid(8 * size, "wrap")));
  const wrapped = wrapKey(
    deriveWrappingKey(platform, hash, await ephemeral.agree!(platform, key), size, wrap),
    contentKey,
  );
  return der.explicit(
    1,
    der.unsigned(3),
    der.explicit(0, der.explicit(1, der.sequence(der.oid(oids.EC)), der.bitString(ephemeral.publicKey.bytes))),
    der.sequence(der.oid(schemeOid), wrap),
    der.sequence(der.sequence(encodeCertificateId(certificate), der.octetString(wrapped))),
  );
}

/** The fields between the version and the list of encrypted keys. */
export function readAgreement(fields: DerReader): Agreement {
  const originator = fields.content(tags.constructed(0));
  const userMaterial = fields.optional(tags.constructed(1))?.content(tags.OCTET_STRING);
  const algorithm = fields.sequence();
  const schemeOid = algorithm.oid();
  const wrap = algorithm.element(tags.SEQUENCE);
  return { originator, userMaterial, schemeOid, wrap, wrapOid: readSequence(wrap, fields.what).oid() };
}

/** Undefined if the wrapped key is not for this one, or is damaged. */
export async function openAgreement(
  platform: SecretPlatform,
  agreement: Agreement,
  wrapped: Uint8Array,
  key: PrivateKey,
  allow: Allowances,
): Promise<Uint8Array | undefined> {
  const { schemeOid, wrapOid } = agreement;
  const hash = SCHEMES.find((scheme) => scheme.includes(schemeOid))?.[0];
  const sender = new DerReader(agreement.originator, "CMS message").optional(tags.constructed(1));
  if (!hash || !sender || key.publicKey.type !== "ec" || !key.agree) throw unknownEncryption(schemeOid);
  const weak = wrapOid === TRIPLE_DES_WRAP && weakEncryptionIn(allow);
  const size = weak ? 24 : [16, 24, 32].find((bytes) => aesOid(8 * bytes, "wrap") === wrapOid);
  if (!size) throw unknownEncryption(wrapOid);
  // Whatever curve the sender names, its point must lie on the recipient's.
  sender.skip(tags.SEQUENCE);
  const secret = await key.agree(platform, ecPublicKey(key.publicKey.curve, sender.bitString()));
  const wrappingKey = deriveWrappingKey(platform, hash, secret, size, agreement.wrap, agreement.userMaterial);
  return weak ? weak.unwrapKey(platform, wrappingKey, wrapped) : unwrapKey(wrappingKey, wrapped);
}
