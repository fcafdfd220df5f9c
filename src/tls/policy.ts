// What one side is willing to use: its profile, narrowed and ordered by its options.
import { LichenError } from "../base/errors.ts";
import { quote } from "../base/text.ts";
import type { Suite, TlsProfile, Version } from "./algorithms.ts";
import type { TlsOptions } from "./options.ts";
import { MAX_PLAINTEXT, TLS13, versionLabel } from "./wire.ts";

export interface Policy extends TlsProfile {
  /** The first of `versions`. */
  readonly best: Version;
  /** By their numbers (RFC 8446 §4.2.9). */
  readonly pskModes: readonly number[];
}

export const PSK_MODE = { psk_ke: 0, psk_dhe_ke: 1 } as const;

const invalid = (message: string): LichenError => new LichenError("invalid-argument", message);

function choose<T extends { name: string; onRequest?: boolean }>(
  what: string,
  profile: string,
  all: readonly T[],
  names?: readonly string[],
): T[] {
  if (!names) return all.filter(({ onRequest }) => !onRequest);
  return [
    ...new Set(
      names.flatMap((wanted) => {
        const found = all.filter(({ name }) => name.toLowerCase() === wanted.toLowerCase());
        if (found.length > 0) return found;
        const known = [...new Set(all.map(({ name }) => name))].join(", ");
        throw invalid(`The ${profile} TLS profile has no ${what} ${quote(wanted)}. It has ${known}.`);
      }),
    ),
  ];
}

export function worksIn({ minVersion, maxVersion }: Suite, { wire }: Version): boolean {
  return wire >= minVersion && wire <= maxVersion;
}

export function resolvePolicy(options: TlsOptions, defaultProfile: TlsProfile): Policy {
  const { profile = defaultProfile, maxRecordSize = MAX_PLAINTEXT, alpn = [] } = options;
  const { pskModes = profile.psk ? ["psk_dhe_ke"] : ["psk_dhe_ke", "psk_ke"] } = options;
  if (!(Number.isInteger(maxRecordSize) && maxRecordSize >= 64 && maxRecordSize <= MAX_PLAINTEXT)) {
    throw invalid(`maxRecordSize must be from 64 to ${MAX_PLAINTEXT}.`);
  }
  if (alpn.some((protocol) => !/^[!-~]{1,255}$/.test(protocol)))
    throw invalid("An ALPN name is 1 to 255 ASCII characters.");
  if (pskModes.some((mode) => !Object.keys(PSK_MODE).includes(mode)))
    throw invalid('pskModes may hold only "psk_dhe_ke" and "psk_ke".');

  const allSuites = choose("suite", profile.name, profile.suites, options.suites);
  const allGroups = choose("group", profile.name, profile.groups, options.groups);
  const hasGroupFor = ({ wire }: Version): boolean => wire < TLS13 || allGroups.some(({ only }) => only !== "classic");
  const versions = choose("version", profile.name, profile.versions, options.versions)
    .filter((version) => hasGroupFor(version) && allSuites.some((suite) => worksIn(suite, version)))
    .sort((a, b) => b.wire - a.wire);
  const [best] = versions;
  if (!best) throw invalid("None of the chosen TLS versions works with the chosen suites and groups.");
  const eras = versions.map(({ wire }) => (wire === TLS13 ? "modern" : "classic"));
  const groups = allGroups.filter(({ only }) => !only || eras.includes(only));
  const schemes = choose("signature algorithm", profile.name, profile.schemes, options.signatureAlgorithms).filter(
    ({ withGroup }) => !withGroup || groups.some(({ name }) => name === withGroup),
  );
  if (schemes.length === 0) throw invalid("None of the chosen signature algorithms works with the chosen groups.");
  return {
    ...profile,
    best,
    versions,
    groups,
    suites: allSuites.filter((suite) => versions.some((version) => worksIn(suite, version))),
    schemes,
    allow: [...profile.allow, ...(options.trust?.allow ?? [])],
    pskModes: pskModes.map((mode) => PSK_MODE[mode]),
  };
}

/** For the message that says why two sides have nothing in common. */
export function describePolicy(policy: Policy): string {
  const { versions, suites, groups } = policy;
  const lists = [
    versions.map(({ wire }) => versionLabel(wire)),
    ...[suites, groups].map((all) => [...new Set(all.map(({ name }) => name))]),
  ];
  return lists.map((names) => names.join(", ")).join("; ");
}
