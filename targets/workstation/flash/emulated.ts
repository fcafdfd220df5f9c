// An emulated device. The updater on its own disk checks and installs the image.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { flashedTarget, STATE_FOLDERS, stateOnHost } from "../../../emulator/flashed.ts";
import { storedProgram } from "../../../emulator/program.ts";
import { runProgram } from "../../../emulator/run.ts";
import { UPDATER } from "../../../src/deploy/layout.ts";
import { commandOf, type ImageTarget } from "../../../src/deploy/manifest.ts";
import type { Platform } from "../../../src/hal/platform.ts";
import { usageError } from "../../../src/settings/flags.ts";
import { readAnswer } from "./answers.ts";
import type { Destination } from "./destination.ts";
import { surveyFolder, writeFiles } from "./folder.ts";

type Profile = keyof typeof STATE_FOLDERS;

export function emulatedDestination(platform: Platform, stateFolder: string): Destination {
  const deviceFor = (profile: Profile): Platform => ({ ...platform, stateFolder: stateOnHost(stateFolder, profile) });
  let profile: Profile;

  function chooseProfile(target: ImageTarget | undefined): Profile {
    const flashed = flashedTarget(stateFolder);
    if (flashed ?? target !== "node") return flashed ?? (target as Profile | undefined) ?? "ce";
    throw usageError("The emulator runs images for ce and quickjs. For node, flash to dir:PATH and start PATH/run.");
  }

  return {
    async survey(target) {
      profile = chooseProfile(target);
      const engine = { command: "qjs", version: "emulated" };
      const found = await surveyFolder(deviceFor(profile));
      return { ...found, folder: STATE_FOLDERS[profile], engine, hasShell: false, holdsUpload: false };
    },
    async install({ image, provision, words, evidence }) {
      if (provision) await writeFiles(deviceFor(profile), provision);
      const workingFolder = mkdtempSync(join(tmpdir(), "lichen-card-"));
      try {
        await writeFiles({ ...platform, stateFolder: workingFolder }, new Map([...evidence, ["image", image]]));
        const updater = storedProgram(`${STATE_FOLDERS[profile]}/${UPDATER}/${commandOf(profile)}`);
        const args = ["update", "image", "--json", ...words];
        const { status, stdout, stderr } = await runProgram(profile, updater, { args, stateFolder, workingFolder });
        return readAnswer({ status, output: stdout + stderr });
      } finally {
        rmSync(workingFolder, { recursive: true, force: true });
      }
    },
    close: async () => {},
  };
}
