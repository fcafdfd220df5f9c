import type { DerReader } from "../asn1/der-reader.ts";
import * as tags from "../asn1/tags.ts";
import { normalizeMailbox } from "../base/idna.ts";
import { formatIp } from "../base/ip.ts";
import { decodeLatin1, printable } from "../base/text.ts";
import { normalizeUri } from "../net/url.ts";
import { Name } from "./name.ts";

/** RFC 5280 §4.2.1.6. */
export type GeneralName =
  | { readonly type: "email" | "dns" | "uri"; readonly value: string }
  | { readonly type: "ip"; readonly value: Uint8Array }
  | { readonly type: "directory"; readonly value: Name }
  | { readonly type: "other"; readonly tag: number; readonly value: Uint8Array };

export const NAME_TAGS = { email: 0x81, dns: 0x82, directory: 0xa4, uri: 0x86, ip: 0x87 } as const;
/** otherName, x400Address, ediPartyName and registeredID. */
const OTHER_TAGS = [0xa0, 0xa3, 0xa5, 0x88];

export function readGeneralName(reader: DerReader): GeneralName {
  const tag = reader.peekTag();
  const value = reader.content();
  if (tag === NAME_TAGS.dns) return { type: "dns", value: decodeLatin1(value) };
  if (tag === NAME_TAGS.uri) return { type: "uri", value: decodeLatin1(value) };
  if (tag === NAME_TAGS.email) return { type: "email", value: decodeLatin1(value) };
  if (tag === NAME_TAGS.ip) return { type: "ip", value };
  if (tag === NAME_TAGS.directory) return { type: "directory", value: new Name(value) };
  if (OTHER_TAGS.includes(tag)) return { type: "other", tag, value };
  throw reader.malformed("a name is of no known type");
}

export function readGeneralNames(reader: DerReader, tag = tags.SEQUENCE): GeneralName[] {
  const names = reader.enter(tag).repeat(readGeneralName);
  if (names.length === 0) throw reader.malformed("a list of names is empty");
  return names;
}

export function directoryName(name: Name): GeneralName {
  return { type: "directory", value: name };
}

/** Equal for names that RFC 5280 §7 calls equal. */
function keyOf(name: GeneralName): string {
  if (name.type === "directory") return `directory ${name.value.key}`;
  if (name.type === "ip" || name.type === "other") return `${name.type} ${decodeLatin1(name.value)}`;
  if (name.type === "uri") return `uri ${normalizeUri(name.value)}`;
  return `${name.type} ${name.type === "email" ? normalizeMailbox(name.value) : name.value.toLowerCase()}`;
}

export function shareAName(some: readonly GeneralName[], others: readonly GeneralName[]): boolean {
  const keys = new Set(some.map(keyOf));
  return others.some((name) => keys.has(keyOf(name)));
}

/** The http and https addresses among `names`. */
export function httpUrls(names: readonly GeneralName[]): string[] {
  return names.flatMap((name) => (name.type === "uri" && /^https?:\/\//i.test(name.value) ? [name.value] : []));
}

/** Safe to print. */
export function formatGeneralName(name: GeneralName): string {
  if (name.type === "ip") return formatIp(name.value);
  return name.type === "other" ? `(a name of type ${name.tag & 0x1f})` : printable(String(name.value));
}
