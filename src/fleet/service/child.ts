// One run of a supervised script: its output line by line, its messages to the supervisor, and how it ended.
import { toHex } from "../../base/bytes.ts";
import type { CancelSignal } from "../../base/cancel.ts";
import { isLichenError } from "../../base/errors.ts";
import { decodeLatin1, decodeUtf8Lossy, encodeLatin1 } from "../../base/text.ts";
import { runWithEngineOf } from "../../deploy/programs.ts";
import { type SlotContent, slotPath } from "../../deploy/slots.ts";
import type { Launching } from "../../deploy/start.ts";
import { SUPERVISOR_VARIABLE } from "../../deploy/supervision.ts";

export interface Child {
  /** In the slot. */
  readonly script: string;
  readonly args: readonly string[];
  readonly signal: CancelSignal;
  readonly graceMs?: number;
  onLine(text: string): void;
  onMessage(words: readonly string[]): void;
}

const MAX_LINE_BYTES = 1024;
/** A message that is still arriving must not be cut in two. */
const MAX_MESSAGE_BYTES = 128;

/** Those that have the same number on every processor. */
const SIGNALS: Readonly<Record<number, string>> = {
  4: "SIGILL",
  6: "SIGABRT",
  9: "SIGKILL",
  11: "SIGSEGV",
  15: "SIGTERM",
};

function describeStatus(status: number): string {
  const signal = SIGNALS[status - 128];
  return signal ? `was ended by ${signal}` : `ended with ${status}`;
}

/** Resolves to how it ended, as the rest of a sentence: "ended with 1". */
export async function runChild(platform: Launching, content: SlotContent, child: Child): Promise<string> {
  const word = toHex(platform.random.bytes(8));
  const message = new RegExp(`${word} ([\\w -]*)\\r?\\n`, "g");
  const emit = (line: string): void => child.onLine(decodeUtf8Lossy(encodeLatin1(line.replace(/\r$/, ""))));
  /** Each character is a byte. */
  let pending = "";
  function onOutput(bytes: Uint8Array): void {
    // A message may land in the middle of a line.
    const text = (pending + decodeLatin1(bytes)).replace(message, (_, words: string) => {
      child.onMessage(words.split(" "));
      return "";
    });
    const lines = text.split("\n");
    pending = lines.pop() ?? "";
    for (; pending.length > MAX_LINE_BYTES + MAX_MESSAGE_BYTES; pending = pending.slice(MAX_LINE_BYTES))
      lines.push(pending.slice(0, MAX_LINE_BYTES));
    for (const line of lines) {
      for (let at = 0; at === 0 || at < line.length; at += MAX_LINE_BYTES) emit(line.slice(at, at + MAX_LINE_BYTES));
    }
  }

  const { script, args, signal, graceMs } = child;
  try {
    const options = { env: { [SUPERVISOR_VARIABLE]: word }, onOutput, signal, graceMs };
    const command = [slotPath(platform, content.slot, script), ...args];
    return describeStatus((await runWithEngineOf(platform, content, command, options)).status);
  } catch (error) {
    if (!isLichenError(error, "unavailable")) throw error;
    return `could not be started (${error.message})`;
  } finally {
    if (pending !== "") emit(pending);
  }
}
