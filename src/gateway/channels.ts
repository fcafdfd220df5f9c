// Many connections over one link. Each has its own credit, so one that is not being read holds up no other.
import { NO_BYTES } from "../base/bytes.ts";
import { LichenError } from "../base/errors.ts";
import { Pipe } from "../base/pipe.ts";
import { closedError, type Duplex } from "../base/streams.ts";
import { createMutex, defer, type Deferred } from "../base/wait.ts";
import { Writer } from "../base/writer.ts";
import type { ReliableLine } from "./reliable-line.ts";

/** A message is its type, a channel number of two bytes, and a body. */
export const OPEN = 1; // The address, as text.
export const OPENED = 2;
export const DATA = 3;
const CREDIT = 4; // The receiver has made room for another CREDIT_STEP bytes.
export const END = 5;
export const CLOSE = 6; // An error code, as text, or nothing.

const PREFIX_SIZE = 3;
/** How many bytes of one connection a side must be ready to hold. */
const WINDOW_BYTES = 16_384;
const CREDIT_STEP = 4096;
/** How many of one connection's messages may be on their way. Few, so that their size follows the line's state. */
const MAX_UNDER_WAY = 12;

export function splitMessage(message: Uint8Array): { type: number; id: number; body: Uint8Array } {
  const [type = 0, high = 0, low = 0] = message;
  return { type, id: (high << 8) | low, body: message.subarray(PREFIX_SIZE) };
}

export function sendMessage(link: ReliableLine, type: number, id: number, body = NO_BYTES): Promise<void> {
  return link.send(new Writer().uint(1, type).uint(2, id).put(body).finish());
}

export class Channel {
  private readonly link: ReliableLine;
  private readonly id: number;
  private readonly forget: () => void;
  private readonly incoming = new Pipe(Infinity);
  private readonly inOrder = createMutex();
  private readonly underWay: Promise<void>[] = [];
  private credit = WINDOW_BYTES;
  /** Bytes that were read and not yet credited to the other side. */
  private consumed = 0;
  private moreCredit?: Deferred<void>;
  private failure?: LichenError;
  private hasEnded = false;

  constructor(link: ReliableLine, id: number, forget: () => void) {
    this.link = link;
    this.id = id;
    this.forget = forget;
  }

  readonly duplex: Duplex = {
    read: async () => {
      const chunk = await this.incoming.read();
      for (this.consumed += chunk?.length ?? 0; this.consumed >= CREDIT_STEP; this.consumed -= CREDIT_STEP) {
        if (!this.failure) void this.send(CREDIT);
      }
      return chunk;
    },
    write: (bytes) => this.inOrder(() => this.write(bytes)),
    end: () =>
      this.inOrder(async () => {
        if (this.hasEnded) return;
        this.check();
        this.hasEnded = true;
        await this.send(END);
        if (this.link.failure) throw this.link.failure;
      }),
    close: async () => this.close(),
  };

  send(type: number, body?: Uint8Array): Promise<void> {
    return sendMessage(this.link, type, this.id, body);
  }

  /** Takes a DATA, CREDIT or END message. */
  receive(type: number, body: Uint8Array): void {
    if (type === END) this.incoming.end();
    else if (type === CREDIT) this.addCredit(CREDIT_STEP);
    else if (type === DATA && this.incoming.buffered + body.length <= WINDOW_BYTES)
      this.incoming.write(body).catch(() => this.violated());
    else this.violated();
  }

  /** The other side or the link has given up. What has arrived can still be read. */
  fail(error: LichenError): void {
    if (!this.failure) this.forget();
    this.failure ??= error;
    this.incoming.fail(error);
    this.addCredit(0);
  }

  close(reason?: Uint8Array): void {
    if (!this.failure) void this.send(CLOSE, reason);
    this.fail(closedError());
    this.failure = closedError();
    this.incoming.destroy(this.failure);
  }

  private violated(): void {
    if (!this.failure) void this.send(CLOSE);
    this.fail(new LichenError("protocol-violation", "The other end of the serial line broke the gateway's protocol."));
  }

  private addCredit(bytes: number): void {
    this.credit += bytes;
    this.moreCredit?.resolve();
    this.moreCredit = undefined;
  }

  private check(): void {
    if (this.failure) throw this.failure;
    if (this.hasEnded) throw closedError();
  }

  private async write(bytes: Uint8Array): Promise<void> {
    this.check();
    for (let at = 0; at < bytes.length; this.check()) {
      const piece = bytes.subarray(at, at + Math.min(this.credit, this.link.messageSize));
      at += piece.length;
      this.credit -= piece.length;
      if (piece.length === 0) await (this.moreCredit = defer()).promise;
      else if (this.underWay.push(this.send(DATA, piece)) >= MAX_UNDER_WAY) await this.underWay.shift();
    }
  }
}
