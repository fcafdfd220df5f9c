// What dropbearkey writes: a public key's blob, followed by the secret numbers. It is never encrypted.
import { decodeLatin1 } from "../../base/text.ts";
import { curve25519PublicKey } from "../../crypto/signatures/encoding.ts";
import { SshReader } from "../wire.ts";
import { type ParsedKey, readSecretFields } from "./openssh-key.ts";
import { readKeyFields } from "./public-key.ts";

export function isDropbearKey(bytes: Uint8Array): boolean {
  return /^\0\0\0[^](?:ssh-|ecdsa-sha2-)/.test(decodeLatin1(bytes.subarray(0, 16)));
}

export function parseDropbearKey(bytes: Uint8Array): ParsedKey {
  const fields = new SshReader(bytes, "Dropbear private key");
  const type = fields.text();
  if (type === "ssh-ed25519") {
    const pair = fields.string();
    if (pair.length !== 64) throw fields.malformed("it does not hold both halves of the key");
    const publicKey = curve25519PublicKey("ed25519", pair.slice(32));
    return { secret: { type: "ed25519", seed: pair.subarray(0, 32) }, publicKey };
  }
  const publicKey = readKeyFields(type, fields);
  if (publicKey.type !== "rsa") return { secret: readSecretFields(publicKey, fields), publicKey };
  const { n, e } = publicKey;
  return { secret: { type: "rsa", n, e, d: fields.mpint(), p: fields.mpint(), q: fields.mpint() }, publicKey };
}
