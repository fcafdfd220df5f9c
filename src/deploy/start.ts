// The launcher. On a POSIX device the shell starts a confirmed version by itself, and leaves the rest to this.
import { type CancelSignal, createCanceller, onCancel } from "../base/cancel.ts";
import { LichenError } from "../base/errors.ts";
import { quote } from "../base/text.ts";
import { Alarm } from "../net/timers.ts";
import { type BootRecord, changeBoot, confirm, goBack, otherSlot, readBoot, type BootPlatform } from "./boot.ts";
import type { HashingPlatform } from "./hashing.ts";
import { unwritable } from "./layout.ts";
import { hasProgram, type Running, runSlot, selfTest } from "./programs.ts";
import { canStart, readSlot, readWholeSlot, recoverBoot, type SlotContent } from "./slots.ts";

type Launching = BootPlatform & HashingPlatform & Running;

export interface StartOptions {
  readonly args: readonly string[];
  /** Stops the program. */
  readonly signal: CancelSignal;
  readonly onMessage: (message: string) => Promise<void>;
}

/** The program's exit status, or why its version has failed. */
type Outcome = number | string;

const DAMAGED = "Its files are damaged.";

async function isOnTrial(platform: Launching, { slot }: SlotContent): Promise<boolean> {
  const boot = await readBoot(platform);
  return typeof boot === "object" && boot.current === slot && boot.state === "started";
}

async function supervise(platform: Launching, content: SlotContent, { args, signal }: StartOptions): Promise<Outcome> {
  const { confirmWithinSeconds: seconds } = content.manifest;
  const stopper = createCanceller();
  const stopIfUnconfirmed = (): void =>
    void isOnTrial(platform, content).then((isLate) => isLate && stopper.abort(), stopper.abort);
  const deadline = new Alarm(platform.clock).set((seconds ?? Infinity) * 1000, stopIfUnconfirmed);
  const stopListening = onCancel(signal, stopper.abort);
  const status = await runSlot(platform, content, args, stopper.signal).finally(
    () => (deadline.clear(), stopListening()),
  );

  // A program that was told to stop has proved nothing either way. Unless it confirmed, the next start goes back.
  if (signal.aborted || !(await isOnTrial(platform, content))) return status;
  if (stopper.signal.aborted) return `It did not confirm within ${seconds} s.`;
  if (status !== 0) return `It ended with ${status}.`;
  await confirm(platform);
  return 0;
}

async function runTrial(platform: Launching, boot: BootRecord, options: StartOptions): Promise<Outcome> {
  if (boot.state === "started") return "It did not confirm when it last ran.";
  // This is written first, so that a version which hangs or resets the device is not tried for ever.
  if (!(await changeBoot(platform, boot, { ...boot, state: "started" }))) return start(platform, options);
  const content = await readWholeSlot(platform, boot.current);
  if (!content) return DAMAGED;
  const failure = await selfTest(platform, content, options.signal);
  if (failure) return `It failed its self-test. ${failure}`;
  if (hasProgram(content)) return supervise(platform, content, options);
  // The command's status is an answer, such as "not valid". That it has started is proof enough.
  await confirm(platform);
  return runSlot(platform, content, options.args, options.signal);
}

/** Runs the current version to its end, and returns its exit status. If it is new and fails, the old one runs instead. */
export async function start(platform: Launching, options: StartOptions): Promise<number> {
  const boot = await recoverBoot(platform);
  if (!boot) throw new LichenError("not-found", `No version is installed in ${quote(platform.stateFolder)}.`);
  const run = async (slot: BootRecord["current"]): Promise<number> => {
    const content = await readSlot(platform, slot);
    if (!content) throw new LichenError("integrity-failed", "No version can be started. Flash the device again.");
    return runSlot(platform, content, options.args, options.signal);
  };
  const old = otherSlot(boot.current);
  const runOld = async (why: string): Promise<number> => {
    await options.onMessage(`Going back to the old version, as the new one has failed. ${why}`);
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
  return typeof outcome === "number" ? outcome : runOld(outcome);
}
