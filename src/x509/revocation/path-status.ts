// The revocation status of each certificate in a path, and what the caller's mode makes of it.
import { printable } from "../../base/text.ts";
import { formatTime } from "../../base/time.ts";
import { type Certificate, nameOf } from "../certificate.ts";
import { EXTENSION } from "../extensions.ts";
import type { Candidate } from "../path/build.ts";
import { clockProblem, problemWith } from "../path/checks.ts";
import { type Path, pathAbove, tailsOf, topOf } from "../path/path.ts";
import type { Problem, RevocationStatus } from "../result.ts";
import type { Run } from "../run.ts";
import { gatherCrlEvidence } from "./crl.ts";
import { type Inquiry, isFromFuture } from "./evidence.ts";
import { judge, type Judgement } from "./judge.ts";
import { gatherOcspEvidence } from "./ocsp.ts";
import { remember, rememberedRevocation } from "./remembered.ts";

export const SKIPPED: RevocationStatus = { status: "skipped", source: null };
const UNKNOWN: RevocationStatus = { status: "unknown", source: null };

export interface PathRevocation {
  readonly statuses: readonly RevocationStatus[];
  readonly problems: readonly Problem[];
  readonly warnings: readonly Problem[];
}

/** It may name a responder, and nobody can tell. */
function hasUnreadableSource({ profile }: Certificate): boolean {
  return profile.unreadable.includes(EXTENSION.authorityInfoAccess);
}

function namesSource(certificate: Certificate): boolean {
  const { ocspLocations, crlPoints } = certificate.profile;
  return ocspLocations.length + crlPoints.length > 0 || hasUnreadableSource(certificate);
}

function needsStatus({ options: { revocation = "published" } }: Run, certificate: Certificate): boolean {
  return revocation === "require" || (revocation === "published" && namesSource(certificate));
}

/** One certificate of a path, and how it is being asked about. */
interface Question {
  readonly path: Path;
  /** Only what an anchor vouches for is remembered, so that a stranger cannot fill the memory. */
  readonly isAnchored: boolean;
  /** The certificates whose status waits for this one. */
  readonly waiting: readonly Certificate[];
}

/** §6.3.3 (f): a CRL's signer is validated like any other certificate. One that depends on itself has no status. */
async function statusOfSigner(run: Run, question: Question): Promise<Judgement["status"]> {
  const [signer] = question.path;
  if (question.waiting.some((other) => other.equals(signer))) return "unknown";
  const { status } = await determineStatus(run, question);
  return status === "unknown" && !needsStatus(run, signer) ? "good" : status;
}

/** Gathers the evidence about the first certificate of a path, and has it judged. */
async function determineStatus(run: Run, { path, isAnchored, waiting }: Question): Promise<Judgement> {
  run.spend("path steps");
  const [certificate] = path;
  const above = pathAbove(path);
  if (!above) return { status: "unknown", objections: namesSource(certificate) ? ["Its issuer is missing."] : [] };
  const inquiry: Inquiry = {
    run,
    certificate,
    issuer: above[0],
    above,
    evidence: [],
    failures: hasUnreadableSource(certificate) ? ["Its authorityInfoAccess extension cannot be read."] : [],
    statusOf: (signer) => statusOfSigner(run, { path: signer, isAnchored, waiting: [...waiting, certificate] }),
  };
  const known = await rememberedRevocation(inquiry);
  if (known) inquiry.evidence.push(known);
  await gatherOcspEvidence(inquiry);
  await gatherCrlEvidence(inquiry);

  const judgement = judge(run, inquiry.evidence);
  if (isAnchored) await remember(inquiry, judgement, known);
  if (judgement.status !== "unknown") return judgement;
  return { ...judgement, objections: [...inquiry.failures, ...judgement.objections] };
}

function statusOf({ status, evidence }: Judgement): RevocationStatus {
  return evidence ? { status, source: evidence.source, cached: evidence.cached, ...evidence.revocation } : UNKNOWN;
}

/** In the default mode, nothing is said of a certificate that nobody publishes a status for. */
function isSkipped(run: Run, certificate: Certificate, judgement: Judgement): boolean {
  const { revocation: mode = "published" } = run.options;
  const isSilent = judgement.status === "unknown" && judgement.objections.length === 0;
  return isSilent && mode === "published" && !namesSource(certificate);
}

function explainUnknown(certificate: Certificate, objections: readonly string[]): Problem {
  const fallback = namesSource(certificate) ? "None of its sources is HTTP." : "It names no OCSP responder or CRL.";
  const reasons = printable([...new Set(objections)].join(" ")) || fallback;
  return problemWith(certificate, "revocation-unknown", `has no known revocation status. ${reasons}`);
}

function problemOf(run: Run, certificate: Certificate, judgement: Judgement): Problem | undefined {
  if (judgement.status === "unknown") return explainUnknown(certificate, judgement.objections);
  if (judgement.status === "revoked") {
    const { revokedAt, reason } = judgement.evidence.revocation;
    return problemWith(certificate, "revoked", `was revoked on ${formatTime(revokedAt)} (reason: ${reason}).`);
  }
  if (!isFromFuture(run, judgement.evidence) || run.acceptsFuture) return undefined;
  // A clock that is behind cannot tell a current answer from an old one.
  const date = formatTime(judgement.evidence.thisUpdate);
  return clockProblem(run, certificate, `the status of ${nameOf(certificate)} is dated ${date}`);
}

/**
 * RFC 5280 §6.1.3 (a) (3), for each certificate from the anchor down. It stops at a revoked CA: the addresses and
 * signatures below that are not to be trusted.
 */
export async function checkRevocation(run: Run, { path, isAnchored }: Candidate): Promise<PathRevocation> {
  const statuses = new Map<Certificate, RevocationStatus>();
  const [problems, warnings]: [Problem[], Problem[]] = [[], []];
  const hasRoot = isAnchored || topOf(path).isSelfIssued;
  const belowRoot = run.options.revocation === "skip" ? [] : tailsOf(path).slice(0, hasRoot ? -1 : undefined);

  for (const tail of belowRoot.reverse()) {
    const [certificate] = tail;
    const judgement = await determineStatus(run, { path: tail, isAnchored, waiting: [] });
    if (isSkipped(run, certificate, judgement)) continue;
    statuses.set(certificate, statusOf(judgement));
    const problem = problemOf(run, certificate, judgement);
    const isRevoked = judgement.status === "revoked";
    if (problem) (isRevoked || needsStatus(run, certificate) ? problems : warnings).push(problem);
    if (isRevoked) break;
  }
  return { statuses: path.map((certificate) => statuses.get(certificate) ?? SKIPPED), problems, warnings };
}
