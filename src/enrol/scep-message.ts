// SCEP's pkiMessage (RFC 8894 §3.2): enveloped data inside signed data, with the conversation in signed attributes.
import { DerReader } from "../asn1/der-reader.ts";
import * as der from "../asn1/der-writer.ts";
import * as tags from "../asn1/tags.ts";
import { equalBytes, NO_BYTES } from "../base/bytes.ts";
import { isLichenError, LichenError } from "../base/errors.ts";
import { Pipe } from "../base/pipe.ts";
import { collect, readAll } from "../base/streams.ts";
import { decodeLatin1, decodeUtf8Lossy, printable } from "../base/text.ts";
import { onlyValue } from "../cms/attributes.ts";
import { decrypt } from "../cms/decrypt.ts";
import { encrypt } from "../cms/encrypt.ts";
import { sign } from "../cms/sign.ts";
import { verify } from "../cms/verify.ts";
import type { Allowances } from "../crypto/allowance.ts";
import type { CipherAlgorithm } from "../crypto/ciphers/cipher.ts";
import type { HashAlgorithm } from "../crypto/hashes/hashes.ts";
import type { Certificate } from "../x509/certificate.ts";
import type { Credential } from "../x509/credential.ts";
import { readCertificates } from "../x509/read.ts";
import type { EnrolPlatform } from "./protocol.ts";

/** §3.2.1. */
export const SCEP_OID = {
  messageType: "2.16.840.1.113733.1.9.2",
  pkiStatus: "2.16.840.1.113733.1.9.3",
  failInfo: "2.16.840.1.113733.1.9.4",
  senderNonce: "2.16.840.1.113733.1.9.5",
  recipientNonce: "2.16.840.1.113733.1.9.6",
  transactionId: "2.16.840.1.113733.1.9.7",
  failInfoText: "1.3.6.1.5.5.7.24.1",
};
export const MESSAGE_TYPE = { reply: "3", renewal: "17", request: "19", poll: "20" };
const STATUS = { success: "0", pending: "3" };
const FAILURES = [
  "it does not take the algorithm",
  "the message failed its check",
  "the challenge password is wrong, or the request is not allowed",
  "the clocks differ too much",
  "it knows no such certificate",
];
const MAX_MESSAGE_BYTES = 262_144;

/** One message and its reply. */
export interface Exchange {
  readonly signer: Credential;
  readonly transactionId: string;
  readonly nonce: Uint8Array;
  /** Who decrypts requests: the CA, or its registration authority. */
  readonly recipient: Certificate;
  /** Who may sign replies. */
  readonly responders: readonly Certificate[];
  /** For the request. */
  readonly cipher: CipherAlgorithm;
  readonly hash: HashAlgorithm;
}

export async function encodeMessage(
  platform: EnrolPlatform,
  { signer, transactionId, nonce, recipient, cipher, hash }: Exchange,
  type: string,
  content: Uint8Array,
  allow: Allowances,
): Promise<Uint8Array> {
  const enveloping = encrypt(platform, content, {
    recipients: [recipient],
    cipher,
    anyKeyUsage: true,
    allow,
  });
  const attributes = [
    { oid: SCEP_OID.messageType, values: [der.string(type, tags.PRINTABLE_STRING)] },
    { oid: SCEP_OID.transactionId, values: [der.string(transactionId, tags.PRINTABLE_STRING)] },
    { oid: SCEP_OID.senderNonce, values: [der.octetString(nonce)] },
  ];
  const envelope = await collect(enveloping, MAX_MESSAGE_BYTES);
  const certificates = signer.chain.slice(0, 1);
  return collect(
    sign(platform, envelope, { signers: [signer], certificates, attributes, hash, allow }),
    MAX_MESSAGE_BYTES,
  );
}

/** §3.3.2. The certificates, or undefined if the request is pending. Nothing is decrypted before all checks have passed. */
export async function readReply(
  platform: EnrolPlatform,
  exchange: Exchange,
  reply: Uint8Array,
  allow: Allowances,
): Promise<Certificate[] | undefined> {
  const envelope = new Pipe(Infinity);
  // The signer is compared with those that were validated already.
  const options = { intermediates: exchange.responders, dangerouslySkipCertificates: true, allow };
  const { valid, signers } = await verify(platform, reply, { ...options, output: envelope }).catch((error: unknown) => {
    // A refusal has no content, which looks like a detached signature.
    if (!isLichenError(error, "invalid-argument")) throw error;
    return verify(platform, reply, { ...options, content: NO_BYTES });
  });
  envelope.end();
  const [signer] = signers;
  if (!signer || !valid || !exchange.responders.some((known) => signer.certificate?.equals(known))) {
    const reasons = signer?.signatureProblems.map(({ message }) => ` ${message}`).join("") ?? "";
    throw new LichenError("protocol-violation", `The reply is not signed by the CA.${reasons}`);
  }
  const valueOf = (oid: string): Uint8Array => {
    const value = onlyValue(signer.attributes, oid);
    return value ? new DerReader(value, "SCEP attribute").content() : NO_BYTES;
  };
  const textOf = (oid: string): string => decodeLatin1(valueOf(oid));
  const isOurs =
    textOf(SCEP_OID.messageType) === MESSAGE_TYPE.reply &&
    textOf(SCEP_OID.transactionId) === exchange.transactionId &&
    equalBytes(valueOf(SCEP_OID.recipientNonce), exchange.nonce);
  if (!isOurs) throw new LichenError("protocol-violation", "The CA's reply is to another request, so it is replayed.");

  const status = textOf(SCEP_OID.pkiStatus);
  if (status === STATUS.pending) return undefined;
  if (status !== STATUS.success) {
    const words = printable(decodeUtf8Lossy(valueOf(SCEP_OID.failInfoText)).slice(0, 300));
    const reason = FAILURES[parseInt(textOf(SCEP_OID.failInfo))] ?? "it gave no reason";
    throw new LichenError("refused-by-peer", `The CA refused the request: ${reason}${words && ` (${words})`}.`);
  }
  const content = decrypt(platform, readAll(envelope), { credentials: [exchange.signer], allow });
  return readCertificates(await collect(content, MAX_MESSAGE_BYTES));
}
