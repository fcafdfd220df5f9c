// Writers of PKZIP 1's two methods, which no maintained program has. Info-ZIP checks them in test/interop.
import {
  createRecord,
  encodeCentralHeader,
  encodeEnd,
  encodeLocalHeader,
} from "../../src/archive/zip/encode-header.ts";
import { concatBytes } from "../../src/base/bytes.ts";
import { decodeLatin1 } from "../../src/base/text.ts";
import { crc32 } from "../../src/compression/checksums.ts";

export function bitWriter() {
  const bytes = [];
  let count = 0;
  const put = (value, width) => {
    for (let i = 0; i < width; i++, count++) bytes[count >> 3] |= ((value >> i) & 1) << (count & 7);
  };
  return { put, bytes: () => Uint8Array.from(bytes) };
}

export function shrink(data) {
  const { put, bytes } = bitWriter();
  const [codes, entries] = [new Map(), []];
  let [width, next, current] = [9, 257, data[0]];
  const control = (order) => (put(256, width), put(order, width));
  const emit = (code) => {
    for (; code >> width; width++) control(1);
    put(code, width);
  };
  const advance = () => {
    while (entries[next] !== undefined) next++;
  };
  for (const byte of data.subarray(1)) {
    const key = current * 256 + byte;
    if (codes.has(key)) {
      current = codes.get(key);
      continue;
    }
    emit(current);
    if (next === 8192) {
      control(2);
      const prefixes = new Set(entries.flatMap((entry) => (entry === undefined ? [] : entry >> 8)));
      entries.forEach((entry, code) => prefixes.has(code) || (codes.delete(entry), delete entries[code]));
      next = 257;
      advance();
    }
    // A code whose prefix has just been freed takes its place in the table, and is never used.
    if (current < 256 || entries[current] !== undefined) codes.set(key, next);
    entries[next] = key;
    advance();
    current = byte;
  }
  emit(current);
  return bytes();
}

/** With codes of three lengths, in the order that is not the symbols'. */
export function implode(data, flags) {
  const { put, bytes } = bitWriter();
  function writeCode(bits) {
    const size = 1 << bits;
    const lengths = Array.from({ length: size }, (_, i) => (i < 32 ? bits + 1 : i < 48 ? bits - 1 : bits));
    put(size / 16 - 1, 8);
    for (let i = 0; i < size; i += 16) put(0xf0 | (lengths[i] - 1), 8);
    const codes = [];
    for (let length = 1, code = 0; length <= 16; length++, code *= 2)
      lengths.forEach((own, symbol) => own === length && (codes[symbol] = code++));
    return (symbol) => {
      for (let i = lengths[symbol] - 1; i >= 0; i--) put(~codes[symbol] >> i, 1);
    };
  }
  const [least, lowBits] = [flags & 4 ? 3 : 2, flags & 2 ? 7 : 6];
  const putLiteral = flags & 4 ? writeCode(8) : (byte) => put(byte, 8);
  const [putLength, putDistance] = [writeCode(6), writeCode(6)];
  const [text, seen] = [decodeLatin1(data), new Map()];
  for (let at = 0; at < data.length;) {
    const start = text.slice(at, at + 3);
    const distance = at - (seen.get(start) ?? -Infinity);
    seen.set(start, at);
    let length = 0;
    while (
      distance <= 64 << lowBits &&
      length < 318 &&
      at + length < data.length &&
      data[at + length] === data[at + length - distance]
    )
      length++;
    put(Number(length < least), 1);
    if (length < least) putLiteral(data[at++]);
    else {
      put(distance - 1, lowBits);
      putDistance((distance - 1) >> lowBits);
      putLength(Math.min(length - least, 63));
      if (length - least >= 63) put(length - least - 63, 8);
      at += length;
    }
  }
  return bytes();
}

/** An archive with the one entry "old.txt". */
export function oldZip(data, method, flags = 0) {
  const stored = method === "shrink" ? shrink(data) : implode(data, flags);
  const record = {
    ...createRecord({ name: "old.txt", kind: "file", modified: new Date(1990, 1), comment: "" }),
    ...{ method, methodId: method === "shrink" ? 1 : 6, flags },
    ...{ size: data.length, compressedSize: stored.length, crc32: crc32({}, data) },
  };
  const [local, central] = [concatBytes(encodeLocalHeader(record, false), stored), encodeCentralHeader(record, "auto")];
  return concatBytes(local, central, encodeEnd(1, local.length, central.length, "", "auto"));
}

export const OLD_METHODS = [["shrink"], ["implode", 0], ["implode", 2], ["implode", 4], ["implode", 6]];
