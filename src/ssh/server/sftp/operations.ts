// What each SFTP request does (draft-ietf-secsh-filexfer-02 §6).
import type { CancelSignal } from "../../../base/cancel.ts";
import { ignoreError, LichenError } from "../../../base/errors.ts";
import { storageError } from "../../../files/errors.ts";
import { abandon, withFile } from "../../../files/operations.ts";
import type { FileInfo, FileSystem, OpenMode } from "../../../hal/file-system.ts";
import * as sftp from "../../sftp/protocol.ts";
import { encode, type Field, type Message } from "../../wire.ts";
import type { SessionContext } from "../context.ts";
import { decodePath, longName, openPlainFile, PERMISSIONS, resolvePath, setAttributes } from "../tree.ts";
import { MAX_READ, performExtension, refuseLinks } from "./extensions.ts";
import type { FileHandle, Handles } from "./handles.ts";
import { END, OK, type Reply } from "./replies.ts";

/** Keeps a listing's packet within the 34,000 bytes that every client takes (§3), for all but huge names. */
const LISTING_BYTES = 30_000;

const { read: READ, write: WRITE, append: APPEND, create: CREATE, ...FLAGS } = sftp.OPEN_FLAGS;

const attributesReply = (attributes: sftp.Attributes): Reply => ({
  type: sftp.ATTRS,
  fields: [sftp.encodeAttributes(attributes)],
});
const nameReply = (name: string): Reply => ({ type: sftp.NAME, fields: [1, name, name, sftp.encodeAttributes({})] });

export class Operations {
  private readonly context: SessionContext;
  private readonly files: FileSystem;
  private readonly handles: Handles;
  private readonly signal: CancelSignal;
  /** The upload that the last request closed. Clients check its size, though a drop box has no such file to show. */
  private receipt?: { readonly path: string; readonly size: number };

  constructor(context: SessionContext, handles: Handles, signal: CancelSignal) {
    this.context = context;
    this.files = context.account.files;
    this.handles = handles;
    this.signal = signal;
  }

  async perform(request: Message): Promise<Reply> {
    const { files, handles, receipt } = this;
    const path = (): string => resolvePath(files, decodePath(request.string()));
    this.receipt = undefined;
    switch (request.type) {
      case sftp.READ: {
        const [{ file }, position, length] = [handles.file(request, READ), request.uint(8), request.uint32()];
        const data = await file.read(position, Math.min(length, MAX_READ));
        return data.length === 0 && length > 0 ? END : { type: sftp.DATA, fields: [data.length], data };
      }
      case sftp.WRITE:
        return this.change(handles.file(request, WRITE), async ({ file, flags }) => {
          const [position, data] = [request.uint(8), request.string()];
          await file.write(flags & APPEND ? await file.size() : position, data);
        });
      case sftp.OPEN:
        return this.open(path(), request.uint32(), sftp.readAttributes(request));
      case sftp.CLOSE:
        return this.close(request);
      case sftp.STAT:
      case sftp.LSTAT: {
        const wanted = path();
        const info = await files.stat(wanted, { followLinks: request.type === sftp.STAT });
        if (info) return attributesReply(sftp.attributesOf(info));
        if (receipt?.path !== wanted) throw storageError("not-found", "look at", wanted);
        return attributesReply(sftp.attributesOf(this.newFile(receipt.size)));
      }
      case sftp.FSTAT:
        return this.describe(request);
      case sftp.SETSTAT:
        return this.setAtPath(path(), sftp.readAttributes(request));
      case sftp.FSETSTAT:
        return this.setAtHandle(request);
      case sftp.OPENDIR:
        return this.openFolder(path());
      case sftp.READDIR:
        return this.list(request);
      case sftp.MKDIR: {
        const [folder, { permissions }] = [path(), sftp.readAttributes(request)];
        await files.createFolder(folder, { mode: permissions === undefined ? undefined : permissions & PERMISSIONS });
        return OK;
      }
      case sftp.REMOVE:
      case sftp.RMDIR:
        return this.remove(path(), request.type === sftp.RMDIR);
      case sftp.RENAME:
        return this.rename(path(), path());
      case sftp.REALPATH:
        return nameReply(path());
      case sftp.READLINK:
        if (!files.readLink) break;
        return nameReply(await files.readLink(path()));
      case sftp.SYMLINK: {
        refuseLinks(this.context.account);
        if (!files.createLink) break;
        // In OpenSSH's order, as in the client.
        const target = request.text();
        resolvePath(files, target);
        await files.createLink(path(), target);
        return OK;
      }
      case sftp.EXTENDED:
        return performExtension(this.context, handles, request, this.signal);
    }
    throw new LichenError("unsupported", "The request is not supported.");
  }

  private newFile(size: number): FileInfo {
    return { kind: "file", size, modified: new Date(this.context.platform.clock.now()) };
  }

  private async existing(path: string, followLinks: boolean): Promise<FileInfo> {
    const info = await this.files.stat(path, { followLinks });
    if (!info) throw storageError("not-found", "look at", path);
    return info;
  }

