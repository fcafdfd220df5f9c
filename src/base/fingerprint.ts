import { decodeBase64 } from "./base64.ts";
import { toHex } from "./bytes.ts";

/** Each stands alone among words, so that no part of a path or of a longer hash is taken for one. */
const HEX_RUN = /(?:^|[\s:="'])(?:0x)?([\da-f]{32,})(?![^\s"'])/i;
const HEX_GROUPS = /(?:^|[\s:="'])((?:(?:[\da-f]{2}){1,4}(?:[:-]\s*|\s+)){4,64}(?:[\da-f]{2}){1,4})(?![^\s"'])/i;
const BASE64 = /(?:^|[\s:="']|sha256\/\/?)([a-z\d+/]{43})=?(?![^\s"'])/i;

/**
 * The hash, in lower-case hex, in what OpenSSL, ssh-keygen, sha256sum, curl, Java, a browser or Windows prints. Its
 * length tells its kind. Windows puts an invisible mark before the digits that it copies.
 */
export function parseFingerprint(given: string): string | undefined {
  const text = given.length > 1000 ? "" : given.replace(/\p{Cf}/gu, "");
  const digits = BASE64.exec(text)?.[1];
  const hex = (HEX_RUN.exec(text) ?? HEX_GROUPS.exec(text))?.[1];
  return digits ? toHex(decodeBase64(digits)) : hex?.replace(/\W/g, "").toLowerCase();
}
