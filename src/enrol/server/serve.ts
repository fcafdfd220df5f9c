// A CA on one port: EST under TLS, and its CRL and OCSP with or without, since validators fetch those by plain HTTP.
import { type Address, formatAddress } from "../../base/address.ts";
import type { CancelSignal } from "../../base/cancel.ts";
import { LichenError } from "../../base/errors.ts";
import { refuseStrayOptions } from "../../base/options.ts";
import { StreamReader } from "../../base/stream-reader.ts";
import { type Duplex, readingFrom } from "../../base/streams.ts";
import type { HttpHandler } from "../../http/exchange.ts";
import { type RouteHandler, routes } from "../../http/routes.ts";
import { handleHttp, HEAD_WITHIN_MS } from "../../http/server.ts";
import { addressOf } from "../../net/dial.ts";
import { serve, type ServeOptions, type Server } from "../../net/serve.ts";
import { parseUrl } from "../../net/url.ts";
import type { TlsConnection, TlsPlatform } from "../../tls/options.ts";
import { createTlsServer } from "../../tls/server.ts";
import { RECORD } from "../../tls/wire.ts";
import { type Certificate, nameOf } from "../../x509/certificate.ts";
import { leafOf, seemsIssuedBy } from "../../x509/chain.ts";
import type { Credential } from "../../x509/credential.ts";
import { matchesHost } from "../../x509/identity.ts";
import type { IssuedStatus } from "../../x509/issuing/ledger.ts";
import { ocspHandler } from "../../x509/issuing/ocsp-server.ts";
import { authorityOf } from "../../x509/issuing/signing.ts";
import type { Validator } from "../../x509/options.ts";
import { validate } from "../../x509/validate.ts";
import { keepCrl } from "./crl.ts";
import { answerEnrolment, certificatesResponse, type Office } from "./est-site.ts";
import { addressesOf, checkPatterns } from "./names.ts";
import { Register } from "./register.ts";

export interface EstServerOptions extends ServeOptions {
  /** The CA. */
  readonly issuer: Credential;
  /**
   * The CA's certificates for a key that it had before or will have next, under the same name, with their roots. Devices
   * are told of them, and may renew with a certificate under one.
   */
  readonly otherIssuers?: readonly Certificate[];
  /** The server's own identity. A function is asked for each connection, so it can give a renewed one. */
  readonly credential: Credential | (() => Promise<Credential>);
  /** What a device may ask for: "till-*", "*.tills.example.org", "O=Plant". Anything else is refused. */
  readonly names: readonly string[];
  /** A certificate under one of these is a first proof. */
  readonly factoryRoots?: readonly Certificate[];
  /** The life of what it issues. The default is 90. */
  readonly days?: number;
  /** How others reach the CRL and OCSP. The default is plain HTTP to the server's first name, on its port. */
  readonly origin?: string;
  readonly onIssued?: (certificate: Certificate) => void;
}

/** A plain connection has no `info`. */
type Stream = Duplex & Partial<Pick<TlsConnection, "info">>;

const MAX_REQUEST_BYTES = 16_384;

function siteOf(platform: TlsPlatform, office: Office, onError: (error: unknown) => void): HttpHandler<Stream> {
  const { issuer, register, announced } = office;
  const { ledger } = register;
  const crl = keepCrl(platform, issuer, ledger);
  const statusOf = (serial: bigint): Promise<IssuedStatus> => ledger.statusOf(serial);
  const ocsp = ocspHandler(platform, { authority: leafOf(issuer), signer: issuer, statusOf, onError });
  const enrolment =
    (isRenewal: boolean): RouteHandler<Stream> =>
    (request) =>
      answerEnrolment(platform, office, request, { peer: request.connection.info?.peer, isRenewal });
  const est = routes<Stream>({
    "GET /.well-known/est/cacerts": () => certificatesResponse(announced),
    "GET /.well-known/est/csrattrs": () => ({ status: 204 }),
    "POST /.well-known/est/simpleenroll": enrolment(false),
    "POST /.well-known/est/simplereenroll": enrolment(true),
  });
  return async (request) => {
    if (/^\/ocsp(\/|$)/.test(request.target)) return ocsp(request);
    if (request.target === "/crl") return { headers: { "Content-Type": "application/pkix-crl" }, body: await crl() };
    return request.connection.info ? est(request) : { status: 404 };
  };
}

