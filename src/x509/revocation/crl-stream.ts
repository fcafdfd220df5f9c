// Reads CRLs as they stream by: hashes each, and looks for one serial. Memory does not grow with their size.
import { DerReader } from "../../asn1/der-reader.ts";
import * as tags from "../../asn1/tags.ts";
import { copyBytes, joinBytes, NO_BYTES } from "../../base/bytes.ts";
import { Gatherer } from "../../base/gatherer.ts";
import { Reader } from "../../base/reader.ts";
import { StreamReader } from "../../base/stream-reader.ts";
import { type Content, sourceOf, tooLarge } from "../../base/streams.ts";
import type { Allowances } from "../../crypto/allowance.ts";
import { createHasher } from "../../crypto/hashes/hashes.ts";
import { parseSignatureAlgorithm, signatureHash } from "../../crypto/signatures/signature.ts";
import type { Platform } from "../../hal/platform.ts";
import { unarmorCrls } from "./crl-armor.ts";
import { EntryScanner, type EntrySink, type Match } from "./crl-entries.ts";
import { assembleCrl, type Crl, type CrlHead, type CrlParts, readCrlHead } from "./crl-outline.ts";

/** For the fields before the entries, and again for those after. */
const MAX_OUTLINE_BYTES = 16 * 1024;
/** Ed25519 signs the message itself and not a digest (RFC 8032 §5.1.7), so such a CRL has to be held. */
const MAX_UNHASHED_BYTES = 1024 * 1024;

/** Below this, starting another program costs more than it saves. */
const MIN_BULK_BYTES = 32 * 1024;

export interface ScannedCrl {
  readonly crl: Crl;
  readonly matches: readonly Match[];
}

export interface ScanOptions {
  readonly platform: Pick<Platform, "nativeCrypto" | "startBulkHash">;
  readonly allow: Allowances;
  readonly serial: Uint8Array;
  /** Is told the size of the list, and returns what receives the entries. */
  readonly index?: (listBytes: number) => EntrySink;
  /** Awaited after each chunk. */
  readonly afterChunk: () => Promise<void>;
}

/** One CRL of a stream, read as far as its head. If `scan` is not called, or fails, the rest of it is skipped. */
export interface PendingCrl {
  readonly head: CrlHead;
  scan(options: ScanOptions): Promise<ScannedCrl>;
}

/** Reads a SEQUENCE's header, whose content need not be at hand, and returns the offset of its end. */
function readOpenSequence(reader: Reader): number {
  if (reader.uint(1) !== tags.SEQUENCE) throw reader.malformed("a SEQUENCE is missing");
  const first = reader.uint(1);
  const length = first < 0x80 ? first : reader.uint(first - 0x80);
  if (first >= 0x80 && length < Math.max(0x80, 256 ** (first - 0x81)))
    throw reader.malformed("a length is not in DER form");
  return reader.offset + length;
}

/** Takes in the signed part. */
interface Coverer {
  update(bytes: Uint8Array): void | Promise<void>;
  finish(): Promise<CrlParts["covered"]>;
  close?(): void;
}

async function createCoverer({ platform, allow }: ScanOptions, head: CrlHead, size: number): Promise<Coverer> {
  const hash = signatureHash(parseSignatureAlgorithm(head.algorithm), allow);
  if (hash) {
    const bulk = size >= MIN_BULK_BYTES ? await platform.startBulkHash?.(hash.name) : undefined;
    const hasher = bulk ?? createHasher(platform, hash);
    return {
      update: (bytes) => hasher.update(bytes),
      finish: async () => ({ digest: await hasher.digest() }),
      close: () => bulk?.close(),
    };
  }
  if (size > MAX_UNHASHED_BYTES) throw tooLarge("A CRL that is signed with Ed25519", MAX_UNHASHED_BYTES);
  const chunks = new Gatherer();
  return { update: (bytes) => chunks.add(bytes), finish: async () => ({ message: chunks.copy() }) };
}

async function openCrl(input: StreamReader): Promise<PendingCrl & { skip(): Promise<void> }> {
  const start = await input.peek(MAX_OUTLINE_BYTES);
  const reader = new DerReader(start, "CRL");
  const end = readOpenSequence(reader);
  const signedStart = reader.offset;
  const signedEnd = readOpenSequence(reader);
  const headStart = reader.offset;
  const head = readCrlHead(reader);
  const headBytes = copyBytes(start.subarray(headStart, reader.offset));
  const hasList = reader.offset < signedEnd && reader.peekTag() === tags.SEQUENCE;
  const listEnd = hasList ? readOpenSequence(reader) : reader.offset;
  const listStart = reader.offset;
  if (listEnd > signedEnd || signedEnd > end) throw reader.malformed("its lengths disagree");
  if (end - listEnd > MAX_OUTLINE_BYTES) throw tooLarge("What follows a CRL's entries", MAX_OUTLINE_BYTES);

  let position = 0;
  async function* readUpTo(offset: number): AsyncGenerator<Uint8Array, void> {
    for await (const chunk of input.readChunks(offset - position)) {
      position += chunk.length;
      yield chunk;
    }
  }

  async function scan(options: ScanOptions): Promise<ScannedCrl> {
    const coverer = await createCoverer(options, head, signedEnd - signedStart);
    return scanInto(coverer, options).finally(() => coverer.close?.());
  }

  async function scanInto(coverer: Coverer, options: ScanOptions): Promise<ScannedCrl> {
    const scanner = new EntryScanner(options.serial, options.index?.(listEnd - listStart));
    await coverer.update((await input.readExactly((position = listStart))).subarray(signedStart));
    let unscanned = NO_BYTES;
    for await (const chunk of readUpTo(listEnd)) {
      await coverer.update(chunk);
      const bytes = joinBytes([unscanned, chunk]);
      unscanned = bytes.subarray(scanner.scan(bytes, position === listEnd));
      await options.afterChunk();
    }
    const tail = copyBytes(await input.readExactly((position = end) - listEnd));
    // The extensions must be exactly the rest of the signed part, or unsigned bytes could pass for them.
    const extensions = new DerReader(tail, "CRL");
    extensions.optional(tags.constructed(0));
    if (extensions.offset !== signedEnd - listEnd) throw extensions.malformed("its lengths disagree");
    await coverer.update(tail.subarray(0, extensions.offset));
    const crl = assembleCrl({ head: headBytes, tail, covered: await coverer.finish(), entryIssuers: scanner.issuers });
    return { crl, matches: scanner.matches };
  }

  async function skip(): Promise<void> {
    for (const chunks = readUpTo(end); !(await chunks.next()).done;);
  }
  return { head, scan, skip };
}

/** The CRLs in `content`, which is DER, PEM or bare base64. */
export async function* readCrls(content: Content): AsyncGenerator<PendingCrl, void> {
  const raw = sourceOf(content);
  const input = new StreamReader(sourceOf(unarmorCrls(new StreamReader(raw, "The CRL"))), "The CRL");
  try {
    do {
      const pending = await openCrl(input);
      yield pending;
      await pending.skip();
    } while ((await input.peek(1))[0] === tags.SEQUENCE);
  } finally {
    await raw.close();
  }
}
