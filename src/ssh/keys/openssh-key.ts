// OpenSSH's own private key format (its PROTOCOL.key).
import { concatBytes, NO_BYTES } from "../../base/bytes.ts";
import type { CancelSignal } from "../../base/cancel.ts";
import { LichenError } from "../../base/errors.ts";
import { decodeLatin1, quote } from "../../base/text.ts";
import type { Allowances } from "../../crypto/allowance.ts";
import { aes128Gcm, aes256Gcm, createAead } from "../../crypto/ciphers/aead.ts";
import { aes128Cbc, aes128Ctr, aes192Cbc, aes192Ctr, aes256Cbc, aes256Ctr } from "../../crypto/ciphers/aes.ts";
import { chacha20 } from "../../crypto/ciphers/chacha20.ts";
import { createCipher } from "../../crypto/ciphers/cipher.ts";
import type { SecretPlatform } from "../../crypto/hashes/hashes.ts";
import { weakEncryptionIn, wrongPassword } from "../../crypto/keys/password-encryption.ts";
import type { KeySecret } from "../../crypto/keys/private-key.ts";
import type { PublicKey } from "../../crypto/keys/public-key.ts";
import { SshReader } from "../wire.ts";
import { bcryptPbkdf } from "./bcrypt-pbkdf.ts";
import { parseKeyBlob, readKeyFields } from "./public-key.ts";

export interface Unlocking {
  password(): Promise<Uint8Array>;
  readonly signal: CancelSignal | undefined;
  readonly allow: Allowances;
}

/** A key file's secret, and the public key that the file says belongs to it. */
export interface ParsedKey {
  readonly secret: KeySecret;
  readonly publicKey: PublicKey;
}

const MAGIC = "openssh-key-v1\0";
const MAX_ROUNDS = 2048;

/** What both OpenSSH and PuTTY store after the public numbers. */
export function readSecretFields(key: PublicKey, fields: SshReader): KeySecret {
  if (key.type === "ec") return { type: "ec", curve: key.curve, d: fields.mpint() };
  if (key.type === "dsa") return { type: "dsa", parameters: key.parameters!, x: fields.mpint() };
  // PuTTY once dropped a seed's trailing zeros, and OpenSSH appends the public key.
  return { type: "ed25519", seed: concatBytes(fields.string(), new Uint8Array(32)).subarray(0, 32) };
}

function readSecret(fields: SshReader): KeySecret {
  const type = fields.text();
  if (type !== "ssh-rsa") return readSecretFields(readKeyFields(type, fields), fields);
  const [n, e, d, , p, q] = Array.from({ length: 6 }, () => fields.mpint());
  return { type: "rsa", n: n!, e: e!, d: d!, p: p!, q: q! };
}

async function decrypt(
  platform: SecretPlatform,
  name: string,
  derive: (length: number) => Promise<Uint8Array>,
  [body, tag]: [Uint8Array, Uint8Array],
  allow: Allowances,
): Promise<Uint8Array | undefined> {
  const isNamed = (algorithm: { name: string }): boolean => algorithm.name.replace("-", "") === name.split("@")[0];
  const cipher =
    name === "3des-cbc"
      ? weakEncryptionIn(allow).tripleDes
      : [aes128Ctr, aes192Ctr, aes256Ctr, aes128Cbc, aes192Cbc, aes256Cbc].find(isNamed);
  const algorithm = cipher ?? [aes128Gcm, aes256Gcm].find(isNamed);
  if (body.length % 8 !== 0 || (name.startsWith("aes") && body.length % 16 !== 0)) {
    throw new LichenError("malformed", "The OpenSSH private key is damaged.");
  }
  if (algorithm) {
    const material = await derive(algorithm.keySize + ("ivSize" in algorithm ? algorithm.ivSize : algorithm.nonceSize));
    const [key, iv] = [material.subarray(0, algorithm.keySize), material.subarray(algorithm.keySize)];
    if ("ivSize" in algorithm) return createCipher(platform, algorithm, "decrypt", key, iv).update(body);
    return createAead(platform, algorithm, key).open(iv, concatBytes(body, tag), NO_BYTES);
  }
  if (name !== "chacha20-poly1305@openssh.com") {
    throw new LichenError("unsupported", `The key is encrypted with ${quote(name)}. Change that with ssh-keygen -p.`);
  }
  // The tag adds nothing here: as with CTR, damage shows when the secret does not fit the public key.
  const secondBlock = concatBytes(Uint8Array.of(1), new Uint8Array(15));
  return createCipher(platform, chacha20, "decrypt", (await derive(64)).subarray(0, 32), secondBlock).update(body);
}

export async function parseOpenSshKey(
  platform: SecretPlatform,
  bytes: Uint8Array,
  unlocking: Unlocking,
): Promise<ParsedKey> {
  const file = new SshReader(bytes, "OpenSSH private key");
  if (decodeLatin1(file.take(MAGIC.length)) !== MAGIC) throw file.malformed("it does not start as one");
  const [cipher, kdf, kdfOptions] = [file.text(), file.text(), new SshReader(file.string(), file.what)];
  if (file.uint32() !== 1) throw file.malformed("it must hold exactly one key");
  const publicKey = parseKeyBlob(file.string());
  const derive = async (length: number): Promise<Uint8Array> => {
    if (kdf !== "bcrypt") throw new LichenError("unsupported", `The key derivation ${quote(kdf)} is not supported.`);
    const [salt, rounds] = [kdfOptions.string(), kdfOptions.uint32()];
    if (rounds > MAX_ROUNDS) {
      throw new LichenError("limit-exceeded", `The key asks for ${rounds} rounds, and the limit is ${MAX_ROUNDS}.`);
    }
    const password = await unlocking.password();
    return bcryptPbkdf(platform, { password, salt, rounds, length, signal: unlocking.signal });
  };
  const body = file.string();
  const plain =
    cipher === "none" ? body : await decrypt(platform, cipher, derive, [body, file.rest()], unlocking.allow);
  const fields = plain && new SshReader(plain, file.what);
  if (fields && fields.uint32() === fields.uint32()) return { secret: readSecret(fields), publicKey };
  throw cipher === "none" ? file.malformed("its check numbers differ") : wrongPassword();
}
