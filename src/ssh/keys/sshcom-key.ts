// The private keys of SSH Communications' Tectia and its kin, which are plain or under 3DES.
import { decodeBase64 } from "../../base/base64.ts";
import { bytesToBigInt, concatBytes } from "../../base/bytes.ts";
import { isLichenError } from "../../base/errors.ts";
import { quote } from "../../base/text.ts";
import { createCipher } from "../../crypto/ciphers/cipher.ts";
import { digest, type SecretPlatform } from "../../crypto/hashes/hashes.ts";
import { unknownEncryption, weakEncryptionIn, wrongPassword } from "../../crypto/keys/password-encryption.ts";
import { md5 } from "../../crypto/legacy/hashes.ts";
import { dsaPublicKey, rsaPublicKey } from "../../crypto/signatures/encoding.ts";
import { SshReader } from "../wire.ts";
import { linesOf, rfc4716Body } from "./lines.ts";
import type { ParsedKey, Unlocking } from "./openssh-key.ts";

export const SSHCOM_MARKER = /----\s(?:BEGIN|END)\sSSH2\sENCRYPTED\sPRIVATE\sKEY\s----/i;

const MAGIC = 0x3f6ff9eb;
const WHAT = "SSH2 private key";

/** Each number begins with its length in bits. */
function readNumbers(isRsa: boolean, plain: Uint8Array): ParsedKey {
  const fields = new SshReader(new SshReader(plain, WHAT).string(), WHAT);
  const next = (): bigint => bytesToBigInt(fields.take(Math.ceil(fields.uint32() / 8)));
  if (isRsa) {
    const [e, d, n, , p, q] = [next(), next(), next(), next(), next(), next()];
    return { secret: { type: "rsa", n, e, d, p, q }, publicKey: rsaPublicKey(n, e) };
  }
  if (fields.uint32() !== 0) throw fields.malformed("it does not hold its DSA parameters");
  const [parameters, y] = [{ p: next(), g: next(), q: next() }, next()];
  return { secret: { type: "dsa", parameters, x: next() }, publicKey: dsaPublicKey(parameters, y) };
}

export async function parseSshComKey(platform: SecretPlatform, text: string, unlocking: Unlocking): Promise<ParsedKey> {
  const lines = Array.from(linesOf(text.split(SSHCOM_MARKER)[1] ?? ""), ([line]) => line);
  const file = new SshReader(decodeBase64(rfc4716Body(lines)), WHAT);
  if (file.uint32() !== MAGIC) throw file.malformed("it does not start as one");
  file.uint32();
  const [type, cipher, body] = [file.text(), file.text(), file.string()];
  const isRsa = type.startsWith("if-modn{sign{rsa");
  if (!isRsa && !type.startsWith("dl-modp{sign{dsa")) throw file.malformed("it is neither RSA nor DSA");
  if (cipher === "none") return readNumbers(isRsa, body);
  if (cipher !== "3des-cbc") throw unknownEncryption(quote(cipher));
  if (body.length % 8 !== 0) throw file.malformed("it is cut short");

  const { tripleDes } = weakEncryptionIn(unlocking.allow);
  const password = await unlocking.password();
  const first = digest(platform, md5, password);
  const key = concatBytes(first, digest(platform, md5, password, first)).subarray(0, tripleDes.keySize);
  try {
    return readNumbers(isRsa, createCipher(platform, tripleDes, "decrypt", key, new Uint8Array(8)).update(body));
  } catch (error) {
    throw isLichenError(error, "malformed") ? wrongPassword() : error;
  }
}
