import { isLichenError, withWayOut } from "../../base/errors.ts";
import { decodeTextFile, printable } from "../../base/text.ts";
import { formatTime, SECOND } from "../../base/time.ts";
import { enrol } from "../../enrol/enrol.ts";
import { est } from "../../enrol/est.ts";
import type { EnrolmentProtocol, EnrolTrust } from "../../enrol/protocol.ts";
import { joinPath } from "../../files/paths.ts";
import type { Platform } from "../../hal/platform.ts";
import { readCredential } from "../../settings/credentials.ts";
import { type Flags, type FlagValues, parseChoice, parseInteger, splitList, usageError } from "../../settings/flags.ts";
import {
  givenPassword,
  PASSWORD_FLAGS,
  print,
  printJson,
  printMessage,
  readInput,
  requirePassword,
} from "../../settings/io.ts";
import { parseAllowances, readCertificateFiles, TRUST_FLAGS } from "../../settings/trust.ts";
import { nameOf } from "../../x509/certificate.ts";
import { leafOf } from "../../x509/chain.ts";
import { REVOCATION_MODES } from "../../x509/options.ts";
import { IDENTITY_FLAGS, parseKeyType } from "../cert/files.ts";
import { defineCommand, JSON_FLAG } from "../command.ts";
import { REACH_FLAGS, readReach } from "../reach-flags.ts";

const ACME_FLAGS = {
  "agree-terms": { help: "ACME: agree to the CA's terms of service." },
  listen: { value: "HOST:PORT", help: "ACME: where to answer the HTTP challenge. The CA calls port 80." },
  "dns-hook": { value: "PROGRAM", help: "ACME: answer the DNS challenge by PROGRAM add|remove NAME VALUE." },
  contact: { value: "ADDRESS", help: "ACME: a mail address for the CA's notices." },
  "eab-id": { value: "ID", help: "ACME: the external account's key identifier." },
  "eab-key-file": { value: "FILE", help: "ACME: the external account's key, in base64url." },
} as const satisfies Flags;

const FLAGS = {
  est: { value: "URL", help: "An EST server: its origin, or its /.well-known/est address." },
  scep: { value: "URL", help: "A SCEP server." },
  acme: { value: "URL", help: "An ACME server's directory." },
  subject: { value: "NAME", help: 'Such as "CN=Till 7, O=Plant". The default is the first host.' },
  host: IDENTITY_FLAGS.host,
  "key-type": { value: "TYPE", help: "p256 (the default), p384, ed25519, rsa2048 (the default for SCEP), ..." },
  out: { value: "FILE", required: true, help: "Where the identity goes: cert:/my/NAME, or a PEM file." },
  "key-out": { value: "FILE", help: "Write the private key to a file of its own." },
  force: { help: "Replace an identity that is there already." },
  user: { value: "NAME", help: "EST: the user that the password is for." },
  ...PASSWORD_FLAGS,
  "forget-password": { help: "Do not keep the password for enrolling again after an expiry." },
  cert: { value: "FILE", help: "A factory certificate as the proof. The password is then the one of its file." },
  key: { value: "FILE", help: "Its private key, if that is in a file of its own." },
  "ca-fingerprint": { value: "SHA256", help: "EST and SCEP: know the CA by this, in place of a root." },
  roots: TRUST_FLAGS.roots,
  untrusted: TRUST_FLAGS.untrusted,
  revocation: TRUST_FLAGS.revocation,
  allow: TRUST_FLAGS.allow,
  legacy: { help: "SCEP: use 3DES and SHA-1 with a CA that offers nothing better." },
  ...ACME_FLAGS,
  wait: { value: "SECONDS", help: "How long to wait for a CA that has not decided yet (60)." },
  ...REACH_FLAGS,
  ...JSON_FLAG,
} as const satisfies Flags;

type EnrolFlags = FlagValues<typeof FLAGS>;

/** `renew` will run in another folder. */
function absolute({ files, process }: Platform, path: string): string {
  const folder = process.system?.workingFolder;
  return folder && !/^([/\\]|[a-z]:|cert:)/i.test(path) ? joinPath(files, folder, path.replace(/^\.[/\\]/, "")) : path;
}

