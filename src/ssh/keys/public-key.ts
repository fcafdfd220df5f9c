// Public keys as SSH encodes them (RFC 4253 §6.6, RFC 5656 §3.1, RFC 8709 §4).
import { encodeBase64 } from "../../base/base64.ts";
import { copyBytes } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { quote } from "../../base/text.ts";
import { type Curve, p256, p384, p521 } from "../../crypto/math/curves.ts";
import * as encoding from "../../crypto/signatures/encoding.ts";
import { digest, sha256 } from "../../crypto/hashes/hashes.ts";
import { describeKey, type PublicKey } from "../../crypto/keys/public-key.ts";
import { encode, SshReader } from "../wire.ts";

const ECDSA = "ecdsa-sha2-";
const CURVES: Readonly<Record<string, Curve>> = { nistp256: p256, nistp384: p384, nistp521: p521 };

export function keyTypeOf(key: PublicKey): string {
  if (key.type === "ed25519") return "ssh-ed25519";
  if (key.type === "rsa" && !key.pssOnly) return "ssh-rsa";
  if (key.type === "dsa" && key.parameters) return "ssh-dss";
  const curve = key.type === "ec" && Object.keys(CURVES).find((name) => CURVES[name]!.name === key.curve.name);
  if (curve) return ECDSA + curve;
  throw new LichenError("unsupported", `SSH cannot use a key of the type ${describeKey(key)}.`);
}

export function encodeKeyBlob(key: PublicKey): Uint8Array {
  const type = keyTypeOf(key);
  if (key.type === "rsa") return encode(type, key.e, key.n);
  if (key.type === "ec") return encode(type, type.slice(ECDSA.length), encoding.uncompressedPoint(key));
  if (key.type === "dsa") return encode(type, key.parameters!.p, key.parameters!.q, key.parameters!.g, key.y);
  return encode(type, key.bytes);
}

/** What follows the type, in a key and in a certificate alike. */
export function readKeyFields(type: string, fields: SshReader): PublicKey {
  if (type === "ssh-ed25519") {
    const bytes = fields.string();
    if (bytes.length !== 32) throw fields.malformed("an Ed25519 key has 32 bytes");
    return encoding.curve25519PublicKey("ed25519", copyBytes(bytes));
  }
  if (type === "ssh-rsa") {
    const e = fields.mpint();
    return encoding.rsaPublicKey(fields.mpint(), e);
  }
  if (type === "ssh-dss") {
    return encoding.dsaPublicKey({ p: fields.mpint(), q: fields.mpint(), g: fields.mpint() }, fields.mpint());
  }
  const [name, curve] = Object.entries(CURVES).find(([name]) => type === ECDSA + name) ?? [];
  if (!curve) throw new LichenError("unsupported", `The key type ${quote(type)} is not supported.`);
  if (fields.text() !== name) throw fields.malformed("it names two curves");
  return encoding.ecPublicKey(curve, copyBytes(fields.string()));
}

export function parseKeyBlob(blob: Uint8Array): PublicKey {
  const fields = new SshReader(blob, "SSH public key");
  const key = readKeyFields(fields.text(), fields);
  fields.finish();
  return key;
}

export function fingerprintOfBlob(blob: Uint8Array): string {
  return `SHA256:${encodeBase64(digest({}, sha256, blob)).replace("=", "")}`;
}

/** As `ssh-keygen -l` shows it: "SHA256:...". */
export function sshFingerprint(key: PublicKey): string {
  return fingerprintOfBlob(encodeKeyBlob(key));
}

/** One line for authorized_keys, without a comment or a line end. */
export function encodeSshPublicKey(key: PublicKey): string {
  return `${keyTypeOf(key)} ${encodeBase64(encodeKeyBlob(key))}`;
}
