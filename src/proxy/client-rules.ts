// A file of rules that says which client certificates may come in.
import { LichenError } from "../base/errors.ts";
import { decodeTextFile, quote } from "../base/text.ts";
import { matchesMask } from "../files/transfer/masks.ts";
import type { TlsPeer } from "../tls/options.ts";
import type { Certificate } from "../x509/certificate.ts";
import { ATTRIBUTE_NAMES, type Name } from "../x509/name.ts";
import { asThumbprint } from "../x509/store/find.ts";

interface Rule {
  readonly accepts: boolean;
  /** It names one exact certificate, which then needs no trusted issuer. */
  readonly isPin?: boolean;
  readonly matches: (certificate: Certificate) => boolean;
}

/** Each mask is held against one attribute's value, so no value can pose as another attribute. */
function nameMatcher(text: string): ((name: Name) => boolean) | undefined {
  const wanted = text.split(/(?<!\\),/).map((part) => {
    const [, type = "", mask = ""] = /^\s*(\w+)\s*=\s*(.*?)\s*$/.exec(part) ?? [];
    return {
      mask: mask.replace(/\\(.)/g, "$1"),
      oid: Object.keys(ATTRIBUTE_NAMES).find((oid) => ATTRIBUTE_NAMES[oid]!.toLowerCase() === type.toLowerCase()),
    };
  });
  if (wanted.some(({ oid }) => !oid)) return undefined;
  return ({ attributes }) =>
    wanted.every(({ oid, mask }) =>
      attributes.some((found) => found.oid === oid && matchesMask(mask, found.value, false)),
    );
}

function parseRule(line: string): Rule | undefined {
  const [, verb, target = ""] = /^(accept|reject)\s+(.+)$/i.exec(line) ?? [];
  if (!verb) return undefined;
  const accepts = verb.toLowerCase() === "accept";
  if (target === "*") return { accepts, matches: () => true };
  const [, field, text = ""] = /^(subject|issuer)\s+(.+)$/i.exec(target) ?? [];
  const hash = !field && asThumbprint(target);
  if (hash)
    return {
      accepts,
      isPin: true,
      matches: (leaf) => hash === (hash.length === 40 ? leaf.sha1 : leaf.sha256),
    };
  const matches = field ? nameMatcher(text) : undefined;
  return (
    matches && { accepts, matches: (leaf) => matches(field!.toLowerCase() === "subject" ? leaf.subject : leaf.issuer) }
  );
}

/** Returns an `acceptPeer` for a TLS server. The first rule that matches decides, and without one the answer is no. */
export function parseClientRules(input: Uint8Array | string): (peer: TlsPeer) => boolean {
  const lines = (typeof input === "string" ? input : decodeTextFile(input)).split(/\r\n?|\n/);
  const rules = lines.flatMap((raw, index) => {
    const line = raw.replace(/(^|\s)#.*/, "").trim();
    const rule = parseRule(line);
    if (rule || line === "") return rule ?? [];
    const form = '"accept" or "reject", and then a thumbprint, "subject CN=MASK", "issuer CN=MASK" or "*"';
    throw new LichenError("malformed", `Line ${index + 1}: ${quote(line)} is not a rule. Write ${form}.`);
  });
  return ({ chain: [leaf], validation: { problems } }) => {
    const rule = rules.find(({ matches }) => matches(leaf!));
    // Revocation is not looked up for a chain with an unknown CA, so a pin can excuse that only where there is none to find.
    const namesNoSource = leaf!.profile.crlPoints.length + leaf!.profile.ocspLocations.length === 0;
    return (
      rule?.accepts === true &&
      problems.every(({ code }) => code === "unknown-ca" && rule.isPin === true && namesNoSource)
    );
  };
}
