// The SFTP server's loop. Requests are carried out one at a time, so a backend sees them in the client's order.
import type { CancelSignal } from "../../../base/cancel.ts";
import { type ErrorCode, isLichenError } from "../../../base/errors.ts";
import { StreamReader } from "../../../base/stream-reader.ts";
import type { Sink, Source } from "../../../base/streams.ts";
import * as sftp from "../../sftp/protocol.ts";
import { message, violation } from "../../wire.ts";
import type { SessionContext } from "../context.ts";
import { reasonFor } from "../tree.ts";
import { offeredExtensions } from "./extensions.ts";
import { Handles } from "./handles.ts";
import { Operations } from "./operations.ts";
import { type Reply, status } from "./replies.ts";

const STATUS_FOR: Partial<Record<ErrorCode, number>> = {
  "not-found": sftp.STATUSES.noSuchFile,
  "not-a-folder": sftp.STATUSES.noSuchFile,
  "permission-denied": sftp.STATUSES.denied,
  "read-only": sftp.STATUSES.denied,
  malformed: sftp.STATUSES.badMessage,
  unsupported: sftp.STATUSES.unsupported,
};

export async function serveSftp(context: SessionContext, link: Source & Sink, signal: CancelSignal): Promise<void> {
  const input = new StreamReader(link, "The SFTP request");
  const handles = new Handles(context.handles);
  const operations = new Operations(context, handles, signal);
  const explain = (error: unknown): Reply => {
    if (!isLichenError(error)) context.onFault(error);
    else if (error.details.wantsRealName) return status(sftp.WANTS_REAL_NAME, reasonFor(error));
    return status((isLichenError(error) && STATUS_FOR[error.code]) || sftp.STATUSES.failure, reasonFor(error));
  };

  const hello = await sftp.readPacket(input);
  if (!hello) return;
  // §4 would settle on a client's lower version, but those before 3 are not spoken here.
  if (hello.type !== sftp.INIT || hello.uint32() < sftp.VERSION_NUMBER) throw violation("did not start SFTP 3");
  await sftp.writePacket(link, message(sftp.VERSION, sftp.VERSION_NUMBER, ...offeredExtensions(context.account)));
  try {
    for (let request = await sftp.readPacket(input); request; request = await sftp.readPacket(input)) {
      const id = request.uint32();
      const { type, fields, data } = await operations.perform(request).catch(explain);
      await sftp.writePacket(link, message(type, id, ...fields), data);
    }
  } finally {
    await handles.abandonAll();
  }
}
