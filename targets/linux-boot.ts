import type { Boot } from "../src/hal/clock.ts";

/** By /proc (proc(5)). `readText` gives an empty text for a file that it cannot read. */
export function findLinuxBoot(readText: (path: string) => string): Boot | undefined {
  const [id, seconds] = [readText("/proc/sys/kernel/random/boot_id").trim(), parseFloat(readText("/proc/uptime"))];
  return id !== "" && seconds >= 0 ? { id, uptimeMs: seconds * 1000 } : undefined;
}
