import { passTrial, readBoot } from "../../deploy/boot.ts";
import { readDevice } from "../../deploy/layout.ts";
import { defineCommand, JSON_FLAG } from "../command.ts";
import { print, printJson } from "../../settings/io.ts";

export const command = defineCommand({
  summary: "Keep the version that is on trial.",
  flags: JSON_FLAG,
  details: "For a health check that runs beside your program. A version that has not been started cannot be confirmed.",
  example: "lichen confirm",
  async run({ platform, flags }) {
    await readDevice(platform);
    const changed = await passTrial(platform);
    if (flags.json) return printJson(platform, { changed });
    if (changed) return print(platform, "Confirmed.");
    const boot = await readBoot(platform);
    const isWaiting = typeof boot === "object" && boot.state === "new";
    await print(
      platform,
      `No trial is under way.${isWaiting ? " Start the new version first, and confirm while it runs." : ""}`,
    );
  },
});
