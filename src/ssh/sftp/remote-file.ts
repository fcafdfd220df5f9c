import { copyBytes, NO_BYTES } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import { Gatherer } from "../../base/gatherer.ts";
import { quote } from "../../base/text.ts";
import { storageError } from "../../files/errors.ts";
import type { OpenFile } from "../../hal/file-system.ts";
import { type Field, type Message, uint64, violation } from "../wire.ts";
import * as sftp from "./protocol.ts";
import { expectReply, ignoreRefusal, isEnd } from "./replies.ts";
import type { Requests } from "./requests.ts";

export interface FileSettings {
  readonly maxRead: number;
  readonly maxWrite: number;
  readonly checksSize: boolean;
}

export function createRemoteFile(
  requests: Requests,
  { maxRead, maxWrite, checksSize }: FileSettings,
  opened: { readonly path: string; readonly handle: Uint8Array; readonly isWritable: boolean },
): OpenFile {
  const { path, isWritable } = opened;
  const handle = copyBytes(opened.handle);
  let isOpen = true;
  /** The end of what the server has confirmed as written. */
  let writtenTo = 0;

  const checkUsable = (action: string, changes = false): void => {
    if (!isOpen) throw storageError("closed", action, path);
    if (changes && !isWritable) throw storageError("permission-denied", action, path);
  };
  const ask = async (action: string, type: number, wanted: number, ...fields: Field[]): Promise<Message> =>
    expectReply(await requests.send(type, fields), wanted, action, path);
  const measure = async (): Promise<number | undefined> =>
    sftp.readAttributes(await ask("measure", sftp.FSTAT, sftp.ATTRS, handle)).size;
  const lost = (what: string): LichenError =>
    new LichenError("io-failed", `Part of ${quote(path)} is missing: ${what}.`, {
      cause: new Error(what),
      details: { path },
    });

  /** A server may send less than it was asked for, so only its word ends a file, and only if the size agrees. */
  async function readPiece(position: number, length: number): Promise<Uint8Array> {
    const parts = new Gatherer();
    for (let done = 0, doubtedAt = -1; done < length;) {
      const at = position + done;
      const reply = await requests.send(sftp.READ, [handle, uint64(at), length - done]);
      const data = isEnd(reply) ? NO_BYTES : expectReply(reply, sftp.DATA, "read", path).string();
      if (data.length > length - done) throw violation("sent more of a file than was asked for");
      // Each part keeps its whole packet in memory. Later drafts add one byte.
      if (data.length > 0 && reply.remaining > 1) throw violation("sent something after a part of a file");
      done += data.length;
      if (data.length > 0) parts.add(data);
      else {
        const size = (checksSize && (await measure().catch(ignoreRefusal))) || 0;
        if (size <= at) break;
        // The file may have grown just now, so it gets a second try.
        if (doubtedAt === at) throw lost(`the server ends it after ${at} of ${size} bytes`);
        doubtedAt = at;
      }
    }
    return parts.view();
  }

  async function writePiece(position: number, data: Uint8Array): Promise<void> {
    const reply = await requests.send(sftp.WRITE, [handle, uint64(position), data.length], data);
    expectReply(reply, sftp.STATUS, "write to", path);
    writtenTo = Math.max(writtenTo, position + data.length);
  }

  async function abort(): Promise<void> {
    if (!isOpen) return;
    isOpen = false;
    await ask("close", sftp.EXTENDED, sftp.STATUS, sftp.ABORT, handle);
  }

  return {
    abort: isWritable && requests.extensions.has(sftp.ABORT) ? abort : undefined,
    async read(position, length) {
      checkUsable("read");
      const pieces: [bytes: Uint8Array, isWhole: boolean][] = [];
      let count = 0;
      await requests.flight.carry(length, maxRead, async (offset, size) => {
        const index = count++;
        const bytes = await readPiece(position + offset, size);
        return (pieces[index] = [bytes, bytes.length === size])[1];
      });
      const parts = new Gatherer();
      for (const [bytes, isWhole] of pieces) {
        parts.add(bytes);
        if (!isWhole) break;
      }
      return parts.view();
    },
    async write(position, bytes) {
      checkUsable("write to", true);
      await requests.flight.carry(bytes.length, maxWrite, (offset, size) =>
        writePiece(position + offset, bytes.subarray(offset, offset + size)).then(() => true),
      );
    },
    async size() {
      checkUsable("measure");
      const size = await measure();
      if (size === undefined) throw new LichenError("unsupported", `The server gives no size for ${quote(path)}.`);
      return size;
    },
    async truncate(size) {
      checkUsable("resize", true);
      await ask("resize", sftp.FSETSTAT, sftp.STATUS, handle, sftp.encodeAttributes({ size }));
      writtenTo = size;
    },
    async sync() {
      checkUsable("sync");
      if (requests.extensions.has(sftp.FSYNC)) await ask("sync", sftp.EXTENDED, sftp.STATUS, sftp.FSYNC, handle);
    },
    async close() {
      if (!isOpen) return;
      isOpen = false;
      const [size] = await Promise.all([
        checksSize && writtenTo > 0 ? measure().catch(ignoreRefusal) : undefined,
        ask("close", sftp.CLOSE, sftp.STATUS, handle),
      ]);
      // A server that passes uploads on, to a queue or a scanner, says 0 of every file.
      if (size && size < writtenTo) throw lost(`the server has ${size} of ${writtenTo} bytes`);
    },
  };
}
