import * as der from "../../asn1/der-writer.ts";
import * as tags from "../../asn1/tags.ts";
import * as pbe from "./password-encryption.ts";
import { readSequence } from "../../asn1/der-reader.ts";
import { type PemBlock, readPem, readUnarmored, writePem } from "../../asn1/pem.ts";
import { isLichenError, LichenError } from "../../base/errors.ts";
import { refuseStrayOptions } from "../../base/options.ts";
import { decodeTextFile, encodeLatin1 } from "../../base/text.ts";
import { writeFile } from "../../files/operations.ts";
import { replaceFile } from "../../files/replace.ts";
import type { Platform } from "../../hal/platform.ts";
import { rsaPublicKey } from "../signatures/encoding.ts";
import type { SecretPlatform } from "../hashes/hashes.ts";
import { createPrivateKey } from "./key-pair.ts";
import { asDer, parseKeySecret, shapeOf } from "./key-reader.ts";
import { encodePkcs8, encodeTraditional } from "./key-writer.ts";
import { type KeySecret, type PrivateKey, secretOf } from "./private-key.ts";
import { describeKey, parsePublicKey, type PublicKey } from "./public-key.ts";

export interface ReadKeyOptions extends Omit<pbe.PasswordOptions, "password"> {
  /** A function is called only if the key is encrypted, so it may prompt. */
  readonly password?: string | null | (() => Promise<string | undefined>);
}

const MAX_FILE_SIZE = 1 << 20;

async function passwordOf({ password }: ReadKeyOptions): Promise<string | null> {
  const given = typeof password === "function" ? await password() : password;
  if (given === undefined)
    throw new LichenError("password-required", "The private key is encrypted. Give its password.");
  return given;
}

/** About one wrong password in 256 gives good padding, and with RC4 all do. */
function parseDecrypted(plaintext: Uint8Array): KeySecret {
  try {
    const secret = parseKeySecret(asDer(plaintext));
    if (secret) return secret;
  } catch (error) {
    if (!isLichenError(error, "malformed")) throw error;
  }
  throw pbe.wrongPassword();
}

/** Undefined for BER that is no private key. */
async function readBer(
  platform: SecretPlatform,
  ber: Uint8Array,
  options: ReadKeyOptions,
): Promise<KeySecret | undefined> {
  const bytes = asDer(ber);
  if (shapeOf(bytes) !== "3004") return parseKeySecret(bytes);
  // EncryptedPrivateKeyInfo (RFC 5958 §3).
  const fields = readSequence(bytes, "encrypted private key");
  const [identifier, ciphertext] = [fields.element(), fields.content(tags.OCTET_STRING)];
  const password = await passwordOf(options);
  return parseDecrypted(await pbe.decryptWithPassword(platform, identifier, ciphertext, { ...options, password }));
}

async function readBlock(
  platform: SecretPlatform,
  block: PemBlock,
  options: ReadKeyOptions,
): Promise<KeySecret | undefined> {
  const dekInfo = block.headers.get("dek-info");
  if (dekInfo === undefined) return readBer(platform, block.decode(), options);
  const weak = pbe.weakEncryptionIn(options.allow);
  const derived = weak.derivePem(platform, dekInfo, (await passwordOf(options)) ?? "");
  return parseDecrypted(pbe.decryptDerived(platform, derived, block.decode()));
}

/** Says what a file holds in place of the key that was wanted. */
function wrongFile(wanted: string, input: Uint8Array | string, blocks: readonly PemBlock[]): LichenError {
  const text = typeof input === "string" ? input : decodeTextFile(input.subarray(0, 256));
  const bare = blocks.length === 0 && bareDer(input);
  let hint = "";
  if (blocks.length > 0) hint = ` It holds: ${[...new Set(blocks.map(({ label }) => label))].slice(0, 5).join(", ")}.`;
  else if (input.length === 0) hint = " It is empty.";
  else if (/^\s*(PuTTY-|ssh-|ecdsa-sha2-)/.test(text)) hint = " It seems to be a key in one of SSH's own formats.";
  else if (/^\s*</.test(text)) hint = " It seems to be HTML or XML.";
  else if (bare && shapeOf(bare).startsWith("0230")) hint = " It seems to be a PKCS #12 (PFX) file.";
  return new LichenError("malformed", `The file holds no ${wanted} in PEM or DER.${hint}`, {
    details: { missing: wanted },
  });
}

