// The Encoding Standard, §7.5 and §7.6.
import { encodeUtf8 } from "../base/text.ts";
import { TextDecoder, type TextDecoderOptions } from "./encoding.ts";
import { type BufferSource, bytesOf, textOf } from "./idl.ts";
import { type ReadableStream, TransformStream, type WritableStream } from "./streams.ts";

export class TextEncoderStream {
  readonly encoding = "utf-8";
  readonly readable: ReadableStream<Uint8Array>;
  readonly writable: WritableStream<string>;

  constructor() {
    /** The first half of a pair, whose second may come next. */
    let held = "";
    ({ readable: this.readable, writable: this.writable } = new TransformStream<string, Uint8Array>({
      transform(chunk, controller) {
        const text = held + textOf(chunk);
        held = /[\ud800-\udbff]/.test(text.slice(-1)) ? text.slice(-1) : "";
        if (text !== held) controller.enqueue(encodeUtf8(text.slice(0, text.length - held.length)));
      },
      flush: (controller) => void (held && controller.enqueue(encodeUtf8(held))),
    }));
  }
}

export class TextDecoderStream {
  readonly encoding: string;
  readonly fatal: boolean;
  readonly ignoreBOM: boolean;
  readonly readable: ReadableStream<string>;
  readonly writable: WritableStream<BufferSource>;

  constructor(label?: string, options?: TextDecoderOptions) {
    const decoder = new TextDecoder(label, options);
    ({ encoding: this.encoding, fatal: this.fatal, ignoreBOM: this.ignoreBOM } = decoder);
    const pass = (text: string, controller: { enqueue(text: string): void }): void => {
      if (text) controller.enqueue(text);
    };
    ({ readable: this.readable, writable: this.writable } = new TransformStream<BufferSource, string>({
      transform: (chunk, controller) => pass(decoder.decode(bytesOf(chunk), { stream: true }), controller),
      flush: (controller) => pass(decoder.decode(), controller),
    }));
  }
}
