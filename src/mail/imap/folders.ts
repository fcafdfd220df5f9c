// RFC 3501 §6.3.
import { LichenError } from "../../base/errors.ts";
import { encodeLatin1, isAscii, quote } from "../../base/text.ts";
import { decodeRaw } from "../mime/charsets.ts";
import { decodeFolderName, encodeFolderName } from "../mime/utf7.ts";
import type { ImapSession } from "./session.ts";
import { type Argument, encodeString, pairsOf, stringOf, stringsOf, ValueReader } from "./syntax.ts";

export interface Folder {
  /** With the names of the folders above it. */
  readonly name: string;
  /** What parts the levels of the name. Absent where there are none. */
  readonly delimiter?: string;
  /** Such as "\Noselect", "\HasChildren" or "\Sent". */
  readonly attributes: readonly string[];
}

export interface FolderStatus {
  readonly messages: number;
  readonly recent: number;
  readonly unseen: number;
  readonly uidNext: number;
  readonly uidValidity: number;
}

const MAX_FOLDERS = 100_000;

export class Folders {
  private readonly session: ImapSession;
  /** For the names that a server does not write as the standard says. */
  private readonly spellings = new Map<string, string>();

  constructor(session: ImapSession) {
    this.session = session;
  }

  encode(name: string): Argument {
    const raw = this.spellings.get(name) ?? encodeFolderName(name);
    return isAscii(raw) ? encodeString(raw) : encodeLatin1(raw);
  }

  async list(pattern: string): Promise<Folder[]> {
    const folders: Folder[] = [];
    await this.session.run(["LIST", '""', this.encode(pattern)], "to list folders", (response) => {
      if (response.name !== "LIST") return;
      if (folders.length === MAX_FOLDERS) {
        throw new LichenError("limit-exceeded", `There are more than ${MAX_FOLDERS} folders. Narrow the pattern.`);
      }
      const reader = new ValueReader(response);
      const [attributes, delimiter, raw] = [stringsOf(reader.value()), stringOf(reader.value()), reader.string()];
      const name = decodeFolderName(decodeRaw(raw));
      if (encodeFolderName(name) !== raw) this.spellings.set(name, raw);
      folders.push({ name, delimiter, attributes });
    });
    return folders;
  }

  async change(verb: "create" | "rename" | "delete", ...names: [string, ...string[]]): Promise<void> {
    const words = [verb.toUpperCase(), ...names.map((name) => this.encode(name))];
    await this.session.run(words, `to ${verb} ${quote(names[0])}`);
    // §5.1: a folder that is made with this name later must not get an 8-bit one.
    if (verb !== "create") this.spellings.delete(names[0]);
  }

  async status(name: string): Promise<FolderStatus> {
    const counts = new Map<string, number>();
    // RFC 9051 Appendix E: IMAP4rev2 has no RECENT.
    const recent = this.session.has("IMAP4REV2") && !this.session.has("IMAP4REV1") ? "" : " RECENT";
    const words = ["STATUS", this.encode(name), `(MESSAGES${recent} UNSEEN UIDNEXT UIDVALIDITY)`];
    await this.session.run(words, `the status of ${quote(name)}`, (response) => {
      if (response.name !== "STATUS") return;
      const reader = new ValueReader(response);
      reader.string();
      for (const [key, value] of pairsOf(reader.value())) counts.set(key.toUpperCase(), Number(value));
    });
    if (!counts.has("MESSAGES") || [...counts.values()].some(isNaN))
      throw this.session.link.violation(`gave no readable status of ${quote(name)}`);
    const count = (key: keyof FolderStatus): number => counts.get(key.toUpperCase()) ?? 0;
    return {
      ...{ messages: count("messages"), recent: count("recent"), unseen: count("unseen") },
      ...{ uidNext: count("uidNext"), uidValidity: count("uidValidity") },
    };
  }
}
