// JSON that people edit. Engines word its faults differently, and quote the text, which may hold secrets.
import { LichenError } from "./errors.ts";

/** A string is taken in pieces, since QuickJS's regular expressions take memory for each repetition. */
const TOKEN = /[{}[\]:,"]|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null/y;
// eslint-disable-next-line no-control-regex
const STRING_PIECE = /[^"\\\x00-\x1f]{1,256}|\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y;
const SPACE = /[ \t\r\n]{1,256}/y;

/** Where the first fault is, and what it is. */
function findFault(text: string): [offset: number, fault: string] {
  const closers: string[] = [];
  let at = 0;
  const take = (pattern: RegExp): string | undefined => {
    pattern.lastIndex = at;
    const found = pattern.exec(text)?.[0];
    at += found?.length ?? 0;
    return found;
  };
  let wanted: "a value" | "a name in double quotes" | "a colon" | "a comma" = "a value";
  for (let last = "", lastAt = 0; ;) {
    while (take(SPACE));
    const [start, closer] = [at, closers[closers.length - 1]];
    const token = take(TOKEN) ?? "";
    if (token === '"') {
      while (take(STRING_PIECE));
      if (text[at] !== '"') return [at, text[at] === "\\" ? "a backslash must be doubled" : "a quote is not closed"];
      at++;
    }
    if (token === closer && last === ",") return [lastAt, "a comma has nothing after it"];
    if (token === closer && (wanted === "a comma" || last === "{" || last === "[")) {
      closers.pop();
      wanted = "a comma";
    } else if (wanted === "a comma" && !closer) return [start, "something follows its end"];
    else if (wanted === "a comma" && token === ",") wanted = closer === "}" ? "a name in double quotes" : "a value";
    else if (wanted === "a name in double quotes" && token === '"') wanted = "a colon";
    else if (wanted === "a colon" && token === ":") wanted = "a value";
    else if (wanted !== "a value" || /^[}\]:,]?$/.test(token))
      return start === text.length ? [lastAt, "it is cut short"] : [start, `${wanted} is expected`];
    else {
      if (token === "{" || token === "[") closers.push(token === "{" ? "}" : "]");
      wanted = token === "{" ? "a name in double quotes" : token === "[" ? "a value" : "a comma";
    }
    [last, lastAt] = [token, start];
  }
}

/** Throws `malformed` with the line of the first fault. `path` names the file. */
export function parseJsonFile(path: string, text: string): unknown {
  // Text that was copied from a web page has no-break spaces for its indentation, and perhaps a fence around it.
  const tidy = text.replace(/^[ \t\xa0]+/gm, " ").replace(/^```\w*$/gm, "");
  try {
    return JSON.parse(tidy);
  } catch {
    const [offset, fault] = findFault(tidy);
    const line = tidy.slice(0, offset).split(/\r\n?|\n/).length;
    throw new LichenError("malformed", `${path}, line ${line}: This is not valid JSON: ${fault}.`, {
      details: { input: path, line },
    });
  }
}