function blocksOf(input: Uint8Array | string): PemBlock[] {
  if (input.length > MAX_FILE_SIZE) throw new LichenError("limit-exceeded", "A key file may be at most 1 MiB.");
  return readPem(input);
}

/** The DER of a file without PEM lines. */
function bareDer(input: Uint8Array | string): Uint8Array | undefined {
  const bytes = readUnarmored(input);
  return bytes && asDer(bytes);
}

/** Reads a file's first private key: PKCS #8, PKCS #1, SEC 1 or DSA; PEM, DER or bare base64; encrypted or not. */
export async function readPrivateKey(
  platform: SecretPlatform,
  input: Uint8Array | string,
  options: ReadKeyOptions = {},
): Promise<PrivateKey> {
  const blocks = blocksOf(input);
  const block = blocks.find(({ label }) => /^((RSA|EC|DSA|ENCRYPTED) )?PRIVATE KEY$/.test(label));
  const bare = blocks.length === 0 ? readUnarmored(input) : undefined;
  const secret = block ? await readBlock(platform, block, options) : bare && (await readBer(platform, bare, options));
  if (!secret) throw wrongFile("private key", input, blocks);
  return createPrivateKey(platform, secret, options.allow);
}

/** Reads a SubjectPublicKeyInfo or a PKCS #1 RSAPublicKey: PEM, DER or bare base64. */
export function readPublicKey(input: Uint8Array | string): PublicKey {
  const blocks = blocksOf(input);
  const bytes = blocks.length > 0 ? blocks.find(({ label }) => label.endsWith("PUBLIC KEY"))?.decode() : bareDer(input);
  const shape = bytes && shapeOf(bytes);
  if (shape === "3003") return parsePublicKey(bytes!);
  if (shape !== "0202") throw wrongFile("public key", input, blocks);
  const fields = readSequence(bytes!, "public key");
  return rsaPublicKey(fields.unsigned(), fields.unsigned());
}

export interface WriteKeyOptions extends Partial<pbe.PasswordEncryptOptions> {
  /** PKCS #8 unless given. "traditional" is PKCS #1 or SEC 1, for old readers, and takes no password. */
  readonly format?: "pkcs8" | "traditional";
  /** PEM unless given. */
  readonly encoding?: "pem" | "der";
}

async function encodeLabelled(
  platform: SecretPlatform,
  key: PrivateKey,
  options: WriteKeyOptions,
): Promise<[string, Uint8Array]> {
  const secret = secretOf(key);
  const { password } = options;
  if (options.format === "traditional") {
    if (password !== undefined) throw new LichenError("invalid-argument", "To encrypt a key, write it as PKCS #8.");
    const bytes = encodeTraditional(secret, key.publicKey);
    if (bytes) return [`${secret.type.toUpperCase()} PRIVATE KEY`, bytes];
    throw new LichenError("invalid-argument", `An ${describeKey(key.publicKey)} key can be written only as PKCS #8.`);
  }
  const plain = encodePkcs8(secret, key.publicKey);
  if (password === undefined) return ["PRIVATE KEY", plain];
  const { algorithmIdentifier, ciphertext } = await pbe.encryptWithPassword(platform, plain, { ...options, password });
  return ["ENCRYPTED PRIVATE KEY", der.sequence(algorithmIdentifier, der.octetString(ciphertext))];
}

/** The bytes of a key file, encrypted if a password is given. */
export async function encodePrivateKey(
  platform: SecretPlatform,
  key: PrivateKey,
  options: WriteKeyOptions = {},
): Promise<Uint8Array> {
  refuseStrayOptions("encodePrivateKey", options, { takes: "password scheme iterations" });
  const [label, bytes] = await encodeLabelled(platform, key, options);
  return options.encoding === "der" ? bytes : encodeLatin1(writePem(label, bytes));
}

/** Writes a file that only its owner can read, where the system has owners. It replaces one only with `overwrite`. */
export async function writePrivateKey(
  platform: SecretPlatform & Pick<Platform, "files">,
  path: string,
  key: PrivateKey,
  options: WriteKeyOptions & { readonly overwrite?: boolean } = {},
): Promise<void> {
  const bytes = await encodePrivateKey(platform, key, options);
  const mode = 0o600;
  if (options.overwrite) await replaceFile(platform, path, bytes, { mode });
  else await writeFile(platform.files, path, bytes, { mode, exclusive: true, sync: true });
}

/** As PEM. The DER is the key's `spki`. */
export function encodePublicKey(key: PublicKey): string {
  return writePem("PUBLIC KEY", key.spki);
}
