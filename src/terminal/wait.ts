import { throwIfCancelled } from "../base/cancel.ts";
import { type ErrorCode, isLichenError, LichenError, messageOf } from "../base/errors.ts";
import { printable } from "../base/text.ts";
import type { WaitOptions } from "../base/wait.ts";
import { type Match, MAX_MATCH_LENGTH, type Present, type Rule, type Test } from "./conditions.ts";
import type { AttachedTerminal } from "./attached.ts";
import { paddingIn, type Pagers, QUIT } from "./pagers.ts";
import { interruptionIn, likelyPrompt, MAX_PROMPT_LENGTH, type Prompt } from "./prompts.ts";
import type { Screen } from "./terminal.ts";

export interface WaitResult {
  /** All that this wait read, up to the end of the match. */
  readonly text: string;
  /** The same without the match. */
  readonly before: string;
  /** The matched text, then a pattern's groups. Empty for a condition that has no text. */
  readonly groups: readonly (string | undefined)[];
  /** The first of `tags`. */
  readonly tag: string | undefined;
  /** The tags of the conditions that matched, from the outside in. */
  readonly tags: readonly string[];
  /** Whether the start of `text` was dropped, to stay within `maxTextLength`. */
  readonly truncated: boolean;
}

export interface WaitSettings extends WaitOptions {
  readonly timeoutMs: number;
  readonly quietMs: number;
  readonly prompt: Prompt | undefined;
  readonly pagers: Pagers | undefined;
  readonly onPrompt: (text: string) => void;
  /** Leave the text unread. */
  readonly readsNothing?: boolean;
  /** Fail, rather than drop text, when there is too much. */
  readonly keepsAll?: boolean;
  /** Takes finished lines as they come. */
  readonly onText?: (text: string) => void | Promise<void>;
}

/** Text that has piled up is searched in steps that grow, so that a match near its start is cheap to find. */
const [FIRST_STEP, LAST_STEP] = [256, 16_384];

/** A line must stand this long to be taken for a prompt that has not been seen before. */
const DETECTION_QUIET_MS = 250;

/** One wait for one condition. */
export class Wait implements Present {
  readonly screen: Screen;
  isTimeUp = false;
  private readonly link: AttachedTerminal;
  private readonly settings: WaitSettings;
  private readonly rule: Rule;
  private readonly test: Test;
  private readonly startedAt: number;
  private time: number;
  private nextTestAt = Infinity;
  private searchedTo = 0;
  private truncated = false;
  private expectsPrompt = false;

  constructor(link: AttachedTerminal, rule: Rule, settings: WaitSettings) {
    this.link = link;
    this.screen = link.terminal;
    this.settings = settings;
    this.rule = rule;
    this.test = rule.begin();
    this.time = this.startedAt = link.clock.monotonic();
  }

  get isClosed(): boolean {
    return this.link.ending !== undefined;
  }

  hasLasted(ms: number): boolean {
    return this.hasReached(this.startedAt + ms);
  }

  hasBeenSilent(ms: number): boolean {
    return this.isClosed || this.hasReached(Math.max(this.startedAt, this.link.lastHeardAt) + ms);
  }

  findPrompt(other?: Prompt): Match | undefined {
    const known = other ?? this.settings.prompt;
    this.expectsPrompt ||= !other;
    if (!this.isQuiet(known ? 0 : DETECTION_QUIET_MS)) return undefined;
    const { inbox } = this.link;
    const open = inbox.openLine(true);
    const finished = inbox.tail(MAX_PROMPT_LENGTH);
    const tail = (finished + open).slice(-MAX_PROMPT_LENGTH);
    const interruption = known ? interruptionIn(tail) : -1;
    const candidate = interruption < 0 ? tail : tail.slice(0, interruption);
    const index = candidate === "" ? -1 : (known ?? likelyPrompt()).find(candidate);
    if (index < 0) return undefined;
    const end = inbox.end + open.length;
    return { span: { start: end - tail.length + index, end }, groups: [candidate.slice(index)], isPrompt: !other };
  }

  /** Tests once, and reads the text only if the condition holds. */
  check(): WaitResult | undefined {
    this.time = this.link.clock.monotonic();
    this.nextTestAt = Infinity;
    this.isTimeUp = this.hasLasted(this.settings.timeoutMs);
    const match = this.search();
    return match && this.read(match);
  }

  async run(): Promise<WaitResult> {
    const { link, settings } = this;
    for (;;) {
      throwIfCancelled(settings.signal);
      const { changes } = link;
      const result = this.check();
      if (result) return result;
      if (link.ending && this.nextTestAt >= this.startedAt + settings.timeoutMs)
        throw this.endedError(link.ending.error);
      if (this.isTimeUp) throw this.failure("timeout", `Timed out after ${settings.timeoutMs / 1000} s`);
      const [answer, lines] = [this.pagerAnswer(), this.makeRoom()];
      if (answer !== undefined) await link.send(link.terminal.codec.encode(answer), answer, settings);
      if (lines !== "") await settings.onText?.(lines);
      if (changes !== link.changes) link.resume();
      else await link.nextChange(Math.max(0, this.nextTestAt - link.clock.monotonic()), settings.signal);
    }
  }

