// RFC 5280 §4.2.1.10, and §6.1.3 (b) and (c).
import { normalizeMailbox } from "../../base/idna.ts";
import { parseIp } from "../../base/ip.ts";
import { type Certificate, nameOf } from "../certificate.ts";
import { directoryName, formatGeneralName, type GeneralName } from "../general-name.ts";
import { commonNameAsHost } from "../identity.ts";
import { EMAIL_ATTRIBUTE } from "../name.ts";
import type { NameConstraints } from "../profile.ts";
import type { Problem } from "../result.ts";
import type { Run } from "../run.ts";

/** "partly" also stands for a name that cannot be judged: it is never permitted, and always excluded. */
type Overlap = "inside" | "partly" | "outside";

const HOST = /^[\w-]+(\.[\w-]+)*$/;

const inside = (isInside: boolean): Overlap => (isInside ? "inside" : "outside");

/** For mailboxes and URIs, "example.org" is that host alone, and ".example.org" all below it. */
function hostOverlap(host: string | undefined, base: string): Overlap {
  if (host === undefined || !HOST.test(host) || !(base === "" || HOST.test(base.replace(/^\./, "")))) return "partly";
  const [name, scope] = [host.toLowerCase(), base.toLowerCase()];
  return inside(scope === "" || scope.startsWith(".") ? name.endsWith(scope) : name === scope);
}

/** For DNS names, "example.org" is that host and all below it. A wildcard reaches partly into any host it can match. */
function dnsOverlap(name: string, base: string): Overlap {
  const isWildcard = name.startsWith("*.");
  const host = isWildcard ? name.slice(2) : name;
  const overlap = hostOverlap(`below.${host}`, base === "" || base.startsWith(".") ? base : `.${base}`);
  if (isWildcard) {
    const isSibling = base.replace(/^[^.]+\./, "").toLowerCase() === host.toLowerCase();
    return overlap === "outside" && isSibling ? "partly" : overlap;
  }
  return base.startsWith(".") ? hostOverlap(host, base) : overlap;
}

function emailOverlap(address: string, base: string): Overlap {
  const domain = /^[^@]+@([^@]+)$/.exec(address)?.[1];
  if (domain === undefined || !base.includes("@")) return hostOverlap(domain, base);
  return inside(normalizeMailbox(address) === normalizeMailbox(base));
}

function uriOverlap(uri: string, base: string): Overlap {
  const host = /^[a-z][a-z\d+.-]*:\/\/(?:[^/?#@\\]*@)?([^/?#:]+)(?::\d*)?(?:[/?#]|$)/i.exec(uri)?.[1];
  return hostOverlap(host !== undefined && parseIp(host) ? undefined : host, base);
}

/** The base is an address followed by its mask. */
function ipOverlap(address: Uint8Array, base: Uint8Array): Overlap {
  const { length } = address;
  if ((length !== 4 && length !== 16) || (base.length !== 8 && base.length !== 32)) return "partly";
  return inside(
    base.length === 2 * length && address.every((byte, i) => ((byte ^ base[i]!) & base[length + i]!) === 0),
  );
}

/** Undefined if the two are of different forms. */
function overlapOf(name: GeneralName, base: GeneralName): Overlap | undefined {
  if (name.type === "dns" && base.type === "dns") return dnsOverlap(name.value, base.value);
  if (name.type === "email" && base.type === "email") return emailOverlap(name.value, base.value);
  if (name.type === "uri" && base.type === "uri") return uriOverlap(name.value, base.value);
  if (name.type === "ip" && base.type === "ip") return ipOverlap(name.value, base.value);
  if (name.type === "directory" && base.type === "directory") return inside(name.value.key.startsWith(base.value.key));
  return name.type === "other" && base.type === "other" && name.tag === base.tag ? "partly" : undefined;
}

function isAllowed(name: GeneralName, { permitted, excluded }: NameConstraints): boolean {
  const overlaps = (bases: readonly GeneralName[]): Overlap[] => bases.flatMap((base) => overlapOf(name, base) ?? []);
  const permits = overlaps(permitted);
  return (permits.length === 0 || permits.includes("inside")) && overlaps(excluded).every((is) => is === "outside");
}

function namesOf({ subject, profile }: Certificate): GeneralName[] {
  const addresses = subject.attributes.filter(({ oid }) => oid === EMAIL_ATTRIBUTE);
  return [
    ...(subject.key === "" ? [] : [directoryName(subject)]),
    ...addresses.map(({ value }): GeneralName => ({ type: "email", value })),
    ...profile.altNames,
  ];
}

/** A comparison takes time by the length of its text, so one longer than any host name counts as several. */
function weightOf(names: readonly GeneralName[]): number {
  return names.reduce((sum, { value }) => sum + 1 + (typeof value === "string" ? value.length >> 8 : 0), 0);
}

/** `path` runs from the leaf upward. The anchor's constraints bind too (RFC 5937 §3.2). */
export function checkNameConstraints(run: Run, path: readonly Certificate[]): Problem[] {
  return path.flatMap((ca, height) => {
    const constraints = ca.profile.nameConstraints;
    if (!constraints) return [];
    const bound = path.slice(0, height).filter((certificate, index) => index === 0 || !certificate.isSelfIssued);
    return bound.flatMap((certificate): Problem[] => {
      // A common name that is taken for a host is bound as one.
      const isHost = run.options.matchCommonName && run.options.host !== undefined && certificate === path[0];
      const names = [...namesOf(certificate), ...(isHost ? commonNameAsHost(certificate) : [])];
      run.spend(
        "name comparisons",
        weightOf(names) * (weightOf(constraints.permitted) + weightOf(constraints.excluded)),
      );
      const name = names.find((candidate) => !isAllowed(candidate, constraints));
      if (!name) return [];
      const message = `${nameOf(ca)} may not certify the name ${formatGeneralName(name)} in ${nameOf(certificate)}.`;
      return [{ code: "name-constraint", certificate, message }];
    });
  });
}
