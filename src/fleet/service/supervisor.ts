// Keeps a service's program alive, starts the agent for each poll, and judges the trial of a new version.
import { type CancelSignal, createCanceller, onCancel } from "../../base/cancel.ts";
import { ignoreError, isLichenError, messageOf } from "../../base/errors.ts";
import { HOUR, MINUTE, SECOND } from "../../base/time.ts";
import { type BootRecord, otherSlot, passTrial, readBoot } from "../../deploy/boot.ts";
import { noteFailure } from "../../deploy/failures.ts";
import { renewLauncher } from "../../deploy/launcher-script.ts";
import { unwritable } from "../../deploy/layout.ts";
import { commandOf, servedProgramOf, type ServiceSettings } from "../../deploy/manifest.ts";
import { hasServedProgram, targetOf } from "../../deploy/programs.ts";
import { canStart, type SlotContent } from "../../deploy/slots.ts";
import type { Launching } from "../../deploy/start.ts";
import { RESTART_STATUS } from "../../deploy/supervision.ts";
import type { Platform } from "../../hal/platform.ts";
import { Alarm, sleep } from "../../net/timers.ts";
import { type PollOutcome, PollSchedule } from "../agent/schedule.ts";
import { runChild } from "./child.ts";
import { type LogSource, LogWriter } from "./log.ts";

export type ServicePlatform = Launching & Pick<Platform, "watchdog">;

export interface ServiceOptions {
  /** For the program. */
  readonly args: readonly string[];
  /** Stops the service. */
  readonly signal: CancelSignal;
  /** Each line, as it goes to the log. */
  readonly onLine?: (source: LogSource, text: string) => void;
  /** How soon it notices an update that its own agent did not make. The default is 5 s. */
  readonly checkEveryMs?: number;
  /** How long the program has between being asked to stop and being ended. The default is 10 s. */
  readonly graceMs?: number;
}

const [FIRST_BACKOFF_MS, MAX_BACKOFF_MS] = [SECOND, 5 * MINUTE];
/** After a run this long, the next end is a first one again. */
const STEADY_MS = MINUTE;
const CRASH_LOOP = 3;
const MAX_HOLD_MS = HOUR;
/** A download that is cut by this goes on in the next round. */
const MAX_AGENT_MS = 6 * HOUR;
const WATCHDOG_MS = MINUTE;
/** The launcher could not record that it went back, as on a full disk. To make way at once would spin. */
const STALE_BOOT_MS = 10 * MINUTE;
const [STOPPED, FAILED, STOPPED_ON_TRIAL] = [0, 1, 143];

export const programIn = (content: SlotContent): string =>
  (hasServedProgram(content) ? servedProgramOf : commandOf)(targetOf(content));

export class Supervisor {
  private readonly platform: ServicePlatform;
  private readonly content: SlotContent;
  private readonly settings: ServiceSettings;
  private readonly options: ServiceOptions;
  private readonly log: LogWriter;
  private readonly ending = createCanceller();
  private status = STOPPED;

  private isOnTrial = false;
  private isProgramProven = false;
  private isAgentProven: boolean;
  private holds = 0;
  private hasCrashed = false;
  private isAgentRunning = false;
  private restartDueSince?: number;
  /** Each ends a loop's sleep early. */
  private wakeAgent?: () => void;
  private wakeWatcher?: () => void;

  constructor(platform: ServicePlatform, content: SlotContent, settings: ServiceSettings, options: ServiceOptions) {
    this.platform = platform;
    this.content = content;
    this.settings = settings;
    this.options = options;
    this.log = new LogWriter(platform);
    this.isAgentProven = !settings.agent;
  }

  /** Resolves to the status to end with, once all that it has started has ended. */
  async run(): Promise<number> {
    const boot = await this.readBoot();
    this.isOnTrial = boot?.current === this.content.slot && boot.state === "started";
    this.say(`Version ${this.content.manifest.version} starts${this.isOnTrial ? ", on trial" : ""}.`);
    if (!this.isOnTrial) await renewLauncher(this.platform).catch(unwritable);
    const leaveWatchdog = await this.startWatchdog();
    // A launcher would take 0 for a trial that was passed.
    const stop = (): void => this.end(this.isOnTrial ? STOPPED_ON_TRIAL : STOPPED, "The service was told to stop.");
    const stopListening = onCancel(this.options.signal, stop);

    const { agent } = this.settings;
    const loops = [this.keepProgramAlive(), this.watchBoot(boot), ...(agent ? [this.keepPolling(agent)] : [])];
    const results = await Promise.allSettled(loops.map((loop) => loop.finally(this.ending.abort)));
    stopListening();
    const fault = results.find((result) => result.status === "rejected");
    // After a fault of the supervisor's own, only the watchdog may be left to bring the service back.
    leaveWatchdog({ isArmed: fault !== undefined });
    await this.log.flush();
    if (fault) throw fault.reason;
    return this.status;
  }

