// Reads PKCS #12 (RFC 7292) in its password modes.
import { normalizeBer } from "../../asn1/ber.ts";
import { type DerReader, readSequence } from "../../asn1/der-reader.ts";
import { readPem, readUnarmored } from "../../asn1/pem.ts";
import * as tags from "../../asn1/tags.ts";
import { equalSecrets, joinBytes, toHex } from "../../base/bytes.ts";
import { isLichenError, LichenError } from "../../base/errors.ts";
import { tooLarge } from "../../base/streams.ts";
import { decodeLatin1, decodeUtf16, encodeUtf16, encodeUtf8, isAscii } from "../../base/text.ts";
import { type SecretPlatform, sha256, sha384, sha512 } from "../../crypto/hashes/hashes.ts";
import { hmac } from "../../crypto/hashes/hmac.ts";
import { pbkdf2 } from "../../crypto/hashes/kdf.ts";
import type { ReadKeyOptions } from "../../crypto/keys/key-files.ts";
import { createPrivateKey } from "../../crypto/keys/key-pair.ts";
import { parsePkcs8 } from "../../crypto/keys/key-reader.ts";
import { md5, sha1 } from "../../crypto/legacy/hashes.ts";
import {
  decryptWithPassword,
  readHmacHash,
  readIterations,
  readPbkdf2,
  wrongPassword,
} from "../../crypto/keys/password-encryption.ts";
import type { PrivateKey } from "../../crypto/keys/private-key.ts";
import { Certificate } from "../certificate.ts";
import { matchCredential } from "../chain.ts";
import type { Credential } from "../credential.ts";
import { refuseCrowded } from "../crowding.ts";
import { identifyFile } from "../identify.ts";
import * as format from "./format.ts";

export interface Pkcs12Contents {
  /** Each key that has a certificate, in the file's order, with the friendly name if there is one. */
  readonly credentials: readonly (Credential & { readonly name?: string })[];
  readonly certificates: readonly Certificate[];
  readonly keys: readonly PrivateKey[];
}

type Password = string | null;

const WHAT = "PFX file";
const MAX_FILE_BYTES = 1 << 20;
/** Each costs a key derivation, so without this the limit on iterations would bound nothing. */
const MAX_ENCRYPTED_PARTS = 64;
/** Each costs a multiplication to find its public half, even where it is not encrypted. */
const MAX_KEYS = 64;
const MAX_NESTING = 4;

