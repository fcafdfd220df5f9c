// The host's side of the calls that targets/ce makes.
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import type { Address } from "../src/base/address.ts";
import { createCanceller } from "../src/base/cancel.ts";
import { ignoreError } from "../src/base/errors.ts";
import { Pipe } from "../src/base/pipe.ts";
import type { SerialOptions } from "../src/base/serial.ts";
import { StreamReader } from "../src/base/stream-reader.ts";
import type { Duplex } from "../src/base/streams.ts";
import type { OpenMode } from "../src/hal/file-system.ts";
import type { Connection, Datagrams, Listener } from "../src/hal/network.ts";
import type { ScriptResult } from "../src/hal/process.ts";
import type { SerialPort } from "../src/hal/serial.ts";
import { MAX_TRANSFER } from "../targets/ce/device.ts";
import { findLinuxPrograms } from "../targets/linux-programs.ts";
import { clock } from "../targets/node/clock.ts";
import { systemCodeOf } from "../targets/node/errors.ts";
import { STORAGE_CODES } from "../targets/posix-errors.ts";
import type { Disk, DiskFile } from "./disk.ts";
import { Handles, type Calls, type Machine, type System } from "./machine.ts";
import { systemError } from "./paths.ts";
import { RegistryStore } from "./registry.ts";

function stat(disk: Disk, path: string): object | null {
  try {
    const info = disk.stat(path);
    const kind = info.isFile() ? "file" : info.isDirectory() ? "folder" : "other";
    return { kind, size: info.size, modified: Math.round(info.mtimeMs) };
  } catch (error) {
    if (["ENOENT", "ENOTDIR"].includes(systemCodeOf(error))) return null;
    throw error;
  }
}

function storageCalls({ disk, power, stateFolder }: Machine): Calls {
  const files = new Handles<DiskFile>();
  const registry = new RegistryStore(join(stateFolder, "registry"), power);
  const calls: Calls = {
    "file.open": (_, path: string, mode: OpenMode) => files.add(disk.open(path, mode)),
    "file.read": (_, file: number, at: number, length: number) => disk.read(files.get(file), at, length),
    "file.write": ({ bytes }, file: number, at: number) => disk.write(files.get(file), at, bytes),
    "file.size": (_, file: number) => disk.size(files.get(file)),
    "file.truncate": (_, file: number, size: number) => disk.truncate(files.get(file), size),
    "file.sync": (_, file: number) => disk.sync(files.get(file)),
    "file.close": (_, file: number) => disk.close(files.take(file)),
    "path.stat": (_, path: string) => stat(disk, path),
    "path.list": (_, path: string) => disk.list(path),
    "path.createFolder": (_, path: string) => disk.createFolder(path),
    "path.remove": (_, path: string) => disk.remove(path),
    "path.rename": (_, from: string, to: string) => disk.rename(from, to, false),
    "path.setModified": (_, path: string, time: number) => disk.setModified(path, time),
    "path.freeSpace": (_, path: string) => disk.freeSpace(path),
    "registry.get": (_, key: string, name: string) => registry.get(key, name),
    "registry.set": (_, key: string, name: string, value: string) => registry.set(key, name, value),
    "registry.remove": (_, key: string, name: string) => registry.remove(key, name),
    "registry.names": (_, key: string) => registry.names(key),
  };
  for (const [name, call] of Object.entries(calls)) {
    calls[name] = (...args) => {
      try {
        return call(...args);
      } catch (error) {
        throw systemError(STORAGE_CODES[systemCodeOf(error)] ?? "io-failed");
      }
    };
  }
  return calls;
}

function streamCalls({ console, link, serial }: Machine): Calls {
  const streams = new Handles<{ readonly duplex: SerialPort; readonly reader: StreamReader }>();
  const listeners = new Handles<Listener>();
  const add = (duplex: Duplex, handle?: number): number =>
    streams.add({ duplex, reader: new StreamReader(duplex, "The stream") }, handle);
  const socketOf = (connection: Connection | null): object | null =>
    connection && { handle: add(connection), remote: connection.remote, local: connection.local };
  add(console.stdio, 0);
  add({ ...console.stdio, write: (bytes) => console.stderr.write(bytes) }, 2);

  return {
    "stream.read": (_, stream: number) => streams.get(stream).reader.read(MAX_TRANSFER),
    "stream.write": ({ bytes }, stream: number) => streams.get(stream).duplex.write(bytes),
    "stream.end": (_, stream: number) => streams.get(stream).duplex.end(),
    "stream.close": (_, stream: number) => void streams.take(stream).duplex.close(),
    "serial.open": async (_, name: string, options: SerialOptions) => add(await serial.open(name, options)),
    "serial.setSignals": (_, port: number, levels: SerialOptions) => streams.get(port).duplex.setSignals?.(levels),
    "tcp.connect": ({ signal }, { host, port }: Address) =>
      link.connect({ host, port }, { signal, timeoutMs: Infinity }).then(socketOf),
    async "tcp.listen"(_, { host, port }: Address) {
      const listener = await link.listen({ host, port });
      return { handle: listeners.add(listener), address: listener.address };
    },
    "tcp.accept": (_, listener: number) => listeners.get(listener).accept().then(socketOf),
    "tcp.stopListening": (_, listener: number) => void listeners.take(listener).close(),
  };
}

function datagramCalls({ link }: Machine): Calls {
  const sockets = new Handles<Datagrams>();
  return {
    "udp.isPresent": () => true,
    "udp.open": async ({ signal }, { host, port }: Address) =>
      sockets.add(await link.openDatagrams({ host, port }, { signal, timeoutMs: Infinity })),
    "udp.send": ({ bytes }, socket: number) => sockets.get(socket).send(bytes),
    "udp.receive": (_, socket: number) => sockets.get(socket).receive(),
    "udp.close": (_, socket: number) => void sockets.take(socket).close(),
  };
}

function scriptCalls({ runScript }: Machine): Calls {
  const scripts = new Handles<{ readonly result: Promise<ScriptResult>; readonly output: Pipe; stop(): void }>();
  return {
    "script.start"(_, path: string, args: string[], env: Record<string, string>, capture: boolean, follow?: boolean) {
      const [{ signal, abort }, output] = [createCanceller(), new Pipe()];
      const onOutput = follow ? (bytes: Uint8Array) => void output.write(bytes).catch(ignoreError) : undefined;
      const result = runScript(path, args, { env, capture, onOutput, signal }).finally(() => output.end());
      return scripts.add({ result, output, stop: abort });
    },
    "script.read": (_, script: number) => scripts.get(script).output.read(),
    "script.stop": (_, script: number) => scripts.get(script).stop(),
    "script.wait": (_, script: number) => scripts.get(script).result,
  };
}

export function createCeSystem(machine: Machine): System {
  const { console } = machine;
  const programs = findLinuxPrograms(machine.processes.readText);
  const calls: Calls = {
    ...(programs && {
      "process.id": () => programs.self,
      "process.isRunning": (_, program: string) => programs.isRunning(program) ?? null,
    }),
    ...storageCalls(machine),
    ...streamCalls(machine),
    ...datagramCalls(machine),
    ...scriptCalls(machine),
    "clock.boot": () => clock.boot?.() ?? null,
    "random.bytes": (_, length: number) => randomBytes(Math.min(length, MAX_TRANSFER)),
    "process.freeMemory": () => machine.freeMemory(),
    "process.isTerminal": (_, stream: "stdin") => console.isTerminal(stream),
    "process.readSecret": (_, prompt: string) => console.readSecret(prompt),
  };
  return { calls, modules: {}, startUp: "" };
}
