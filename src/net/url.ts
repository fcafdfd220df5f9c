// The part of RFC 3986 that HTTP needs. QuickJS has no `URL`.
import { type Address, formatAddress, parseAddress } from "../base/address.ts";
import { encodeBase64 } from "../base/base64.ts";
import { LichenError } from "../base/errors.ts";
import { decodeLatin1, encodeLatin1, encodeUtf8, quote } from "../base/text.ts";

export interface Url extends Address {
  readonly scheme: "http" | "https";
  /** The host, and the port unless it is the default: what the Host header holds. */
  readonly authority: string;
  readonly origin: string;
  /** The path and the query, percent-encoded. */
  readonly target: string;
  /** The whole URL without credentials or fragment, so it is fit for a log. */
  readonly href: string;
  /** The URL's user name and password, as the value of an Authorization header. */
  readonly authorization: string | undefined;
}

/** Scheme, user information, host with port, path and query. Any text matches. */
const PARTS = /^(?:([a-z][a-z\d+.-]*):)?(?:\/\/(?:([^/?#\\]*)@)?([^/?#]*))?([^?#]*)(\?[^#]*)?/i;

const utf8Of = (text: string): string => decodeLatin1(encodeUtf8(text));

/** Escapes what may not stand in a request line. Each character of `bytes` is one byte. */
export function percentEncode(bytes: string): string {
  return bytes.replace(/[^!-~]|["<>]/g, (byte) => `%${(byte.charCodeAt(0) + 256).toString(16).slice(1).toUpperCase()}`);
}

/** RFC 3986 §6.2.2 and §6.2.3: the one form of all that mean the same, in any scheme. It is for comparing. */
export function normalizeUri(uri: string): string {
  // No real one is longer, and its segments would crowd a small heap.
  if (uri.length > 2048) return uri;
  const text = uri.replace(/%([\da-f]{2})/gi, (escape, hex: string) => {
    const character = String.fromCharCode(parseInt(hex, 16));
    return /[\w.~-]/.test(character) ? character : escape.toUpperCase();
  });
  const [whole = "", scheme = "", user, host, path = "", query = ""] = PARTS.exec(text) ?? [];
  if (host === undefined) return scheme.toLowerCase() + text.slice(scheme.length);
  const origin = `${scheme}://${host}`
    .toLowerCase()
    .replace(/^(http:.*):80$|^(https:.*):443$|^(ftp:.*):21$|^(ldap:.*):389$|:$/, "$1$2$3$4");
  return (
    (user ? origin.replace("//", () => `//${user}@`) : origin) +
    removeDotSegments(path) +
    query +
    text.slice(whole.length)
  );
}

/** Each character of the result is one byte. */
export function percentDecode(text: string): string {
  return utf8Of(text).replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
}

function basicAuthorization(user: string): string {
  return `Basic ${encodeBase64(encodeLatin1(percentDecode(user.includes(":") ? user : `${user}:`)))}`;
}

/** RFC 3986 §5.2.4. */
function removeDotSegments(path: string): string {
  const kept: string[] = [];
  for (const segment of path.split("/").slice(1)) {
    if (segment === "..") kept.pop();
    else if (segment !== ".") kept.push(segment);
  }
  if (/\/\.\.?$/.test(path)) kept.push("");
  return `/${kept.join("/")}`;
}

/** Reads an http or https URL, which may be relative to `base`. Any other scheme is `unsupported`. */
export function parseUrl(text: string, base?: Url): Url {
  const [, givenScheme, user, hostAndPort, givenPath = "", givenQuery] = PARTS.exec(text.trim()) ?? [];
  // A mistyped password can land in any part, so nothing before an "@" is shown.
  const shown = (): string => quote(text.slice(text.lastIndexOf("@") + 1));
  const invalid = (): LichenError =>
    new LichenError("invalid-argument", `${shown()} is not a URL. Write it like http://example.org/path.`);

  const scheme = givenScheme?.toLowerCase() ?? base?.scheme;
  if (scheme !== "http" && scheme !== "https") {
    if (!scheme || hostAndPort === undefined) throw invalid();
    throw new LichenError("unsupported", `${shown()} is not an http or https URL.`);
  }
  const defaultPort = scheme === "http" ? 80 : 443;
  const parent = givenScheme === undefined && hostAndPort === undefined ? base : undefined;
  let address: Address;
  try {
    address = parent ?? parseAddress((hostAndPort ?? "").toLowerCase().replace(/:$/, ""), defaultPort);
  } catch {
    throw invalid();
  }

  let path = givenPath;
  let query = givenQuery;
  if (parent && path[0] !== "/") {
    const [, , , , parentPath = "", parentQuery] = PARTS.exec(parent.href) ?? [];
    if (!path) query ??= parentQuery;
    path = path ? parentPath.slice(0, parentPath.lastIndexOf("/") + 1) + path : parentPath;
  }

  const { host, port } = address;
  const authority = formatAddress(address).replace(port === defaultPort ? /:\d+$/ : /$/, "");
  const origin = `${scheme}://${authority}`;
  const target = percentEncode(utf8Of(removeDotSegments(path) + (query ?? "")));
  const authorization = user ? basicAuthorization(user) : parent?.authorization;
  return { scheme, host, port, authority, origin, target, href: origin + target, authorization };
}
