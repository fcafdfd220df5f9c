// Writes a message (RFC 5322, RFC 2045).
import { toHex } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { toAsciiHost } from "../../base/idna.ts";
import { chunksOf, type Content } from "../../base/streams.ts";
import { decodeLatin1, encodeLatin1, encodeUtf8, quote } from "../../base/text.ts";
import type { Platform } from "../../hal/platform.ts";
import { formatMailbox, type Mailbox, type Mailboxes, toMailboxes } from "./addresses.ts";
import { base64Encoder } from "./base64-lines.ts";
import { formatDate } from "./dates.ts";
import type { Header, Priority } from "./envelope.ts";
import { encodeFields, type Field, makeField, makeParameterizedField, valuesOf } from "./fields.ts";
import { mediaTypeOf } from "./media-types.ts";
import { makeBoundary } from "./multipart.ts";
import { encodeParameter, parseParameterized } from "./parameters.ts";
import type { Message } from "./parse.ts";
import { encodeQuotedPrintable } from "./quoted-printable.ts";
import { anyToCrlf, hasEightBitBytes, recode } from "./recode.ts";
import { encodeWords, needsEncoding, onOneLine } from "./words.ts";

export interface DraftAttachment {
  readonly name?: string;
  /** It may have parameters. The default goes by the name's extension. "message/rfc822" nests a message. */
  readonly contentType?: string;
  /** Read only when its turn comes. Text is written as UTF-8. */
  readonly content: Content | string;
  /** Makes it a resource of the HTML, which refers to it as "cid:" and this. */
  readonly contentId?: string;
}

export interface Draft {
  readonly from: string | Mailbox;
  readonly sender?: string | Mailbox;
  readonly replyTo?: Mailboxes;
  readonly to?: Mailboxes;
  readonly cc?: Mailboxes;
  /** Written as a header, which `send` takes out. */
  readonly bcc?: Mailboxes;
  readonly subject?: string;
  /** The default is the clock's time. */
  readonly date?: Date;
  readonly priority?: Priority;
  /** The default is random, at the sender's domain. */
  readonly messageId?: string;
  readonly inReplyTo?: string;
  readonly references?: readonly string[];
  /** Any others. A value is taken as text, unless the header is a standard one for addresses. */
  readonly headers?: readonly Header[];
  readonly text?: string;
  readonly html?: string;
  readonly attachments?: readonly DraftAttachment[];
}

export type ComposePlatform = Pick<Platform, "clock" | "random">;

export interface Part {
  readonly fields: readonly Field[];
  readonly body: Content;
  readonly isEightBit?: boolean;
}

const OWN_HEADERS = [
  ...["from", "sender", "reply-to", "to", "cc", "bcc", "subject", "date", "message-id"],
  ...["mime-version", "content-type", "content-transfer-encoding", "content-disposition"],
];

const STALE_HEADER = /^(?:content-|arc-|(?:in-reply-to|references|(?:x-)?priority|importance|dkim-signature)$)/;
const MESSAGE_ID = /^[^@]+@[^@]+$/;
const ADDRESS_HEADER = /^(?:resent-(?:from|sender|to|cc|bcc)|disposition-notification-to)$/i;

const invalid = (message: string): LichenError => new LichenError("invalid-argument", message);

export const transferEncoding = (name: string): Field => makeField("Content-Transfer-Encoding", name);

function textField(name: string, value: string): Field {
  const text = onOneLine(value);
  return makeField(name, needsEncoding(text) ? encodeWords(text, 74 - name.length) : text);
}

function idField(name: string, ids: string | readonly string[] | undefined): Field[] {
  const words = [ids ?? []].flat().map((id) => {
    const bare = /^<?([!-;=?-~]+)>?$/.exec(id)?.[1];
    if (!bare) throw invalid(`${quote(id)} cannot be an identifier in ${name}.`);
    return `<${bare}>`;
  });
  return words.length > 0 ? [makeField(name, words)] : [];
}

function addressField(name: string, given: Mailboxes | undefined): Field[] {
  const mailboxes = toMailboxes(given);
  if (mailboxes.length > 1 && (name === "From" || name === "Sender")) throw invalid(`${name} takes one address.`);
  return mailboxes.length > 0 ? [makeField(name, mailboxes.map(formatMailbox).join(", "))] : [];
}

