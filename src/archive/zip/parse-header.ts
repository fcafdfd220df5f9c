// Reading local and central headers (APPNOTE §4.3.7 and §4.3.12), which differ only at their ends.
import { NO_BYTES } from "../../base/bytes.ts";
import type { StreamReader } from "../../base/stream-reader.ts";
import { decodeLatin1, isAscii, tryDecodeUtf8 } from "../../base/text.ts";
import { crc32 } from "../../compression/checksums.ts";
import { decodeName, type NameEncoding } from "../name-encodings.ts";
import type { ZipMethod, ZipRecord } from "./entry.ts";
import { encodeExtraWithout, modifiedOf, parseExtra } from "./extra.ts";
import {
  AES_METHOD_ID,
  AES_STRENGTHS,
  EXTRA,
  FLAG,
  LittleEndianReader,
  malformedZip,
  MAX_32,
  METHOD_IDS,
  SIGNATURE,
  SIZE,
  uintAt,
  UNIX_HOST,
  UNIX_TYPES,
} from "./format.ts";

const MACOS_HOST = 19;
const DOS_FOLDER = 0x10;
const FILE_TYPE = 0o170000;

/** The UTF-8 flag, then a Unicode field that still matches, then valid UTF-8, then the code page. */
export function decodeText(
  bytes: Uint8Array,
  encoding: NameEncoding = "cp437",
  flags = 0,
  unicode?: Uint8Array,
): string {
  const plain = decodeLatin1(bytes);
  if (!unicode && isAscii(plain)) return plain;
  // Some writers set the flag for a name, and leave the comment in their code page.
  if (flags & FLAG.utf8) return tryDecodeUtf8(bytes) ?? decodeName(bytes, encoding);
  const isCurrent = unicode?.[0] === 1 && uintAt(unicode, 1, 4) === crc32({}, bytes);
  return (isCurrent && tryDecodeUtf8(unicode.subarray(5))) || (tryDecodeUtf8(bytes) ?? decodeName(bytes, encoding));
}

export function localHeaderLength(start: Uint8Array): number {
  return SIZE.local + uintAt(start, 26, 2) + uintAt(start, 28, 2);
}

export interface ParsedHeader {
  readonly record: ZipRecord;
  readonly isZip64: boolean;
}

export async function readHeader(
  input: StreamReader,
  place: "local" | "central",
  encoding?: NameEncoding,
): Promise<ParsedHeader> {
  const isCentral = place === "central";
  const fixed = new LittleEndianReader(await input.readExactly(SIZE[place]), "ZIP header");
  if (fixed.uint(4) !== SIGNATURE[place]) throw malformedZip(`a ${place} header is not where it should be`);
  const madeBy = isCentral ? fixed.uint(2) : 0;
  fixed.advance(2);
  const [flags, statedMethod, dosTime, crc] = [fixed.uint(2), fixed.uint(2), fixed.uint(4), fixed.uint(4)];
  let [compressedSize, size] = [fixed.uint(4), fixed.uint(4)];
  const [nameLength, extraLength, commentLength] = [fixed.uint(2), fixed.uint(2), isCentral ? fixed.uint(2) : 0];
  const attributes = isCentral ? uintAt(fixed.bytes, 38, 4) : 0;
  let offset = isCentral ? uintAt(fixed.bytes, 42, 4) : 0;

  const rest = await input.readExactly(nameLength + extraLength + commentLength);
  const rawName = rest.subarray(0, nameLength);
  const fields = parseExtra(rest.subarray(nameLength, nameLength + extraLength));
  const rawComment = rest.subarray(nameLength + extraLength);

  const isZip64 = fields.has(EXTRA.zip64);
  if (isZip64) {
    const wide = new LittleEndianReader(fields.get(EXTRA.zip64)!, "ZIP64 field");
    if (size === MAX_32) size = wide.uint(8);
    if (compressedSize === MAX_32) compressedSize = wide.uint(8);
    if (offset === MAX_32) offset = wide.uint(8);
  }

  // WinZip's AES field: a version, "AE", the strength, and the real method.
  const aes = (statedMethod === AES_METHOD_ID && flags & FLAG.encrypted && fields.get(EXTRA.aes)) || NO_BYTES;
  const strength = aes.length >= 7 ? AES_STRENGTHS[aes[4]! - 1] : undefined;
  const methodId = strength ? uintAt(aes, 5, 2) : statedMethod;
  const isForeign = flags & FLAG.strongEncryption || methodId === AES_METHOD_ID;

  const path = decodeText(rawName, encoding, flags, fields.get(EXTRA.name)).replaceAll("\\", "/");
  const unixMode = madeBy >> 8 === UNIX_HOST || madeBy >> 8 === MACOS_HOST ? attributes >>> 16 : 0;
  const isFolder =
    path.endsWith("/") ||
    (size === 0 && (unixMode ? (unixMode & FILE_TYPE) === UNIX_TYPES.folder : attributes & DOS_FOLDER));
  const record: ZipRecord = {
    name: path.length > 1 && path.endsWith("/") ? path.slice(0, -1) : path,
    kind: isFolder ? "folder" : (unixMode & FILE_TYPE) === UNIX_TYPES.link ? "link" : "file",
    size,
    compressedSize,
    modified: modifiedOf(dosTime, fields),
    mode: unixMode & 0o7777 || undefined,
    comment: commentLength > 0 ? decodeText(rawComment, encoding, flags, fields.get(EXTRA.comment)) : "",
    method: (Object.keys(METHOD_IDS) as ZipMethod[]).find((method) => METHOD_IDS[method] === methodId) ?? "other",
    encryption: flags & FLAG.encrypted ? (strength ?? (isForeign ? "other" : "zipcrypto")) : undefined,
    crc32: crc,
    offset,
    methodId,
    flags,
    aesVersion: strength ? uintAt(aes, 0, 2) : 0,
    madeBy,
    dosTime,
    attributes,
    rawName: decodeLatin1(rawName),
    rawComment: decodeLatin1(rawComment),
    rawExtra: encodeExtraWithout(fields, EXTRA.zip64, strength ? EXTRA.aes : -1),
  };
  return { record, isZip64 };
}
