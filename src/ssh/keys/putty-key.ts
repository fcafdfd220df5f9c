// PuTTY's private key files, versions 2 and 3 (its manual's appendix C).
import { argon2d, argon2i, argon2id } from "@noble/hashes/argon2.js";
import { decodeBase64 } from "../../base/base64.ts";
import { concatBytes, equalSecrets, fromHex, NO_BYTES } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { encodeLatin1, encodeUtf8, quote } from "../../base/text.ts";
import { aes256Cbc } from "../../crypto/ciphers/aes.ts";
import { createCipher } from "../../crypto/ciphers/cipher.ts";
import { digest, type SecretPlatform, sha256 } from "../../crypto/hashes/hashes.ts";
import { hmac } from "../../crypto/hashes/hmac.ts";
import { sha1 } from "../../crypto/legacy/hashes.ts";
import { wrongPassword } from "../../crypto/keys/password-encryption.ts";
import { encode, SshReader } from "../wire.ts";
import { type ParsedKey, readSecretFields, type Unlocking } from "./openssh-key.ts";
import { parseKeyBlob } from "./public-key.ts";

export const PUTTY_HEADER = /^[ \t]*PuTTY-User-Key-File-(\d+): *(\S+)/m;

const MAX_MEMORY_KIB = 262_144;
const MAX_WORK_KIB = 8_388_608;

function damaged(reason: string): LichenError {
  return new LichenError("malformed", `Malformed PuTTY key: ${reason}.`);
}

class KeyFile {
  private readonly lines: string[];

  constructor(text: string) {
    this.lines = text.split(/[\r\n]+/).map((line) => line.trimStart());
  }

  field(name: string): string {
    return this.lines[this.find(name)]!.slice(name.length + 2);
  }

  count(name: string): number {
    const text = this.field(name).trim();
    if (!/^[1-9]\d{0,8}$/.test(text)) throw damaged(`${name} is not a number`);
    return Number(text);
  }

  block(name: string): Uint8Array {
    const start = this.find(name) + 1;
    return decodeBase64(this.lines.slice(start, start + this.count(name)).join(""));
  }

  private find(name: string): number {
    const index = this.lines.findIndex((line) => line.startsWith(`${name}:`));
    if (index < 0) throw damaged(`it has no ${name} line`);
    return index;
  }
}

/** The cipher's key (32 bytes), its IV (16), and the MAC's key. */
function deriveVersion2(platform: SecretPlatform, password: Uint8Array): Uint8Array {
  const half = (index: number): Uint8Array => digest(platform, sha1, encode(index), password);
  const macKey = digest(platform, sha1, encodeLatin1("putty-private-key-file-mac-key"), password);
  return concatBytes(half(0), half(1).subarray(0, 12), new Uint8Array(16), macKey);
}

function deriveVersion3(file: KeyFile, password: Uint8Array): Uint8Array {
  const name = file.field("Key-Derivation").trim();
  const flavours = { Argon2id: argon2id, Argon2i: argon2i, Argon2d: argon2d };
  const argon2 = Object.entries(flavours).find(([known]) => known === name)?.[1];
  if (!argon2) throw new LichenError("unsupported", `The key derivation ${quote(name)} is not supported.`);
  const [m, t, p] = [file.count("Argon2-Memory"), file.count("Argon2-Passes"), file.count("Argon2-Parallelism")];
  const salt = fromHex(file.field("Argon2-Salt").trim());
  if (m < 8 * p || salt.length < 8) throw damaged("its Argon2 parameters are not valid");
  if (m > MAX_MEMORY_KIB || m * t > MAX_WORK_KIB) {
    throw new LichenError("limit-exceeded", `The key asks for too much work: ${t} passes over ${m} KiB.`);
  }
  return argon2(password, salt, { m, t, p, dkLen: 80 });
}

export async function parsePuttyKey(platform: SecretPlatform, text: string, unlocking: Unlocking): Promise<ParsedKey> {
  const [, version, type] = PUTTY_HEADER.exec(text)!;
  const file = new KeyFile(text);
  const encryption = file.field("Encryption").trim();
  if ((version !== "2" && version !== "3") || (encryption !== "none" && encryption !== "aes256-cbc")) {
    throw new LichenError("unsupported", `PuTTY keys of version ${version} with ${quote(encryption)} cannot be read.`);
  }
  const [blob, stored] = [file.block("Public-Lines"), file.block("Private-Lines")];
  const mac = fromHex(file.field("Private-MAC").trim());
  const isEncrypted = encryption !== "none";
  if (isEncrypted && stored.length % 16 !== 0) throw damaged("its private part is cut short");

  const password = isEncrypted ? await unlocking.password() : NO_BYTES;
  let keys = NO_BYTES;
  if (version === "2") keys = deriveVersion2(platform, password);
  else if (isEncrypted) keys = deriveVersion3(file, password);
  const plain = isEncrypted
    ? createCipher(platform, aes256Cbc, "decrypt", keys.subarray(0, 32), keys.subarray(32, 48)).update(stored)
    : stored;
  const isSignedWith = (comment: Uint8Array): boolean => {
    const signed = encode(type!, encryption, comment, blob, plain);
    return equalSecrets(hmac(platform, version === "2" ? sha1 : sha256, keys.subarray(48), signed), mac);
  };
  // The comment counts as bytes, in whichever encoding PuTTY's system had. An editor may have added spaces.
  const comments = [file.field("Comment"), file.field("Comment").trimEnd()];
  if (!comments.some((comment) => isSignedWith(encodeUtf8(comment)) || isSignedWith(encodeLatin1(comment)))) {
    throw isEncrypted ? wrongPassword() : damaged("its checksum is wrong");
  }

  const publicKey = parseKeyBlob(blob);
  const fields = new SshReader(plain, "PuTTY key");
  if (publicKey.type !== "rsa") return { publicKey, secret: readSecretFields(publicKey, fields) };
  const { n, e } = publicKey;
  return { publicKey, secret: { type: "rsa", n, e, d: fields.mpint(), p: fields.mpint(), q: fields.mpint() } };
}
