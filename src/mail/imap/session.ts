// IMAP's commands and responses, and what the server says unasked (RFC 3501 §2.2, §7).
import { concatBytes } from "../../base/bytes.ts";
import { type ErrorCode, LichenError } from "../../base/errors.ts";
import { Gatherer } from "../../base/gatherer.ts";
import type { StreamReader } from "../../base/stream-reader.ts";
import { chunksOf, type Content, tooLarge } from "../../base/streams.ts";
import { decodeLatin1, encodeLatin1, quote } from "../../base/text.ts";
import type { MailConnection } from "../link/connection.ts";
import { LF } from "../mime/recode.ts";
import { trimSpaces } from "../mime/tokens.ts";
import { type Argument, LITERAL_MARK } from "./syntax.ts";

export interface Response {
  /** "*", "+", or a command's tag. */
  readonly tag: string;
  /** What comes before the name, as in "* 3 EXISTS". */
  readonly number?: number;
  /** In upper case. */
  readonly name: string;
  readonly text: string;
  readonly literals: readonly Uint8Array[];
}

/** A literal that is too large to hold. */
export interface Upload {
  readonly size: number;
  readonly content: Content;
}

/** Returns true for a response that the command asked for, which is then no news. */
export type Listener = (response: Response) => boolean | void;

/** QuickJS's regular expressions take memory for each character that they pass, so most responses must be short. */
export const MAX_LINE = 65_536;
/** The text of a FETCH response that was asked for, which may describe a thousand parts. */
const MAX_FETCH_TEXT = 512 * 1024;
/** The literals of one response: twice the piece that a download asks for. */
const MAX_LITERAL_BYTES = 1024 * 1024;
/** What a literal takes in memory beside its bytes. It counts as text. */
const LITERAL_OVERHEAD = 64;
const SEARCH_PIECE = 16_384;
const A_RESPONSE = "A response of the IMAP server";
/** Of all the responses to one command. */
const MAX_ANSWER_BYTES = 32 * 1024 * 1024;
const START = /^(\S{1,20}) (?:(\d{1,15}) )?([A-Za-z][\w.-]{0,100})(?: |$)/;
/** These end in free text, where braces are only braces. */
const STATUSES = ["OK", "NO", "BAD", "BYE", "PREAUTH"];

/** The commands whose result comes in responses of their own name. */
const ANSWERS = /^(?:UID )?(SEARCH|FETCH|LIST|STATUS)\b/;
/** What a server may say at any time (§7), and so is no answer to a command. */
const NEWS = [...STATUSES, "CAPABILITY", "FLAGS", "EXISTS", "RECENT", "EXPUNGE", "VANISHED", "FETCH", "LIST", "STATUS"];

/** RFC 5530. */
function errorCodeOf({ text }: Response): ErrorCode {
  if (/^\[(?:NONEXISTENT|TRYCREATE)\]/i.test(text)) return "not-found";
  return /^\[ALREADYEXISTS\]/i.test(text) ? "already-exists" : "refused-by-peer";
}

/** A SEARCH response is one line, however large the folder. This makes a long one into several. */
async function breakUpSearch(input: StreamReader): Promise<void> {
  const start = new Gatherer();
  let isWhole = false;
  while (!isWhole && start.length < SEARCH_PIECE) {
    const chunk = (await input.read(SEARCH_PIECE - start.length))!;
    start.add(chunk);
    isWhole = chunk.includes(LF);
  }
  const bytes = start.view();
  const [name, cut] = ["* SEARCH", bytes.lastIndexOf(0x20)];
  const mayBreak = !isWhole && cut > name.length && decodeLatin1(bytes.subarray(0, name.length)).toUpperCase() === name;
  input.unread(
    mayBreak ? concatBytes(bytes.subarray(0, cut), encodeLatin1(`\r\n${name}`), bytes.subarray(cut)) : bytes,
  );
}

/** The caller of each method but `run` has the link's turn. */
export class ImapSession {
  readonly link: MailConnection;
  capabilities: readonly string[] = [];
  /** Hears all that no command asked for. */
  onNews?: (response: Response) => void;
  private readonly onAlert?: (text: string) => void;
  private tag = "";
  private commands = 0;
  private command = "";

  constructor(link: MailConnection, onAlert?: (text: string) => void) {
    this.onAlert = onAlert;
    this.link = link;
  }

  has(capability: string): boolean {
    return this.capabilities.includes(capability);
  }

