// The connection under IMAP, POP3 and SMTP: its security, its hooks, and one exchange at a time.
import { formatAddress } from "../../base/address.ts";
import { NO_BYTES } from "../../base/bytes.ts";
import { onCancel } from "../../base/cancel.ts";
import { type ErrorCode, isLichenError, LichenError } from "../../base/errors.ts";
import { refuseStrayOptions } from "../../base/options.ts";
import { StreamReader } from "../../base/stream-reader.ts";
import { closedError, type Duplex } from "../../base/streams.ts";
import { decodeLatin1, encodeLatin1, printable, quote } from "../../base/text.ts";
import { MINUTE, SECOND } from "../../base/time.ts";
import { defer } from "../../base/wait.ts";
import { checkOneLine, Conversation } from "../../net/conversation.ts";
import { dial } from "../../net/dial.ts";
import { connectTls } from "../../tls/client.ts";
import { checkClientOptions, forHost, MISPLACED_BESIDE_TLS, withProxy } from "../../tls/option-checks.ts";
import type { TlsPlatform } from "../../tls/options.ts";
import { decodeRaw } from "../mime/charsets.ts";
import { type ConnectionState, type ConnectOptions, SECURITIES, type Security } from "./options.ts";

export interface Protocol {
  readonly name: "IMAP" | "POP3" | "SMTP";
  readonly ports: Readonly<Record<Security, number>>;
}

export const MASK = "***";

const MAX_LINE = 16_384;
/** As much of a line as a hook gets. */
const MAX_SHOWN = 4096;
/** On a port that is meant for TLS, silence is not worth a long wait. */
const SHORT_GREETING_MS = 5 * SECOND;

/** A challenge can be enough to guess the password offline. */
function maskChallenge(line: string): string {
  const start = /^(?:\+|334)[ -](?=.)/.exec(line)?.[0];
  return start ? start + MASK : line;
}

function checkConnectOptions({ name }: Protocol, options: ConnectOptions): void {
  refuseStrayOptions(name, options, {
    takes: "host security tls login proxy",
    misplaced: { ...MISPLACED_BESIDE_TLS, login: "user password accessToken" },
  });
  checkClientOptions("tls", forHost(options.tls ?? {}, options.host));
  if (SECURITIES.includes(options.security ?? "tls")) return;
  throw new LichenError("invalid-argument", `The security must be one of ${SECURITIES.join(", ")}.`);
}

/** Its lines have one character for each byte. */
export class MailConnection {
  readonly platform: TlsPlatform;
  readonly options: ConnectOptions;
  readonly security: Security;
  readonly port: number;
  state: ConnectionState = "connecting";
  isSecure = false;
  /** Whether the server has answered all that was sent, so that another command could follow. */
  isSettled = true;
  /** While a login lasts, what must not be repeated even if the server does. */
  secrets: string[] = [];
  /** Called when somebody starts to wait for a turn. */
  onContention?: () => void;

  private readonly protocol: Protocol;
  private readonly talk: Conversation;
  private lastTurn: Promise<void> = Promise.resolve();
  private turns = 0;
  private stopListening?: () => void;

  /** Connects, and runs the protocol's opening. If either fails, nothing stays open. */
  static async open<T>(
    platform: TlsPlatform,
    protocol: Protocol,
    options: ConnectOptions,
    opening: (link: MailConnection) => Promise<T>,
  ): Promise<T> {
    const { host, security = "tls", port = protocol.ports[security], transport, onState, timeoutMs = MINUTE } = options;
    let link: MailConnection | undefined;
    try {
      checkConnectOptions(protocol, options);
      onState?.("connecting");
      const scheme = protocol.name.toLowerCase() + (security === "tls" ? "s" : "");
      const stream = transport ?? (await dial(platform, { host, port }, { ...options, scheme, timeoutMs }));
      link = new MailConnection(platform, protocol, options, stream, { security, port });
      await link.awaitGreeting();
      return await opening(link);
    } catch (error) {
      await (link ?? transport)?.close();
      if (!link) onState?.("closed");
      throw error;
    }
  }

  private constructor(
    platform: TlsPlatform,
    protocol: Protocol,
    options: ConnectOptions,
    stream: Duplex,
    chosen: Pick<MailConnection, "security" | "port">,
  ) {
    this.platform = platform;
    this.protocol = protocol;
    this.options = options;
    ({ security: this.security, port: this.port } = chosen);
    this.talk = new Conversation(platform, stream, { ...options, peer: `the ${protocol.name} server` });
    this.stopListening = onCancel(options.signal, () => void this.close());
  }

  get input(): StreamReader {
    return this.talk.input;
  }

  /** How long the server may stall. A protocol may change it for one wait. */
  get timeoutMs(): number {
    return this.talk.progress.timeoutMs;
  }

  set timeoutMs(timeoutMs: number) {
    this.talk.progress.timeoutMs = timeoutMs;
  }

