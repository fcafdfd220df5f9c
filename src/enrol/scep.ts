// The Simple Certificate Enrolment Protocol (RFC 8894), the client. Its messages protect themselves, so HTTP will do.
import * as der from "../asn1/der-writer.ts";
import { encodeBase64 } from "../base/base64.ts";
import { NO_BYTES, toHex } from "../base/bytes.ts";
import { isLichenError, LichenError } from "../base/errors.ts";
import { refuseStrayOptions } from "../base/options.ts";
import { decodeLatin1 } from "../base/text.ts";
import { SECOND } from "../base/time.ts";
import { type Allowance, type Allowances, allowedHash, requireAllowance } from "../crypto/allowance.ts";
import { aes128Cbc } from "../crypto/ciphers/aes.ts";
import { digest, sha256, sha512 } from "../crypto/hashes/hashes.ts";
import type { WeakEncryption } from "../crypto/keys/password-encryption.ts";
import type { HttpRequestOptions } from "../http/client.ts";
import type { Certificate } from "../x509/certificate.ts";
import { seemsIssuedBy } from "../x509/chain.ts";
import type { Credential } from "../x509/credential.ts";
import { explainProblems } from "../x509/explain.ts";
import { issueCredential } from "../x509/issuing/certificate.ts";
import { createRequest } from "../x509/issuing/request.ts";
import { allowsKeyUsage } from "../x509/profile.ts";
import { readCertificates } from "../x509/read.ts";
import { storedCertificates } from "../x509/store/entries.ts";
import { validate } from "../x509/validate.ts";
import { refusalBy, withFingerprint, withServer } from "./http.ts";
import type { EnrolmentProtocol, EnrolPlatform, Order, Outcome } from "./protocol.ts";
import { encodeMessage, type Exchange, MESSAGE_TYPE, readReply } from "./scep-message.ts";

export interface ScepOptions {
  /**
   * Weak algorithms for the CA's replies alone. Many servers answer in DES under SHA-1. That risks little: a reply holds
   * only a certificate, which is public, and is validated by itself.
   */
  readonly allowInReplies?: readonly Allowance[];
}

type Operate = (operation: string, request?: HttpRequestOptions) => Promise<Uint8Array>;

interface Authority {
  readonly anchors: readonly Certificate[];
  /** The CA's own, and those of its registration authority. Each leads to an anchor. */
  readonly certificates: readonly Certificate[];
  readonly issuer: Certificate;
  readonly recipient: Certificate;
}

const NONCE_SIZE = 16;
const POLL_MS = 10 * SECOND;
const MAX_CA_CERTIFICATES = 16;

/** RFC 6402 §2.10, and Microsoft's enrolment agent. */
const AGENT_USAGES = ["1.3.6.1.5.5.7.3.28", "1.3.6.1.4.1.311.20.2.1"];

/**
 * The list of the CA's certificates is not signed. Were any leaf of the CA taken for its registration authority, one
 * enrolled device could pose as that, and read the others' passwords.
 */
function isAgent({ profile }: Certificate): boolean {
  return profile.extendedUsage?.some((usage) => AGENT_USAGES.includes(usage)) === true;
}

/** §2.2, §4.2. The public roots have no say: they vouch for sites, and not for a fleet's CA. */
async function learnAuthority(platform: EnrolPlatform, order: Order, operate: Operate): Promise<Authority> {
  const { caFingerprint, trust, proxy, signal } = order;
  const roots = trust.roots ?? (await storedCertificates(platform, "root"));
  if (!caFingerprint && roots.length === 0)
    throw new LichenError("invalid-argument", "A SCEP CA is not taken on trust. Give its fingerprint or its root.");
  const offered = readCertificates(await operate("GetCACert")).slice(0, MAX_CA_CERTIFICATES);
  const anchors = caFingerprint ? [withFingerprint(offered, caFingerprint)] : roots;
  const intermediates = [...offered, ...(trust.intermediates ?? [])];
  const [certificates, objections]: [Certificate[], string[]] = [[], []];
  for (const certificate of offered) {
    const result = await validate(platform, certificate, { ...trust, roots: anchors, intermediates, proxy, signal });
    if (!result.valid) objections.push(explainProblems(result.problems));
    else if (certificate.isCa || anchors.includes(certificate) || isAgent(certificate)) certificates.push(certificate);
  }
  const cas = certificates.filter(({ isCa }) => isCa);
  const isLowest = (ca: Certificate): boolean => !cas.some((other) => other !== ca && seemsIssuedBy(other, ca));
  const issuer = cas.find(isLowest) ?? certificates[0];
  if (!issuer) throw new LichenError("untrusted-peer", `The CA is not trusted. ${objections[0] ?? "It is no CA."}`);
  const agent = certificates.find(({ isCa, profile }) => !isCa && allowsKeyUsage(profile, "keyEncipherment"));
  return { anchors, certificates, issuer, recipient: agent ?? issuer };
}

