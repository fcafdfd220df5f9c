// One run of one program, from power-on to its end.
import { type Canceller, type CancelSignal, createCanceller, onCancel } from "../src/base/cancel.ts";
import { ignoreError, LichenError, messageOf } from "../src/base/errors.ts";
import { encodeUtf8 } from "../src/base/text.ts";
import { defer, type WaitOptions } from "../src/base/wait.ts";
import type { ProcessSignal, ScriptOptions, ScriptResult } from "../src/hal/process.ts";
import { sleep } from "../src/net/timers.ts";
import { clock } from "../targets/node/clock.ts";
import { systemCodeOf } from "../targets/node/errors.ts";
import { STALLED } from "../targets/program/host.ts";
import { createCeSystem } from "./ce-system.ts";
import { childConsole } from "./child-console.ts";
import { clockScript } from "./clock.ts";
import { Engine, GuestError, type Host, type Reply } from "./engine.ts";
import { explainMissingGlobal } from "./hints.ts";
import {
  type Calls,
  createMachine,
  type Machine,
  type MachineOptions,
  type Processor,
  type System,
} from "./machine.ts";
import { type Program, storedProgram } from "./program.ts";
import { createQuickJsSystem } from "./quickjs/system.ts";

export interface Stats {
  /** Of the program, and of the largest script that it has started. The other figures count all of them. */
  readonly peakHeapBytes: number;
  readonly bytesWritten: number;
  /** Changes to storage and the registry. A power cut can be placed at each. */
  readonly writes: number;
  readonly bytesSent: number;
  readonly bytesReceived: number;
  readonly timeMs: number;
}

export interface GuestOutcome {
  readonly status: number;
  /** `exit` is the program's own end. The others have a message on standard error, and status 1, or 13 for a stall. */
  readonly ending: "exit" | "uncaught-error" | "out-of-memory" | "power-cut";
  readonly stats: Stats;
}

type Ending = Pick<GuestOutcome, "status" | "ending"> & { readonly message?: string };

/** Waiting for it does not keep a program alive. */
const BACKGROUND_CALL = "process.signal";

/** As after SIGTERM. */
const STOPPED: Ending = { status: 143, ending: "exit" };

const CONSOLE_SCRIPT = `globalThis.console = {
  log: (...values) => void device.call("process.print", ["stdout", values.map(String).join(" ") + "\\n"]),
};`;

const failureOf = (error: unknown): Reply => ({
  failure: { code: systemCodeOf(error) || "io-failed", message: messageOf(error) },
});

class Session implements Host {
  private readonly program: Program;
  private readonly machine: Machine;
  private readonly system: System;
  private readonly calls: Calls;
  private readonly pending = new Map<number, Canceller>();
  private readonly background = new Set<number>();
  private readonly finished = defer<Ending | LichenError>();
  private readonly children = new Set<Session>();
  private readonly ofChildren = { peakHeapBytes: 0, bytesSent: 0, bytesReceived: 0 };
  private replies: [number, Reply][] = [];
  private printing: Promise<unknown> = Promise.resolve();
  private engine!: Engine;
  private deadline = Infinity;
  private exitStatus = 0;
  private hasEnded = false;

  constructor(program: Program, options: MachineOptions, parent?: Machine) {
    const { target, powerCutAtWrite } = options.profile;
    const message = `The power was cut at write ${powerCutAtWrite}.`;
    this.program = program;
    const processor: Processor = {
      onPowerCut: () => this.end({ status: 1, ending: "power-cut", message }),
      freeMemory: () => options.profile.heapBytes - this.engine.peakHeapBytes(),
      runScript: (...args) => this.runChild(...args),
    };
    this.machine = createMachine(options, processor, parent);
    this.system = (target === "ce" ? createCeSystem : createQuickJsSystem)(this.machine);
    this.calls = { ...this.commonCalls(), ...this.system.calls };
  }

  async run({ signal, timeoutMs = Infinity }: WaitOptions): Promise<GuestOutcome> {
    const { profile, console, disk, link, power } = this.machine;
    this.engine = await Engine.create(profile, this);
    const start = clock.monotonic();
    this.deadline = start + timeoutMs;
    const stopTimer = timeoutMs === Infinity ? undefined : clock.setTimer(timeoutMs + 1, () => this.shouldStop());
    const stopListening = onCancel(signal, (error) => this.end(error));
    this.enter(() => {
      this.engine.runScript([CONSOLE_SCRIPT, clockScript(profile), this.system.startUp].join("\n"));
      this.engine.startModule(this.program.entry);
    });

    const result = await this.finished.promise;
    const timeMs = Math.round(clock.monotonic() - start);
    stopTimer?.();
    stopListening();
    for (const call of this.pending.values()) call.abort();
    await Promise.all([this.machine.release(), this.printing]);
    if (result instanceof LichenError) throw result;
    if (result.message) await console.stderr.write(encodeUtf8(`${result.message}\n`)).catch(ignoreError);
    const { engine, ofChildren } = this;
    const stats: Stats = {
      // On demand, because it reads the whole memory.
      get peakHeapBytes() {
        return engine.peakHeapBytes() + ofChildren.peakHeapBytes;
      },
      bytesWritten: disk.bytesWritten,
      writes: power.writes,
      bytesSent: link.bytesSent + ofChildren.bytesSent,
      bytesReceived: link.bytesReceived + ofChildren.bytesReceived,
      timeMs,
    };
    return { status: result.status, ending: result.ending, stats };
  }

