// The connection under IMAP, POP3 and SMTP: lines, deadlines, TLS, hooks, and one exchange at a time.
import { formatAddress } from "../../base/address.ts";
import { onCancel } from "../../base/cancel.ts";
import { type ErrorCode, ignoreError, isLichenError, LichenError } from "../../base/errors.ts";
import { refuseStrayOptions } from "../../base/options.ts";
import { StreamReader } from "../../base/stream-reader.ts";
import { closedError, type Duplex } from "../../base/streams.ts";
import { decodeLatin1, encodeLatin1, printable, quote } from "../../base/text.ts";
import { SECOND } from "../../base/time.ts";
import { defer, withDeadline } from "../../base/wait.ts";
import { connectTls } from "../../tls/client.ts";
import { checkClientOptions, forHost, MISPLACED_BESIDE_TLS } from "../../tls/option-checks.ts";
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

/** Its lines have one character for each byte. */
export class Link {
  readonly platform: TlsPlatform;
  readonly options: ConnectOptions;
  readonly security: Security;
  readonly port: number;
  readonly input: StreamReader;
  state: ConnectionState = "connecting";
  isSecure = false;
  /** Whether the server has answered all that was sent, so that another command could follow. */
  isSettled = true;
  /** For each wait. A protocol may change it for one of them. */
  timeoutMs: number;
  /** While a login lasts, what must not be repeated even if the server does. */
  secrets: string[] = [];
  /** Called when somebody starts to wait for a turn. */
  onContention?: () => void;

  private readonly protocol: Protocol;
  private stream?: Duplex;
  private arriving?: Promise<Uint8Array | null>;
  private lastTurn: Promise<void> = Promise.resolve();
  private turns = 0;
  private stopListening?: () => void;

  constructor(platform: TlsPlatform, protocol: Protocol, options: ConnectOptions) {
    this.platform = platform;
    this.protocol = protocol;
    this.options = options;
    this.security = options.security ?? "tls";
    this.port = options.port ?? protocol.ports[this.security];
    this.timeoutMs = options.timeoutMs ?? 60 * SECOND;
    this.stream = options.transport;
    this.input = new StreamReader({ read: () => this.receive() }, `The ${protocol.name} server's answer`);
  }

  /** Connects, and runs the protocol's opening. If either fails, nothing stays open. */
  async open<T>(opening: () => Promise<T>): Promise<T> {
    const { host, signal, onState } = this.options;
    try {
      refuseStrayOptions(`${this.protocol.name}`, this.options, {
        takes: "host security tls login",
        misplaced: { ...MISPLACED_BESIDE_TLS, login: "user password accessToken" },
      });
      checkClientOptions("tls", forHost(this.options.tls ?? {}, host));
      if (!SECURITIES.includes(this.security)) {
        throw new LichenError("invalid-argument", `The security must be one of ${SECURITIES.join(", ")}.`);
      }
      onState?.("connecting");
      this.stream ??= await this.platform.network.connect(
        { host, port: this.port },
        { signal, timeoutMs: this.timeoutMs },
      );
      this.stopListening = onCancel(signal, () => void this.close());
      if (this.security === "tls") await this.startTls().catch((error) => this.explainPlainPort(error));
      await this.awaitGreeting();
      return await opening();
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  private explainPlainPort(error: unknown): never {
    if (!isLichenError(error) || !error.message.includes("does not speak TLS")) throw error;
    const advice = `Choose the security "starttls", or port ${this.protocol.ports.tls}.`;
    const message = `${this.address} does not start with TLS. ${advice}`;
    throw new LichenError(error.code, message, { cause: error });
  }

  private async awaitGreeting(): Promise<void> {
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
    // They would be taken for the server's words, though anybody on the way could have written them.
    if (this.input.available > 0) throw this.violation("sent more in the clear after agreeing to TLS");
    this.enter("securing");
    const { host, signal, tls } = this.options;
    this.stream = await connectTls(this.platform, this.stream!, {
      timeoutMs: this.timeoutMs,
      ...forHost(tls ?? {}, host),
      signal,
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
    const closing = this.stream?.close();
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

  private wait<T>(what: string, work: () => Promise<T>): Promise<T> {
    return withDeadline(this.platform.clock, { timeoutMs: this.timeoutMs, signal: this.options.signal }, what, work);
  }

  /** Resolves when there is something to read, or the link has failed. It has no deadline, and takes nothing. */
  async arrival(): Promise<void> {
    if (this.input.available === 0) await (this.arriving ??= this.stream!.read()).catch(ignoreError);
  }

  private async receive(): Promise<Uint8Array> {
    const chunk = await this.wait(
      `waiting for the ${this.protocol.name} server`,
      () => (this.arriving ??= this.stream!.read()),
    );
    this.arriving = undefined;
    if (!chunk) throw new LichenError("connection-lost", `The ${this.protocol.name} server closed the connection.`);
    return chunk;
  }

  /** A bare LF ends one too. RFC 5321 §2.3.8 forbids that, but only a server can write its own replies. */
  async readLine(maxLength = MAX_LINE): Promise<string> {
    const line = decodeLatin1((await this.input.readLine(maxLength))!);
    const shown = this.secrets.length > 0 && this.options.onResponse ? maskChallenge(line) : line;
    this.options.onResponse?.(this.excerptOf(shown));
    return line;
  }

  write(bytes: Uint8Array): Promise<void> {
    this.isSettled = false;
    return this.wait(`sending to the ${this.protocol.name} server`, () => this.stream!.write(bytes));
  }

  /** `secret` follows `line`, and no hook sees it. */
  async send(line: string, secret?: string): Promise<void> {
    const whole = line + (secret ?? "");
    if (/[\r\n\0]/.test(whole))
      throw new LichenError("invalid-argument", "A command cannot hold a line break or a NUL.");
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