/** §2.3: a device that has no certificate signs under one that it makes for the occasion. */
async function signerFor(platform: EnrolPlatform, order: Order): Promise<Credential> {
  const { current, factory, subject, key, trust } = order;
  // Its serial and dates may change from one poll to the next. The transaction and the key do not.
  const temporary = {
    kind: "client",
    subject: subject.key ? subject : "SCEP",
    key,
    days: 7,
    allow: trust.allow,
  } as const;
  const signer = current ?? factory ?? (await issueCredential(platform, temporary));
  if ([signer.key, key].every(({ publicKey }) => publicKey.type === "rsa")) return signer;
  throw new LichenError("invalid-argument", "SCEP needs RSA keys, since the CA encrypts its reply to them.");
}

type Can = (keywords: string) => boolean;

/** §3.5.2. A server from before this list answers with an error, or hangs up. */
async function learnCapabilities(operate: Operate): Promise<Can> {
  const list = await operate("GetCACaps").catch((error: unknown) => {
    if (isLichenError(error, "connection-lost") || (isLichenError(error) && error.details.status)) return NO_BYTES;
    throw error;
  });
  return (keywords) => new RegExp(`^(${keywords})\\s*$`, "im").test(decodeLatin1(list));
}

/** §2.9 requires AES-128 and SHA-256. Anyone can change the list on its way, so it leads to less only where that is allowed. */
function algorithmsFor(can: Can, allow: Allowances): Pick<Exchange, "cipher" | "hash"> {
  const hasOnly = (other: string, usual: string): boolean => can(other) && !can(`${usual}|SCEPStandard`);
  return {
    cipher: hasOnly("DES3", "AES")
      ? requireAllowance<WeakEncryption>(allow, "weak-encryption", "The CA's best cipher, 3DES,").tripleDes
      : aes128Cbc,
    hash: hasOnly("SHA-512", "SHA-256") ? sha512 : hasOnly("SHA-1", "SHA-256") ? allowedHash("sha1", allow) : sha256,
  };
}

async function obtain(
  platform: EnrolPlatform,
  order: Order,
  operate: Operate,
  allowInReplies: Allowances,
): Promise<Outcome> {
  const { subject, hosts, key, current, password, ticket } = order;
  const { allow = [] } = order.trust;
  const signer = await signerFor(platform, order);
  const { anchors, certificates, issuer, recipient } = await learnAuthority(platform, order, operate);
  const can = await learnCapabilities(operate);
  const algorithms = algorithmsFor(can, allow);

  const transactionId = ticket ?? toHex(digest(platform, sha256, key.publicKey.spki));
  const exchange = {
    signer,
    transactionId,
    nonce: platform.random.bytes(NONCE_SIZE),
    recipient,
    responders: certificates,
    ...algorithms,
  };
  const type = ticket ? MESSAGE_TYPE.poll : current && can("Renewal") ? MESSAGE_TYPE.renewal : MESSAGE_TYPE.request;
  const content = ticket
    ? der.sequence(issuer.subject.der, subject.der)
    : await createRequest(platform, { subject, hosts, key, challengePassword: password, hash: algorithms.hash, allow });
  const body = await encodeMessage(platform, exchange, type, content, allow);
  await order.commit();
  const reply = await (can("POSTPKIOperation|SCEPStandard")
    ? operate("PKIOperation", { method: "POST", headers: { "Content-Type": "application/x-pki-message" }, body })
    : operate(`PKIOperation&message=${encodeURIComponent(encodeBase64(body))}`));

  const issued = await readReply(platform, exchange, reply, [...allow, ...(allowInReplies ?? [])]);
  if (issued) return { certificates: [...issued, ...certificates], anchors };
  // §3.3.3: only a request that the CA says it has can be polled for.
  if (!ticket) await order.commit({ ticket: transactionId });
  return { retryAfterMs: POLL_MS };
}

/** The address is the whole one, such as `http://ca.example.org/scep`. */
export function scep(options: ScepOptions = {}): EnrolmentProtocol {
  refuseStrayOptions("scep", options, {
    takes: "allowInReplies",
    misplaced: { "": "allow trust roots password caFingerprint" },
  });
  return {
    name: "scep",
    keyKind: { type: "rsa" },
    obtain: (platform, order) =>
      withServer(platform, order, {}, (send) => {
        const operate: Operate = async (operation, request) => {
          const reply = await send(`${order.url}${order.url.includes("?") ? "&" : "?"}operation=${operation}`, request);
          if (reply.status === 200) return reply.body;
          throw refusalBy(reply);
        };
        return obtain(platform, order, operate, options.allowInReplies);
      }),
  };
}
