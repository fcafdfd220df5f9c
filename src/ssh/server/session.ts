// A session channel (RFC 4254 §6): one shell, command or subsystem.
import { createCanceller } from "../../base/cancel.ts";
import { ignoreError, isLichenError, LichenError } from "../../base/errors.ts";
import type { Channel } from "../channel.ts";
import type { Message } from "../wire.ts";
import type { SessionContext } from "./context.ts";
import type { ServerSession } from "./options.ts";
import { serveSftp } from "./sftp/serve.ts";
import { runShell } from "./shell/shell.ts";

type Program = () => Promise<number | void>;

/** Resolves when the channel is closed and its program has ended. It never fails. */
export async function serveSession(context: SessionContext, channel: Channel): Promise<void> {
  const { account, visitor } = context;
  const { signal, abort } = createCanceller();
  let terminal: { term: string; columns: number; rows: number } | undefined;
  let running: Promise<void> | undefined;

  function programFor(name: string, fields: Message): Program | undefined {
    if (name === "subsystem") {
      return fields.text() === "sftp" && account.sftp !== false ? () => serveSftp(context, channel, signal) : undefined;
    }
    const { shell = (session: ServerSession) => runShell(context, session) } = account;
    if (!shell || (name !== "shell" && name !== "exec")) return undefined;
    const command = name === "exec" ? fields.text() : undefined;
    const streams = {
      stdin: { read: () => channel.read() },
      stdout: { write: (bytes: Uint8Array) => channel.write(bytes) },
      stderr: { write: (bytes: Uint8Array) => channel.writeError(bytes) },
    };
    return () => shell({ ...visitor, ...streams, signal, command, terminal });
  }

  async function run(program: Program): Promise<void> {
    // The request is answered first.
    const status = await Promise.resolve()
      .then(program)
      .catch((error: unknown) => {
        if (!isLichenError(error, "connection-lost", "closed")) context.onFault(error);
        return 1;
      });
    await channel.end().catch(ignoreError);
    channel.notify("exit-status", (status ?? 0) >>> 0);
    await channel.close();
  }

  channel.onRequest = (name, fields) => {
    // A side of zero is to be ignored (§6.2).
    const readSize = (): { columns: number; rows: number } => ({
      columns: fields.uint32() || (terminal?.columns ?? 80),
      rows: fields.uint32() || (terminal?.rows ?? 24),
    });
    if (name === "window-change" && terminal) {
      Object.assign(terminal, readSize());
      return true;
    }
    if (running) return false;
    if (name === "pty-req") {
      if (context.allowsTerminal) terminal = { term: fields.text(), ...readSize() };
      return context.allowsTerminal;
    }
    const program = programFor(name, fields);
    running = program && run(program);
    return running !== undefined;
  };
  await channel.finished;
  abort(new LichenError("connection-lost", "The client has left."));
  await running;
}
