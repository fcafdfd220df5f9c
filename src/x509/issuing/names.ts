// Names as people type them, turned into DER.
import * as der from "../../asn1/der-writer.ts";
import * as tags from "../../asn1/tags.ts";
import { concatBytes, fromHex } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { normalizeMailbox, toAsciiHost } from "../../base/idna.ts";
import { parseIp } from "../../base/ip.ts";
import { quote, tryDecodeUtf8 } from "../../base/text.ts";
import { NAME_TAGS } from "../general-name.ts";
import { ATTRIBUTE_NAMES, EMAIL_ATTRIBUTE, Name } from "../name.ts";

export const COMMON_NAME = "2.5.4.3";

/** What OpenSSL and Windows call some attributes. */
const ALIASES: Readonly<Record<string, string>> = { EMAILADDRESS: "E", EMAIL: "E", S: "ST", G: "GN", T: "TITLE" };
/** RFC 5280 appendix A. OpenSSL enforces them. */
const MAX_LENGTHS: Readonly<Record<string, number>> = {
  CN: 64,
  O: 64,
  OU: 64,
  title: 64,
  serialNumber: 64,
  L: 128,
  ST: 128,
  E: 255,
};

function notA(text: string, what: string): LichenError {
  return new LichenError("invalid-argument", `${quote(text)} is not ${what}.`);
}

export function isHostName(text: string): boolean {
  // RFC 1123 §2.1: no label starts or ends with a hyphen.
  if (text.length > 253 || /(^|\.)-|-(\.|$)/.test(text)) return false;
  // A last label of digits alone is a mistyped address.
  return /^(\*\.(?=.+\.))?([\w-]{1,63}\.)*(?!\d+$)[\w-]{1,63}$/.test(text);
}

/** RFC 9549 §3: spaces, symbols and full-width forms would make an A-label that no host can have. */
function isConvertible(host: string): boolean {
  return /^[\p{L}\p{M}\p{Nd}*._-]*$/u.test(host) && host.normalize("NFKC") === host.normalize("NFC");
}

function checkedHost(text: string): string {
  const host = toAsciiHost(text);
  if (isHostName(host) && isConvertible(text)) return host;
  throw notA(text, "a host name or an IP address");
}

