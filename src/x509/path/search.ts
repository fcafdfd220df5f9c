// Tries paths until one is valid, and otherwise picks the failure that says most.
import type { Certificate } from "../certificate.ts";
import type { Waiver } from "../options.ts";
import type { ChainLink, Problem, ProblemCode, ValidationResult } from "../result.ts";
import { checkRevocation, type PathRevocation, SKIPPED } from "../revocation/path-status.ts";
import { BudgetSpent, type Run } from "../run.ts";
import { buildPaths, type Candidate } from "./build.ts";
import { checkPath } from "./checks.ts";
import { MissingIssuers } from "./missing-issuers.ts";
import { topOf } from "./path.ts";

const WAIVED_BY: Partial<Record<ProblemCode, Waiver>> = {
  expired: "time",
  "not-yet-valid": "time",
  "clock-unset": "time",
  "unknown-ca": "unknown-ca",
  "wrong-usage": "wrong-usage",
  "wrong-name": "wrong-name",
  "not-a-ca": "basic-constraints",
  "path-too-long": "basic-constraints",
  policy: "policy",
};

interface Attempt extends Candidate {
  readonly problems: readonly Problem[];
  readonly revocation?: PathRevocation;
}

function isWaived({ options }: Run, leaf: Certificate, { code, certificate }: Problem): boolean {
  const unknownStatus = certificate === leaf ? "unknown-leaf-revocation" : "unknown-ca-revocation";
  const waiver = code === "revocation-unknown" ? unknownStatus : WAIVED_BY[code];
  return waiver !== undefined && options.dangerouslyIgnore?.includes(waiver) === true;
}

function resultOf(run: Run, { path, problems, revocation }: Attempt): ValidationResult {
  const all = [...problems, ...(revocation?.problems ?? [])];
  const waived = all.filter((problem) => isWaived(run, path[0], problem));
  return {
    valid: waived.length === all.length,
    problems: all.filter((problem) => !waived.includes(problem)),
    warnings: [...waived, ...(revocation?.warnings ?? [])],
    chain: path.map((certificate, i): ChainLink => ({ certificate, revocation: revocation?.statuses[i] ?? SKIPPED })),
  };
}

/** RFC 5280 §6.1.6: a path succeeds if it begins at a trust anchor and no step failed. */
function isValid(run: Run, attempt: Attempt): boolean {
  return attempt.isAnchored && resultOf(run, attempt).valid;
}

function hasProblem(problems: readonly Problem[], ...codes: ProblemCode[]): boolean {
  return problems.some(({ code }) => codes.includes(code));
}

/** A signature that could not be checked proves as little as a bad one. */
function isSignedByAnchor({ isAnchored, problems }: Attempt): boolean {
  return isAnchored && !hasProblem(problems, "bad-signature", "weak-algorithm", "unsupported-algorithm", "malformed");
}

/** Lower says more. The first place in which two ranks differ decides. */
function rankOf(run: Run, { isAnchored, path, problems, revocation }: Attempt): number[] {
  if (revocation) return [hasProblem(revocation.problems, "revoked") ? 0 : 1];
  return [
    isAnchored ? 2 : 3,
    isAnchored ? 0 : -path.length,
    Number(hasProblem(problems, "bad-signature")),
    problems.filter((problem) => !isWaived(run, path[0], problem)).length,
  ];
}

function saysMore(run: Run, attempt: Attempt, other: Attempt): boolean {
  const theirs = rankOf(run, other);
  const differences = rankOf(run, attempt).map((place, index) => place - (theirs[index] ?? 0));
  return (differences.find(Boolean) ?? 0) < 0;
}

/** Revocation costs downloads, so it is checked last. A time failure does not stop it: "revoked" says more. */
async function withRevocation(run: Run, attempt: Attempt): Promise<Attempt> {
  const { problems } = resultOf(run, attempt);
  if (attempt.revocation || problems.some(({ code }) => WAIVED_BY[code] !== "time")) return attempt;
  return { ...attempt, revocation: await checkRevocation(run, attempt) };
}

/** RFC 4158 §2.4: build a path, validate it, and go on to the next until one is valid. */
class PathSearch {
  private readonly run: Run;
  private readonly leaf: Certificate;
  private readonly missing: MissingIssuers;
  private readonly revoked = new Set<Certificate>();
  /** The valid path, or the failure that says most so far. */
  private best?: Attempt;

  constructor(run: Run, leaf: Certificate) {
    this.run = run;
    this.leaf = leaf;
    this.missing = new MissingIssuers(run);
  }

  async complete(): Promise<Attempt> {
    for (;;) {
      const orphans = await this.tryKnownPaths();
      const foundMore = this.mayLackIssuer() && (await this.missing.findFor(orphans));
      if (!foundMore) return withRevocation(this.run, this.outcome());
    }
  }

  /** Why a path stopped short of an anchor is known only once its addresses have been tried. */
  outcome(): Attempt {
    const { best } = this;
    if (!best) return { path: [this.leaf], isAnchored: false, problems: [] };
    return best.isAnchored ? best : { ...best, problems: [this.missing.explain(topOf(best.path)), ...best.problems] };
  }

  /** Returns the certificates at which a path ended for want of an issuer. */
  private async tryKnownPaths(): Promise<Certificate[]> {
    const { run } = this;
    const orphans: Certificate[] = [];
    for (const candidate of buildPaths(run, this.leaf)) {
      await run.pace();
      // On another path its status might be unknown, and that might be let pass.
      if (candidate.path.some((certificate) => this.revoked.has(certificate))) continue;
      if (!candidate.isAnchored) orphans.push(topOf(candidate.path));
      const attempt = await this.validatePath(candidate);
      const succeeded = isValid(run, attempt);
      if (succeeded || !this.best || saysMore(run, attempt, this.best)) this.best = attempt;
      if (succeeded) break;
    }
    return orphans;
  }

  /** RFC 5280 §6.1. */
  private async validatePath(candidate: Candidate): Promise<Attempt> {
    const { run } = this;
    const checked = { ...candidate, problems: checkPath(run, candidate.path, candidate.isAnchored, run.options) };
    if (isSignedByAnchor(checked)) await this.missing.keepThoseIn(candidate.path);
    if (!isValid(run, checked)) return checked;
    const attempt = await withRevocation(run, checked);
    for (const { code, certificate } of attempt.revocation?.problems ?? []) {
      if (code === "revoked") this.revoked.add(certificate);
    }
    return attempt;
  }

  /** Another issuer cannot mend a path that truly leads to an anchor. */
  private mayLackIssuer(): boolean {
    return !this.best?.isAnchored || hasProblem(this.best.problems, "bad-signature");
  }
}

export async function searchPaths(run: Run, leaf: Certificate): Promise<ValidationResult> {
  const search = new PathSearch(run, leaf);
  try {
    return resultOf(run, await search.complete());
  } catch (error) {
    if (!(error instanceof BudgetSpent)) throw error;
    const attempt = search.outcome();
    const message = `The search for a valid path was stopped at its limit of ${error.message}.`;
    const stopped: Problem = { code: "search-limit", certificate: leaf, message };
    return resultOf(run, { ...attempt, problems: [stopped, ...attempt.problems] });
  }
}
