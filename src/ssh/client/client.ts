import { equalBytes } from "../../base/bytes.ts";
import { onCancel } from "../../base/cancel.ts";
import { LichenError } from "../../base/errors.ts";
import { refuseStrayOptions } from "../../base/options.ts";
import type { Duplex } from "../../base/streams.ts";
import { quote } from "../../base/text.ts";
import { MINUTE } from "../../base/time.ts";
import { type WaitOptions, withDeadline } from "../../base/wait.ts";
import { ALGORITHM_OPTIONS, narrowProfile, type SshProfile } from "../algorithms.ts";
import { type Channel, duplexOf } from "../channel.ts";
import { Connection, MAX_CHANNELS } from "../connection.ts";
import { parseKeyBlob } from "../keys/public-key.ts";
import { checkSignature } from "../keys/signatures.ts";
import { modern } from "../modern.ts";
import { type Role, Transport } from "../transport/transport.ts";
import type { Field } from "../wire.ts";
import { RemoteListeners } from "./forwarding.ts";
import { type HostTrust, loadHostTrust } from "./known-hosts.ts";
import { logIn } from "./login.ts";
import type { SessionOptions, SshClient, SshClientOptions, SshClientPlatform, SshSession } from "./options.ts";
import { demand, runToEnd, startSession } from "./sessions.ts";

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
    await withDeadline(platform.clock, { signal, timeoutMs }, "logging in over SSH", async () => {
      await started.start();
      await logIn(platform, started, profile, options);
    });
    return createClient(platform, started, options);
  } catch (error) {
    await (transport ? transport.close(error) : duplex.close());
    throw error;
  }
}

function clientRole({ signatures, allow }: SshProfile, trust: HostTrust): Role {
  const onRecord = signatures.filter(({ keyType }) => trust.keyTypes.includes(keyType));
  let trusted: Uint8Array | undefined;
  return {
    side: "client",
    hostKeyAlgorithms: [...new Set([...onRecord, ...signatures])],
    async exchange(link, { keyExchange, hostKey: method }) {
      const exchanged = await keyExchange.asClient(link);
      const { hostKey, signature, exchangeHash } = exchanged;
      const key = parseKeyBlob(hostKey);
      if (!checkSignature(link.platform, key, signature, { method, message: exchangeHash, allow })) {
        throw new LichenError("untrusted-peer", "The server could not prove that it holds its host key.");
      }
      // RFC 4253 §9 lets the key change, but nobody would have vouched for the new one.
      if (!trusted) await trust.check(key);
      else if (!equalBytes(trusted, hostKey)) {
        throw new LichenError("untrusted-peer", "The server changed its host key in the middle of the connection.");
      }
      trusted = hostKey;
      return exchanged;
    },
  };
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
        await demand(channel, `the subsystem ${quote(name)}`, "subsystem", name);
        return duplexOf(channel);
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
