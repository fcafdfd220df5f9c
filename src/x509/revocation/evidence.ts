// What OCSP and CRL checks have in common.
import { LichenError } from "../../base/errors.ts";
import { DAY, MINUTE } from "../../base/time.ts";
import type { Certificate } from "../certificate.ts";
import { reasonOf } from "../download.ts";
import type { Path } from "../path/path.ts";
import { REVOCATION_REASONS, type RevocationReason } from "../result.ts";
import type { Run } from "../run.ts";

const CLOCK_SKEW = 5 * MINUTE;
/** For an answer that does not say when the next is due. */
const UNSTATED_LIFE = DAY;

export interface Period {
  readonly thisUpdate: number;
  readonly nextUpdate?: number;
}

export interface Revocation {
  readonly revokedAt: Date;
  readonly reason: RevocationReason;
}

/** An authentic statement about one certificate. It may be out of date, or dated in the future: the judge weighs that. */
export interface Evidence extends Period {
  readonly source: "ocsp" | "crl";
  /** Where it came from, for messages. */
  readonly origin: string;
  readonly cached: boolean;
  /** Absent for a good certificate. */
  readonly revocation?: Revocation;
  /** The reasons for revocation that it speaks of (RFC 5280 §6.3.3 (d)). */
  readonly reasons: number;
  readonly crlNumber?: bigint;
  /** Its source should be asked again, though it has not expired. */
  readonly isStale?: boolean;
}

/** The time of a check, as far as it is known. */
export type CheckTime = Pick<Run, "time" | "expiryTime" | "isTimeChosen" | "clockIsBehind">;

/** The search for one certificate's status. */
export interface Inquiry {
  readonly run: Run;
  readonly certificate: Certificate;
  readonly issuer: Certificate;
  /** From the issuer to the anchor. */
  readonly above: Path;
  /** All that has been found so far. */
  readonly evidence: Evidence[];
  /** Why each source gave nothing. */
  readonly failures: string[];
  /** The status of another certificate that has a valid path, such as a CRL's signer. */
  statusOf(path: Path): Promise<"good" | "revoked" | "unknown">;
}

export function reasonByCode(code: number): RevocationReason {
  return REVOCATION_REASONS[code] ?? "unspecified";
}

/** Rules out one source, which is not yet the end of the search. */
export function unusable(reason: string): LichenError {
  return new LichenError("integrity-failed", reason);
}

export function expiryOf({ thisUpdate, nextUpdate }: Period): number {
  return nextUpdate ?? thisUpdate + UNSTATED_LIFE;
}

export function isExpired({ expiryTime }: CheckTime, period: Period): boolean {
  return expiryTime > expiryOf(period);
}

export function isFromFuture({ time }: CheckTime, { thisUpdate }: Period): boolean {
  return thisUpdate > time + CLOCK_SKEW;
}

/** To a clock that is known to be behind, all is in the future. That is reported as the clock's fault instead. */
export function isCurrent(now: CheckTime, period: Period): boolean {
  return !isExpired(now, period) && (now.clockIsBehind || !isFromFuture(now, period));
}

/** For `.catch()`: notes why a source gave nothing. */
export function noteFailure({ run, failures }: Inquiry, origin: string): (error: unknown) => undefined {
  return (error) => void failures.push(`${origin}: ${reasonOf(run, error)}`);
}
