// The page of error codes, from the comments on their type.
import { readFileSync } from "node:fs";
import { table } from "./markdown.mjs";

export function errorsPage() {
  const [, union] = /type ErrorCode =([^]*?";)\n/.exec(readFileSync("src/base/errors.ts", "utf8"));
  const groups = union
    .split(/^ *\/\/ /m)
    .slice(1)
    .flatMap((group) => {
      const rows = [...group.matchAll(/(?:\/\*\* (.*) \*\/\s*)?\| "(.*)"/g)].map(([, meaning, code]) => {
        if (!meaning) throw new Error(`The error code ${code} needs a comment.`);
        return [`\`${code}\``, meaning];
      });
      return [`## ${/^[^.]*/.exec(group)}`, table(["code", "meaning"], rows)];
    });
  return [
    "# Error codes",
    "Lichen throws one class, `LichenError`. Its `code` never changes, so a program should act on that and on its " +
      "[`details`](lichen.md#errordetails), and show the `message` to people. The codes are grouped by who is at fault. " +
      "A validation does not throw for a bad certificate: it returns [problems](../validation.md).",
    ...groups,
  ].join("\n\n");
}
