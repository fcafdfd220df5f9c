// Which names a device may ask for.
import { LichenError } from "../../base/errors.ts";
import { formatIp } from "../../base/ip.ts";
import { quote } from "../../base/text.ts";
import type { Certificate } from "../../x509/certificate.ts";
import { COMMON_NAME } from "../../x509/issuing/names.ts";
import type { CertificateRequest } from "../../x509/issuing/request.ts";
import { ATTRIBUTE_NAMES, type Name } from "../../x509/name.ts";

type Names = Pick<CertificateRequest, "subject" | "hosts">;

export const commonNamesOf = ({ attributes }: Name): string[] =>
  attributes.flatMap(({ oid, value }) => (oid === COMMON_NAME ? [value] : []));

export const addressesOf = ({ profile }: Certificate): string[] =>
  profile.altNames.flatMap(({ type, value }) => (type === "ip" ? [formatIp(value)] : []));

/** The names that say which device it is. */
export const ownNamesOf = ({ subject, hosts }: Names): string[] => [...commonNamesOf(subject), ...hosts];

/** The rest of a subject, such as "O=Plant". Servers grant rights by these too. */
export const attributesOf = ({ subject }: Names): string[] =>
  subject.attributes.flatMap(({ oid, value }) =>
    oid === COMMON_NAME ? [] : [`${ATTRIBUTE_NAMES[oid] ?? oid}=${value}`],
  );

/** A `*` stands for letters, digits, spaces, "_" and "-". So it spans no dot, and never grants a wildcard. */
export function fits(pattern: string, name: string): boolean {
  const [before = "", after] = pattern.toLowerCase().split("*");
  const text = name.toLowerCase();
  if (after === undefined) return text === before;
  const middle = text.slice(before.length, Math.max(0, text.length - after.length));
  return text.startsWith(before) && text.endsWith(after) && /^[\w -]+$/.test(middle);
}

export function checkPatterns(patterns: readonly string[]): void {
  const wrong = patterns.find((pattern) => pattern === "" || pattern.split("*").length > 2);
  if (wrong === undefined) return;
  throw new LichenError(
    "invalid-argument",
    `${quote(wrong)} is no rule for names. Write it like till-*.example.org, with one "*" at most.`,
  );
}
