// The Fetch Standard, §5.2 and §5.3: what a request and a response share.
import { joinBytes, NO_BYTES, toHex } from "../base/bytes.ts";
import { collect } from "../base/streams.ts";
import { encodeUtf8 } from "../base/text.ts";
import { digest, sha256 } from "../crypto/hashes/hashes.ts";
import { Blob } from "./blob.ts";
import { utf8Text, withoutBom } from "./encoding.ts";
import { FormData } from "./form-data.ts";
import { Headers, type HeadersInit } from "./headers.ts";
import { bufferOf, type BufferSource, bytesOf, fixFields, isBufferSource, tagOf, textOf } from "./idl.ts";
import { decodeMultipart, encodeMultipart, parametersOf } from "./multipart.ts";
import { type ByteStream, chunksFrom, slicesOf, streamOf } from "./streams.ts";
import { URLSearchParams } from "./url.ts";

export type BodyInit = string | BufferSource | Blob | FormData | Iterable<[string, string]> | AsyncIterable<Uint8Array>;

/** Bytes stay bytes until someone asks for a stream: they can be sent again, and their length is known. */
export type Payload = Uint8Array | ByteStream;

function payloadOfParts(parts: readonly (Uint8Array | Blob)[]): Payload {
  const held = parts.map((part) => (part instanceof Blob ? part.content : part));
  if (held.every((part) => part instanceof Uint8Array)) return joinBytes(held);
  // Node's own Blob gives its bytes only in time.
  async function* read(): AsyncGenerator<Uint8Array, void> {
    for (const part of parts) yield part instanceof Uint8Array ? part : new Uint8Array(await part.arrayBuffer());
  }
  return streamOf(read());
}

/** A part must not hold the boundary. No text holds its own hash, and this takes no source of randomness. */
function boundaryFor(form: FormData): string {
  const parts = encodeMultipart(form, "").map((part) => (part instanceof Uint8Array ? part : part.content));
  const unread = parts.every(Boolean) ? NO_BYTES : encodeUtf8(`${Math.random()}${Math.random()}`);
  return `lichen-${toHex(digest({}, sha256, joinBytes(parts.filter(Boolean)), unread)).slice(0, 32)}`;
}

/** §5.2, "extract". */
function extract(init: unknown): [payload: Payload, type?: string] {
  if (isBufferSource(init)) return [bytesOf(init).slice()];
  switch (tagOf(init)) {
    case "ReadableStream":
      if (isUnusable(init as ByteStream)) throw new TypeError("The stream has been read, or is locked.");
      return [init as ByteStream];
    case "Blob":
    case "File":
      return [payloadOfParts([init as Blob]), (init as Blob).type];
    case "FormData": {
      const boundary = boundaryFor(init as FormData);
      return [payloadOfParts(encodeMultipart(init as FormData, boundary)), `multipart/form-data; boundary=${boundary}`];
    }
    case "URLSearchParams":
      return [encodeUtf8(textOf(init)), "application/x-www-form-urlencoded;charset=UTF-8"];
    default:
      if (Symbol.asyncIterator in Object(init)) return [streamOf(init as AsyncIterable<Uint8Array>)];
      return [encodeUtf8(textOf(init)), "text/plain;charset=UTF-8"];
  }
}

/** The standard gives no way to ask, so this reads the slot of web-streams-polyfill. A test holds it to that name. */
const isDisturbed = (stream: ByteStream): boolean => Reflect.get(stream, "_disturbed") === true;
const isUnusable = (stream: ByteStream): boolean => stream.locked || isDisturbed(stream);

export abstract class Body {
  declare readonly headers: Headers;
  private payload: Payload | null = null;
  private isTaken = false;

  constructor(body: unknown, headers: HeadersInit | undefined) {
    fixFields<Body>(this, { headers: new Headers(headers) });
    if (body === undefined || body === null) return;
    const [payload, type] = extract(body);
    this.payload = payload;
    if (type && !this.headers.has("content-type")) this.headers.set("content-type", type);
  }

  get body(): ByteStream | null {
    if (!(this.payload instanceof Uint8Array)) return this.payload;
    this.payload = streamOf(slicesOf(this.payload));
    if (this.isTaken) this.payload.getReader();
    return this.payload;
  }

  get bodyUsed(): boolean {
    return (
      this.isTaken || (this.payload !== null && !(this.payload instanceof Uint8Array) && isDisturbed(this.payload))
    );
  }

  async bytes(): Promise<Uint8Array> {
    const content = this.takeContent() ?? NO_BYTES;
    return content instanceof Uint8Array ? content.slice() : collect(content, Infinity);
  }

  async arrayBuffer(): Promise<ArrayBuffer> {
    return bufferOf(await this.bytes());
  }

  async text(): Promise<string> {
    return withoutBom(utf8Text(await this.bytes()));
  }

  async json(): Promise<unknown> {
    return JSON.parse(await this.text()) as unknown;
  }

  async blob(): Promise<Blob> {
    return new Blob([await this.bytes()], { type: this.headers.get("content-type")?.replace(/;\s+/g, ";") });
  }

  async formData(): Promise<FormData> {
    const [bytes, type] = [await this.bytes(), this.headers.get("content-type") ?? ""];
    if (/^multipart\/form-data\s*(;|$)/i.test(type)) return decodeMultipart(bytes, parametersOf(type).get("boundary"));
    if (!/^application\/x-www-form-urlencoded\s*(;|$)/i.test(type)) throw new TypeError("The body is not a form.");
    const form = new FormData();
    // The "&" keeps a leading "?" in the first name.
    const query = `&${utf8Text(bytes)}`;
    for (const [name, value] of new URLSearchParams(query)) form.append(name, value);
    return form;
  }

  /** @internal */
  get hasBody(): boolean {
    return this.payload !== null;
  }

  /** @internal Uses the body up. */
  takeContent(): Uint8Array | AsyncIterable<Uint8Array> | undefined {
    const payload = this.usablePayload();
    if (!payload) return undefined;
    this.isTaken = true;
    if (!(payload instanceof Uint8Array)) return chunksFrom(payload);
    this.payload = NO_BYTES;
    return payload;
  }

  /** @internal Gives `copy` the same body. */
  shareWith(copy: Body): void {
    const payload = this.usablePayload();
    if (!payload || payload instanceof Uint8Array) copy.payload = payload;
    else [this.payload, copy.payload] = payload.tee();
  }

  private usablePayload(): Payload | null {
    const { payload } = this;
    if (this.isTaken || (payload && !(payload instanceof Uint8Array) && isUnusable(payload)))
      throw new TypeError("The body has been read, or is being read.");
    return payload;
  }
}
