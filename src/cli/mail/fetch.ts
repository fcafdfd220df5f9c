import { LichenError } from "../../base/errors.ts";
import type { Content } from "../../base/streams.ts";
import { printable, quote } from "../../base/text.ts";
import { formatTime, parseIsoTime } from "../../base/time.ts";
import type { Platform } from "../../hal/platform.ts";
import { connectImap } from "../../mail/imap/client.ts";
import type { SearchQuery } from "../../mail/imap/search.ts";
import type { ImapClient } from "../../mail/imap/types.ts";
import type { ConnectOptions } from "../../mail/link/options.ts";
import type { Envelope } from "../../mail/mime/envelope.ts";
import { connectPop3 } from "../../mail/pop3/client.ts";
import { type Flags, type FlagValues, usageError } from "../../settings/flags.ts";
import { print, printJson, printMessage } from "../../settings/io.ts";
import { defineCommand, JSON_FLAG } from "../command.ts";
import { writeOutput } from "../output.ts";
import { OUT_FLAG, OWNER_ONLY } from "./files.ts";
import { readServer, type Server, SERVER_FLAGS } from "./server.ts";
import { envelopeAsJson } from "./show.ts";

const FOLDER_FLAG = {
  folder: { value: "NAME", help: "IMAP: the folder, if the URL has no path (INBOX)." },
} as const satisfies Flags;

const SEARCH_FLAGS = {
  unseen: { help: "IMAP: only those that are not marked as seen." },
  from: { value: "TEXT", help: "IMAP: only those with this in From." },
  subject: { value: "TEXT", help: "IMAP: only those with this in the subject." },
  text: { value: "TEXT", help: "IMAP: only those with this anywhere." },
  since: { value: "DATE", help: "IMAP: only those that arrived on this day or later, such as 2030-01-31." },
} as const satisfies Flags;

interface Row {
  readonly id: string;
  readonly size?: number;
  readonly flags?: readonly string[];
  readonly uidValidity?: number;
  readonly envelope?: Envelope;
}

function refuseOnPop3(
  { protocol, folder }: Server<string>,
  flags: Readonly<Record<string, unknown>>,
  names: string[],
): void {
  const stray = names.find((name) => flags[name] !== undefined && flags[name] !== false);
  if (protocol === "pop3" && (stray ?? folder)) throw usageError(`${stray ? `--${stray}` : "A folder"} needs IMAP.`);
}

async function withImap(
  platform: Platform,
  options: ConnectOptions,
  work: (imap: ImapClient) => Promise<void>,
): Promise<void> {
  const onAlert = (text: string): void => void printMessage(platform, `The server says: ${text}`);
  const imap = await connectImap(platform, { ...options, onAlert });
  await work(imap).finally(() => imap.disconnect());
}

function queryOf({ unseen, from, subject, text, since }: FlagValues<typeof SEARCH_FLAGS>): SearchQuery {
  const arrived = since === undefined ? undefined : { since: new Date(parseIsoTime(since)) };
  return { from, subject, text, arrived, noFlags: unseen ? ["\\Seen"] : [], deleted: false };
}

/** Each row is printed as it comes, since a device has no room for all of a large folder. */
async function printRows(platform: Platform, rows: AsyncIterable<Row>, isJson: boolean): Promise<void> {
  let held: string | undefined;
  for await (const { envelope, ...row } of rows) {
    if (isJson) {
      await print(platform, held === undefined ? "[" : `  ${held},`);
      held = JSON.stringify({ ...row, ...(envelope && envelopeAsJson(envelope)) });
    } else {
      const cells = [
        row.id,
        envelope?.date && formatTime(envelope.date),
        row.size,
        envelope?.from?.address,
        envelope?.subject,
      ];
      await print(platform, cells.map((cell) => printable(String(cell ?? "-"))).join("\t"));
    }
  }
  if (isJson) await print(platform, held === undefined ? "[]" : `  ${held}\n]`);
}

async function* imapRows(imap: ImapClient, query: SearchQuery): AsyncGenerator<Row, void> {
  for await (const { uid, uidValidity, size, flags, envelope } of imap.list(await imap.search(query))) {
    yield { id: String(uid), uidValidity, size, flags, envelope };
  }
}

