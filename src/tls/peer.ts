// The peer's certificates: reading them, and deciding whether to trust them.
import { copyBytes } from "../base/bytes.ts";
import { isLichenError, messageOf } from "../base/errors.ts";
import type { Reader } from "../base/reader.ts";
import { Certificate } from "../x509/certificate.ts";
import { refuseCrowded } from "../x509/crowding.ts";
import { explainProblems } from "../x509/explain.ts";
import { Name } from "../x509/name.ts";
import type { KeyUsage } from "../x509/profile.ts";
import type { ProblemCode } from "../x509/result.ts";
import { validate } from "../x509/validate.ts";
import { type Alert, fatal } from "./alerts.ts";
import type { ClassicSuite } from "./algorithms.ts";
import type { CheckedFinished, Handshake } from "./handshake.ts";
import type { ClientCertificates, TlsOptions, TlsPeer } from "./options.ts";
import { readFilled, vectorOfVectors } from "./wire.ts";

const MAX_CHAIN_LENGTH = 16;
/** A list that is longer breaks some clients, and an empty one means "any". */
const MAX_ISSUER_BYTES = 12_000;

const ALERT_FOR: Partial<Record<ProblemCode, Alert>> = {
  "unknown-ca": "unknown_ca",
  expired: "certificate_expired",
  "not-yet-valid": "certificate_expired",
  revoked: "certificate_revoked",
  "revocation-unknown": "certificate_unknown",
};

declare const proof: unique symbol;

/** A peer whose certificate was accepted. Only `verifyPeer` makes one. */
export type VerifiedPeer = TlsPeer & { readonly [proof]: "the certificate was verified" };

/** A peer that is let in without a certificate. Only the three `admit` functions make one. */
export type AnonymousPeer = { readonly chain?: undefined; readonly [proof]: "no certificate is needed" };

export interface Presented {
  readonly chain: readonly Certificate[];
  readonly staples?: readonly Uint8Array[];
  /** How the handshake used the key. */
  readonly keyUsage?: KeyUsage;
}

type Verifier = Handshake<TlsOptions & { readonly host?: string }>;

/** Copies them, so that a long connection does not keep whole network buffers alive. */
export function parseChain(encoded: readonly Uint8Array[]): Certificate[] {
  if (encoded.length > MAX_CHAIN_LENGTH) {
    throw fatal("bad_certificate", `The peer sent more than ${MAX_CHAIN_LENGTH} certificates.`, "limit-exceeded");
  }
  try {
    const chain = encoded.map((der) => new Certificate(copyBytes(der)));
    refuseCrowded(chain);
    void chain[0]?.publicKey;
    return chain;
  } catch (error) {
    throw fatal("bad_certificate", `The peer's certificate cannot be read. ${messageOf(error)}`);
  }
}

export async function verifyPeer(
  { platform, options, channel, signal }: Verifier,
  presented: Presented,
): Promise<VerifiedPeer> {
  const { chain, staples = [], keyUsage } = presented;
  const { trust = {}, validator = validate, acceptPeer, host } = options;
  const role = channel.side === "client" ? "server" : "client";
  const [leaf, ...sent] = chain;
  if (!leaf) throw fatal("decode_error", `The ${role} sent an empty list of certificates.`);
  const validation = await validator(platform, leaf, {
    ...trust,
    host,
    signal,
    purpose: role,
    keyUsage: keyUsage && [keyUsage],
    intermediates: [...sent, ...(trust.intermediates ?? [])],
    ocspResponses: [...staples, ...(trust.ocspResponses ?? [])],
  });
  const peer: TlsPeer = { chain, validation };
  if ((acceptPeer ? await acceptPeer(peer) : validation.valid) === true) return peer as VerifiedPeer;
  const reasons = explainProblems(validation.problems) || "The application refused it.";
  const [first] = validation.problems;
  const alert = (first && ALERT_FOR[first.code]) ?? "bad_certificate";
  throw fatal(alert, `The ${role}'s certificate is not trusted. ${reasons}`, "untrusted-peer", { peer });
}

/** A session is only as good as its certificate is now: roots, pins, dates and revocation may all have changed. */
export async function verifyPeerAgain(
  handshake: Verifier,
  encoded: readonly Uint8Array[],
  staples?: readonly Uint8Array[],
): Promise<VerifiedPeer | undefined> {
  try {
    return await verifyPeer(handshake, { chain: parseChain(encoded), staples });
  } catch (error) {
    if (isLichenError(error, "untrusted-peer")) return undefined;
    throw error;
  }
}

/** RFC 8446 §4.4.2.4, RFC 5246 §7.4.6. */
export function admitAnonymousClient(mode: ClientCertificates | undefined, alert: Alert): AnonymousPeer {
  if (mode !== "require") return {} as AnonymousPeer;
  throw fatal(alert, "The client sent no certificate, and one is required.", "authentication-failed");
}

/** RFC 8446 §4.4.4: a Finished that was keyed with the pre-shared key shows that the server holds it. */
export function admitKeyHolder(finished: CheckedFinished): AnonymousPeer {
  void finished;
  return {} as AnonymousPeer;
}

/** RFC 5246 §7.4.2: only a suite that the caller asked for, anonymous or with a pre-shared key, has no certificate. */
export function admitAnonymousServer({ keyTypes }: ClassicSuite): AnonymousPeer {
  if (keyTypes.length === 0) return {} as AnonymousPeer;
  throw fatal("decode_error", "The server sent an empty list of certificates.");
}

/** The CAs that a server names when it asks for a certificate. Undefined if it names none. */
export function encodeIssuers({ trust }: TlsOptions): Uint8Array | undefined {
  const names = trust?.roots?.map(({ subject }) => subject.der) ?? [];
  const size = names.reduce((sum, { length }) => sum + length, 0);
  return size > 0 && size <= MAX_ISSUER_BYTES ? vectorOfVectors(2, 2, names) : undefined;
}

export function readIssuers(reader: Reader): Name[] {
  return reader.nested(2).repeat((list) => new Name(readFilled(list, 2)));
}
