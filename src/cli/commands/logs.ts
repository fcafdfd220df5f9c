import { readDevice } from "../../deploy/layout.ts";
import { formatLogLine, readLog } from "../../fleet/service/log.ts";
import { parseInteger } from "../../settings/flags.ts";
import { print, printJson, printMessage } from "../../settings/io.ts";
import { defineCommand, JSON_FLAG } from "../command.ts";

export const command = defineCommand({
  summary: "Show the service's log.",
  flags: { lines: { value: "N", short: "n", help: "Only the last N lines." }, ...JSON_FLAG },
  details:
    "It holds what the program and the agent have printed, and how each run ended. The newest lines may be in memory still.",
  example: "lichen logs --lines 50",
  async run({ platform, flags }) {
    const count = parseInteger("lines", flags.lines, 1) ?? Infinity;
    await readDevice(platform);
    const lines = (await readLog(platform)).lines.slice(-count);
    if (flags.json) return printJson(platform, { lines });
    if (lines.length > 0) return print(platform, lines.map(formatLogLine).join("\n"));
    return printMessage(platform, "The log is empty. Only an image built with --service keeps one.");
  },
});
