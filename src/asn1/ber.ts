import { Gatherer } from "../base/gatherer.ts";
import { Reader } from "../base/reader.ts";
import * as der from "./der-writer.ts";
import * as tags from "./tags.ts";

const MAX_DEPTH = 32;
const INDEFINITE = 0x80;

interface Element {
  readonly tag: number;
  readonly content: Uint8Array;
}

function readElement(reader: Reader, depth: number, booleans: boolean): Element {
  if (depth > MAX_DEPTH) throw reader.malformed(`it is nested more than ${MAX_DEPTH} deep`);
  const tag = reader.uint(1);
  if (tag === 0 || (tag & 0x1f) === 0x1f) throw reader.malformed(`unexpected tag 0x${tag.toString(16)}`);
  const first = reader.uint(1);
  const content = first === INDEFINITE ? undefined : reader.take(first < 0x80 ? first : reader.uint(first - 0x80));
  if (!(tag & tags.CONSTRUCTED)) {
    if (booleans && tag === tags.BOOLEAN && content?.length === 1 && content[0])
      return { tag, content: Uint8Array.of(0xff) };
    if (content) return { tag, content };
    throw reader.malformed("a primitive value has no length");
  }

  const isString = tag === (tags.OCTET_STRING | tags.CONSTRUCTED);
  const inside = content ? new Reader(content, reader.what) : reader;
  const parts = new Gatherer();
  while (content ? !inside.done : inside.bytes[inside.offset] !== 0) {
    const child = readElement(inside, depth + 1, booleans);
    if (isString && child.tag !== tags.OCTET_STRING) throw reader.malformed("a string has a foreign piece");
    parts.add(isString ? child.content : der.element(child.tag, child.content));
  }
  if (!content && reader.uint(2) !== 0) throw reader.malformed("an end-of-contents mark is not valid");
  return { tag: isString ? tags.OCTET_STRING : tag, content: parts.copy() };
}

/**
 * Rewrites the first BER element of `bytes` (X.690 §8) so that `DerReader` can read it: lengths become definite and
 * minimal, and an OCTET STRING in pieces becomes one. DER comes out unchanged. Sets are not sorted. With
 * `booleans`, each true one becomes 0xff.
 */
export function normalizeBer(bytes: Uint8Array, what: string, { booleans = false } = {}): Uint8Array {
  const { tag, content } = readElement(new Reader(bytes, what), 0, booleans);
  return der.element(tag, content);
}
