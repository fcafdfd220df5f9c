// The numbers that PKWARE's APPNOTE 6.3 fixes, and its little-endian fields.
import { LichenError } from "../../base/errors.ts";
import { Reader } from "../../base/reader.ts";
import type { ZipMethod } from "./entry.ts";

export const SIGNATURE = {
  local: 0x04034b50,
  central: 0x02014b50,
  descriptor: 0x08074b50,
  end: 0x06054b50,
  end64: 0x06064b50,
  locator64: 0x07064b50,
} as const;

/** The fixed part of each structure, in bytes. */
export const SIZE = { local: 30, central: 46, end: 22, end64: 56, locator64: 20 } as const;
export const FLAG = { encrypted: 1, descriptor: 8, strongEncryption: 0x40, utf8: 0x800 } as const;
export const EXTRA = {
  zip64: 1,
  ntfs: 0x0a,
  time: 0x5455,
  oldUnix: 0x5855,
  comment: 0x6375,
  name: 0x7075,
  aes: 0x9901,
} as const;
export const METHOD_IDS: Readonly<Record<ZipMethod, number>> = {
  stored: 0,
  shrink: 1,
  implode: 6,
  deflate: 8,
  deflate64: 9,
  bzip2: 12,
};
export const AES_METHOD_ID = 99;
export const AES_STRENGTHS = ["aes-128", "aes-192", "aes-256"] as const;
export const UNIX_HOST = 3;
export const UNIX_TYPES = { file: 0o100000, folder: 0o040000, link: 0o120000 } as const;

/** A field that holds its maximum sends the reader to the ZIP64 one. */
export const MAX_16 = 0xffff;
export const MAX_32 = 0xffffffff;

export const THE_ARCHIVE = "The ZIP archive";

export function malformedZip(reason: string): LichenError {
  return new LichenError("malformed", `${THE_ARCHIVE} is damaged: ${reason}.`);
}

/** Bytes past the end count as zeros. */
export function uintAt(bytes: Uint8Array, at: number, width: number): number {
  let value = 0;
  for (let i = at + width - 1; i >= at; i--) value = value * 256 + (bytes[i] ?? 0);
  return value;
}

export class LittleEndianReader extends Reader {
  override uint(width: number): number {
    const value = uintAt(this.bytes, this.advance(width), width);
    if (value > Number.MAX_SAFE_INTEGER) throw this.malformed("a number is too large");
    return value;
  }
}

/** A number with its width, or bytes as a Latin-1 string. */
export type Field = readonly [width: number, value: number] | string;

export function pack(...fields: Field[]): Uint8Array {
  const bytes = new Uint8Array(
    fields.reduce((sum, field) => sum + (typeof field === "string" ? field.length : field[0]), 0),
  );
  let at = 0;
  for (const field of fields) {
    if (typeof field === "string") for (let i = 0; i < field.length; i++) bytes[at++] = field.charCodeAt(i);
    else
      for (let left = field[0], rest = field[1]; left > 0; left--, rest = Math.floor(rest / 256))
        bytes[at++] = rest % 256;
  }
  return bytes;
}

/** Where `signature` next occurs whole, or -1. */
export function findSignature(bytes: Uint8Array, signature: number, from = 0): number {
  let at = bytes.indexOf(0x50, from);
  while (at >= 0 && (bytes[at + 1] !== 0x4b || uintAt(bytes, at, 4) !== signature)) at = bytes.indexOf(0x50, at + 1);
  return at;
}