function customField({ name, value }: Header): Field[] {
  if (!/^[!-9;-~]{1,76}$/.test(name)) throw invalid(`${quote(name)} cannot be the name of a header.`);
  if (OWN_HEADERS.includes(name.toLowerCase()))
    throw invalid(`The ${name} header comes from the draft's own properties.`);
  // RFC 2047 §5: an encoded word may stand for a name, but never for an address.
  return ADDRESS_HEADER.test(name) ? addressField(name, value) : [textField(name, value)];
}

/** A field for each property that is given, in the usual order. */
export function fieldsOf(draft: Partial<Draft>): Field[] {
  const { subject, date, priority = "normal" } = draft;
  // RFC 5322 §3.6.4. Other identifiers may be somebody else's, and stay as they are.
  if (draft.messageId !== undefined && !MESSAGE_ID.test(draft.messageId)) {
    throw invalid(`${quote(draft.messageId)} cannot be a Message-ID. Write it like order-7@example.org.`);
  }
  const fields = [
    ...(date ? [makeField("Date", formatDate(date))] : []),
    ...addressField("From", draft.from),
    ...addressField("Sender", draft.sender),
    ...addressField("Reply-To", draft.replyTo),
    ...addressField("To", draft.to),
    ...addressField("Cc", draft.cc),
    ...addressField("Bcc", draft.bcc),
    ...(subject === undefined ? [] : [textField("Subject", subject)]),
    ...idField("Message-ID", draft.messageId),
    ...idField("In-Reply-To", draft.inReplyTo),
    ...idField("References", draft.references),
    ...(priority === "normal"
      ? []
      : [makeField("X-Priority", priority === "high" ? "1" : "5"), textField("Importance", priority)]),
    ...(draft.headers ?? []).flatMap(customField),
  ];
  // §3.6.
  const repeated = ["in-reply-to", "references"].find((key) => valuesOf(fields, key).length > 1);
  if (repeated) throw invalid(`A message can have only one ${repeated} header.`);
  return fields;
}

function headOf({ clock, random }: ComposePlatform, draft: Draft): Field[] {
  const [from] = toMailboxes(draft.from);
  if (!from) throw invalid("A message needs a From address.");
  const domain = toAsciiHost(from.address.slice(from.address.lastIndexOf("@") + 1));
  const { date = new Date(clock.now()), messageId = `${toHex(random.bytes(16))}@${domain}` } = draft;
  return [...fieldsOf({ ...draft, date, messageId }), makeField("MIME-Version", "1.0")];
}

/** A parsed message lists every header, also those that its properties stand for, and those that only held for its bytes. */
function draftOf(message: Message): Draft {
  const { from = "", messageId = "" } = message;
  const isStale = (name: string): boolean => OWN_HEADERS.includes(name) || STALE_HEADER.test(name);
  return {
    ...message,
    from,
    messageId: MESSAGE_ID.test(messageId) ? messageId : undefined,
    headers: message.headers.filter(({ name }) => !isStale(name.toLowerCase())),
    attachments: message.attachments.map(({ name, contentType, charset, contentId, content }) => {
      if (!content) throw invalid(`The attachment ${quote(name ?? contentType)} was streamed, so its content is gone.`);
      return { name, contentId, content, contentType: charset ? `${contentType}; charset="${charset}"` : contentType };
    }),
  };
}

/** Always 7-bit, so that no relay has a reason to change it. */
export function textPart(contentType: string, text: string): Part {
  const raw = decodeLatin1(encodeUtf8(text.replace(/\r\n?/g, "\n")));
  const escaped = encodeQuotedPrintable(raw);
  const plain = raw.replace(/\n/g, "\r\n");
  const type = makeParameterizedField("Content-Type", contentType, "charset=utf-8");
  if (escaped.length > plain.length * 1.5 + 8) {
    return { fields: [type, transferEncoding("base64")], body: recode(encodeLatin1(plain), base64Encoder()) };
  }
  const encoding = escaped === plain ? "7bit" : "quoted-printable";
  return { fields: [type, transferEncoding(encoding)], body: encodeLatin1(escaped) };
}

