import { createCanceller } from "../../base/cancel.ts";
import { start } from "../../deploy/start.ts";
import { defineCommand } from "../command.ts";
import { printMessage } from "../../settings/io.ts";

export const command = defineCommand({
  summary: "Start the version that is installed.",
  operands: "[ARGUMENT...]",
  passThroughAfter: 0,
  flags: {},
  details:
    "This is the launcher. A new version is on trial, and if it fails the old one is started in its place. The exit " +
    'status is the program\'s. On a device with a shell, start "run" in the flashed folder instead.',
  example: "lichen emulate ce --state till start -- --verbose",
  async run({ platform, operands }) {
    const { signal, abort } = createCanceller();
    const restore = (["SIGINT", "SIGTERM", "SIGHUP"] as const).map((name) => platform.process.onSignal(name, abort));
    try {
      return await start(platform, { args: operands, signal, onMessage: (text) => printMessage(platform, text) });
    } finally {
      for (const undo of restore) undo();
    }
  },
});
