// The one place where revocation evidence is weighed. Its rules are the table in docs/validation.md.

import { formatTime } from "../../base/time.ts";
import { ALL_REASONS } from "../distribution-point.ts";
import { REVOCATION_REASONS } from "../result.ts";
import {
  type CheckTime,
  type Evidence,
  expiryOf,
  type Inquiry,
  isCurrent,
  isExpired,
  isFromFuture,
  type Revocation,
} from "./evidence.ts";

/** The bit of certificateHold in ReasonFlags (RFC 5280 §4.2.1.13). */
const HOLD_REASON = 1 << 6;

export type Revoking = Evidence & { readonly revocation: Revocation };

export type Judgement =
  | { readonly status: "good"; readonly evidence: Evidence }
  | { readonly status: "revoked"; readonly evidence: Revoking }
  | { readonly status: "unknown"; readonly evidence?: undefined; readonly objections: readonly string[] };

/** RFC 5280 §5.3.1: only a hold can be taken back. */
export function isFinal({ revocation }: Evidence): boolean {
  return revocation !== undefined && revocation.reason !== "certificateHold";
}

/** Positive if `a` was issued later. Within one second, only the numbers of two CRLs can tell. */
export function compareAge(a: Evidence, b: Evidence): number {
  const hasNumbers = a.crlNumber !== undefined && b.crlNumber !== undefined;
  return a.thisUpdate - b.thisUpdate || (hasNumbers ? Number(a.crlNumber - b.crlNumber) : 0);
}

/** Whoever asks about a chosen time is not told of a revocation that had neither happened nor been published by then. */
function revokes(now: CheckTime, evidence: Evidence): evidence is Revoking {
  if (!evidence.revocation) return false;
  return !(now.isTimeChosen && isFromFuture(now, evidence) && evidence.revocation.revokedAt.getTime() > now.time);
}

function lifts(good: Evidence, hold: Evidence): boolean {
  return (good.reasons & HOLD_REASON) !== 0 && compareAge(good, hold) > 0;
}

/** Of several that agree, the one to report. The order is total in all that a result shows. */
function mostTelling<T extends Evidence>(now: CheckTime, agreeing: readonly T[]): T | undefined {
  const dateOf = ({ revocation }: Evidence): number => revocation?.revokedAt.getTime() ?? 0;
  const reasonCodeOf = ({ revocation }: Evidence): number =>
    REVOCATION_REASONS.indexOf(revocation?.reason ?? "unspecified");
  return [...agreeing].sort(
    (a, b) =>
      Number(isFinal(b)) - Number(isFinal(a)) ||
      (isFinal(a) ? dateOf(a) - dateOf(b) : 0) ||
      (isFinal(a) ? Number(a.cached) - Number(b.cached) : 0) ||
      (a.revocation ? 0 : Number(isFromFuture(now, a)) - Number(isFromFuture(now, b))) ||
      (a.revocation ? 0 : Number(b.source === "ocsp") - Number(a.source === "ocsp")) ||
      b.thisUpdate - a.thisUpdate ||
      dateOf(a) - dateOf(b) ||
      reasonCodeOf(a) - reasonCodeOf(b) ||
      Number(b.source === "ocsp") - Number(a.source === "ocsp") ||
      Number(a.cached) - Number(b.cached),
  )[0];
}

function objectionToDate(now: CheckTime, evidence: Evidence): string {
  return isExpired(now, evidence)
    ? `${evidence.origin}: It is out of date since ${formatTime(expiryOf(evidence))}.`
    : `${evidence.origin}: It is dated ${formatTime(evidence.thisUpdate)}, after the time of the check.`;
}

/** A certificate's status by all the evidence about it. Neither its order nor its source changes the status. */
export function judge(now: CheckTime, all: readonly Evidence[]): Judgement {
  const good = all.filter((evidence) => !evidence.revocation && isCurrent(now, evidence));
  const standing = all
    .filter((evidence) => revokes(now, evidence))
    .filter((revoking) => isFinal(revoking) || !good.some((evidence) => lifts(evidence, revoking)));
  const revoked = mostTelling(now, standing);
  if (revoked) return { status: "revoked", evidence: revoked };

  const covered = good.reduce((reasons, evidence) => reasons | evidence.reasons, 0);
  const vouching = mostTelling(now, good);
  if (vouching && covered === ALL_REASONS) return { status: "good", evidence: vouching };

  const objections = all.filter((evidence) => !isCurrent(now, evidence)).map((late) => objectionToDate(now, late));
  if (covered !== 0) objections.push("The CRLs cover only some reasons for revocation.");
  return { status: "unknown", objections: objections.sort() };
}

/** Whether to stop looking: the revocation is final, or the current evidence that `counts` gives the status alone. */
export function isSettled({ run, evidence }: Inquiry, counts: (evidence: Evidence) => boolean): boolean {
  const judgement = judge(run, evidence);
  if (judgement.status === "unknown") return false;
  const counted = evidence.filter((one) => isCurrent(run, one) && counts(one));
  return isFinal(judgement.evidence) || judge(run, counted).status === judgement.status;
}
