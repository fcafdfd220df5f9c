import { isLichenError, LichenError } from "../../src/base/errors.ts";
import { type SerialSettings, serialSettings, unpluggedError } from "../../src/base/serial.ts";
import { closingOnFailure } from "../../src/base/streams.ts";
import { printable, quote } from "../../src/base/text.ts";
import type { Serial, SerialPort } from "../../src/hal/serial.ts";
import { sleep } from "../../src/net/timers.ts";
import { clock } from "./clock.ts";
import { Descriptor } from "./descriptors.ts";
import { O_NOCTTY, O_NONBLOCK, os } from "./engine.ts";
import { errnoName, fileError } from "./errno.ts";
import { native } from "./files.ts";
import { layer, type Layer } from "./native/binding.ts";
import { runTool } from "./programs.ts";

const DRAIN_POLL_MS = 10;

function sttyWords({ baudRate, dataBits, parity, stopBits, flowControl }: SerialSettings): string[] {
  const switches = {
    parenb: parity !== "none",
    parodd: parity === "odd",
    cstopb: stopBits === 2,
    crtscts: flowControl === "rtscts",
    ixon: flowControl === "xonxoff",
    ixoff: flowControl === "xonxoff",
  };
  const words = Object.entries(switches).map(([name, isOn]) => (isOn ? name : `-${name}`));
  return ["raw", "-echo", "-iexten", "clocal", "cread", String(baudRate), `cs${dataBits}`, ...words];
}

/** Resolves to why it failed, if it did. */
async function configure(fd: number, settings: SerialSettings): Promise<string | undefined> {
  if (!layer) {
    const { ok, output } = await runTool("stty", sttyWords(settings), fd);
    return ok ? undefined : printable(output);
  }
  const { baudRate, dataBits, stopBits } = settings;
  const parity = ["none", "even", "odd"].indexOf(settings.parity);
  const flow = ["none", "rtscts", "xonxoff"].indexOf(settings.flowControl);
  const result = layer.configureLine(fd, Math.min(baudRate, 2 ** 31 - 1), dataBits, parity, stopBits, flow);
  if (result === 0) return undefined;
  const errno = errnoName(-result);
  return { EINVAL: `it cannot run at ${baudRate} baud`, ENOTTY: "it is not a terminal" }[errno] ?? errno;
}

/** Whether everything has left the port. */
async function drain(line: Descriptor): Promise<boolean> {
  // stty lets the output drain before it changes anything, and this changes nothing.
  if (!layer) return (await runTool("stty", ["clocal"], line.fd)).ok;
  for (;;) {
    line.checkOpen();
    const queued = layer.drain(line.fd);
    if (queued <= 0 && errnoName(-queued) !== "EINTR") return queued === 0;
    await sleep(clock, DRAIN_POLL_MS);
  }
}

async function setSignals(
  layer: Layer,
  line: Descriptor,
  path: string,
  { dtr, rts }: Pick<SerialSettings, "dtr" | "rts">,
): Promise<void> {
  line.checkOpen();
  const result =
    (dtr === undefined ? 0 : layer.setDtr(line.fd, dtr)) || (rts === undefined ? 0 : layer.setRts(line.fd, rts));
  if (result < 0)
    throw new LichenError("unsupported", `Cannot set DTR or RTS on ${quote(path)} (${errnoName(-result)}).`);
}

function portOf(line: Descriptor, path: string): SerialPort {
  let lost: LichenError | undefined;
  const explain = (error: unknown): never => {
    throw isLichenError(error, "closed") ? error : (lost ??= unpluggedError(path, error));
  };
  return {
    read: async () => (await line.read().catch(explain)) ?? explain(undefined),
    write: (bytes) => (lost ? Promise.reject(lost) : line.write(bytes).catch(explain)),
    async end() {
      await line.flush();
      if (!(await drain(line))) explain(undefined);
    },
    close: async () => line.close(),
    ...(layer && { setSignals: setSignals.bind(undefined, layer, line, path) }),
  };
}

export const serial: Serial = {
  async open(path, options) {
    const settings = serialSettings(options);
    if (!layer && (settings.dtr !== undefined || settings.rts !== undefined)) {
      throw new LichenError("unsupported", "Stock QuickJS cannot set DTR and RTS, since it has no ioctl.");
    }
    const fd = os.open(native(path), os.O_RDWR | O_NOCTTY | O_NONBLOCK);
    if (fd < 0) throw fileError(-fd, "open", path);
    const port = portOf(new Descriptor(fd, "The serial port"), path);
    const prepare = async (): Promise<SerialPort> => {
      const problem = await configure(fd, settings);
      if (problem !== undefined)
        throw new LichenError("unavailable", `Cannot open ${quote(path)} as a serial port: ${problem}.`);
      await port.setSignals?.(settings);
      return port;
    };
    return closingOnFailure(port, prepare());
  },
};
