// IMAP4rev1 (RFC 3501).
import { ignoreError, LichenError } from "../../base/errors.ts";
import { quote } from "../../base/text.ts";
import type { TlsPlatform } from "../../tls/options.ts";
import { MailConnection } from "../link/connection.ts";
import { parseMessage } from "../mime/parse.ts";
import { copy, DELETED, move, purge, store, upload } from "./changes.ts";
import { download, downloadPart, list } from "./fetch.ts";
import { Folders } from "./folders.ts";
import { login, loginMethodsOf, start } from "./opening.ts";
import type { SearchQuery } from "./search.ts";
import { type SelectedFolder, Selection } from "./selection.ts";
import { ImapSession } from "./session.ts";
import type { ImapClient, ImapOptions } from "./types.ts";
import { watch } from "./watch.ts";

function createClient(session: ImapSession): ImapClient {
  const { link } = session;
  const folders = new Folders(session);
  let selection: Selection | undefined;
  session.onNews = (response) => selection?.hear(response);

  const noop = async (): Promise<void> => void (await session.run(["NOOP"], "NOOP"));

  function open(): Selection {
    if (!selection) throw new LichenError("invalid-argument", "Select a folder first.");
    return selection;
  }

  function leave(): void {
    if (selection) selection.isOpen = false;
    selection = undefined;
  }

  async function select(name: string, readOnly: boolean): Promise<SelectedFolder> {
    const words = [readOnly ? "EXAMINE" : "SELECT", folders.encode(name)];
    // §6.3.1: even a SELECT that fails leaves the folder before it.
    leave();
    const next = new Selection(session, name, readOnly);
    next.hear(await session.expect(words, `to select ${quote(name)}`, (response) => next.hear(response)));
    next.events.length = 0;
    selection = next;
    return next.folder;
  }

  async function unselect(): Promise<void> {
    if (!selection) return;
    // CLOSE purges, unless the folder is read-only (RFC 3691 §1).
    if (!session.has("UNSELECT")) await select(selection.folder.name, true);
    await session.expect([session.has("UNSELECT") ? "UNSELECT" : "CLOSE"], "to leave the folder");
    leave();
  }

  async function search(query: SearchQuery = {}, options?: { by: "sequence" }): Promise<object> {
    const current = open();
    if (options?.by === "sequence") return { sequence: await current.search(query, "sequence") };
    return { uid: await current.search(query, "uid"), uidValidity: current.folder.uidValidity };
  }

  return {
    get state() {
      return link.state;
    },
    get capabilities() {
      return session.capabilities;
    },
    get loginMethods() {
      return loginMethodsOf(session);
    },
    get selected() {
      return selection?.folder;
    },
    login: (given) => link.inTurn(() => login(session, given)),
    noop,
    keepAlive: noop,

    listFolders: (pattern = "*") => folders.list(pattern),
    createFolder: (name) => folders.change("create", name),
    renameFolder: (name, newName) => folders.change("rename", name, newName),
    deleteFolder: (name) => folders.change("delete", name),
    status: (name) => folders.status(name),
    upload: async (folder, message, options = {}) => upload(session, folders.encode(folder), message, options),
    select: (name, { readOnly = false } = {}) => link.inTurn(() => select(name, readOnly)),
    unselect: () => link.inTurn(unselect),

    search: search as ImapClient["search"],
    list: (messages = { uid: "1:*" }, options = {}) => list(open(), messages, options),
    get: async (message, options) => parseMessage(download(open(), message), options),
    download: (message) => download(open(), message),
    downloadPart: (message, part) => downloadPart(open(), message, part),

    copy: async (messages, folder) => copy(open(), messages, folders.encode(folder)),
    move: async (messages, folder) => move(open(), messages, folders.encode(folder)),
    addFlags: async (messages, flags) => store(open(), messages, "+", flags),
    removeFlags: async (messages, flags) => store(open(), messages, "-", flags),
    setFlags: async (messages, flags) => store(open(), messages, "", flags),
    delete: async (messages) => store(open(), messages, "+", DELETED),
    undelete: async (messages) => store(open(), messages, "-", DELETED),
    purge: async (messages) => purge(open(), messages),

    async poll() {
      const current = open();
      await current.run(["NOOP"], "NOOP");
      return current.events.splice(0);
    },
    watch: (options = {}) => watch(open(), options),

    async disconnect() {
      await session.run(["LOGOUT"], "LOGOUT").catch(ignoreError);
      await link.close();
    },
    close: () => link.close(),
  };
}

export function connectImap(platform: TlsPlatform, options: ImapOptions): Promise<ImapClient> {
  return MailConnection.open(
    platform,
    { name: "IMAP", ports: { tls: 993, starttls: 143, none: 143 } },
    options,
    async (link) => {
      const session = new ImapSession(link, options.onAlert);
      await start(session);
      const client = createClient(session);
      if (options.login && link.state !== "authenticated") await client.login(options.login);
      return client;
    },
  );
}
