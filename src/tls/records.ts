// The record layer (RFC 8446 §5, RFC 5246 §6.2): framing, protection and size limits.
import { joinBytes } from "../base/bytes.ts";
import { StreamReader } from "../base/stream-reader.ts";
import type { Duplex } from "../base/streams.ts";
import { decodeLatin1, quote } from "../base/text.ts";
import { ALERT, fatal } from "./alerts.ts";
import { MAX_PLAINTEXT, RECORD, TLS10 } from "./wire.ts";

export const HEADER_SIZE = 5;

export interface TlsRecord {
  readonly type: number;
  readonly content: Uint8Array;
}

/** One direction under one key. It counts its own records. */
export interface RecordCipher {
  /** The most that sealing adds, and the most that a peer may add. */
  readonly overhead: number;
  readonly maxExpansion: number;
  /** TLS 1.3: every record looks like application data. */
  readonly hidesType?: boolean;
  /** CBC before TLS 1.1: the next record's IV is known in advance. */
  readonly hasPredictableIv?: boolean;
  /** Writes the whole record at the start of `out`, and returns its length. */
  seal(type: number, content: Uint8Array, out: Uint8Array): number;
  /** Undefined for any failure, so that none can be told from another. */
  open(header: Uint8Array, body: Uint8Array): TlsRecord | undefined;
}

/** The most content in one record, in each direction. */
export interface SizeLimits {
  readonly send: number;
  readonly receive: number;
  /** record_size_limit spares records that are not protected (RFC 8449 §4), but max_fragment_length does not. */
  readonly coversPlaintext?: boolean;
}

export const FULL_SIZE: SizeLimits = { send: MAX_PLAINTEXT, receive: MAX_PLAINTEXT };

/** The size that max_fragment_length settled, or 0. */
export function fragmentSizeOf({ send, coversPlaintext }: SizeLimits): number {
  return coversPlaintext ? send : 0;
}

export function writeHeader(out: Uint8Array, type: number, version: number, length: number): Uint8Array {
  out[0] = type;
  out[1] = version >> 8;
  out[2] = version;
  out[3] = length >> 8;
  out[4] = length;
  return out.subarray(0, HEADER_SIZE);
}

/** `bytes` with a sequence number XORed into its end. No connection lives to see 2^53 records. */
export function xorSequence(bytes: Uint8Array, sequence: number): Uint8Array {
  const mixed = new Uint8Array(bytes);
  for (let at = mixed.length - 1, rest = sequence; rest > 0; at--, rest = Math.floor(rest / 256))
    mixed[at]! ^= rest % 256;
  return mixed;
}

export function sequenceBytes(sequence: number): Uint8Array {
  return xorSequence(new Uint8Array(8), sequence);
}

function notTls(start: Uint8Array): Error {
  const line = /^[ -~]{3,60}/.exec(decodeLatin1(start.subarray(0, 60)))?.[0];
  if (start[0]! >= 0x80 && start[2] === 1) {
    return fatal(
      "protocol_version",
      "The client sent a hello in the SSLv2 format, which needs the legacy profile.",
      "nothing-in-common",
    );
  }
  // Only the method of a request is repeated, since its target may hold a secret.
  const shown = line?.replace(/^(GET|HEAD|POST|PUT|DELETE|OPTIONS|CONNECT|PASS|AUTH) .*/, "$1 ...");
  const found = shown ? `plain text, ${quote(shown)}. Is it a plain or a STARTTLS port?` : "something else.";
  return fatal("unexpected_message", `The peer does not speak TLS: it sent ${found}`, "protocol-violation", {
    isNotTls: true,
  });
}

export class Records {
  readonly transport: Duplex;
  readonly input: StreamReader;
  /** For the headers of records that are not protected. */
  version = TLS10;
  readCipher?: RecordCipher;
  writeCipher?: RecordCipher;
  limits = FULL_SIZE;
  /** Until it is over, TLS 1.3 lets two kinds of record through unprotected. */
  isHandshaking = true;
  /** How much 0-RTT data, which is never accepted, may still be dropped (RFC 8446 §4.2.10). */
  earlyDataToSkip = 0;
  /** Under the present write cipher. */
  sealedCount = 0;
  private isFirst = true;
  private queued: Uint8Array[] = [];

  constructor(transport: Duplex) {
    this.transport = transport;
    this.input = new StreamReader(transport, "A TLS record");
  }

