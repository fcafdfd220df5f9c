// Reads and writes by position, over transfers that only run forwards. One in step with the last goes on with it.

import { joinBytes, NO_BYTES } from "../base/bytes.ts";
import { ignoreError, LichenError } from "../base/errors.ts";
import { StreamReader } from "../base/stream-reader.ts";
import { quote } from "../base/text.ts";
import { storageError } from "../files/errors.ts";
import type { OpenFile } from "../hal/file-system.ts";
import { exactSize } from "./folder.ts";
import { storageRefusal } from "./refusals.ts";
import type { Reply } from "./replies.ts";
import type { Holder, Session } from "./session.ts";

interface Running extends Holder {
  readonly isUpload: boolean;
  readonly input: StreamReader;
  position: number;
}

/** Fewer only at the end. */
async function readUpTo(input: StreamReader, length: number): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  for (let left = length, chunk; left > 0 && (chunk = await input.read(left)); left -= chunk.length) chunks.push(chunk);
  return chunks.length === 1 && chunks[0] ? chunks[0] : joinBytes(chunks);
}

export class RemoteFile implements OpenFile {
  private readonly session: Session;
  private readonly path: string;
  private readonly isWritable: boolean;
  private length: number;
  private running?: Running;
  /** After a failed upload it is not known what the file holds. */
  private failure?: Error;
  private isClosed = false;

  constructor(session: Session, path: string, length: number, isWritable: boolean) {
    this.session = session;
    this.path = path;
    this.length = length;
    this.isWritable = isWritable;
  }

  read(position: number, length: number): Promise<Uint8Array> {
    return this.inTurn(async () => {
      if (this.running?.isUpload || this.running?.position !== position) await this.settle();
      // Some servers refuse to start at the end. An empty file's size may be untrue, so it is read.
      if (length === 0 || (!this.running && position > 0 && position >= this.length)) return NO_BYTES;
      const running = this.running ?? (await this.begin("RETR", position));
      const bytes = await this.orGiveUp(readUpTo(running.input, length));
      running.position += bytes.length;
      if (bytes.length === length) return bytes;
      await this.settle();
      if (running.position >= this.length) return ((this.length = running.position), bytes);
      throw this.cutShort(`sent ${running.position} of the ${this.length} bytes`);
    });
  }

  write(position: number, bytes: Uint8Array): Promise<void> {
    return this.inTurn(async () => {
      this.checkWritable();
      if (position !== this.length) throw this.onlyAtEnd();
      if (!this.running?.isUpload) await this.settle();
      const { transfer } = this.running ?? (await this.begin("APPE"));
      await this.orGiveUp(transfer.write(bytes));
      this.length += bytes.length;
    });
  }

  size(): Promise<number> {
    return this.inTurn(async () => this.length);
  }

  truncate(size: number): Promise<void> {
    return this.inTurn(async () => {
      this.checkWritable();
      if (size !== 0 && size !== this.length) throw this.onlyAtEnd();
      if (size !== this.length) await this.settle().then(() => this.startAnew());
    });
  }

  /** As safe as FTP can tell: the server has said that it has it all. */
  sync(): Promise<void> {
    return this.inTurn(() => this.settle());
  }

  async close(): Promise<void> {
    if (!this.isClosed) await this.sync().finally(() => (this.isClosed = true));
  }

  async abort(): Promise<void> {
    await this.session.inTurn(
      () => this.giveUp(),
      () => this.running,
    );
    this.isClosed = true;
  }

  /** Makes the file, or empties it. The caller has taken a turn. */
  async startAnew(): Promise<void> {
    await this.begin("STOR");
    this.length = 0;
  }

  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    const checked = async (): Promise<T> => {
      if (this.isClosed) throw storageError("closed", "use", this.path);
      if (this.failure) throw this.failure;
      return work();
    };
    return this.session.inTurn(checked, () => this.running);
  }

  private async begin(verb: "RETR" | "STOR" | "APPE", position = 0): Promise<Running> {
    const { session, path } = this;
    const refused = (reply: Reply): Error =>
      storageRefusal(session.control, verb === "RETR" ? "send" : "store", path, reply);
    const transfer = await session.start({
      command: await session.commandFor(verb, path),
      restartAt: position,
      refused,
    });
    const input = new StreamReader(transfer, quote(path));
    const makeWay = (): Promise<void> => this.settle().catch(ignoreError);
    this.running = { transfer, input, position, makeWay, isUpload: verb !== "RETR" };
    session.holder = this.running;
    return this.running;
  }

  /** Completes an upload, or leaves a download. */
  private async settle(): Promise<void> {
    const { running } = this;
    if (running?.isUpload) await this.orGiveUp(running.transfer.end().then(() => this.checkStoredSize()));
    await this.giveUp();
  }

  /** To a server, a plain connection that was cut looks like one that ended. A drop box has no size to tell. */
  private async checkStoredSize(): Promise<void> {
    const size = await exactSize(this.session, this.path);
    if (size !== undefined && size !== this.length) throw this.cutShort(`has ${size} of the ${this.length} bytes`);
  }

  private async giveUp(): Promise<void> {
    const { running, session } = this;
    this.running = undefined;
    if (session.holder === running) session.holder = undefined;
    await running?.transfer.abort();
  }

  private async orGiveUp<T>(step: Promise<T>): Promise<T> {
    try {
      return await step;
    } catch (error) {
      if (this.running?.isUpload) this.failure = error as Error;
      await this.giveUp();
      throw error;
    }
  }

  private checkWritable(): void {
    if (!this.isWritable) throw storageError("permission-denied", "write to", this.path);
  }

  private onlyAtEnd(): LichenError {
    return new LichenError("unsupported", `FTP can only empty ${quote(this.path)}, or add to its end.`);
  }

  private cutShort(what: string): LichenError {
    return new LichenError("connection-lost", `The FTP server ${what} of ${quote(this.path)}.`, {
      details: { path: this.path },
    });
  }
}
