import { formatAddress } from "../../base/address.ts";
import { LichenError } from "../../base/errors.ts";
import { quote } from "../../base/text.ts";
import type { Platform } from "../../hal/platform.ts";
import { withDeadline } from "../../net/timers.ts";
import type { SshClient, SshSession } from "../../ssh/client/options.ts";
import { openSshClient } from "../ssh/connect.ts";
import type { NetworkDestination } from "./destination.ts";
import type { ScriptFlags } from "./flags.ts";
import type { Transport, TransportOptions } from "./transports.ts";

/** Network gear often reports no status, which is no failure. */
async function checkExit(session: SshSession): Promise<void> {
  const { status = 0, signal } = await session.exit();
  if (status === 0 && signal === undefined) return;
  const how = signal === undefined ? `exited with ${status}` : `was ended by ${quote(signal)}`;
  throw new LichenError("refused-by-peer", `The command ${how}.`, { details: { status: signal ?? status } });
}

function logIn(
  platform: Platform,
  to: NetworkDestination,
  flags: ScriptFlags,
  { timeoutMs, keepAliveMs }: TransportOptions,
): Promise<SshClient> {
  const user = to.user ?? flags.user;
  const destination = (user === undefined ? "" : `${user}@`) + formatAddress(to);
  // Someone at a terminal needs time to check a fingerprint and to type.
  const limit = { timeoutMs: platform.process.isTerminal("stdin") ? Infinity : timeoutMs };
  return withDeadline(platform.clock, limit, `logging in to ${formatAddress(to)}`, (signal) =>
    openSshClient(platform, destination, { ...flags, port: undefined }, { signal, keepAliveMs }),
  );
}

/** A shell, or the command in `--exec`, on a remote terminal. Closing it ends the connection. */
export async function openSshTerminal(
  platform: Platform,
  to: NetworkDestination,
  flags: ScriptFlags,
  settings: TransportOptions,
): Promise<Transport> {
  const { terminalType: term, columns, rows, timeoutMs } = settings;
  const client = await logIn(platform, to, flags, settings);
  try {
    const options = { pty: { term, columns, rows }, timeoutMs };
    const session = await (flags.exec === undefined ? client.shell(options) : client.exec(flags.exec, options));
    return {
      ...session,
      close: () => client.close(),
      checkExit: () =>
        withDeadline(platform.clock, { timeoutMs }, "waiting for the exit status", () => checkExit(session)),
    };
  } catch (error) {
    await client.close();
    throw error;
  }
}
