import { LichenError } from "../../src/base/errors.ts";
import { StreamReader } from "../../src/base/stream-reader.ts";
import type { Duplex, Sink } from "../../src/base/streams.ts";
import { decodeUtf8Lossy, encodeUtf8 } from "../../src/base/text.ts";
import type { HostSystem, Process } from "../../src/hal/process.ts";
import { createStdio, Descriptor } from "./descriptors.ts";
import { os, std } from "./engine.ts";
import { layer } from "./native/binding.ts";
import { memoryFigure } from "./proc.ts";
import { runTool } from "./programs.ts";
import { exit, onSignal, prepareSignals } from "./signals.ts";

declare const scriptArgs: readonly string[];

const DESCRIPTORS = { stdin: 0, stdout: 1, stderr: 2 } as const;
const MAX_SECRET_BYTES = 4096;

async function setEcho(isOn: boolean): Promise<boolean> {
  return layer ? layer.setEcho(0, isOn) === 0 : (await runTool("stty", [isOn ? "echo" : "-echo"])).ok;
}

async function readSecret(stdio: Duplex, stderr: Sink, prompt: string): Promise<string | undefined> {
  if (!os.isatty(0) || !os.isatty(2) || !(await setEcho(false))) return undefined;
  const restore = (): Promise<unknown> => setEcho(true);
  const stopListening = onSignal("SIGINT", () => void restore().finally(() => exit(130)));
  try {
    await stderr.write(encodeUtf8(prompt));
    const line = await new StreamReader(stdio, "The password").readLine(MAX_SECRET_BYTES);
    if (!line) throw new LichenError("cancelled", "No password was entered.");
    return decodeUtf8Lossy(line);
  } finally {
    stopListening();
    await restore();
    await stderr.write(encodeUtf8("\n"));
  }
}

/** Kernels before 3.14 have only the second. */
const freeMemory = (): number | undefined => memoryFigure("MemAvailable") ?? memoryFigure("MemFree");

/** Undefined without /proc. `qjs` itself does not say where it is. */
function hostSystem(): HostSystem | undefined {
  const [[workingFolder, cwdError], [engine, exeError]] = [
    os.readlink("/proc/self/cwd"),
    os.readlink("/proc/self/exe"),
  ];
  if (cwdError !== 0 || exeError !== 0) return undefined;
  const script = scriptArgs[0]!.startsWith("/") ? scriptArgs[0]! : `${workingFolder}/${scriptArgs[0]}`;
  return { workingFolder, ownCommand: [engine, script], run: (program, args) => runTool(program, [...args]) };
}

function createProcess(): Process {
  prepareSignals();
  const [stdio, stderr] = [createStdio(), new Descriptor(2, "Standard error")];
  return {
    args: scriptArgs.slice(1),
    env: (name) => std.getenv(name),
    stdio,
    stderr,
    isTerminal: (stream) => os.isatty(DESCRIPTORS[stream]),
    readSecret: (prompt) => readSecret(stdio, stderr, prompt),
    onSignal,
    freeMemory,
    exit,
    runScript: async (...args) => (await import("./scripts.ts")).runScript(...args),
    system: hostSystem(),
  };
}

let shared: Process | undefined;

/** Platforms share one, because a descriptor can have only one handler. */
export const currentProcess = (): Process => (shared ??= createProcess());
