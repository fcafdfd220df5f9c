// Running what a slot holds.
import { type CancelSignal, createCanceller, onCancel, throwIfCancelled } from "../base/cancel.ts";
import { isLichenError, LichenError } from "../base/errors.ts";
import type { Platform } from "../hal/platform.ts";
import type { ScriptOptions, ScriptResult } from "../hal/process.ts";
import { Alarm } from "../net/timers.ts";
import { excerptOf } from "./excerpt.ts";
import { pathIn, type SlotPlatform, UPDATER } from "./layout.ts";
import { commandOf, ENGINE, entryOf, holds, programOf, servedProgramOf, type ImageTarget } from "./manifest.ts";
import { type SlotContent, slotPath } from "./slots.ts";
import { LAUNCHER_VARIABLE } from "./supervision.ts";

export type Running = SlotPlatform & Pick<Platform, "process" | "clock">;

const SELF_TEST_MS = 120_000;

/** Longer than the supervisor gives its program. */
const SERVICE_GRACE_MS = 20_000;
/** What a shell, and qjs, give for a program that is not there. */
const NOT_FOUND_STATUS = 127;

export const targetOf = ({ manifest }: SlotContent): ImageTarget => manifest.target as ImageTarget;

/** False for an image of the `lichen` command alone. */
export const hasProgram = (content: SlotContent): boolean => holds(content.manifest, programOf(targetOf(content)));

export const hasServedProgram = (content: SlotContent): boolean =>
  holds(content.manifest, servedProgramOf(targetOf(content)));

export function runWithEngineOf(
  platform: Running,
  { slot, manifest }: SlotContent,
  [script, ...args]: readonly string[],
  options: ScriptOptions,
): Promise<ScriptResult> {
  const { process, stateFolder } = platform;
  if (!process.runScript) throw new LichenError("unavailable", "This platform cannot start a program.");
  return process.runScript(script!, args, {
    ...options,
    engine: holds(manifest, ENGINE) ? slotPath(platform, slot, ENGINE) : undefined,
    env: { LICHEN_STATE: stateFolder, LICHEN_SLOT: slotPath(platform, slot), ...options.env },
  });
}

export async function runSlot(
  platform: Running,
  content: SlotContent,
  args: readonly string[],
  signal: CancelSignal,
): Promise<number> {
  const entry = slotPath(platform, content.slot, entryOf(content.manifest));
  const forService = content.manifest.service && { env: { [LAUNCHER_VARIABLE]: "1" }, graceMs: SERVICE_GRACE_MS };
  return (await runWithEngineOf(platform, content, [entry, ...args], { signal, ...forService })).status;
}

/** Whether a version that brings no engine would find one. */
export async function hasOwnEngine(platform: Running, target: ImageTarget): Promise<boolean> {
  const updater = pathIn(platform, UPDATER, commandOf(target));
  try {
    const result = await platform.process.runScript?.(updater, ["doctor", "--help"], { capture: true });
    return result?.status !== NOT_FOUND_STATUS;
  } catch (error) {
    if (!isLichenError(error, "unavailable")) throw error;
    return false;
  }
}

/**
 * Returns why the slot fails, if it does. Under the slot's engine, the updater that would install the next version must
 * start and get its known answers right, and the agent must load. Then the program is loaded, and runs its own test in place of its work.
 */
export async function selfTest(
  platform: Running,
  content: SlotContent,
  signal?: CancelSignal,
): Promise<string | undefined> {
  const command = commandOf(targetOf(content));
  const updater = holds(content.manifest, command)
    ? slotPath(platform, content.slot, command)
    : pathIn(platform, UPDATER, command);
  const scripts = [[updater, "doctor", "--only", "engine"]];
  if (content.manifest.files.some(({ path }) => path.startsWith("lichen/chunks/agent-")))
    scripts.push([updater, "agent", "--help"]);
  if (hasProgram(content)) scripts.push([slotPath(platform, content.slot, programOf(targetOf(content)))]);

  const limit = createCanceller();
  const [deadline, stopListening] = [
    new Alarm(platform.clock).set(SELF_TEST_MS, limit.abort),
    onCancel(signal, limit.abort),
  ];
  try {
    for (const script of scripts) {
      const options = { capture: true, env: { LICHEN_SELF_TEST: "1" }, signal: limit.signal };
      const { status, output } = await runWithEngineOf(platform, content, script, options);
      throwIfCancelled(signal);
      if (limit.signal.aborted) return `It did not end within ${SELF_TEST_MS / 1000} s.`;
      if (status !== 0) return `It ended with ${status}. ${excerptOf(output)}`.trim();
    }
    return undefined;
  } catch (error) {
    if (!isLichenError(error, "unavailable")) throw error;
    return error.message;
  } finally {
    deadline.clear();
    stopListening();
  }
}
