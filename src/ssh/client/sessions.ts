// Commands and shells (RFC 4254 §6).
import { type CancelSignal, onCancel } from "../../base/cancel.ts";
import { ignoreError, isLichenError, LichenError } from "../../base/errors.ts";
import { collect, readAll, writeAll } from "../../base/streams.ts";
import { type Channel, duplexOf } from "../channel.ts";
import { encode, type Field } from "../wire.ts";
import type { CommandExit, CommandResult, PtyOptions, RunOptions, SessionOptions, SshSession } from "./options.ts";

/** RFC 4254 §8. */
const ECHO = 53;

export async function requestOrFail(channel: Channel, what: string, name: string, ...fields: Field[]): Promise<void> {
  if (!(await channel.request(name, ...fields)))
    throw new LichenError("refused-by-peer", `The server refused ${what}.`);
}

function ptyFields({ term = "vt100", columns = 80, rows = 24, echo }: PtyOptions): Field[] {
  const modes: Field[] = echo === undefined ? [] : [{ raw: Uint8Array.of(ECHO) }, Number(echo)];
  return [term, columns, rows, 0, 0, encode(...modes, false)];
}

/** Starts `command`, or without one a shell. */
export async function startSession(
  channel: Channel,
  command: string | undefined,
  { pty = command === undefined, env = {} }: SessionOptions,
): Promise<SshSession> {
  let exit: CommandExit | undefined;
  channel.onRequest = (name, fields) => {
    if (name === "exit-status") exit = { status: fields.uint32() };
    if (name === "exit-signal") exit = { signal: fields.text() };
    return name === "exit-status" || name === "exit-signal";
  };
  const stderr = { read: channel.keepErrors() };
  if (pty) await requestOrFail(channel, "a terminal", "pty-req", ...ptyFields(pty === true ? {} : pty));
  for (const [name, value] of Object.entries(env)) channel.notify("env", name, value);
  await (command === undefined
    ? requestOrFail(channel, "a shell", "shell")
    : requestOrFail(channel, "the command", "exec", command));
  return {
    ...duplexOf(channel),
    stderr,
    async exit() {
      const error = await channel.finished;
      if (error && !exit) throw error;
      return exit ?? {};
    },
    resize: ({ columns, rows }) => channel.notify("window-change", columns, rows, 0, 0),
    kill: (signal) => channel.notify("signal", signal),
  };
}

export async function runToEnd(
  session: SshSession,
  { input = [], maxBytes = 2 ** 20 }: RunOptions,
  signal: CancelSignal,
): Promise<CommandResult> {
  const stopListening = onCancel(signal, () => void session.close());
  try {
    const feeding = writeAll(session, input).then(() => session.end());
    const outcome = Promise.all([
      collect(readAll(session), maxBytes, "The command's output"),
      collect(readAll(session.stderr), maxBytes, "The command's error output"),
      session.exit(),
    ]);
    // A command need not read its input, but input that cannot be produced is a failure.
    const fed = feeding.catch((error: unknown) => {
      if (!isLichenError(error, "connection-lost", "closed")) throw error;
    });
    fed.catch(ignoreError);
    const [stdout, stderr, exit] = await Promise.race([outcome, fed.then(() => outcome)]);
    return { ...exit, stdout, stderr };
  } finally {
    stopListening();
    await session.close();
  }
}

/** Makes any text one word for a POSIX shell. */
export function shellQuote(word: string): string {
  return `'${word.replaceAll("'", `'\\''`)}'`;
}
