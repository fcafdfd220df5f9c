// Linux's watchdog device (Documentation/watchdog/watchdog-api).
import { LichenError } from "../../../src/base/errors.ts";
import { closedError } from "../../../src/base/streams.ts";
import { quote } from "../../../src/base/text.ts";
import type { Watchdog } from "../../../src/hal/watchdog.ts";
import { os, S_IFCHR, S_IFMT } from "../engine.ts";
import { errnoName, fileError } from "../errno.ts";
import { native } from "../files.ts";
import type { Layer } from "./binding.ts";

/** Any byte feeds it. If the last before closing is "V", it stops. */
const [FEED, STOP] = [0x2e, 0x56];
const MAX_SECONDS = 86_400;

export function createWatchdog(layer: Layer): Watchdog {
  return {
    async start(timeoutMs, { path = "/dev/watchdog" } = {}) {
      const wanted = Math.ceil(timeoutMs / 1000);
      if (!(wanted >= 1 && wanted <= MAX_SECONDS))
        throw new LichenError("invalid-argument", "A watchdog's timeout must be above zero, and at most a day.");
      const [info, errno] = os.stat(native(path));
      if (errno === 0 && (info.mode & S_IFMT) !== S_IFCHR)
        throw new LichenError("unsupported", `${quote(path)} is no device.`);
      const fd = os.open(path, os.O_RDWR);
      if (fd < 0) throw fileError(-fd, "open", path);
      let isOpen = true;
      const send = (byte: number): void => {
        if (!isOpen) throw closedError();
        const result = os.write(fd, Uint8Array.of(byte).buffer, 0, 1);
        if (result < 0) throw fileError(-result, "write to", path);
      };
      const stop = (): void => {
        if (!isOpen) return;
        send(STOP);
        isOpen = false;
        os.close(fd);
      };

      const seconds = layer.setWatchdogTimeout(fd, wanted);
      if (seconds >= 0) return { timeoutMs: seconds * 1000, feed: () => send(FEED), stop };
      const reason = errnoName(-seconds);
      // Opening a watchdog has started it. Anything else must not be written to.
      if (reason === "ENOTTY") os.close(fd);
      else stop();
      throw new LichenError("unsupported", `${quote(path)} is no watchdog that takes ${wanted} s (${reason}).`);
    },
  };
}
