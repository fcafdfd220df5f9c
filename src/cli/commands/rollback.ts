import { rollBack } from "../../deploy/status.ts";
import { defineCommand, JSON_FLAG } from "../command.ts";
import { print, printJson } from "../../settings/io.ts";

export const command = defineCommand({
  summary: "Go back to the version before this one.",
  flags: JSON_FLAG,
  details: "It takes effect at the next start. The stores and your data stay as they are.",
  example: "lichen rollback",
  async run({ platform, flags }) {
    const { version } = await rollBack(platform);
    await (flags.json
      ? printJson(platform, { changed: true, version })
      : print(platform, `Version ${version} is current from the next start.`));
  },
});
