import { LichenError } from "../base/errors.ts";
import { parseFingerprint } from "../base/fingerprint.ts";
import { refuseStrayOptions } from "../base/options.ts";
import { quote } from "../base/text.ts";
import type { KeyKind } from "../crypto/keys/generate.ts";
import { isExportable } from "../crypto/keys/private-key.ts";
import { parseUrl } from "../net/url.ts";
import { leafOf } from "../x509/chain.ts";
import type { Credential } from "../x509/credential.ts";
import { encodeCertificates } from "../x509/issuing/certificate.ts";
import { altNamesExtension } from "../x509/issuing/extensions.ts";
import { parseName } from "../x509/issuing/names.ts";
import { checkTrust, TRUST_OPTIONS } from "../x509/option-checks.ts";
import { checkDestination, type EnrolDestination, nameInStore } from "./destination.ts";
import { keyToPem } from "./encoding.ts";
import { obtain, type EnrolWaitOptions, requireClock } from "./obtain.ts";
import type { EnrolmentProtocol, EnrolPlatform, EnrolTrust } from "./protocol.ts";
import { type EnrolmentRecord, recordFileFor } from "./record.ts";

export interface EnrolOptions extends EnrolDestination, EnrolWaitOptions {
  readonly protocol: EnrolmentProtocol;
  readonly url: string;
  /** Such as "CN=Till 7, O=Plant". The default is the first host. */
  readonly subject?: string;
  readonly hosts?: readonly string[];
  /** The default is P-256, and RSA-2048 for SCEP. */
  readonly keyKind?: KeyKind;
  /** For the server's TLS. With SCEP, which needs none, it is for the CA as well. */
  readonly trust?: EnrolTrust;
  /** The SHA-256 in hex of the CA's certificate. EST and SCEP then need no roots. */
  readonly caFingerprint?: string;

  /** The first proof is a password or a token, or a factory certificate. */
  readonly user?: string;
  readonly password?: string;
  readonly factory?: Credential;
  /** Erases the password once it has served. The device then cannot come back after its certificate has expired. */
  readonly forgetPassword?: boolean;
  /** Replace an identity that is there already. */
  readonly force?: boolean;
}

export type EnrolResult =
  { readonly status: "enrolled"; readonly credential: Credential } | { readonly status: "pending" };

const RECORDED_TRUST = ["roots", "intermediates", "revocation", "allow"];
const MAX_COMMON_NAME = 64;

const refusal = (message: string): LichenError => new LichenError("invalid-argument", message);

function checkOptions(options: EnrolOptions): void {
  refuseStrayOptions("enrol", options, {
    takes:
      "protocol url subject hosts keyKind trust caFingerprint user password factory forgetPassword out keyOut proxy",
    misplaced: { trust: TRUST_OPTIONS, "": "tls credentials" },
  });
  checkTrust(options.trust);
  const [other] = Object.entries(options.trust ?? {}).filter(
    ([name, value]) => value !== undefined && !RECORDED_TRUST.includes(name),
  );
  if (other)
    throw refusal(`Renewals could not go by trust.${other[0]}. Only ${RECORDED_TRUST.join(", ")} are recorded.`);
  if (parseUrl(options.url).authorization) throw refusal("Give the user and the password apart from the address.");
  if (options.factory) leafOf(options.factory);
}

function readFingerprint(text: string): string {
  const hex = parseFingerprint(text);
  if (hex?.length === 64) return hex;
  throw refusal(`${quote(text)} is no SHA-256 fingerprint: that has 64 hex digits.`);
}

function recordFor(options: EnrolOptions): EnrolmentRecord {
  const { protocol, hosts = [], trust = {}, caFingerprint, factory, keyOut, user, password, forgetPassword } = options;
  const subject = options.subject ?? hosts.find(({ length }) => length <= MAX_COMMON_NAME) ?? "";
  altNamesExtension(parseName(subject), { hosts });
  if (options.keyKind?.type === "ed448") throw refusal("An Ed448 key cannot be enrolled, since TLS could not use it.");
  const name = nameInStore(options.out);
  return {
    protocol: protocol.name,
    url: parseUrl(options.url).href,
    out: name === undefined ? options.out : `cert:/my/${name}`,
    keyKind: options.keyKind ?? protocol.keyKind,
    roots: trust.roots && encodeCertificates(trust.roots),
    intermediates: trust.intermediates && encodeCertificates(trust.intermediates),
    revocation: trust.revocation,
    allow: trust.allow?.map((allowance) => allowance.name) ?? [],
    caFingerprint: caFingerprint === undefined ? undefined : readFingerprint(caFingerprint),
    factory:
      factory && isExportable(factory.key) ? encodeCertificates(factory.chain) + keyToPem(factory.key) : undefined,
    memory: protocol.settings ?? {},
    isNew: true,
    ...{ subject, hosts, keyOut, user, password, forgetPassword },
  };
}

const requestOf = ({ protocol, url, subject, hosts, keyKind }: EnrolmentRecord): string =>
  JSON.stringify([protocol, url, subject, hosts, keyKind]);

/**
 * Makes a key, has a CA certify it, stores both, and records how, for `renew`. A request that is pending or was cut off
 * goes on with the same call, or with `renew`.
 */
export async function enrol(platform: EnrolPlatform, options: EnrolOptions): Promise<EnrolResult> {
  checkOptions(options);
  const wanted = recordFor(options);
  await requireClock(platform);
  const file = recordFileFor(platform, wanted.out);
  return file.withLock(async () => {
    const stored = await file.read();
    const unfinished = stored?.isNew && requestOf(stored) === requestOf(wanted) ? stored : undefined;
    if (stored?.certificate && !unfinished && !options.force)
      throw new LichenError("already-exists", `${quote(wanted.out)} is enrolled already. Renew it, or add --force.`);
    await checkDestination(platform, wanted, options.force === true || unfinished?.pending?.chain !== undefined);
    const memory = { ...unfinished?.memory, ...wanted.memory };
    const record = { ...wanted, memory, certificate: stored?.certificate, pending: unfinished?.pending };
    const credential = await obtain(platform, { ...options, file, stored, record, allowances: options.trust?.allow });
    return credential ? { status: "enrolled", credential } : { status: "pending" };
  }, options);
}