  private get hasEnded(): boolean {
    return this.ending.signal.aborted;
  }

  private end(status: number, why: string): void {
    if (this.hasEnded) return;
    this.status = status;
    this.say(why);
    this.ending.abort();
  }

  private say(text: string, source: LogSource = "supervisor"): void {
    this.log.add(source, text);
    this.options.onLine?.(source, text);
  }

  private async readBoot(): Promise<BootRecord | undefined> {
    const boot = await readBoot(this.platform);
    return typeof boot === "object" ? boot : undefined;
  }

  /** Runs `work` with a signal that the service's end aborts, and so does `stop`. */
  private async stoppable<T>(work: (signal: CancelSignal, stop: () => void) => Promise<T>): Promise<T> {
    const { signal, abort } = createCanceller();
    return work(signal, abort).finally(onCancel(this.ending.signal, abort));
  }

  private pause(delayMs: number, takeWaker?: (wake: () => void) => void): Promise<void> {
    return this.stoppable((signal, wake) => {
      takeWaker?.(wake);
      return sleep(this.platform.clock, Math.ceil(delayMs), signal).catch(ignoreError);
    });
  }

  private async startWatchdog(): Promise<(how: { isArmed: boolean }) => void> {
    const { watchdog, clock } = this.platform;
    const alarm = new Alarm(clock);
    try {
      const running = this.settings.watchdog ? await watchdog?.start(WATCHDOG_MS) : undefined;
      if (!running) return () => {};
      const feed = (): void => (running.feed(), void alarm.set(running.timeoutMs / 4, feed));
      feed();
      return ({ isArmed }) => {
        alarm.clear();
        if (!isArmed) running.stop();
      };
    } catch (error) {
      if (!isLichenError(error, "not-found")) this.say(`The watchdog is not used. ${messageOf(error)}`);
      return () => {};
    }
  }

  /** On trial it ends the service, and the launcher goes back. Later it is only noted, for the next report. */
  private async giveUp(reason: string): Promise<void> {
    // `lichen confirm` may have ended the trial a moment ago.
    const isOnTrial = this.isOnTrial && (await this.readBoot())?.state === "started";
    const blame = isOnTrial ? "certain" : "blameless";
    await noteFailure(this.platform, this.content, { reason, blame, log: this.log.recent() });
    if (isOnTrial) this.end(FAILED, `The trial has failed. ${reason}`);
  }

  /** An agent that is damaged cannot mend itself. The launcher goes back to the old version, whose agent can. */
  private async makeWayIfDamaged(): Promise<void> {
    const { platform, content } = this;
    const boot = await this.readBoot();
    if (boot?.current !== content.slot || boot.state !== "confirmed" || boot.other !== "fallback") return;
    if (!(await canStart(platform, content.slot)) && (await canStart(platform, otherSlot(content.slot))))
      this.end(RESTART_STATUS, "This version's files are damaged.");
  }

  private async keepProgramAlive(): Promise<void> {
    const { clock } = this.platform;
    for (let ends = 0; !this.hasEnded;) {
      const start = clock.monotonic();
      const how = await this.runProgram();
      [this.isProgramProven, this.holds] = [false, 0];
      if (this.hasEnded) return this.say(`The program ${how}.`);
      const ranMs = clock.monotonic() - start;
      ends = ranMs >= STEADY_MS && !this.isOnTrial ? 1 : ends + 1;
      const backoffMs = Math.min(MAX_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** (ends - 1));
      this.hasCrashed = true;
      this.say(`The program ${how} after ${Math.round(ranMs / SECOND)} s. Next start in ${backoffMs / SECOND} s.`);
      if (ends === CRASH_LOOP) await this.giveUp(`The program ended ${CRASH_LOOP} times in a row. Last, it ${how}.`);
      this.wakeWatcher?.();
      await this.pause(backoffMs);
    }
  }

  private runProgram(): Promise<string> {
    const { platform, content, options } = this;
    const { heartbeatSeconds = Infinity, settleSeconds } = this.settings;
    const [silence, settling] = [new Alarm(platform.clock), new Alarm(platform.clock)];
    const prove = (): void => {
      this.isProgramProven = true;
      this.wakeWatcher?.();
    };
    return this.stoppable(async (signal, stop) => {
      let isSilent = false;
      const expectHeartbeat = (): void =>
        void silence.set(heartbeatSeconds * SECOND, () => ((isSilent = true), stop()));
      const onMessage = ([word]: readonly string[]): void => {
        if (word === "heartbeat") expectHeartbeat();
        if (word === "confirm") prove();
        if (word === "hold") this.holds++;
        if (word === "release" && this.holds > 0 && --this.holds === 0) this.wakeWatcher?.();
      };
      expectHeartbeat();
      // To have settled, it must have outlived the first heartbeat that it owed.
      const settleMs = Math.max(settleSeconds, (this.settings.heartbeatSeconds ?? 0) + 1) * SECOND;
      if (this.isOnTrial && !content.manifest.mustConfirm) settling.set(settleMs, () => isSilent || prove());
      const onLine = (text: string): void => this.say(text, "program");
      const child = { script: programIn(content), args: options.args, graceMs: options.graceMs ?? 10 * SECOND };
      const how = await runChild(platform, content, { ...child, signal, onLine, onMessage }).finally(() => {
        silence.clear();
        settling.clear();
      });
      return isSilent ? `gave no heartbeat for ${heartbeatSeconds} s, and ${how}` : how;
    });
  }

