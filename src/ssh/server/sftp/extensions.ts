// OpenSSH's extensions (its PROTOCOL §4), and checksums (draft-ietf-secsh-filexfer-extensions-00 §3).
import type { CancelSignal } from "../../../base/cancel.ts";
import { LichenError } from "../../../base/errors.ts";
import { shareOfMemory } from "../../../base/memory.ts";
import { createHasher, sha256 } from "../../../crypto/hashes/hashes.ts";
import { readRange, withFile } from "../../../files/operations.ts";
import type { OpenFile } from "../../../hal/file-system.ts";
import { createPacer } from "../../../net/timers.ts";
import * as sftp from "../../sftp/protocol.ts";
import { type Field, type Message, uint64 } from "../../wire.ts";
import type { SessionContext } from "../context.ts";
import type { SshAccount } from "../options.ts";
import { decodePath, openPlainFile, resolvePath } from "../tree.ts";
import { type Handles, letGo } from "./handles.ts";
import { OK, type Reply } from "./replies.ts";

export const MAX_READ = 131_072;
const BLOCK = 1024;

const extended = (...fields: Field[]): Reply => ({ type: sftp.EXTENDED_REPLY, fields });

/** Names and versions, in turn. */
export function offeredExtensions({ files, allowLinks }: SshAccount): string[] {
  const names = [
    ...[sftp.LIMITS, sftp.FSYNC, sftp.ABORT],
    ...(files.traits.renameReplaces ? [sftp.POSIX_RENAME] : []),
    ...(files.freeSpace ? [sftp.STATVFS] : []),
    ...(files.createHardLink && allowLinks ? [sftp.HARD_LINK] : []),
  ];
  return [...names.flatMap((name) => [name, sftp.versionOf(name)]), sftp.CHECK_FILE, "sha256"];
}

export function refuseLinks({ allowLinks }: SshAccount): void {
  if (!allowLinks) throw new LichenError("permission-denied", "Links may not be made here.");
}

async function checksum(
  { platform }: SessionContext,
  file: OpenFile,
  request: Message,
  signal: CancelSignal,
): Promise<Reply> {
  const [algorithms, start, length, blockSize] = [request.names(), request.uint(8), request.uint(8), request.uint32()];
  if (!algorithms.includes("sha256") || blockSize !== 0) {
    throw new LichenError("unsupported", "The only checksum here is one SHA-256 of the whole range.");
  }
  const [hasher, pace] = [createHasher(platform, sha256), createPacer(platform.clock, signal)];
  for await (const chunk of readRange(file, start, start + (length || Infinity))) {
    hasher.update(chunk);
    await pace();
  }
  return extended(sftp.CHECK_FILE, "sha256", { raw: hasher.digest() });
}

export async function performExtension(
  context: SessionContext,
  handles: Handles,
  request: Message,
  signal: CancelSignal,
): Promise<Reply> {
  const { files } = context.account;
  const path = (): string => resolvePath(files, decodePath(request.string()));
  switch (request.text()) {
    case sftp.LIMITS: {
      const size = Math.min(shareOfMemory(context.platform, 1024, 32_768, Infinity), MAX_READ);
      return extended(...[sftp.MAX_PACKET, size, size, context.handles.max].map(uint64));
    }
    case sftp.FSYNC:
      await handles.file(request).file.sync();
      return OK;
    case sftp.ABORT:
      await letGo(handles.any(request, true), new LichenError("cancelled", "The client gave the file up."));
      return OK;
    case sftp.POSIX_RENAME:
      await files.rename(path(), path());
      return OK;
    case sftp.HARD_LINK: {
      refuseLinks(context.account);
      if (!files.createHardLink) break;
      const existing = path();
      await files.createHardLink(path(), existing);
      return OK;
    }
    case sftp.STATVFS: {
      const free = await files.freeSpace?.(path());
      if (free === undefined) break;
      // The user's volume is shown as being as large as what is free on it.
      const blocks = Math.floor(free / BLOCK);
      return extended(...[BLOCK, BLOCK, blocks, blocks, blocks, 0, 0, 0, 0, 0, 255].map(uint64));
    }
    case `${sftp.CHECK_FILE}-name`:
      return withFile(openPlainFile(files, path(), "read"), (file) => checksum(context, file, request, signal));
    // Paramiko uses the bare name.
    case sftp.CHECK_FILE:
    case `${sftp.CHECK_FILE}-handle`:
      return checksum(context, handles.file(request, sftp.OPEN_FLAGS.read).file, request, signal);
  }
  throw new LichenError("unsupported", "The extension is not supported.");
}
