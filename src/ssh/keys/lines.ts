import { LichenError } from "../../base/errors.ts";

/** Ten times the line of the largest RSA key. On QuickJS a regular expression takes memory for each repetition. */
const MAX_LINE = 32_768;
/** Each line that is kept, or reported, takes far more memory than its bytes. */
export const MAX_ENTRIES = 4096;

/** The lines of a file of keys, trimmed and numbered, one at a time. Empty lines and comments are left out. */
export function* linesOf(text: string): Generator<[line: string, number: number], void> {
  const find = (end: string, from: number): number => (text.indexOf(end, from) + 1 || text.length + 1) - 1;
  for (let start = 0, number = 1, cr = -1, lf = -1; start < text.length; number++) {
    if (cr < start) cr = find("\r", start);
    if (lf < start) lf = find("\n", start);
    const end = cr < lf ? cr : lf;
    if (end - start > MAX_LINE) {
      throw new LichenError("limit-exceeded", `Line ${number} is longer than ${MAX_LINE} characters.`);
    }
    const line = end > start && text.slice(start, end).trim();
    if (line && line[0] !== "#") yield [line, number];
    start = lf === cr + 1 ? lf + 1 : end + 1;
  }
}

/** The base64 among a block's lines. A header has a colon, and goes on after a backslash (RFC 4716 §3.3). */
export function rfc4716Body(lines: readonly string[]): string {
  return lines.filter((line, i) => !line.includes(":") && !lines[i - 1]?.endsWith("\\")).join("");
}
