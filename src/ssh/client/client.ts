import { onCancel } from "../../base/cancel.ts";
import { refuseStrayOptions } from "../../base/options.ts";
import type { Duplex } from "../../base/streams.ts";
import { quote } from "../../base/text.ts";
import { MINUTE } from "../../base/time.ts";
import type { WaitOptions } from "../../base/wait.ts";
import { withDeadline } from "../../net/timers.ts";
import { ALGORITHM_OPTIONS, narrowProfile } from "../algorithms.ts";
import { type Channel, type ChannelStream, duplexOf } from "../channel.ts";
import { Connection, MAX_CHANNELS } from "../connection.ts";
import { modern } from "../modern.ts";
import { Transport } from "../transport/transport.ts";
import type { Field } from "../wire.ts";
import { RemoteListeners } from "./forwarding.ts";
import { clientRole } from "./host-check.ts";
import { loadHostTrust } from "./known-hosts.ts";
import { logIn } from "./login.ts";
import type { SessionOptions, SshClient, SshClientOptions, SshClientPlatform, SshSession } from "./options.ts";
import { requestOrFail, runToEnd, startSession } from "./sessions.ts";

const CHATTER_TIMEOUTS = 10;

/** Checks the server's host key and logs in. It takes over `duplex`, and closes it if it fails. */
export async function connectSsh(
  platform: SshClientPlatform,
  duplex: Duplex,
  options: SshClientOptions,
): Promise<SshClient> {
  const { signal, timeoutMs = MINUTE } = options;
  let transport: Transport | undefined;
  try {
    refuseStrayOptions("connectSsh", options, {
      takes: `host user knownHosts trustOnFirstUse pins keys password ${ALGORITHM_OPTIONS}`,
      misplaced: { "": "trust roots validator acceptPeer" },
    });
    const profile = narrowProfile(options.profile ?? modern, options);
    const role = clientRole(profile, await loadHostTrust(platform, options));
    const started = (transport = new Transport(platform, duplex, profile, options, role));
    const enter = (): Promise<void> => started.start().then(() => logIn(platform, started, profile, options));
    const what = "logging in over SSH";
    started.progress.timeoutMs = timeoutMs;
    // The deadline is for a server that talks without end.
    await withDeadline(platform.clock, { signal, timeoutMs: CHATTER_TIMEOUTS * timeoutMs }, what, (late) =>
      started.progress.wait(what, late, enter),
    );
    return createClient(platform, started, options);
  } catch (error) {
    await (transport ? transport.close(error) : duplex.close());
    throw error;
  }
}

function createClient(platform: SshClientPlatform, transport: Transport, options: SshClientOptions): SshClient {
  const listeners = new RemoteListeners(options.maxChannels ?? MAX_CHANNELS);
  const connection = new Connection(platform, transport, options, async (type, fields) =>
    type === "forwarded-tcpip" ? listeners.takerFor(fields) : undefined,
  );
  const bounded = ({ signal, timeoutMs = options.timeoutMs ?? MINUTE }: WaitOptions = {}): WaitOptions => ({
    signal,
    timeoutMs,
  });

  /** Opens a channel and prepares it. If that fails or takes too long, the channel is closed. */
  const open = <T>(
    wait: WaitOptions | undefined,
    [type, ...fields]: [string, ...Field[]],
    prepare: (channel: Channel) => Promise<T>,
  ): Promise<T> =>
    withDeadline(platform.clock, bounded(wait), "opening an SSH channel", async (deadline) => {
      const channel = await connection.open(type, ...fields);
      const stopListening = onCancel(deadline, () => void channel.close());
      try {
        return await prepare(channel);
      } catch (error) {
        await channel.close();
        throw error;
      } finally {
        stopListening();
      }
    });
  const session = (command: string | undefined, choices: SessionOptions = {}): Promise<SshSession> =>
    open(choices, ["session"], (channel) => startSession(channel, command, choices));

  return {
    get info() {
      return transport.info;
    },
    closed: connection.closed,
    run: (command, choices = {}) =>
      withDeadline(platform.clock, choices, "running the command", async (signal) =>
        runToEnd(await session(command, { ...choices, signal }), choices, signal),
      ),
    exec: session,
    shell: (choices) => session(undefined, choices),
    subsystem: (name, wait) =>
      open(wait, ["session"], async (channel) => {
        await requestOrFail(channel, `the subsystem ${quote(name)}`, "subsystem", name);
        return {
          ...duplexOf(channel),
          onLongPacket: (listener) => transport.onLongPacket(listener),
        } satisfies ChannelStream;
      }),
    network: {
      connect: ({ host, port }, wait) =>
        open(wait, ["direct-tcpip", host, port, "127.0.0.1", 0], async (channel) => duplexOf(channel)),
      listen: (address) =>
        withDeadline(platform.clock, bounded(), "asking to listen", () => listeners.listen(connection, address)),
      describe: () => `through SSH to ${options.host}`,
    },
    rekey: () => transport.rekey(),
    close: () => connection.close(),
  };
}
