// Whom a message is for (RFC 5652 §6.2).
import type { BerStream } from "../asn1/ber-stream.ts";
import type { DerReader } from "../asn1/der-reader.ts";
import * as tags from "../asn1/tags.ts";
import { toHex } from "../base/bytes.ts";
import { isLichenError, LichenError } from "../base/errors.ts";
import type { Content } from "../base/streams.ts";
import type { Platform } from "../hal/platform.ts";
import { type CertificateId, readCertificateId } from "./certificate-id.ts";
import { type Agreement, readAgreement } from "./key-agreement.ts";
import { type MessageType, openMessage } from "./message.ts";
import { PASSWORD_RECIPIENT } from "./password-recipient.ts";

export type Recipient = { readonly id: CertificateId; readonly encryptedKey: Uint8Array } & (
  { readonly padding: Uint8Array } | { readonly agreement: Agreement }
);

const MAX_RECIPIENTS = 1024;

function readTransport(fields: DerReader): Recipient[] {
  const id = readCertificateId(fields);
  return [{ id, padding: fields.element(tags.SEQUENCE), encryptedKey: fields.content(tags.OCTET_STRING) }];
}

function readAgreed(fields: DerReader): Recipient[] {
  const agreement = readAgreement(fields);
  return fields.sequence().repeat((keys) => {
    const key = keys.sequence();
    return { id: readCertificateId(key), agreement, encryptedKey: key.content(tags.OCTET_STRING) };
  });
}

/** One that goes by a shared key is passed over. */
function readRecipientInfo(reader: DerReader): Recipient[] {
  const isTransport = reader.peekTag() === tags.SEQUENCE;
  const fields = reader.optional(isTransport ? tags.SEQUENCE : tags.constructed(1));
  if (!fields) return [];
  const isKnown = (isTransport ? ["00", "02"] : ["03"]).includes(toHex(fields.content(tags.INTEGER)));
  try {
    return isTransport ? readTransport(fields) : readAgreed(fields);
  } catch (error) {
    // §6.2: another recipient's later version must not keep this one from reading.
    if (isKnown || !isLichenError(error, "malformed")) throw error;
    return [];
  }
}

/** Reads either kind of envelope as far as its encrypted content. Those who go by a password are added to `passwords`. */
export async function readRecipients(ber: BerStream, passwords: DerReader[]): Promise<Recipient[]> {
  await ber.enter(tags.SEQUENCE);
  await ber.element(tags.INTEGER);
  await ber.optional(tags.constructed(0));
  let count = 0;
  const lists = await ber.list(tags.SET, MAX_RECIPIENTS, "recipients", async () => {
    const field = await ber.field();
    const password = field.optional(PASSWORD_RECIPIENT);
    if (password) passwords.push(password);
    const recipients = password ? [] : readRecipientInfo(field);
    if ((count += recipients.length) <= MAX_RECIPIENTS) return recipients;
    throw new LichenError("limit-exceeded", `The CMS message has more than ${MAX_RECIPIENTS} recipients.`);
  });
  return lists.flat();
}

export interface MessageInfo {
  readonly type: MessageType;
  /** Empty unless it is enveloped. */
  readonly recipients: readonly CertificateId[];
  /** Present if a password opens it. */
  readonly takesPassword?: true;
}

/** Says what a message is and whom it is for, from its start alone. Nothing is checked. */
export async function inspect(platform: Pick<Platform, "clock">, message: Content): Promise<MessageInfo> {
  const opened = await openMessage(platform, message);
  try {
    const passwords: DerReader[] = [];
    const recipients = opened.type.endsWith("enveloped") ? await readRecipients(opened.ber, passwords) : [];
    return {
      type: opened.type,
      recipients: recipients.map(({ id }) => id),
      ...(passwords.length > 0 && { takesPassword: true }),
    };
  } finally {
    await opened.close();
  }
}