/** The CA's own certificates are checked against the ledger later, where the refusal can say why. */
function clientValidator(authorities: readonly Certificate[], factoryRoots: readonly Certificate[]): Validator {
  return async (platform, leaf, options) => {
    const asOwn = await validate(platform, leaf, {
      ...options,
      roots: authorities,
      intermediates: [],
      revocation: "skip",
    });
    if (asOwn.valid) return asOwn;
    // A maker's CA may have the same name as this one.
    const asFactory = await validate(platform, leaf, { ...options, roots: factoryRoots });
    return asFactory.valid || !authorities.some((own) => seemsIssuedBy(leaf, own)) ? asFactory : asOwn;
  };
}

/** The ledger goes by the CA's name, so a CA of another name would not know whom this one has revoked. */
function authoritiesAmong(others: readonly Certificate[], authority: Certificate): Certificate[] {
  const namesakes = others.filter(({ subject }) => subject.equals(authority.subject));
  if (namesakes.length > 0 || others.length === 0) return [authority, ...namesakes];
  throw new LichenError("invalid-argument", `The CA's other certificate must have its name, ${nameOf(authority)}.`);
}

/** Serves a CA whose ledger is in the platform's state folder. */
export async function serveEst(
  platform: TlsPlatform,
  at: Address | string,
  options: EstServerOptions,
): Promise<Server> {
  refuseStrayOptions("serveEst", options, {
    takes: "issuer otherIssuers credential names factoryRoots days origin",
    misplaced: { "": "tls trust roots password" },
  });
  const { issuer, otherIssuers = [], credential, names, factoryRoots = [], days = 90, onIssued, onError } = options;
  const authority = authorityOf(issuer, "keyCertSign");
  authorityOf(issuer, "cRLSign");
  const authorities = authoritiesAmong(otherIssuers, authority);
  checkPatterns(names);
  if (!(days > 0)) throw new LichenError("invalid-argument", "The days must be above 0.");
  const givenOrigin = options.origin === undefined ? undefined : parseUrl(options.origin).origin;
  const ownIdentity = typeof credential === "function" ? credential : async () => credential;
  const own = leafOf(await ownIdentity());
  const tls = createTlsServer(platform, {
    credentials: async () => [await ownIdentity()],
    clientCertificates: "request",
    trust: { roots: [...authorities, ...factoryRoots] },
    validator: clientValidator(authorities, factoryRoots),
    alpn: ["http/1.1"],
    sessionLifetimeMs: 0,
  });
  async function secureIfAsked(transport: Duplex, signal: CancelSignal): Promise<Stream> {
    const reader = new StreamReader(transport, "The request");
    const [first] = await reader.peek(1);
    const stream = readingFrom(reader, transport);
    return first === RECORD.handshake ? tls.accept(stream, { signal, timeoutMs: Infinity }) : stream;
  }

  const listener = await platform.network.listen(addressOf(at));
  const host = own.hostNames.find((name) => !name.includes("*")) ?? addressesOf(own)[0] ?? listener.address.host;
  const office: Office = {
    ...{ issuer, authorities, names, days, onIssued },
    announced: [...issuer.chain, ...otherIssuers.filter((other) => !issuer.chain.some((own) => own.equals(other)))],
    register: new Register(platform, authority),
    origin: givenOrigin ?? `http://${formatAddress({ host, port: listener.address.port })}`,
    isReserved: (name) => matchesHost(own, name),
    onRefused: (error, { remote }) => onError?.(error, remote),
  };
  const site = siteOf(platform, office, (error) => onError?.(error, undefined));
  const handler = handleHttp(platform, site, { maxBodyBytes: MAX_REQUEST_BYTES }, secureIfAsked);
  return serve(platform, listener, handler, { ...options, admitWithinMs: options.admitWithinMs ?? HEAD_WITHIN_MS });
}
