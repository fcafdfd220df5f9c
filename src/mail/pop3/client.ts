// RFC 1939.
import { ignoreError, isLichenError, LichenError } from "../../base/errors.ts";
import { StreamReader } from "../../base/stream-reader.ts";
import { sourceOf } from "../../base/streams.ts";
import { quote } from "../../base/text.ts";
import type { TlsPlatform } from "../../tls/options.ts";
import { MailConnection } from "../link/connection.ts";
import type { ConnectOptions, MailClient } from "../link/options.ts";
import { decodeHead, type MessageHead } from "../mime/envelope.ts";
import { readHead } from "../mime/fields.ts";
import { type Message, parseHeaders, parseMessage, type ParseOptions } from "../mime/parse.ts";
import { Pop3Session } from "./session.ts";

export interface Pop3Summary {
  /** Good for this connection alone. */
  readonly number: number;
  /** Good for as long as the message is there. Absent if the server has no UIDL. */
  readonly id?: string;
  readonly size: number;
  readonly head?: MessageHead;
}

/** A number, or an entry of the list. */
export type Pop3Message = number | { readonly number: number };

export interface Pop3Client extends MailClient {
  /** Neither this nor the list has the messages that are marked as deleted. */
  status(): Promise<{ count: number; size: number }>;
  /** Other calls may be made inside the loop. */
  list(options?: { readonly headers?: boolean }): AsyncGenerator<Pop3Summary, void>;
  find(id: string): Promise<Pop3Summary | undefined>;
  get(message: Pop3Message, options?: ParseOptions): Promise<Message>;
  /** The message without its body, which is not downloaded if the server has TOP. */
  getHeaders(message: Pop3Message, options?: Pick<ParseOptions, "decodeCharset">): Promise<Message>;
  /** The raw message. Until the loop has ended, other calls are refused. */
  download(message: Pop3Message): AsyncGenerator<Uint8Array, void>;
  /** Marks it. Only `disconnect("commit")` removes it, so a dropped link deletes nothing. */
  delete(message: Pop3Message): Promise<void>;
  /** One, or else all. */
  undelete(message?: Pop3Message): Promise<void>;
  /** It throws if the server does not confirm a commit. */
  disconnect(deletions: "commit" | "rollback"): Promise<void>;
}

const MAX_MESSAGES = 200_000;
/** Past this, closing the connection is the better way to stop a download. */
const MAX_SKIPPED_BYTES = 4 * 1024 * 1024;

function numberOf(message: Pop3Message): number {
  const number = typeof message === "number" ? message : message.number;
  if (Number.isSafeInteger(number) && number >= 1) return number;
  throw new LichenError("invalid-argument", `${quote(String(number))} is not a message's number.`);
}

class Client implements Pop3Client {
  private readonly link: MailConnection;
  private readonly session: Pop3Session;
  private readonly deleted = new Set<number>();
  private isDownloading = false;

  constructor(session: Pop3Session) {
    this.session = session;
    this.link = session.link;
  }

  get state(): Pop3Client["state"] {
    return this.link.state;
  }

  get capabilities(): readonly string[] {
    return this.session.capabilities;
  }

  get loginMethods(): readonly string[] {
    return this.session.loginMethods;
  }

  /** A call from inside a download's loop would wait for ever for its turn. */
  private refuseIfBusy(): void {
    if (this.isDownloading) throw new LichenError("invalid-argument", "Finish the download before the next call.");
  }

  private async inTurn<T>(work: () => Promise<T>): Promise<T> {
    this.refuseIfBusy();
    return this.link.inTurn(work);
  }

  login: Pop3Client["login"] = (login) => this.inTurn(() => this.session.login(login));

  async noop(): Promise<void> {
    await this.inTurn(() => this.session.expect("NOOP"));
  }

  async keepAlive(): Promise<void> {
    if (this.state === "authenticated") return this.noop();
    await this.inTurn(() => this.session.learnCapabilities());
  }

  private readPair(line: string): [number, string] {
    const [, number, value] = /^ *(\d+) +([!-~]+)/.exec(line) ?? [];
    if (value === undefined) throw this.link.unexpected(line);
    return [Number(number), value];
  }

  private readSize(line: string): [number, number] {
    const [number, size] = this.readPair(line);
    if (!/^\d{1,15}$/.test(size)) throw this.link.unexpected(line);
    return [number, Number(size)];
  }

  async status(): Promise<{ count: number; size: number }> {
    const [count, size] = this.readSize(await this.inTurn(() => this.session.expect("STAT")));
    return { count, size };
  }

