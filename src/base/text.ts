import { LichenError } from "./errors.ts";

/** Engines limit how many arguments one call may have. */
const UNITS_PER_CALL = 4096;

export function textOfCodeUnits(units: Uint8Array | Uint16Array): string {
  if (units.length <= UNITS_PER_CALL) return String.fromCharCode.apply(null, units as unknown as number[]);
  const pieces: string[] = [];
  for (let i = 0; i < units.length; i += UNITS_PER_CALL) {
    pieces.push(textOfCodeUnits(units.subarray(i, i + UNITS_PER_CALL)));
  }
  return pieces.join("");
}

/** One character for each byte. It runs natively on QuickJS, so it is also the cheap way to make bytes a map key. */
export function decodeLatin1(bytes: Uint8Array): string {
  return textOfCodeUnits(bytes);
}

/** Keeps the low byte of each character, so it is for text known to be ASCII or Latin-1. */
export function encodeLatin1(text: string): Uint8Array {
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

export function isAscii(text: string): boolean {
  return !/[\u0080-\uffff]/.test(text);
}

/** A lone surrogate becomes U+FFFD. */
export function encodeUtf8(text: string): Uint8Array {
  if (isAscii(text)) return encodeLatin1(text);
  const bytes = new Uint8Array(text.length * 3);
  let length = 0;
  for (const character of text) {
    let point = character.codePointAt(0)!;
    if (point >= 0xd800 && point <= 0xdfff) point = 0xfffd;
    const trailing = point < 0x80 ? 0 : point < 0x800 ? 1 : point < 0x10000 ? 2 : 3;
    bytes[length++] = trailing === 0 ? point : (0xff80 >> trailing) | (point >> (6 * trailing));
    for (let i = trailing - 1; i >= 0; i--) bytes[length++] = 0x80 | ((point >> (6 * i)) & 0x3f);
  }
  return bytes.slice(0, length);
}

/** The well-formed sequences of RFC 3629 §4, or else one stray byte. */
const UTF8_SEQUENCE =
  /[\xc2-\xdf][\x80-\xbf]|(?:\xe0[\xa0-\xbf]|[\xe1-\xec\xee\xef][\x80-\xbf]|\xed[\x80-\x9f])[\x80-\xbf]|(?:\xf0[\x90-\xbf]|[\xf1-\xf3][\x80-\xbf]|\xf4[\x80-\x8f])[\x80-\xbf]{2}|[\x80-\xff]/g;

function decodeSequences(bytes: Uint8Array, onStrayByte: () => string): string {
  return decodeLatin1(bytes).replace(UTF8_SEQUENCE, (sequence) => {
    if (sequence.length === 1) return onStrayByte();
    let point = sequence.charCodeAt(0) & (0x7f >> sequence.length);
    for (let i = 1; i < sequence.length; i++) point = (point << 6) | (sequence.charCodeAt(i) & 0x3f);
    return String.fromCodePoint(point);
  });
}

/** Throws on bytes that are not UTF-8. */
export function decodeUtf8(bytes: Uint8Array): string {
  return decodeSequences(bytes, () => {
    throw new LichenError("malformed", "The text is not valid UTF-8.");
  });
}

/** Each byte that is not UTF-8 becomes U+FFFD. */
export function decodeUtf8Lossy(bytes: Uint8Array): string {
  return decodeSequences(bytes, () => "\ufffd");
}

export function tryDecodeUtf8(bytes: Uint8Array): string | undefined {
  try {
    return decodeUtf8(bytes);
  } catch {
    return undefined;
  }
}

export function decodeUtf16(bytes: Uint8Array, order: "be" | "le"): string {
  const high = order === "be" ? 0 : 1;
  const units = new Uint16Array(bytes.length >> 1);
  for (let i = 0; i < units.length; i++) units[i] = (bytes[2 * i + high]! << 8) | bytes[2 * i + 1 - high]!;
  return textOfCodeUnits(units);
}

export function encodeUtf16(text: string, order: "be" | "le"): Uint8Array {
  const bytes = new Uint8Array(text.length * 2);
  const view = new DataView(bytes.buffer);
  for (let i = 0; i < text.length; i++) view.setUint16(2 * i, text.charCodeAt(i), order === "le");
  return bytes;
}

export function decodeUtf32(bytes: Uint8Array, order: "be" | "le"): string {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const characters: string[] = [];
  for (let i = 0; i + 4 <= bytes.length; i += 4) {
    const point = view.getUint32(i, order === "le");
    characters.push(point > 0x10ffff ? "\ufffd" : String.fromCodePoint(point));
  }
  return characters.join("");
}

/** A file as an editor saved it: UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or else Latin-1. */
export function decodeTextFile(bytes: Uint8Array): string {
  const [a, b, c, d] = bytes;
  let text: string;
  if (a === 0 && b === 0) text = decodeUtf32(bytes, "be");
  else if (c === 0 && d === 0) text = decodeUtf32(bytes, "le");
  else if ((a === 0xfe && b === 0xff) || a === 0) text = decodeUtf16(bytes, "be");
  else if ((a === 0xff && b === 0xfe) || b === 0) text = decodeUtf16(bytes, "le");
  else text = tryDecodeUtf8(bytes) ?? decodeLatin1(bytes);
  return text.replace(/^\ufeff+/, "");
}

/** Makes somebody else's text safe for a message, log or terminal: no line breaks, escapes or direction changes. */
export function printable(text: string): string {
  // eslint-disable-next-line no-control-regex
  return text.replace(/[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/g, (character) => {
    const code = character.charCodeAt(0).toString(16);
    return code.length <= 2 ? `\\x${code.padStart(2, "0")}` : `\\u${code.padStart(4, "0")}`;
  });
}

/** Somebody else's text inside a message: printable, in quotes, and cut short if it is long. */
export function quote(text: string): string {
  return `"${printable(text.length > 300 ? `${text.slice(0, 300)}...` : text)}"`;
}

/** Eight hexadecimal digits that stand for `text` in a name (FNV-1a). Anybody can find two texts that share them. */
export function shortDigest(text: string): string {
  let hash = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return (hash >>> 0).toString(16).padStart(8, "0");
}

export function capitalized(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** RFC 3986 §2.1. A percent sign without two digits stands for itself. */
export function decodePercents(text: string): string {
  return text.replace(/(?:%[\da-f]{2})+/gi, (run) =>
    decodeUtf8Lossy(Uint8Array.from(run.slice(1).split("%"), (hex) => parseInt(hex, 16))),
  );
}
