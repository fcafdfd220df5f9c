// The launcher. On a POSIX device the shell starts a confirmed version by itself, and leaves the rest to this.
import { type CancelSignal, createCanceller, onCancel } from "../base/cancel.ts";
import { LichenError } from "../base/errors.ts";
import { quote } from "../base/text.ts";
import { Alarm } from "../net/timers.ts";
import { type BootRecord, changeBoot, goBack, otherSlot, passTrial, readBoot, type BootPlatform } from "./boot.ts";
import { type Blame, noteFailure } from "./failures.ts";
import type { HashingPlatform } from "./hashing.ts";
import { unwritable } from "./layout.ts";
import { hasProgram, type Running, runSlot, selfTest } from "./programs.ts";
import { canStart, readSlot, readWholeSlot, recoverBoot, type SlotContent } from "./slots.ts";
import { checkNoSupervisor, RESTART_STATUS } from "./supervision.ts";

export type Launching = BootPlatform & HashingPlatform & Running;

export interface StartOptions {
  readonly args: readonly string[];
  /** Stops the program. */
  readonly signal: CancelSignal;
  readonly onMessage: (message: string) => Promise<void>;
}

interface Verdict {
  readonly reason: string;
  readonly blame: Blame;
}

/** A version's run to its end. */
interface Run {
  readonly content: SlotContent;
  readonly status: number;
}

const DAMAGED: Verdict = { reason: "Its files are damaged.", blame: "blameless" };

export async function isOnTrial(platform: Launching, { slot }: SlotContent): Promise<boolean> {
  const boot = await readBoot(platform);
  return typeof boot === "object" && boot.current === slot && boot.state === "started";
}

async function watchTrial(
  platform: Launching,
  boot: BootRecord,
  content: SlotContent,
  { args, signal }: StartOptions,
): Promise<Run | Verdict> {
  const { confirmWithinSeconds: seconds, mustConfirm, service } = content.manifest;
  const stopper = createCanceller();
  const stopIfUnconfirmed = (): void =>
    void isOnTrial(platform, content).then((isLate) => isLate && stopper.abort(), stopper.abort);
  const deadline = new Alarm(platform.clock).set((seconds ?? Infinity) * 1000, stopIfUnconfirmed);
  const stopListening = onCancel(signal, stopper.abort);
  const status = await runSlot(platform, content, args, stopper.signal).finally(
    () => (deadline.clear(), stopListening()),
  );

  if (!(await isOnTrial(platform, content))) return { content, status };
  // A supervisor notes for itself what is certain. Its agent may only have been without a link.
  const blame = service ? "doubtful" : "certain";
  if (!signal.aborted && stopper.signal.aborted) return { reason: `It did not confirm within ${seconds} s.`, blame };
  if (!signal.aborted && status !== 0) return { reason: `It ended with ${status}.`, blame };
  // A stop proves nothing either way. Any other version that has not confirmed by then goes back at the next start.
  if (mustConfirm || service) await changeBoot(platform, { ...boot, state: "started" }, { ...boot, state: "new" });
  else if (!signal.aborted) await passTrial(platform);
  return { content, status };
}

async function runTrial(platform: Launching, boot: BootRecord, options: StartOptions): Promise<Run | Verdict> {
  if (boot.state === "started") return { reason: "It did not confirm when it last ran.", blame: "doubtful" };
  // This is written first, so that a version which hangs or resets the device is not tried for ever.
  if (!(await changeBoot(platform, boot, { ...boot, state: "started" }))) return startOnce(platform, options);
  const content = await readWholeSlot(platform, boot.current);
  if (!content) return DAMAGED;
  const failure = await selfTest(platform, content, options.signal);
  if (failure) return { reason: `It failed its self-test. ${failure}`, blame: "certain" };
  if (hasProgram(content) || content.manifest.mustConfirm) return watchTrial(platform, boot, content, options);
  // The command's status is an answer, such as "not valid". That it has started is proof enough.
  await passTrial(platform);
  return { content, status: await runSlot(platform, content, options.args, options.signal) };
}

async function startOnce(platform: Launching, options: StartOptions): Promise<Run> {
  await checkNoSupervisor(platform);
  const boot = await recoverBoot(platform);
  if (!boot) throw new LichenError("not-found", `No version is installed in ${quote(platform.stateFolder)}.`);
  const run = async (slot: BootRecord["current"]): Promise<Run> => {
    const content = await readSlot(platform, slot);
    if (!content) throw new LichenError("integrity-failed", "No version can be started. Flash the device again.");
    return { content, status: await runSlot(platform, content, options.args, options.signal) };
  };
  const old = otherSlot(boot.current);
  const runOld = async (verdict: Verdict): Promise<Run> => {
    await options.onMessage(`Going back to the old version, as the new one has failed. ${verdict.reason}`);
    const failed = await readSlot(platform, boot.current);
    if (failed) await noteFailure(platform, failed, verdict);
    const goBackFrom = (found: BootRecord): Promise<boolean> => goBack(platform, found, "failed");
    // The trial has marked the record since it was read. Any other change is an update's, and stays.
    await goBackFrom({ ...boot, state: "started" })
      .then((isDone) => isDone || goBackFrom(boot))
      .catch(unwritable);
    return run(old);
  };

  if (boot.state === "confirmed") {
    const isLost = boot.other === "fallback" && !(await canStart(platform, boot.current));
    return isLost && (await canStart(platform, old)) ? runOld(DAMAGED) : run(boot.current);
  }
  // With nothing to go back to, a trial could only lose the one version that starts.
  if (!(await canStart(platform, old)) && (await canStart(platform, boot.current))) {
    await changeBoot(platform, boot, { current: boot.current, state: "confirmed", other: "nothing" }).catch(unwritable);
    return run(boot.current);
  }
  const outcome = await runTrial(platform, boot, options).catch(unwritable);
  if (typeof outcome === "string") return runOld({ reason: outcome, blame: "blameless" });
  return "status" in outcome ? outcome : runOld(outcome);
}

/**
 * Runs the current version to its end, and returns its exit status. If it is new and fails, the old one runs instead.
 * When a service makes way for another version, that is started in the same way.
 */
export async function start(platform: Launching, options: StartOptions): Promise<number> {
  for (;;) {
    const { content, status } = await startOnce(platform, options);
    if (!content.manifest.service || status !== RESTART_STATUS) return status;
    if (options.signal.aborted) return 0;
  }
}
