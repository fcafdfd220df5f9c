import { LichenError } from "../base/errors.ts";
import type { Duplex } from "../base/streams.ts";
import { decodeUtf8Lossy } from "../base/text.ts";
import type { WaitOptions } from "../base/wait.ts";
import type { Platform } from "../hal/platform.ts";
import { sleep } from "../net/timers.ts";
import type {
  ConditionOptions,
  LoginOptions,
  PromptOptions,
  ReadOptions,
  SendOptions,
  Session,
  SessionOptions,
  WakeOptions,
} from "./api.ts";
import { AttachedTerminal } from "./attached.ts";
import { type Expected, or, promptRule, type Rule, ruleOf, state, until } from "./conditions.ts";
import { encodeKey } from "./keys.ts";
import { isAsking, logIn } from "./login.ts";
import { Pagers } from "./pagers.ts";
import { learnPrompt, parsePrompt, type Prompt, type PromptSpec } from "./prompts.ts";
import { checkRange, type Screen, VirtualTerminal } from "./terminal.ts";
import { Wait, type WaitResult, type WaitSettings } from "./wait.ts";

const DEFAULT_TIMEOUT_MS = 30_000;
/** After this silence `sendCommand` stops waiting for the echo. A late one is still consumed. */
const ECHO_SILENCE_MS = 500;

/** A line break would run a second command, and a tab would start completion. */
export function checkCommand(command: string): void {
  // eslint-disable-next-line no-control-regex
  if (!/[\x00-\x1f\x7f-\x9f]/.test(command)) return;
  throw new LichenError("invalid-argument", "A command is one line, with no tab or other control character.");
}

class ScriptedSession implements Session {
  received = "";
  private readonly link: AttachedTerminal;
  private readonly options: SessionOptions;
  private readonly newline: string;
  private readonly pagers: Pagers | undefined;
  private prompt: Prompt | undefined;
  /** Whether a prompt has been read or a command sent, so that the other side is known to be listening. */
  private hasBegun = false;
  private isWaiting = false;

  constructor({ clock }: Pick<Platform, "clock">, stream: Duplex, options: SessionOptions) {
    this.options = options;
    this.newline = options.newline ?? "\r";
    this.setPrompt(options.prompt);
    this.pagers = options.pagers === false ? undefined : new Pagers(options.pagers ?? []);
    const maxTextLength = checkRange("maxTextLength", options.maxTextLength ?? 2 ** 20, 4096, 2 ** 28);
    this.link = new AttachedTerminal(
      clock,
      stream,
      new VirtualTerminal(options, "guess"),
      maxTextLength,
      options.record,
    );
  }

  get screen(): Screen {
    return this.link.terminal;
  }

  get isClosed(): boolean {
    return this.link.ending !== undefined;
  }

  setPrompt(prompt: PromptSpec | undefined): void {
    this.prompt = prompt === undefined ? undefined : parsePrompt(prompt);
  }

  async wake({ settleMs = 200, line, ...options }: WakeOptions = {}): Promise<void> {
    const settled = or(until.silence(settleMs), until.duration(10 * settleMs));
    await this.wait(settled, { ...options, readsNothing: true });
    this.hasBegun = false;
    this.link.inbox.unreadOpenLine();
    if (line === undefined && isAsking(this.link.inbox.openLine(true), this.prompt)) return;
    this.link.inbox.startCommand(undefined);
    await this.sendText((line ?? "") + this.newline, options);
  }

  login(options: LoginOptions): Promise<void> {
    return logIn(this, (line, secret) => this.typeLine(line, { ...options, secret }), options);
  }

  async run(command: string, options: SendOptions & PromptOptions = {}): Promise<string> {
    checkCommand(command);
    if (!this.hasBegun) {
      this.link.inbox.unreadOpenLine();
      await this.wait(promptRule(), { signal: options.signal, timeoutMs: options.timeoutMs });
    }
    await this.typeLine(command, options);
    return this.readUntilPrompt(options);
  }

  async sendCommand(command: string, options: SendOptions = {}): Promise<void> {
    await this.typeLine(command, options);
    const { inbox } = this.link;
    const echoed = state("the echo", (now) => !inbox.awaitsEcho || now.hasBeenSilent(ECHO_SILENCE_MS));
    await this.wait(echoed, { ...options, readsNothing: true });
  }