  private async modeFor(path: string, flags: number): Promise<OpenMode> {
    if (flags & CREATE && flags & FLAGS.exclusive) return "create-new";
    if (flags & CREATE && !(await this.files.stat(path))) return flags & FLAGS.truncate ? "create" : "create-new";
    if (!(flags & WRITE)) return "read";
    if (!(flags & FLAGS.truncate)) return "update";
    await this.existing(path, true);
    return "create";
  }

  private async open(path: string, given: number, { permissions }: sftp.Attributes): Promise<Reply> {
    // Some clients take appending to imply writing, and no flag at all to mean reading.
    const flags = given & APPEND ? given | WRITE : given || READ;
    const handle = await this.handles.add(async () => {
      const file = await openPlainFile(this.files, path, await this.modeFor(path, flags), permissions);
      return { path, file, flags, attributes: {} };
    });
    return { type: sftp.HANDLE, fields: [handle] };
  }

  private async change(handle: FileHandle, work: (handle: FileHandle) => Promise<void>): Promise<Reply> {
    try {
      await work(handle);
      return OK;
    } catch (error) {
      handle.damage ??= error;
      throw error;
    }
  }

  private async close(request: Message): Promise<Reply> {
    const handle = this.handles.any(request, true);
    if (!("file" in handle)) {
      await handle.entries.return?.();
      return OK;
    }
    const { path, file, flags, damage } = handle;
    if (damage) {
      await abandon(file, damage);
      throw damage as Error;
    }
    const size = flags & WRITE ? await file.size().catch(ignoreError) : undefined;
    await file.close();
    await setAttributes(this.files, path, handle.attributes).catch(ignoreError);
    if (size !== undefined) this.receipt = { path, size };
    return OK;
  }

  private async describe(request: Message): Promise<Reply> {
    const handle = this.handles.any(request);
    if (!("file" in handle)) return attributesReply(sftp.attributesOf(await this.existing(handle.path, true)));
    const size = await handle.file.size();
    const { modified, mode } = (await this.files.stat(handle.path)) ?? this.newFile(size);
    const { modified: newTime = modified, permissions: newMode = mode } = handle.attributes;
    return attributesReply(sftp.attributesOf({ kind: "file", size, modified: newTime, mode: newMode }));
  }

  private async setAtPath(path: string, attributes: sftp.Attributes): Promise<Reply> {
    const { size } = attributes;
    // Some clients state the size that the file has already.
    if (size !== undefined && size !== (await this.existing(path, true)).size) {
      await withFile(openPlainFile(this.files, path, "update"), (file) => file.truncate(size));
    }
    await setAttributes(this.files, path, attributes);
    return OK;
  }

  private async setAtHandle(request: Message): Promise<Reply> {
    const [handle, attributes] = [this.handles.any(request), sftp.readAttributes(request)];
    if (!("file" in handle && handle.flags & WRITE)) return this.setAtPath(handle.path, attributes);
    const { size, modified = handle.attributes.modified, permissions = handle.attributes.permissions } = attributes;
    handle.attributes = { modified, permissions };
    return size === undefined ? OK : this.change(handle, ({ file }) => file.truncate(size));
  }

  private async openFolder(path: string): Promise<Reply> {
    if ((await this.existing(path, true)).kind !== "folder") throw storageError("not-a-folder", "list", path);
    const opening = async () => ({ path, entries: this.files.list(path)[Symbol.asyncIterator]() });
    return { type: sftp.HANDLE, fields: [await this.handles.add(opening)] };
  }

  private async list(request: Message): Promise<Reply> {
    const { entries } = this.handles.folder(request);
    const { visitor, platform } = this.context;
    const names: Field[] = [];
    for (let size = 0; size < LISTING_BYTES;) {
      const next = await entries.next();
      if (next.done) break;
      const shown = longName(next.value, visitor.user, platform.clock.now());
      const raw = encode(next.value.name, shown, sftp.encodeAttributes(sftp.attributesOf(next.value)));
      names.push({ raw });
      size += raw.length;
    }
    return names.length === 0 ? END : { type: sftp.NAME, fields: [names.length, ...names] };
  }

  private async remove(path: string, wantsFolder: boolean): Promise<Reply> {
    const isFolder = (await this.existing(path, false)).kind === "folder";
    if (isFolder !== wantsFolder) throw storageError(isFolder ? "is-a-folder" : "not-a-folder", "remove", path);
    await this.files.remove(path);
    return OK;
  }

  /** §6.5: it never replaces. */
  private async rename(from: string, to: string): Promise<Reply> {
    const { files } = this;
    const isRespelling = !files.traits.caseSensitive && from.toUpperCase() === to.toUpperCase();
    if (!isRespelling && (await files.stat(to, { followLinks: false }))) {
      throw storageError("already-exists", "rename to", to);
    }
    await files.rename(from, to);
    return OK;
  }
}
