// Reads EnvelopedData (RFC 5652 §6) and AuthEnvelopedData (RFC 5083).
import * as der from "../asn1/der-writer.ts";
import * as tags from "../asn1/tags.ts";
import type { BerStream } from "../asn1/ber-stream.ts";
import type { DerReader } from "../asn1/der-reader.ts";
import { equalBytes, NO_BYTES } from "../base/bytes.ts";
import type { CancelSignal } from "../base/cancel.ts";
import { isLichenError, LichenError } from "../base/errors.ts";
import { refuseStrayOptions } from "../base/options.ts";
import { chunksOf, type Content } from "../base/streams.ts";
import { aes128Gcm, aes192Gcm, aes256Gcm } from "../crypto/ciphers/aead.ts";
import type { Allowance } from "../crypto/allowance.ts";
import { createMessageCipher } from "../crypto/ciphers/cipher.ts";
import { createGcmOpener, tagWithoutAssociated } from "../crypto/ciphers/gcm-stream.ts";
import { readCipher, unknownEncryption, wrongPassword } from "../crypto/keys/password-encryption.ts";
import { parseRsaPadding } from "../crypto/exchange/rsa-encryption.ts";
import { leafOf } from "../x509/chain.ts";
import type { Credential } from "../x509/credential.ts";
import { credentialsFromStore, type StorePlatform } from "../x509/store/credentials.ts";
import { type Attribute, CONTENT_TYPE, onlyValue, readAttributes, withTag } from "./attributes.ts";
import { type CertificateId, describeId, identifies } from "./certificate-id.ts";
import { openAgreement } from "./key-agreement.ts";
import { CONTENT_TYPES, finishMessage, openMessage, wrongType } from "./message.ts";
import { openPasswordRecipient } from "./password-recipient.ts";
import { readRecipients, type Recipient } from "./recipients.ts";

export interface DecryptOptions {
  /** The `my` store's unless given, expired ones too. */
  readonly credentials?: readonly Credential[];
  /** Asked for each recipient, if none of the credentials is one. */
  readonly findCredential?: (id: CertificateId) => Promise<Credential | undefined>;
  /** For a message that is encrypted under one. A function is called only if no key opens the message. */
  readonly password?: string | (() => Promise<string | undefined>);
  /** Of a password's derivation. 2,000,000 unless given. */
  readonly maxIterations?: number;
  /** Refuses CBC. Anyone can relabel a GCM message as CBC, so set this where all senders use GCM. */
  readonly requireAuthenticated?: boolean;
  /** 3DES, DES and RC2 need `weakEncryption`. */
  readonly allow?: readonly Allowance[];
  readonly signal?: CancelSignal;
}

/** Gives the content key, whose size must lie between the two. */
type KeySource = (least: number, most: number) => Promise<Uint8Array>;

const RECIPIENTS_IN_MESSAGE = 10;
/** Each costs a key derivation, so without this the limit on iterations would bound nothing. */
const MAX_PASSWORDS = 8;

function failed(): LichenError {
  return new LichenError("integrity-failed", "Decryption failed: the key is wrong, or the data is damaged.");
}

async function chooseRecipient(
  platform: StorePlatform,
  recipients: readonly Recipient[],
  options: DecryptOptions,
): Promise<[Recipient, Credential]> {
  for (const credential of options.credentials ?? (await credentialsFromStore(platform, { anyDate: true }))) {
    const leaf = leafOf(credential);
    const recipient = recipients.find(({ id }) => identifies(id, leaf));
    if (recipient) return [recipient, credential];
  }
  for (const recipient of recipients) {
    const credential = await options.findCredential?.(recipient.id);
    if (credential) return [recipient, credential];
  }
  const ids = recipients.map(({ id }) => id);
  const listed =
    ids.slice(0, RECIPIENTS_IN_MESSAGE).map(describeId).join("; ") || "a shared key, which is not supported";
  const more = ids.length > RECIPIENTS_IN_MESSAGE ? `; and ${ids.length - RECIPIENTS_IN_MESSAGE} more` : "";
  throw new LichenError("not-found", `No key for this message was found. It is for ${listed}${more}.`, {
    details: { recipients: ids },
  });
}

/** A key that does not come out is replaced by a random one, so that every failure looks the same (RFC 3218 §2.3.2). */
function keySource(
  platform: StorePlatform,
  recipient: Recipient,
  { key }: Credential,
  options: DecryptOptions,
): KeySource {
  const open = async (length: number | undefined): Promise<Uint8Array | undefined> => {
    const ciphertext = recipient.encryptedKey;
    if ("agreement" in recipient) return openAgreement(platform, recipient.agreement, ciphertext, key, options.allow);
    return key.decrypt?.(platform, { padding: parseRsaPadding(recipient.padding), ciphertext, length });
  };
  return async (least, most) => {
    const contentKey = await open(least === most ? least : undefined);
    if (!contentKey) throw failed();
    return contentKey.length >= least && contentKey.length <= most ? contentKey : platform.random.bytes(most);
  };
}

async function passwordSource(
  platform: StorePlatform,
  recipients: readonly DerReader[],
  options: DecryptOptions,
): Promise<KeySource> {
  if (recipients.length > MAX_PASSWORDS)
    throw new LichenError("limit-exceeded", `The CMS message has more than ${MAX_PASSWORDS} passwords.`);
  const password = typeof options.password === "function" ? await options.password() : options.password;
  if (password === undefined) throw new LichenError("password-required", "The message has a password. Give it.");
  for (const recipient of recipients) {
    const key = await openPasswordRecipient(platform, recipient, { ...options, password });
    if (key) return async (least, most) => (key.length >= least && key.length <= most ? key : Promise.reject(failed()));
  }
  throw wrongPassword();
}