  /** The agent is a program of its own for each round, so that between polls it takes no memory. */
  private async keepPolling(agent: NonNullable<ServiceSettings["agent"]>): Promise<void> {
    const schedule = new PollSchedule(this.platform.random, agent.intervalSeconds);
    await this.pause(this.isOnTrial ? 0 : schedule.first());
    for (let crashes = 0; !this.hasEnded;) {
      const wasOnTrial = this.isOnTrial;
      this.isAgentRunning = true;
      const outcome = await this.runAgent(agent.args);
      this.isAgentRunning = false;
      if (this.hasEnded) return;
      crashes = typeof outcome === "string" ? crashes + 1 : 0;
      if (typeof outcome === "string") this.say(`The agent ${outcome}.`);
      if (crashes === CRASH_LOOP) await this.giveUp(`The agent broke down ${CRASH_LOOP} times in a row.`);
      if (crashes >= CRASH_LOOP) await this.makeWayIfDamaged();
      this.wakeWatcher?.();
      const delayMs = schedule.next(typeof outcome === "string" ? { isFailure: true } : outcome);
      // The end of a trial is reported at once.
      if (wasOnTrial === this.isOnTrial) await this.pause(delayMs, (wake) => (this.wakeAgent = wake));
    }
  }

  /** What the agent said of its round, or else how it ended. */
  private runAgent(given: readonly string[]): Promise<PollOutcome | string> {
    const { platform, content } = this;
    const args = ["agent", "--once", "--quiet", ...given, ...(this.hasCrashed ? ["--check-files"] : [])];
    this.hasCrashed = false;
    return this.stoppable(async (signal, stop) => {
      let outcome: PollOutcome | undefined;
      const onMessage = ([word, result, waitMs]: readonly string[]): void => {
        if (word !== "polled") return;
        outcome = {
          isFailure: result !== "done",
          hasReached: result !== "unreachable",
          waitMs: Number(waitMs) || undefined,
        };
        this.isAgentProven ||= result !== "unreachable";
      };
      const limit = new Alarm(platform.clock).set(MAX_AGENT_MS, stop);
      const onLine = (text: string): void => this.say(text, "agent");
      const child = { script: commandOf(targetOf(content)), args, signal, onLine, onMessage };
      const how = await runChild(platform, content, child).finally(() => limit.clear());
      return outcome ?? how;
    });
  }

  private async watchBoot(first: BootRecord | undefined): Promise<void> {
    const { clock } = this.platform;
    const isAnother = (boot: BootRecord | undefined): boolean =>
      !!boot && (boot.current !== this.content.slot || boot.state === "new");
    const earliest = clock.monotonic() + (isAnother(first) ? STALE_BOOT_MS : 0);
    while (!this.hasEnded) {
      let isWoken = false;
      this.wakeWatcher = () => void (isWoken = true);
      if (this.isOnTrial) await this.judgeTrial();
      const isDue = isAnother(await this.readBoot()) && clock.monotonic() >= earliest;
      this.restartDueSince = isDue ? (this.restartDueSince ?? clock.monotonic()) : undefined;
      const isHeld = this.holds > 0 && clock.monotonic() - (this.restartDueSince ?? 0) < MAX_HOLD_MS;
      if (isDue && !isHeld && !this.isAgentRunning) this.end(RESTART_STATUS, "Another version is to run.");
      if (!isWoken) await this.pause(this.options.checkEveryMs ?? 5 * SECOND, (wake) => (this.wakeWatcher = wake));
    }
  }

  /** A version whose agent cannot reach the channel could never be replaced, so the program's word is not enough. */
  private async judgeTrial(): Promise<void> {
    const { platform, content } = this;
    const isOurs = (boot: BootRecord | undefined): boolean => boot?.current === content.slot;
    if (this.isProgramProven && this.isAgentProven && isOurs(await this.readBoot()))
      await passTrial(platform).catch(unwritable);
    const boot = await this.readBoot();
    if (!isOurs(boot) || boot?.state !== "confirmed") return;
    this.isOnTrial = false;
    this.say(`Version ${content.manifest.version} has passed its trial.`);
    await renewLauncher(platform).catch(unwritable);
    this.wakeAgent?.();
  }
}
