// EST's operations (RFC 7030 §4), for a client whose certificate, if it showed one, TLS has validated.
import * as der from "../../asn1/der-writer.ts";
import * as tags from "../../asn1/tags.ts";
import { decodeBase64, encodeBase64 } from "../../base/base64.ts";
import { type ErrorCode, isLichenError } from "../../base/errors.ts";
import { collect } from "../../base/streams.ts";
import { decodeUtf8Lossy } from "../../base/text.ts";
import { DAY } from "../../base/time.ts";
import { CONTENT_TYPES } from "../../cms/message.ts";
import { checkKeyStrength } from "../../crypto/signatures/signature.ts";
import type { ServerRequest, ServerResponse } from "../../http/exchange.ts";
import type { TlsPeer } from "../../tls/options.ts";
import type { Certificate } from "../../x509/certificate.ts";
import { leafOf } from "../../x509/chain.ts";
import type { Credential } from "../../x509/credential.ts";
import { issueCertificate } from "../../x509/issuing/certificate.ts";
import type { LedgerPlatform } from "../../x509/issuing/ledger.ts";
import { type CertificateRequest, readRequest } from "../../x509/issuing/request.ts";
import {
  admitByFactory,
  admitByToken,
  admitRenewal,
  checkNames,
  issueToDevice,
  refused,
  unproven,
} from "./admission.ts";
import type { Register } from "./register.ts";

export interface Office {
  readonly issuer: Credential;
  /** The CA's certificate for each of its keys. */
  readonly authorities: readonly Certificate[];
  /** What `/cacerts` lists. */
  readonly announced: readonly Certificate[];
  readonly register: Register;
  readonly names: readonly string[];
  readonly days: number;
  /** Where the CRL and OCSP are. */
  readonly origin: string;
  readonly isReserved: (name: string) => boolean;
  readonly onIssued?: (certificate: Certificate) => void;
  readonly onRefused: (error: unknown, request: ServerRequest) => void;
}

/** §4.2.3. */
const STATUS_FOR: Partial<Record<ErrorCode, number>> = {
  "authentication-failed": 401,
  "refused-by-peer": 403,
  malformed: 400,
  unsupported: 400,
  "weak-algorithm": 400,
  "integrity-failed": 400,
  "invalid-argument": 400,
};

const SIGNED_DATA = "1.2.840.113549.1.7.2";

/** §4.1.3: a SignedData with nothing but certificates, in base64. On one line, since strongSwan reads no other. */
export function certificatesResponse(certificates: readonly Certificate[]): ServerResponse {
  const list = der.setOf(
    certificates.map((certificate) => certificate.der),
    tags.constructed(0),
  );
  const signedData = der.sequence(
    der.unsigned(1),
    der.setOf([]),
    der.sequence(der.oid(CONTENT_TYPES.data)),
    list,
    der.setOf([]),
  );
  return {
    headers: { "Content-Type": "application/pkcs7-mime; smime-type=certs-only", "Content-Transfer-Encoding": "base64" },
    body: encodeBase64(der.sequence(der.oid(SIGNED_DATA), der.explicit(0, signedData))),
  };
}

/** §3.2.3. The user's name does not count, nor do spaces that were pasted with the token. */
function tokenIn({ headers }: ServerRequest): string | undefined {
  const [, encoded] = /^Basic +(\S+)$/i.exec(headers.get("authorization") ?? "") ?? [];
  return (
    encoded &&
    decodeUtf8Lossy(decodeBase64(encoded))
      .replace(/^[^:]*:/, "")
      .trim()
  );
}

async function issue(
  platform: LedgerPlatform,
  office: Office,
  { subject, hosts, publicKey }: CertificateRequest,
): Promise<Certificate> {
  const { issuer, origin } = office;
  const certificate = await issueCertificate(platform, {
    ...{ kind: "client", issuer, subject, hosts, publicKey },
    extendedUsage: hosts.length > 0 ? ["client", "server"] : ["client"],
    notAfter: new Date(Math.min(platform.clock.now() + office.days * DAY, leafOf(issuer).notAfter.getTime())),
    crlUrls: [`${origin}/crl`],
    ocspUrls: [`${origin}/ocsp`],
  });
  await office.register.ledger.record(certificate);
  return certificate;
}

/** By the key that signed it, since anybody's CA can take this one's name. */
function isIssuedHere({ authorities }: Office, { validation }: TlsPeer): boolean {
  const issuer = validation.chain[1]?.certificate;
  return authorities.some((own) => issuer?.equals(own));
}

/** §4.2. */
export async function answerEnrolment(
  platform: LedgerPlatform,
  office: Office,
  http: ServerRequest,
  { peer, isRenewal }: { readonly peer?: TlsPeer; readonly isRenewal: boolean },
): Promise<ServerResponse> {
  const { register } = office;
  const body = await collect(http.body, Infinity);
  const [shown, isOurs] = [peer?.chain[0], peer && isIssuedHere(office, peer)];
  try {
    const token = tokenIn(http);
    if (isRenewal && !isOurs) throw refused("A renewal needs the certificate that is to be renewed.");
    if (!shown && token === undefined) throw unproven("A token or a factory certificate is needed.");
    const request = readRequest(platform, body);
    checkKeyStrength(request.publicKey, []);
    checkNames(request, office.names, office.isReserved);
    const admit = async (): Promise<string> => {
      if (!shown || (token !== undefined && !isRenewal))
        return admitByToken(register, token ?? "", request, platform.clock.now());
      return isOurs ? admitRenewal(register, shown, request) : admitByFactory(register, shown, request);
    };
    const certificate = await issueToDevice(register, await admit(), () => issue(platform, office, request));
    office.onIssued?.(certificate);
    return certificatesResponse([certificate]);
  } catch (error) {
    const status = isLichenError(error) && STATUS_FOR[error.code];
    // What is wrong with the CA itself is for its log alone.
    if (!status || error.details.path) throw error;
    office.onRefused(error, http);
    const challenge = status === 401 ? 'Basic realm="est"' : undefined;
    const headers = { "Content-Type": "text/plain; charset=utf-8", "WWW-Authenticate": challenge };
    return { status, headers, body: `${error.message}\n` };
  }
}
