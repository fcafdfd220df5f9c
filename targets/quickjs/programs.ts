// What qjs cannot do itself, a program that the device already has does. None is started through a shell.
import { LichenError } from "../../src/base/errors.ts";
import { collect, readAll } from "../../src/base/streams.ts";
import { decodeUtf8Lossy } from "../../src/base/text.ts";
import { Descriptor } from "./descriptors.ts";
import { os, SIGKILL, std } from "./engine.ts";
import { adoptChild } from "./signals.ts";

const MAX_OUTPUT_BYTES = 65_536;

export function findProgram(name: string): string | undefined {
  // A relative folder would let whoever writes to the working folder choose the program.
  const folders = (std.getenv("PATH") ?? "/usr/bin:/bin").split(":").filter((folder) => folder.startsWith("/"));
  return folders
    .map((folder) => `${folder}/${name}`)
    .find((path) => {
      const [info, errno] = os.stat(path);
      return errno === 0 && (info.mode & 0o111) !== 0;
    });
}

export function createPipe(): [read: number, write: number] {
  const pipe = os.pipe();
  if (!pipe) throw new LichenError("unavailable", "Cannot make a pipe: too many files are open.");
  return pipe;
}

export interface Child {
  readonly pid: number;
  /** Standard error, which ends when the child does. */
  readonly messages: Descriptor;
  /** Call it once `messages` has ended. Whether the child succeeded. */
  reap(): boolean;
  kill(): void;
}

/** Without `stdout`, the child's output joins its messages. */
export function startChild(command: readonly string[], stdin: number, stdout?: number): Child {
  const [messages, stderr] = createPipe();
  let pid: number;
  try {
    // The bare environment keeps passwords from the child, and its messages in English.
    pid = os.exec(command, { block: false, stdin, stdout: stdout ?? stderr, stderr, env: { LC_ALL: "C" } });
  } catch (cause) {
    os.close(messages);
    throw new LichenError("unavailable", `Cannot start ${command[0]}: the device has no room for a process.`, {
      cause,
    });
  } finally {
    os.close(stderr);
  }
  const release = adoptChild(pid);
  let status: number | undefined;
  const child: Child = {
    pid,
    messages: new Descriptor(messages, `The pipe from ${command[0]}`),
    reap() {
      if (status === undefined) {
        const [ended, found] = os.waitpid(pid, 0);
        status = ended === pid ? found : -1;
      }
      release();
      child.messages.close();
      return status === 0;
    },
    kill() {
      if (status === undefined) os.kill(pid, SIGKILL);
      child.reap();
    },
  };
  return child;
}

/** The path by which a tool reaches the open file that it was given as standard input, even after a rename. */
export const GIVEN_FILE = "/proc/self/fd/0";

/** Runs a standard tool, or BusyBox's version of it, to its end. */
export async function runTool(name: string, args: string[], stdin = 0): Promise<{ ok: boolean; output: string }> {
  const own = findProgram(name);
  const path = own ?? findProgram("busybox");
  if (!path) throw new LichenError("unavailable", `This device has no ${name}. Install BusyBox.`);
  const child = startChild(own ? [path, ...args] : [path, name, ...args], stdin);
  try {
    const output = decodeUtf8Lossy(await collect(readAll(child.messages), MAX_OUTPUT_BYTES)).trim();
    return { ok: child.reap(), output };
  } finally {
    child.kill();
  }
}
