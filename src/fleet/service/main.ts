// What a service's image starts with, in the place of its program.
import { createCanceller } from "../../base/cancel.ts";
import { ignoreError, LichenError, messageOf } from "../../base/errors.ts";
import { encodeUtf8, printable } from "../../base/text.ts";
import { hasServedProgram, runWithEngineOf } from "../../deploy/programs.ts";
import { readSlot, type SlotContent, type SlotFolder, slotPath } from "../../deploy/slots.ts";
import { isOnTrial, start } from "../../deploy/start.ts";
import { becomeSupervisor, LAUNCHER_VARIABLE, RESTART_STATUS } from "../../deploy/supervision.ts";
import { baseName } from "../../files/paths.ts";
import type { Platform } from "../../hal/platform.ts";
import { withDeadline } from "../../net/timers.ts";
import { withKeptTime } from "../../time/clock.ts";
import { programIn, type ServiceOptions, type ServicePlatform, Supervisor } from "./supervisor.ts";

/** The launcher of release 0.1.0 ends the supervisor 5 s after asking it to stop, which would orphan the program. */
const SHORT_GRACE_MS = 4000;
const MAX_UNWRITTEN_LINES = 1000;

async function ownSlot(platform: ServicePlatform): Promise<SlotContent> {
  const name = baseName(platform.files, platform.process.env("LICHEN_SLOT") ?? "");
  const content = await readSlot(platform, name as SlotFolder);
  if (!content) throw new LichenError("not-found", 'A service is started by "run", or by "lichen start".');
  return content;
}

/** Supervises the version that `LICHEN_SLOT` names, and resolves to the status to end with. */
export async function runService(base: ServicePlatform, options: ServiceOptions): Promise<number> {
  const platform = await withKeptTime(base);
  const content = await ownSlot(platform);
  const { service } = content.manifest;
  if (!service) throw new LichenError("invalid-argument", "This version was not built with --service.");
  const hasLauncher = !!platform.process.env(LAUNCHER_VARIABLE);
  const graceMs = !hasLauncher && (await isOnTrial(platform, content)) ? SHORT_GRACE_MS : undefined;

  const resign = await becomeSupervisor(platform);
  const status = await new Supervisor(platform, content, service, { graceMs, ...options }).run().finally(resign);
  if (status !== RESTART_STATUS || hasLauncher) return status;
  // Nothing waits above to start the next version, so from here on this program is the launcher.
  return start(platform, { ...options, onMessage: async (text) => options.onLine?.("supervisor", text) });
}

/** An installer of any release tests a version by starting it with LICHEN_SELF_TEST. */
async function passSelfTestOn(platform: Platform): Promise<number> {
  const content = await ownSlot(platform);
  if (!hasServedProgram(content)) return 0;
  const { signal, abort } = createCanceller();
  platform.process.onSignal("SIGTERM", abort);
  const script = slotPath(platform, content.slot, programIn(content));
  return (await runWithEngineOf(platform, content, [script], { signal, graceMs: SHORT_GRACE_MS })).status;
}

/** The whole of the supervisor's bundle. It never rejects. */
export async function serviceMain(platform: Platform): Promise<number> {
  const { process } = platform;
  const { signal, abort } = createCanceller();
  let [unwritten, written]: [number, Promise<unknown>] = [0, Promise.resolve()];
  /** Nobody need be reading. */
  function onLine(source: string, text: string): void {
    if (unwritten >= MAX_UNWRITTEN_LINES) return;
    const [sink, line] = source === "program" ? [process.stdio, text] : [process.stderr, printable(text)];
    const bytes = encodeUtf8(source === "supervisor" ? `lichen: ${line}\n` : `${line}\n`);
    unwritten++;
    written = written.then(() => sink.write(bytes).catch(ignoreError)).then(() => unwritten--);
  }
  try {
    if (process.env("LICHEN_SELF_TEST")) return await passSelfTestOn(platform);
    for (const name of ["SIGINT", "SIGTERM", "SIGHUP"] as const) process.onSignal(name, abort);
    return await runService(platform, { args: process.args, signal, onLine });
  } catch (error) {
    onLine("supervisor", messageOf(error));
    return 1;
  } finally {
    await withDeadline(platform.clock, { timeoutMs: 1000 }, "printing", () => written).catch(ignoreError);
  }
}
