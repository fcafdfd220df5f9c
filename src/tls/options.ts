import type { Duplex } from "../base/streams.ts";
import type { WaitOptions } from "../base/wait.ts";
import type { Certificate } from "../x509/certificate.ts";
import type { Credential } from "../x509/credential.ts";
import type { Name } from "../x509/name.ts";
import type { TrustOptions, ValidationPlatform, Validator } from "../x509/options.ts";
import type { ValidationResult } from "../x509/result.ts";
import type { TlsProfile, VersionName } from "./algorithms.ts";
import type { WithExporter } from "./established.ts";

export type TlsPlatform = ValidationPlatform;

/** Resumption with a fresh key exchange, or without one and so without forward secrecy (RFC 8446 §4.2.9). */
export type PskMode = "psk_dhe_ke" | "psk_ke";

/** A peer that has proved that it holds the key of the first certificate. */
export interface TlsPeer {
  /** As it was sent. */
  readonly chain: readonly Certificate[];
  readonly validation: ValidationResult;
}

export interface TlsOptions {
  /** The default is `modern`. The next four choose from it by name, best first. */
  readonly profile?: TlsProfile;
  readonly versions?: readonly VersionName[];
  readonly suites?: readonly string[];
  readonly groups?: readonly string[];
  /** For the handshake's own signatures, such as "ed25519" or "rsa_pss_rsae_sha256". */
  readonly signatureAlgorithms?: readonly string[];
  /**
   * How TLS 1.3 may resume, best first. The default is both. `["psk_dhe_ke"]` keeps forward secrecy in every case, and
   * is the default with a pre-shared key.
   */
  readonly pskModes?: readonly PskMode[];
  /** Application protocols, best first. */
  readonly alpn?: readonly string[];
  /** Asks the peer for records of at most this many bytes, from 64 to 16,384. */
  readonly maxRecordSize?: number;
  /** With CBC before TLS 1.1, send each write's first byte in a record of its own, against BEAST. The default is true. */
  readonly splitFirstByte?: boolean;

  /** For the peer's certificate. */
  readonly trust?: TrustOptions;
  readonly validator?: Validator;
  /** Has the last word, even on a chain that is not valid. It is also asked before a session is resumed. */
  readonly acceptPeer?: (peer: TlsPeer) => boolean | Promise<boolean>;
  /** Gets each secret as a line for Wireshark. Whoever reads them can read the connection. */
  readonly dangerouslyLogKeys?: (line: string) => void;
}

/** Sessions are secrets. A store may forget any of them at any time. */
export interface SessionStore {
  /** Returns a session and forgets it, since a ticket is for one use. */
  take(key: string): Promise<Uint8Array | undefined>;
  put(key: string, session: Uint8Array): Promise<void>;
}

/** `timeoutMs`, 60 s by default, bounds the handshake with its revocation checks. */
export interface TlsClientOptions extends TlsOptions, WaitOptions {
  /** The name or IP address that the server's certificate must be for. */
  readonly host: string;
  /** The name to ask for, if it is not `host`, or false to send none. It does not change the name that is checked. */
  readonly serverName?: string | false;
  /** What to answer if the server asks for a certificate. The first that suits is used. `issuers` may be empty. */
  readonly credentials?:
    readonly Credential[] | ((request: { issuers: readonly Name[] }) => Promise<readonly Credential[]>);
  /** Without it, nothing is resumed. */
  readonly sessions?: SessionStore;
}

export interface ServerCredential extends Credential {
  /** To staple. A function can keep it fresh. */
  readonly ocspResponse?: Uint8Array | (() => Promise<Uint8Array | undefined>);
}

export type ClientCertificates = "request" | "require";

export interface TlsServerOptions extends TlsOptions {
  /** Of a list, those for the name that the client asks for come first. A function that gives none refuses the name. */
  readonly credentials:
    | readonly ServerCredential[]
    | ((request: { serverName: string | undefined }) => Promise<readonly ServerCredential[]>);
  /** Needs `trust.roots`, `trust.pins` or a `validator`. In either mode a certificate that is sent must be valid. */
  readonly clientCertificates?: ClientCertificates;
  /** Secrets of 32 bytes or more, shared by servers that resume each other's sessions. The first seals new tickets. */
  readonly ticketKeys?: readonly Uint8Array[];
  /** The default is 12 hours, and the most 7 days. With 0, nothing is resumed. */
  readonly sessionLifetimeMs?: number;
}

/** What a handshake settled. */
export interface TlsInfo {
  readonly version: VersionName;
  readonly suite: string;
  /** Absent where no group was used, as in RSA key exchange and some resumptions. */
  readonly group?: string;
  readonly alpn?: string;
  readonly serverName?: string;
  readonly resumed: boolean;
  /** Absent for a client that sent no certificate, or an anonymous server. */
  readonly peer?: TlsPeer;
  /** The pre-shared key that both sides proved to hold. */
  readonly pskIdentity?: string;
}

/** `end` sends close_notify. `close` does not, so that the peer can tell an abort from the end. */
export interface TlsConnection extends Duplex {
  readonly info: TlsInfo;
  /** True once the stream has ended without close_notify. An attacker could have cut it short. */
  readonly uncleanClose: boolean;
  /** @internal For `exportKeyingMaterial`. */
  readonly withExporter?: WithExporter;
  /** TLS 1.3: new keys in both directions. It also happens by itself, long before a key wears out. */
  updateKeys(): Promise<void>;
  /** For a server with the legacy profile, before TLS 1.3. No read may overlap it. */
  renegotiate(options?: WaitOptions & { readonly clientCertificates?: ClientCertificates }): Promise<void>;
}
