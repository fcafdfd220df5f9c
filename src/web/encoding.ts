// The Encoding Standard, for UTF-8, UTF-16 and the single-byte encodings.
import { concatBytes, NO_BYTES } from "../base/bytes.ts";
import { decodeLatin1, decodeUtf16, decodeUtf8, encodeLatin1, encodeUtf8, quote } from "../base/text.ts";
import { type BufferSource, bytesOf, dictionaryOf, hideFields, tagOf, textOf } from "./idl.ts";
import { singleByteEncoding } from "./single-byte.ts";

export class TextEncoder {
  get encoding(): string {
    return "utf-8";
  }

  encode(text: string = ""): Uint8Array {
    return encodeUtf8(textOf(text));
  }

  encodeInto(text: string, destination: Uint8Array): { read: number; written: number } {
    if (tagOf(destination) !== "Uint8Array") throw new TypeError("The destination must be a Uint8Array.");
    // No more units than bytes can fit. One more keeps a pair whole.
    const bytes = encodeUtf8(textOf(text).slice(0, destination.length + 1));
    let written = Math.min(bytes.length, destination.length);
    while (((bytes[written] ?? 0) & 0xc0) === 0x80) written--;
    destination.set(bytes.subarray(0, written));
    return { read: decodeUtf8(bytes.subarray(0, written)).length, written };
  }

  get [Symbol.toStringTag](): string {
    return "TextEncoder";
  }
}

/** Decodes what it can, and says how many bytes at the end must wait for more. */
type Decode = (bytes: Uint8Array, isLast: boolean, fault: () => string) => [text: string, held: number];

/** The start of a sequence, which is one fault however long it is (§8.1.1). */
const PARTIAL =
  "\\xe0[\\xa0-\\xbf]|[\\xe1-\\xec\\xee\\xef][\\x80-\\xbf]|\\xed[\\x80-\\x9f]|" +
  "(?:\\xf0[\\x90-\\xbf]|[\\xf1-\\xf3][\\x80-\\xbf]|\\xf4[\\x80-\\x8f])[\\x80-\\xbf]?";
const CUT_SEQUENCE = /* @__PURE__ */ new RegExp(`(?:${PARTIAL}|[\\xc2-\\xf4])$`);
/** What any lead byte may start, valid or not, or a stray byte. */
const RUN = /[\xc2-\xdf][\x80-\xbf]?|[\xe0-\xef][\x80-\xbf]{0,2}|[\xf0-\xf4][\x80-\xbf]{0,3}|[\x80-\xff]/g;

const utf8: Decode = (bytes, isLast, fault) => {
  const held = isLast ? 0 : (CUT_SEQUENCE.exec(decodeLatin1(bytes.subarray(-3)))?.[0].length ?? 0);
  const whole = bytes.subarray(0, bytes.length - held);
  try {
    return [decodeUtf8(whole), held];
  } catch {
    const mend = (run: string): string => {
      if (CUT_SEQUENCE.exec(run)?.index === 0) return fault();
      try {
        return decodeUtf8(encodeLatin1(run));
      } catch {
        return fault().repeat(run.length);
      }
    };
    return [decodeLatin1(whole).replace(RUN, mend), held];
  }
};

/** For bodies, which so carry no other encoding. */
export const utf8Text = (bytes: Uint8Array): string => utf8(bytes, true, () => "\ufffd")[0];

export const withoutBom = (text: string): string => (text.startsWith("\ufeff") ? text.slice(1) : text);

const utf16 =
  (order: "be" | "le"): Decode =>
  (bytes, isLast, fault) => {
    const units = decodeUtf16(bytes, order);
    const isPairCut = /[\ud800-\udbff]/.test(units.slice(-1));
    const held = (bytes.length % 2) + (isPairCut ? 2 : 0);
    const text = (isPairCut ? units.slice(0, -1) : units).replace(/[\ud800-\udfff]/gu, fault);
    return isLast && held > 0 ? [text + fault(), 0] : [text, held];
  };

const singleByte =
  (characterOf: (byte: string) => string): Decode =>
  (bytes, _isLast, fault) => [
    decodeLatin1(bytes)
      .replace(/[\x80-\xff]/g, characterOf)
      .replace(/\ufffd/g, fault),
    0,
  ];

/** §4.2. */
function encodingOf(label: string): [name: string, decode: Decode] {
  const name = label.replace(/^[\t\n\f\r ]+|[\t\n\f\r ]+$/g, "").toLowerCase();
  if (/^(utf-?8|unicode-1-1-utf-8|unicode(11|20)utf8|x-unicode20utf8)$/.test(name)) return ["utf-8", utf8];
  if (/^(utf-16(le)?|(cs)?unicode|unicodefeff|(iso-10646-)?ucs-2)$/.test(name)) return ["utf-16le", utf16("le")];
  if (/^(utf-16be|unicodefffe)$/.test(name)) return ["utf-16be", utf16("be")];
  const found = singleByteEncoding(name);
  if (found) return [found.name, singleByte(found.characterOf)];
  throw new RangeError(`The encoding ${quote(label)} is not supported.`);
}

export interface TextDecoderOptions {
  readonly fatal?: boolean;
  readonly ignoreBOM?: boolean;
}

export class TextDecoder {
  readonly encoding: string;
  readonly fatal: boolean;
  readonly ignoreBOM: boolean;
  private readonly decodePart: Decode;
  private held = NO_BYTES;
  private isAtStart = true;

  constructor(label: string = "utf-8", options?: TextDecoderOptions) {
    [this.encoding, this.decodePart] = encodingOf(textOf(label));
    const { fatal, ignoreBOM } = dictionaryOf(options);
    [this.fatal, this.ignoreBOM] = [!!fatal, !!ignoreBOM];
    hideFields(this);
  }

  decode(input: BufferSource = NO_BYTES, options?: { readonly stream?: boolean }): string {
    const isLast = !dictionaryOf(options).stream;
    const bytes = this.held.length > 0 ? concatBytes(this.held, bytesOf(input)) : bytesOf(input);
    const { isAtStart } = this;
    [this.held, this.isAtStart] = [NO_BYTES, isLast];
    const [text, held] = this.decodePart(bytes, isLast, () => {
      if (this.fatal) throw new TypeError(`The data is not valid ${this.encoding}.`);
      return "\ufffd";
    });
    this.held = bytes.slice(bytes.length - held);
    this.isAtStart ||= isAtStart && text === "";
    return isAtStart && !this.ignoreBOM ? withoutBom(text) : text;
  }

  get [Symbol.toStringTag](): string {
    return "TextDecoder";
  }
}
