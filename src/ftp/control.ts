// The control connection: commands and replies, its TLS (RFC 4217), and the login.

import { decodeName, encodeName } from "../archive/name-encodings.ts";
import { NO_BYTES } from "../base/bytes.ts";
import { type ErrorCode, LichenError } from "../base/errors.ts";
import type { Duplex } from "../base/streams.ts";
import { decodeLatin1, encodeLatin1, encodeUtf8, printable, quote } from "../base/text.ts";
import { checkOneLine, Conversation } from "../net/conversation.ts";
import { connectTls } from "../tls/client.ts";
import { forHost, withProxy } from "../tls/option-checks.ts";
import type { SessionStore, TlsClientOptions, TlsConnection } from "../tls/options.ts";
import type { FtpOptions, FtpPlatform } from "./options.ts";
import { isSuccess, readReply, type Reply, textOf } from "./replies.ts";

const MASK = "***";
const FACTS = ["TYPE", "SIZE", "MODIFY"];
/** Some servers expect one from an anonymous user too. */
const ANONYMOUS_PASSWORD = "anonymous@";

export const isAnonymous = (user: string): boolean => /^(?:anonymous|ftp)$/i.test(user);

/** Any failure but a refusal closes it, since a later reply could be taken for another command's. */
export class Control {
  readonly platform: FtpPlatform;
  readonly options: FtpOptions;
  readonly talk: Conversation;
  readonly features: string[] = [];
  /** Present once TLS has started. It secures a data connection. */
  secure?: (transport: Duplex) => Promise<TlsConnection>;
  private failure?: Error;
  private readonly secrets: string[] = [];

  constructor(platform: FtpPlatform, transport: Duplex, options: FtpOptions) {
    this.platform = platform;
    this.options = options;
    this.talk = new Conversation(platform, transport, { ...options, peer: "the FTP server" });
  }

  has(feature: string): boolean {
    return this.features.some((line) => line.split(" ")[0] === feature);
  }

  /** A name as the wire has it. */
  encode(text: string): string {
    const bytes = /[\r\n\0]/.test(text) ? undefined : encodeName(text, this.options.encoding ?? "utf-8");
    if (bytes) return decodeLatin1(bytes);
    const message = `FTP cannot name ${quote(text)}: it has a line break, a NUL, or a character that the encoding lacks.`;
    throw new LichenError("invalid-path", message, { details: { path: text } });
  }

  decode(raw: string): string {
    return decodeName(encodeLatin1(raw), this.options.encoding ?? "utf-8");
  }

  /** `line` has one character for each byte. A hook gets `shown`. */
  async send(line: string, shown = line): Promise<void> {
    if (this.failure) throw this.failure;
    checkOneLine(line);
    this.options.onCommand?.(printable(this.decode(shown)));
    // RFC 854: the byte 255 starts a Telnet command unless it is doubled.
    await this.guard(this.talk.write(encodeLatin1(`${line.replaceAll("\xff", "\xff\xff")}\r\n`)));
  }

  async receive(): Promise<Reply> {
    if (this.failure) throw this.failure;
    const reply = await this.guard(readReply((maxBytes) => this.readLine(maxBytes)));
    if (reply.code !== 421) return reply;
    throw await this.fail(this.refusal("to go on", reply, "connection-lost"));
  }

  async ask(line: string, shown?: string): Promise<Reply> {
    await this.send(line, shown);
    return this.receive();
  }

  /** Throws unless the command succeeds. */
  async require(line: string, what: string, code?: ErrorCode): Promise<Reply> {
    const reply = await this.ask(line);
    if (isSuccess(reply)) return reply;
    throw this.refusal(what, reply, code);
  }

  /** `what` completes "The FTP server refused ...". */
  refusal(what: string, reply: Reply, code: ErrorCode = "refused-by-peer", details = {}): LichenError {
    const text = this.decode(textOf(reply));
    const message = `The FTP server refused ${what}: ${reply.code} ${quote(text)}.`;
    return new LichenError(code, message, { details: { ...details, status: reply.code, reply: text } });
  }

