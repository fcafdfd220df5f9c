import type { LazyCommand } from "../../src/cli/command.ts";

/** The commands that need a workstation's tools. */
export const WORKSTATION_COMMANDS: Readonly<Record<string, LazyCommand>> = {
  emulate: {
    summary: "Run a command, or your own program, on an emulated device.",
    load: () => import("../../emulator/command.ts"),
  },
  init: { summary: "Make a project for a program of your own.", load: () => import("./init/command.ts") },
  engine: { summary: "Build the static engine for an old device.", load: () => import("./engine/command.ts") },
  image: { summary: "Build and inspect signed images.", load: () => import("./image/command.ts") },
  release: { summary: "Publish images to a channel, which devices poll.", load: () => import("./fleet/release.ts") },
  fleet: { summary: "See how a fleet's devices are.", load: () => import("./fleet/status.ts") },
  flash: {
    summary: "Install an image on a card, in the emulator, or over SSH or a serial console.",
    load: () => import("./flash/command.ts"),
  },
};
