// Path building (RFC 4158): a depth-first search from the leaf toward any anchor.
import { equalBytes } from "../../base/bytes.ts";
import type { Certificate } from "../certificate.ts";
import type { Run } from "../run.ts";
import { checkTime, inheritsParameters } from "./checks.ts";
import { keyIdsDiffer, type Path, topOf } from "./path.ts";

/** Bounds the recursion. `maxDepth` cannot, since self-issued certificates do not count toward it. */
const MAX_PATH_LENGTH = 32;

export interface Candidate {
  readonly path: Path;
  /** Whether the last certificate is trusted. If not, the search found no issuer for it. */
  readonly isAnchored: boolean;
}

/** The same CA, perhaps certified by somebody else. Meeting it twice is a loop (RFC 4158 §5.2). */
export function isSameEntity(a: Certificate, b: Certificate): boolean {
  return a.subject.equals(b.subject) && equalBytes(a.publicKeyInfo, b.publicKeyInfo);
}

function isSignedBy(run: Run, child: Certificate, issuer: Certificate): boolean {
  return inheritsParameters(issuer) || !run.signatureFault(child.signed, issuer);
}

/** Those with the issuer's name, likeliest first. Key identifiers are only hints, so they exclude nobody (§3.5.12). */
function namesakesOfIssuer(run: Run, path: Path): Candidate[] {
  const child = topOf(path);
  const anchors = run.trust.anchors.withSubject(child.issuer);
  const others = run.trust.intermediates
    .withSubject(child.issuer)
    .filter((other) => ![...path, ...anchors].some((seen) => isSameEntity(seen, other)));
  run.spend("path steps", 1 + others.length);
  return [...anchors, ...others]
    .map((issuer, index) => {
      const isAnchored = index < anchors.length;
      const doubt =
        4 * Number(keyIdsDiffer(child, issuer)) + 2 * Number(!isAnchored) + [...checkTime(run, issuer)].length;
      return { path: [...path, issuer] as const, isAnchored, doubt };
    })
    .sort((a, b) => a.doubt - b.doubt);
}

function* extend(run: Run, path: Path): Generator<Candidate> {
  const child = topOf(path);
  const follow = (next: Candidate): Iterable<Candidate> => (next.isAnchored ? [next] : extend(run, next.path));
  const namesakes = path.length < MAX_PATH_LENGTH ? namesakesOfIssuer(run, path) : [];
  let hasIssuer = false;
  for (const next of namesakes) {
    if (!isSignedBy(run, child, topOf(next.path))) continue;
    hasIssuer = true;
    yield* follow(next);
  }
  if (hasIssuer) return;

  yield { path, isAnchored: false };
  // If the likeliest namesake claims the right key, the signature is at fault, and that path explains the failure best.
  const likeliest = namesakes[0];
  const isOwnRoot = (): boolean => child.isSelfIssued && isSignedBy(run, child, child);
  if (likeliest && !keyIdsDiffer(child, topOf(likeliest.path)) && !isOwnRoot()) yield* follow(likeliest);
}

/** Each path from `leaf` that ends at the first anchor on its way, and each dead end. None has been checked yet. */
export function* buildPaths(run: Run, leaf: Certificate): Generator<Candidate> {
  const isAnchor = run.trust.anchors.withSubject(leaf.subject).some((anchor) => anchor.equals(leaf));
  yield* isAnchor ? [{ path: [leaf], isAnchored: true }] : extend(run, [leaf]);
}
