import type { Platform } from "../hal/platform.ts";
import type { Flags, FlagValues } from "../settings/flags.ts";

/** 0: done, or valid. 1: the answer is no, or the operation failed. 2: wrong usage or unreadable input. */
export type ExitStatus = number;

export interface Invocation<F extends Flags = Flags> {
  readonly platform: Platform;
  readonly flags: FlagValues<F>;
  readonly operands: readonly string[];
  /** What `--state` said, if it was given. `platform.stateFolder` already follows it. */
  readonly state: string | undefined;
}

export interface Command<F extends Flags = Flags> {
  /** One sentence. */
  readonly summary: string;
  /** As help shows them, which also sets how many are accepted: "ARCHIVE PATH...", "[FILE]". */
  readonly operands?: string;
  readonly flags: F;
  /** Everything after this many operands is an operand too, for a command that starts another. */
  readonly passThroughAfter?: number;
  /** Further paragraphs of help. */
  readonly details?: string;
  /** A whole command line. */
  readonly example: string;
  /** Resolving to nothing means 0. */
  run(invocation: Invocation<F>): Promise<ExitStatus | void>;
}

/** A command that only chooses among others, like `lichen cache`. Each is loaded when it is chosen. */
export interface CommandGroup {
  readonly summary: string;
  readonly example: string;
  readonly commands: Readonly<Record<string, CommandEntry>>;
}

export type CommandEntry = Command | CommandGroup | LazyCommand;

export interface LazyCommand {
  readonly summary: string;
  load(): Promise<{ readonly command: Command | CommandGroup }>;
}

/** Gives `run` the exact types of its flags. */
export function defineCommand<const F extends Flags>(command: Command<F>): Command {
  return command;
}

export const JSON_FLAG = { json: { help: "Print the result as JSON." } } as const satisfies Flags;
