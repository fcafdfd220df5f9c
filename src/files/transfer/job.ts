// What every transfer shares: problems, progress and cancelling.
import { throwIfCancelled } from "../../base/cancel.ts";
import { type ErrorCode, isLichenError, LichenError } from "../../base/errors.ts";
import { quote } from "../../base/text.ts";
import type { Clock } from "../../hal/clock.ts";
import { createPacer } from "../../net/timers.ts";
import type {
  Item,
  ItemProblem,
  JobOptions,
  ProblemKind,
  Reaction,
  TransferProblem,
  TransferProgress,
} from "./types.ts";

const REFUSAL_CODES = { conflict: "already-exists", unsafe: "invalid-path", unsupported: "unsupported" } as const;

/** No reaction to one item can mend these. */
const FATAL: ErrorCode[] = ["cancelled", "limit-exceeded", "invalid-argument", "out-of-memory", "power-cut"];

const MAX_LISTED_PROBLEMS = 1000;

/** `reason` completes "Cannot write NAME: ...". */
export function refusal(problem: keyof typeof REFUSAL_CODES, path: string, reason: string): LichenError {
  return new LichenError(REFUSAL_CODES[problem], `Cannot write ${quote(path)}: ${reason}.`, {
    details: { path, problem },
  });
}

export class Job {
  readonly result: Record<"files" | "bytes" | "folders" | "skipped", number> & { problems?: ItemProblem[] } = {
    files: 0,
    bytes: 0,
    folders: 0,
    skipped: 0,
  };
  /** Await it at each step of a long loop. */
  readonly pace: () => Promise<void>;
  private readonly clock: Clock;
  private readonly options: JobOptions;
  /** Errors that the handler has seen, and chose to fail on. */
  private readonly decided = new WeakSet<Error>();
  private totals?: { totalFiles: number; totalBytes: number };
  private readonly done = { files: 0, bytes: 0 };
  private current = { path: "", fileBytes: 0, fileSize: 0 };
  private moved = 0;
  private startedAt?: number;

  constructor(clock: Clock, options: JobOptions) {
    this.clock = clock;
    this.options = options;
    this.pace = createPacer(clock, options.signal);
  }

  /** Throws the problem's error if the reaction is `fail`. */
  async react(problem: TransferProblem): Promise<Reaction> {
    const reaction = (await this.options.onProblem?.(problem)) ?? problem.defaultReaction;
    throwIfCancelled(this.options.signal);
    if (!problem.reactions.includes(reaction)) {
      const choices = problem.reactions.join(", ");
      throw new LichenError(
        "invalid-argument",
        `${quote(reaction)} cannot apply to ${quote(problem.path)}. Choose from ${choices}.`,
      );
    }
    if (problem.kind !== "exists") this.note(problem, reaction);
    if (reaction !== "fail") return reaction;
    this.decided.add(problem.error);
    throw problem.error;
  }

  private note({ kind, path, error: { code, message }, attempt }: TransferProblem, reaction: Reaction): void {
    const problems = (this.result.problems ??= []);
    if (attempt > 1 && problems[problems.length - 1]?.path === path) problems.pop();
    if (problems.length < MAX_LISTED_PROBLEMS) problems.push({ kind, path, code, message, reaction });
  }

  /** Runs `work` until it succeeds or the handler gives it up. Returns false if it was skipped. */
  async attempt(
    path: string,
    work: (attempt: number) => Promise<unknown>,
    { canRetry = true, kind = "failed" }: { canRetry?: boolean; kind?: ProblemKind } = {},
  ): Promise<boolean> {
    for (let attempt = 1; ; attempt++) {
      try {
        await work(attempt);
        return true;
      } catch (error) {
        if (!isLichenError(error) || FATAL.includes(error.code) || this.decided.has(error)) throw error;
        const found = (error.details.problem as ProblemKind | undefined) ?? kind;
        const reactions: Reaction[] = canRetry ? ["fail", "skip", "retry"] : ["fail", "skip"];
        const defaultReaction = found === "unsupported" || found === "attributes" ? "skip" : "fail";
        if ((await this.react({ kind: found, path, error, reactions, defaultReaction, attempt })) === "skip")
          return false;
      }
    }
  }

  found({ path, kind, size }: Pick<Item, "path" | "kind" | "size">): void {
    this.totals ??= { totalFiles: 0, totalBytes: 0 };
    if (kind !== "folder") this.totals.totalFiles++;
    this.totals.totalBytes += size;
    this.current = { path, fileBytes: 0, fileSize: size };
    this.report("scanning");
  }

  beginFile({ path, size }: Pick<Item, "path" | "size">, start = 0): void {
    this.startedAt ??= this.clock.monotonic();
    this.current = { path, fileBytes: start, fileSize: size };
  }

  /** Passes on the content of the current file, reporting as it goes. */
  async *watch(content: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array, void> {
    for await (const chunk of content) {
      yield chunk;
      this.current.fileBytes += chunk.length;
      this.moved += chunk.length;
      this.report("transferring");
      await this.pace();
    }
  }

  get fileBytes(): number {
    return this.current.fileBytes;
  }

  endFile(): void {
    this.current.fileBytes = this.current.fileSize;
    this.done.files++;
    this.report("transferring");
    this.done.bytes += this.current.fileSize;
    this.current = { path: "", fileBytes: 0, fileSize: 0 };
  }

  report(stage: TransferProgress["stage"]): void {
    if (!this.options.onProgress) return;
    const { path, fileSize } = this.current;
    // Text mode can make a file longer than the scan found it.
    const fileBytes = Math.min(this.current.fileBytes, fileSize);
    const elapsedMs = this.startedAt === undefined ? 0 : this.clock.monotonic() - this.startedAt;
    const bytesPerSecond = elapsedMs > 0 ? (this.moved * 1000) / elapsedMs : 0;
    const { files, bytes } = this.done;
    this.options.onProgress({
      stage,
      path,
      fileBytes,
      fileSize,
      files,
      bytes: bytes + fileBytes,
      ...this.totals,
      bytesPerSecond,
    });
  }
}
