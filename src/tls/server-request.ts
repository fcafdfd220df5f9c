// What a server makes of a client's hello before the versions part ways.
import type { LichenError } from "../base/errors.ts";
import { quote } from "../base/text.ts";
import { matchesHost } from "../x509/identity.ts";
import { type Alert, fatal } from "./alerts.ts";
import type { Version } from "./algorithms.ts";
import type { Established } from "./established.ts";
import type { Earlier, Handshake } from "./handshake.ts";
import { type ClientHello, readExtension } from "./hello.ts";
import { modern } from "./modern.ts";
import { wantsStaple } from "./negotiated.ts";
import type { ClientCertificates, ServerCredential, TlsServerOptions } from "./options.ts";
import { admitAnonymousClient, verifyPeerAgain } from "./peer.ts";
import { describePolicy } from "./policy.ts";
import type { ServerSessions } from "./server-sessions.ts";
import type { Session } from "./session.ts";
import { EXTENSION, hexId, readIds, versionLabel } from "./wire.ts";

const MAX_IDS_IN_MESSAGE = 40;

export interface ServerHandshake extends Handshake<TlsServerOptions> {
  readonly sessions: ServerSessions;
  readonly clientCertificates?: ClientCertificates;
}

export interface Request {
  readonly hello: ClientHello;
  readonly version: Version;
  readonly serverName?: string;
  /** Those for the name first. */
  readonly credentials: readonly ServerCredential[];
  readonly earlier?: Earlier;
}

export function idsIn({ extensions }: ClientHello, type: number): number[] | undefined {
  return readExtension(extensions, type, (body) => readIds(body, type === EXTENSION.supportedVersions ? 1 : 2));
}

/** Lists what each side offered. */
export function nothingInCommon(
  { policy, options }: ServerHandshake,
  hello: ClientHello,
  what: string,
  alert: Alert = "handshake_failure",
): LichenError {
  const { suites, groups } = options.profile ?? modern;
  const list = (ids: readonly number[], known: readonly { id: number; name: string }[]): string =>
    ids
      .slice(0, MAX_IDS_IN_MESSAGE)
      .map((id) => known.find((item) => item.id === id)?.name ?? hexId(id))
      .join(", ");
  const versions =
    idsIn(hello, EXTENSION.supportedVersions)?.map(versionLabel).join(", ") ?? `up to ${versionLabel(hello.version)}`;
  const theirs = `${versions}; ${list(hello.suites, suites)}; ${list(idsIn(hello, EXTENSION.supportedGroups) ?? [], groups) || "no groups"}`;
  const message = `There is no ${what} in common. The client offered ${theirs}. This server offers ${describePolicy(policy)}.`;
  return fatal(alert, message, "nothing-in-common");
}

export async function credentialsFor(
  { options: { credentials } }: ServerHandshake,
  serverName?: string,
): Promise<readonly ServerCredential[]> {
  if (typeof credentials !== "function") {
    const named =
      serverName === undefined || credentials.length < 2
        ? []
        : credentials.filter(({ chain }) => matchesHost(chain[0]!, serverName));
    return named.length > 0 ? named : credentials;
  }
  const chosen = await credentials({ serverName });
  if (chosen.length > 0) return chosen;
  const name = serverName === undefined ? "a client that names no server" : quote(serverName);
  throw fatal("unrecognized_name", `There is no certificate for ${name}.`, "nothing-in-common");
}

export async function stapleFor(
  { hello }: Request,
  { ocspResponse }: ServerCredential,
): Promise<Uint8Array | undefined> {
  if (!wantsStaple(hello.extensions)) return undefined;
  return typeof ocspResponse === "function" ? ocspResponse() : ocspResponse;
}

/** Undefined unless the session is for this name and version, and its client would be let in today. */
export async function admitSession(
  handshake: ServerHandshake,
  request: Request,
  session: Session,
): Promise<Pick<Established, "peer"> | undefined> {
  if (session.version !== request.version.wire || session.serverName !== (request.serverName ?? "")) return undefined;
  const { clientCertificates: mode } = handshake;
  if (session.peerChain.length === 0)
    return mode === "require" ? undefined : { peer: admitAnonymousClient(mode, "handshake_failure") };
  const peer = mode && (await verifyPeerAgain(handshake, session.peerChain));
  return peer && { peer };
}
