// A model of qjs's `std` and `os` modules on a small Linux, so that the emulator runs the very build that devices do.
import { posix } from "node:path";
import { createCanceller } from "../../src/base/cancel.ts";
import { ignoreError } from "../../src/base/errors.ts";
import { encodeUtf8 } from "../../src/base/text.ts";
import type { OpenMode } from "../../src/hal/file-system.ts";
import { systemCodeOf } from "../../targets/node/errors.ts";
import type { ExecOptions } from "../../targets/quickjs/engine.ts";
import { ERRNO } from "../../targets/quickjs/errno-numbers.ts";
import { type Calls, Handles, type Machine, type System } from "../machine.ts";
import { systemError } from "../paths.ts";
import {
  createPipe,
  type Description,
  DEVICES,
  FileDescription,
  PortDescription,
  StreamDescription,
  textDescription,
} from "./descriptors.ts";
import { CONSTANTS, osModule, STD_MODULE } from "./guest-modules.ts";
import { describeFailure, PROGRAMS } from "./programs.ts";

const CHARACTER_DEVICE = 0o020666;
const EXECUTABLE = 0o100755;
const STREAM_NAMES = ["stdin", "stdout", "stderr"] as const;

const errnoOf = (error: unknown): number => (ERRNO as Record<string, number>)[systemCodeOf(error)] ?? ERRNO.EIO;
const programAt = (path: string): (typeof PROGRAMS)[string] | undefined =>
  Object.entries(PROGRAMS).find(([name]) => path === `/bin/${name}`)?.[1];

/** Gives each call one of the two ways in which `os` reports failure. */
function reporting(style: "number" | "pair", calls: Calls): Calls {
  const wrap = (call: Calls[string]): Calls[string] => {
    return (...args) => {
      try {
        return style === "pair" ? [call(...args), 0] : (call(...args) ?? 0);
      } catch (error) {
        return style === "pair" ? [null, errnoOf(error)] : -errnoOf(error);
      }
    };
  };
  return Object.fromEntries(Object.entries(calls).map(([name, call]) => [name, wrap(call)]));
}

function openModeOf(flags: number): OpenMode {
  if (flags & CONSTANTS.O_CREAT) return flags & CONSTANTS.O_EXCL ? "create-new" : "create";
  return flags & (CONSTANTS.O_RDWR | CONSTANTS.O_WRONLY) ? "update" : "read";
}

function fileCalls(machine: Machine, descriptors: Handles<Description>): Calls {
  const { disk, serial } = machine;
  const open = (path: string, flags: number, mode?: number): Description => {
    if (path === "/proc/meminfo") {
      return textDescription(
        `MemTotal: ${machine.profile.heapBytes >> 10} kB\nMemAvailable: ${machine.freeMemory() >> 10} kB\n`,
      );
    }
    const status = machine.processes.readText(path);
    if (status) return textDescription(status);
    if (serial.has(path)) return new PortDescription(path);
    return DEVICES.get(path) ?? new FileDescription(disk, disk.open(path, openModeOf(flags), mode));
  };
  const stat = (path: string, followLinks: boolean): object => {
    if (DEVICES.has(path)) return { mode: CHARACTER_DEVICE, size: 0, mtime: 0 };
    if (programAt(path)) return { mode: EXECUTABLE, size: 0, mtime: 0 };
    const { mode, size, mtimeMs } = disk.stat(path, followLinks);
    return { mode, size, mtime: Math.round(mtimeMs) };
  };
  return {
    ...reporting("number", {
      open: (_, path: string, flags: number, mode?: number) => descriptors.add(open(path, flags, mode)),
      close: (_, fd: number) => descriptors.take(fd).close?.(),
      seek: (_, fd: number, offset: number, whence: number) =>
        descriptors.get(fd).seek?.(offset, whence === 2) ?? -ERRNO.ESPIPE,
      readBytes: (_, fd: number, length: number) => descriptors.get(fd).read(length),
      writeBytes: ({ bytes }, fd: number) => (descriptors.get(fd).write(bytes), bytes.length),
      mkdir: (_, path: string, mode?: number) => disk.createFolder(path, mode),
      remove: (_, path: string) => disk.remove(path),
      rename: (_, from: string, to: string) => disk.rename(from, to, true),
      symlink: (_, target: string, path: string) => disk.createLink(path, target),
      utimes: (_, path: string, _accessed: number, modified: number) => disk.setModified(path, modified),
    }),
    ...reporting("pair", {
      stat: (_, path: string) => stat(path, true),
      lstat: (_, path: string) => stat(path, false),
      readdir: (_, path: string) => [".", "..", ...disk.list(path)],
      readlink: (_, path: string) => disk.readLink(path),
    }),
    pipe: () => createPipe().map((end) => descriptors.add(end)),
    readable: async (_, fd: number) => descriptors.get(fd).readable?.(),
    writable: async (_, fd: number) => descriptors.get(fd).writable?.(),
  };
}

function processCalls(machine: Machine, descriptors: Handles<Description>): Calls {
  const children = new Handles<{ status?: number; end(status: number): void }>();

  const exec = ([path = "", ...args]: string[], fds: readonly number[], env: ExecOptions["env"]): number => {
    const given = fds.map((fd) => descriptors.get(fd));
    const held = given.map((description) =>
      description instanceof StreamDescription ? description.hold() : undefined,
    );
    const closeOutput = (): void => void held.splice(1, 1, undefined)[0]?.close();
    const killed = createCanceller();
    const child = {
      status: undefined as number | undefined,
      end(status: number) {
        child.status ??= status;
        killed.abort();
        for (const description of held.splice(0)) description?.close();
      },
    };
    const [stdin, stdout, stderr] = given as [Description, StreamDescription, StreamDescription];
    const say = (line: string): void => void stderr.sink?.write(encodeUtf8(`${line}\n`)).catch(ignoreError);
    const run = async (): Promise<number | void> => {
      const program = programAt(posix.resolve("/bin", path));
      if (!program) throw systemError("ENOENT");
      return program({
        machine,
        args,
        env,
        sharesStreams: fds[1] === 1,
        stdin,
        stdout,
        say,
        signal: killed.signal,
        closeOutput,
      });
    };
    run().then(
      (status) => child.end((status ?? 0) << 8),
      (error) => (say(describeFailure(error)), child.end(1 << 8)),
    );
    return children.add(child);
  };

  return {
    exec: (_, command: string[], { stdin = 0, stdout = 1, stderr = 2, env }: ExecOptions) =>
      exec(command, [stdin, stdout, stderr], env),
    waitpid: (_, pid: number) => (children.get(pid).status === undefined ? [0, 0] : [pid, children.take(pid).status]),
    ...reporting("number", { kill: (_, pid: number, signal: number) => children.get(pid).end(signal) }),
    isatty: (_, fd: number) => fd in STREAM_NAMES && machine.console.isTerminal(STREAM_NAMES[fd]!),
  };
}

export function createQuickJsSystem(machine: Machine): System {
  const { stdio, stderr } = machine.console;
  const descriptors = new Handles<Description>();
  descriptors.add(new StreamDescription(stdio), 0);
  descriptors.add(new StreamDescription(undefined, stdio, () => void stdio.end().catch(ignoreError)), 1);
  descriptors.add(new StreamDescription(undefined, stderr), 2);
  const calls = { ...fileCalls(machine, descriptors), ...processCalls(machine, descriptors) };
  return {
    calls,
    modules: { std: STD_MODULE, os: osModule(Object.keys(calls)) },
    startUp: `globalThis.scriptArgs = ["lichen.js", ...device.call("process.args", [])]; globalThis.print = console.log;`,
  };
}
