// A serial console, read by lines, which a terminal session can borrow to log in.
import { ignoreError, isLichenError, LichenError } from "../../base/errors.ts";
import { Pipe } from "../../base/pipe.ts";
import { type Duplex, readAll } from "../../base/streams.ts";
import { decodeLatin1, encodeLatin1 } from "../../base/text.ts";
import { defer, type Deferred } from "../../base/wait.ts";
import type { Platform } from "../../hal/platform.ts";
import { withDeadline } from "../../net/timers.ts";
import type { LoginOptions, SessionOptions } from "../../terminal/api.ts";
import { isAsking } from "../../terminal/login.ts";
import { openSession } from "../../terminal/session.ts";

const MAX_HELD_TEXT = 256 * 1024;

export class ConsoleLine {
  private readonly platform: Pick<Platform, "clock">;
  private readonly port: Duplex;
  private text = "";
  private borrower?: Pipe;
  private arrival?: Deferred<void>;
  private failure?: Error;

  constructor(platform: Pick<Platform, "clock">, port: Duplex) {
    this.platform = platform;
    this.port = port;
    void this.pump().catch((error: Error) => {
      this.failure = error;
      this.borrower?.fail(error);
      this.arrival?.resolve();
    });
  }

  /** Whether the last line is a prompt, for a command or a login. */
  get isAsking(): boolean {
    return isAsking(this.text.slice(this.text.lastIndexOf("\n") + 1));
  }

  /** What has come so far is dropped, since it cannot be the answer. */
  send(text: string): Promise<void> {
    this.text = "";
    return this.port.write(encodeLatin1(text));
  }

  /** The first thing that `read` makes of a line, or undefined once the time is up. */
  async next<T>(timeoutMs: number, read: (line: string) => T | undefined): Promise<T | undefined> {
    const { clock } = this.platform;
    for (const end = clock.monotonic() + timeoutMs; clock.monotonic() < end;) {
      for (let length; (length = this.text.indexOf("\n") + 1);) {
        const found = read(this.text.slice(0, length));
        this.text = this.text.slice(length);
        if (found !== undefined) return found;
      }
      if (this.failure) throw this.failure;
      const { promise } = (this.arrival = defer());
      await withDeadline(clock, { timeoutMs: end - clock.monotonic() }, "", () => promise).catch((error: unknown) => {
        if (!isLichenError(error, "timeout")) throw error;
      });
    }
    return undefined;
  }

  /** Ends at a shell's prompt. */
  async logIn(options: LoginOptions & SessionOptions): Promise<void> {
    const pipe = (this.borrower = new Pipe());
    const giveBack = async (): Promise<void> => pipe.end();
    const view = {
      read: () => pipe.read(),
      write: (bytes: Uint8Array) => this.port.write(bytes),
      end: giveBack,
      close: giveBack,
    };
    const session = openSession(this.platform, view, options);
    try {
      await session.wake();
      await session.login(options);
    } finally {
      this.borrower = undefined;
      await session.close();
    }
  }

  close(): Promise<void> {
    return this.port.close();
  }

  private async pump(): Promise<never> {
    for await (const chunk of readAll(this.port)) {
      if (this.borrower) this.borrower.write(chunk).catch(ignoreError);
      else this.text = (this.text + decodeLatin1(chunk)).slice(-MAX_HELD_TEXT);
      this.arrival?.resolve();
    }
    throw new LichenError("connection-lost", "The console has closed.");
  }
}
