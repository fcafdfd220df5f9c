import { spawn } from "node:child_process";
import { constants } from "node:os";
import { onCancel } from "../../src/base/cancel.ts";
import { LichenError } from "../../src/base/errors.ts";
import type { ScriptOptions, ScriptResult } from "../../src/hal/process.ts";
import { LAST_OUTPUT_MS, MAX_SCRIPT_OUTPUT, STOP_GRACE_MS } from "../scripts.ts";

export function runScript(path: string, args: readonly string[], options: ScriptOptions = {}): Promise<ScriptResult> {
  const { engine = process.env.LICHEN_ENGINE || process.execPath, onOutput, signal, graceMs = STOP_GRACE_MS } = options;
  const capture = options.capture || onOutput;
  return new Promise((resolve, reject) => {
    const env = { ...process.env, ...options.env };
    const child = spawn(engine, [path, ...args], { env, stdio: capture ? ["ignore", "pipe", "pipe"] : "inherit" });
    let output = "";
    for (const stream of [child.stdout, child.stderr]) {
      if (onOutput) stream?.on("data", onOutput);
      else
        stream
          ?.setEncoding("utf8")
          .on("data", (text: string) => (output = (output + text).slice(0, MAX_SCRIPT_OUTPUT)));
    }
    const stopListening = onCancel(signal, () => {
      child.kill("SIGTERM");
      setTimeout(() => child.kill("SIGKILL"), graceMs).unref();
    });
    child.on("error", (cause) => reject(new LichenError("unavailable", `Cannot start ${engine}.`, { cause })));
    const hangUp = (): void => [child.stdout, child.stderr].forEach((stream) => stream?.destroy());
    child.on("exit", () => setTimeout(hangUp, LAST_OUTPUT_MS).unref());
    child.on("close", (status, killer) => {
      stopListening();
      resolve({ status: status ?? 128 + constants.signals[killer!], output });
    });
  });
}
