// SFTP version 3 (draft-ietf-secsh-filexfer-02), the one that everybody speaks.
import { concatBytes, NO_BYTES, viewOf } from "../../base/bytes.ts";
import type { StreamReader } from "../../base/stream-reader.ts";
import type { Sink } from "../../base/streams.ts";
import type { FileInfo, FileKind } from "../../hal/file-system.ts";
import { encode, type Field, Message, type SshReader, uint64, violation } from "../wire.ts";

export const VERSION_NUMBER = 3;

export const INIT = 1;
export const VERSION = 2;
export const OPEN = 3;
export const CLOSE = 4;
export const READ = 5;
export const WRITE = 6;
export const LSTAT = 7;
export const FSTAT = 8;
export const SETSTAT = 9;
export const FSETSTAT = 10;
export const OPENDIR = 11;
export const READDIR = 12;
export const REMOVE = 13;
export const MKDIR = 14;
export const RMDIR = 15;
export const REALPATH = 16;
export const STAT = 17;
export const RENAME = 18;
export const READLINK = 19;
export const SYMLINK = 20;
export const STATUS = 101;
export const HANDLE = 102;
export const DATA = 103;
export const NAME = 104;
export const ATTRS = 105;
export const EXTENDED = 200;
export const EXTENDED_REPLY = 201;

export const STATUSES = { ok: 0, end: 1, noSuchFile: 2, denied: 3, failure: 4, badMessage: 5, unsupported: 8 } as const;
export const OPEN_FLAGS = { read: 1, write: 2, append: 4, create: 8, truncate: 16, exclusive: 32 } as const;

/** OpenSSH's PROTOCOL §4, and draft-ietf-secsh-filexfer-extensions-00 §3. */
export const POSIX_RENAME = "posix-rename@openssh.com";
export const HARD_LINK = "hardlink@openssh.com";
export const FSYNC = "fsync@openssh.com";
export const STATVFS = "statvfs@openssh.com";
export const LIMITS = "limits@openssh.com";
export const CHECK_FILE = "check-file";
/** Lichen's own: closes a handle, and says that its file is not whole. It has no domain to put in the name. */
export const ABORT = "abort@lichen.invalid";

/** An extension's version changes when it is no longer the same, so a client must check it (PROTOCOL §4.2). */
export function versionOf(extension: string): string {
  return extension === STATVFS ? "2" : "1";
}

/** Lichen's own status, for the temporary names of its own transfers alone: open the real name. */
export const WANTS_REAL_NAME = 0x4c49;

export const MAX_PACKET = 262_144 + 1024;

const BULK = 32_768;
const HAS = { size: 1, owner: 2, permissions: 4, times: 8, extensions: 0x80000000 };
const KIND_MASK = 0o170000;
const KIND_BITS: Readonly<Record<FileKind, number>> = {
  file: 0o100000,
  folder: 0o40000,
  link: 0o120000,
  other: 0o10000,
};

export interface Attributes {
  readonly size?: number;
  /** With the bits for the kind of file. */
  readonly permissions?: number;
  readonly modified?: Date;
}

/** §5 calls an unknown flag an error. Like OpenSSH, this passes over it. */
export function readAttributes(fields: SshReader): Attributes {
  const flags = fields.uint32();
  const size = flags & HAS.size ? fields.uint(8) : undefined;
  if (flags & HAS.owner) fields.take(8);
  const permissions = flags & HAS.permissions ? fields.uint32() : undefined;
  if (flags & HAS.times) fields.take(4);
  const modified = flags & HAS.times ? new Date(fields.uint32() * 1000) : undefined;
  for (let strings = flags & HAS.extensions ? 2 * fields.uint32() : 0; strings > 0; strings--) fields.string();
  return { size, permissions, modified };
}

export function secondsOf(time: Date): number {
  return Math.min(Math.max(Math.floor(time.getTime() / 1000) || 0, 0), 0xffffffff);
}

export function encodeAttributes({ size, permissions, modified }: Attributes): Field {
  const parts: [number, ...Field[]][] = [];
  if (size !== undefined) parts.push([HAS.size, uint64(size)]);
  if (permissions !== undefined) parts.push([HAS.permissions, permissions]);
  if (modified) parts.push([HAS.times, secondsOf(modified), secondsOf(modified)]);
  const flags = parts.reduce((sum, [flag]) => sum | flag, 0);
  return { raw: encode(flags, ...parts.flatMap(([, ...fields]) => fields)) };
}

/** The permission bits, or the usual ones where the storage has none. */
export function modeOf({ kind, mode }: FileInfo): number {
  return (mode ?? (kind === "folder" ? 0o755 : 0o644)) & 0o7777;
}

export function attributesOf(info: FileInfo): Attributes {
  return { size: info.size, modified: info.modified, permissions: KIND_BITS[info.kind] | modeOf(info) };
}

export function hasKind({ permissions = 0 }: Attributes): boolean {
  return (permissions & KIND_MASK) !== 0;
}

export function infoOf({ size = 0, permissions, modified = new Date(0) }: Attributes): FileInfo {
  const bits = (permissions ?? 0) & KIND_MASK || KIND_BITS.file;
  const kind = (["file", "folder", "link"] as const).find((kind) => KIND_BITS[kind] === bits) ?? "other";
  return { kind, size, modified, mode: permissions === undefined ? undefined : permissions & 0o7777 };
}

/** Writes a packet of `head` and then `data`. Bulk data goes in a write of its own, which spares it a copy. */
export async function writePacket(sink: Sink, head: Uint8Array, data = NO_BYTES): Promise<void> {
  const length = encode(head.length + data.length);
  if (data.length < BULK) return sink.write(concatBytes(length, head, data));
  await Promise.all([sink.write(concatBytes(length, head)), sink.write(data)]);
}

/** Undefined at the end of the stream. */
export async function readPacket(input: StreamReader): Promise<Message | undefined> {
  if (input.available === 0 && (await input.peek(1)).length === 0) return undefined;
  const length = viewOf(await input.readExactly(4)).getUint32(0);
  if (length > MAX_PACKET) throw violation("sent something other than SFTP, such as the text of a login script");
  return new Message(await input.readExactly(length), "SFTP packet");
}
