// The certificates that a tunnel presents: read, checked, and given a complete chain.
import { LichenError } from "../../base/errors.ts";
import { formatTime } from "../../base/time.ts";
import { checkKeyStrength } from "../../crypto/signatures/signature.ts";
import type { Platform } from "../../hal/platform.ts";
import { type Certificate, nameOf } from "../../x509/certificate.ts";
import { seemsSelfSigned } from "../../x509/chain.ts";
import type { Credential } from "../../x509/credential.ts";
import type { TrustOptions } from "../../x509/options.ts";
import { EXTENDED_USAGES } from "../../x509/profile.ts";
import { validate } from "../../x509/validate.ts";
import { type PasswordFlags, readCredential } from "../../settings/credentials.ts";
import { readCertificateFiles } from "../../settings/trust.ts";

export interface CredentialSource {
  readonly cert: string;
  readonly key?: string;
  /** The file that holds the chain, if it is set by hand. */
  readonly chain?: string;
  readonly password: PasswordFlags;
  readonly role: "server" | "client";
}

/** Why no peer would take it. A device's clock may not be set yet, so being early counts only against a replacement. */
export function objectionTo(
  leaf: Certificate,
  role: CredentialSource["role"],
  now: number,
  isReplacement = false,
): string | undefined {
  const usages = leaf.profile.extendedUsage;
  if (now > leaf.notAfter.getTime()) return `${nameOf(leaf)} expired on ${formatTime(leaf.notAfter)}.`;
  if (isReplacement && now < leaf.notBefore.getTime())
    return `${nameOf(leaf)} is not valid before ${formatTime(leaf.notBefore)}.`;
  const suits = !usages || usages.includes(EXTENDED_USAGES[role]) || usages.includes(EXTENDED_USAGES.any);
  return suits ? undefined : `${nameOf(leaf)} is not meant for a TLS ${role}.`;
}

/** What the file lacks is sought in the `ca` store and at the issuer's address. The root is left out. */
export async function completeChain(
  platform: Platform,
  given: readonly Certificate[],
  trust: TrustOptions = {},
): Promise<Certificate[]> {
  let chain = given;
  if (!seemsSelfSigned(given[given.length - 1]!)) {
    const { offline, proxy, allow, roots, intermediates = [] } = trust;
    const options = {
      offline,
      proxy,
      allow,
      roots,
      revocation: "skip",
      intermediates: [...given, ...intermediates],
    } as const;
    const found = (await validate(platform, given[0]!, options)).chain.map(({ certificate }) => certificate);
    // A cross-certificate past the first root is there for older clients, and stays.
    if (found.length > given.length) chain = found;
  }
  return chain.filter((certificate, index) => index === 0 || !seemsSelfSigned(certificate));
}

export async function loadCredential(
  platform: Platform,
  source: CredentialSource,
  trust: TrustOptions,
  isReplacement: boolean,
): Promise<Credential> {
  const { chain, key } = await readCredential(platform, source, source.password);
  const leaf = chain[0]!;
  checkKeyStrength(key.publicKey, trust.allow);
  const objection = objectionTo(leaf, source.role, platform.clock.now(), isReplacement);
  if (objection) throw new LichenError("invalid-argument", `${source.cert}: ${objection}`);
  if (source.chain === undefined) return { key, chain: await completeChain(platform, chain, trust) };
  const byHand = await readCertificateFiles(platform, [source.chain]);
  return { key, chain: [leaf, ...byHand.filter((certificate) => !certificate.equals(leaf))] };
}