  private explainPlainPort(error: unknown): never {
    if (!isLichenError(error) || !error.details.isNotTls) throw error;
    const advice = `Choose the security "starttls", or port ${this.protocol.ports.tls}.`;
    const message = `${this.address} does not start with TLS. ${advice}`;
    throw new LichenError(error.code, message, { cause: error });
  }

  private async awaitGreeting(): Promise<void> {
    if (this.security === "tls") await this.startTls().catch((error) => this.explainPlainPort(error));
    const usual = this.timeoutMs;
    if (!this.isSecure && this.port === this.protocol.ports.tls) this.timeoutMs = Math.min(usual, SHORT_GREETING_MS);
    try {
      await this.input.peek(1);
    } catch (error) {
      if (this.isSecure || !isLichenError(error, "timeout", "connection-lost")) throw error;
      const message = `${this.address} sent no greeting. If it expects TLS from the start, choose the security "tls".`;
      throw new LichenError(error.code, message, { cause: error });
    }
    this.timeoutMs = usual;
  }

  get address(): string {
    return printable(formatAddress({ host: this.options.host, port: this.port }));
  }

  async startTls(): Promise<void> {
    this.isSettled = false;
    const { host, signal, tls = {}, proxy } = this.options;
    await this.talk.upgrade((transport) => {
      this.enter("securing");
      return connectTls(this.platform, transport, {
        timeoutMs: this.timeoutMs,
        ...forHost(withProxy(tls, proxy), host),
        signal,
      });
    });
    this.isSecure = this.isSettled = true;
  }

  noStartTls(): LichenError {
    const advice = `For TLS from the start, choose the security "tls", usually on port ${this.protocol.ports.tls}.`;
    return new LichenError("nothing-in-common", `${this.address} does not offer STARTTLS. ${advice}`);
  }

  enter(state: ConnectionState): void {
    if (this.state === state || this.state === "closed") return;
    this.state = state;
    this.options.onState?.(state);
  }

  async close(): Promise<void> {
    this.stopListening?.();
    const closing = this.talk.close();
    this.enter("closed");
    await closing;
  }

  /** Waits for a turn, and returns what ends it. An exchange that is left unfinished closes the connection. */
  async takeTurn(): Promise<() => Promise<void>> {
    const [before, turn] = [this.lastTurn, defer()];
    this.lastTurn = turn.promise;
    if (++this.turns > 1) this.onContention?.();
    await before;
    const endTurn = async (): Promise<void> => {
      if (!this.isSettled) await this.close();
      this.turns--;
      turn.resolve();
    };
    if (this.state !== "closed") return endTurn;
    await endTurn();
    throw closedError("The connection");
  }

  async inTurn<T>(work: () => Promise<T>): Promise<T> {
    const endTurn = await this.takeTurn();
    try {
      return await work();
    } finally {
      await endTurn();
    }
  }

  get isContended(): boolean {
    return this.turns > 1;
  }

  arrival(): Promise<void> {
    return this.talk.arrival();
  }

  /** A bare LF ends one too. RFC 5321 §2.3.8 forbids that, but only a server can write its own replies. */
  async readLine(maxLength = MAX_LINE): Promise<string> {
    const line = decodeLatin1((await this.input.readLine(maxLength)) ?? NO_BYTES);
    const shown = this.secrets.length > 0 && this.options.onResponse ? maskChallenge(line) : line;
    this.options.onResponse?.(this.excerptOf(shown));
    return line;
  }

  write(bytes: Uint8Array): Promise<void> {
    this.isSettled = false;
    return this.talk.write(bytes);
  }

  /** `secret` follows `line`, and no hook sees it. */
  async send(line: string, secret?: string): Promise<void> {
    const whole = line + (secret ?? "");
    checkOneLine(whole);
    if (secret) this.secrets.push(secret);
    this.options.onCommand?.(printable(decodeRaw(line)) + (secret === undefined ? "" : MASK));
    await this.write(encodeLatin1(`${whole}\r\n`));
  }

  /** The server's words, decoded and without secrets. */
  textOf(raw: string): string {
    return decodeRaw(this.secrets.reduce((text, secret) => text.split(secret).join(MASK), raw));
  }

  /** The same, for a hook: printable, and cut short if it is long. */
  excerptOf(raw: string): string {
    // A cut before masking could leave half of a secret.
    const text = this.textOf(this.secrets.length > 0 ? raw : raw.slice(0, 16 * MAX_SHOWN));
    return printable(text.length > MAX_SHOWN ? `${text.slice(0, MAX_SHOWN)}...` : text);
  }

  /** `what` completes "The server refused ...". */
  refusal(what: string, raw: string, code: ErrorCode = "refused-by-peer", details = {}): LichenError {
    const reply = this.textOf(raw);
    const message = `The ${this.protocol.name} server refused ${what}: ${quote(reply)}.`;
    return new LichenError(code, message, { details: { ...details, reply } });
  }

  violation(what: string): LichenError {
    return new LichenError("protocol-violation", `The ${this.protocol.name} server ${what}.`);
  }

  unexpected(raw: string): LichenError {
    return this.violation(`sent ${quote(this.textOf(raw))}, which is not ${this.protocol.name}`);
  }
}
