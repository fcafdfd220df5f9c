// The flags that mean the same in every command that speaks TLS.
import type { Platform } from "../hal/platform.ts";
import type { TlsProfile, VersionName } from "../tls/algorithms.ts";
import type { TlsOptions } from "../tls/options.ts";
import { type Flags, type FlagValues, parseChoice, splitList, usageError } from "./flags.ts";

const VERSIONS = ["TLS13", "TLS12", "TLS11", "TLS10", "SSL30"] as const;

export const TLS_FLAGS = {
  "tls-versions": { value: "LIST", help: `From ${VERSIONS.join(", ")}. Naming an old one turns on what it needs.` },
  legacy: { help: "Also allow TLS 1.0 and 1.1, CBC, 3DES, RC4 and RSA key exchange." },
  "dangerously-vulnerable": { help: "Also allow SSL 3.0, DES and the export suites, which hide nothing." },
  suites: { value: "LIST", help: "Cipher suites by their IANA names, best first." },
  groups: { value: "LIST", help: "Groups, best first, such as X25519,P-256,brainpoolP256r1,ffdhe2048." },
  "signature-algorithms": {
    value: "LIST",
    help: "For the handshake, best first, such as ed25519,rsa_pss_rsae_sha256.",
  },
  "psk-file": {
    value: "FILE",
    help: "In place of certificates, use the pre-shared key here: HEX, or lines of IDENTITY:HEX.",
  },
  "psk-identity": { value: "NAME", help: "The name of that key, unless the file has one line that gives it." },
  "no-psk-ke": { help: "Never resume a TLS 1.3 session without a fresh key exchange." },
} as const satisfies Flags;

export interface TlsChoices {
  readonly versions?: readonly VersionName[];
  readonly legacy?: boolean;
  readonly vulnerable?: boolean;
}

/** Also as people write them: "TLSv1.2", "1.2", "SSLv3". */
export function parseTlsVersions(
  flag: string,
  text: string | readonly string[] | undefined,
): VersionName[] | undefined {
  const normalize = (name: string): string =>
    name
      .replace(/^(?:TLS ?v?)?1(?:[._]?(\d))?$/i, (_, minor = "0") => `TLS1${minor}`)
      .replace(/^SSL ?v?3(\.?0)?$/i, "SSL30");
  return text === undefined ? undefined : splitList(text).map((name) => parseChoice(flag, normalize(name), VERSIONS));
}

/** The least that these choices need. Old code is loaded only then. Naming SSL 3.0 does not bring its weakest suites. */
export async function profileFor({ versions = [], legacy, vulnerable }: TlsChoices): Promise<TlsProfile | undefined> {
  const needsSsl = versions.includes("SSL30");
  const weakest = vulnerable || needsSsl ? (await import("../tls/vulnerable/profile.ts")).vulnerable : undefined;
  if (vulnerable) return weakest;
  if (!legacy && versions.every((name) => name === "TLS13" || name === "TLS12")) return undefined;
  const old = (await import("../tls/legacy/profile.ts")).legacy;
  return weakest ? { ...old, versions: weakest.versions } : old;
}

type TlsFlags = FlagValues<typeof TLS_FLAGS>;

async function readProfile(
  platform: Platform,
  flags: TlsFlags,
  versions?: readonly VersionName[],
): Promise<TlsProfile | undefined> {
  const [path, identity, { legacy }] = [flags["psk-file"], flags["psk-identity"], flags];
  if (path !== undefined) return (await import("./psk.ts")).readPskProfile(platform, path, { identity, legacy });
  if (identity !== undefined) throw usageError("--psk-identity needs --psk-file.");
  const profile = await profileFor({ versions, legacy, vulnerable: flags["dangerously-vulnerable"] });
  return /_CCM/i.test(flags.suites ?? "") ? (await import("../tls/ccm.ts")).withCcm(profile) : profile;
}

export async function readTlsOptions(platform: Platform, flags: TlsFlags): Promise<TlsOptions> {
  const versions = parseTlsVersions("tls-versions", flags["tls-versions"]);
  const listOf = (text: string | undefined): string[] | undefined => (text === undefined ? undefined : splitList(text));
  return {
    versions,
    profile: await readProfile(platform, flags, versions),
    suites: listOf(flags.suites),
    groups: listOf(flags.groups),
    signatureAlgorithms: listOf(flags["signature-algorithms"]),
    pskModes: flags["no-psk-ke"] ? ["psk_dhe_ke"] : undefined,
  };
}