  async readResponse(): Promise<Response> {
    const { link } = this;
    if (this.command.endsWith("SEARCH")) await breakUpSearch(link.input);
    const longest = this.command.startsWith("UID FETCH") ? MAX_FETCH_TEXT : MAX_LINE;
    let line = await link.readLine(longest);
    const [start, tag = "", number, word = ""] = START.exec(line) ?? [];
    const name = word.toUpperCase();
    const maxText = name === "FETCH" ? longest : MAX_LINE;
    if (line.length > maxText) throw tooLarge(A_RESPONSE, maxText);
    const literals: Uint8Array[] = [];
    if (line[0] === "+") return { tag: "+", name: "", text: line.slice(2), literals };
    const isStatus = STATUSES.includes(name);
    if (!start || (tag !== "*" && (tag !== this.tag || !isStatus))) throw link.unexpected(line);

    let [text, textSize, literalBytes] = ["", 0, 0];
    for (let found; !isStatus && line.endsWith("}") && (found = /\{(\d+)\}$/.exec(line.slice(-30)));) {
      const size = Number(found[1]);
      if ((literalBytes += size) > MAX_LITERAL_BYTES) throw tooLarge(A_RESPONSE, MAX_LITERAL_BYTES);
      if ((textSize += line.length + LITERAL_OVERHEAD) > maxText) throw tooLarge(A_RESPONSE, maxText);
      text += line.slice(0, -found[0].length) + LITERAL_MARK;
      literals.push(await link.input.readExactly(size));
      line = await link.readLine(maxText - textSize);
    }
    text = (text + line).slice(start.length);
    const listed = name === "CAPABILITY" ? text : isStatus ? /^\[CAPABILITY ([^\]]*)/i.exec(text)?.[1] : undefined;
    if (listed !== undefined) this.capabilities = listed.trim().toUpperCase().split(/ +/);
    // Before STARTTLS, anybody on the way could have written it.
    const isOwn = link.isSecure || link.security === "none";
    if (isStatus && isOwn && /^\[ALERT\]/i.test(text)) this.onAlert?.(link.excerptOf(trimSpaces(text.slice(7))));
    if (name === "BYE" && this.command !== "LOGOUT") throw link.refusal("to go on", text, "connection-lost");
    return { tag, number: number === undefined ? undefined : Number(number), name, text, literals };
  }

  /** Reads up to the command's result, or the server's call for more. */
  async readReply(listener?: Listener): Promise<Response> {
    for (let size = 0; ;) {
      const response = await this.readResponse();
      size += response.literals.reduce((sum, { length }) => sum + length, response.name.length + response.text.length);
      if (size > MAX_ANSWER_BYTES) throw tooLarge("The IMAP server's answer", MAX_ANSWER_BYTES);
      if (response.tag === this.tag) this.link.isSettled = true;
      if (response.tag !== "*") return response;
      if (!listener?.(response)) this.onNews?.(response);
    }
  }

  /** The command with a new tag. */
  begin(command: string): string {
    [this.tag, this.command] = [`A${++this.commands}`, command];
    return `${this.tag} ${command}`;
  }

  private async sendLiteral({ size, content }: Upload, isMessage: boolean): Promise<void> {
    const changed = (): LichenError => new LichenError("invalid-argument", "The message changed while it was read.");
    let bytes = 0;
    for await (const chunk of chunksOf(content)) {
      // The server would take any more for commands.
      if ((bytes += chunk.length) > size) throw changed();
      await this.link.write(chunk);
      if (isMessage) this.link.options.onProgress?.({ direction: "upload", bytes, totalBytes: size });
    }
    if (bytes < size) throw changed();
  }

  /** The first word is never secret. Spaces go between the words, but not inside brackets. */
  async exchange(words: readonly (Argument | Upload)[], listener?: Listener, isSecret = false): Promise<Response> {
    let [shown, line] = [this.begin(words[0] as string), ""];
    const flush = async (): Promise<Response> => {
      await (isSecret ? this.link.send(shown, line) : this.link.send(shown + line));
      [shown, line] = ["", ""];
      return this.readReply(listener);
    };
    for (let index = 1; index < words.length; index++) {
      const word = words[index]!;
      const space = word === ")" || words[index - 1] === "(" ? "" : " ";
      if (isSecret && index === 1) shown += space;
      else line += space;
      if (typeof word === "string") {
        line += word;
        continue;
      }
      const literal = word instanceof Uint8Array ? { size: word.length, content: word } : word;
      line += `{${literal.size}}`;
      const reply = await flush();
      if (reply.tag !== "+") return reply;
      await this.sendLiteral(literal, literal === word);
    }
    return flush();
  }

  /** Throws unless a command has succeeded. `what` completes "The server refused ...". */
  check(reply: Response, what: string): Response {
    if (reply.tag === "+") throw this.link.violation("asked for more than the command has");
    if (reply.name !== "OK") throw this.link.refusal(what, reply.text, errorCodeOf(reply));
    return reply;
  }

  /** An answer that the listener does not know must not pass for an empty one. */
  async expect(words: readonly (Argument | Upload)[], what: string, listener?: Listener): Promise<Response> {
    const [command = ""] = words;
    const answers = ANSWERS.exec(typeof command === "string" ? command : "")?.[1];
    let [isAnswered, stranger] = [false, ""];
    const reply = await this.exchange(words, (response) => {
      if (response.name.replace(/^ESEARCH$/, "SEARCH") === answers) isAnswered = true;
      else if (!NEWS.includes(response.name)) stranger = response.name;
      return listener?.(response);
    });
    this.check(reply, what);
    if (!answers || isAnswered || !stranger) return reply;
    throw this.link.violation(`answered ${answers} with ${quote(stranger)}, which this client does not understand`);
  }

  run(words: readonly (Argument | Upload)[], what: string, listener?: Listener): Promise<Response> {
    return this.link.inTurn(() => this.expect(words, what, listener));
  }
}
