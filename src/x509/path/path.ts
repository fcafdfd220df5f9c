import { equalBytes } from "../../base/bytes.ts";
import type { Certificate } from "../certificate.ts";

/** Certificates from a leaf upward, each issued by the next. */
export type Path = readonly [Certificate, ...Certificate[]];

/** The anchor, or as far as the path could be built. */
export function topOf(path: Path): Certificate {
  return path[path.length - 1] ?? path[0];
}

/** The path of the issuer of `path[0]`. */
export function pathAbove([, issuer, ...rest]: Path): Path | undefined {
  return issuer && [issuer, ...rest];
}

/** The path of each certificate in `path`, the leaf's first. */
export function tailsOf(path: Path): Path[] {
  return path.map((certificate, height): Path => [certificate, ...path.slice(height + 1)]);
}

export function keyIdsDiffer(
  { profile: { authorityKeyId } }: Certificate,
  { profile: { subjectKeyId } }: Certificate,
): boolean {
  return authorityKeyId !== undefined && subjectKeyId !== undefined && !equalBytes(authorityKeyId, subjectKeyId);
}
