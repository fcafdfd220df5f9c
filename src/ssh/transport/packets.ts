// The version lines and the binary packet protocol (RFC 4253 §4.2 and §6).
import { NO_BYTES, viewOf } from "../../base/bytes.ts";
import { ignoreError, isLichenError, LichenError } from "../../base/errors.ts";
import { StreamReader } from "../../base/stream-reader.ts";
import type { Source } from "../../base/streams.ts";
import { decodeLatin1, quote } from "../../base/text.ts";
import type { Random } from "../../hal/random.ts";
import type { PacketFilter } from "../algorithms.ts";
import { violation } from "../wire.ts";
import { UNPROTECTED } from "./protection.ts";

/** The same as OpenSSH's. */
export const MAX_PACKET = 262_144;
const MIN_PADDING = 4;
const MAX_LINE = 1024;
const LONG_PACKET = 512;

export class PacketWriter {
  protection = UNPROTECTED;
  compress: PacketFilter | undefined;
  sequence = 0;
  private readonly random: Random;
  /** Drawn in bulk, because a draw may be a system call. */
  private padding = NO_BYTES;

  constructor(random: Random) {
    this.random = random;
  }

  /** The payload is `head` and then `data`, which spares bulk data a copy. */
  seal(head: Uint8Array, data = NO_BYTES): Uint8Array {
    if (!this.compress) return this.frame(head, data);
    return this.frame(this.compress(head), data.length > 0 ? this.compress(data) : data);
  }

  private frame(head: Uint8Array, data: Uint8Array): Uint8Array {
    const { blockSize, tagSize, padsLength } = this.protection;
    const end = 5 + head.length + data.length;
    const padding = MIN_PADDING + blockSize - 1 - ((end - (padsLength ? 0 : 4) + MIN_PADDING - 1) % blockSize);
    if (this.padding.length < padding) this.padding = this.random.bytes(1024);
    const packet = new Uint8Array(end + padding + tagSize);
    viewOf(packet).setUint32(0, end + padding - 4);
    packet[4] = padding;
    packet.set(head, 5);
    packet.set(data, 5 + head.length);
    packet.set(this.padding.subarray(0, padding), end);
    this.padding = this.padding.subarray(padding);
    this.protection.seal(this.sequence, packet);
    this.sequence = (this.sequence + 1) >>> 0;
    return packet;
  }
}

export class PacketReader {
  protection = UNPROTECTED;
  decompress: PacketFilter | undefined;
  sequence = 0;
  /** A packet is coming in that is longer than any sign of life. */
  isInLongPacket = false;
  private readonly input: StreamReader;
  private scratch = NO_BYTES;

  constructor(source: Source) {
    this.input = new StreamReader(source, "The SSH greeting");
  }

  /** The other side's version line. Only a server may send other lines first. */
  async readVersion(maxLines: number): Promise<Uint8Array> {
    let first: string | undefined;
    for (let count = 0; count < maxLines; count++) {
      const line = await this.input.readLine(MAX_LINE).catch(explainEnd);
      if (!line) break;
      const text = decodeLatin1(line);
      if (/^SSH-(2\.0|1\.99)-/.test(text)) return line;
      if (text.startsWith("SSH-")) throw new LichenError("unsupported", `${quote(text)} does not speak SSH 2.`);
      first ??= text;
    }
    throw first === undefined ? lostConnection() : violation(`does not speak SSH: it said ${quote(first)}`);
  }

  /** The next payload. */
  async read(): Promise<Uint8Array> {
    const { protection, sequence } = this;
    const { blockSize, tagSize, headSize, padsLength } = protection;
    const head = await this.input.readExactly(headSize).catch(explainEnd);
    const length = protection.readLength(sequence, head);
    if (length < 2 + MIN_PADDING || length > MAX_PACKET || (length + (padsLength ? 4 : 0)) % blockSize !== 0) {
      return this.refuse(headSize);
    }
    const size = 4 + length + tagSize - headSize;
    const reuses = protection.copiesInput && this.input.available < size;
    this.isInLongPacket = size > LONG_PACKET;
    const rest = await (reuses ? this.gather(size) : this.input.readExactly(size).catch(explainEnd));
    this.isInLongPacket = false;
    const body = protection.open(sequence, head, rest);
    if (!body) return this.refuse(headSize + rest.length);
    const padding = body[0] ?? 0;
    if (padding < MIN_PADDING || padding > length - 2) throw violation("sent a packet with wrong padding");
    this.sequence = (sequence + 1) >>> 0;
    const payload = body.subarray(1, length - padding);
    return this.decompress ? this.decompress(payload) : payload;
  }

  /** Valid until the next call. A new buffer for each packet would keep the garbage collector busy. */
  private async gather(size: number): Promise<Uint8Array> {
    if (this.scratch.length < size) this.scratch = new Uint8Array(size);
    for (let filled = 0; filled < size;) {
      const chunk = await this.input.read(size - filled);
      if (!chunk) throw lostConnection();
      this.scratch.set(chunk, filled);
      filled += chunk.length;
    }
    return this.scratch.subarray(0, size);
  }

  private async refuse(consumed: number): Promise<never> {
    const { leaksLength, tagSize } = this.protection;
    if (leaksLength) await this.input.readExactly(4 + MAX_PACKET + tagSize - consumed).catch(ignoreError);
    if (tagSize === 0) throw violation("sent a packet of an impossible length");
    throw new LichenError("integrity-failed", "An SSH packet was damaged or forged on its way.");
  }
}

function lostConnection(): LichenError {
  return new LichenError("connection-lost", "The other side closed the SSH connection.");
}

function explainEnd(error: unknown): never {
  throw isLichenError(error) && error.details.truncated ? lostConnection() : error;
}
