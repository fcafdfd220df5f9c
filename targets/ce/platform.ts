import { onCancel } from "../../src/base/cancel.ts";
import { LichenError } from "../../src/base/errors.ts";
import type { Clock } from "../../src/hal/clock.ts";
import type { Platform, PlatformOptions } from "../../src/hal/platform.ts";
import type { Process, ScriptOptions, ScriptResult } from "../../src/hal/process.ts";
import type { Random } from "../../src/hal/random.ts";
import type { Registry } from "../../src/hal/registry.ts";
import { call, callIfPresent, MAX_TRANSFER, request, when } from "./device.ts";
import { files } from "./files.ts";
import { createNetwork, serial, streamOf } from "./streams.ts";

const STDIO = 0;
const STDERR = 2;
/** What is left of the heap beside the program itself. */
const MEMORY_BYTES = 8 * 1024 * 1024;

const clock: Clock = {
  now: () => Date.now(),
  boot: () => callIfPresent("clock.boot"),
  monotonic: () => call("clock.monotonic"),
  setTimer: (delayMs, callback) => when("clock.sleep", [Math.min(delayMs, Number.MAX_SAFE_INTEGER)], callback),
};

const random: Random = {
  bytes(length) {
    const bytes = new Uint8Array(length);
    for (let at = 0; at < length; at += MAX_TRANSFER) {
      const wanted = Math.min(MAX_TRANSFER, length - at);
      const given = call<unknown>("random.bytes", [wanted]);
      if (!(given instanceof Uint8Array) || given.length !== wanted) {
        throw new LichenError(
          "unavailable",
          `The device did not give the ${wanted} random bytes that it was asked for.`,
        );
      }
      bytes.set(given, at);
    }
    return bytes;
  },
};

const registry: Registry = {
  get: async (key, name) => call<string | null>("registry.get", [key, name]) ?? undefined,
  set: async (key, name, value) => void call("registry.set", [key, name, value]),
  remove: async (key, name) => void call("registry.remove", [key, name]),
  names: async (key) => call("registry.names", [key]),
};

async function runScript(path: string, args: readonly string[], options: ScriptOptions = {}): Promise<ScriptResult> {
  const { env = {}, capture = false, onOutput, signal } = options;
  const script = call<number>("script.start", [path, args, env, capture || !!onOutput, !!onOutput]);
  const stopListening = onCancel(signal, () => call("script.stop", [script]));
  const read = (): Promise<Uint8Array | null> => request("script.read", [script]);
  if (onOutput) for (let bytes; (bytes = await read());) onOutput(bytes);
  return request<ScriptResult>("script.wait", [script]).finally(stopListening);
}

function createProcess(): Process {
  return {
    args: call("process.args"),
    env: (name) => call<string | null>("process.env", [name]) ?? undefined,
    stdio: streamOf(STDIO),
    stderr: streamOf(STDERR),
    isTerminal: (stream) => call("process.isTerminal", [stream]),
    readSecret: async (prompt) => (await request<string | null>("process.readSecret", [prompt])) ?? undefined,
    onSignal(signal, handler) {
      const wait = (): (() => void) =>
        when("process.signal", [signal], () => {
          stop = wait();
          handler();
        });
      let stop = wait();
      return () => stop();
    },
    freeMemory: () => call("process.freeMemory"),
    exit: (status) => call<never>("process.exit", [status]),
    runScript,
  };
}

const defaultStateFolder = (): string =>
  call<string | null>("process.env", ["LICHEN_STATE"]) || "\\Program Files\\Lichen";

export function createPlatform({
  stateFolder = defaultStateFolder(),
  memoryBytes = MEMORY_BYTES,
}: PlatformOptions = {}): Platform {
  const network = createNetwork(clock);
  return {
    name: "ce",
    files,
    stateFolder,
    clock,
    random,
    network,
    serial,
    process: createProcess(),
    registry,
    memoryBytes,
  };
}
