import type { CancelSignal } from "../base/cancel.ts";
import type { Duplex, Sink } from "../base/streams.ts";

export type ProcessSignal = "SIGINT" | "SIGTERM" | "SIGHUP";

/** The running program's own surroundings. Commands use it, and of the library only the installer does. */
export interface Process {
  /** Without the engine and the script. */
  readonly args: readonly string[];
  env(name: string): string | undefined;
  /** Standard input and output as one stream, which is also how inetd hands over a connection. */
  readonly stdio: Duplex;
  readonly stderr: Sink;
  isTerminal(stream: "stdin" | "stdout" | "stderr"): boolean;
  /** Asks on the terminal, without echo. Undefined if there is no terminal. */
  readSecret(prompt: string): Promise<string | undefined>;
  /** Replaces the signal's usual effect. Returns what restores it. */
  onSignal(signal: ProcessSignal, handler: () => void): () => void;
  /** About how many more bytes the program could allocate. Undefined if the system does not tell. */
  freeMemory(): number | undefined;
  /** Ends the program at once. Await its writes first. */
  exit(status: number): never;
  /** Runs a JavaScript module to its end, in an engine of its own. Without it, a device cannot install an image. */
  runScript?(path: string, args: readonly string[], options?: ScriptOptions): Promise<ScriptResult>;
  /** Absent where there are no other programs to run. */
  readonly system?: HostSystem;
  /** Absent where a program cannot run as several processes. */
  readonly workers?: Workers;
}

export interface ScriptOptions {
  /** The engine's executable. The default is the one that LICHEN_ENGINE names, or else the device's own. */
  readonly engine?: string;
  /** Added to the environment. */
  readonly env?: Readonly<Record<string, string>>;
  /** Gives it no input and keeps the first 4,096 characters of its output. Otherwise it shares the standard streams. */
  readonly capture?: boolean;
  /** In place of `capture`: gives it no input, and passes on all its output and messages as they come. */
  readonly onOutput?: (bytes: Uint8Array) => void;
  /** Asks it to stop, and ends it `graceMs` later. The call still resolves, once it has ended. */
  readonly signal?: CancelSignal;
  /** The default is 5 s. */
  readonly graceMs?: number;
}

export interface ScriptResult {
  /** Above 128 if it was ended from outside. */
  readonly status: number;
  readonly output: string;
}

/** What it takes to install a command as a service. */
export interface HostSystem {
  readonly workingFolder: string;
  /** The engine and the script, by their full paths. */
  readonly ownCommand: readonly string[];
  /** Runs a program to its end, without a shell. */
  run(program: string, args: readonly string[]): Promise<{ ok: boolean; output: string }>;
}

/** Copies of this command that share its listening ports. */
export interface Workers {
  /** In a worker: its number, from 1, and the supervisor's secret. Otherwise undefined. */
  join(): Promise<{ number: number; secret: Uint8Array } | undefined>;
  /** Starts them, passes signals on, and replaces one that dies. Resolves with the exit status once all have ended. */
  supervise(count: number, secret: Uint8Array): Promise<number>;
}
