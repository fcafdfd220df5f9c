// POP3's replies, greeting and login (RFC 1939, RFC 2449, RFC 2595, RFC 5034).
import { toHex } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { encodeUtf8 } from "../../base/text.ts";
import { digest } from "../../crypto/hashes/hashes.ts";
import { md5 } from "../../crypto/legacy/hashes.ts";
import type { MailConnection } from "../link/connection.ts";
import { logIn, type LoginReply, toRaw } from "../link/login.ts";
import type { Login, LoginMethod } from "../link/options.ts";
import { CR, LF } from "../mime/recode.ts";

const DOT = 0x2e;
const MAX_CAPABILITIES = 200;
/** §7. Any other bytes in it would let a false server work out the password from MD5 collisions. */
const TIMESTAMP = /<[!-;=?A-~]+@[!-;=?-~]+>/;

/** The caller of each method has the link's turn. */
export class Pop3Session {
  readonly link: MailConnection;
  capabilities: readonly string[] = [];
  private timestamp?: string;

  constructor(link: MailConnection) {
    this.link = link;
  }

  private async readReply(): Promise<LoginReply> {
    const line = await this.link.readLine();
    const [start, status] = /^(\+OK|-ERR|\+(?= |$)) ?/i.exec(line) ?? [];
    if (!start) throw this.link.unexpected(line);
    const kind = status === "+" ? "challenge" : line[0] === "+" ? "accepted" : "refused";
    if (kind !== "challenge") this.link.isSettled = true;
    return { kind, text: line.slice(start.length) };
  }

  async ask(line: string, secret?: string): Promise<LoginReply> {
    await this.link.send(line, secret);
    return this.readReply();
  }

  /** Resolves to the text after "+OK". */
  async expect(line: string): Promise<string> {
    const { kind, text } = await this.ask(line);
    if (kind !== "accepted") throw this.link.refusal(line, text);
    return text;
  }

  /** The lines that follow a "+OK". */
  async readList(maxLines: number): Promise<string[]> {
    const lines: string[] = [];
    this.link.isSettled = false;
    for (let line; (line = await this.link.readLine(1024)) !== ".";) {
      if (lines.push(line[0] === "." ? line.slice(1) : line) <= maxLines) continue;
      throw new LichenError("limit-exceeded", `The POP3 server's list has more than ${maxLines} lines.`);
    }
    this.link.isSettled = true;
    return lines;
  }

  /** §3. Only CRLF ends a line, so no message can end itself early and pass its rest off as replies. */
  async *readMessage(): AsyncGenerator<Uint8Array, void> {
    const { input } = this.link;
    this.link.isSettled = false;
    for (let before = [CR, LF]; ;) {
      const chunk = (await input.read())!;
      const byteAt = (at: number): number | undefined => (at < 0 ? before[at + 2] : chunk[at]);
      let dot = chunk.indexOf(DOT);
      while (dot >= 0 && !(byteAt(dot - 1) === LF && byteAt(dot - 2) === CR)) dot = chunk.indexOf(DOT, dot + 1);
      before = dot < 0 ? [byteAt(chunk.length - 2)!, byteAt(chunk.length - 1)!] : [LF, DOT];
      if (dot >= 0) input.unread(chunk.subarray(dot + 1));
      if (dot !== 0) yield dot < 0 ? chunk : chunk.subarray(0, dot);
      const next = dot < 0 ? undefined : await input.peek(2);
      if (next?.[0] === CR && next[1] === LF) break;
    }
    await input.readExactly(2);
    this.link.isSettled = true;
  }

  async learnCapabilities(): Promise<void> {
    const lines = (await this.ask("CAPA")).kind === "accepted" ? await this.readList(MAX_CAPABILITIES) : ["USER"];
    this.capabilities = lines.map((line) => line.trim().toUpperCase());
  }

  private get saslMethods(): string[] {
    return (
      this.capabilities
        .find((line) => line.startsWith("SASL "))
        ?.slice(5)
        .split(/ +/) ?? []
    );
  }

  /** USER and PASS count as LOGIN. */
  get loginMethods(): string[] {
    const own = [...(this.capabilities.includes("USER") ? ["LOGIN"] : []), ...(this.timestamp ? ["APOP"] : [])];
    return [...new Set([...this.saslMethods, ...own])];
  }

  async start(): Promise<void> {
    const { link } = this;
    const greeting = await this.readReply();
    if (greeting.kind !== "accepted") throw link.refusal("the connection", greeting.text);
    // It outlasts STLS, which brings no new greeting. A false one only spoils a digest that the true server alone sees.
    this.timestamp = TIMESTAMP.exec(greeting.text)?.[0];
    if (link.security === "starttls") {
      // Old servers have STLS without CAPA, so it is simply tried.
      if ((await this.ask("STLS")).kind !== "accepted") throw link.noStartTls();
      await link.startTls();
    }
    await this.learnCapabilities();
    link.enter("connected");
  }

  private async sendPassword(user: string, password: string): Promise<LoginReply> {
    const reply = await this.ask(`USER ${toRaw(user)}`);
    return reply.kind === "accepted" ? this.ask("PASS ", toRaw(password)) : reply;
  }

  login(login: Login): Promise<LoginMethod> {
    const runOwn = (method: LoginMethod, user: string, password: string): Promise<LoginReply> | undefined => {
      if (method === "LOGIN" && this.capabilities.includes("USER")) return this.sendPassword(user, password);
      if (method !== "APOP" || !this.timestamp) return undefined;
      return this.ask(
        `APOP ${toRaw(user)} `,
        toHex(digest(this.link.platform, md5, encodeUtf8(this.timestamp + password))),
      );
    };
    // Microsoft 365 does not take a first response on the command's line, and every server does without.
    const dialect = { offered: this.loginMethods, maxInitialLine: 0, runOwn, readReply: () => this.readReply() };
    return logIn(this.link, { ...dialect, command: (method) => `AUTH ${method}` }, login);
  }
}
