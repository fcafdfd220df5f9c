// The header of a message or a part (RFC 5322 §2.2). Its text is held as one character for each byte.
import { LichenError } from "../../base/errors.ts";
import type { StreamReader } from "../../base/stream-reader.ts";
import { tooLarge } from "../../base/streams.ts";
import { decodeLatin1, encodeLatin1, encodeUtf8 } from "../../base/text.ts";
import { trimSpaces } from "./tokens.ts";

export interface Field {
  /** In lower case. */
  readonly key: string;
  /** The name, the colon and the value, with CRLF where it is folded. */
  readonly text: string;
}

export interface Head {
  readonly fields: readonly Field[];
  /** False if other readers may see other fields: it has a bare CR, or a line that is no field ended it. */
  readonly isClean: boolean;
  /** As it was written, with the empty line that ends it. */
  readonly raw: string;
}

const MAX_HEADER_BYTES = 256 * 1024;
/** The same as Postfix's. QuickJS's regular expressions take memory for each repetition, so those on a field are bounded. */
export const MAX_FIELD_BYTES = 100 * 1024;
const MAX_FIELDS = 2000;
const LOOKAHEAD = 1024;
const FOLD_AT = 76;
/** §2.1.1. */
const MAX_LINE = 998;

/** §4.5 allows space before the colon. */
export const FIELD_START = /^([!-9;-~]{1,998})[ \t]{0,998}:/;

/** Reads up to the body. A line that is no field starts the body, so that nothing is lost. */
export async function readHead(input: StreamReader): Promise<Head> {
  const fields: { key: string; lines: string[] }[] = [];
  let [text, at, fieldSize, isAll, isClean] = ["", 0, 0, false, true];
  for (;;) {
    let end = text.indexOf("\n", at);
    while (end < 0 && !isAll) {
      if (text.length > MAX_HEADER_BYTES) throw tooLarge("A header", MAX_HEADER_BYTES);
      const wanted = Math.min(Math.max(text.length * 2, LOOKAHEAD), MAX_HEADER_BYTES + 1);
      text = decodeLatin1(await input.peek(wanted));
      isAll = text.length < wanted;
      end = text.indexOf("\n", at);
    }
    if (end < 0) end = text.length;
    const line = text.slice(at, text[end - 1] === "\r" ? end - 1 : end);
    const safe = line.includes("\r") ? line.replace(/\r/g, " ") : line;
    const [name, last] = [FIELD_START.exec(line)?.[1], fields[fields.length - 1]];
    const isFolded = last !== undefined && (line[0] === " " || line[0] === "\t");
    fieldSize = (isFolded ? fieldSize + 2 : 0) + line.length;
    if ((name || isFolded) && fieldSize > MAX_FIELD_BYTES) throw tooLarge("A header field", MAX_FIELD_BYTES);
    if (name) fields.push({ key: name.toLowerCase(), lines: [safe] });
    else if (isFolded) last.lines.push(safe);
    if (fields.length > MAX_FIELDS)
      throw new LichenError("limit-exceeded", `A header has more than ${MAX_FIELDS} fields.`);
    isClean &&= safe === line && (name !== undefined || isFolded || line === "");
    if (name || isFolded || line === "") at = Math.min(end + 1, text.length);
    if (!name && !isFolded) break;
  }
  await input.readExactly(at);
  return {
    fields: fields.map(({ key, lines }) => ({ key, text: lines.join("\r\n") })),
    isClean,
    raw: text.slice(0, at),
  };
}

/** Unfolded, but not decoded. */
export function valueOfField({ text }: Field): string {
  return trimSpaces(text.slice(text.indexOf(":") + 1).replace(/\r\n/g, ""));
}

export function valuesOf(fields: readonly Field[], key: string): string[] {
  return fields.filter((field) => field.key === key).map(valueOfField);
}

export function firstValue(fields: readonly Field[], key: string): string | undefined {
  const field = fields.find((candidate) => candidate.key === key);
  return field && valueOfField(field);
}

/** Folds between `words`, or at the spaces of a text. The caller has seen to it that there is no line break. */
export function makeField(name: string, words: string | readonly string[]): Field {
  const lines = [`${name}:`];
  for (const [index, word] of (typeof words === "string" ? words.split(" ") : words).entries()) {
    const raw = decodeLatin1(encodeUtf8(word));
    // RFC 2047 §2: a line with an encoded word has at most 76 characters, however long the name.
    const mayFold = index > 0 ? raw !== "" : raw.startsWith("=?");
    if (mayFold && lines[lines.length - 1]!.length + 1 + raw.length > FOLD_AT) lines.push("");
    if ((lines[lines.length - 1] += ` ${raw}`).length > MAX_LINE) {
      throw new LichenError("invalid-argument", `The ${name} header does not fit in lines of ${MAX_LINE} bytes.`);
    }
  }
  return { key: name.toLowerCase(), text: lines.join("\r\n") };
}

/** A value and its parameters, as `encodeParameter` gives them. */
export function makeParameterizedField(name: string, ...items: string[]): Field {
  const words = items.map((item, index) => (index < items.length - 1 ? `${item};` : item));
  return makeField(name, words);
}

/** With the empty line that ends them. */
export function encodeFields(fields: readonly Field[]): Uint8Array {
  return encodeLatin1(`${fields.map(({ text }) => `${text}\r\n`).join("")}\r\n`);
}
