// Certificate requests: PKCS #10 (RFC 2986).
import { type DerReader, readSequence } from "../../asn1/der-reader.ts";
import * as der from "../../asn1/der-writer.ts";
import { readPem, readUnarmored } from "../../asn1/pem.ts";
import * as tags from "../../asn1/tags.ts";
import { LichenError } from "../../base/errors.ts";
import { formatIp } from "../../base/ip.ts";
import type { CryptoPlatform, SecretPlatform } from "../../crypto/hashes/hashes.ts";
import type { PrivateKey } from "../../crypto/keys/private-key.ts";
import { parsePublicKey, type PublicKey } from "../../crypto/keys/public-key.ts";
import { parseSignatureAlgorithm, verifySignature } from "../../crypto/signatures/signature.ts";
import { EXTENSION, type Extension, ExtensionSet, readExtensions } from "../extensions.ts";
import { type GeneralName, readGeneralNames } from "../general-name.ts";
import { identifyFile } from "../identify.ts";
import { Name } from "../name.ts";
import { readSignature } from "../signed.ts";
import { type AltNames, altNamesExtension } from "./extensions.ts";
import { asName } from "./names.ts";
import { encodeExtensions, type SigningOptions, signStructure } from "./signing.ts";

/** RFC 2985 §5.4.2. */
const EXTENSION_REQUEST = "1.2.840.113549.1.9.14";
/** RFC 2985 §5.4.1. */
const CHALLENGE_PASSWORD = "1.2.840.113549.1.9.7";
const WHAT = "certificate request";

/** Who asks, and for which key. Whatever else a request wishes for, such as being a CA, is dropped. */
export interface CertificateRequest extends Required<AltNames> {
  readonly subject: Name;
  readonly publicKey: PublicKey;
}

export interface RequestOptions extends AltNames, SigningOptions {
  readonly subject: string | Name;
  readonly key: PrivateKey;
  /** For a CA that asks for one. The request holds it in plain text. */
  readonly challengePassword?: string;
  /** @internal An earlier certificate's extension, in place of the names. */
  readonly altNames?: Extension;
}

/** Many CAs read only a PrintableString, so that is used where it will do. */
function encodeChallenge(password: string): Uint8Array {
  const tag = /^[A-Za-z\d '()+,./:=?-]*$/.test(password) ? tags.PRINTABLE_STRING : tags.UTF8_STRING;
  return der.sequence(der.oid(CHALLENGE_PASSWORD), der.setOf([der.string(password, tag)]));
}

/** In DER. */
export async function createRequest(platform: SecretPlatform, options: RequestOptions): Promise<Uint8Array> {
  const subject = asName(options.subject);
  const altNames = options.altNames ?? altNamesExtension(subject, options);
  const wishes = altNames && der.sequence(der.oid(EXTENSION_REQUEST), der.setOf([encodeExtensions([altNames])]));
  const challenge = options.challengePassword !== undefined && encodeChallenge(options.challengePassword);
  const attributes = der.setOf(
    [wishes, challenge].filter((attribute) => !!attribute),
    tags.constructed(0),
  );
  const body = der.sequence(der.unsigned(0), subject.der, options.key.publicKey.spki, attributes);
  return signStructure(platform, options.key, options, () => body);
}

function readAltNames(body: DerReader): GeneralName[] {
  const attributes = body.optional(tags.constructed(0))?.repeat((list) => list.sequence()) ?? [];
  const wishes = attributes.find((attribute) => attribute.oid() === EXTENSION_REQUEST)?.enter(tags.SET);
  return new ExtensionSet(wishes ? readExtensions(wishes) : []).take(EXTENSION.subjectAltName, readGeneralNames) ?? [];
}

/** Reads PEM, DER or base64, and checks that the key signed it. Spread the result into `issueCertificate`'s options. */
export function readRequest(
  platform: CryptoPlatform,
  input: Uint8Array | string,
  { allow }: Pick<SigningOptions, "allow"> = {},
): CertificateRequest {
  const block = readPem(input).find(({ label }) => label.endsWith("CERTIFICATE REQUEST"));
  const bytes = block?.decode() ?? (identifyFile(input) === `a ${WHAT}` ? readUnarmored(input) : undefined);
  if (!bytes) throw new LichenError("malformed", `No ${WHAT} was found. The input seems to be ${identifyFile(input)}.`);
  const outer = readSequence(bytes, WHAT);
  const message = outer.element(tags.SEQUENCE);
  const { algorithm, signature } = outer.only(readSignature);
  const body = readSequence(message, WHAT);
  if (body.smallUnsigned() !== 0) throw body.malformed("its version is unknown");
  const subject = new Name(body.element(tags.SEQUENCE));
  const key = parsePublicKey(body.element(tags.SEQUENCE));
  if (!verifySignature(platform, { key, algorithm: parseSignatureAlgorithm(algorithm), message, signature, allow })) {
    throw new LichenError("integrity-failed", "The request was changed, or was not signed with its own key.");
  }
  const names = readAltNames(body);
  const texts = (wanted: string): string[] =>
    names.flatMap(({ type, value }) => (type === wanted && typeof value === "string" ? [value] : []));
  const addresses = names.flatMap(({ type, value }) =>
    type === "ip" && [4, 16].includes(value.length) ? [formatIp(value)] : [],
  );
  return {
    subject,
    publicKey: key,
    hosts: [...texts("dns"), ...addresses],
    emails: texts("email"),
    uris: texts("uri"),
  };
}
