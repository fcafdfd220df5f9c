import type { Device } from "../ce/device.ts";
import { type Host, throwToHost } from "./host.ts";

declare const device: Device;

export const host: Host = {
  print: (stream, line) => void device.call("process.print", [stream, `${line}\n`]),
  env: (name) => (device.call("process.env", [name]) as string | null) ?? undefined,
  monotonic: () => device.call("clock.monotonic", []) as number,
  setTimer: (delayMs, callback) => device.start("clock.sleep", [delayMs], undefined, () => callback()),
  setExitStatus: (status) => void device.call("process.setExitStatus", [status]),
  crash: throwToHost,
};
