// How a server before TLS 1.3 chooses: a session to resume, or else a suite with a certificate to go with it.
import { allowsKeyUsage } from "../../x509/profile.ts";
import { fatal } from "../alerts.ts";
import type { ClassicSuite } from "../algorithms.ts";
import type { Established } from "../established.ts";
import { modern } from "../modern.ts";
import type { ServerCredential } from "../options.ts";
import { worksIn } from "../policy.ts";
import { admitSession, idsIn, nothingInCommon, type Request, type ServerHandshake } from "../server-request.ts";
import type { Session } from "../session.ts";
import { chooseSigner, type Signer } from "../signatures.ts";
import { EXTENSION } from "../wire.ts";
import { exchangeContext } from "./messages.ts";

/** RFC 5246 §7.4.1.4.1: a client that lists no algorithms has SHA-1 with each kind of key. */
const IMPLIED_SCHEMES = [0x0201, 0x0202, 0x0203];

export interface Resumption {
  readonly suite: ClassicSuite;
  readonly session: Session;
  readonly peer: Established["peer"];
}

export interface FreshChoice {
  readonly suite: ClassicSuite;
  readonly credential?: ServerCredential;
  readonly signer?: Signer;
}

function commonSuites({ policy }: ServerHandshake, { hello, version }: Request): ClassicSuite[] {
  return policy.suites.filter(
    (suite): suite is ClassicSuite => "bulk" in suite && worksIn(suite, version) && hello.suites.includes(suite.id),
  );
}

/** A renegotiation is there to authenticate anew, so it never resumes. */
export async function findResumption(
  handshake: ServerHandshake,
  request: Request,
  hasExtendedMaster: boolean,
  fragmentSize: number,
): Promise<Resumption | undefined> {
  const { sessions } = handshake;
  const { hello, earlier } = request;
  const ticket = hello.extensions.get(EXTENSION.sessionTicket);
  const session = earlier ? undefined : ticket?.length ? sessions.open(ticket) : sessions.recall(hello.sessionId);
  const suite = commonSuites(handshake, request).find(({ id }) => id === session?.suite);
  if (!session || !suite || session.version !== request.version.wire) return undefined;
  // RFC 7627 §5.3.
  if (session.hasExtendedMaster && !hasExtendedMaster) {
    throw fatal("handshake_failure", "The client dropped the extended master secret in a resumption.");
  }
  const isSound = session.hasExtendedMaster || (!hasExtendedMaster && handshake.policy.toleratesOldPeers);
  const admitted =
    isSound && session.fragmentSize === fragmentSize && (await admitSession(handshake, request, session));
  return admitted ? { ...admitted, suite, session } : undefined;
}

function tryCredential(
  handshake: ServerHandshake,
  { hello, version }: Request,
  suite: ClassicSuite,
  credential: ServerCredential,
): FreshChoice | undefined {
  const { key, chain } = credential;
  const { publicKey } = key;
  if (
    !suite.keyTypes.includes(publicKey.type) ||
    !suite.exchange.isPossible(exchangeContext(handshake, version, hello), key)
  )
    return undefined;
  if (!suite.exchange.hasParameters(publicKey))
    return allowsKeyUsage(chain[0]!.profile, "keyEncipherment") ? { suite, credential } : undefined;
  if (publicKey.type === "ec") {
    // RFC 8422 §5.1: the client's groups limit the certificate's curve too.
    const { groups } = handshake.options.profile ?? modern;
    const curve = groups.find(({ name, only }) => name === publicKey.curve.name && only !== "modern");
    if (!curve || idsIn(hello, EXTENSION.supportedGroups)?.includes(curve.id) === false) return undefined;
  }
  const signer = chooseSigner(
    handshake,
    version,
    credential,
    idsIn(hello, EXTENSION.signatureAlgorithms) ?? IMPLIED_SCHEMES,
  );
  return signer && { suite, credential, signer };
}

/** In the server's order. An anonymous server cannot ask for a certificate (RFC 5246 §7.4.4), so then it is no choice. */
export function chooseSuite(handshake: ServerHandshake, request: Request): FreshChoice {
  const context = exchangeContext(handshake, request.version, request.hello);
  for (const suite of commonSuites(handshake, request)) {
    if (suite.keyTypes.length === 0 && !handshake.clientCertificates && suite.exchange.isPossible(context, undefined))
      return { suite };
    for (const credential of request.credentials) {
      const choice = tryCredential(handshake, request, suite, credential);
      if (choice) return choice;
    }
  }
  throw nothingInCommon(handshake, request.hello, "suite for the server's keys and their key usage");
}