/** The BER of a PFX, however it is armoured. Undefined for any other kind of file. */
function unarmor(input: Uint8Array | string): Uint8Array | undefined {
  const bare = readUnarmored(input);
  const bytes =
    bare ??
    readPem(input)
      .find(({ label }) => /^(PKCS ?#?12|PFX)$/.test(label))
      ?.decode();
  return bytes && /^30([0-7].|80|81..|82.{4}|83.{6}|84.{8})02010330/.test(toHex(bytes.subarray(0, 10)))
    ? bytes
    : undefined;
}

export function isPkcs12(input: Uint8Array | string): boolean {
  return unarmor(input) !== undefined;
}

/** Writers disagree on what an empty password is, and OpenSSL before 1.1 took each byte of UTF-8 for a character. */
function spellingsOf(password: Password): Password[] {
  if (!password) return ["", null];
  if (isAscii(password)) return [password];
  return [
    ...new Set([password, password.normalize("NFC"), password.normalize("NFD"), decodeLatin1(encodeUtf8(password))]),
  ];
}

const readBer = (bytes: Uint8Array): DerReader => readSequence(normalizeBer(bytes, WHAT), WHAT);

function readFriendlyName(bag: DerReader): string | undefined {
  const attributes = bag.optional(tags.SET)?.repeat((set) => set.sequence()) ?? [];
  const values = attributes.find((attribute) => attribute.oid() === format.FRIENDLY_NAME)?.enter(tags.SET);
  const text = values?.optional(tags.BMP_STRING)?.rest();
  return text && text.length % 2 === 0 ? decodeUtf16(text, "be").replace(/\0$/, "") : undefined;
}

class Pkcs12Reader {
  readonly certificates: Certificate[] = [];
  readonly keys: PrivateKey[] = [];
  readonly names = new Map<Certificate | PrivateKey, string | undefined>();
  private readonly platform: SecretPlatform;
  private readonly options: ReadKeyOptions;
  private passwords: Password[];
  private isPasswordKnown: boolean;
  private encryptedParts = 0;

  constructor(platform: SecretPlatform, options: ReadKeyOptions) {
    const { password } = options;
    this.platform = platform;
    this.options = options;
    this.isPasswordKnown = typeof password === "string" || password === null;
    this.passwords = spellingsOf(typeof password === "string" ? password : null);
  }

  /** §4. */
  async readPfx(pfx: DerReader): Promise<void> {
    pfx.skip(tags.INTEGER);
    const outer = pfx.sequence();
    if (outer.oid() !== format.DATA) throw protectedByKey();
    const safe = outer.enter(tags.constructed(0)).content(tags.OCTET_STRING);
    const macData = pfx.only(() => pfx.optional(tags.SEQUENCE));
    if (macData) await this.checkMac(macData, safe);
    for (const part of readBer(safe).repeat((parts) => parts.sequence()))
      await this.readBags(await this.openPart(part), 0);
  }

  /** Tries each spelling. With no password given it tries the empty one, and only then asks. */
  private async unlock<T>(attempt: (password: Password) => Promise<T>): Promise<T> {
    for (const password of this.passwords) {
      try {
        const result = await attempt(password);
        this.passwords = [...new Set([password, ...this.passwords])];
        return result;
      } catch (error) {
        if (!isLichenError(error, "wrong-password")) throw error;
      }
    }
    if (this.isPasswordKnown) throw wrongPassword();
    const { password } = this.options;
    const asked = typeof password === "function" ? await password() : undefined;
    if (asked === undefined) throw new LichenError("password-required", "The PFX file has a password. Give it.");
    this.isPasswordKnown = true;
    this.passwords = spellingsOf(asked);
    return this.unlock(attempt);
  }

  /** HMAC does not need a hash to resist collisions, so the old ones need no allowance here. */
  private async checkMac(macData: DerReader, content: Uint8Array): Promise<void> {
    const digestInfo = macData.sequence();
    const identifier = digestInfo.sequence();
    const oid = identifier.oid();
    if (oid === format.PBMAC1)
      return this.checkPbmac1(identifier.sequence(), digestInfo.content(tags.OCTET_STRING), content);
    const hash = [sha1, sha256, sha384, sha512, md5].find((known) => known.oid === oid);
    if (!hash) throw new LichenError("unsupported", `The PFX file's integrity algorithm ${oid} is not supported.`);
    const expected = digestInfo.content(tags.OCTET_STRING);
    const salt = macData.content(tags.OCTET_STRING);
    const iterations = macData.peekTag() < 0 ? 1 : readIterations(macData, this.options);
    const { signal } = this.options;
    await this.unlock(async (password) => {
      const mac = await format.computeMac(this.platform, content, { hash, password, salt, iterations, signal });
      if (!equalSecrets(mac, expected)) throw wrongPassword();
    });
  }

  /** RFC 9579. Its text has the password as a BMPString, but its examples and OpenSSL have UTF-8. */
  private async checkPbmac1(parameters: DerReader, expected: Uint8Array, content: Uint8Array): Promise<void> {
    const { platform, options } = this;
    const { length = 0, ...derivation } = readPbkdf2(parameters.sequence(), options);
    const hash = readHmacHash(parameters.sequence());
    // §5 and §9: nothing protects the length, and a short key could be guessed.
    if (length < 20 || length > 128) throw parameters.malformed("the key of its MAC must have 20 to 128 bytes");
    await this.unlock(async (text) => {
      for (const password of [encodeUtf8(text ?? ""), encodeUtf16(`${text ?? ""}\0`, "be")]) {
        const key = await pbkdf2(platform, { ...derivation, password, length, signal: options.signal });
        if (equalSecrets(hmac(platform, hash, key, content), expected)) return;
      }
      throw wrongPassword();
    });
  }

  /** A wrong password can give good padding, so what comes out must also be one whole SEQUENCE. */
  private decrypt(algorithm: Uint8Array, ciphertext: Uint8Array): Promise<Uint8Array> {
    if (++this.encryptedParts > MAX_ENCRYPTED_PARTS) {
      throw new LichenError("limit-exceeded", `The PFX file has more than ${MAX_ENCRYPTED_PARTS} encrypted parts.`);
    }
    return this.unlock(async (password) => {
      const plaintext = await decryptWithPassword(this.platform, algorithm, ciphertext, { ...this.options, password });
      try {
        return readBer(plaintext).bytes;
      } catch (error) {
        throw isLichenError(error, "malformed") ? wrongPassword() : error;
      }
    });
  }

  /** §4.1: one ContentInfo of the AuthenticatedSafe. */
  private async openPart(part: DerReader): Promise<DerReader> {
    const type = part.oid();
    const content = part.enter(tags.constructed(0));
    if (type === format.DATA) return readBer(content.content(tags.OCTET_STRING));
    if (type !== format.ENCRYPTED_DATA) throw protectedByKey();
    const encryptedData = content.sequence();
    encryptedData.skip(tags.INTEGER);
    const info = encryptedData.sequence();
    info.skip(tags.OID);
    const algorithm = info.element(tags.SEQUENCE);
    const pieces = info.optional(tags.constructed(0))?.repeat((list) => list.content(tags.OCTET_STRING));
    return readSequence(await this.decrypt(algorithm, joinBytes(pieces ?? [info.content(tags.primitive(0))])), WHAT);
  }

  /** §4.2. Bags of CRLs and of secrets are passed over. */
  private async readBags(bags: DerReader, depth: number): Promise<void> {
    if (depth > MAX_NESTING) throw bags.malformed(`its bags are nested more than ${MAX_NESTING} deep`);
    for (const bag of bags.repeat((list) => list.sequence())) {
      const type = bag.oid();
      const value = bag.enter(tags.constructed(0));
      const name = readFriendlyName(bag);
      if (type === format.NESTED_BAG) await this.readBags(value.sequence(), depth + 1);
      else if (type === format.KEY_BAG) await this.addKey(value.element(), name);
      else if (type === format.CERTIFICATE_BAG) this.addCertificate(value.sequence(), name);
      else if (type === format.SHROUDED_KEY_BAG) {
        const fields = value.sequence();
        await this.addKey(await this.decrypt(fields.element(tags.SEQUENCE), fields.content(tags.OCTET_STRING)), name);
      }
    }
  }

  private async addKey(pkcs8: Uint8Array, name: string | undefined): Promise<void> {
    if (this.keys.length === MAX_KEYS) {
      throw new LichenError("limit-exceeded", `The PFX file has more than ${MAX_KEYS} keys.`);
    }
    const key = await createPrivateKey(this.platform, parsePkcs8(pkcs8), this.options.allow);
    this.keys.push(key);
    this.names.set(key, name);
  }

  private addCertificate(fields: DerReader, name: string | undefined): void {
    if (fields.oid() !== format.X509_CERTIFICATE) return;
    const certificate = new Certificate(fields.enter(tags.constructed(0)).content(tags.OCTET_STRING));
    this.certificates.push(certificate);
    this.names.set(certificate, name);
  }
}

function protectedByKey(): LichenError {
  return new LichenError("unsupported", "The PFX file is protected with a key pair. Only passwords are supported.");
}

/** Reads a PFX or P12 file. One under RC2 or 3DES needs `allow: [weakEncryption]`. */
export async function readPkcs12(
  platform: SecretPlatform,
  input: Uint8Array | string,
  options: ReadKeyOptions = {},
): Promise<Pkcs12Contents> {
  if (input.length > MAX_FILE_BYTES) throw tooLarge("The PFX file", MAX_FILE_BYTES);
  const bytes = unarmor(input);
  if (!bytes) throw new LichenError("malformed", `This is no PFX file. It seems to be ${identifyFile(input)}.`);
  const reader = new Pkcs12Reader(platform, options);
  await reader.readPfx(readBer(bytes));
  const { certificates, keys, names } = reader;
  refuseCrowded(certificates);
  // The keys themselves say which certificate is theirs. The file's identifiers could be wrong.
  const credentials = keys.flatMap((key) => {
    const credential = matchCredential(key, certificates);
    return credential ? [{ ...credential, name: names.get(key) ?? names.get(credential.chain[0]!) }] : [];
  });
  return { credentials, certificates, keys };
}
