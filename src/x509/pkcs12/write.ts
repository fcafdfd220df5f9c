import * as der from "../../asn1/der-writer.ts";
import * as tags from "../../asn1/tags.ts";
import * as format from "./format.ts";
import type { CancelSignal } from "../../base/cancel.ts";
import { refuseStrayOptions } from "../../base/options.ts";
import { encodeUtf16 } from "../../base/text.ts";
import { digest, type HashAlgorithm, type SecretPlatform, sha256 } from "../../crypto/hashes/hashes.ts";
import { encodePrivateKey } from "../../crypto/keys/key-files.ts";
import {
  affordableIterations,
  encryptWithPassword,
  type PasswordEncryptOptions,
  pbes2,
} from "../../crypto/keys/password-encryption.ts";
import type { Certificate } from "../certificate.ts";
import { leafOf } from "../chain.ts";
import type { Credential } from "../credential.ts";

/** The algorithms of a PFX file. */
export interface Pkcs12Profile extends Pick<PasswordEncryptOptions, "scheme" | "allow"> {
  readonly macHash: HashAlgorithm;
  readonly iterations: number;
}

export interface EncodePkcs12Options {
  readonly password: string;
  /** The friendly name, which Java takes for the alias. */
  readonly name?: string;
  /** PBKDF2-SHA-256 and AES-256 unless given. For old Windows, pass `legacyPkcs12` from `lichen/legacy`. */
  readonly profile?: Pkcs12Profile;
  /** The profile's unless given. Without one, 100,000 where the platform derives keys natively, and otherwise 2,048. */
  readonly iterations?: number;
  /** Told how far the three derivations are, from 0 to 1, and the count that is in use. */
  readonly onProgress?: (progress: { readonly fraction: number; readonly iterations: number }) => void;
  readonly signal?: CancelSignal;
}

const attribute = (oid: string, value: Uint8Array): Uint8Array => der.sequence(der.oid(oid), der.setOf([value]));
const typed = (oid: string, value: Uint8Array, attributes?: Uint8Array): Uint8Array =>
  der.sequence(der.oid(oid), der.explicit(0, value), attributes);

function certificateBag(certificate: Certificate, attributes?: Uint8Array): Uint8Array {
  return typed(format.CERTIFICATE_BAG, typed(format.X509_CERTIFICATE, der.octetString(certificate.der)), attributes);
}

/** The bytes of a PFX file (RFC 7292), laid out as Windows, Java and OpenSSL all expect. */
export async function encodePkcs12(
  platform: SecretPlatform,
  credential: Credential,
  options: EncodePkcs12Options,
): Promise<Uint8Array> {
  refuseStrayOptions("encodePkcs12", options, { takes: "password profile iterations" });
  const modern: Pkcs12Profile = { scheme: pbes2, macHash: sha256, iterations: affordableIterations(platform) };
  const { password, name, profile = modern, iterations = profile.iterations, signal } = options;
  const inStep = (step: number) => (part: number) => options.onProgress?.({ fraction: (step + part) / 3, iterations });
  inStep(0)(0);
  const leaf = leafOf(credential);
  const encryption = { scheme: profile.scheme, allow: profile.allow, password, iterations, signal };
  const attributes = der.setOf([
    attribute(format.LOCAL_KEY_ID, der.octetString(digest(platform, sha256, leaf.der).subarray(0, 20))),
    ...(name ? [attribute(format.FRIENDLY_NAME, der.element(tags.BMP_STRING, encodeUtf16(name, "be")))] : []),
  ]);

  const bags = credential.chain.map((one, height) => certificateBag(one, height === 0 ? attributes : undefined));
  const { algorithmIdentifier, ciphertext } = await encryptWithPassword(platform, der.sequence(...bags), {
    ...encryption,
    onProgress: inStep(0),
  });
  const encrypted = der.sequence(der.oid(format.DATA), algorithmIdentifier, der.element(tags.primitive(0), ciphertext));
  const key = await encodePrivateKey(platform, credential.key, {
    ...encryption,
    encoding: "der",
    onProgress: inStep(1),
  });
  const safe = der.sequence(
    typed(format.ENCRYPTED_DATA, der.sequence(der.unsigned(0), encrypted)),
    typed(format.DATA, der.octetString(der.sequence(typed(format.SHROUDED_KEY_BAG, key, attributes)))),
  );

  const hash = profile.macHash;
  const salt = platform.random.bytes(hash.size);
  const mac = await format.computeMac(platform, safe, {
    hash,
    password,
    salt,
    iterations,
    signal,
    onProgress: inStep(2),
  });
  inStep(2)(1);
  const digestInfo = der.sequence(der.sequence(der.oid(hash.oid), der.nullValue()), der.octetString(mac));
  const macData = der.sequence(digestInfo, der.octetString(salt), iterations > 1 && der.unsigned(iterations));
  return der.sequence(der.unsigned(3), typed(format.DATA, der.octetString(safe)), macData);
}
