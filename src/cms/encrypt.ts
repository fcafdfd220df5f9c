// Writes EnvelopedData (RFC 5652 §6) and AuthEnvelopedData (RFC 5083).
import { type Layer, streamLayers } from "../asn1/ber-stream.ts";
import * as der from "../asn1/der-writer.ts";
import * as tags from "../asn1/tags.ts";
import type { CancelSignal } from "../base/cancel.ts";
import { LichenError } from "../base/errors.ts";
import { refuseStrayOptions } from "../base/options.ts";
import type { Content } from "../base/streams.ts";
import type { Allowance } from "../crypto/allowance.ts";
import { type AeadAlgorithm, aes256Gcm } from "../crypto/ciphers/aead.ts";
import { type CipherAlgorithm, createMessageCipher } from "../crypto/ciphers/cipher.ts";
import { createGcmSealer } from "../crypto/ciphers/gcm-stream.ts";
import { encodeRsaPadding, rsaEncrypt, type RsaPadding } from "../crypto/exchange/rsa-encryption.ts";
import type { SecretPlatform } from "../crypto/hashes/hashes.ts";
import { describeKey } from "../crypto/keys/public-key.ts";
import type { Rc2Algorithm } from "../crypto/legacy/rc2.ts";
import { createPacer } from "../net/timers.ts";
import { type Certificate, haveSameKey, nameOf } from "../x509/certificate.ts";
import { allowsKeyUsage } from "../x509/profile.ts";
import type { StorePlatform } from "../x509/store/credentials.ts";
import { storedCertificates } from "../x509/store/entries.ts";
import { encodeCertificateId } from "./certificate-id.ts";
import { encodeAgreement } from "./key-agreement.ts";
import { CONTENT_TYPES, contentInfoLayers, paced } from "./message.ts";
import { encodePasswordRecipient } from "./password-recipient.ts";

export interface EncryptOptions {
  /** With RSA or EC keys. They are not validated, but their key usage and the `disallowed` store are obeyed. */
  readonly recipients: readonly Certificate[];
  /** Whoever knows it can decrypt too. `recipients` may then be empty. */
  readonly password?: string;
  /** Of the password's derivation: 100,000 where the platform derives keys natively, and otherwise 2,048. */
  readonly iterations?: number;
  /** AES-256-GCM unless given. A CBC cipher is for old readers, and does not notice changes. */
  readonly cipher?: AeadAlgorithm | CipherAlgorithm;
  /** For RSA recipients. PKCS #1 v1.5 unless given. */
  readonly padding?: RsaPadding;
  /** @internal A SCEP CA decrypts with the key that it signs with, and its certificate seldom says so. */
  readonly anyKeyUsage?: boolean;
  readonly allow?: readonly Allowance[];
  readonly signal?: CancelSignal;
}

