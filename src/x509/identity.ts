// Whether a certificate is for a host or a mailbox.
import { equalBytes } from "../base/bytes.ts";
import { normalizeMailbox, toAsciiHost } from "../base/idna.ts";
import { parseIp } from "../base/ip.ts";
import { isAscii } from "../base/text.ts";
import type { Certificate } from "./certificate.ts";
import type { GeneralName } from "./general-name.ts";

/**
 * RFC 9525 §6.3: a wildcard is the whole first label, and stands for exactly one. It also needs two labels after it.
 * `host` comes from `toAsciiHost`.
 */
function matchesHostPattern(pattern: string, host: string): boolean {
  if (!isAscii(pattern) || !/^[\w-]+(\.[\w-]+)*$/.test(host)) return false;
  // Resolvers take such text, as in "010.0.0.1" or "0x7f000001", for an address.
  if (/(^|\.)(\d+|0x[\da-f]+)$/.test(host)) return false;
  const name = pattern.toLowerCase();
  return /^\*\.[^.]+\./.test(name) ? name.slice(1) === host.replace(/^[^.]+/, "") : name === host;
}

/** RFC 6125 §6.4.4: the common name may stand in only where no alternative name is of a host. */
export function commonNameAsHost({ commonName, profile }: Certificate): GeneralName[] {
  if (!commonName || profile.altNames.some(({ type }) => type === "dns" || type === "ip")) return [];
  const address = parseIp(commonName);
  return [address ? { type: "ip", value: address } : { type: "dns", value: commonName }];
}

/** By alternative names unless given: the common name does not count (RFC 9525 §2), and no DNS name matches an IP address. */
export function matchesHost(certificate: Certificate, host: string, names = certificate.profile.altNames): boolean {
  const name = toAsciiHost(host);
  const address = parseIp(name);
  return names.some(({ type, value }) =>
    address ? type === "ip" && equalBytes(value, address) : type === "dns" && matchesHostPattern(value, name),
  );
}

export function matchesEmail(certificate: Certificate, address: string): boolean {
  // An address that is not ASCII cannot be in these fields, and converting it would slip it past name constraints.
  return certificate.emailAddresses.filter(isAscii).map(normalizeMailbox).includes(normalizeMailbox(address));
}
