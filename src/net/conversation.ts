// A connection as most protocols want it: lines and frames, a timeout on silence, and a switch to TLS.

import { NO_BYTES } from "../base/bytes.ts";
import { type CancelSignal, onCancel } from "../base/cancel.ts";
import { ignoreError, LichenError } from "../base/errors.ts";
import { Reader } from "../base/reader.ts";
import { StreamReader } from "../base/stream-reader.ts";
import { type Duplex, tooLarge } from "../base/streams.ts";
import { capitalized, decodeUtf8Lossy, encodeUtf8 } from "../base/text.ts";
import { MINUTE } from "../base/time.ts";
import type { WaitOptions } from "../base/wait.ts";
import { Writer } from "../base/writer.ts";
import type { Platform } from "../hal/platform.ts";
import { Progress } from "./progress.ts";

/** `timeoutMs`, 60 s by default, is how long a call waits while nothing moves. `signal` closes the connection. */
export interface ConversationOptions extends WaitOptions {
  /** For messages. The default is "the other side". */
  readonly peer?: string;
  /** Of a line or a frame that is read. The default is 16 KiB. */
  readonly maxBytes?: number;
}

/** The width of a frame's big-endian length, which does not count itself. */
export type LengthBytes = 1 | 2 | 3 | 4;

/** The end of the stream is `connection-lost` in every read: ask `hasEnded` where it may come. */
export class Conversation {
  /** @internal */
  readonly input: StreamReader;
  /** @internal */
  readonly progress: Progress;
  private readonly peer: string;
  private readonly maxBytes: number;
  private readonly signal?: CancelSignal;
  private readonly stopListening: () => void;
  private stream: Duplex;
  /** A read that outlives its wait serves the next. */
  private arriving?: Promise<Uint8Array | null>;

  /** It takes over `transport`. */
  constructor({ clock }: Pick<Platform, "clock">, transport: Duplex, options: ConversationOptions = {}) {
    ({ peer: this.peer = "the other side", maxBytes: this.maxBytes = 16_384, signal: this.signal } = options);
    this.progress = new Progress(clock, options.timeoutMs ?? MINUTE);
    this.stream = this.progress.watch(transport);
    this.input = new StreamReader({ read: () => this.receive() }, `What ${this.peer} sent`);
    this.stopListening = onCancel(this.signal, () => void this.stream.close());
  }

  /** Waits for more, and takes none of it. */
  async hasEnded(): Promise<boolean> {
    return this.input.available === 0 && (await this.nextChunk()) === null;
  }

  /** Resolves when there is something to read, or the link has failed. It has no timeout, and takes nothing. */
  async arrival(): Promise<void> {
    if (this.input.available === 0) await (this.arriving ??= this.stream.read()).catch(ignoreError);
  }

  /** As UTF-8, without its CRLF or LF. */
  async readLine(): Promise<string> {
    return decodeUtf8Lossy((await this.input.readLine(this.maxBytes)) ?? NO_BYTES);
  }

  /** The caller bounds `length`. */
  readExactly(length: number): Promise<Uint8Array> {
    return this.input.readExactly(length);
  }

  async readFrame(lengthBytes: LengthBytes): Promise<Uint8Array> {
    const length = new Reader(await this.readExactly(lengthBytes), "frame").uint(lengthBytes);
    if (length > this.maxBytes) throw tooLarge(`A frame from ${this.peer}`, this.maxBytes);
    return this.readExactly(length);
  }

  write(bytes: Uint8Array): Promise<void> {
    return this.progress.wait(`sending to ${this.peer}`, this.signal, () => this.stream.write(bytes));
  }

  /** Adds CRLF. No text can make a second line. */
  async writeLine(line: string): Promise<void> {
    checkOneLine(line);
    await this.write(encodeUtf8(`${line}\r\n`));
  }

  async writeFrame(lengthBytes: LengthBytes, bytes: Uint8Array): Promise<void> {
    await this.write(new Writer().prefixed(lengthBytes, bytes).finish());
  }

  /** Goes on over what `secure` makes of the stream, as after STARTTLS. */
  async upgrade<Secured extends Duplex>(secure: (transport: Duplex) => Promise<Secured>): Promise<Secured> {
    // They would be taken for protected words, though anybody on the way could have written them.
    if (this.input.available > 0 || this.arriving) {
      throw new LichenError(
        "protocol-violation",
        `${capitalized(this.peer)} sent more in the clear after agreeing to TLS.`,
      );
    }
    return (this.stream = await secure(this.stream));
  }

  /** Half-closes, once all has been sent. */
  end(): Promise<void> {
    return this.progress.wait(`sending to ${this.peer}`, this.signal, () => this.stream.end());
  }

  close(): Promise<void> {
    this.stopListening();
    return this.stream.close();
  }

  private nextChunk(): Promise<Uint8Array | null> {
    return this.progress.wait(`waiting for ${this.peer}`, this.signal, () => (this.arriving ??= this.stream.read()));
  }

  private async receive(): Promise<Uint8Array> {
    const chunk = await this.nextChunk();
    this.arriving = undefined;
    if (!chunk) throw new LichenError("connection-lost", `${capitalized(this.peer)} closed the connection.`);
    return chunk;
  }
}

export function checkOneLine(line: string): void {
  if (/[\r\n\0]/.test(line)) throw new LichenError("invalid-argument", "A command cannot hold a line break or a NUL.");
}
