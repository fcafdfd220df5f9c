// The client's side of Telnet (RFC 854). It only ever answers, so a raw TCP console gets no stray bytes.
// That leaves only the states NO and YES of RFC 1143. There is no Synch, since a Duplex has no urgent data.
import { ignoreError, LichenError } from "../base/errors.ts";
import type { Duplex } from "../base/streams.ts";
import { decodeLatin1, encodeLatin1 } from "../base/text.ts";
import type { Timers } from "../base/wait.ts";
import type { Platform } from "../hal/platform.ts";
import { Alarm } from "../net/timers.ts";
import { checkRange, DEFAULT_COLUMNS, DEFAULT_ROWS, MAX_SCREEN_SIDE } from "./terminal.ts";

export interface TelnetOptions {
  /** "xterm" by default. */
  readonly terminalType?: string;
  /** The size to report, which should be the session's: 80 by 24 by default. */
  readonly columns?: number;
  readonly rows?: number;
  /** Sends a no-operation after this long without sending. Off by default. */
  readonly keepAliveMs?: number;
}

export interface TelnetStream extends Duplex {
  /** Telnet's BREAK, which a console server passes on to its serial line. */
  sendBreak(): Promise<void>;
}

// Bytes are handled as the characters of a string, which QuickJS searches natively.
const [SE, NOP, BREAK, SB] = ["\xf0", "\xf1", "\xf3", "\xfa"];
const [WILL, WONT, DO, DONT, IAC] = ["\xfb", "\xfc", "\xfd", "\xfe", "\xff"];
/** RFCs 856, 857, 858, 1091 and 1073. */
const [BINARY, ECHO, SUPPRESS_GO_AHEAD, TERMINAL_TYPE, WINDOW_SIZE] = ["\x00", "\x01", "\x03", "\x18", "\x1f"];
const [IS, SEND] = ["\x00", "\x01"];

const MAX_SUBNEGOTIATION_BYTES = 4096;
const MAX_UNSENT_REPLY_BYTES = 65_536;

const escape = (data: string): string => data.replace(/\xff/g, IAC + IAC);
const subnegotiation = (data: string): string => IAC + SB + escape(data) + IAC + SE;

class Telnet implements TelnetStream {
  private readonly stream: Duplex;
  private readonly terminalType: string;
  private readonly windowSize: string;
  private readonly keepAliveMs: number | undefined;
  /** The options that are on, at this side and at the other. */
  private readonly ours = new Set<string>();
  private readonly theirs = new Set<string>();
  /** The start of a command whose end has not arrived. */
  private unfinished = "";
  private receivedReturn = false;
  private sentReturn = false;
  private unsentReplyBytes = 0;
  private isSending = true;
  private readonly keepAlive: Alarm;

  constructor(timers: Timers, stream: Duplex, options: TelnetOptions) {
    const { terminalType = "xterm", columns = DEFAULT_COLUMNS, rows = DEFAULT_ROWS, keepAliveMs } = options;
    if (!/^[!-~]{1,40}$/.test(terminalType)) {
      throw new LichenError("invalid-argument", "A terminal type is one word of at most 40 ASCII characters.");
    }
    const sides = [checkRange("columns", columns, 2, MAX_SCREEN_SIDE), checkRange("rows", rows, 2, MAX_SCREEN_SIDE)];
    this.keepAlive = new Alarm(timers);
    this.stream = stream;
    this.terminalType = terminalType;
    this.windowSize = String.fromCharCode(...sides.flatMap((side) => [side >> 8, side & 0xff]));
    this.keepAliveMs = keepAliveMs ? checkRange("keepAliveMs", keepAliveMs, 1, 2 ** 31 - 1) : undefined;
    this.restartKeepAlive();
  }

  async read(): Promise<Uint8Array | null> {
    for (let chunk; (chunk = await this.stream.read());) {
      const data = this.receive(this.unfinished + decodeLatin1(chunk));
      if (data !== "") return encodeLatin1(data);
    }
    this.stopKeepAlive();
    return null;
  }

  write(bytes: Uint8Array): Promise<void> {
    let data = decodeLatin1(bytes);
    if (!this.ours.has(BINARY) && data !== "") {
      // Enter is CR LF (RFC 1123 §3.3.1). An LF that follows in the next write has been sent already.
      const rest = this.sentReturn ? data.replace(/^\n/, "") : data;
      this.sentReturn = data.endsWith("\r");
      data = rest.replace(/\r\n?/g, "\r\n");
    }
    return this.send(escape(data));
  }

  sendBreak(): Promise<void> {
    return this.send(IAC + BREAK);
  }