async function findKeySource(platform: StorePlatform, ber: BerStream, options: DecryptOptions): Promise<KeySource> {
  const passwords: DerReader[] = [];
  const recipients = await readRecipients(ber, passwords);
  if (recipients.length === 0 && passwords.length > 0) return passwordSource(platform, passwords, options);
  try {
    return keySource(platform, ...(await chooseRecipient(platform, recipients, options)), options);
  } catch (error) {
    if (!isLichenError(error, "not-found") || passwords.length === 0 || options.password === undefined) throw error;
    return passwordSource(platform, passwords, options);
  }
}

async function* decryptCbc(
  platform: StorePlatform,
  ber: BerStream,
  identifier: DerReader,
  source: KeySource,
  { allow }: DecryptOptions,
): AsyncGenerator<Uint8Array, void> {
  const { algorithm, iv } = readCipher(identifier, allow);
  if (iv.length !== algorithm.ivSize) throw ber.malformed("its IV has the wrong size");
  const [least, most] = algorithm.keySizes ?? [algorithm.keySize, algorithm.keySize];
  const cipher = createMessageCipher(platform, algorithm, "decrypt", await source(least, most), iv);
  for await (const chunk of ber.octets(tags.primitive(0))) yield cipher.update(chunk);
  await ber.leave();
  await ber.optional(tags.constructed(1));
  await finishMessage(ber);
  yield cipher.finish();
}

/** The tag covers the content's type only through an attribute (RFC 5083 §2.1, and RFC 5652 §11.1). */
function vouchesFor(contentType: string, attributes: readonly Attribute[] = []): boolean {
  if (!attributes.some(({ oid }) => oid === CONTENT_TYPE)) return contentType === CONTENT_TYPES.data;
  return equalBytes(onlyValue(attributes, CONTENT_TYPE) ?? NO_BYTES, der.oid(contentType));
}

/** RFC 5084 §3.2. */
async function* decryptGcm(
  platform: StorePlatform,
  ber: BerStream,
  identifier: DerReader,
  source: KeySource,
  contentType: string,
): AsyncGenerator<Uint8Array, void> {
  const oid = identifier.oid();
  const algorithm = [aes128Gcm, aes192Gcm, aes256Gcm].find((known) => known.oid === oid);
  if (!algorithm) throw unknownEncryption(oid);
  const parameters = identifier.sequence();
  const nonce = parameters.content(tags.OCTET_STRING);
  const tagSize = parameters.peekTag() < 0 ? 12 : parameters.smallUnsigned();
  if (nonce.length < 8 || nonce.length > 64) throw ber.malformed("its nonce has the wrong size");
  const key = await source(algorithm.keySize, algorithm.keySize);
  const opener = createGcmOpener(platform, { algorithm, key, nonce, tagSize });
  // RFC 5083 §2 releases nothing before the tag, which a device has no room for. Only the last chunk waits for it, so a
  // small message gives nothing unchecked.
  let [length, last]: [number, Uint8Array | undefined] = [0, undefined];
  for await (const chunk of ber.octets(tags.primitive(0))) {
    if (last) yield last;
    last = opener.update(chunk);
    length += chunk.length;
  }
  await ber.leave();
  const attributes = await ber.optional(tags.constructed(1));
  const tag = (await ber.field()).content(tags.OCTET_STRING);
  await ber.optional(tags.constructed(2));
  await finishMessage(ber);
  if (tag.length !== tagSize) throw failed();
  if (!opener.finish(attributes ? tagWithoutAssociated(key, withTag(tags.SET, attributes), length, tag) : tag))
    throw failed();
  if (!vouchesFor(contentType, attributes && readAttributes(ber.readerOf(attributes)))) throw failed();
  if (last) yield last;
}

/**
 * Yields the content as it reads the message. The checks come at the end, so use nothing until the loop has ended without
 * an error: `replaceFile` and `collect` both see to that. With no key, it throws `not-found` with `details.recipients`.
 */
export async function* decrypt(
  platform: StorePlatform,
  message: Content,
  options: DecryptOptions = {},
): AsyncGenerator<Uint8Array, void> {
  refuseStrayOptions("decrypt", options, {
    takes: "credentials findCredential password maxIterations requireAuthenticated allow",
  });
  const opened = await openMessage(platform, message, options.signal);
  const { type, ber } = opened;
  try {
    if (!type.endsWith("enveloped")) throw wrongType(type, "encrypted to a certificate");
    if (type === "enveloped" && options.requireAuthenticated) {
      throw new LichenError(
        "weak-algorithm",
        "The message's encryption does not notice changes. Ask the sender for AES-GCM.",
      );
    }
    const source = await findKeySource(platform, ber, options);
    await ber.enter(tags.SEQUENCE);
    const contentType = (await ber.field()).oid();
    const identifier = (await ber.field()).sequence();
    yield* chunksOf(
      type === "enveloped"
        ? decryptCbc(platform, ber, identifier, source, options)
        : decryptGcm(platform, ber, identifier, source, contentType),
    );
  } finally {
    await opened.close();
  }
}
