// The ContentInfo around every CMS message (RFC 5652 §3).
import { BerStream, type Layer } from "../asn1/ber-stream.ts";
import * as der from "../asn1/der-writer.ts";
import { unarmorStream } from "../asn1/pem-stream.ts";
import * as tags from "../asn1/tags.ts";
import type { CancelSignal } from "../base/cancel.ts";
import { LichenError } from "../base/errors.ts";
import { StreamReader } from "../base/stream-reader.ts";
import { chunksOf, type Content, sourceOf } from "../base/streams.ts";
import type { Platform } from "../hal/platform.ts";
import { createPacer } from "../net/timers.ts";
import { identifyFile } from "../x509/identify.ts";

export const CONTENT_TYPES = {
  data: "1.2.840.113549.1.7.1",
  signed: "1.2.840.113549.1.7.2",
  enveloped: "1.2.840.113549.1.7.3",
  "auth-enveloped": "1.2.840.113549.1.9.16.1.23",
  digested: "1.2.840.113549.1.7.5",
  encrypted: "1.2.840.113549.1.7.6",
  compressed: "1.2.840.113549.1.9.16.1.9",
} as const;
export type MessageType = keyof typeof CONTENT_TYPES | "other";

/** Certificates, CRLs, signers and recipients together. */
const MAX_HELD_BYTES = 1 << 20;

export interface OpenMessage {
  readonly type: MessageType;
  /** Inside the ContentInfo's `[0]`. */
  readonly ber: BerStream;
  /** Lets go of the input. */
  close(): Promise<void>;
}

/** Passes `content` on, and lets timers run now and then. Content in memory would otherwise never let them. */
export async function* paced(
  { clock }: Pick<Platform, "clock">,
  content: Content,
  signal?: CancelSignal,
): AsyncGenerator<Uint8Array, void> {
  const pace = createPacer(clock, signal);
  for await (const chunk of chunksOf(content)) {
    await pace();
    yield chunk;
  }
}

/** Takes DER, BER, PEM or bare base64. */
export async function openMessage(
  platform: Pick<Platform, "clock">,
  message: Content,
  signal?: CancelSignal,
): Promise<OpenMessage> {
  const raw = sourceOf(paced(platform, message, signal));
  try {
    const { chunks, sample } = await unarmorStream(new StreamReader(raw, "The message"), /^(CMS|PKCS ?#?7.*)$/i);
    const input = new StreamReader(sourceOf(chunks), "The CMS message");
    const start = await input.peek(12);
    if (start[0] !== tags.SEQUENCE || start[2 + Math.max((start[1] ?? 0) - 0x80, 0)] !== tags.OID) {
      throw new LichenError("malformed", `No CMS message was found. The input seems to be ${identifyFile(sample)}.`);
    }
    const ber = new BerStream(input, "CMS message", MAX_HELD_BYTES);
    await ber.enter(tags.SEQUENCE);
    const oid = (await ber.field()).oid();
    await ber.enter(tags.constructed(0));
    const type = Object.entries(CONTENT_TYPES).find(([, known]) => known === oid)?.[0] ?? "other";
    return { type: type as MessageType, ber, close: () => raw.close() };
  } catch (error) {
    await raw.close();
    throw error;
  }
}

/** Ends the structure that is open, and the ContentInfo around it. */
export async function finishMessage(ber: BerStream): Promise<void> {
  await ber.leave(3);
  await ber.finish();
}

export function wrongType(type: MessageType, wanted: string): LichenError {
  const advice = type === "signed" ? " Verify it." : type.endsWith("enveloped") ? " Decrypt it first." : "";
  return new LichenError("unsupported", `The CMS message is not ${wanted}: its type is "${type}".${advice}`);
}

export function contentInfoLayers(type: keyof typeof CONTENT_TYPES): Layer[] {
  return [{ tag: tags.SEQUENCE, before: [der.oid(CONTENT_TYPES[type])] }, { tag: tags.constructed(0) }];
}
