import { LichenError, messageOf } from "../base/errors.ts";
import { quote } from "../base/text.ts";

/** Plain text, "mask:" and text with `*` and `?`, "regex:" and a pattern, or a RegExp. "text:" forces the first. */
export type PromptSpec = string | RegExp;

export interface Prompt {
  readonly description: string;
  /** How many lines it may have before its last. */
  readonly extraLines: number;
  /** Where the prompt starts, if `text` ends with it. Otherwise -1. */
  find(text: string): number;
}

/** How much of the end of the text a prompt is looked for in. */
export const MAX_PROMPT_LENGTH = 512;

/** Spaces after a prompt are optional. */
const AT_END = " *(?![^])";
const LAST_SIGN = "[$#>%\\]❯»]";

/** A line of a banner: text between two "#", or a rule. Python's ">>>" is not one. */
const BANNER_LINE = `(?: *#.+#|.*###|.*[$%>]{4})${AT_END}`;

/** Where the kernel messages start that end `text`, if they broke into a line, which may have been the prompt. */
export function interruptionIn(text: string): number {
  const lines = text.split("\n");
  if (lines.pop() !== "") return -1;
  for (let lineStart = text.length, line; (line = lines.pop()) !== undefined;) {
    lineStart -= line.length + 1;
    const at = line.search(/\[ *\d+\.\d+\] /);
    if (at !== 0) return at < 0 ? -1 : lineStart + at;
  }
  return -1;
}

export function escapePattern(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&");
}

/** Each middle part is taken at its first place and never tried again, so many stars cost no more than one. */
function maskPattern(mask: string): string {
  const [first, ...others] = mask.split(/\*+/).map((part) => part.split("?").map(escapePattern).join("."));
  const last = others.pop();
  const middle = others.map((part, i) => `(?=(.*?${part}))(?:\\${i + 1})`).join("");
  return last === undefined ? first! : `${first || "^"}${middle}.*${last}`;
}

function sourceOf(spec: string): string {
  const [, kind, body] = /^(?:(text|mask|regex):)?(.*)$/s.exec(spec)!;
  if (body!.trim() === "" || body!.length > MAX_PROMPT_LENGTH) {
    throw new LichenError("invalid-argument", `A prompt needs from 1 to ${MAX_PROMPT_LENGTH} characters.`);
  }
  if (kind !== "regex") return (kind === "mask" ? maskPattern : escapePattern)(body!.replace(/ +$/, ""));
  try {
    return new RegExp(body!).source;
  } catch (error) {
    throw new LichenError("invalid-argument", `The prompt ${quote(spec)} is not a valid pattern: ${messageOf(error)}.`);
  }
}

export function parsePrompt(spec: PromptSpec): Prompt {
  const [source, flags] = typeof spec === "string" ? [sourceOf(spec), ""] : [spec.source, spec.flags];
  const pattern = new RegExp(`(?:${source})${AT_END}`, `${flags.replace(/[gmy]/g, "")}m`);
  return {
    description: typeof spec === "string" ? quote(spec) : String(spec),
    extraLines: source.split(/\n|\\n/).length - 1,
    find: (text) => text.search(pattern),
  };
}

/** Any line that ends as prompts usually do. */
export function likelyPrompt(): Prompt {
  return {
    ...parsePrompt(new RegExp(`^(?!${BANNER_LINE}).*${LAST_SIGN}`)),
    description: "any line that ends with $, #, >, % or ]",
  };
}

/**
 * The prompt that `line` is an example of. It is known again when its numbers change, and when the folder, user or mode
 * does: "ann@box:~$" also as "root@box:/tmp#", "sw1>" as "sw1(config)#", and "/ #" as "/tmp #".
 */
export function learnPrompt(line: string): Prompt {
  const anyNumbers = (text: string): string => escapePattern(text).replace(/\d+/g, "\\d+");
  const exactly = (text: string): RegExp => {
    // "/tmp #" is not the end of "/var/tmp #".
    const start = /^[~/]/.test(text) ? "(?<![~/]\\S*)" : "";
    return new RegExp(`${start}${anyNumbers(text)}(?![^])`);
  };
  const [, bracket = "", user, name] = /^([[(<]?)([\w.-]+@)?(\w[\w.-]*)?/.exec(line)!;
  const stem = name ? `${escapePattern(bracket)}${user ? "[\\w.-]+@" : ""}${anyNumbers(name)}` : "^[~/]";
  const end = `${LAST_SIGN}${line.endsWith(" ") ? " " : ""}(?![^])`;
  const changed = new RegExp(/\w|^[~/]/.test(line) ? `${stem}.*${end}` : `^[$#] ?(?![^])`, "m");
  // The last one seen is tried first, since it alone can tell the prompt from output that ended without a newline.
  let known = exactly(line);
  return {
    description: quote(line),
    extraLines: 0,
    find(text) {
      const same = text.search(known);
      if (same >= 0) return same;
      const start = text.search(changed);
      if (start >= 0) known = exactly(text.slice(start));
      return start;
    },
  };
}
