// A server's files as a FileSystem.
import { bytesToBigInt, copyBytes } from "../../base/bytes.ts";
import { ignoreError, isLichenError, LichenError } from "../../base/errors.ts";
import type { Duplex } from "../../base/streams.ts";
import { decodeUtf8Lossy, quote, tryDecodeUtf8 } from "../../base/text.ts";
import { MINUTE } from "../../base/time.ts";
import type { WaitOptions } from "../../base/wait.ts";
import { storageError, type StorageErrorCode } from "../../files/errors.ts";
import { entryIfUnnameable } from "../../files/operations.ts";
import { baseName, joinPath, parentPath } from "../../files/paths.ts";
import type { FileInfo, FileSystem, OpenMode, OpenOptions } from "../../hal/file-system.ts";
import type { Platform } from "../../hal/platform.ts";
import { withDeadline } from "../../net/timers.ts";
import type { SshClient } from "../client/options.ts";
import { type Field, type Message, uint64, violation } from "../wire.ts";
import * as sftp from "./protocol.ts";
import { createRemoteFile, type FileSettings } from "./remote-file.ts";
import { expectReply, ignoreRefusal, isEnd } from "./replies.ts";
import { Requests } from "./requests.ts";

/** `timeoutMs`, 60 s by default, is how long the server may leave all requests unanswered. */
export interface SftpOptions extends WaitOptions {
  /** For a server that misreports sizes. A file that it cuts short may then go unnoticed. */
  readonly dangerouslySkipSizeCheck?: boolean;
}

/** Relative paths start in the user's home folder. */
export interface SftpClient extends FileSystem {
  /** The absolute path, as the server sees it. */
  realPath(path: string): Promise<string>;
  /** Keeps the session from going idle, and shows that it is alive. */
  keepAlive(): Promise<void>;
  /** Ends the SFTP session. The SSH connection stays open. */
  close(): Promise<void>;
}

/** What every server must take (§3), and the most that is used of one that takes more. */
const SAFE_DATA = 32_768;
const MAX_DATA = 131_072;
const MAX_EMPTY_REPLIES = 8;
/** Of one folder. Without a limit, a server could go on listing for ever. */
const MAX_NAMES = 1_000_000;

const { read, write, create, truncate, exclusive } = sftp.OPEN_FLAGS;
const OPEN_MODES: Readonly<Record<OpenMode, number>> = {
  read,
  update: read | write,
  create: read | write | create | truncate,
  "create-new": read | write | create | exclusive,
};

/** Starts SFTP on an SSH connection, or on any stream that leads to an SFTP server. */
export async function openSftp(
  { clock }: Pick<Platform, "clock">,
  over: Pick<SshClient, "subsystem"> | Duplex,
  { signal, timeoutMs = MINUTE, dangerouslySkipSizeCheck }: SftpOptions = {},
): Promise<SftpClient> {
  const duplex = "subsystem" in over ? await over.subsystem("sftp", { signal, timeoutMs }) : over;
  const requests = new Requests(clock, duplex, timeoutMs);
  try {
    return await withDeadline(clock, { signal, timeoutMs }, "starting SFTP", async () => {
      await requests.start();
      return createFileSystem(requests, { ...(await askLimits(requests)), checksSize: !dangerouslySkipSizeCheck });
    });
  } catch (error) {
    await requests.close();
    throw error;
  }
}

async function askLimits(requests: Requests): Promise<Omit<FileSettings, "checksSize">> {
  const reply = requests.extensions.has(sftp.LIMITS) ? await requests.send(sftp.EXTENDED, [sftp.LIMITS]) : undefined;
  if (reply?.type !== sftp.EXTENDED_REPLY) return { maxRead: SAFE_DATA, maxWrite: SAFE_DATA };
  const next = (): number => Math.min(Number(bytesToBigInt(reply.take(8))) || SAFE_DATA, MAX_DATA);
  reply.take(8);
  return { maxRead: next(), maxWrite: next() };
}

