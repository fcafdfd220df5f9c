// The folder that is open: its state, its news, and the commands that need it.
import { LichenError } from "../../base/errors.ts";
import { quote } from "../../base/text.ts";
import { encodeQuery, type SearchQuery } from "./search.ts";
import { type ImapSession, type Listener, MAX_LINE, type Response } from "./session.ts";
import { encodeNumbers, type MessageSet } from "./sets.ts";
import { type Argument, malformed } from "./syntax.ts";

export interface SelectedFolder {
  readonly name: string;
  readonly readOnly: boolean;
  /** Kept up to date. */
  readonly messages: number;
  readonly uidValidity: number;
  /** As of when it was selected. */
  readonly uidNext?: number;
  /** The flags that last. "\*" means that new ones can be made. */
  readonly permanentFlags: readonly string[];
}

export type FolderEvent =
  /** The new messages are the last `count` of `messages`. */
  | { readonly type: "arrived"; readonly count: number; readonly messages: number }
  | { readonly type: "removed"; readonly sequence: number }
  | { readonly type: "flags"; readonly sequence: number; readonly uid?: number; readonly flags: readonly string[] };

/** Of those that nobody has taken, the oldest are dropped. */
const MAX_EVENTS = 1000;
const MAX_FOUND = 200_000;

const wordsOf = (text: string): string[] => text.split(" ").filter((word) => word !== "");

function checkNumber(digits: string): number {
  if (Number(digits) > 0xffffffff) throw malformed("has a number of more than 32 bits");
  return Number(digits);
}

/** §7.2.5. An extension may add more after them, in brackets. */
function numbersIn(text: string): number[] {
  const numbers: number[] = [];
  let end = 0;
  for (let digits = / *(\d{1,11})/y, found; (found = digits.exec(text)); end = digits.lastIndex) {
    numbers.push(checkNumber(found[1] ?? ""));
  }
  if (/^ *[^ (]/.test(text.slice(end))) throw malformed("has a search result that is not a list of numbers");
  return numbers;
}

/** RFC 9051 §7.3.4: IMAP4rev2 gives ranges, after ALL. It leaves that out if nothing was found. */
function rangesIn(text: string, by: "uid" | "sequence"): number[] {
  const [, uid, data = ""] = /^(?:\(TAG [^)]*\) ?)?(UID\b ?)?(.*)$/i.exec(text) ?? [];
  const all = /(?:^| )ALL ([\d:,]+)(?: |$)/i.exec(data)?.[1];
  if (all === undefined && /^(?:COUNT 0|MODSEQ \d+| )*$/i.test(data)) return [];
  if (all === undefined || !uid !== (by === "sequence")) throw malformed("has a search result of an unknown form");
  const numbers: number[] = [];
  for (const range of all.split(",")) {
    if (!/^\d+(?::\d+)?$/.test(range)) throw malformed("has a search result of an unknown form");
    const ends = range.split(":").map(checkNumber);
    // One more than the limit is enough to refuse.
    for (let next = Math.min(...ends); next <= Math.max(...ends) && numbers.length <= MAX_FOUND; next++)
      numbers.push(next);
  }
  return numbers;
}

/** On QuickJS `Array.from` grows its result, which takes up to three times the memory. `toSpliced` allocates once. */
function toPlainArray(numbers: Uint32Array): number[] {
  const { toSpliced } = Array.prototype as { toSpliced?: (this: ArrayLike<number>) => number[] };
  return toSpliced ? toSpliced.call(numbers) : Array.from(numbers);
}

export class Selection {
  readonly session: ImapSession;
  readonly folder: { -readonly [Key in keyof SelectedFolder]: SelectedFolder[Key] };
  readonly events: FolderEvent[] = [];
  /** Cleared when another folder is selected, or none. */
  isOpen = true;
  isWatched = false;
  private readonly isExamined: boolean;
  private hasPermanentFlags = false;
  /** The server has said how many messages there are, so 0 means none. */
  private isCounted = false;
  private removals = 0;

  constructor(session: ImapSession, name: string, readOnly: boolean) {
    this.session = session;
    this.isExamined = readOnly;
    this.folder = { name, readOnly, messages: 0, uidValidity: 0, permanentFlags: [] };
  }