async function readAcme(platform: Platform, flags: EnrolFlags): Promise<EnrolmentProtocol> {
  const [id, keyFile, hook] = [flags["eab-id"], flags["eab-key-file"], flags["dns-hook"]];
  if ((id === undefined) !== (keyFile === undefined)) throw usageError("--eab-id and --eab-key-file go together.");
  if ((flags.password ?? flags["password-file"]) !== undefined) throw usageError("ACME takes no password.");
  const key = keyFile && (await readInput(platform, keyFile, (bytes) => decodeTextFile(bytes).trim()));
  return (await import("../../enrol/acme.ts")).acme({
    agreeTerms: flags["agree-terms"],
    email: flags.contact,
    listen: flags.listen,
    dnsHook: hook && absolute(platform, hook),
    externalAccount: id === undefined ? undefined : { id, key: key ?? "" },
  });
}

async function readProtocol(
  platform: Platform,
  flags: EnrolFlags,
): Promise<{ protocol: EnrolmentProtocol; url: string }> {
  const [url, another] = [flags.est, flags.scep, flags.acme].filter((given) => given !== undefined);
  if (url === undefined || another !== undefined) throw usageError("Give one of --est, --scep and --acme.");
  if (flags.legacy && flags.scep === undefined) throw usageError("--legacy is for --scep alone.");
  if (flags.acme !== undefined) return { protocol: await readAcme(platform, flags), url };
  const stray = Object.entries(flags).find(([name, value]) => name in ACME_FLAGS && value);
  if (stray) throw usageError(`--${stray[0]} is for --acme alone.`);
  return { protocol: flags.est === undefined ? (await import("../scep.ts")).lenientScep() : est(), url };
}

async function readTrust(platform: Platform, flags: EnrolFlags): Promise<EnrolTrust> {
  return {
    roots: flags.roots.length > 0 ? await readCertificateFiles(platform, flags.roots) : undefined,
    intermediates: await readCertificateFiles(platform, flags.untrusted),
    revocation: parseChoice("revocation", flags.revocation, REVOCATION_MODES),
    allow: [...parseAllowances(flags.allow), ...(flags.legacy ? (await import("../scep.ts")).LEGACY_SCEP : [])],
  };
}

/** With --cert, the password opens that file, and goes to the server only if a user is named too. */
async function readPassword(platform: Platform, flags: EnrolFlags): Promise<string | undefined> {
  if (flags.acme !== undefined || (flags.cert !== undefined && flags.user === undefined)) return undefined;
  return flags.est === undefined ? givenPassword(platform, flags) : requirePassword(platform, flags, "the EST server");
}

function namingLegacy(error: unknown): never {
  const needsLegacy = isLichenError(error) && error.details.allowance === "weak-encryption";
  throw needsLegacy ? withWayOut(error, "If it cannot be replaced, add --legacy.") : error;
}

export const command = defineCommand({
  summary: "Make a key, and get a certificate for it by EST, SCEP or ACME.",
  flags: FLAGS,
  details:
    'How it was got is recorded, so that "lichen renew" needs no arguments. That also finishes a pending request.',
  example:
    "lichen enrol --est https://ca.example.org --host till-7.example.org --password-file token --out cert:/my/till",
  async run({ platform, flags }) {
    if (flags.out === "-") throw usageError("--out must be a place where the identity can be renewed.");
    if (flags.key !== undefined && flags.cert === undefined)
      throw usageError("--key needs --cert. The new key is made here.");
    const result = await enrol(platform, {
      ...(await readProtocol(platform, flags)),
      subject: flags.subject,
      hosts: splitList(flags.host),
      keyKind: flags["key-type"] === undefined ? undefined : parseKeyType(flags["key-type"]),
      out: absolute(platform, flags.out),
      keyOut: flags["key-out"] && absolute(platform, flags["key-out"]),
      force: flags.force,
      trust: await readTrust(platform, flags),
      caFingerprint: flags["ca-fingerprint"],
      user: flags.user,
      password: await readPassword(platform, flags),
      forgetPassword: flags["forget-password"],
      factory: flags.cert === undefined ? undefined : await readCredential(platform, flags, flags),
      waitMs: (parseInteger("wait", flags.wait) ?? 60) * SECOND,
      ...readReach(platform, flags),
    }).catch(namingLegacy);
    const certificate = result.status === "enrolled" ? leafOf(result.credential) : null;
    if (flags.json) await printJson(platform, { status: result.status, out: flags.out, certificate });
    else if (certificate)
      await print(
        platform,
        `${printable(flags.out)}: ${nameOf(certificate)}, until ${formatTime(certificate.notAfter)}`,
      );
    if (certificate) return 0;
    await printMessage(platform, 'The request is pending: the CA has not decided yet. "lichen renew" asks again.');
    return 1;
  },
});
