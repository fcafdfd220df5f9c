// The parts of a multipart body, exactly as they were written (RFC 2046 §5.1.1).
import { concatBytes, equalBytes, NO_BYTES, toHex } from "../../base/bytes.ts";
import { StreamReader } from "../../base/stream-reader.ts";
import { readAll, type Source } from "../../base/streams.ts";
import { encodeLatin1 } from "../../base/text.ts";
import type { Platform } from "../../hal/platform.ts";
import { CR, LF } from "./recode.ts";

const DASH = 0x2d;
/** The most white space after a boundary. */
const MAX_PADDING = 128;

/** Neither base64 nor quoted-printable can hold "=_", and nobody can guess the rest. */
export function makeBoundary({ random }: Pick<Platform, "random">): string {
  return `=_${toHex(random.bytes(16))}`;
}

/** As a source, it gives the preamble, and after each `nextPart` that part. */
export class MultipartReader implements Source {
  /** Whether the closing boundary has been seen. */
  isClosed = false;
  /** The last boundary as it was written, with the line ends before and after it. */
  boundaryLine = NO_BYTES;
  private readonly input: Source;
  private readonly delimiter: Uint8Array;
  private held = NO_BYTES;
  private inputEnded = false;
  private atPartStart = true;
  private state: "in-part" | "between" | "ended" = "in-part";

  constructor(input: Source, boundary: string) {
    this.input = input;
    this.delimiter = encodeLatin1(`--${boundary}`);
  }

  /** Passes over what is left of this part. Undefined after the last. */
  async nextPart(): Promise<StreamReader | undefined> {
    while (await this.read());
    if (this.state === "ended") return undefined;
    this.state = "in-part";
    this.atPartStart = true;
    return new StreamReader(this, "A part of the message");
  }

  /** What follows the closing boundary. */
  async *epilogue(): AsyncGenerator<Uint8Array, void> {
    yield this.held;
    if (!this.inputEnded) yield* readAll(this.input);
  }

  async read(): Promise<Uint8Array | null> {
    while (this.state === "in-part") {
      const ready = this.takeReady();
      if (ready.length > 0) return ready;
      if (this.state !== "in-part") break;
      const chunk = await this.input.read();
      if (chunk) this.held = this.held.length > 0 ? concatBytes(this.held, chunk) : chunk;
      else this.inputEnded = true;
    }
    return null;
  }

  /** Takes all of `held` that surely belongs to this part. The line end before a boundary does not. */
  private takeReady(): Uint8Array {
    const { held } = this;
    const lineEndBefore = (at: number): number => Math.max(at - (held[at - 2] === CR ? 2 : 1), 0);
    const take = (end: number, next = end): Uint8Array => {
      this.held = held.subarray(next);
      this.atPartStart &&= next === 0;
      return held.subarray(0, end);
    };
    for (let at = held.indexOf(DASH); at >= 0; at = held.indexOf(DASH, at + 1)) {
      if (at === 0 ? !this.atPartStart : held[at - 1] !== LF) continue;
      const next = this.endOfBoundaryLine(at);
      if (next === "no") continue;
      if (next === "too-soon") return take(lineEndBefore(at));
      this.isClosed = held[at + this.delimiter.length] === DASH;
      this.boundaryLine = held.slice(lineEndBefore(at), next);
      this.state = this.isClosed ? "ended" : "between";
      return take(lineEndBefore(at), next);
    }
    if (this.inputEnded) this.state = "ended";
    const last = this.inputEnded ? undefined : held[held.length - 1];
    return take(last === LF ? lineEndBefore(held.length) : held.length - Number(last === CR));
  }

  /** §5.1.1 takes any line that starts with the boundary, but senders nest "b1" in "b", so only padding may follow. */
  private endOfBoundaryLine(start: number): number | "no" | "too-soon" {
    const { held, delimiter } = this;
    const seen = held.subarray(start, start + delimiter.length);
    if (!equalBytes(seen, delimiter.subarray(0, seen.length))) return "no";
    let at = start + delimiter.length;
    if (at + 2 > held.length && held[at] !== LF && !this.inputEnded) return "too-soon";
    if (held[at] === DASH && held[at + 1] === DASH) at += 2;
    for (const limit = at + MAX_PADDING; at < limit && (held[at] === 0x20 || held[at] === 0x09 || held[at] === CR);)
      at++;
    if (at < held.length) return held[at] === LF ? at + 1 : "no";
    return !this.inputEnded ? "too-soon" : at === held.length ? at : "no";
  }
}
