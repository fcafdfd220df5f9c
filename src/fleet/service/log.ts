// A service's log: two files of bounded size, the newer of which only grows. Each line is "TIME SOURCE TEXT".
import { ignoreError } from "../../base/errors.ts";
import { decodeUtf8Lossy, encodeUtf8, printable } from "../../base/text.ts";
import { DAY, formatTime, SECOND } from "../../base/time.ts";
import { createMutex } from "../../base/wait.ts";
import { pathIn, type SlotPlatform, unreadable } from "../../deploy/layout.ts";
import { createFolders, readFile, removeIfPresent, withFile } from "../../files/operations.ts";
import type { Platform } from "../../hal/platform.ts";
import { Alarm } from "../../net/timers.ts";

export type LogSource = "program" | "agent" | "supervisor";

export interface LogLine {
  /** ISO 8601, by the device's clock. */
  readonly time: string;
  readonly source: LogSource;
  readonly text: string;
}

/** A place in the log. The files are numbered, and no number is used twice. */
export interface LogPosition {
  readonly file: number;
  readonly offset: number;
}

const LOGS = "logs";
const MAX_FILE_BYTES = 128 * 1024;
const MAX_WAITING_CHARACTERS = 32 * 1024;
const RECENT_LINES = 20;

// Flash wears by the page, however little of one is written. So each write is charged at least a page, against a budget
// that fills up slowly. While that is spent, the newest lines wait in memory.
const PAGE_BYTES = 4096;
const BUDGET_BYTES = 512 * 1024;
const REFILL_BYTES_PER_MS = (1024 * 1024) / DAY;
const GATHER_MS = SECOND;

const LINE = /^(\d{4}-\S+Z) (program|agent|supervisor) (.*)$/;

const pathOf = (platform: SlotPlatform, file: number): string => pathIn(platform, LOGS, `${file}.log`);

async function listFiles(platform: SlotPlatform): Promise<number[]> {
  const numbers: number[] = [];
  if (!(await platform.files.stat(pathIn(platform, LOGS)))) return numbers;
  for await (const { name } of platform.files.list(pathIn(platform, LOGS)))
    if (/^\d{1,15}\.log$/.test(name)) numbers.push(parseInt(name));
  return numbers.sort((a, b) => a - b);
}

/** The lines after `since`, oldest first, and where they end. What a power cut has torn is left out. */
export async function readLog(
  platform: SlotPlatform,
  since?: LogPosition,
): Promise<{ lines: LogLine[]; end: LogPosition }> {
  const [numbers, lines]: [number[], LogLine[]] = [await listFiles(platform), []];
  // A position past the end is one in a log that has been deleted since.
  const start = since && numbers.some((file) => file >= since.file) ? since : { file: 0, offset: 0 };
  let end = start;
  for (const file of numbers.filter((file) => file >= start.file)) {
    const bytes = await readFile(platform.files, pathOf(platform, file)).catch(unreadable);
    if (!bytes) continue;
    end = { file, offset: bytes.lastIndexOf(0x0a) + 1 };
    const offset = file === start.file && start.offset <= end.offset ? start.offset : 0;
    for (const line of decodeUtf8Lossy(bytes.subarray(offset, end.offset)).split("\n")) {
      const [, time, source, text = ""] = LINE.exec(line) ?? [];
      if (time) lines.push({ time, source: source as LogSource, text: printable(text) });
    }
  }
  return { lines, end };
}

export const formatLogLine = ({ time, source, text }: LogLine): string => `${time} ${source} ${text}`;

/** A log that is full, worn or slow loses lines, and never holds up the service. */
export class LogWriter {
  private readonly platform: SlotPlatform & Pick<Platform, "clock">;
  private readonly alarm: Alarm;
  private readonly inTurn = createMutex();
  private readonly latest: string[] = [];
  private waiting: { readonly line: string; readonly source: LogSource }[] = [];
  private waitingLength = 0;
  private lost = 0;
  private budget = BUDGET_BYTES;
  private budgetAt: number;

  constructor(platform: SlotPlatform & Pick<Platform, "clock">) {
    this.platform = platform;
    this.alarm = new Alarm(platform.clock);
    this.budgetAt = platform.clock.monotonic();
  }

  add(source: LogSource, text: string): void {
    const line = this.lineOf(source, text);
    if (this.latest.push(line) > RECENT_LINES) this.latest.shift();
    this.waiting.push({ line, source });
    this.waitingLength += line.length;
    if (this.waitingLength > MAX_WAITING_CHARACTERS && this.refill() >= 0) return void this.flush();
    // Why the program ended is worth more than what it printed.
    while (this.waitingLength > MAX_WAITING_CHARACTERS) {
      const oldest = this.waiting.findIndex((entry) => entry.source !== "supervisor");
      this.waitingLength -= this.waiting.splice(Math.max(0, oldest), 1)[0]?.line.length ?? 0;
      this.lost++;
    }
    if (!this.alarm.isSet)
      this.alarm.set(Math.max(GATHER_MS, -this.refill() / REFILL_BYTES_PER_MS), () => void this.flush());
  }

  /** The last lines, whether or not they have been written. */
  recent(): string[] {
    return [...this.latest];
  }

  /** Writes what waits, whatever the budget. It never fails. */
  flush(): Promise<void> {
    this.alarm.clear();
    const notice = this.lost > 0 ? [this.lineOf("supervisor", `${this.lost} lines were dropped.`)] : [];
    const lines = [...notice, ...this.waiting.map(({ line }) => line)];
    [this.waiting, this.waitingLength, this.lost] = [[], 0, 0];
    if (lines.length === 0) return this.inTurn(async () => {});
    const bytes = encodeUtf8(`${lines.join("\n")}\n`);
    this.budget = this.refill() - Math.max(PAGE_BYTES, bytes.length);
    return this.inTurn(() => this.append(bytes).catch(() => void (this.lost += lines.length)));
  }

  private lineOf(source: LogSource, text: string): string {
    return formatLogLine({ time: formatTime(this.platform.clock.now()), source, text: printable(text) });
  }

  private refill(): number {
    const now = this.platform.clock.monotonic();
    this.budget = Math.min(BUDGET_BYTES, this.budget + (now - this.budgetAt) * REFILL_BYTES_PER_MS);
    this.budgetAt = now;
    return this.budget;
  }

  private async append(bytes: Uint8Array): Promise<void> {
    const { platform } = this;
    const [{ files }, numbers] = [platform, await listFiles(platform)];
    const last = numbers[numbers.length - 1] ?? 0;
    const size = (await files.stat(pathOf(platform, last)))?.size ?? Infinity;
    const isNew = size + bytes.length >= MAX_FILE_BYTES;
    if (isNew) {
      await createFolders(files, pathIn(platform, LOGS));
      for (const old of numbers.slice(0, -1)) await removeIfPresent(files, pathOf(platform, old));
    }
    const opening = files.open(pathOf(platform, isNew ? last + 1 : last), isNew ? "create" : "update", { mode: 0o640 });
    await withFile(opening, async (file) => {
      let position = isNew ? 0 : size;
      const isTorn = position > 0 && (await file.read(position - 1, 1))[0] !== 0x0a;
      if (isTorn) await file.write(position++, Uint8Array.of(0x0a));
      await file.write(position, bytes);
      await file.sync().catch(ignoreError);
    });
  }
}
