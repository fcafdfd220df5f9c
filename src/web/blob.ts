// The File API, §3 and §4. The bytes are held in memory.
import { joinBytes } from "../base/bytes.ts";
import { encodeUtf8 } from "../base/text.ts";
import { utf8Text, withoutBom } from "./encoding.ts";
import * as idl from "./idl.ts";
import { type ByteStream, slicesOf, streamOf } from "./streams.ts";

export type BlobPart = string | idl.BufferSource | Blob;

function mediaTypeOf(value: unknown = ""): string {
  const type = idl.textOf(value);
  return /[^ -~]/.test(type) ? "" : type.toLowerCase();
}

/** Web IDL's [Clamp], which rounds a half to the even side. */
const clamp = (value: number): number => (Math.abs(value % 1) === 0.5 ? 2 * Math.round(value / 2) : Math.round(value));

export class Blob {
  readonly type: string;
  /** @internal */
  readonly content: Uint8Array;

  constructor(parts: Iterable<BlobPart> = [], options?: { readonly type?: string }) {
    if (!idl.isObject(parts)) throw new TypeError("The parts must be a list.");
    const bytesOf = (part: BlobPart): Uint8Array => {
      if (part instanceof Blob) return part.content;
      return idl.isBufferSource(part) ? idl.bytesOf(part) : encodeUtf8(idl.textOf(part));
    };
    const pieces: Uint8Array[] = [];
    for (const part of parts) pieces.push(bytesOf(part));
    this.content = joinBytes(pieces);
    this.type = mediaTypeOf(idl.dictionaryOf(options).type);
    idl.hideFields(this);
  }

  get size(): number {
    return this.content.length;
  }

  slice(start = 0, end = this.size, type?: string): Blob {
    return new Blob([this.content.subarray(clamp(start), clamp(end))], { type });
  }

  async bytes(): Promise<Uint8Array> {
    return this.content.slice();
  }

  async arrayBuffer(): Promise<ArrayBuffer> {
    return idl.bufferOf(this.content);
  }

  async text(): Promise<string> {
    return withoutBom(utf8Text(this.content));
  }

  stream(): ByteStream {
    return streamOf(slicesOf(this.content));
  }

  get [Symbol.toStringTag](): string {
    return "Blob";
  }
}

export class File extends Blob {
  readonly name: string;
  readonly lastModified: number;

  constructor(
    ...args: [parts: Iterable<BlobPart>, name: string, options?: { readonly type?: string; lastModified?: number }]
  ) {
    idl.requireArguments(args, 2);
    const [parts, name, options] = args;
    super(parts, options);
    this.name = idl.scalarTextOf(name);
    this.lastModified = Math.trunc(Number(options?.lastModified ?? Date.now())) || 0;
    idl.hideFields(this);
  }

  override get [Symbol.toStringTag](): string {
    return "File";
  }
}