  /** Null if the stream ends between records. */
  async read(): Promise<TlsRecord | null> {
    for (const { input } = this; ;) {
      if (input.available === 0 && (await input.peek(1)).length === 0) return null;
      if (this.isFirst) await this.checkGreeting();
      const header = await input.readExactly(HEADER_SIZE);
      const length = (header[3]! << 8) | header[4]!;
      if (header[0]! < RECORD.changeCipherSpec || header[0]! > RECORD.applicationData || header[1] !== 3) {
        throw fatal("unexpected_message", "The peer sent something that is not a TLS record.");
      }
      const expansion = this.readCipher?.maxExpansion ?? (this.earlyDataToSkip > 0 ? 256 : 0);
      // RFC 6066 §4: one that is over the agreed size is refused before it is decrypted.
      const limit = this.readCipher && this.earlyDataToSkip <= 0 ? this.limits.receive : MAX_PLAINTEXT;
      if (length > limit + expansion) throw this.overflow(limit);
      const record = this.unprotect(header, await input.readExactly(length));
      if (record) return record;
    }
  }

  /** Protects `content` at once, so records leave in the order of the calls. It never makes an empty record. */
  queue(type: number, content: Uint8Array): void {
    const cipher = this.writeCipher;
    const size = cipher || this.limits.coversPlaintext ? this.limits.send : MAX_PLAINTEXT;
    const out = new Uint8Array(
      content.length + Math.ceil(content.length / size) * (HEADER_SIZE + (cipher?.overhead ?? 0)),
    );
    let filled = 0;
    for (let at = 0; at < content.length; at += size, this.sealedCount++) {
      const fragment = content.subarray(at, at + size);
      if (cipher) {
        filled += cipher.seal(type, fragment, out.subarray(filled));
      } else {
        writeHeader(out.subarray(filled), type, this.version, fragment.length);
        out.set(fragment, filled + HEADER_SIZE);
        filled += HEADER_SIZE + fragment.length;
      }
    }
    this.queued.push(out.subarray(0, filled));
  }

  /** Never protected in TLS 1.3, where it is only there to calm middleboxes (RFC 8446 §D.4). */
  queueChangeCipherSpec(): void {
    const cipher = this.writeCipher;
    if (cipher?.hidesType) this.writeCipher = undefined;
    this.queue(RECORD.changeCipherSpec, Uint8Array.of(1));
    this.writeCipher = cipher;
  }

  /** One write for all that is queued, so that a flight is not split over packets that wait for each other. */
  flush(): Promise<void> {
    const { queued } = this;
    this.queued = [];
    return queued.length === 0
      ? Promise.resolve()
      : this.transport.write(queued.length === 1 ? queued[0]! : joinBytes(queued));
  }

  private async checkGreeting(): Promise<void> {
    this.isFirst = false;
    const start = await this.input.peek(this.input.available);
    if (start[0] !== RECORD.handshake && start[0] !== RECORD.alert && !(start[0]! >= 20 && start[1] === 3))
      throw notTls(start);
  }

  private overflow(limit: number): Error {
    return fatal("record_overflow", `The peer sent a record of more than ${limit} bytes.`);
  }

  /** Undefined for early data that is dropped. */
  private unprotect(header: Uint8Array, body: Uint8Array): TlsRecord | undefined {
    const type = header[0]!;
    let cipher = this.readCipher;
    if (cipher?.hidesType && type !== RECORD.applicationData) {
      // A peer that fails on the hello has no keys for its alert. Any alert but this one ends the handshake anyway.
      const isLastWord = type === RECORD.alert && body.length === 2 && body[1] !== ALERT.user_canceled;
      const isExcused = type === RECORD.changeCipherSpec || isLastWord;
      if (!this.isHandshaking || !isExcused) throw fatal("unexpected_message", "The peer sent an unprotected record.");
      cipher = undefined;
    }
    const record = cipher ? cipher.open(header, body) : { type, content: body };
    if (type === RECORD.applicationData && (!record || !cipher) && this.earlyDataToSkip > 0) {
      this.earlyDataToSkip -= HEADER_SIZE + body.length;
      return undefined;
    }
    if (!record) throw fatal("bad_record_mac", "A TLS record was damaged or forged.", "integrity-failed");
    if (record.type !== RECORD.changeCipherSpec) this.earlyDataToSkip = 0;
    else if (cipher?.hidesType) throw fatal("unexpected_message", "The peer sent a protected ChangeCipherSpec.");
    const limit = cipher || this.limits.coversPlaintext ? this.limits.receive : MAX_PLAINTEXT;
    // In TLS 1.3 the padding counts too (RFC 8446 §5.4).
    if ((cipher?.hidesType ? body.length - cipher.overhead : record.content.length) > limit) throw this.overflow(limit);
    return record;
  }
}
