import { onCancel } from "../../src/base/cancel.ts";
import { ignoreError, LichenError } from "../../src/base/errors.ts";
import { readAll } from "../../src/base/streams.ts";
import { decodeUtf8Lossy } from "../../src/base/text.ts";
import type { ScriptOptions, ScriptResult } from "../../src/hal/process.ts";
import { sleep, withDeadline } from "../../src/net/timers.ts";
import { LAST_OUTPUT_MS, MAX_SCRIPT_OUTPUT, STOP_GRACE_MS } from "../scripts.ts";
import { clock } from "./clock.ts";
import { Descriptor } from "./descriptors.ts";
import { os, SIGKILL, std, WNOHANG } from "./engine.ts";
import { errnoName } from "./errno.ts";
import { layer } from "./native/binding.ts";
import { createPipe } from "./programs.ts";
import { adoptChild } from "./signals.ts";

/** QuickJS 2025-04-26 needs it: see supervisor.ts. Engines before it refuse it. */
const REJECTION_FLAG = "--no-unhandled-rejection";
const MAX_POLL_MS = 500;

/** qjs has no event for a child's end, and a wait that blocks would stop timers and signals. */
async function statusOf(pid: number): Promise<number> {
  for (let delayMs = 5; ; delayMs = Math.min(MAX_POLL_MS, delayMs * 1.2)) {
    const [ended, status] = os.waitpid(pid, WNOHANG);
    if (ended < 0) throw new LichenError("unavailable", `Cannot tell how a program ended (${errnoName(-ended)}).`);
    if (ended !== 0) return status & 0x7f ? 128 + (status & 0x7f) : (status >> 8) & 0xff;
    await sleep(clock, delayMs);
  }
}

async function readOutput(pipe: Descriptor): Promise<string> {
  let output = "";
  for await (const chunk of readAll(pipe)) output = (output + decodeUtf8Lossy(chunk)).slice(0, MAX_SCRIPT_OUTPUT);
  pipe.close();
  return output;
}

async function follow(pid: number, pipe: Descriptor, onOutput: (bytes: Uint8Array) => void): Promise<number> {
  const reading = (async () => {
    for await (const chunk of readAll(pipe)) onOutput(chunk);
  })().catch(ignoreError);
  const status = await statusOf(pid);
  await withDeadline(clock, { timeoutMs: LAST_OUTPUT_MS }, "reading", () => reading).catch(ignoreError);
  pipe.close();
  return status;
}

async function execute(command: readonly string[], options: ScriptOptions): Promise<ScriptResult> {
  const { env, capture, onOutput, signal, graceMs = STOP_GRACE_MS } = options;
  const pipe = capture || onOutput ? createPipe() : undefined;
  const streams = pipe
    ? { stdin: os.open("/dev/null", os.O_RDONLY), stdout: pipe[1], stderr: pipe[1] }
    : { stdin: 0, stdout: 1, stderr: 2 };
  const pid = os.exec(command, { block: false, ...streams, env: { ...std.getenviron(), ...env } });
  if (pipe) for (const fd of [streams.stdin, pipe[1]]) os.close(fd);
  const release = adoptChild(pid);
  let stopTimer: (() => void) | undefined;
  const stopListening = onCancel(signal, () => {
    os.kill(pid, os.SIGTERM);
    stopTimer = clock.setTimer(graceMs, () => os.kill(pid, SIGKILL));
  });
  try {
    const source = pipe && new Descriptor(pipe[0], "The script's output");
    if (source && onOutput) return { status: await follow(pid, source, onOutput), output: "" };
    const output = source ? await readOutput(source) : "";
    return { status: await statusOf(pid), output };
  } finally {
    stopListening();
    stopTimer?.();
    release();
  }
}

export async function runScript(
  path: string,
  args: readonly string[],
  options: ScriptOptions = {},
): Promise<ScriptResult> {
  const own = layer && os.readlink("/proc/self/exe")[0];
  const { engine = std.getenv("LICHEN_ENGINE") || own || "qjs", signal } = options;
  const { output: usage } = await execute([engine, "-h"], { capture: true, signal });
  return execute([engine, ...(usage.includes(REJECTION_FLAG) ? [REJECTION_FLAG] : []), path, ...args], options);
}
