import type { CommandGroup } from "../../../src/cli/command.ts";
import { build } from "./build.ts";
import { show, verify } from "./inspect.ts";
import { trace } from "./trace.ts";

export const command: CommandGroup = {
  summary: "Build and inspect signed images.",
  example: build.example,
  commands: { build, show, verify, trace },
};
