// News of the selected folder, by IDLE (RFC 2177) or by polling.
import { type CancelSignal, onCancel } from "../../base/cancel.ts";
import { LichenError } from "../../base/errors.ts";
import { MINUTE } from "../../base/time.ts";
import { defer } from "../../base/wait.ts";
import { Alarm } from "../../net/timers.ts";
import type { FolderEvent, Selection } from "./selection.ts";

export interface WatchOptions {
  /** The default is "idle" where the server has it. */
  readonly by?: "idle" | "poll";
  /** How often to poll (1 minute), or to renew IDLE (4 minutes, and at most 29). A dead link shows at that point. */
  readonly intervalMs?: number;
  /** Ends the loop, and leaves the connection open. */
  readonly signal?: CancelSignal;
}

const MAX_IDLE_MS = 29 * MINUTE;

/** Waits for news, the end of the interval, the signal, or another call that needs the connection. */
function listen(selection: Selection, isIdle: boolean, intervalMs: number, signal?: CancelSignal): Promise<void> {
  const { session } = selection;
  const { link } = session;
  return link.inTurn(async () => {
    selection.checkOpen();
    if (isIdle) {
      const reply = await session.exchange(["IDLE"]);
      if (reply.tag !== "+") throw link.refusal("IDLE", reply.text);
    }
    let [isOver, change] = [link.isContended, defer()];
    const stop = (): void => {
      isOver = true;
      change.resolve();
    };
    const [interval, stopListening] = [new Alarm(link.platform.clock).set(intervalMs, stop), onCancel(signal, stop)];
    link.onContention = stop;
    link.isSettled = false;
    try {
      while (!isOver && selection.events.length === 0) {
        change = defer();
        void link.arrival().then(change.resolve);
        await change.promise;
        if (isOver) break;
        const response = await session.readResponse();
        if (response.tag !== "*") {
          if (!isIdle) throw link.violation("answered a command that was not sent");
          // The server has ended the IDLE itself.
          link.isSettled = response.tag !== "+";
          return void session.check(response, "to go on with IDLE");
        }
        selection.hear(response);
      }
    } finally {
      link.onContention = undefined;
      interval.clear();
      stopListening();
    }
    // Either needs an answer in time, which is how a dead link shows.
    await link.send(isIdle ? "DONE" : session.begin("NOOP"));
    session.check(await session.readReply(), isIdle ? "to end IDLE" : "NOOP");
  });
}

export async function* watch(selection: Selection, options: WatchOptions): AsyncGenerator<FolderEvent, void> {
  const { signal, by = selection.session.has("IDLE") ? "idle" : "poll" } = options;
  const { intervalMs = by === "idle" ? 4 * MINUTE : MINUTE } = options;
  if (!(intervalMs > 0)) throw new LichenError("invalid-argument", "The interval must be above 0.");
  if (by === "idle" && !selection.session.has("IDLE")) {
    throw new LichenError("unsupported", "The IMAP server lacks IDLE. Watch by polling.");
  }
  // Two would interrupt each other without end.
  if (selection.isWatched) throw new LichenError("invalid-argument", "The folder is being watched already.");
  const waitMs = by === "idle" ? Math.min(intervalMs, MAX_IDLE_MS) : intervalMs;
  selection.isWatched = true;
  try {
    while (!signal?.aborted) {
      const event = selection.events.shift();
      if (event) yield event;
      else await listen(selection, by === "idle", waitMs, signal);
    }
  } finally {
    selection.isWatched = false;
  }
}
