// Signatures as SSH encodes them (RFC 4253 §6.6, RFC 5656 §3.1.2, RFC 8332 §3).
import { bigIntToBytes, bytesToBigInt, concatBytes } from "../../base/bytes.ts";
import type { Allowances } from "../../crypto/allowance.ts";
import { encodeSignaturePair } from "../../crypto/signatures/encoding.ts";
import type { CryptoPlatform, SecretPlatform } from "../../crypto/hashes/hashes.ts";
import type { PrivateKey } from "../../crypto/keys/private-key.ts";
import type { PublicKey } from "../../crypto/keys/public-key.ts";
import { decodeSignaturePair, verifySignature } from "../../crypto/signatures/signature.ts";
import type { SshSignature } from "../algorithms.ts";
import { encode, SshReader } from "../wire.ts";
import { keyTypeOf } from "./public-key.ts";

const DSA_SIZE = 20;

export interface Signing {
  readonly method: SshSignature;
  readonly message: Uint8Array;
  readonly allow: Allowances;
}

export async function createSignature(
  platform: SecretPlatform,
  key: PrivateKey,
  { method: { name, algorithm }, message, allow }: Signing,
): Promise<Uint8Array> {
  const signature = await key.sign(platform, { algorithm, message, allow });
  if (algorithm.scheme !== "ecdsa" && algorithm.scheme !== "dsa") return encode(name, signature);
  const [r, s] = decodeSignaturePair(signature)!;
  if (algorithm.scheme === "ecdsa") return encode(name, encode(r, s));
  return encode(name, concatBytes(bigIntToBytes(r, DSA_SIZE), bigIntToBytes(s, DSA_SIZE)));
}

function toStandardForm(key: PublicKey, bytes: Uint8Array): Uint8Array {
  if (key.type === "ec") {
    const pair = new SshReader(bytes, "ECDSA signature");
    const signature = encodeSignaturePair(pair.mpint(), pair.mpint());
    pair.finish();
    return signature;
  }
  if (key.type === "dsa" && bytes.length === 2 * DSA_SIZE) {
    return encodeSignaturePair(bytesToBigInt(bytes.subarray(0, DSA_SIZE)), bytesToBigInt(bytes.subarray(DSA_SIZE)));
  }
  // Old implementations drop an RSA signature's leading zeros.
  const missing = key.type === "rsa" ? Math.ceil(key.bits / 8) - bytes.length : 0;
  return missing > 0 ? concatBytes(new Uint8Array(missing), bytes) : bytes;
}

/** False also for a signature of another method than the agreed one. */
export function checkSignature(
  platform: CryptoPlatform,
  key: PublicKey,
  blob: Uint8Array,
  { method, message, allow }: Signing,
): boolean {
  const fields = new SshReader(blob, "SSH signature");
  const [name, bytes] = [fields.text(), fields.string()];
  if (!fields.done || name !== method.name || keyTypeOf(key) !== method.keyType) return false;
  const signature = toStandardForm(key, bytes);
  return verifySignature(platform, { key, algorithm: method.algorithm, message, signature, allow });
}
