// The built-in shell. It runs functions on the user's tree, and never a program.
import { throwIfCancelled } from "../../../base/cancel.ts";
import { isLichenError } from "../../../base/errors.ts";
import { StreamReader } from "../../../base/stream-reader.ts";
import type { Source } from "../../../base/streams.ts";
import { decodeUtf8Lossy, encodeUtf8, printable } from "../../../base/text.ts";
import { storageError } from "../../../files/errors.ts";
import type { SessionContext } from "../context.ts";
import type { ServerSession, ShellCommand } from "../options.ts";
import { reasonFor, resolvePath } from "../tree.ts";
import { builtInCommands } from "./commands.ts";
import { typedLines, withCarriageReturns } from "./terminal.ts";
import { expandWords, MAX_LINE, splitWords } from "./words.ts";

const NO_SUCH_COMMAND = 127;
const LINE_FEED = 10;

/** So that a script's last line is run even without a line end. */
function withFinalLineFeed(source: Source): Source {
  let last = LINE_FEED;
  return {
    async read() {
      const chunk = (await source.read()) ?? (last === LINE_FEED ? null : Uint8Array.of(LINE_FEED));
      last = chunk?.[chunk.length - 1] ?? LINE_FEED;
      return chunk;
    },
  };
}

export async function runShell(
  { platform, account, onFault }: SessionContext,
  session: ServerSession,
): Promise<number> {
  const { user, remote, signal, terminal, command } = session;
  const { files, commands = builtInCommands } = account;
  const stdout = terminal ? withCarriageReturns(session.stdout) : session.stdout;
  const stderr = terminal ? stdout : session.stderr;
  const input = terminal ? typedLines(session.stdin, session.stdout) : session.stdin;
  const stdin = new StreamReader(command === undefined ? withFinalLineFeed(input) : input, "The input");
  const print = (line: string): Promise<void> => stdout.write(encodeUtf8(`${line}\n`));
  const resolve = (path: string): string => resolvePath(files, path.replace(/^~(?=\/|$)/, "/"), folder);
  let [folder, status, isOver] = ["/", 0, false];

  const own: Record<string, ShellCommand> = {
    async cd({ args: [path = "/"] }) {
      const kind = (await files.stat(resolve(path)))?.kind;
      if (kind !== "folder") throw storageError(kind ? "not-a-folder" : "not-found", "enter", path);
      folder = resolve(path);
    },
    async exit({ args: [given] }) {
      isOver = true;
      return given === undefined ? status : Number(given) & 0xff;
    },
    help: () => print([...known.keys()].sort().join(" ")),
  };
  const known = new Map(Object.entries({ ...own, ...commands }));

  async function runLine(line: string): Promise<number> {
    let name = "sh";
    const complain = (text: string): Promise<void> => stderr.write(encodeUtf8(`${printable(name)}: ${text}\n`));
    try {
      const [first, ...words] = splitWords(line);
      if (!first || first.text.startsWith("#")) return status;
      const run = known.get((name = first.text));
      if (!run) return await complain('There is no such command. Try "help".').then(() => NO_SUCH_COMMAND);
      const args = await expandWords(files, words, resolve);
      return (await run({ platform, user, remote, stdin, stdout, stderr, signal, args, files, resolve, print })) ?? 0;
    } catch (error) {
      if (!isLichenError(error)) onFault(error);
      await complain(reasonFor(error));
      return 1;
    }
  }

  if (command !== undefined) return runLine(command);
  while (!isOver) {
    throwIfCancelled(signal);
    if (terminal) await stdout.write(encodeUtf8(`${printable(`${user}:${folder}`)}$ `));
    const line = await stdin.readLine(MAX_LINE + 2);
    if (!line) break;
    status = await runLine(decodeUtf8Lossy(line));
  }
  return status;
}