async function* pop3Rows(platform: Platform, options: ConnectOptions): AsyncGenerator<Row, void> {
  const pop3 = await connectPop3(platform, options);
  try {
    for await (const { id, number, size, head } of pop3.list({ headers: true })) {
      yield { id: id ?? String(number), size, envelope: head };
    }
  } finally {
    await pop3.disconnect("rollback");
  }
}

export const list = defineCommand({
  summary: "List messages over IMAP or POP3: ID, date, size, sender and subject.",
  flags: { ...FOLDER_FLAG, ...SEARCH_FLAGS, ...SERVER_FLAGS, ...JSON_FLAG },
  example: "lichen mail list --server imaps://till@mail.example.org/Orders --unseen",
  async run({ platform, flags }) {
    const query = queryOf(flags);
    const server = await readServer(platform, flags, ["imap", "pop3"]);
    refuseOnPop3(server, flags, ["folder", ...Object.keys(SEARCH_FLAGS)]);
    if (server.protocol === "pop3") return printRows(platform, pop3Rows(platform, server.options), flags.json);
    await withImap(platform, server.options, async (imap) => {
      await imap.select(flags.folder ?? server.folder ?? "INBOX", { readOnly: true });
      await printRows(platform, imapRows(imap, query), flags.json);
    });
  },
});

async function getByPop3(
  platform: Platform,
  options: ConnectOptions,
  id: string,
  save: (content: Content) => Promise<void>,
  thenDelete: boolean,
): Promise<void> {
  const pop3 = await connectPop3(platform, options);
  try {
    let found: number | undefined;
    for await (const entry of pop3.list()) if ((entry.id ?? String(entry.number)) === id) found ??= entry.number;
    if (!found) throw new LichenError("not-found", `There is no message with the ID ${quote(id)}.`);
    await save(pop3.download(found));
    if (thenDelete) await pop3.delete(found);
    await pop3.disconnect("commit");
  } finally {
    await pop3.close();
  }
}

export const get = defineCommand({
  summary: "Download a message over IMAP or POP3, by the ID that list shows.",
  operands: "ID",
  flags: {
    ...OUT_FLAG,
    ...FOLDER_FLAG,
    part: { value: "SECTION", help: "IMAP: only this part, decoded, such as 2 or 2.1." },
    "mark-seen": { help: "IMAP: mark it as seen, once it is saved." },
    delete: { help: "Remove it from the server, once it is saved." },
    ...SERVER_FLAGS,
  },
  example: "lichen mail get 42 --server imaps://till@mail.example.org --out order.eml --delete",
  async run({ platform, flags, operands: [id] }) {
    const out = flags.out ?? "-";
    if (flags.delete && (out === "-" || flags.part !== undefined)) {
      throw usageError("--delete needs the whole message saved first: give --out FILE, and no --part.");
    }
    const server = await readServer(platform, flags, ["imap", "pop3"]);
    refuseOnPop3(server, flags, ["folder", "part", "mark-seen"]);
    const save = (content: Content): Promise<void> => writeOutput(platform, out, content, OWNER_ONLY);
    if (server.protocol === "pop3") return getByPop3(platform, server.options, id!, save, flags.delete);
    if (!/^[1-9]\d*$/.test(id!)) throw usageError(`On IMAP an ID is a number, not ${quote(id!)}.`);
    const message = { uid: Number(id) };
    await withImap(platform, server.options, async (imap) => {
      await imap.select(flags.folder ?? server.folder ?? "INBOX", { readOnly: !flags.delete && !flags["mark-seen"] });
      await save(flags.part === undefined ? imap.download(message) : imap.downloadPart(message, flags.part));
      if (flags["mark-seen"]) await imap.addFlags(message, ["\\Seen"]);
      if (flags.delete) await imap.delete(message);
      // Without the extension it stays marked, since a purge would also take what others have marked.
      if (flags.delete && imap.capabilities.includes("UIDPLUS")) await imap.purge(message);
    });
  },
});

export const folders = defineCommand({
  summary: "List an IMAP server's folders.",
  flags: { ...SERVER_FLAGS, ...JSON_FLAG },
  example: "lichen mail folders --server imaps://till@mail.example.org",
  async run({ platform, flags }) {
    await withImap(platform, (await readServer(platform, flags, ["imap"])).options, async (imap) => {
      const found = await imap.listFolders();
      await (flags.json
        ? printJson(platform, found)
        : print(platform, found.map(({ name }) => printable(name)).join("\n")));
    });
  },
});
