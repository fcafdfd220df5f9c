// Answers OCSP requests (RFC 6960 §4) for one CA.
import { type DerReader, readSequence } from "../../asn1/der-reader.ts";
import * as der from "../../asn1/der-writer.ts";
import * as tags from "../../asn1/tags.ts";
import { bytesToBigInt, equalBytes } from "../../base/bytes.ts";
import { isLichenError } from "../../base/errors.ts";
import { formatTime, HOUR } from "../../base/time.ts";
import { digest, type SecretPlatform, sha256, sha384, sha512 } from "../../crypto/hashes/hashes.ts";
import { sha1 } from "../../crypto/legacy/hashes.ts";
import { type Certificate, nameOf } from "../certificate.ts";
import { leafOf, seemsIssuedBy } from "../chain.ts";
import type { Credential } from "../credential.ts";
import { EXTENSION, ExtensionSet, readOptionalExtensions } from "../extensions.ts";
import { EXTENDED_USAGES } from "../profile.ts";
import { BASIC_RESPONSE, type CertId, certIdOf, encodeCertId, readCertId } from "../revocation/ocsp-messages.ts";
import { encodeReason } from "./crl.ts";
import type { IssuedStatus } from "./ledger.ts";
import { encodeExtensions, extension, refusal, type SigningOptions, signStructure } from "./signing.ts";

export interface ResponderOptions extends SigningOptions {
  /** The CA whose certificates it answers for. */
  readonly authority: Certificate;
  /** The CA itself, or a certificate of the kind "ocsp" from it, which lets the CA's key stay offline. */
  readonly signer: Credential;
  /** Such as a `Ledger`'s. */
  readonly statusOf: (serial: bigint) => Promise<IssuedStatus>;
  /** How long a client may rely on an answer. The default is one hour. */
  readonly validForMs?: number;
}

/** §4.2.1. */
const REFUSALS = { malformedRequest: 1, internalError: 2, unauthorized: 6 };
const MAX_QUESTIONS = 16;
/** RFC 9654 §2.1, with the OCTET STRING's header. A longer one would let a client choose much of what is signed. */
const MAX_NONCE_BYTES = 131;
/** The answer repeats the serial too. A CA may use 20 bytes (RFC 5280 §4.1.2.2), and some have used a few more. */
const MAX_SERIAL_BYTES = 32;

interface Question {
  readonly id: CertId;
  /** To be repeated as it came. */
  readonly encoded: Uint8Array;
}

export function encodeRefusal(reason: keyof typeof REFUSALS): Uint8Array {
  return der.sequence(der.unsigned(REFUSALS[reason], tags.ENUMERATED));
}

/** Throws for a signer that no client would accept (§4.2.2.2). Returns its certificate. */
export function checkResponder({ authority, signer }: ResponderOptions): Certificate {
  const own = leafOf(signer);
  const isDelegate = seemsIssuedBy(own, authority) && own.profile.extendedUsage?.includes(EXTENDED_USAGES.ocsp);
  if (isDelegate || own.equals(authority)) return own;
  throw refusal(`${nameOf(own)} is neither ${nameOf(authority)} nor its OCSP signer.`);
}

function readQuestion(list: DerReader): Question {
  const fields = list.sequence();
  const start = fields.offset;
  const id = readCertId(fields);
  const encoded = fields.bytes.subarray(start, fields.offset);
  if (id.serial.length > MAX_SERIAL_BYTES || encoded.length > encodeCertId(id).length) {
    throw fields.malformed("an identifier is padded");
  }
  if (readOptionalExtensions(fields, 0).some(({ critical }) => critical)) {
    throw fields.malformed("a question has an unknown critical extension");
  }
  return { id, encoded };
}

/** §4.1.1. A request's own signature is not needed, and not checked. */
function parseRequest(bytes: Uint8Array): { questions: Question[]; nonce?: Uint8Array } | undefined {
  try {
    const request = readSequence(bytes, "OCSP request").sequence();
    if (request.optional(tags.constructed(0))?.smallUnsigned()) return undefined;
    request.optional(tags.constructed(1));
    const questions = request.sequence().repeat(readQuestion);
    const extensions = new ExtensionSet(readOptionalExtensions(request, 2));
    const nonce = extensions.take(EXTENSION.ocspNonce, (value) => value.rest());
    if (nonce && (nonce.length <= 2 || nonce.length > MAX_NONCE_BYTES)) return undefined;
    const fits = questions.length > 0 && questions.length <= MAX_QUESTIONS;
    return fits && extensions.unknownCritical().length === 0 ? { questions, nonce } : undefined;
  } catch (error) {
    if (isLichenError(error)) return undefined;
    throw error;
  }
}

function isAbout(platform: SecretPlatform, id: CertId, authority: Certificate): boolean {
  const hash = [sha1, sha256, sha384, sha512].find(({ oid }) => oid === id.hashOid);
  const own = hash && certIdOf(platform, hash, { issuer: authority.subject, serial: id.serial }, authority);
  return own !== undefined && equalBytes(own.nameHash, id.nameHash) && equalBytes(own.keyHash, id.keyHash);
}

async function encodeStatus({ serial }: CertId, { statusOf }: ResponderOptions): Promise<Uint8Array> {
  const number = serial[0]! < 0x80 && serial.length <= 20 ? bytesToBigInt(serial) : 0n;
  const status = number > 0n ? await statusOf(number) : "unknown";
  if (typeof status === "string") return der.element(tags.primitive(status === "good" ? 0 : 2));
  const reason = encodeReason(status.reason);
  return der.explicit(1, der.generalizedTime(status.revokedAt.getTime()), reason && der.explicit(0, reason));
}

/** The response in DER. A bad request, or one about another CA, gets the refusal that the protocol has for it. */
export async function answerOcsp(
  platform: SecretPlatform,
  request: Uint8Array,
  options: ResponderOptions,
): Promise<Uint8Array> {
  const { authority, signer, validForMs = HOUR } = options;
  const own = checkResponder(options);
  // A responder can outlast its certificate, and then only the clients would notice.
  if (!own.equals(authority) && own.notAfter.getTime() < platform.clock.now()) {
    throw refusal(`The OCSP signer ${nameOf(own)} expired on ${formatTime(own.notAfter)}. Issue a new one.`);
  }
  const { questions, nonce } = parseRequest(request) ?? {};
  if (!questions) return encodeRefusal("malformedRequest");
  if (!questions.every(({ id }) => isAbout(platform, id, authority))) return encodeRefusal("unauthorized");

  const [now, nextUpdate] = [0, validForMs].map((offset) => der.generalizedTime(platform.clock.now() + offset));
  const answers: Uint8Array[] = [];
  for (const { id, encoded } of questions)
    answers.push(der.sequence(encoded, await encodeStatus(id, options), now, der.explicit(0, nextUpdate)));
  const data = der.sequence(
    der.explicit(2, der.octetString(digest(platform, sha1, own.publicKey.bytes))),
    now,
    der.sequence(...answers),
    nonce && der.explicit(1, encodeExtensions([extension(EXTENSION.ocspNonce, nonce)])),
  );
  const basic = await signStructure(platform, signer.key, options, () => data, der.explicit(0, der.sequence(own.der)));
  return der.sequence(
    der.unsigned(0, tags.ENUMERATED),
    der.explicit(0, der.sequence(der.oid(BASIC_RESPONSE), der.octetString(basic))),
  );
}