  /** RFC 3501 §7.1, §7.3 and §7.4. */
  hear({ name, number = 0, text }: Response): void {
    const { folder, events } = this;
    if (name === "EXISTS") {
      if (number > folder.messages) events.push({ type: "arrived", count: number - folder.messages, messages: number });
      [folder.messages, this.isCounted] = [number, true];
    } else if (name === "EXPUNGE") {
      events.push({ type: "removed", sequence: number });
      folder.messages = Math.max(folder.messages - 1, 0);
      this.removals++;
    } else if (name === "FLAGS") {
      // §6.3.1: they all last, unless the server says which do.
      if (!this.hasPermanentFlags) folder.permanentFlags = wordsOf(text.replace(/[()]/g, ""));
    } else if (name === "FETCH" && text.length <= MAX_LINE) {
      const [flags, uid] = [/[( ]FLAGS \(([^)]*)/i.exec(text)?.[1], /[( ]UID (\d+)/i.exec(text)?.[1]];
      if (flags !== undefined)
        events.push({ type: "flags", sequence: number, uid: uid ? Number(uid) : undefined, flags: wordsOf(flags) });
    } else if (name === "OK") {
      const [, word = "", value = ""] = /^\[([\w-]+) ?\(?([^\])]*)/.exec(text) ?? [];
      const code = word.toUpperCase();
      if (code === "UIDVALIDITY") folder.uidValidity = Number(value);
      else if (code === "UIDNEXT") folder.uidNext = Number(value);
      else if (code === "PERMANENTFLAGS") [folder.permanentFlags, this.hasPermanentFlags] = [wordsOf(value), true];
      else if (code === "READ-ONLY") folder.readOnly = true;
      else if (code === "READ-WRITE") folder.readOnly = this.isExamined;
    }
    if (events.length > MAX_EVENTS) events.shift();
  }

  checkOpen(): void {
    if (!this.isOpen) throw new LichenError("closed", `The folder ${quote(this.folder.name)} is no longer selected.`);
  }

  checkWritable(): void {
    // Some servers answer OK, and change nothing.
    if (this.folder.readOnly) throw new LichenError("read-only", `The folder ${quote(this.folder.name)} is read-only.`);
  }

  /** Work of several commands must not carry on in a folder that was selected in between. */
  run(words: readonly Argument[], what: string, listener?: Listener): Promise<Response> {
    return this.session.link.inTurn(() => {
      this.checkOpen();
      return this.session.expect(words, what, listener);
    });
  }

  async search(query: SearchQuery, by: "uid" | "sequence"): Promise<number[]> {
    const keys = encodeQuery(query);
    const charset = keys.some((key) => key instanceof Uint8Array) ? ["CHARSET UTF-8"] : [];
    // On QuickJS, an array that grows among other work, and is then sorted, takes several times the memory.
    const pieces: Uint32Array[] = [];
    let count = 0;
    await this.run([by === "uid" ? "UID SEARCH" : "SEARCH", ...charset, ...keys], "the search", ({ name, text }) => {
      const numbers = name === "SEARCH" ? numbersIn(text) : name === "ESEARCH" ? rangesIn(text, by) : [];
      if ((count += numbers.length) > MAX_FOUND) {
        throw new LichenError("limit-exceeded", `The search found more than ${MAX_FOUND} messages. Narrow it.`);
      }
      if (numbers.length > 0) pieces.push(new Uint32Array(numbers));
    });
    const found = new Uint32Array(count);
    for (const piece of pieces.splice(0)) found.set(piece, (count -= piece.length));
    return toPlainArray(found.sort());
  }

  private checkValidity(set: MessageSet): void {
    const { name, uidValidity } = this.folder;
    if (!("uid" in set) || (set.uidValidity ?? uidValidity) === uidValidity) return;
    const message = `These UIDs are out of date: ${quote(name)} has the UIDVALIDITY ${uidValidity}. List it again.`;
    throw new LichenError("not-found", message, { details: { uidValidity } });
  }

  /** The messages of `set` that exist. */
  async findUids(set: MessageSet): Promise<number[]> {
    this.checkValidity(set);
    const found: number[][] = [];
    const { removals } = this;
    for (const text of encodeNumbers("uid" in set ? set.uid : set.sequence)) {
      // §5.5: the answer to one search may shift the numbers that the next would name.
      if (!("uid" in set) && this.removals !== removals) {
        throw new LichenError(
          "not-found",
          "A message was removed, so these sequence numbers are out of date. Use UIDs.",
        );
      }
      // Some servers refuse "*" in an empty folder.
      if (this.folder.messages === 0) await this.run(["NOOP"], "NOOP");
      if (this.folder.messages > 0 || !this.isCounted)
        found.push(await this.search("uid" in set ? { uid: text } : { sequence: text }, "uid"));
    }
    return found.length === 1 ? found[0]! : found.flat();
  }

  /** Always as UIDs, since sequence numbers can shift between one command and the next. */
  async encodeUids(set: MessageSet): Promise<string[]> {
    this.checkValidity(set);
    return encodeNumbers("uid" in set ? set.uid : await this.findUids(set));
  }
}
