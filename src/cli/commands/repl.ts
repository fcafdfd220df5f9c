import { ignoreError } from "../../base/errors.ts";
import { StreamReader } from "../../base/stream-reader.ts";
import { decodeUtf8Lossy, encodeUtf8 } from "../../base/text.ts";
import { print } from "../../settings/io.ts";
import { format, inspect } from "../../web/inspect.ts";
import { defineCommand } from "../command.ts";

const MAX_LINE_BYTES = 65_536;

/** Called indirectly, `eval` runs in the global scope. */
const run = (source: string): unknown => (0, eval)(source);

/** Compiles it, and does not run it. */
function isValid(source: string): boolean {
  try {
    run(`(async () => { ${source}\n})`);
    return true;
  } catch {
    return false;
  }
}

function isUnfinished(source: string): boolean {
  const count = (pattern: RegExp): number => source.match(pattern)?.length ?? 0;
  return !isValid(source) && (count(/[([{]/g) > count(/[)\]}]/g) || count(/`/g) % 2 === 1);
}

/** What `eval` declares ends with it, so a declaration becomes an assignment to a global. */
function evaluate(entry: string): unknown {
  const assignment = /^\s*(?:const|let|var)\s+([^]*=[^]*?);?\s*$/.exec(entry)?.[1];
  if (assignment && isValid(`(${assignment}\n)`)) return run(`(async () => void (${assignment}\n))()`);
  const source = entry.replace(/^\s*class\s+([\w$]+)/, "var $1 = $&").replace(/^\s*(?:const|let)\b/, "var");
  const expression = `(${source.replace(/;\s*$/, "")}\n)`;
  const isExpression = !/^\s*(?:async\s+)?function\b/.test(source) && isValid(expression);
  if (isExpression) return run(`(async () => ${expression})()`);
  const awaits = /\bawait\b/.test(source) && !/^\s*async\s+function\b/.test(source);
  return run(awaits ? `(async () => { ${source}\n})()` : source);
}

export const command = defineCommand({
  summary: "Try JavaScript on this device, a line at a time.",
  flags: {},
  details:
    "`platform` is at hand, `_` is the last result, and a promise is awaited. The end of input or .exit ends it.\n" +
    "The status is 1 if input that is not from a terminal caused an error.",
  example: "lichen repl",
  async run({ platform }) {
    const { stdio, stderr } = platform.process;
    const isTyped = platform.process.isTerminal("stdin");
    let printing = Promise.resolve();
    const log = (...values: unknown[]): void => void (printing = print(platform, format(...values)).catch(ignoreError));
    Object.assign(globalThis, { platform }, platform.name !== "node" && { console: { log, warn: log, error: log } });
    const lines = new StreamReader(stdio, "The line");
    let [entry, hasFailed] = ["", false];
    for (;;) {
      if (isTyped) await stderr.write(encodeUtf8(entry ? "... " : "> "));
      const line = await lines.readLine(MAX_LINE_BYTES);
      entry += line ? `${decodeUtf8Lossy(line)}\n` : "";
      if (entry.trim() === ".exit") break;
      if (line && isUnfinished(entry)) continue;
      try {
        const result = await evaluate(entry);
        if (result !== undefined) await print(platform, inspect(Object.assign(globalThis, { _: result })._));
      } catch (error) {
        hasFailed = true;
        await stderr.write(encodeUtf8(`Uncaught ${error instanceof Error ? String(error) : inspect(error)}\n`));
      }
      await printing;
      entry = "";
      if (!line) break;
    }
    return hasFailed && !isTyped ? 1 : 0;
  },
});
