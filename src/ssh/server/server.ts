import { type Canceller, createCanceller, onCancel } from "../../base/cancel.ts";
import { ignoreError, LichenError, messageOf } from "../../base/errors.ts";
import { shareOfMemory } from "../../base/memory.ts";
import { refuseStrayOptions } from "../../base/options.ts";
import { closedError } from "../../base/streams.ts";
import { printable } from "../../base/text.ts";
import { MINUTE } from "../../base/time.ts";
import { withDeadline } from "../../base/wait.ts";
import type { PrivateKey } from "../../crypto/private-key.ts";
import { checkKeyStrength } from "../../crypto/signature.ts";
import type { Connection as Link, Listener } from "../../hal/network.ts";
import { checkTrust, TRUST_OPTIONS } from "../../x509/option-checks.ts";
import { ALGORITHM_OPTIONS, namesOf, narrowProfile, type SshProfile } from "../algorithms.ts";
import { Connection, MAX_CHANNELS } from "../connection.ts";
import { encodeKeyBlob, keyTypeOf } from "../keys/public-key.ts";
import { createSignature } from "../keys/signatures.ts";
import { modern } from "../modern.ts";
import { EXT_INFO } from "../numbers.ts";
import { type Role, Transport } from "../transport/transport.ts";
import { message } from "../wire.ts";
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
    exchange(link, { keyExchange, hostKey: method }) {
      const key = keyFor(method.keyType)!;
      return keyExchange.asServer(link, {
        hostKey: encodeKeyBlob(key.publicKey),
        sign: (message) => createSignature(link.platform, key, { method, message, allow }),
      });
    },
  };
}

export function createSshServer(platform: SshServerPlatform, options: SshServerOptions): SshServer {
  refuseStrayOptions("createSshServer", options, {
    takes: `hostKeys authenticate methodsFor userAuthorities trust validator maxAttempts maxWrongPasswords ${ALGORITHM_OPTIONS}`,
    misplaced: { trust: TRUST_OPTIONS, "": "readOnly requireBoth" },
  });
  checkTrust(options.trust);
  const {
    maxConnections = shareOfMemory(platform, 2 ** 22, 8, 64),
    maxHandles = 64,
    loginTimeoutMs = MINUTE,
  } = options;
  const profile = narrowProfile(options.profile ?? modern, options);
  const userKeys = new UserKeys(platform, profile, options);
  const role = serverRole(profile, options.hostKeys, userKeys);
  const guesses = new Guesses(platform.clock, options.maxWrongPasswords ?? 20);
  const listeners: Listener[] = [];
  const running = new Map<Canceller, Promise<unknown>>();
  /** Both oldest first. A connection leaves them as soon as it is told to stop. */
  const [strangers, users] = [new Set<Canceller>(), new Set<Canceller>()];
  let isClosed = false;

  function report(event: SshServerEvent): void {
    try {
      options.onEvent?.({ ...event, message: printable(event.message) });
    } catch {
      // A broken log must not decide who gets in.
    }
  }

  function makeRoom(): void {
    if (isClosed) throw closedError("The SSH server");
    if (strangers.size + users.size < maxConnections) return;
    const full = new LichenError("limit-exceeded", `The limit of ${maxConnections} connections is reached.`);
    const [oldest] = strangers;
    if (!oldest) throw full;
    strangers.delete(oldest);
    oldest.abort(full);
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

  async function run(link: Link, stopper: Canceller): Promise<Error | undefined> {
    const transport = new Transport(platform, link, profile, options, role);
    const { remote } = link;
    let user: string | undefined;
    onCancel(stopper.signal, (error) => void transport.close(error));
    try {
      makeRoom();
      strangers.add(stopper);
      const wait = { signal: stopper.signal, timeoutMs: loginTimeoutMs };
      const admission = await withDeadline(platform.clock, wait, "waiting for a login", async (signal) => {
        await transport.start();
        return admit({ platform, transport, options, userKeys, guesses, remote, signal, report });
      });
      ({ user } = admission.visitor);
      strangers.delete(stopper);
      users.add(stopper);
      const error = await serveUser(transport, admission);
      if (error) throw error;
      return undefined;
    } catch (error) {
      await transport.close(error);
      if (!isClosed) report({ kind: "failure", user, remote, message: messageOf(error), error });
      return error as Error;
    } finally {
      strangers.delete(stopper);
      users.delete(stopper);
    }
  }

  function serve(link: Link): Promise<Error | undefined> {
    const stopper = createCanceller();
    const outcome = run(link, stopper).finally(() => running.delete(stopper));
    running.set(stopper, outcome);
    return outcome;
  }

  async function acceptAll(listener: Listener): Promise<void> {
    for (let link = await listener.accept(); link; link = await listener.accept()) void serve(link);
  }

  return {
    serve,
    async listen(address) {
      const listener = await platform.network.listen(address);
      if (isClosed) {
        await listener.close();
        throw closedError("The SSH server");
      }
      listeners.push(listener);
      acceptAll(listener).catch((error: unknown) => report({ kind: "failure", message: messageOf(error), error }));
      return listener.address;
    },
    async close() {
      isClosed = true;
      for (const listener of listeners.splice(0)) await listener.close().catch(ignoreError);
      for (const stopper of running.keys()) stopper.abort(closedError("The SSH server"));
      await Promise.all(running.values());
    },
  };
}
