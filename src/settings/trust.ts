// The flags that mean the same in every command that validates a certificate.
import { readPem, readUnarmored } from "../asn1/pem.ts";
import { isLichenError, LichenError } from "../base/errors.ts";
import { parseFingerprint } from "../base/fingerprint.ts";
import { requireMemory } from "../base/memory.ts";
import { collect } from "../base/streams.ts";
import { parseIsoTime } from "../base/time.ts";
import type { Allowance } from "../crypto/allowance.ts";
import { dsa } from "../crypto/legacy/dsa.ts";
import { md5, sha1 } from "../crypto/legacy/hashes.ts";
import { rsa1024 } from "../crypto/legacy/rsa1024.ts";
import type { Platform } from "../hal/platform.ts";
import { proxyFromEnvironment } from "../net/proxy-choice.ts";
import type { Certificate } from "../x509/certificate.ts";
import { identifyFile } from "../x509/identify.ts";
import {
  type CrlInput,
  type DownloadTls,
  type Pin,
  REVOCATION_MODES,
  type TrustOptions,
  WAIVERS,
} from "../x509/options.ts";
import { readCertificates } from "../x509/read.ts";
import { readCrls } from "../x509/revocation/crl-stream.ts";
import { parseOcspResponse } from "../x509/revocation/ocsp-messages.ts";
import { ed448 } from "./ed448.ts";
import { type Flags, type FlagValues, parseChoice, parseChoices, parseInteger } from "./flags.ts";
import { inputError, printMessage, readInput, streamInput } from "./io.ts";

type Input = Pick<Platform, "process" | "files" | "memoryBytes">;

export const ALLOWANCES = { sha1, md5, dsa, rsa1024 };
const MAX_PIPED_CRL_BYTES = 2 * 1024 * 1024;

export const TRUST_FLAGS = {
  roots: { value: "FILE", repeat: true, help: "Trust these certificates in place of the built-in and stored roots." },
  untrusted: { value: "FILE", repeat: true, help: "More intermediates to build the chain from." },
  crl: { value: "FILE", repeat: true, help: "A CRL to use before any download." },
  ocsp: { value: "FILE", repeat: true, help: "An OCSP response to use before any download." },
  at: { value: "TIME", help: "Validate as of this time, such as 2030-01-31T12:00:00Z." },
  revocation: { value: "MODE", help: "require, published (the default), prefer or skip." },
  strict: { help: "Also refuse certificates that break RFC 5280's rules for issuers." },
  "match-common-name": { help: "For old equipment: let the common name count, if no other names a host." },
  offline: { help: "Use only what is given or cached." },
  allow: { value: "LIST", repeat: true, help: "Accept weak algorithms: sha1, md5, dsa, rsa1024." },
  ignore: { value: "LIST", repeat: true, help: `Dangerous. Make warnings of: ${WAIVERS.join(", ")}.` },
  pin: { value: "FILE|SHA256", repeat: true, help: "Accept only this certificate, or one with this hash or key hash." },
  "ocsp-nonce": { help: "Demand an OCSP response made for this request." },
  "clock-floor": { help: "Remember the time of a valid result, and never go by an earlier one." },
  "http-proxy": { value: "URL", help: "Download through this proxy. The default is what curl would use." },
  "fetch-timeout": { value: "SECONDS", help: "How long an OCSP, CRL or issuer download may stall (10)." },
} as const satisfies Flags;

/** Each takes about 3 KB once parsed, and the file is there as bytes, as text and decoded. */
function checkCertificatesFit(platform: Input, bytes: Uint8Array): void {
  if (bytes.length < (platform.memoryBytes ?? Infinity) / 16) return;
  const count = readPem(bytes).length;
  requireMemory(
    platform,
    count * 3000 + bytes.length * 2.5,
    `Its ${count} certificates`,
    "Give only those that are needed.",
  );
}

/** The certificates in the files that the user named. One that cannot be read is reported and left out. */
export async function readCertificateFiles(platform: Input, paths: readonly string[]): Promise<Certificate[]> {
  const certificates: Certificate[][] = [];
  for (const path of paths) {
    const errors: LichenError[] = [];
    const onUnusable = (error: LichenError): void => void errors.push(error);
    const parse = (bytes: Uint8Array): Certificate[] => {
      checkCertificatesFit(platform, bytes);
      return readCertificates(bytes, { onUnusable });
    };
    certificates.push(await readInput(platform, path, parse));
    for (const { message } of errors) await printMessage(platform, `${path}: An entry is left out. ${message}`);
  }
  return certificates.flat();
}

