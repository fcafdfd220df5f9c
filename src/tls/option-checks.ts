import { LichenError } from "../base/errors.ts";
import { refuseStrayOptions } from "../base/options.ts";
import { quote } from "../base/text.ts";
import type { ProxyChoice } from "../net/proxy-choice.ts";
import { checkTrust, TRUST_OPTIONS } from "../x509/option-checks.ts";
import type { TlsOptions, TlsServerOptions } from "./options.ts";

const COMMON_OPTIONS =
  "profile versions suites groups signatureAlgorithms pskModes alpn trust validator acceptPeer credentials";
const CLIENT_OPTIONS = `${COMMON_OPTIONS} serverName`;

/** For a function that takes a TLS client's options as `tls`. */
export const MISPLACED_BESIDE_TLS = { tls: CLIENT_OPTIONS, "tls.trust": TRUST_OPTIONS };

export function checkClientOptions(owner: string, options: TlsOptions & { readonly host?: string }): void {
  const misplaced = { trust: TRUST_OPTIONS, "": "tls clientCertificates" };
  refuseStrayOptions(owner, options, { takes: `${CLIENT_OPTIONS} host`, misplaced });
  checkTrust(options.trust, options.host);
}

export function checkServerOptions(options: TlsServerOptions): void {
  const misplaced = { trust: TRUST_OPTIONS, "": "tls" };
  const takes = `clientCertificates ${COMMON_OPTIONS} ticketKeys sessionLifetimeMs`;
  refuseStrayOptions("createTlsServer", options, { takes, misplaced });
  checkTrust(options.trust);
}

/** A `tls` option, for the host that its owner connects to. */
export function forHost<T extends object>(tls: T, host: string): T & { readonly host: string } {
  if (!("host" in tls) || tls.host === undefined || tls.host === host) return { ...tls, host };
  throw new LichenError(
    "invalid-argument",
    `"host" is not an option of tls: the certificate must be for ${quote(host)}.`,
  );
}

/** What a client fetches on the side goes the way that it goes itself. */
export function withProxy<T extends Pick<TlsOptions, "trust">>(tls: T, proxy: ProxyChoice | undefined): T {
  return { ...tls, trust: { ...tls.trust, proxy: tls.trust?.proxy ?? proxy } };
}