export function attachmentPart({ name, contentType = mediaTypeOf(name), content, contentId }: DraftAttachment): Part {
  const { value: type, parameters } = parseParameterized({ problems: [] }, contentType);
  const isToken = (text: string): boolean => /^[\w!#$&^.+-]+$/.test(text);
  const words = type.split("/");
  if (/[^ -~]/.test(contentType) || words.length !== 2 || ![...words, ...parameters.keys()].every(isToken)) {
    throw invalid(`${quote(contentType)} is not a content type. Write it like text/csv.`);
  }
  if (words[0] === "multipart") throw invalid("An attachment cannot be multipart. Nest it as message/rfc822.");
  const all = new Map(parameters);
  if (typeof content === "string" && words[0] === "text") all.set("charset", "utf-8");
  if (name !== undefined) all.set("name", onOneLine(name));
  const fileName = name === undefined ? [] : encodeParameter("filename", onOneLine(name));
  const fields = [
    makeParameterizedField("Content-Type", type, ...[...all].flatMap(([key, value]) => encodeParameter(key, value))),
    makeParameterizedField("Content-Disposition", contentId === undefined ? "attachment" : "inline", ...fileName),
    ...idField("Content-ID", contentId),
  ];
  const bytes = typeof content === "string" ? encodeUtf8(content) : content;
  if (words[0] !== "message") {
    // A file arrives as it was, so even text keeps its line ends, where RFC 2046 §4.1.1 wants CRLF.
    return { fields: [...fields, transferEncoding("base64")], body: recode(bytes, base64Encoder()) };
  }
  // RFC 2045 §6.4 forbids base64 here, and a stream may turn out to hold anything.
  const isEightBit = !(bytes instanceof Uint8Array) || hasEightBitBytes(bytes);
  const body = recode(bytes, anyToCrlf());
  return { fields: [...fields, transferEncoding(isEightBit ? "8bit" : "7bit")], body, isEightBit };
}

async function* joinParts(boundary: string, parts: readonly Part[]): AsyncGenerator<Uint8Array, void> {
  for (const [index, { fields, body }] of parts.entries()) {
    yield encodeLatin1(`${index > 0 ? "\r\n" : ""}--${boundary}\r\n`);
    yield encodeFields(fields);
    yield* chunksOf(body);
  }
  yield encodeLatin1(`\r\n--${boundary}--\r\n`);
}

function multipart(platform: ComposePlatform, subtype: string, parts: readonly Part[], ...parameters: string[]): Part {
  const boundary = makeBoundary(platform);
  const isEightBit = parts.some((part) => part.isEightBit);
  const type = makeParameterizedField("Content-Type", `multipart/${subtype}`, `boundary="${boundary}"`, ...parameters);
  return {
    fields: isEightBit ? [type, transferEncoding("8bit")] : [type],
    body: joinParts(boundary, parts),
    isEightBit,
  };
}

/** mixed(alternative(text, related(html, resources)), attachments), less each level that is not needed. */
function bodyOf(platform: ComposePlatform, { text, html, attachments = [] }: Draft): Part {
  const isResource = ({ contentId }: DraftAttachment): boolean => html !== undefined && contentId !== undefined;
  const resources = attachments.filter(isResource).map(attachmentPart);
  const others = attachments.filter((attachment) => !isResource(attachment)).map(attachmentPart);
  let body = textPart("text/plain", text ?? "");
  if (html !== undefined) {
    let rich = textPart("text/html", html);
    if (resources.length > 0) rich = multipart(platform, "related", [rich, ...resources], 'type="text/html"');
    body = text === undefined ? rich : multipart(platform, "alternative", [body, rich]);
  }
  if (others.length === 0) return body;
  return multipart(platform, "mixed", (text ?? html) === undefined ? others : [body, ...others]);
}

/**
 * Yields the message as it reads the attachments. A fault in the draft is thrown at once, before anything is read. A
 * parsed message is written anew: `editMessage` keeps its bytes.
 */
export function composeMessage(platform: ComposePlatform, given: Draft | Message): AsyncGenerator<Uint8Array, void> {
  const draft = "textParts" in given ? draftOf(given) : given;
  const head = headOf(platform, draft);
  const { fields, body } = bodyOf(platform, draft);
  return (async function* () {
    yield encodeFields([...head, ...fields]);
    yield* chunksOf(body);
  })();
}