/** Walks the file once without hashing it, so that a wrong or cut-off one is reported by its name. */
async function openCrlFile(platform: Input, path: string): Promise<CrlInput> {
  const piped = path === "-" && (await collect(streamInput(platform, path), MAX_PIPED_CRL_BYTES, "A piped CRL"));
  const open = (): Uint8Array | AsyncIterable<Uint8Array> => piped || streamInput(platform, path);
  try {
    for (const crls = readCrls(open()); !(await crls.next()).done;);
  } catch (error) {
    throw inputError(path, error);
  }
  return open;
}

function readOcspFile(bytes: Uint8Array): Uint8Array {
  const armored = readPem(bytes).find(({ label }) => label === "OCSP RESPONSE");
  const response = armored?.decode() ?? readUnarmored(bytes);
  const kind = identifyFile(response ?? bytes);
  if (!response || kind !== "an OCSP response") {
    throw new LichenError("malformed", `No OCSP response was found. The input seems to be ${kind}.`);
  }
  try {
    parseOcspResponse(response);
  } catch (error) {
    // A responder's refusal is a well-formed response. The validator will report it.
    if (!isLichenError(error, "refused-by-peer")) throw error;
  }
  return response;
}

/** Whether a pin is a hash, and not a file's name. Bare base64 needs its "=", without which it could be a path. */
export function isHash(text: string): boolean {
  return (parseFingerprint(text)?.length ?? 0) >= 32 && !/^(?!sha256\/)[\w+/]{43}$/i.test(text);
}

async function readPins(platform: Input, texts: readonly string[]): Promise<Pin[]> {
  const hashes = texts.filter(isHash).flatMap((hash) => [{ certificateSha256: hash }, { keySha256: hash }]);
  const paths = texts.filter((text) => !isHash(text));
  return [...hashes, ...(await readCertificateFiles(platform, paths))];
}

/** Ed448 is not weak, so the commands always have it. */
export function parseAllowances(texts: readonly string[]): Allowance[] {
  const names = parseChoices("allow", texts, Object.keys(ALLOWANCES) as (keyof typeof ALLOWANCES)[]);
  return [...names.map((name) => ALLOWANCES[name]), ed448];
}

export async function readTrustOptions(
  platform: Input,
  flags: FlagValues<typeof TRUST_FLAGS> & { readonly proxy?: string },
): Promise<TrustOptions> {
  const timeout = parseInteger("fetch-timeout", flags["fetch-timeout"], 1, 3600);
  const settings = {
    at: flags.at === undefined ? undefined : new Date(parseIsoTime(flags.at)),
    revocation: parseChoice("revocation", flags.revocation, REVOCATION_MODES),
    strict: flags.strict,
    matchCommonName: flags["match-common-name"],
    offline: flags.offline,
    allow: parseAllowances(flags.allow),
    dangerouslyIgnore: parseChoices("ignore", flags.ignore, WAIVERS),
    ocspNonce: flags["ocsp-nonce"],
    clockFloor: flags["clock-floor"],
    proxy: flags["http-proxy"] ?? flags.proxy ?? proxyFromEnvironment(platform),
    // Loaded only for a certificate that names an https address.
    https: (async (...args) => (await import("../tls/client.ts")).httpsDownloads(...args)) satisfies DownloadTls,
    fetchTimeoutMs: timeout && timeout * 1000,
  };
  const [crls, ocspResponses]: [CrlInput[], Uint8Array[]] = [[], []];
  for (const path of flags.crl) crls.push(await openCrlFile(platform, path));
  for (const path of flags.ocsp) ocspResponses.push(await readInput(platform, path, readOcspFile));
  return {
    ...settings,
    crls,
    ocspResponses,
    roots: flags.roots.length > 0 ? await readCertificateFiles(platform, flags.roots) : undefined,
    intermediates: await readCertificateFiles(platform, flags.untrusted),
    pins: flags.pin.length > 0 ? await readPins(platform, flags.pin) : undefined,
  };
}