  private hasReached(time: number): boolean {
    if (time > this.time) this.nextTestAt = Math.min(this.nextTestAt, time);
    return time <= this.time;
  }

  /** Output may look like a prompt or a pager at the point where a read happens to end. Then more follows at once. */
  private isQuiet(quietMs: number): boolean {
    return this.isClosed || this.hasReached(this.link.lastHeardAt + Math.max(quietMs, this.settings.quietMs));
  }

  private search(): Match | undefined {
    const { inbox } = this.link;
    const open = inbox.openLine();
    for (let step = FIRST_STEP; ; step = Math.min(2 * step, LAST_STEP)) {
      const offset = Math.max(inbox.start, this.searchedTo - MAX_MATCH_LENGTH - 1);
      const limit = Math.min(inbox.end, Math.max(inbox.start, this.searchedTo) + step);
      let text = inbox.slice(offset, Math.min(inbox.end, limit + MAX_MATCH_LENGTH));
      // A step ends with a line, so that a pattern does not match half of what is there.
      const lineEnd = limit < inbox.end ? text.indexOf("\n", limit - offset) : -1;
      if (lineEnd >= 0) text = text.slice(0, lineEnd + 1);
      this.searchedTo = offset + text.length;
      const now = this.searchedTo === inbox.end ? this : undefined;
      const match = this.test({
        text: now ? text + open : text,
        offset,
        searchFrom: offset > inbox.start ? 1 : 0,
        now,
      });
      if (match || now) return match;
    }
  }

  private read({ span, groups = [], tags = [], isPrompt }: Match): WaitResult {
    if (isPrompt) this.settings.onPrompt(groups[0]!);
    const { inbox } = this.link;
    const { start } = inbox;
    const text = this.settings.readsNothing ? "" : inbox.take(Math.max(start, span?.end ?? Infinity));
    this.link.resume();
    const before = span ? text.slice(0, Math.max(0, span.start - start)) : text;
    return { text, before, groups, tag: tags[0], tags, truncated: this.truncated };
  }

  private pagerAnswer(): string | undefined {
    const { terminal, inbox } = this.link;
    if (this.isClosed || inbox.awaitsEcho) return undefined;
    const answer = this.settings.pagers?.answerFor(terminal, this.expectsPrompt && !!this.settings.prompt);
    if (answer === undefined || !this.isQuiet(0)) return undefined;
    if (answer === QUIT) {
      inbox.dropLast(paddingIn(inbox.tail(MAX_PROMPT_LENGTH), terminal));
      this.searchedTo = Math.min(this.searchedTo, inbox.end);
    }
    terminal.grid.row.markAsPager();
    return answer;
  }

  /** Keeps the unread text within its limit. Returns what is to be passed on. */
  private makeRoom(): string {
    const { inbox, maxTextLength } = this.link;
    const { onText, keepsAll } = this.settings;
    if (onText) return inbox.take(inbox.end - this.undecidedLength());
    if (!this.link.isFull) return "";
    if (keepsAll) throw this.failure("limit-exceeded", `Got more than ${maxTextLength} characters (maxTextLength)`);
    inbox.skipTo(inbox.end - maxTextLength);
    this.truncated = true;
    return "";
  }

  /** How much of the end of the finished text may yet turn out to be the prompt, or a pager's padding. */
  private undecidedLength(): number {
    const tail = this.link.inbox.tail(MAX_PROMPT_LENGTH);
    const interruption = interruptionIn(tail);
    const lines = (interruption < 0 ? tail : tail.slice(0, interruption)).split("\n");
    const certain = lines.slice(0, -1 - (this.settings.prompt?.extraLines ?? 0));
    return Math.max(
      tail.length - certain.reduce((sum, line) => sum + line.length + 1, 0),
      paddingIn(tail, this.screen),
    );
  }

  private endedError(cause: unknown): LichenError {
    if (cause === undefined) return this.failure("connection-lost", "The other side closed the connection");
    const reason = messageOf(cause).replace(/\.$/, "");
    return this.failure(isLichenError(cause) ? cause.code : "connection-lost", `${reason},`, cause);
  }

  private failure(code: ErrorCode, what: string, cause?: unknown): LichenError {
    const { secrets } = this.link;
    const prompt = this.expectsPrompt ? ` The prompt is ${(this.settings.prompt ?? likelyPrompt()).description}.` : "";
    const awaited = secrets.mask(this.rule.description);
    const screen = secrets.mask(this.screen.lines().join("\n")).trimEnd();
    const rows = screen.split("\n").map((row) => `\n  | ${printable(row)}`.trimEnd());
    const shown = screen === "" ? "The screen is empty." : `The screen:${rows.join("")}`;
    const message = `${what} while waiting for ${awaited}.${secrets.mask(prompt)} ${shown}`;
    return new LichenError(code, message, { cause, details: { awaited, screen } });
  }
}
