// The two hellos (RFC 8446 §4.1.2, §4.1.3), and the list of extensions that they and other messages carry.
import { concatBytes } from "../base/bytes.ts";
import type { Reader } from "../base/reader.ts";
import { encodeLatin1 } from "../base/text.ts";
import { fatal, illegal } from "./alerts.ts";
import {
  EXTENSION,
  nameIn,
  RANDOM_SIZE,
  readFilled,
  readIds,
  readWhole,
  TLS12,
  uint,
  vector,
  vectorOfIds,
} from "./wire.ts";

/** By type, in the order in which they are sent. */
export type Extensions = Map<number, Uint8Array>;

interface Hello {
  readonly version: number;
  readonly random: Uint8Array;
  readonly sessionId: Uint8Array;
  readonly extensions: Extensions;
}

export interface ClientHello extends Hello {
  readonly suites: readonly number[];
  readonly compressions: Uint8Array;
}

export interface ServerHello extends Hello {
  readonly suite: number;
}

/** Leaves out those that are absent. */
export function extensionsOf(...entries: [type: number, body: Uint8Array | undefined | false][]): Extensions {
  return new Map(entries.filter((entry): entry is [number, Uint8Array] => entry[1] instanceof Uint8Array));
}

export function encodeExtensions(extensions: Extensions): Uint8Array {
  return vector(2, (list) => extensions.forEach((body, type) => list.uint(2, type).prefixed(2, body)));
}

export function readExtensions(reader: Reader): Extensions {
  const extensions: Extensions = new Map();
  for (const list = reader.nested(2); !list.done;) {
    const type = list.uint(2);
    if (extensions.has(type)) throw illegal(`The peer sent extension ${type} twice.`);
    extensions.set(type, list.prefixed(2));
  }
  return extensions;
}

export function readExtension<T>(extensions: Extensions, type: number, read: (body: Reader) => T): T | undefined {
  const body = extensions.get(type);
  return body && readWhole(body, `${nameIn(EXTENSION, type)} extension`, read);
}

/** For one whose presence is all that it says. */
export function hasFlag(extensions: Extensions, type: number): boolean {
  return readExtension(extensions, type, () => true) ?? false;
}

/** RFC 8446 §4.2: an answer needs a question, and belongs in one particular message. */
export function checkAnswers(answers: Extensions, asked: Extensions, allowedHere: readonly number[]): void {
  for (const type of answers.keys()) {
    if (!asked.has(type))
      throw fatal("unsupported_extension", `The peer answered extension ${type}, which was not offered.`);
    if (!allowedHere.includes(type)) throw illegal(`The peer sent extension ${type} in the wrong message.`);
  }
}

/** The same for a message that answers nothing. There, an unknown extension is passed over. */
export function readUnasked(reader: Reader, allowedHere: readonly number[]): Extensions {
  const known = new Map([...readExtensions(reader)].filter(([type]) => nameIn(EXTENSION, type)));
  checkAnswers(known, known, allowedHere);
  return known;
}

function encodeHello({ version, random, sessionId, extensions }: Hello, middle: Uint8Array): Uint8Array {
  // Some old peers fail on an empty list, so it is left out.
  const list = extensions.size > 0 ? [encodeExtensions(extensions)] : [];
  return concatBytes(uint(2, version), random, vector(1, sessionId), middle, ...list);
}

function readHello<T>(reader: Reader, readMiddle: () => T): Hello & T {
  const start = { version: reader.uint(2), random: reader.take(RANDOM_SIZE), sessionId: reader.prefixed(1) };
  if (start.sessionId.length > 32) throw reader.malformed("the session ID is too long");
  return { ...start, ...readMiddle(), extensions: reader.done ? (new Map() as Extensions) : readExtensions(reader) };
}

export function encodeClientHello(hello: ClientHello): Uint8Array {
  return encodeHello(hello, concatBytes(vectorOfIds(2, hello.suites), vector(1, hello.compressions)));
}

export function readClientHello(reader: Reader): ClientHello {
  return readHello(reader, () => ({ suites: readIds(reader), compressions: readFilled(reader, 1) }));
}

export function encodeServerHello(hello: ServerHello): Uint8Array {
  return encodeHello(hello, concatBytes(uint(2, hello.suite), uint(1, 0)));
}

export function readServerHello(reader: Reader): ServerHello {
  return readHello(reader, () => {
    const suite = reader.uint(2);
    if (reader.uint(1) !== 0) throw illegal("The server chose compression, which was not offered.");
    return { suite };
  });
}

/** RFC 8446 §4.1.3: how a server's random ends when it negotiates an older version than its best. */
export const DOWNGRADE_SENTINEL = { tls12: "DOWNGRD\x01", tls11OrBelow: "DOWNGRD\x00" } as const;

export function downgradeMark(chosen: number, best: number): Uint8Array | undefined {
  if (chosen >= best || best < TLS12) return undefined;
  return encodeLatin1(chosen === TLS12 ? DOWNGRADE_SENTINEL.tls12 : DOWNGRADE_SENTINEL.tls11OrBelow);
}