  /** Returns `error`, which every later call gets too. */
  async fail(error: unknown): Promise<unknown> {
    this.failure ??= error as Error;
    await this.talk.close();
    return error;
  }

  /** RFC 4217 §10.2, §15.1.1: each data connection resumes this one's session, and must lead to the same certificate. */
  async startTls(host: string): Promise<void> {
    const { tls = {}, proxy, signal, timeoutMs } = this.options;
    let session: Uint8Array | undefined;
    const sessions: SessionStore = { take: async () => session, put: async (_key, newest) => void (session = newest) };
    const options = { timeoutMs, ...forHost(withProxy(tls, proxy), host), signal, sessions };
    const { peer } = (await this.talk.upgrade((transport) => connectTls(this.platform, transport, options))).info;
    const sameServer: Partial<TlsClientOptions> | undefined = peer && {
      validator: async () => peer.validation,
      acceptPeer: ({ chain: [leaf] }) => leaf !== undefined && peer.chain[0]?.equals(leaf) === true,
    };
    this.secure = (transport) => connectTls(this.platform, transport, { ...options, ...sameServer });
  }

  /** RFC 959 §5.4: a server may first say that it needs a while. */
  async expectGreeting(): Promise<void> {
    const first = await this.receive();
    const reply = first.code === 120 ? await this.receive() : first;
    if (reply.code !== 220) throw this.refusal("the connection", reply);
  }

  async logIn(user: string): Promise<void> {
    const { password = isAnonymous(user) ? ANONYMOUS_PASSWORD : undefined, account } = this.options;
    let reply = await this.ask(`USER ${this.encode(user)}`);
    if (reply.code === 331) {
      if (password === undefined)
        throw new LichenError("password-required", `The FTP server wants a password for ${quote(user)}.`);
      reply = await this.askWithSecret("PASS", typeof password === "string" ? password : await password());
    }
    if (reply.code === 332 && account !== undefined) reply = await this.askWithSecret("ACCT", account);
    this.secrets.length = 0;
    if (!isSuccess(reply)) throw this.refusal(`the login of ${quote(user)}`, reply, "authentication-failed");
  }

  /** RFC 2389 §3.2. A server from before it has none. */
  async learnFeatures(): Promise<void> {
    const reply = await this.ask("FEAT");
    const lines = isSuccess(reply) ? reply.lines.slice(1, -1) : [];
    this.features.push(...lines.map((line) => line.replace(/^211-/, "").trim().toUpperCase()));
  }

  /** RFC 3659 §7.8, §7.9: a server sends only the facts that it marks with a star, until it is asked for others. */
  async selectFacts(): Promise<void> {
    const offered = this.features.find((line) => line.startsWith("MLST "))?.split(/[ ;]/) ?? [];
    if (FACTS.some((fact) => offered.includes(fact))) await this.ask(`OPTS MLST ${FACTS.join(";")};UNIX.MODE;`);
  }

  private askWithSecret(verb: string, secret: string): Promise<Reply> {
    const raw = decodeLatin1(encodeName(secret, this.options.encoding ?? "utf-8") ?? encodeUtf8(secret));
    if (raw !== "") this.secrets.push(raw);
    return this.ask(`${verb} ${raw}`, `${verb} ${MASK}`);
  }

  private async readLine(maxBytes: number): Promise<string> {
    const raw = decodeLatin1((await this.talk.input.readLine(maxBytes)) ?? NO_BYTES);
    // A server may repeat what it was sent.
    const line = raw.slice(0, 4) + this.secrets.reduce((text, secret) => text.replaceAll(secret, MASK), raw.slice(4));
    this.options.onResponse?.(printable(this.decode(line)));
    return line;
  }

  private async guard<T>(work: Promise<T>): Promise<T> {
    try {
      return await work;
    } catch (error) {
      throw await this.fail(error);
    }
  }
}
