import { decodeLatin1 } from "../../src/base/text.ts";
import { os } from "./engine.ts";

/** A file in /proc, which has no size and comes a page at a time. Empty if it cannot be read. */
export function readProcFile(path: string): string {
  const fd = os.open(path, os.O_RDONLY);
  if (fd < 0) return "";
  const buffer = new Uint8Array(4096);
  const pieces: string[] = [];
  for (let count; (count = os.read(fd, buffer.buffer, 0, buffer.length)) > 0;) {
    pieces.push(decodeLatin1(buffer.subarray(0, count)));
  }
  os.close(fd);
  return pieces.join("");
}

/** A row of /proc/meminfo, in bytes. */
export function memoryFigure(name: string): number | undefined {
  const row = new RegExp(`^${name}: +(\\d+)`, "m").exec(readProcFile("/proc/meminfo"));
  return row ? Number(row[1]) * 1024 : undefined;
}