  end(): Promise<void> {
    this.stopKeepAlive();
    return this.stream.end();
  }

  close(): Promise<void> {
    this.stopKeepAlive();
    return this.stream.close();
  }

  /** Acts on the commands in `input`, and returns the data between them. */
  private receive(input: string): string {
    const [data, replies]: [string[], string[]] = [[], []];
    let at = 0;
    while (at < input.length) {
      const command = input.indexOf(IAC, at);
      // Piece by piece, since the command that follows may change the mode (RFC 856).
      data.push(this.withoutPadding(input.slice(at, command < 0 ? undefined : command)));
      at = command < 0 ? input.length : command;
      const end = command < 0 ? -1 : endOfCommand(input, at);
      if (end < 0) break;
      if (input[at + 1] === IAC) data.push(this.withoutPadding(IAC));
      else replies.push(this.answer(input[at + 1]!, input.slice(at + 2, end)));
      at = end;
    }
    this.unfinished = input.slice(at);
    if (this.unfinished.length > MAX_SUBNEGOTIATION_BYTES) {
      throw new LichenError("protocol-violation", "The Telnet server started a subnegotiation and did not end it.");
    }
    this.reply(replies.join(""));
    return data.join("");
  }

  /** Outside binary mode a CR that stands alone comes as CR NUL. */
  private withoutPadding(data: string): string {
    if (data === "" || this.theirs.has(BINARY)) return data;
    const rest = this.receivedReturn && data[0] === "\0" ? data.slice(1) : data;
    this.receivedReturn = data.endsWith("\r");
    return rest.replace(/\r\0/g, "\r");
  }

  /** A request for the state that an option is in already gets no answer, which is what prevents loops. */
  private answer(verb: string, body: string): string {
    if (verb === SB) {
      const asksType = body.startsWith(TERMINAL_TYPE + SEND) && this.ours.has(TERMINAL_TYPE);
      return asksType ? subnegotiation(TERMINAL_TYPE + IS + this.terminalType) : "";
    }
    if (verb < WILL) return "";
    const isOurs = verb === DO || verb === DONT;
    const [enabled, yes, no] = isOurs ? [this.ours, WILL, WONT] : [this.theirs, DO, DONT];
    if (verb === DONT || verb === WONT) return enabled.delete(body) ? IAC + no + body : "";
    if (enabled.has(body)) return "";
    const supported = [BINARY, SUPPRESS_GO_AHEAD, ...(isOurs ? [TERMINAL_TYPE, WINDOW_SIZE] : [ECHO])];
    if (!supported.includes(body)) return IAC + no + body;
    enabled.add(body);
    return IAC + yes + body + (body === WINDOW_SIZE ? subnegotiation(WINDOW_SIZE + this.windowSize) : "");
  }

  /** Reading does not wait for this, or two sides that both have much to send would block each other. */
  private reply(commands: string): void {
    if (commands === "") return;
    if (this.unsentReplyBytes > MAX_UNSENT_REPLY_BYTES) {
      throw new LichenError("protocol-violation", "The Telnet server keeps negotiating and does not read the answers.");
    }
    this.unsentReplyBytes += commands.length;
    void this.send(commands)
      .catch(ignoreError)
      .then(() => (this.unsentReplyBytes -= commands.length));
  }

  private async send(data: string): Promise<void> {
    this.keepAlive.clear();
    await this.stream.write(encodeLatin1(data));
    this.restartKeepAlive();
  }

  private restartKeepAlive(): void {
    this.keepAlive.clear();
    if (this.keepAliveMs === undefined || !this.isSending) return;
    this.keepAlive.set(this.keepAliveMs, () => void this.send(IAC + NOP).catch(ignoreError));
  }

  private stopKeepAlive(): void {
    this.isSending = false;
    this.keepAlive.clear();
  }
}

/** Where the command at `start` ends, or -1 if it is not all there. */
function endOfCommand(input: string, start: number): number {
  const verb = input[start + 1];
  if (verb === SB) {
    let at = input.indexOf(IAC, start + 2);
    while (at >= 0 && input[at + 1] !== SE) at = input.indexOf(IAC, at + 2);
    return at < 0 ? -1 : at + 2;
  }
  const end = start + (verb !== undefined && verb >= WILL && verb <= DONT ? 3 : 2);
  return end <= input.length ? end : -1;
}

/** Speaks Telnet over `stream`, which is TCP or TLS. The result carries the terminal's bytes alone. */
export function openTelnet(
  { clock }: Pick<Platform, "clock">,
  stream: Duplex,
  options: TelnetOptions = {},
): TelnetStream {
  return new Telnet(clock, stream, options);
}
