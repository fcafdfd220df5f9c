// Models of the programs that targets/quickjs starts. No real program runs on the guest's behalf.
import { parseAddress } from "../../src/base/address.ts";
import { type CancelSignal, onCancel } from "../../src/base/cancel.ts";
import { ignoreError, isLichenError } from "../../src/base/errors.ts";
import type { SerialOptions } from "../../src/base/serial.ts";
import { readAll, writeAll } from "../../src/base/streams.ts";
import { encodeUtf8 } from "../../src/base/text.ts";
import { systemCodeOf } from "../../targets/node/errors.ts";
import type { DiskFile } from "../disk.ts";
import type { Machine } from "../machine.ts";
import { systemError } from "../paths.ts";
import { type Description, FileDescription, PortDescription, StreamDescription } from "./descriptors.ts";

export interface Invocation {
  readonly machine: Machine;
  readonly args: readonly string[];
  readonly env: Readonly<Record<string, string>>;
  /** Whether its output goes where the guest's own does. */
  readonly sharesStreams: boolean;
  readonly stdin: Description;
  readonly stdout: StreamDescription;
  readonly say: (line: string) => void;
  /** Fires when the program is killed. */
  readonly signal: CancelSignal;
  /** Closes standard output before the program ends. */
  readonly closeOutput: () => void;
}

/** The C library's words, by POSIX or Lichen code. */
const WORDS: Readonly<Record<string, string>> = {
  ENOENT: "No such file or directory",
  ENOSPC: "No space left on device",
  EACCES: "Permission denied",
  EPERM: "Operation not permitted",
  ENOTTY: "Inappropriate ioctl for device",
  EROFS: "Read-only file system",
  "connection-refused": "Connection refused",
  "connection-lost": "Connection reset by peer",
  "host-not-found": "Name or service not known",
  unreachable: "Network is unreachable",
  timeout: "Connection timed out",
};

export const describeFailure = (error: unknown): string =>
  WORDS[systemCodeOf(error)] ?? (isLichenError(error) ? error.message : "Input/output error");

function givenFile({ stdin }: Invocation): DiskFile {
  if (stdin instanceof FileDescription) return stdin.file;
  throw systemError("EINVAL");
}

async function socat({ machine, args, stdin, stdout, say, signal, closeOutput }: Invocation): Promise<void> {
  const log = (text: string): void => say(`socat[1] ${text}`);
  try {
    const address = parseAddress(/^TCP6?:([^,]*)/.exec(args[args.length - 1] ?? "")?.[1] ?? "");
    const connection = await machine.link.connect(address, { signal, timeoutMs: Infinity });
    onCancel(signal, () => void connection.close());
    log("N starting data transfer loop");
    const send = async (): Promise<void> => {
      await writeAll(connection, readAll((stdin as StreamDescription).source!));
      await connection.end();
      log("N socket 1 (fd 0) is at EOF");
    };
    const receive = async (): Promise<void> => {
      await writeAll(stdout.sink!, readAll(connection));
      log("N socket 2 (fd 5) is at EOF");
      closeOutput();
    };
    await Promise.all([send(), receive()]).finally(() => connection.close());
  } catch (error) {
    log(`E ${describeFailure(error)}`);
    throw error;
  }
}

function serialOptionsOf(words: readonly string[]): SerialOptions {
  const has = (word: string): boolean => words.includes(word);
  return {
    baudRate: Number(words.find((word) => /^\d+$/.test(word))),
    dataBits: ([5, 6, 7, 8] as const).find((bits) => has(`cs${bits}`)),
    parity: has("parenb") ? (has("parodd") ? "odd" : "even") : "none",
    stopBits: has("cstopb") ? 2 : 1,
    flowControl: has("crtscts") ? "rtscts" : has("ixon") ? "xonxoff" : "none",
  };
}

async function stty({ machine: { console, serial }, args, stdin: terminal }: Invocation): Promise<void> {
  if (terminal instanceof PortDescription) {
    if (terminal.port) return terminal.port.end();
    terminal.source = terminal.sink = terminal.port = await serial.open(terminal.name, serialOptionsOf(args));
    return;
  }
  if (!(terminal instanceof StreamDescription)) throw systemError("ENOTTY");
  const readHidden = async (): Promise<Uint8Array> => encodeUtf8(`${(await console.readSecret("")) ?? ""}\n`);
  terminal.source = args[0] === "-echo" ? { read: readHidden } : console.stdio;
}

async function qjs({
  machine,
  args: [path = "", ...args],
  env,
  sharesStreams,
  stdout,
  signal,
}: Invocation): Promise<number> {
  if (path === "-h") return 1;
  const onOutput = (bytes: Uint8Array): void => void stdout.sink?.write(bytes).catch(ignoreError);
  return (await machine.runScript(path, args, { env, signal, ...(!sharesStreams && { onOutput }) })).status;
}

/** Each may give an exit status. */
export const PROGRAMS: Readonly<Record<string, (invocation: Invocation) => void | Promise<number | void>>> = {
  qjs,
  socat,
  stty,
  sync(invocation) {
    const { machine, args } = invocation;
    // Names are durable at once here, so a folder has only to exist.
    if (args[0] === "/proc/self/fd/0") machine.disk.sync(givenFile(invocation));
    else machine.disk.stat(args[0] ?? "/");
  },
  truncate: (invocation) => invocation.machine.disk.truncate(givenFile(invocation), Number(invocation.args[1])),
  chmod: ({ machine, args: [mode = "", path = ""] }) => machine.disk.setMode(path, parseInt(mode, 8)),
  df: ({ machine, args, say }) => say(`disk 0 0 ${Math.floor(machine.disk.freeSpace(args[1] ?? ".") / 1024)} 0% /`),
};
