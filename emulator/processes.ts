// The emulated programs that are running, in this emulator and in others on the same host, as a /proc shows them.
import { readFileSync } from "node:fs";

/** A guest's process number holds the host's, and which of the host process's guests it is. */
const GUESTS_PER_HOST = 1_000_000;
const running = new Set<number>();
let guestCount = 0;

function readHostFile(path: string): string {
  try {
    return readFileSync(path, "latin1");
  } catch {
    return "";
  }
}

export interface ProcessTable {
  /** A file of the guest's /proc. Empty if there is none. */
  readText(this: void, path: string): string;
  /** Takes the guest out of the table. */
  leave(): void;
}

export function joinProcessTable(): ProcessTable {
  const own = process.pid * GUESTS_PER_HOST + (guestCount++ % GUESTS_PER_HOST);
  running.add(own);
  return {
    leave: () => void running.delete(own),
    readText(path) {
      if (/^\/proc\/(uptime|1\/stat|sys\/kernel\/random\/boot_id)$/.test(path)) return readHostFile(path);
      const number = Number(/^\/proc\/(\d+)\/stat$/.exec(path.replace("self", String(own)))?.[1] ?? 0);
      const host = Math.floor(number / GUESTS_PER_HOST);
      if (host === 0 || (host === process.pid && !running.has(number))) return "";
      return readHostFile(`/proc/${host}/stat`).replace(/^\d+/, String(number));
    },
  };
}
