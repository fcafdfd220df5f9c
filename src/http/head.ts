// The start line and header fields of an HTTP/1.1 message (RFC 9112 §2 to §5). Text is Latin-1: a character a byte.
import { isLichenError, LichenError } from "../base/errors.ts";
import type { StreamReader } from "../base/stream-reader.ts";
import { tooLarge } from "../base/streams.ts";
import { decodeLatin1, encodeLatin1, quote } from "../base/text.ts";

export type Field = readonly [name: string, value: string];

export interface Head {
  readonly version: "1.0" | "1.1";
  /** In the order and the letter case in which they were sent. */
  readonly fields: readonly Field[];
}

export interface RequestHead extends Head {
  readonly method: string;
  readonly target: string;
}

export interface ResponseHead extends Head {
  readonly status: number;
  readonly reason: string;
}

export const SWITCHING_PROTOCOLS = 101;
const MAX_HEAD_BYTES = 32_768;
export const MAX_FIELDS = 128;

export const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
const NOT_TEXT = /[^\t -~\x80-\xff]/;
const REQUEST_LINE = /^[\w!#$%&'*+.^`|~-]+ [!-~\x80-\xff]+ HTTP\/1\.\d$/;
const STATUS_LINE = /^HTTP\/1\.\d [1-9]\d\d(?: [\t -~\x80-\xff]*)?$/;

/** A host and perhaps a port (RFC 9110 §7.2). It is empty where the target has no host. */
export const AUTHORITY = /^(?:\[[\w.:%~-]+\]|[\w.~%!$&'()*+,;=-]*)(?::\d*)?$/;

export function violation(reason: string): LichenError {
  return new LichenError("protocol-violation", `Invalid HTTP message: ${reason}.`);
}

/** Not `trim`, which also takes U+00A0 for a space and so would read a value differently from the next hop. */
function trimBlanks(text: string): string {
  return /[^ \t](?:.*[^ \t])?/.exec(text)?.[0] ?? "";
}

/** The value of each field called `name`, which is given in lower case. */
export function valuesOf(fields: readonly Field[], name: string): string[] {
  return fields.filter((field) => field[0].toLowerCase() === name).map((field) => field[1]);
}

/** The items, in lower case, of a field that is a list with commas. Empty ones are kept. */
export function itemsOf(fields: readonly Field[], name: string): string[] {
  return valuesOf(fields, name).flatMap((value) => value.toLowerCase().split(",").map(trimBlanks));
}

/** Whether the sender lets another message follow on the connection (RFC 9112 §9.3). */
export function keepsAlive({ version, fields }: Head): boolean {
  const options = itemsOf(fields, "connection");
  return !options.includes("close") && (version === "1.1" || options.includes("keep-alive"));
}

/** Returns what reads the next line, with one size limit for all of them. */
function linesOf(reader: StreamReader): () => Promise<string> {
  let size = 0;
  return async () => {
    const line = await reader.readRawLine(MAX_HEAD_BYTES);
    if (!line) throw new LichenError("connection-lost", "The connection ended before the HTTP message did.");
    size += line.length;
    if (size > MAX_HEAD_BYTES) throw tooLarge("The HTTP header", MAX_HEAD_BYTES);
    return decodeLatin1(line).replace(/\r?\n$/, "");
  };
}

async function readFields(nextLine: () => Promise<string>, unfold?: boolean): Promise<Field[]> {
  const fields: Field[] = [];
  for (let line = await nextLine(); line; line = await nextLine()) {
    // RFC 9112 §5.2: a client joins folded lines, and a server may refuse them.
    const folded = unfold && /^[ \t]/.test(line) && fields.pop();
    if (folded) line = `${folded.join(":")} ${trimBlanks(line)}`;
    const name = line.slice(0, Math.max(line.indexOf(":"), 0));
    // The line may hold a secret, so it is not shown.
    if (!TOKEN.test(name) || NOT_TEXT.test(line)) throw violation(`header ${fields.length + 1} is malformed`);
    if (fields.push([name, trimBlanks(line.slice(name.length + 1))]) > MAX_FIELDS) {
      throw new LichenError("limit-exceeded", `The HTTP message has more than ${MAX_FIELDS} headers.`);
    }
  }
  return fields;
}

/** The start line, after any empty lines that the previous message left behind (RFC 9112 §2.2). */
async function readStartLine(nextLine: () => Promise<string>, pattern: RegExp): Promise<string> {
  let line = "";
  while (!line) line = await nextLine();
  if (!pattern.test(line)) throw violation(`it starts with ${quote(line.slice(0, 40))}, which is not HTTP/1`);
  return line;
}

/** Waits for the first byte of a message. False if the stream ends with no more than empty lines (RFC 9112 §2.2). */
export async function awaitMessage(reader: StreamReader): Promise<boolean> {
  for (let size = 0; size <= MAX_HEAD_BYTES; size++) {
    const first = decodeLatin1(await reader.peek(1));
    if (first !== "\r" && first !== "\n") return first !== "";
    if (!/^(?:\n|\r\n)$/.test(decodeLatin1(await reader.readExactly(first === "\r" ? 2 : 1))))
      throw violation("it starts with a bare CR");
  }
  throw tooLarge("The HTTP header", MAX_HEAD_BYTES);
}

/** RFC 9112 §3 has a status of its own for this. */
function refuseLongTarget(error: unknown): never {
  if (!isLichenError(error, "limit-exceeded") || error.details.alert) throw error;
  throw new LichenError(error.code, error.message, { details: { isLongTarget: true } });
}

/** Null if the stream ends cleanly instead. */
export async function readRequestHead(reader: StreamReader): Promise<RequestHead | null> {
  if (!(await awaitMessage(reader))) return null;
  const nextLine = linesOf(reader);
  const line = await readStartLine(nextLine, REQUEST_LINE).catch(refuseLongTarget);
  const [method = "", target = "", protocol] = line.split(" ");
  const version = protocol === "HTTP/1.0" ? "1.0" : "1.1";
  const fields = await readFields(nextLine);
  const hosts = valuesOf(fields, "host");
  if (hosts.length > 1 || (hosts.length === 0 && version === "1.1"))
    throw violation("it needs exactly one Host header");
  if (!AUTHORITY.test(hosts[0] ?? "")) throw violation("its Host header is not a host");
  return { method, target, version, fields };
}

/** One head, which may be an interim (1xx) one. */
export async function readResponseHead(reader: StreamReader): Promise<ResponseHead> {
  const nextLine = linesOf(reader);
  const line = await readStartLine(nextLine, STATUS_LINE);
  return {
    version: line[7] === "0" ? "1.0" : "1.1",
    status: Number(line.slice(9, 12)),
    reason: line.slice(13),
    fields: await readFields(nextLine, true),
  };
}

export function readTrailers(reader: StreamReader): Promise<Field[]> {
  return readFields(linesOf(reader));
}

/** A first line, the fields and an empty line. Nothing in a name or a value can start another field. */
export function writeLines(first: string, fields: readonly Field[]): Uint8Array {
  const lines = fields.map(([name, value]) => {
    if (TOKEN.test(name) && !NOT_TEXT.test(value)) return `${name}: ${value}\r\n`;
    throw new LichenError("invalid-argument", `The header ${quote(name)} has a character that HTTP does not allow.`);
  });
  return encodeLatin1(`${first}\r\n${lines.join("")}\r\n`);
}

function writeHead(startLine: string, pattern: RegExp, fields: readonly Field[]): Uint8Array {
  if (pattern.test(startLine)) return writeLines(startLine, fields);
  throw new LichenError("invalid-argument", `${quote(startLine)} cannot start an HTTP message.`);
}

export function writeRequestHead({ method, target, version, fields }: RequestHead): Uint8Array {
  return writeHead(`${method} ${target} HTTP/${version}`, REQUEST_LINE, fields);
}

export function writeResponseHead({ version, status, reason, fields }: ResponseHead): Uint8Array {
  return writeHead(`HTTP/${version} ${status} ${reason}`, STATUS_LINE, fields);
}

/** By name in lower case. Repeats are joined with ", ", but those of Set-Cookie with a line feed. */
export function mapOf(fields: readonly Field[]): Map<string, string> {
  const headers = new Map<string, string>();
  for (const [given, value] of fields) {
    const name = given.toLowerCase();
    headers.set(name, headers.has(name) ? headers.get(name) + (name === "set-cookie" ? "\n" : ", ") + value : value);
  }
  return headers;
}
