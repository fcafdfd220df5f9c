import { programOf } from "../../../emulator/program.ts";
import { LichenError } from "../../../src/base/errors.ts";
import { decodeTextFile, printable } from "../../../src/base/text.ts";
import { defineCommand } from "../../../src/cli/command.ts";
import { inputError, print } from "../../../src/settings/io.ts";
import { readWhole } from "../input.ts";

function isSourceMap(text: string): boolean {
  try {
    const { mappings, sources } = JSON.parse(text) as Record<string, unknown>;
    return typeof mappings === "string" && Array.isArray(sources);
  } catch {
    return false;
  }
}

export const trace = defineCommand({
  summary: "Show a device's log with your own files and lines in its stack traces.",
  operands: "[LOG]",
  flags: { "source-map": { value: "FILE", required: true, help: 'What "image build" saved for that version.' } },
  details: "Without LOG it reads standard input.",
  example: "lichen image trace till.log --source-map till.map",
  async run({ platform, flags: { "source-map": path }, operands: [log = "-"] }) {
    const sourceMap = decodeTextFile(await readWhole(platform, path));
    if (!isSourceMap(sourceMap)) throw inputError(path, new LichenError("malformed", "It is not a source map."));
    const text = programOf({ code: "", sourceMap }).mapStack(decodeTextFile(await readWhole(platform, log)));
    // A log holds whatever the device's peers sent it.
    await print(platform, text.trimEnd().split(/\r?\n/).map(printable).join("\n"));
  },
});
