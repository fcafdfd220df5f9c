// An FTP server as a `FileSystem`. Where a refusal does not say why, a look at the path does.

import { ignoreError } from "../base/errors.ts";
import { closedError } from "../base/streams.ts";
import { formatTime } from "../base/time.ts";
import { storageError } from "../files/errors.ts";
import { parentPath } from "../files/paths.ts";
import type { OpenFile, OpenMode } from "../hal/file-system.ts";
import { withDeadline } from "../net/timers.ts";
import { exactSize, hasEntries, listFolder, statPath } from "./folder.ts";
import type { FtpClient } from "./options.ts";
import { PATHS, storageRefusal } from "./refusals.ts";
import { RemoteFile } from "./remote-file.ts";
import { isSuccess } from "./replies.ts";
import type { Session } from "./session.ts";

const FAREWELL_MS = 1000;

async function open(session: Session, path: string, mode: OpenMode): Promise<OpenFile> {
  const info = mode === "create" ? undefined : await statPath(session, path);
  if (info && mode === "create-new") throw storageError("already-exists", "open", path);
  if (info?.kind === "folder") throw storageError("is-a-folder", "open", path);
  const isNew = mode === "create" || mode === "create-new";
  if (!info && !isNew) throw storageError("not-found", "open", path);
  const size =
    info && session.control.has("MLST") && session.control.has("SIZE") ? await exactSize(session, path) : undefined;
  const file = new RemoteFile(session, path, size ?? info?.size ?? 0, mode !== "read");
  if (isNew) await file.startAnew();
  return file;
}

async function createFolder(session: Session, path: string): Promise<void> {
  const reply = await session.ask("MKD", path);
  if (isSuccess(reply)) return;
  if (await statPath(session, path)) throw storageError("already-exists", "create", path);
  const hasParent = await session.enter(parentPath(PATHS, path));
  throw storageRefusal(session.control, "create", path, reply, hasParent ? undefined : "not-found");
}

async function remove(session: Session, path: string): Promise<void> {
  const asFile = await session.ask("DELE", path);
  if (isSuccess(asFile)) return;
  const info = await statPath(session, path);
  if (info?.kind !== "folder")
    throw storageRefusal(session.control, "remove", path, asFile, info ? undefined : "not-found");
  // The look may have entered it.
  await session.enter(".");
  const asFolder = await session.ask("RMD", path);
  if (!isSuccess(asFolder))
    throw storageRefusal(
      session.control,
      "remove",
      path,
      asFolder,
      (await hasEntries(session, path)) ? "not-empty" : undefined,
    );
}

/** RNTO must follow RNFR at once, so all that could come between is done first. */
async function rename(session: Session, from: string, to: string): Promise<void> {
  const { control } = session;
  if (await statPath(session, to, false)) throw storageError("already-exists", "rename to", to);
  const second = await session.commandFor("RNTO", to);
  const reply = await session.ask("RNFR", from);
  const outcome = reply.code === 350 ? await control.ask(second) : reply;
  if (!isSuccess(outcome))
    throw storageRefusal(
      control,
      "rename",
      from,
      outcome,
      (await statPath(session, from, false)) ? undefined : "not-found",
    );
}

async function setModified(session: Session, path: string, modified: Date): Promise<void> {
  const reply = await session.ask(`MFMT ${formatTime(modified).replace(/\D/g, "")}`, path);
  if (!isSuccess(reply)) throw storageRefusal(session.control, "set the time of", path, reply);
}

async function close({ control, holder }: Session): Promise<void> {
  await holder?.transfer.drop();
  const farewell = (): Promise<void> => control.ask("QUIT").then(() => control.talk.end());
  await withDeadline(control.platform.clock, { timeoutMs: FAREWELL_MS }, "saying goodbye", farewell).catch(ignoreError);
  await control.fail(closedError("The FTP connection"));
}

export function createFtpClient(session: Session): FtpClient {
  const { control } = session;
  return {
    ...PATHS,
    features: control.features,
    open: (path, mode) => session.inTurn(() => open(session, path, mode)),
    stat: (path, options) => session.inTurn(() => statPath(session, path, options?.followLinks)),
    list: (path) => listFolder(session, path),
    createFolder: (path) => session.inTurn(() => createFolder(session, path)),
    remove: (path) => session.inTurn(() => remove(session, path)),
    rename: (from, to) => session.inTurn(() => rename(session, from, to)),
    ...(control.has("MFMT") && {
      setModified: (path: string, modified: Date) => session.inTurn(() => setModified(session, path, modified)),
    }),
    noop: () => session.inTurn(async () => void (await control.require("NOOP", "a NOOP"))),
    close: () => close(session),
  };
}
