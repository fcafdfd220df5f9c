// Whether an OCSP response is authentic (RFC 6960 §3.2).
import { equalBytes } from "../../base/bytes.ts";
import { DAY } from "../../base/time.ts";
import { digest, sha256, sha384, sha512 } from "../../crypto/hashes/hashes.ts";
import { publicSha1 } from "../../crypto/hashes/sha1.ts";
import { type Certificate, nameOf } from "../certificate.ts";
import { EXTENSION, ExtensionSet } from "../extensions.ts";
import { Name } from "../name.ts";
import { checkForm, workingKey } from "../path/checks.ts";
import { allowsKeyUsage, EXTENDED_USAGES } from "../profile.ts";
import type { Problem } from "../result.ts";
import { type Inquiry, type Period, type Revocation, unusable } from "./evidence.ts";
import { type CertId, certIdOf, type OcspResponse, type SingleResponse } from "./ocsp-messages.ts";

/** SHA-1 only names things here, which needs no resistance to collisions. */
function isAbout({ run, certificate, issuer }: Inquiry, id: CertId): boolean {
  const hash = [publicSha1, sha256, sha384, sha512].find(({ oid }) => oid === id.hashOid);
  if (!hash || !equalBytes(id.serial, certificate.serial)) return false;
  const { nameHash, keyHash } = certIdOf(run.platform, hash, certificate, issuer);
  return equalBytes(id.nameHash, nameHash) && equalBytes(id.keyHash, keyHash);
}

export function answersFor(inquiry: Inquiry, { answers }: OcspResponse): SingleResponse[] {
  return answers.filter(({ id }) => isAbout(inquiry, id));
}

/** A revocation stays true after its signer's certificate has run out, and before a slow clock sees it begin. */
function isExcused({ code }: Problem, delegate: Certificate, { status, thisUpdate }: SingleResponse): boolean {
  // An unset clock is reported once, for the response's date.
  if (code === "clock-unset") return true;
  const wasValid = delegate.notBefore.getTime() <= thisUpdate + DAY && thisUpdate <= delegate.notAfter.getTime();
  return typeof status === "object" && wasValid && (code === "expired" || code === "not-yet-valid");
}

/** §4.2.2.2: a delegate is certified by the very key that issued the certificate, for this job. Returns why not. */
function objectionTo({ run, above }: Inquiry, delegate: Certificate, answer: SingleResponse): string | undefined {
  const { issuer, signed, profile } = delegate;
  if (!issuer.equals(above[0].subject) || run.signatureFault(signed, workingKey(above))) {
    return `The responder ${nameOf(delegate)} has no good signature from the certificate's issuer.`;
  }
  const problem = [...checkForm(run, delegate)].find((found) => !isExcused(found, delegate, answer));
  if (problem) return problem.message;
  const maySign =
    profile.extendedUsage?.includes(EXTENDED_USAGES.ocsp) &&
    allowsKeyUsage(profile, "digitalSignature", "nonRepudiation");
  return maySign ? undefined : `${nameOf(delegate)} may not sign OCSP responses.`;
}

/** Returns the delegate that signed, if it was not the issuer itself. */
function findSigner(inquiry: Inquiry, response: OcspResponse, answer: SingleResponse): Certificate | undefined {
  const { run, issuer, above } = inquiry;
  const { responder, certificates, signed } = response;
  const isNamed = ({ subject, publicKey }: Certificate): boolean =>
    responder instanceof Name
      ? responder.equals(subject)
      : equalBytes(responder, digest(run.platform, publicSha1, publicKey.bytes));
  let objection = "Its signer is neither the certificate's issuer nor a responder whose certificate it carries.";
  for (const signer of [issuer, ...certificates.slice(0, 4)].filter(isNamed)) {
    const delegate = signer === issuer ? undefined : signer;
    const refusal = delegate && objectionTo(inquiry, delegate, answer);
    const fault = refusal ? undefined : run.signatureFault(signed, workingKey(delegate ? [delegate, ...above] : above));
    if (refusal) objection = refusal;
    else if (fault) objection = `Its signature is not good. ${fault.reason}`;
    else return delegate;
  }
  throw unusable(objection);
}

/** What an authentic response says of one certificate. */
export interface OcspStatement extends Period {
  readonly revocation?: Revocation;
  readonly delegate?: Certificate;
  readonly nonce?: Uint8Array;
}

/** Throws unless `response` is authentic and gives a status for the certificate. Its dates are for the judge. */
export function checkOcspResponse(inquiry: Inquiry, response: OcspResponse): OcspStatement {
  const answers = answersFor(inquiry, response);
  const revoking = answers.flatMap((one) => (typeof one.status === "object" ? [{ ...one, status: one.status }] : []));
  const answer = revoking.find(({ status }) => status.reason !== "certificateHold") ?? revoking[0] ?? answers[0];
  if (!answer) throw unusable("It is about another certificate.");
  const delegate = findSigner(inquiry, response, answer);

  const extensions = new ExtensionSet(response.extensions);
  const nonce = extensions.take(EXTENSION.ocspNonce, (reader) => reader.rest());
  const [unknown] = [...extensions.unknownCritical(), ...new ExtensionSet(answer.extensions).unknownCritical()];
  if (unknown) throw unusable(`It has an unknown critical extension, ${unknown}.`);

  const { status, thisUpdate, nextUpdate } = answer;
  if (status === "unknown") throw unusable("The responder does not know the certificate.");
  return { thisUpdate, nextUpdate, delegate, nonce, revocation: status === "good" ? undefined : status };
}
