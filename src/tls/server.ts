import { equalBytes } from "../base/bytes.ts";
import { LichenError } from "../base/errors.ts";
import type { Duplex } from "../base/streams.ts";
import type { WaitOptions } from "../base/wait.ts";
import { describeKey } from "../crypto/keys/public-key.ts";
import { checkKeyStrength } from "../crypto/signatures/signature.ts";
import { nameOf } from "../x509/certificate.ts";
import { fatal, illegal } from "./alerts.ts";
import type { Version } from "./algorithms.ts";
import { Channel, frame } from "./channel.ts";
import { establish } from "./connection.ts";
import type { Established } from "./established.ts";
import type { Earlier, RunHandshake } from "./handshake.ts";
import { type ClientHello, readClientHello } from "./hello.ts";
import { modern } from "./modern.ts";
import { readServerName } from "./negotiated.ts";
import { checkServerOptions } from "./option-checks.ts";
import type { ClientCertificates, TlsConnection, TlsPlatform, TlsServerOptions } from "./options.ts";
import { type Policy, resolvePolicy } from "./policy.ts";
import { credentialsFor, idsIn, nothingInCommon, type ServerHandshake } from "./server-request.ts";
import { ServerSessions } from "./server-sessions.ts";
import { runServer12 } from "./v12/server.ts";
import { runServer13 } from "./v13/server.ts";
import { EXTENSION, FALLBACK_SIGNAL, MESSAGE, RECORD, SSL30, TLS12, TLS13 } from "./wire.ts";

export interface TlsServer {
  /**
   * Starts TLS on any byte stream, which the connection then owns. If the handshake fails, it is closed. `timeoutMs`,
   * 60 s by default, bounds the handshake.
   */
  accept(transport: Duplex, options?: WaitOptions): Promise<TlsConnection>;
}

async function receiveHello({ channel, policy }: ServerHandshake, earlier?: Earlier): Promise<ClientHello> {
  // RFC 5246 §7.4.1.1: the request is in no transcript.
  if (earlier) channel.records.queue(RECORD.handshake, frame(MESSAGE.HelloRequest));
  const old = earlier ? undefined : await policy.readV2Hello?.(channel.records.input);
  if (old) channel.transcript.add(old.raw);
  return old?.hello ?? channel.expect(MESSAGE.ClientHello, readClientHello);
}

/** RFC 8446 §4.2.1 and §D.5, and RFC 7507 §3. */
function chooseVersion(handshake: ServerHandshake, hello: ClientHello, earlier?: Earlier): Version {
  const versions = handshake.policy.versions.filter(({ name }) => !earlier || name === earlier.info.version);
  const listed = idsIn(hello, EXTENSION.supportedVersions);
  const version = versions.find(({ wire }) => listed?.includes(wire) ?? wire <= Math.min(hello.version, TLS12));
  if (!version) throw nothingInCommon(handshake, hello, "TLS version", "protocol_version");
  if (hello.version <= SSL30 && version.wire > SSL30)
    throw fatal("protocol_version", "The client lists newer versions in a hello of SSL 3.0.");
  // The next alert must already be in a record of this version.
  handshake.channel.records.version = Math.min(version.wire, TLS12);
  if (hello.suites.includes(FALLBACK_SIGNAL) && version !== versions[0]) {
    throw fatal("inappropriate_fallback", "The client fell back to an older TLS version than both sides have.");
  }
  return version;
}

async function runServer(handshake: ServerHandshake, earlier?: Earlier): Promise<Established> {
  const hello = await receiveHello(handshake, earlier);
  const version = chooseVersion(handshake, hello, earlier);
  if (!hello.compressions.includes(0) || (version.wire === TLS13 && hello.compressions.length > 1)) {
    throw illegal("The client insists on compression.");
  }
  const serverName = readServerName(hello.extensions);
  if (earlier && serverName !== earlier.info.serverName)
    throw illegal("The client changed the server name in a renegotiation.");
  const request = { hello, version, serverName, earlier, credentials: await credentialsFor(handshake, serverName) };
  return version.wire === TLS13 ? runServer13(handshake, request) : runServer12(handshake, request);
}

/** The built-in roots would let in anybody who can buy a certificate. */
function checkClientTrust({ trust, validator }: TlsServerOptions, mode: ClientCertificates | undefined): void {
  if (mode === undefined || (["request", "require"].includes(mode) && (trust?.roots ?? trust?.pins ?? validator)))
    return;
  throw new LichenError(
    "invalid-argument",
    'clientCertificates is "request" or "require", and needs roots, pins or a validator.',
  );
}

function checkCredentials({ credentials }: TlsServerOptions, { allow }: Policy): void {
  for (const { chain, key } of typeof credentials === "function" ? [] : credentials) {
    checkKeyStrength(key.publicKey, allow);
    if (chain[0] && equalBytes(chain[0].publicKey.bytes, key.publicKey.bytes)) continue;
    const owner = chain[0] ? nameOf(chain[0]) : "an empty chain";
    throw new LichenError(
      "invalid-argument",
      `The ${describeKey(key.publicKey)} private key does not belong to ${owner}.`,
    );
  }
}

/** A server's settings, and its memory of sessions. It listens nowhere itself. */
export function createTlsServer(platform: TlsPlatform, options: TlsServerOptions): TlsServer {
  checkServerOptions(options);
  const policy = resolvePolicy(options, modern);
  checkCredentials(options, policy);
  checkClientTrust(options, options.clientCertificates);
  // Another server's ticket would stand in for the pre-shared key.
  const sessions = new ServerSessions(platform, policy.psk ? { ...options, sessionLifetimeMs: 0 } : options);
  return {
    accept(transport, wait = {}) {
      const channel = new Channel(transport, "server");
      const runHandshake: RunHandshake = async (signal, earlier, mode = options.clientCertificates) => {
        // A client that has shown a certificate must show the same again, so it is asked for it.
        const clientCertificates = mode ?? (earlier?.info.peer && "require");
        checkClientTrust(options, clientCertificates);
        return runServer({ platform, options, policy, channel, signal, sessions, clientCertificates }, earlier);
      };
      return establish(
        { clock: platform.clock, channel, options, runHandshake, mayRenegotiate: policy.toleratesOldPeers === true },
        wait,
      ).catch(policy.psk?.explain);
    },
  };
}
