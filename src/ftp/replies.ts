// What a server says on the control connection (RFC 959 §4.2). Its text has one character for each byte.

import type { Address } from "../base/address.ts";
import { LichenError } from "../base/errors.ts";
import { quote } from "../base/text.ts";

const MAX_LINE_BYTES = 8192;
const MAX_LINES = 1000;

export interface Reply {
  readonly code: number;
  /** With the code, where they have one. */
  readonly lines: readonly string[];
}

export function violation(what: string): LichenError {
  return new LichenError("protocol-violation", `The FTP server ${what}.`);
}

export const isSuccess = ({ code }: Reply): boolean => code >= 200 && code < 300;

/** RFC 959 §4.2.2: the command is unknown, or not in this form. */
export const isUnknown = ({ code }: Reply): boolean => [500, 502, 504].includes(code);

export const textOf = ({ lines }: Reply): string =>
  lines
    .map((line) => line.replace(/^\d{3}[ -]?/, ""))
    .join(" ")
    .trim();

export async function readReply(readLine: (maxBytes: number) => Promise<string>): Promise<Reply> {
  const lines = [await readLine(MAX_LINE_BYTES)];
  const [, code, mark] = /^([1-5]\d\d)(-| |$)/.exec(lines[0] ?? "") ?? [];
  if (code === undefined) throw violation(`sent ${quote(lines[0] ?? "")}, which is not FTP`);
  for (let isOver = mark !== "-"; !isOver;) {
    const line = await readLine(MAX_LINE_BYTES);
    if (lines.push(line) > MAX_LINES)
      throw new LichenError("limit-exceeded", `An FTP reply has more than ${MAX_LINES} lines.`);
    isOver = line === code || line.startsWith(`${code} `);
  }
  return { code: Number(code), lines };
}

function checkedPort(port: number, reply: Reply): number {
  if (port >= 1 && port <= 0xffff) return port;
  throw violation(`named no port in ${quote(textOf(reply))}`);
}

/** RFC 2428 §3. */
export function portOfEpsv(reply: Reply): number {
  return checkedPort(Number(/\(([!-~])\1\1(\d{1,5})\1\)/.exec(textOf(reply))?.[2]), reply);
}

/** RFC 1123 §4.1.2.6: the numbers may stand anywhere, with or without brackets. */
export function addressOfPasv(reply: Reply): Address {
  const numbers = /\d{1,3}(?:, ?\d{1,3}){5}/.exec(textOf(reply))?.[0].split(",").map(Number) ?? [];
  const [high = NaN, low = NaN] = numbers.every((number) => number < 256) ? numbers.slice(4) : [];
  return { host: numbers.slice(0, 4).join("."), port: checkedPort(high * 256 + low, reply) };
}

/** RFC 959, appendix II: a quote in the name is doubled. */
export function pathOfPwd(reply: Reply): string {
  const [, quoted] = /"((?:[^"]|"")*)"/.exec(textOf(reply)) ?? [];
  return quoted?.replaceAll('""', '"') ?? textOf(reply).replace(/ .*/s, "");
}