  handle(id: number, name: string, args: unknown[], bytes: Uint8Array): Reply {
    const call = Object.hasOwnProperty.call(this.calls, name) ? this.calls[name] : undefined;
    if (!call || this.hasEnded) return failureOf(new Error(call ? "The device is off." : `There is no call ${name}.`));
    const canceller = createCanceller();
    const invoke = (): unknown => call({ bytes, signal: canceller.signal }, ...(args as never[]));
    if (id === 0) {
      try {
        return { value: invoke() };
      } catch (error) {
        return failureOf(error);
      }
    }
    this.pending.set(id, canceller);
    if (name === BACKGROUND_CALL) this.background.add(id);
    void new Promise((resolve) => resolve(invoke()))
      .then((value) => ({ value }), failureOf)
      .then((reply) => {
        // Going through the event loop gives the host's own timers and sockets their turn.
        if (this.pending.has(id) && this.replies.push([id, reply]) === 1) setImmediate(() => this.deliverReplies());
      });
    return {};
  }

  loadModule(name: string): string {
    return (
      Object.entries(this.system.modules).find(([known]) => known === name)?.[1] ??
      this.program.load(name, this.machine.disk)
    );
  }

  shouldStop(): boolean {
    if (clock.monotonic() >= this.deadline) this.end(new LichenError("timeout", "The emulated program timed out."));
    return this.hasEnded;
  }

  private async runChild(path: string, args: readonly string[], options: ScriptOptions): Promise<ScriptResult> {
    const { console, output } = childConsole(this.machine.console, args, options);
    const child = new Session(storedProgram(path), { ...this.machine, console }, this.machine);
    this.children.add(child);
    const stopListening = onCancel(options.signal, () => child.end(STOPPED));
    try {
      const { status, stats } = await child.run({ timeoutMs: this.deadline - clock.monotonic() });
      this.ofChildren.peakHeapBytes = Math.max(this.ofChildren.peakHeapBytes, stats.peakHeapBytes);
      this.ofChildren.bytesSent += stats.bytesSent;
      this.ofChildren.bytesReceived += stats.bytesReceived;
      return { status, output: output() };
    } finally {
      stopListening();
      this.children.delete(child);
    }
  }

  private commonCalls(): Calls {
    const { console } = this.machine;
    const nextSignal = (name: ProcessSignal, cancelled: CancelSignal): Promise<void> => {
      const arrival = defer();
      const stop = console.onSignal(name, arrival.resolve);
      onCancel(cancelled, stop);
      // The guest gets to wait again before the host's default returns.
      return arrival.promise.then(() => void setImmediate(() => setImmediate(stop)));
    };
    return {
      cancel: (_, id: number) => this.forget(id)?.abort(),
      "process.print": (_, stream: "stdout" | "stderr", text: string) => {
        const writing = (stream === "stdout" ? console.stdio : console.stderr)
          .write(encodeUtf8(stream === "stdout" ? text : this.program.mapStack(text)))
          .catch(ignoreError);
        this.printing = this.printing.then(() => writing);
      },
      "clock.monotonic": () => clock.monotonic(),
      "clock.sleep": ({ signal }, delayMs: number) => (delayMs > 0 ? sleep(clock, delayMs, signal) : undefined),
      "process.args": () => console.args,
      "process.env": (_, name: string) => console.env(name),
      [BACKGROUND_CALL]: ({ signal }, name: ProcessSignal) => nextSignal(name, signal),
      "process.setExitStatus": (_, status: number) => void (this.exitStatus = status & 0xff),
      "process.exit": (_, status: number) => {
        this.end({ status: status & 0xff, ending: "exit" });
        throw new Error("The device is off.");
      },
    };
  }

  private forget(id: number): Canceller | undefined {
    const call = this.pending.get(id);
    this.pending.delete(id);
    this.background.delete(id);
    return call;
  }

  private deliverReplies(): void {
    for (const [id, reply] of this.replies.splice(0)) {
      if (!this.hasEnded && this.forget(id)) this.enter(() => this.engine.deliver(id, reply));
    }
  }

  private enter(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.end(this.endingOf(error));
    }
    if (this.pending.size > this.background.size) return;
    if (!this.engine.isSuspended) return this.end({ status: this.exitStatus, ending: "exit" });
    // With the heap full, the engine cannot even pass on a rejection.
    const starved = this.endingOf(new Error("it stalled"));
    this.end(starved.ending === "out-of-memory" ? starved : { ...STALLED, ending: "uncaught-error" });
  }

  private endingOf(error: unknown): Ending {
    const { heapBytes } = this.machine.profile;
    const text =
      error instanceof GuestError ? this.program.mapStack(error.message) : `The engine failed: ${messageOf(error)}`;
    // With the heap full, the engine may fail in any way at all.
    const isFull = !(error instanceof GuestError) && this.engine.peakHeapBytes() > 0.98 * heapBytes;
    if (!isFull && !text.startsWith("InternalError: out of memory"))
      return { status: 1, ending: "uncaught-error", message: explainMissingGlobal(text) };
    const message = text.replace(
      /.*/,
      `Out of memory: the program needs more than the profile's heap of ${heapBytes} bytes.`,
    );
    return { status: 1, ending: "out-of-memory", message };
  }

  /** The first ending counts. */
  private end(ending: Ending | LichenError): void {
    this.hasEnded = true;
    this.finished.resolve(ending);
    for (const child of this.children) child.end(STOPPED);
  }
}

export function runSession(program: Program, options: MachineOptions & WaitOptions): Promise<GuestOutcome> {
  return new Session(program, options).run(options);
}