interface Encryption {
  readonly key: Uint8Array;
  readonly parameters: Uint8Array;
  run(content: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array, void>;
  /** Once the content has ended. */
  tag?(): Uint8Array;
}

/** RFC 5084 §3.2. */
function startGcm(platform: SecretPlatform, algorithm: AeadAlgorithm): Encryption {
  const [key, nonce] = [platform.random.bytes(algorithm.keySize), platform.random.bytes(algorithm.nonceSize)];
  const sealer = createGcmSealer(platform, { algorithm, key, nonce });
  return {
    key,
    parameters: der.sequence(der.octetString(nonce), der.unsigned(algorithm.tagSize)),
    async *run(content) {
      for await (const chunk of content) yield sealer.update(chunk);
    },
    tag: () => sealer.finish(),
  };
}

/** RFC 3370 §4.2.1 wants DES keys to have odd parity, and some hardware insists. */
function withOddParity(byte: number): number {
  let ones = byte ^ (byte >> 4);
  ones ^= ones >> 2;
  return byte ^ (~(ones ^ (ones >> 1)) & 1);
}

function startCbc(platform: SecretPlatform, algorithm: CipherAlgorithm | Rc2Algorithm): Encryption {
  if (!algorithm.oid || !/^(aes|des|rc2)-.*cbc$/.test(algorithm.name)) {
    throw new LichenError("invalid-argument", `CMS cannot use the cipher ${algorithm.name}.`);
  }
  const isRc2 = "effectiveBits" in algorithm;
  const random = platform.random.bytes(isRc2 ? Math.ceil(algorithm.effectiveBits / 8) : algorithm.keySize);
  const key = algorithm.name.startsWith("des") ? random.map(withOddParity) : random;
  const iv = platform.random.bytes(algorithm.ivSize);
  const cipher = createMessageCipher(platform, algorithm, "encrypt", key, iv);
  return {
    key,
    parameters: isRc2 ? algorithm.encodeParameters(iv) : der.octetString(iv),
    async *run(content) {
      for await (const chunk of content) yield cipher.update(chunk);
      yield cipher.finish();
    },
  };
}

async function encodeRecipient(
  platform: SecretPlatform,
  certificate: Certificate,
  plaintext: Uint8Array,
  { padding = { scheme: "pkcs1" }, allow, anyKeyUsage }: EncryptOptions,
): Promise<Uint8Array> {
  const key = certificate.publicKey;
  if (key.type !== "ec" && (key.type !== "rsa" || key.pssOnly)) {
    throw new LichenError(
      "invalid-argument",
      `Cannot encrypt to ${nameOf(certificate)}: its key is ${describeKey(key)}, not RSA or EC.`,
    );
  }
  // §6.2.1 and §6.2.2. Somebody with two certificates may be unable to decrypt with the one that is for signing.
  const usage = key.type === "ec" ? "keyAgreement" : "keyEncipherment";
  if (!anyKeyUsage && !allowsKeyUsage(certificate.profile, usage)) {
    throw new LichenError("invalid-argument", `Cannot encrypt to ${nameOf(certificate)}: it lacks the usage ${usage}.`);
  }
  if (key.type === "ec") return encodeAgreement(platform, certificate, key, plaintext);
  const encrypted = rsaEncrypt(platform, { key, padding, plaintext, allow });
  return der.sequence(
    der.unsigned(0),
    encodeCertificateId(certificate),
    encodeRsaPadding(padding),
    der.octetString(encrypted),
  );
}

/** Yields the encrypted message as it reads `content`. It is DER if the content is small, and else BER. */
export async function* encrypt(
  platform: StorePlatform,
  content: Content,
  options: EncryptOptions,
): AsyncGenerator<Uint8Array, void> {
  refuseStrayOptions("encrypt", options, {
    takes: "recipients password iterations cipher padding allow",
    misplaced: { "": "trust roots pins revocation" },
  });
  const { recipients, password, iterations, cipher = aes256Gcm, signal } = options;
  if (recipients.length === 0 && password === undefined)
    throw new LichenError("invalid-argument", "Give at least one recipient, or a password.");
  for (const distrusted of await storedCertificates(platform, "disallowed")) {
    const banned = recipients.find((recipient) => haveSameKey(recipient, distrusted));
    if (banned) throw new LichenError("untrusted-peer", `The key of ${nameOf(banned)} is in the disallowed store.`);
  }
  const encryption = "tagSize" in cipher ? startGcm(platform, cipher) : startCbc(platform, cipher);
  const pace = createPacer(platform.clock, signal);
  const infos: Uint8Array[] = [];
  for (const recipient of recipients) {
    await pace();
    infos.push(await encodeRecipient(platform, recipient, encryption.key, options));
  }

  if (password !== undefined)
    infos.push(await encodePasswordRecipient(platform, encryption.key, { password, iterations, signal }));

  // §6.1.
  const plainVersion = password !== undefined ? 3 : infos.some((info) => info[0] !== tags.SEQUENCE) ? 2 : 0;
  const version = encryption.tag ? 0 : plainVersion;
  const layers: Layer[] = [
    ...contentInfoLayers(encryption.tag ? "auth-enveloped" : "enveloped"),
    {
      tag: tags.SEQUENCE,
      before: [der.unsigned(version), der.setOf(infos)],
      after: async () => [encryption.tag && der.octetString(encryption.tag())],
    },
    {
      tag: tags.SEQUENCE,
      before: [der.oid(CONTENT_TYPES.data), der.sequence(der.oid(cipher.oid!), encryption.parameters)],
    },
  ];
  yield* streamLayers(layers, tags.primitive(0), encryption.run(paced(platform, content, signal)));
}
