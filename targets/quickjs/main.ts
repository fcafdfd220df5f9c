// The command's entry. It imports nothing statically, so that it can say what is wrong with an engine or a folder.
import type { Std } from "./engine.ts";

// quickjs-ng has other names for `std` and `os`, and another unit of time. It would look for a file named "std".
if ((globalThis as { navigator?: { userAgent?: string } }).navigator?.userAgent?.startsWith("quickjs-ng"))
  throw new Error('lichen: This qjs is quickjs-ng. Use QuickJS 2024-01-13 or later, or "lichen engine build".');

// @ts-expect-error: the module is built into qjs.
void import("std").then((std: Std) =>
  import("./supervisor.ts")
    .then(({ start }) => start())
    .catch((error: unknown) => {
      std.err.puts(`lichen: Cannot start: ${String(error)}. Is memory short, or the folder incomplete?\n`);
      std.exit(1);
    }),
);