  private summaries(needsIds: boolean): Promise<Pop3Summary[]> {
    const { session } = this;
    return this.inTurn(async () => {
      const { kind, text } = await session.ask("UIDL");
      if (needsIds && kind !== "accepted") throw this.link.refusal("UIDL", text);
      const ids = new Map(
        (kind === "accepted" ? await session.readList(MAX_MESSAGES) : []).map((line) => this.readPair(line)),
      );
      await session.expect("LIST");
      return (await session.readList(MAX_MESSAGES)).map((line) => {
        const [number, size] = this.readSize(line);
        return { number, id: ids.get(number), size };
      });
    });
  }

  private async headOf(number: number): Promise<MessageHead> {
    const source = sourceOf(this.stream(`TOP ${number} 0`));
    try {
      return decodeHead({ problems: [] }, (await readHead(new StreamReader(source, "The header"))).fields);
    } finally {
      await source.close();
    }
  }

  async *list({ headers = false } = {}): AsyncGenerator<Pop3Summary, void> {
    for (const summary of await this.summaries(false)) {
      if (this.deleted.has(summary.number)) continue;
      yield headers ? { ...summary, head: await this.headOf(summary.number) } : summary;
    }
  }

  async find(id: string): Promise<Pop3Summary | undefined> {
    return (await this.summaries(true)).find((summary) => summary.id === id);
  }

  private async *stream(command: string): AsyncGenerator<Uint8Array, void> {
    this.refuseIfBusy();
    const endTurn = await this.link.takeTurn();
    let chunks: AsyncGenerator<Uint8Array, void> | undefined;
    try {
      await this.session.expect(command);
      chunks = this.session.readMessage();
      this.isDownloading = true;
      for (let step; !(step = await chunks.next()).done;) yield step.value;
    } finally {
      // POP3 cannot stop a download. If the caller has, the rest is read so that the connection can go on.
      for (let skipped = 0; chunks && skipped < MAX_SKIPPED_BYTES;) {
        skipped += (await chunks.next().catch(ignoreError))?.value?.length ?? Infinity;
      }
      this.isDownloading = false;
      await endTurn();
    }
  }

  async *download(message: Pop3Message): AsyncGenerator<Uint8Array, void> {
    const [number, { onProgress }] = [numberOf(message), this.link.options];
    const listed = onProgress && this.readSize(await this.inTurn(() => this.session.expect(`LIST ${number}`)));
    let bytes = 0;
    for await (const chunk of this.stream(`RETR ${number}`)) {
      onProgress?.({ direction: "download", bytes: (bytes += chunk.length), totalBytes: listed![1] });
      yield chunk;
    }
  }

  get(message: Pop3Message, options?: ParseOptions): Promise<Message> {
    return parseMessage(this.download(message), options);
  }

  async getHeaders(message: Pop3Message, options?: Pick<ParseOptions, "decodeCharset">): Promise<Message> {
    const number = numberOf(message);
    return parseHeaders(this.stream(`TOP ${number} 0`), options).catch((error: unknown) => {
      // RFC 1939 §7: TOP is optional.
      if (!isLichenError(error, "refused-by-peer")) throw error;
      return parseHeaders(this.stream(`RETR ${number}`), options);
    });
  }

  private async mark(number: number): Promise<void> {
    await this.session.expect(`DELE ${number}`);
    this.deleted.add(number);
  }

  delete(message: Pop3Message): Promise<void> {
    return this.inTurn(() => this.mark(numberOf(message)));
  }

  undelete(message?: Pop3Message): Promise<void> {
    return this.inTurn(async () => {
      // RSET takes off every mark, so the others are made again.
      const others = message === undefined ? [] : [...this.deleted].filter((number) => number !== numberOf(message));
      await this.session.expect("RSET");
      this.deleted.clear();
      for (const number of others) await this.mark(number);
    });
  }

  async disconnect(deletions: "commit" | "rollback"): Promise<void> {
    const quit = async (): Promise<void> => {
      if (deletions !== "commit" && this.deleted.size > 0) await this.session.expect("RSET");
      await this.session.expect("QUIT");
    };
    try {
      await this.inTurn(quit);
    } catch (error) {
      if (deletions === "commit" && this.deleted.size > 0) throw error;
    } finally {
      this.deleted.clear();
      await this.link.close();
    }
  }

  close(): Promise<void> {
    return this.link.close();
  }
}

export function connectPop3(platform: TlsPlatform, options: ConnectOptions): Promise<Pop3Client> {
  return MailConnection.open(
    platform,
    { name: "POP3", ports: { tls: 995, starttls: 110, none: 110 } },
    options,
    async (link) => {
      const session = new Pop3Session(link);
      await session.start();
      const client = new Client(session);
      if (options.login) await client.login(options.login);
      return client;
    },
  );
}
