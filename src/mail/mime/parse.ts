// Reads a message into its text and attachments, in one pass.
import { LichenError } from "../../base/errors.ts";
import { Gatherer } from "../../base/gatherer.ts";
import { StreamReader } from "../../base/stream-reader.ts";
import { chunksOf, type Content, sourceOf } from "../../base/streams.ts";
import { isAscii } from "../../base/text.ts";
import {
  type CharsetDecoder,
  decodeCharset,
  decodeUnlabelled,
  type MessageProblem,
  type Reading,
  report,
} from "./charsets.ts";
import {
  contentOf,
  createPartCounter,
  type Entity,
  isKnownEncoding,
  isNestedMessage,
  partsOf,
  readEntity,
} from "./entity.ts";
import { decodeHead, decodeHeaders, type Header, type MessageHead, parseIds } from "./envelope.ts";
import { firstValue } from "./fields.ts";
import { DEFAULT_MAX_BYTES, openMessage } from "./input.ts";
import { parseParameterized } from "./parameters.ts";

export interface TextPart {
  readonly contentType: "text/plain" | "text/html";
  readonly charset: string;
  /** With LF line ends. If the charset is unknown, it is a guess. */
  readonly text: string;
  /** Kept only if the charset is unknown. */
  readonly bytes?: Uint8Array;
}

export interface AttachmentInfo {
  /** The sender's choice, so not safe to use as a path. */
  readonly name?: string;
  readonly contentType: string;
  readonly charset?: string;
  readonly disposition?: string;
  /** What follows "cid:" where the HTML refers to it. */
  readonly contentId?: string;
  readonly headers: readonly Header[];
}

export interface Attachment extends AttachmentInfo {
  /** Absent if `onAttachment` took it, as is `message`. */
  readonly content?: Uint8Array;
  /** A nested message, parsed. */
  readonly message?: Message;
}

export interface Message extends MessageHead {
  readonly contentType: string;
  /** All the plain parts of the body, joined. So is `html`, which is not made safe to show. */
  readonly text?: string;
  readonly html?: string;
  readonly textParts: readonly TextPart[];
  /** Every part that is not body text, inline ones too. */
  readonly attachments: readonly Attachment[];
  readonly problems: readonly MessageProblem[];
}

export interface ParseOptions {
  /** Takes each attachment as a stream, which is good until the promise settles. Then none is held in memory. */
  readonly onAttachment?: (attachment: AttachmentInfo, content: AsyncIterable<Uint8Array>) => Promise<unknown>;
  /** For charsets that are not built in. It is asked before the engine's own `TextDecoder`. */
  readonly decodeCharset?: CharsetDecoder;
  /** The most to hold in memory. The default is 32 MiB. */
  readonly maxBytes?: number;
}

/** What a message shares with those nested in it. */
interface Job extends ParseOptions {
  readonly countPart: (depth: number) => void;
  readonly countFields: (count: number) => void;
  readonly spend: (bytes: number) => void;
}

interface Found extends Reading {
  readonly textParts: TextPart[];
  readonly attachments: Attachment[];
}

/** Enough to tell a body that lacks its boundary from one with a preamble. */
const PREAMBLE_SAMPLE = 65_536;
/** What a decoded field takes in memory beside its text. It counts once there are enough for that to matter. */
const FIELD_OVERHEAD = 128;
const FEW_FIELDS = 1000;

async function hold(job: Job, content: Content): Promise<Uint8Array> {
  const chunks = new Gatherer();
  for await (const chunk of chunksOf(content)) {
    job.spend(chunk.length);
    chunks.add(chunk);
  }
  return chunks.copy();
}

function textPartOf(found: Found, contentType: TextPart["contentType"], label: string, bytes: Uint8Array): TextPart {
  const charset = label.toLowerCase();
  const decoded = decodeCharset(found, charset, bytes);
  const text = (decoded ?? decodeUnlabelled(bytes)).replace(/\r\n/g, "\n");
  // UTF-8 would have come out shorter than its bytes.
  const isUndeclared = charset === "us-ascii" && decoded?.length === bytes.length && !isAscii(decoded);
  if (isUndeclared)
    report(found, "unknown-charset", "The text does not name its charset, so Windows-1252 was assumed.");
  return decoded === undefined || isUndeclared ? { contentType, charset, text, bytes } : { contentType, charset, text };
}

