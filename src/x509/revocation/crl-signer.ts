// Who signed a CRL, and whether they may (RFC 5280 §6.3.3 (f) and (g)).
import { nameOf } from "../certificate.ts";
import { buildPaths, isSameEntity } from "../path/build.ts";
import { checkPath, inheritsParameters, workingKey } from "../path/checks.ts";
import { type Path, tailsOf, topOf } from "../path/path.ts";
import type { Crl } from "./crl-outline.ts";
import { type Inquiry, unusable } from "./evidence.ts";

/** The path of each certificate that has the CRL issuer's name and leads to the same anchor, those at hand first. */
function* signerPaths({ run, above }: Inquiry, crl: Crl): Generator<Path> {
  yield* tailsOf(above).filter(([{ subject }]) => subject.equals(crl.issuer));
  for (const signer of run.trust.intermediates.withSubject(crl.issuer)) {
    if (above.includes(signer) || (!inheritsParameters(signer) && run.signatureFault(crl.signed, signer))) continue;
    for (const { path, isAnchored } of buildPaths(run, signer)) {
      if (!isAnchored || !isSameEntity(topOf(path), topOf(above))) continue;
      if (checkPath(run, path, true, {}).every(({ code }) => code === "clock-unset")) yield path;
    }
  }
}

/** Returns the signer's path, which is valid but for revocation. */
export function findCrlSigner(inquiry: Inquiry, crl: Crl): Path {
  let objection = `No valid certificate of its signer, "${crl.issuer.toString()}", was found.`;
  for (const path of signerPaths(inquiry, crl)) {
    const fault = inquiry.run.signatureFault(crl.signed, workingKey(path));
    const { profile } = path[0];
    // §4.2.1.3: outside the path the usage must be stated, or any leaf that got the CA's name could sign its CRLs.
    const maySign = profile.keyUsage?.includes("cRLSign") ?? inquiry.above.includes(path[0]);
    if (!fault && maySign) return path;
    objection = fault ? `Its signature is not good. ${fault.reason}` : `${nameOf(path[0])} may not sign CRLs.`;
  }
  throw unusable(objection);
}

/**
 * A separate signer needs a status of its own. It may vouch for itself only if `isAppointed`: its CA named it as the
 * issuer of its own CRL. Otherwise a revoked signer could declare itself good.
 */
export async function checkSignerStatus(inquiry: Inquiry, signer: Path, isAppointed: boolean): Promise<void> {
  const { certificate, above } = inquiry;
  for (const tail of tailsOf(signer).slice(0, -1)) {
    const [link] = tail;
    if (above.some((known) => known.equals(link)) || (isAppointed && link.equals(certificate))) continue;
    const status = await inquiry.statusOf(tail);
    if (status === "revoked") throw unusable(`It depends on ${nameOf(link)}, which is revoked.`);
    if (status === "unknown") throw unusable(`It depends on ${nameOf(link)}, whose own status is unknown.`);
  }
}
