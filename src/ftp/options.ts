import type { NameEncoding } from "../archive/name-encodings.ts";
import type { WaitOptions } from "../base/wait.ts";
import type { FileSystem } from "../hal/file-system.ts";
import type { ProxyChoice } from "../net/proxy-choice.ts";
import type { TlsClientOptions, TlsPlatform } from "../tls/options.ts";

export type FtpPlatform = TlsPlatform;

/** `timeoutMs`, 60 s by default, is how long nothing may move. `signal` ends the connection at any time. */
export interface FtpOptions extends WaitOptions {
  /** For an address that names none. The default is "anonymous". */
  readonly user?: string;
  /** A function is called only if the server wants a password. */
  readonly password?: string | (() => Promise<string>);
  /** For a server that asks for one after the password. */
  readonly account?: string;
  readonly tls?: Omit<TlsClientOptions, "host" | "signal" | "sessions">;
  /** For both kinds of connection. */
  readonly proxy?: ProxyChoice;
  /** Have the server connect to this device for each transfer. It needs a platform that listens, and no proxy. */
  readonly active?: boolean;
  /** Connect to the address in a PASV reply, and not to the server's own. The server can then aim this device anywhere. */
  readonly dangerouslyFollowPasvAddress?: boolean;
  /** Of names. The default is UTF-8. */
  readonly encoding?: NameEncoding;
  /** How often a NOOP keeps the control connection alive during a transfer. The default is 30 s, and 0 is never. */
  readonly keepAliveMs?: number;
  /** Both get lines that are safe to log: without secrets or control characters. */
  readonly onCommand?: (line: string) => void;
  readonly onResponse?: (line: string) => void;
}

/** A server's files. Calls wait their turn. A file is written only at its end, and has no mode. */
export interface FtpClient extends FileSystem {
  /** As the server announced them, in upper case. */
  readonly features: readonly string[];
  /** Keeps an idle connection alive, and shows that it is. */
  noop(): Promise<void>;
  /** Says goodbye, and ends a transfer that is under way. It never fails, and may be called again. */
  close(): Promise<void>;
}