/** What a part that is no multipart is: body text of one of two types, or an attachment. */
export function describeLeaf(found: Reading, entity: Entity): TextPart["contentType"] | AttachmentInfo {
  const { fields, parameters } = entity;
  // RFC 2045 §6.4.
  const contentType = isKnownEncoding(entity.encoding) ? entity.contentType : "application/octet-stream";
  const disposition = parseParameterized(found, firstValue(fields, "content-disposition") ?? "");
  const name = disposition.parameters.get("filename") || parameters.get("name") || undefined;
  const charset = parameters.get("charset");
  if ((contentType === "text/plain" || contentType === "text/html") && !name && disposition.value !== "attachment") {
    return contentType;
  }
  return {
    ...{ name, contentType, charset, disposition: disposition.value || undefined },
    contentId: parseIds(firstValue(fields, "content-id"))[0],
    headers: decodeHeaders(found, fields),
  };
}

async function readLeaf(job: Job, found: Found, entity: Entity, depth: number): Promise<void> {
  const content = contentOf(found, entity);
  const info = describeLeaf(found, entity);
  if (typeof info === "string") {
    const charset = entity.parameters.get("charset") ?? "us-ascii";
    return void found.textParts.push(textPartOf(found, info, charset, await hold(job, content)));
  }
  if (job.onAttachment) {
    found.attachments.push(info);
    await job.onAttachment(info, chunksOf(content));
    return;
  }
  const bytes = await hold(job, content);
  if (!isNestedMessage(info)) return void found.attachments.push({ ...info, content: bytes });
  const inner = startFinding(job);
  const nested = await readEntity(inner, new StreamReader(sourceOf(bytes), "A nested message"));
  found.attachments.push({ ...info, content: bytes, message: await readMessage(job, inner, nested, depth + 1) });
}

async function readPart(job: Job, found: Found, entity: Entity, depth: number): Promise<void> {
  job.countPart(depth);
  job.spend(entity.fields.reduce((sum, { text }) => sum + text.length, 0));
  job.countFields(entity.fields.length);
  const parts = partsOf(entity);
  if (!parts) return readLeaf(job, found, entity, depth);

  const before = new StreamReader(parts, "The preamble");
  const preamble = await before.peek(PREAMBLE_SAMPLE);
  let part = await parts.nextPart();
  if (!part && !parts.isClosed) {
    report(found, "malformed", "A multipart body never uses its boundary, so its start was taken for text.");
    job.spend(preamble.length);
    found.textParts.push(textPartOf(found, "text/plain", "us-ascii", preamble));
    return;
  }
  for (; part; part = await parts.nextPart())
    await readPart(job, found, await readEntity(found, part, entity), depth + 1);
  if (!parts.isClosed) report(found, "malformed", "The message is cut short: a closing boundary is missing.");
}

function startFinding({ decodeCharset }: ParseOptions): Found {
  return { decodeCharset, problems: [], textParts: [], attachments: [] };
}

async function readMessage(job: Job, found: Found, entity: Entity, depth: number): Promise<Message> {
  const head = decodeHead(found, entity.fields);
  await readPart(job, found, entity, depth);
  const { textParts, attachments, problems } = found;
  const joined = (type: string): string | undefined => {
    const texts = textParts.filter(({ contentType }) => contentType === type).map(({ text }) => text);
    return texts.length > 0 ? texts.join("\n") : undefined;
  };
  const [text, html] = [joined("text/plain"), joined("text/html")];
  return { ...head, contentType: entity.contentType, text, html, textParts, attachments, problems };
}

/** The message as if it had no body, which is not read. */
export async function parseHeaders(message: Content, options: ParseOptions = {}): Promise<Message> {
  const found = startFinding(options);
  const opened = await openMessage(message, found);
  await opened.close();
  const { contentType, fields } = opened;
  return { ...decodeHead(found, fields), contentType, textParts: [], attachments: [], problems: found.problems };
}

/** Reads a message as it stands. It checks no signature, and decrypts nothing. */
export async function parseMessage(message: Content, options: ParseOptions = {}): Promise<Message> {
  const { maxBytes = DEFAULT_MAX_BYTES } = options;
  let held = 0;
  const spend = (bytes: number): void => {
    if ((held += bytes) <= maxBytes) return;
    const advice = options.onAttachment ? "" : " Stream its attachments with onAttachment.";
    throw new LichenError("limit-exceeded", `The message needs more than ${maxBytes} bytes of memory.${advice}`);
  };
  let fields = 0;
  const countFields = (count: number): void => spend((fields += count) > FEW_FIELDS ? count * FIELD_OVERHEAD : 0);
  const found = startFinding(options);
  const opened = await openMessage(message, found);
  try {
    const parsed = await readMessage(
      { ...options, countPart: createPartCounter(), countFields, spend },
      found,
      opened,
      0,
    );
    // A source such as decryption makes its checks at its very end.
    while (await opened.body.read());
    return parsed;
  } finally {
    await opened.close();
  }
}
