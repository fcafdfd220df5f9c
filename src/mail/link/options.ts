import type { Duplex } from "../../base/streams.ts";
import type { WaitOptions } from "../../base/wait.ts";
import type { ProxyChoice } from "../../net/proxy-choice.ts";
import type { TlsClientOptions } from "../../tls/options.ts";

export const SECURITIES = ["tls", "starttls", "none"] as const;
/** "tls" from the first byte, or "starttls", which fails if the server does not offer it. */
export type Security = (typeof SECURITIES)[number];

export const LOGIN_METHODS = [
  ...(["SCRAM-SHA-256", "SCRAM-SHA-1", "CRAM-MD5", "PLAIN", "LOGIN", "APOP"] as const),
  ...(["OAUTHBEARER", "XOAUTH2", "NTLM"] as const),
] as const;
export type LoginMethod = (typeof LOGIN_METHODS)[number];

/** With a password or an access token. */
export interface Login {
  /** For NTLM it may be "DOMAIN\user". */
  readonly user: string;
  readonly password?: string;
  readonly accessToken?: string;
  /**
   * The default is the best that the server offers, but never NTLM. Servers offer methods that they cannot check, so
   * inside TLS one more is tried after a refusal. A method that is named here is the only one.
   */
  readonly method?: LoginMethod;
}

export type ConnectionState = "connecting" | "securing" | "connected" | "authenticated" | "closed";

export interface Progress {
  readonly direction: "upload" | "download";
  /** Of the message, so far. */
  readonly bytes: number;
  readonly totalBytes?: number;
}

/** `timeoutMs`, 60 s by default, is how long the server may stall. `signal` ends the connection at any time. */
export interface ConnectOptions extends WaitOptions {
  readonly host: string;
  /** The default is the usual one for the protocol and the security. */
  readonly port?: number;
  /** The default is "tls". */
  readonly security?: Security;
  readonly tls?: Omit<TlsClientOptions, "host" | "signal">;
  /** A stream to use in place of TCP, which the client then owns. `host` still names the certificate. */
  readonly transport?: Duplex;
  /** A SOCKS proxy, or an HTTP proxy that allows CONNECT to the port. */
  readonly proxy?: ProxyChoice;
  /** Logs in before the promise resolves. */
  readonly login?: Login;
  /** Lets a login go over a link without TLS. Whoever listens gets the password, or can guess at it offline. */
  readonly dangerouslyAllowCleartextLogin?: boolean;
  /** Both get lines that are safe to log: without secrets, control characters, or the bodies of messages. */
  readonly onCommand?: (line: string) => void;
  readonly onResponse?: (line: string) => void;
  readonly onState?: (state: ConnectionState) => void;
  readonly onProgress?: (progress: Progress) => void;
}

/** What the three clients share. Calls wait their turn. A refusal leaves the connection open. */
export interface MailClient {
  readonly state: ConnectionState;
  /** As the server announced them, in upper case. */
  readonly capabilities: readonly string[];
  /** All that the server offers, also those that Lichen does not have. */
  readonly loginMethods: readonly string[];
  /** Resolves to the method that was used. */
  login(login: Login): Promise<LoginMethod>;
  /** Keeps the connection from going idle, and shows that it is alive, also before a login. */
  keepAlive(): Promise<void>;
  /** Sends NOOP, which POP3 allows only after a login. */
  noop(): Promise<void>;
  /** Drops the connection without a goodbye. It never fails, and may be called again. */
  close(): Promise<void>;
}
