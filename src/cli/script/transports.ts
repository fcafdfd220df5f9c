// The code for TLS and for SSH is loaded only when it is used.
import type { Duplex } from "../../base/streams.ts";
import type { Platform } from "../../hal/platform.ts";
import { dial } from "../../net/dial.ts";
import { openTelnet, type TelnetOptions } from "../../terminal/telnet.ts";
import type { Destination } from "./destination.ts";
import type { ScriptFlags } from "./flags.ts";

export interface TransportOptions extends Required<TelnetOptions> {
  readonly timeoutMs: number;
}

export interface Transport extends Duplex {
  /** For a remote command whose output has ended. It throws if the command failed. */
  checkExit?(): Promise<void>;
}

/** The bytes of the terminal at `to`. */
export async function openTransport(
  platform: Platform,
  to: Destination,
  flags: ScriptFlags,
  options: TransportOptions,
): Promise<Transport> {
  if (to.kind === "serial") return platform.serial.open(to.path, to);
  if (to.kind === "ssh") return (await import("./ssh.ts")).openSshTerminal(platform, to, flags, options);
  const { timeoutMs } = options;
  const stream = await (to.kind === "telnet"
    ? dial(platform, to, { timeoutMs, proxy: flags.proxy })
    : (await import("./tls.ts")).connectSecurely(platform, to, flags, timeoutMs));
  return openTelnet(platform, stream, options);
}
