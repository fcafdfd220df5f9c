// RFC 8551 §3.5.
import * as der from "../../asn1/der-writer.ts";
import { ignoreError, LichenError } from "../../base/errors.ts";
import { Pipe } from "../../base/pipe.ts";
import { closedError, collect, type Content, readAll } from "../../base/streams.ts";
import { encodeLatin1, quote } from "../../base/text.ts";
import { type Attribute, CAPABILITIES } from "../../cms/attributes.ts";
import { sign, type Signer, type SignOptions } from "../../cms/sign.ts";
import { aes128Gcm, aes256Gcm } from "../../crypto/ciphers/aead.ts";
import { aes128Cbc, aes256Cbc } from "../../crypto/ciphers/aes.ts";
import { signatureAlgorithmFor } from "../../crypto/keys/private-key.ts";
import { matchesEmail } from "../../x509/identity.ts";
import { allowsKeyUsage } from "../../x509/profile.ts";
import { credentialsFromStore, type StorePlatform } from "../../x509/store/credentials.ts";
import { base64Encoder } from "../mime/base64-lines.ts";
import type { Entity } from "../mime/entity.ts";
import { mailboxesIn } from "../mime/envelope.ts";
import { encodeFields, makeParameterizedField } from "../mime/fields.ts";
import { openMessage } from "../mime/input.ts";
import { makeBoundary } from "../mime/multipart.ts";
import { recode } from "../mime/recode.ts";
import { canonicalEntity } from "./canonical.ts";
import { cmsFields, outerFields, wrapCms } from "./layers.ts";

export interface SignMessageOptions extends Omit<SignOptions, "signers" | "detached" | "contentType"> {
  /** The default is the newest identity in the `my` store for the From address. */
  readonly signers?: readonly Signer[];
  /** Puts the content inside the signature, where no relay changes it and only S/MIME readers see it. */
  readonly opaque?: boolean;
}

export const MAX_SIGNATURE_BYTES = 1 << 20;

/** §2.5.2: what a reply may be encrypted with, best first. Without it, old programs fall back to RC2 or 3DES. */
function withCapabilities(attributes: readonly Attribute[] = []): readonly Attribute[] {
  if (attributes.some(({ oid }) => oid === CAPABILITIES)) return attributes;
  const ciphers = [aes256Gcm, aes128Gcm, aes256Cbc, aes128Cbc].map(({ oid }) => der.sequence(der.oid(oid!)));
  return [...attributes, { oid: CAPABILITIES, values: [der.sequence(...ciphers)] }];
}

async function signerFromStore(platform: StorePlatform, { fields }: Entity): Promise<Signer> {
  const address = mailboxesIn(fields, "from")[0]?.address ?? "";
  const signer = (await credentialsFromStore(platform)).find(
    ({ chain: [leaf] }) =>
      matchesEmail(leaf!, address) && allowsKeyUsage(leaf!.profile, "digitalSignature", "nonRepudiation"),
  );
  if (signer) return signer;
  throw new LichenError("not-found", `The store has no key to sign for the From address, ${quote(address)}.`);
}

/** §3.5.3.2. */
function integrityAlgorithms({ signers, hash, pss }: SignOptions): string {
  const names = signers.map((signer) => {
    const algorithm = signatureAlgorithmFor(signer.key.publicKey, {
      hash: signer.hash ?? hash,
      pss: signer.pss ?? pss,
    });
    return (("hash" in algorithm && algorithm.hash) || "sha512").replace("sha", "sha-");
  });
  return [...new Set(names)].join();
}

async function* clearSign(
  platform: StorePlatform,
  message: Entity,
  options: SignOptions,
): AsyncGenerator<Uint8Array, void> {
  const boundary = makeBoundary(platform);
  const type = makeParameterizedField(
    "Content-Type",
    "multipart/signed",
    'protocol="application/pkcs7-signature"',
    `micalg="${integrityAlgorithms(options)}"`,
    `boundary="${boundary}"`,
  );
  // Each chunk goes to the signer before it goes out, so a signer that refuses does so before anything is written.
  const toSigner = new Pipe(0);
  const signing = collect(sign(platform, readAll(toSigner), { ...options, detached: true }), MAX_SIGNATURE_BYTES);
  signing.catch((error: Error) => toSigner.destroy(error));
  try {
    let opening = [encodeFields([...outerFields(message.fields), type]), encodeLatin1(`--${boundary}\r\n`)];
    for await (const chunk of canonicalEntity(message)) {
      await toSigner.write(chunk);
      yield* opening;
      opening = [];
      yield chunk;
    }
    toSigner.end();
    const signature = await signing;
    yield encodeLatin1(`\r\n--${boundary}\r\n`);
    yield encodeFields(cmsFields("smime.p7s", "application/pkcs7-signature"));
    yield* recode(signature, base64Encoder());
    yield encodeLatin1(`\r\n--${boundary}--\r\n`);
  } finally {
    toSigner.destroy(closedError());
    await signing.catch(ignoreError);
  }
}

/** Yields the signed message as it reads `message`. The signature does not cover the subject or addresses. */
export async function* signMessage(
  platform: StorePlatform,
  message: Content,
  options: SignMessageOptions = {},
): AsyncGenerator<Uint8Array, void> {
  const opened = await openMessage(message);
  try {
    const signers = options.signers ?? [await signerFromStore(platform, opened)];
    const signing = { ...options, signers, attributes: withCapabilities(options.attributes) };
    yield* options.opaque
      ? wrapCms(opened.fields, "signed-data", sign(platform, canonicalEntity(opened), signing))
      : clearSign(platform, opened, signing);
  } finally {
    await opened.close();
  }
}