function checkedMailbox(text: string): string {
  const address = normalizeMailbox(text);
  // RFC 5321 §4.1.2: a dot stands only between other characters.
  const domain = /^(?!\.|.*\.[.@])[\w!#$%&'*+./=?^`{|}~-]+@([^*]+)$/.exec(address)?.[1];
  if (domain && isHostName(domain) && isConvertible(text.slice(text.lastIndexOf("@") + 1))) return address;
  throw notA(text, "a mail address in ASCII");
}

function oidOfType(type: string): string {
  const upper = type.toUpperCase().replace(/^OID\./, "");
  const known = Object.entries(ATTRIBUTE_NAMES).find(([, name]) => name.toUpperCase() === (ALIASES[upper] ?? upper));
  if (known || der.isOid(upper)) return known?.[0] ?? upper;
  throw notA(type, `a part of a name. Choose from ${Object.values(ATTRIBUTE_NAMES).join(", ")}, or give an OID`);
}

function encodeValue(oid: string, value: string): Uint8Array {
  const type = ATTRIBUTE_NAMES[oid] ?? oid;
  const maxLength = MAX_LENGTHS[type] ?? 1024;
  // eslint-disable-next-line no-control-regex
  if (value === "" || [...value].length > maxLength || /[\x00-\x1f\x7f]/.test(value)) {
    throw notA(value, `a value for ${type}, which takes 1 to ${maxLength} printable characters`);
  }
  const restricted = (pattern: RegExp, what: string, tag: number, text = value): Uint8Array => {
    if (pattern.test(text)) return der.string(text, tag);
    throw notA(value, what);
  };
  if (oid === EMAIL_ATTRIBUTE) return der.string(checkedMailbox(value), tags.IA5_STRING);
  if (type === "C")
    return restricted(/^[A-Z]{2}$/, "a country's two letters", tags.PRINTABLE_STRING, value.toUpperCase());
  if (type === "DC") return restricted(/^[\w-]+$/, "one label of a domain", tags.IA5_STRING);
  if (type !== "serialNumber") return der.string(value);
  return restricted(/^[A-Za-z\d '()+,./:=?-]+$/, "a serialNumber of plain letters and digits", tags.PRINTABLE_STRING);
}

/** RFC 4514 §3: a backslash keeps the next character, or starts two hex digits of UTF-8. */
function unescape(text: string): string {
  return text.replace(/((?:\\[0-9a-f]{2})+)|\\(.)/gis, (whole, hex?: string, character?: string) => {
    const decoded = character ?? tryDecodeUtf8(fromHex(hex!.replace(/\\/g, "")));
    if (decoded === undefined) throw notA(whole, "UTF-8");
    return decoded;
  });
}

/**
 * Reads "O=Plant, CN=Till 7", or OpenSSL's "/O=Plant/CN=Till 7". The parts are stored in the order written, which is how
 * a name prints. Text without "=" is a common name.
 */
export function parseName(input: string): Name {
  const text = input.trim();
  if (text === "") return new Name(der.sequence());
  const attribute = (oid: string, value: string): Uint8Array => der.sequence(der.oid(oid), encodeValue(oid, value));
  if (!text.includes("=")) return new Name(der.sequence(der.setOf([attribute(COMMON_NAME, text)])));
  if (text.length > 4096) throw notA(text, "a name of at most 4096 characters");

  const slashed = text.startsWith("/");
  const ends = slashed ? "/" : ",;";
  // A plus sign joins two attributes only where a type follows it, so that "E=ops+till@example.org" needs no escape.
  const value = String.raw`"((?:[^"\\]|\\.)*)"\s*|((?:[^${ends}+\\]|\\.|\+(?!\s*[\w.]+\s*=))*)`;
  const part = new RegExp(String.raw`\s*([\w.]+)\s*=\s*(?:${value})([${ends}+]|$)`, "ys");
  const relativeNames: Uint8Array[][] = [[]];
  for (part.lastIndex = Number(slashed); part.lastIndex < text.length;) {
    const [, type, quoted, bare = "", end] = part.exec(text) ?? [];
    if (type === undefined) throw notA(text, 'a name such as "O=Plant, CN=Till 7". Write a comma in a value as "\\,"');
    const trimmed = bare.replace(/(\\.)|\s+$/gs, "$1");
    relativeNames[relativeNames.length - 1]!.push(attribute(oidOfType(type), unescape(quoted ?? trimmed)));
    if (end !== "+") relativeNames.push([]);
  }
  return new Name(
    der.list(
      tags.SEQUENCE,
      relativeNames.map((set) => set.length > 0 && der.setOf(set)),
    ),
  );
}

export function asName(name: string | Name): Name {
  return typeof name === "string" ? parseName(name) : name;
}

// The rest are GeneralNames (RFC 5280 §4.2.1.6).

export function encodeHost(text: string): Uint8Array {
  const address = parseIp(text);
  return address ? der.element(NAME_TAGS.ip, address) : der.string(checkedHost(text), NAME_TAGS.dns);
}

export function encodeMailbox(text: string): Uint8Array {
  return der.string(checkedMailbox(text), NAME_TAGS.email);
}

/** RFC 3986 §2 and §3. */
function isUri(text: string): boolean {
  return /^[a-z][a-z\d+.-]*:[\w.~:/?#[\]@!$&'()*+,;=%-]+$/i.test(text) && !/%(?![\da-f]{2})/i.test(text);
}

function hasHost(uri: string): boolean {
  const host = /^[^:]+:\/\/(?:[^/?#@]*@)?(\[[^\]]*\]|[^/?#:*]*)(?::\d*)?(?:[/?#]|$)/.exec(uri)?.[1] ?? "";
  return parseIp(host) !== undefined || isHostName(host.replace(/\.$/, ""));
}

/** One that has an authority must have a host in it. */
export function encodeUri(text: string): Uint8Array {
  if (isUri(text) && (hasHost(text) || !/^[^:]+:\/\//.test(text))) return der.string(text, NAME_TAGS.uri);
  throw notA(text, "a URI in ASCII, such as https://example.org/till/7 or urn:till:7");
}

/** Where a CRL, a responder or an issuer is. Only LDAP may leave out the host (§4.2.1.13, §4.2.2.1). */
export function encodeLocation(text: string): Uint8Array {
  if (isUri(text) && (hasHost(text) || /^ldap:\/\/\/./i.test(text))) return der.string(text, NAME_TAGS.uri);
  throw notA(text, "a URL in ASCII, such as http://ca.example.org/plant.crl");
}

function encodeNetwork(text: string): Uint8Array {
  const [, host = "", length] = /^([^/]*)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const address = parseIp(host);
  const bits = Number(length ?? 8 * (address?.length ?? 0));
  if (!address || bits > 8 * address.length) throw notA(text, "a network such as 10.0.0.0/8");
  const mask = address.map((_, i) => 0xff00 >> Math.min(Math.max(bits - 8 * i, 0), 8));
  return der.element(
    NAME_TAGS.ip,
    concatBytes(
      address.map((byte, i) => byte & mask[i]!),
      mask,
    ),
  );
}

/** A name constraint (§4.2.1.10): "dns:example.org", "ip:10.0.0.0/8", "email:example.org", "uri:.example.org", "dn:O=Plant". */
export function encodeSubtree(text: string): Uint8Array {
  const [, kind = "", base = ""] = /^(dns|ip|email|uri|dn):(.+)$/is.exec(text) ?? [];
  const domain = (): string => (base.startsWith(".") ? "." : "") + checkedHost(base.replace(/^\./, ""));
  const type = base.includes("*") ? "" : kind.toLowerCase();
  if (type === "ip") return der.sequence(encodeNetwork(base));
  if (type === "dn") return der.sequence(der.element(NAME_TAGS.directory, parseName(base).der));
  if (type === "email" && base.includes("@")) return der.sequence(encodeMailbox(base));
  if (type === "dns" || type === "email" || type === "uri") return der.sequence(der.string(domain(), NAME_TAGS[type]));
  throw notA(
    text,
    'a constraint such as "dns:example.org". Start it with dns:, ip:, email:, uri: or dn:, and use no "*"',
  );
}
