// OpenSSH's user certificates (its PROTOCOL.certkeys).
import { bytesToBigInt } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { parseIp } from "../../base/ip.ts";
import { decodeUtf8, quote } from "../../base/text.ts";
import { samePublicKey } from "../../crypto/signatures/encoding.ts";
import type { SecretPlatform } from "../../crypto/hashes/hashes.ts";
import type { PublicKey } from "../../crypto/keys/public-key.ts";
import type { SshProfile } from "../algorithms.ts";
import { CERTIFICATE_SUFFIX } from "../keys/certified-names.ts";
import { parseKeyBlob, readKeyFields } from "../keys/public-key.ts";
import { checkSignature } from "../keys/signatures.ts";
import { SshReader } from "../wire.ts";
import type { Visitor } from "./options.ts";

const FOR_USER = 1;

export interface OpenSshCertificate {
  readonly key: PublicKey;
  readonly serial: bigint;
  readonly role: number;
  readonly id: string;
  readonly principals: readonly string[];
  /** In seconds. */
  readonly validAfter: bigint;
  readonly validBefore: bigint;
  readonly criticalOptions: readonly (readonly [string, Uint8Array])[];
  readonly extensions: ReadonlyMap<string, Uint8Array>;
  readonly authority: PublicKey;
  readonly signed: Uint8Array;
  readonly signature: Uint8Array;
}

export function parseOpenSshCertificate(blob: Uint8Array): OpenSshCertificate {
  const fields = new SshReader(blob, "OpenSSH certificate");
  const uint64 = (): bigint => bytesToBigInt(fields.take(8));
  const list = <T>(read: (item: SshReader) => T): T[] => new SshReader(fields.string(), fields.what).repeat(read);
  const pairs = (): [string, Uint8Array][] => list((item) => [item.text(), item.string()]);
  const [type] = [fields.text(), fields.string()];
  if (!type.endsWith(CERTIFICATE_SUFFIX)) throw fields.malformed("it is a plain key");
  const key = readKeyFields(type.slice(0, -CERTIFICATE_SUFFIX.length), fields);
  const [serial, role, id] = [uint64(), fields.uint32(), fields.text()];
  const principals = list((item) => decodeUtf8(item.string()));
  const [validAfter, validBefore, criticalOptions, extensions] = [uint64(), uint64(), pairs(), new Map(pairs())];
  fields.string();
  const authority = parseKeyBlob(fields.string());
  const [signed, signature] = [blob.subarray(0, fields.offset), fields.string()];
  fields.finish();
  const terms = { serial, role, id, principals, validAfter, validBefore, criticalOptions, extensions };
  return { key, ...terms, authority, signed, signature };
}

/** `network` is an address, or one with "/BITS". */
function isWithin(host: string, network: string): boolean {
  const [, base = "", bits] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(network) ?? [];
  const [address, prefix] = [parseIp(host.replace(/^::ffff:(?=\d+\.)/i, "")), parseIp(base)];
  if (!address || address.length !== prefix?.length) return false;
  const free = BigInt(8 * prefix.length - Number(bits ?? 8 * prefix.length));
  return free >= 0n && bytesToBigInt(address) >> free === bytesToBigInt(prefix) >> free;
}

/** Throws `untrusted-peer` unless the certificate lets this visitor in now. */
export function checkOpenSshCertificate(
  platform: SecretPlatform,
  certificate: OpenSshCertificate,
  wanted: Visitor & { readonly profile: SshProfile; readonly authorities: readonly PublicKey[] },
): void {
  const { authority, signature, signed: message } = certificate;
  const { signatures, allow } = wanted.profile;
  const refusal = (why: string): LichenError =>
    new LichenError("untrusted-peer", `The certificate ${quote(certificate.id)} ${why}.`);

  if (!wanted.authorities.some((known) => samePublicKey(known, authority))) throw refusal("has an unknown authority");
  if (!signatures.some((method) => checkSignature(platform, authority, signature, { method, message, allow }))) {
    throw refusal("has a wrong or weak signature");
  }
  if (certificate.role !== FOR_USER) throw refusal("is not for a user");
  // As in sshd, one without principals is for nobody.
  if (!certificate.principals.includes(wanted.user)) throw refusal(`is not for ${quote(wanted.user)}`);
  const now = BigInt(Math.floor(platform.clock.now() / 1000));
  if (now < certificate.validAfter) throw refusal("is not valid yet");
  if (now >= certificate.validBefore) throw refusal("has expired");
  for (const [name, value] of certificate.criticalOptions) {
    if (name !== "source-address") throw refusal(`has the option ${quote(name)}, which cannot be enforced`);
    const networks = new SshReader(value, "source address").names();
    if (!networks.some((network) => isWithin(wanted.remote?.host ?? "", network))) {
      throw refusal("is not for the client's address");
    }
  }
}