  async sendText(text: string, options: SendOptions = {}): Promise<void> {
    if (options.secret) this.link.secrets.add(text);
    await this.link.send(this.link.terminal.codec.encode(text), options.secret ? "" : text, this.settings(options));
  }

  async sendBytes(bytes: Uint8Array, options: SendOptions = {}): Promise<void> {
    const text = options.secret || this.options.record ? decodeUtf8Lossy(bytes) : "";
    if (options.secret) this.link.secrets.add(text);
    await this.link.send(bytes, options.secret ? "" : text, this.settings(options));
  }

  async sendKey(key: string, options?: WaitOptions): Promise<void> {
    await this.sendText(encodeKey(key, this.link.terminal.interpreter.applicationKeys), options);
  }

  async readCharacter(options: WaitOptions = {}): Promise<string> {
    return (await this.wait(ruleOf(/[^]/u), options)).text;
  }

  async readLine(options: WaitOptions = {}): Promise<string> {
    return (await this.wait(ruleOf("\n"), { ...options, keepsAll: true })).before;
  }

  async readUntilPrompt(options: PromptOptions = {}): Promise<string> {
    return this.readAll(options.mayClose ? or(promptRule(), until.closed()) : promptRule(), options);
  }

  async readUntil(condition: Expected, options: ConditionOptions = {}): Promise<string> {
    return this.readAll(this.anyOf(condition, options), options);
  }

  async readToEnd(options: ReadOptions = {}): Promise<string> {
    // A broken link is not the end of the output.
    const ended = state("the end of the output", (now) => now.isClosed && this.link.ending?.error === undefined);
    return this.readAll(ended, options);
  }

  async waitFor(conditions: Expected | readonly Expected[], options: ConditionOptions = {}): Promise<WaitResult> {
    return this.wait(this.anyOf(conditions, options), options);
  }

  check(conditions: Expected | readonly Expected[], options: ConditionOptions = {}): WaitResult | undefined {
    this.checkIdle();
    const result = new Wait(this.link, this.anyOf(conditions, options), this.settings({})).check();
    if (result) this.received = result.text;
    return result;
  }

  async poll(): Promise<string> {
    await sleep(this.link.clock, 0, this.options.signal);
    return this.check(until.duration(0), { orPrompt: false })!.text;
  }

  close(): Promise<void> {
    return this.link.close();
  }

  /** Sends a line without waiting for its echo. */
  private async typeLine(line: string, options: SendOptions): Promise<void> {
    checkCommand(line);
    this.checkIdle();
    this.link.inbox.startCommand(this.options.echo === false ? undefined : line);
    this.link.resume();
    this.link.terminal.interpreter.isDrawing = false;
    this.hasBegun = true;
    await this.sendText(line + this.newline, options);
  }

  private async wait(rule: Rule, options: Partial<WaitSettings>): Promise<WaitResult> {
    this.checkIdle();
    this.isWaiting = true;
    try {
      const result = await new Wait(this.link, rule, this.settings(options)).run();
      this.received = result.text;
      return result;
    } finally {
      this.isWaiting = false;
    }
  }

  private async readAll(rule: Rule, options: ReadOptions): Promise<string> {
    const { before } = await this.wait(rule, { ...options, keepsAll: true });
    if (!options.onText) return before;
    if (before !== "") await options.onText(before);
    return "";
  }

  private anyOf(conditions: Expected | readonly Expected[], options: ConditionOptions): Rule {
    const orPrompt = options.orPrompt ?? this.options.orPrompt;
    return or(...[conditions].flat(), ...(orPrompt ? [promptRule().tag("prompt")] : []));
  }

  private settings(options: Partial<WaitSettings>): WaitSettings {
    return {
      ...options,
      signal: options.signal ?? this.options.signal,
      timeoutMs: options.timeoutMs ?? this.options.timeoutMs ?? DEFAULT_TIMEOUT_MS,
      quietMs: this.options.quietMs ?? 25,
      prompt: this.prompt,
      pagers: this.pagers,
      onPrompt: (text) => {
        this.prompt ??= learnPrompt(text);
        this.hasBegun = true;
      },
    };
  }

  private checkIdle(): void {
    if (this.isWaiting) throw new LichenError("invalid-argument", "The session is still waiting. Await each call.");
  }
}

/** Scripts the terminal at the other end of `stream`: a serial port, Telnet, an SSH channel, or anything else. */
export function openSession(platform: Pick<Platform, "clock">, stream: Duplex, options: SessionOptions = {}): Session {
  return new ScriptedSession(platform, stream, options);
}
