// Who gets a certificate. A device is whoever goes back to one first proof: a token, or a factory certificate's key.
import { toHex } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { quote } from "../../base/text.ts";
import type { Certificate } from "../../x509/certificate.ts";
import type { CertificateRequest } from "../../x509/issuing/request.ts";
import { addressesOf, attributesOf, commonNamesOf, fits, ownNamesOf } from "./names.ts";
import type { Register } from "./register.ts";

/** For one device: a renewal every day for ten years. It bounds what a device that has gone wrong can fill the disk with. */
const MAX_CERTIFICATES = 4000;

export const refused = (message: string): LichenError => new LichenError("refused-by-peer", message);
export const unproven = (message: string): LichenError => new LichenError("authentication-failed", message);

function requireEach(names: readonly string[], isAllowed: (name: string) => boolean, by: string): void {
  const wrong = names.find((name) => !isAllowed(name));
  if (wrong !== undefined) throw refused(`The name ${quote(wrong)} is not allowed ${by}.`);
}

const fitsAny = (patterns: readonly string[]) => (name: string) => patterns.some((pattern) => fits(pattern, name));

/** The server's own rule, which holds whatever the proof. */
export function checkNames(
  request: CertificateRequest,
  rule: readonly string[],
  isReserved: (name: string) => boolean,
): void {
  if (request.emails.length + request.uris.length > 0) throw refused("Mail addresses and URIs are not certified here.");
  if (ownNamesOf(request).length === 0) throw refused("The request has no common name and no host.");
  const isAttribute = (pattern: string): boolean => pattern.includes("=");
  requireEach(ownNamesOf(request), fitsAny(rule.filter((pattern) => !isAttribute(pattern))), "here");
  requireEach(attributesOf(request), fitsAny(rule.filter(isAttribute)), "here");
  requireEach(ownNamesOf(request), (name) => !isReserved(name), "for a device: it is the server's own");
}

/** Each of the three returns the device's id. */
export async function admitByToken(
  register: Register,
  token: string,
  request: CertificateRequest,
  now: number,
): Promise<string> {
  const id = register.idOf(token);
  const wish = register.idOf(JSON.stringify([toHex(request.publicKey.spki), request.subject.key, request.hosts]));
  const wrong = unproven("The token is wrong.");
  // Looked up first, so that a stranger causes no write.
  if (!(await register.read("tokens", id))) throw wrong;
  await register.change("tokens", id, (known) => {
    if (!known) throw wrong;
    // The same request may come again, from a device that lost power before it had the answer.
    if (known.spentOn !== undefined && known.spentOn !== wish) throw unproven("The token has been used.");
    if (!(now <= known.expires)) throw unproven("The token has expired.");
    if (known.names.length > 0) requireEach(ownNamesOf(request), fitsAny(known.names), "with this token");
    return { ...known, spentOn: wish };
  });
  return id;
}

/** It gets its own common name, alone or as the first label of a host, so that it cannot pose as another device. */
export function admitByFactory(register: Register, factory: Certificate, request: CertificateRequest): string {
  const own = commonNamesOf(factory.subject).map((name) => name.toLowerCase());
  const isOwn = (name: string): boolean => own.some((one) => `${name.toLowerCase()}.`.startsWith(`${one}.`));
  requireEach(ownNamesOf(request), isOwn, "with this factory certificate");
  return register.idOf(toHex(factory.publicKeyInfo));
}

/** RFC 7030 §4.2.2: the names stay. */
export async function admitRenewal(register: Register, old: Certificate, request: CertificateRequest): Promise<string> {
  const status = await register.ledger.statusOf(old.serialNumber);
  if (status !== "good")
    throw refused(status === "unknown" ? "The CA has no record of this certificate." : "This certificate is revoked.");
  const held = [...old.hostNames, ...addressesOf(old)].map((host) => host.toLowerCase());
  if (!request.subject.equals(old.subject)) throw refused("A renewal must keep the subject.");
  requireEach(request.hosts, (host) => held.includes(host.toLowerCase()), "in a renewal of this certificate");
  const holder = await register.read("holders", old.serialNumber);
  if (holder) return holder.device;
  // It was issued by hand, so a device begins with it.
  const device = register.idOf(old.serialNumber);
  await register.change("devices", device, (known) => known ?? { serials: [old.serialNumber] });
  return device;
}

/**
 * Runs `issue` unless a certificate of the device is revoked. Otherwise a thief would only have to renew before the
 * revocation, or to show the factory certificate after it.
 */
export async function issueToDevice(
  register: Register,
  device: string,
  issue: () => Promise<Certificate>,
): Promise<Certificate> {
  const { serials = [] } = (await register.read("devices", device)) ?? {};
  if (serials.length >= MAX_CERTIFICATES)
    throw refused(`This device has had ${MAX_CERTIFICATES} certificates. It needs a new token.`);
  for (const serial of serials) {
    const status = await register.ledger.statusOf(serial);
    if (typeof status === "object" && status.reason !== "superseded")
      throw refused(`This device is revoked, by its certificate ${serial}. It needs a new token.`);
  }
  const certificate = await issue();
  const { serialNumber } = certificate;
  await register.change("devices", device, (known) => ({ serials: [...(known?.serials ?? []), serialNumber] }));
  await register.change("holders", serialNumber, () => ({ device }));
  return certificate;
}
