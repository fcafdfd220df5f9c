// Which programs are running, by /proc (proc(5)). A process number alone would be used again, at the latest after a boot.
import { shortDigest } from "../src/base/text.ts";
import { uniqueDigits } from "../src/files/temporary.ts";
import type { RunningPrograms } from "../src/hal/file-system.ts";

/** The machine, its boot, the container, the start time, the process number, and this copy of the library. */
const NAME = /^(.{4})(.{4})(.{4})(.{4})([\da-z]+).{3}$/;

const tagOf = (text: string): string => shortDigest(text).slice(4);

/** `readText` gives an empty text for a file that it cannot read. Undefined without /proc. */
export function findLinuxPrograms(readText: (path: string) => string): RunningPrograms | undefined {
  /** Undefined for a process that has ended, even if nobody has collected its status. */
  function startOf(status: string): string | undefined {
    const [state = "", ...fields] = status.slice(status.lastIndexOf(")") + 2).split(" ");
    const start = fields[18];
    return start === undefined || /[ZX]/.test(state) ? undefined : tagOf(start);
  }
  const ownStatus = readText("/proc/self/stat");
  const [ownStart, bootId] = [startOf(ownStatus), readText("/proc/sys/kernel/random/boot_id")];
  if (ownStart === undefined || bootId === "") return undefined;
  const ownMachine = tagOf(readText("/proc/sys/kernel/hostname") + readText("/etc/machine-id"));
  const [ownBoot, ownContainer] = [tagOf(bootId), tagOf(startOf(readText("/proc/1/stat")) ?? "")];

  return {
    self: [ownMachine, ownBoot, ownContainer, ownStart, parseInt(ownStatus).toString(36), uniqueDigits(3)].join(""),
    isRunning(program) {
      const [, machine, boot, container, start, number = ""] = NAME.exec(program) ?? [];
      if (machine !== ownMachine) return undefined;
      if (boot !== ownBoot) return false;
      if (container !== ownContainer) return undefined;
      return startOf(readText(`/proc/${parseInt(number, 36)}/stat`)) === start;
    },
  };
}