function createFileSystem(requests: Requests, settings: FileSettings): SftpClient {
  const { extensions } = requests;
  const traits = { separator: "/", caseSensitive: true, renameReplaces: extensions.has(sftp.POSIX_RENAME) } as const;

  const ask = async (
    action: string,
    path: string,
    wanted: number,
    type: number,
    ...fields: Field[]
  ): Promise<Message> => {
    // A server written in C would stop reading the name there.
    if (fields.some((field) => typeof field === "string" && field.includes("\0"))) {
      throw storageError("invalid-path", action, path);
    }
    return expectReply(await requests.send(type, fields), wanted, action, path);
  };
  const change = async (action: string, path: string, type: number, ...fields: Field[]): Promise<void> =>
    void (await ask(action, path, sftp.STATUS, type, ...fields));
  const askName = async (action: string, type: number, path: string): Promise<string> => {
    const reply = await ask(action, path, sftp.NAME, type, path);
    reply.uint32();
    return reply.text();
  };
  const modeAttributes = (options?: OpenOptions): Field => sftp.encodeAttributes({ permissions: options?.mode });

  async function stat(path: string, { followLinks = true } = {}): Promise<FileInfo | undefined> {
    const looking = (type: number): Promise<Message> => ask("look at", path, sftp.ATTRS, type, path);
    try {
      const reply = await looking(followLinks ? sftp.STAT : sftp.LSTAT).catch((error: unknown) => {
        // A server that has only one of the two has no links.
        if (isLichenError(error, "unsupported")) return looking(followLinks ? sftp.LSTAT : sftp.STAT);
        throw error;
      });
      return await withKind(path, sftp.readAttributes(reply));
    } catch (error) {
      if (isLichenError(error, "not-found")) return undefined;
      if (isLichenError(error, "io-failed") && (await isUnlisted(path).catch(ignoreRefusal))) return undefined;
      throw error;
    }
  }

  /** Every attribute is optional (§5). Without a kind, a folder is what can be listed. */
  async function withKind(path: string, attributes: sftp.Attributes): Promise<FileInfo> {
    const info = sftp.infoOf(attributes);
    if (sftp.hasKind(attributes)) return info;
    const opened = await requests.send(sftp.OPENDIR, [path]);
    if (opened.type !== sftp.HANDLE) return info;
    const handle = copyBytes(opened.string());
    const first = await requests.send(sftp.READDIR, [handle]);
    await requests.send(sftp.CLOSE, [handle]);
    return first.type === sftp.NAME || isEnd(first) ? { ...info, kind: "folder" } : info;
  }

  /** For servers that say "failure" where they mean "no such file". */
  async function isUnlisted(path: string): Promise<boolean> {
    const [parent, name] = [parentPath({ traits }, path), baseName({ traits }, path)];
    if (/^\.{0,2}$/.test(name)) return false;
    if (!(await stat(parent))) return true;
    for await (const entry of client.list(parent)) if (entry.name === name) return false;
    return true;
  }

  /** What a listing leaves out is asked for, since a file of no size would be copied as an empty one. */
  async function listedInfo(path: string, attributes: sftp.Attributes): Promise<FileInfo> {
    const info = sftp.infoOf(attributes);
    if (sftp.hasKind(attributes) && (attributes.size !== undefined || info.kind !== "file")) return info;
    const reply = await ask("look at", path, sftp.ATTRS, sftp.LSTAT, path).catch(ignoreRefusal);
    return withKind(path, reply ? sftp.readAttributes(reply) : attributes);
  }

  const kindOf = async (path: string): Promise<string | undefined> => (await stat(path).catch(ignoreRefusal))?.kind;

  /** Version 3 has one status for most failures, so the cause is found by looking at what is there. */
  const explained =
    (action: string, path: string, causes: Partial<Record<string, StorageErrorCode>>) =>
    async (error: unknown): Promise<never> => {
      if (!isLichenError(error, "io-failed", "not-found")) throw error;
      const kind = await kindOf(path);
      const isBelowFile = !kind && (await kindOf(parentPath({ traits }, path))) === "file";
      const code = isBelowFile ? "not-a-folder" : kind && (causes[kind] ?? causes.any);
      throw code ? storageError(code, action, path) : error;
    };

  const client: SftpClient = {
    traits,
    stat,
    async open(path, mode, options) {
      const opening = (flags: number): Promise<Message> =>
        ask("open", path, sftp.HANDLE, sftp.OPEN, path, flags, modeAttributes(options));
      const [reply, kind] = await Promise.all([
        opening(OPEN_MODES[mode])
          // Drop boxes refuse a file that could be read back.
          .catch((error: unknown) => {
            if (mode === "read" || !isLichenError(error, "permission-denied", "unsupported")) throw error;
            return opening(OPEN_MODES[mode] & ~read);
          })
          .catch(
            explained("open", path, mode === "create-new" ? { any: "already-exists" } : { folder: "is-a-folder" }),
          ),
        // POSIX opens a folder for reading without complaint.
        mode === "read" ? kindOf(path).catch(ignoreError) : undefined,
      ]);
      const file = createRemoteFile(requests, settings, { path, handle: reply.string(), isWritable: mode !== "read" });
      if (kind !== "folder") return file;
      await file.close();
      throw storageError("is-a-folder", "open", path);
    },
    async *list(path) {
      const opening = ask("list", path, sftp.HANDLE, sftp.OPENDIR, path);
      const handle = copyBytes((await opening.catch(explained("list", path, { file: "not-a-folder" }))).string());
      try {
        for (let total = 0, emptyReplies = 0; ;) {
          const reply = await requests.send(sftp.READDIR, [handle]);
          if (isEnd(reply)) return;
          const count = expectReply(reply, sftp.NAME, "list", path).uint32();
          // Some servers end a listing with no names, and others have only filtered a batch away.
          emptyReplies = count === 0 ? emptyReplies + 1 : 0;
          if (emptyReplies === MAX_EMPTY_REPLIES) return;
          if ((total += count) > MAX_NAMES) {
            throw new LichenError("limit-exceeded", `The server lists more than ${MAX_NAMES} names in ${quote(path)}.`);
          }
          for (let i = 0; i < count; i++) {
            const [raw, , attributes] = [reply.string(), reply.string(), sftp.readAttributes(reply)];
            const name = decodeUtf8Lossy(raw);
            if (/^$|[/\0]/.test(name)) throw violation(`listed the impossible name ${quote(name)}`);
            const spoilt = tryDecodeUtf8(raw) === undefined ? entryIfUnnameable(name) : undefined;
            if (name === "." || name === "..") continue;
            yield spoilt ?? { name, ...(await listedInfo(joinPath({ traits }, path, name), attributes)) };
          }
        }
      } finally {
        await requests.send(sftp.CLOSE, [handle]).catch(ignoreError);
      }
    },
    createFolder: (path, options) =>
      change("create", path, sftp.MKDIR, path, modeAttributes(options)).catch(
        explained("create", path, { any: "already-exists" }),
      ),
    async remove(path) {
      const found = await stat(path, { followLinks: false }).catch((error: unknown) => ignoreRefusal(error) ?? null);
      const removing = change("remove", path, found?.kind === "folder" ? sftp.RMDIR : sftp.REMOVE, path).catch(
        (error: unknown) => {
          throw found === undefined && isLichenError(error, "io-failed")
            ? storageError("not-found", "remove", path)
            : error;
        },
      );
      return removing.catch(explained("remove", path, { folder: "not-empty" }));
    },
    async rename(from, to) {
      if (traits.renameReplaces) return change("rename", from, sftp.EXTENDED, sftp.POSIX_RENAME, from, to);
      return change("rename", from, sftp.RENAME, from, to).catch(explained("rename to", to, { any: "already-exists" }));
    },
    setModified: (path, modified) => change("change", path, sftp.SETSTAT, path, sftp.encodeAttributes({ modified })),
    setMode: (path, mode) => change("change", path, sftp.SETSTAT, path, modeAttributes({ mode })),
    readLink: (path) => askName("read the link", sftp.READLINK, path),
    // OpenSSH has the two paths the other way round from the draft, and the world has followed it.
    createLink: (path, target) => change("create", path, sftp.SYMLINK, target, path),
    createHardLink: extensions.has(sftp.HARD_LINK)
      ? (path, existing) => change("create", path, sftp.EXTENDED, sftp.HARD_LINK, existing, path)
      : undefined,
    freeSpace: extensions.has(sftp.STATVFS)
      ? async (path) => {
          const asking = ask("measure", path, sftp.EXTENDED_REPLY, sftp.EXTENDED, sftp.STATVFS, path);
          const reply = await asking.catch(ignoreRefusal);
          const numbers = reply && Array.from({ length: 5 }, () => Number(bytesToBigInt(reply.take(8))));
          return numbers && numbers[1]! * numbers[4]!;
        }
      : undefined,
    sha256:
      extensions.has(sftp.CHECK_FILE) || extensions.has(`${sftp.CHECK_FILE}-name`)
        ? async (path) => {
            const fields = [`${sftp.CHECK_FILE}-name`, path, "sha256", uint64(0), uint64(0), 0];
            const reply = await ask("read", path, sftp.EXTENDED_REPLY, sftp.EXTENDED, ...fields).catch(ignoreRefusal);
            // Drafts differ on whether the extension's name comes first.
            const first = reply?.text();
            const algorithm = first === sftp.CHECK_FILE ? reply?.text() : first;
            return algorithm === "sha256" && reply?.remaining === 32 ? copyBytes(reply.rest()) : undefined;
          }
        : undefined,
    realPath: (path) => askName("look at", sftp.REALPATH, path),
    keepAlive: async () => void (await requests.send(sftp.REALPATH, ["."])),
    close: () => requests.close(),
  };
  return client;
}
