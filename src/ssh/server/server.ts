import { createCanceller, onCancel } from "../../base/cancel.ts";
import { ignoreError, LichenError, messageOf } from "../../base/errors.ts";
import { refuseStrayOptions } from "../../base/options.ts";
import { closedError } from "../../base/streams.ts";
import { printable } from "../../base/text.ts";
import type { PrivateKey } from "../../crypto/keys/private-key.ts";
import { checkKeyStrength } from "../../crypto/signatures/signature.ts";
import type { Listener } from "../../hal/network.ts";
import { type ConnectionHandler, Visitors } from "../../net/serve.ts";
import { untilAborted } from "../../net/timers.ts";
import { checkTrust, TRUST_OPTIONS } from "../../x509/option-checks.ts";
import { ALGORITHM_OPTIONS, namesOf, narrowProfile, type SshProfile } from "../algorithms.ts";
import { Connection, MAX_CHANNELS } from "../connection.ts";
import { encodeKeyBlob, keyTypeOf } from "../keys/public-key.ts";
import { createSignature } from "../keys/signatures.ts";
import { modern } from "../modern.ts";
import { EXT_INFO } from "../numbers.ts";
import type { AuthenticExchange } from "../transport/exchanges.ts";
import { FAREWELL_TIMEOUT_MS, type Role, Transport } from "../transport/transport.ts";
import { message, violation } from "../wire.ts";
import { Guesses } from "./guesses.ts";
import { type Admission, admit } from "./login.ts";
import type { SshServer, SshServerEvent, SshServerOptions, SshServerPlatform } from "./options.ts";
import { serveSession } from "./session.ts";
import { UserKeys } from "./user-keys.ts";

function serverRole({ signatures, allow }: SshProfile, hostKeys: readonly PrivateKey[], userKeys: UserKeys): Role {
  for (const { publicKey } of hostKeys) checkKeyStrength(publicKey, allow);
  const keyFor = (type: string): PrivateKey | undefined => hostKeys.find((key) => keyTypeOf(key.publicKey) === type);
  const hostKeyAlgorithms = signatures.filter(({ keyType }) => keyFor(keyType));
  if (hostKeyAlgorithms.length === 0) {
    throw new LichenError("invalid-argument", `The server needs a host key for ${namesOf(signatures).join(" or ")}.`);
  }
  return {
    side: "server",
    hostKeyAlgorithms,
    extensions: message(EXT_INFO, 1, "server-sig-algs", userKeys.names),
    async exchange(link, { keyExchange, hostKey: method }) {
      const key = keyFor(method.keyType);
      if (!key) throw violation("chose a host key algorithm that was not offered");
      const exchanged = await keyExchange.asServer(link, {
        hostKey: encodeKeyBlob(key.publicKey),
        sign: (message) => createSignature(link.platform, key, { method, message, allow }),
      });
      return exchanged as AuthenticExchange;
    },
  };
}

export function createSshServer(platform: SshServerPlatform, options: SshServerOptions): SshServer {
  refuseStrayOptions("createSshServer", options, {
    takes: `hostKeys authenticate methodsFor userAuthorities trust validator maxAttempts maxWrongPasswords ${ALGORITHM_OPTIONS}`,
    misplaced: { trust: TRUST_OPTIONS, "": "readOnly requireBoth" },
  });
  checkTrust(options.trust);
  const { maxConnections, maxHandles = 64, loginTimeoutMs } = options;
  const profile = narrowProfile(options.profile ?? modern, options);
  const userKeys = new UserKeys(platform, profile, options);
  const role = serverRole(profile, options.hostKeys, userKeys);
  const guesses = new Guesses(platform.clock, options.maxWrongPasswords ?? 20);
  const listeners: Listener[] = [];
  /** Who was logged in when a connection failed. */
  const usersByFailure = new WeakMap<object, string>();
  const visitors = new Visitors(platform, {
    maxConnections,
    admitWithinMs: loginTimeoutMs,
    awaiting: "waiting for a login",
    farewellMs: 2 * FAREWELL_TIMEOUT_MS,
    onError: (error, remote) =>
      report({ kind: "failure", user: usersByFailure.get(error as object), remote, message: messageOf(error), error }),
  });

  function report(event: SshServerEvent): void {
    try {
      options.onEvent?.({ ...event, message: printable(event.message) });
    } catch {
      // A broken log must not decide who gets in.
    }
  }

  async function serveUser(transport: Transport, admission: Admission): Promise<Error | undefined> {
    const { visitor } = admission;
    const sessions = new Set<Promise<void>>();
    const onFault = (error: unknown): void => report({ kind: "failure", ...visitor, message: messageOf(error), error });
    const context = { ...admission, platform, handles: { open: 0, max: maxHandles }, onFault };
    const connection = new Connection(platform, transport, options, async (type) => {
      // A closed channel's work may still be waiting for slow storage.
      if (type !== "session" || sessions.size >= 2 * (options.maxChannels ?? MAX_CHANNELS)) return undefined;
      return (channel) => {
        const session = serveSession(context, channel).finally(() => sessions.delete(session));
        sessions.add(session);
      };
    });
    const error = await connection.closed;
    await Promise.all(sessions);
    return error;
  }

  const run: ConnectionHandler = async (link, visit) => {
    const transport = new Transport(platform, link, profile, options, role);
    const [{ remote }, { signal }] = [link, visit];
    onCancel(signal, (error) => void transport.close(error));
    try {
      const admission = await untilAborted(createCanceller(), signal, async (stopped) => {
        await transport.start();
        return admit({ platform, transport, options, userKeys, guesses, remote, signal: stopped, report });
      });
      visit.admit();
      const error = await serveUser(transport, admission);
      if (!error) return;
      usersByFailure.set(error, admission.visitor.user);
      throw error;
    } catch (error) {
      await transport.close(error);
      throw error;
    }
  };

  return {
    serve: (link) => visitors.serve(link, run),
    async listen(address) {
      const listener = await platform.network.listen(address);
      if (visitors.isClosed) {
        await listener.close();
        throw closedError("The SSH server");
      }
      listeners.push(listener);
      void visitors.acceptFrom(listener, run);
      return listener.address;
    },
    async close() {
      const ending = visitors.close(closedError("The SSH server"));
      for (const listener of listeners.splice(0)) await listener.close().catch(ignoreError);
      await ending;
    },
  };
}
