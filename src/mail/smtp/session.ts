// SMTP's replies, greeting and login (RFC 5321, RFC 3207, RFC 4954).
import { ignoreError, LichenError } from "../../base/errors.ts";
import { toAsciiHost } from "../../base/idna.ts";
import { tooLarge } from "../../base/streams.ts";
import { quote } from "../../base/text.ts";
import type { MailConnection } from "../link/connection.ts";
import { logIn } from "../link/login.ts";
import type { Login, LoginMethod } from "../link/options.ts";

export interface Reply {
  readonly code: number;
  readonly lines: readonly string[];
}

const MAX_REPLY_LINES = 200;
const MAX_REPLY_BYTES = 65_536;
/** §4.5.3.1.4. */
const MAX_COMMAND_LINE = 512;
const CLOSING = 421;

export const isPositive = ({ code }: Reply): boolean => code >= 200 && code < 300;
export const textOf = ({ code, lines }: Reply): string => `${code} ${lines.join(" ")}`;

/** The caller of each method has the link's turn. */
export class SmtpSession {
  readonly link: MailConnection;
  capabilities: readonly string[] = [];

  constructor(link: MailConnection) {
    this.link = link;
  }

  /** §4.2. */
  async readReply(): Promise<Reply> {
    const lines: string[] = [];
    this.link.isSettled = false;
    for (let size = 0; lines.length < MAX_REPLY_LINES;) {
      const line = await this.link.readLine();
      if ((size += line.length) > MAX_REPLY_BYTES) throw tooLarge("The SMTP server's reply", MAX_REPLY_BYTES);
      if (!/^[2-5]\d\d(?:[ -]|$)/.test(line)) throw this.link.unexpected(line);
      lines.push(line.slice(4));
      if (line[3] === "-") continue;
      const reply = { code: Number(line.slice(0, 3)), lines };
      if (reply.code === CLOSING) throw this.refusal("to go on", reply);
      if (line[0] !== "3") this.link.isSettled = true;
      return reply;
    }
    throw new LichenError("limit-exceeded", `The SMTP server's reply has more than ${MAX_REPLY_LINES} lines.`);
  }

  async ask(line: string): Promise<Reply> {
    await this.link.send(line);
    return this.readReply();
  }

  async expect(line: string, what: string): Promise<void> {
    const reply = await this.ask(line);
    if (!isPositive(reply)) throw this.refusal(what, reply);
  }

  refusal(what: string, reply: Reply, details = {}): LichenError {
    const facts = { ...details, status: reply.code, temporary: reply.code < 500 };
    return this.link.refusal(what, textOf(reply), "refused-by-peer", facts);
  }

  /** What follows the keyword, or undefined if the server lacks the extension. */
  extension(keyword: string): string | undefined {
    return this.capabilities.find((line) => line.split(" ")[0] === keyword)?.slice(keyword.length + 1);
  }

  /** Old servers write "AUTH=LOGIN". */
  get loginMethods(): string[] {
    const lines = this.capabilities.filter((line) => /^AUTH[ =]/.test(line));
    return [...new Set(lines.flatMap((line) => line.slice(5).split(/ +/)))];
  }

  private async hello(name: string): Promise<void> {
    const reply = await this.ask(`EHLO ${name}`);
    this.capabilities = isPositive(reply) ? reply.lines.slice(1).map((line) => line.trim().toUpperCase()) : [];
    // §3.2.
    if (reply.code >= 500) await this.expect(`HELO ${name}`, "the greeting");
    else if (!isPositive(reply)) throw this.refusal("the greeting", reply);
  }

  async start(clientName: string): Promise<void> {
    const { link } = this;
    const name = toAsciiHost(clientName);
    const greeting = await this.readReply();
    // §4.1.2 and §4.1.3.
    if (!/^(?:[a-z\d-]+(?:\.[a-z\d-]+)*|\[(?:[\d.]+|IPv6:[\da-f.:]+)\])$/i.test(name)) {
      const advice = "Write it like till-7.example.org, [192.0.2.7] or [IPv6:2001:db8::7].";
      throw new LichenError(
        "invalid-argument",
        `The client's name, ${quote(clientName)}, is not a host name. ${advice}`,
      );
    }
    if (!isPositive(greeting)) throw this.refusal("the connection", greeting);
    await this.hello(name);
    if (link.security === "starttls") {
      if (this.extension("STARTTLS") === undefined) throw link.noStartTls();
      await this.expect("STARTTLS", "STARTTLS");
      await link.startTls();
      // RFC 3207 §4.2: what was learned in the clear is forgotten.
      await this.hello(name);
    }
    link.enter("connected");
  }

  /** §4.1.1.10: also after a failure, wherever a command can follow. */
  async quit(): Promise<void> {
    if (this.link.isSettled) await this.ask("QUIT").catch(ignoreError);
  }

  login(login: Login): Promise<LoginMethod> {
    return logIn(
      this.link,
      {
        offered: this.loginMethods,
        command: (method) => `AUTH ${method}`,
        maxInitialLine: MAX_COMMAND_LINE,
        readReply: async () => {
          const reply = await this.readReply();
          if (reply.code === 334) return { kind: "challenge", text: reply.lines.join("") };
          // RFC 4954 §6: it is not the password that is wrong.
          if (reply.code >= 400 && reply.code < 500) throw this.refusal("the login for now", reply);
          return { kind: isPositive(reply) ? "accepted" : "refused", text: textOf(reply) };
        },
      },
      login,
    );
  }
}
