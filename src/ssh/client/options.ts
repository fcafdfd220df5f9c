import type { Address } from "../../base/address.ts";
import type { Content, Duplex, Source } from "../../base/streams.ts";
import type { WaitOptions } from "../../base/wait.ts";
import type { PrivateKey } from "../../crypto/keys/private-key.ts";
import type { PublicKey } from "../../crypto/keys/public-key.ts";
import type { Platform } from "../../hal/platform.ts";
import type { Credential } from "../../x509/credential.ts";
import type { SshOptions, SshInfo } from "../options.ts";

export type SshClientPlatform = Pick<
  Platform,
  "clock" | "random" | "nativeCrypto" | "files" | "stateFolder" | "memoryBytes"
>;

/** A key alone, with the text of its OpenSSH certificate (the -cert.pub file), or with its X.509 chain. */
export type SshIdentity = PrivateKey | { readonly key: PrivateKey; readonly openSshCertificate: string } | Credential;

export interface UnknownHost extends Address {
  readonly key: PublicKey;
  readonly fingerprint: string;
}

/** One round of keyboard-interactive. All its text is the server's: pass it through `printable` to show it. */
export interface Challenge {
  readonly name: string;
  readonly instruction: string;
  readonly prompts: readonly { readonly text: string; readonly echo: boolean }[];
}

/** `timeoutMs`, 60 s by default, is how long nothing may move during the login. Later it bounds each wait for a channel to open. */
export interface SshClientOptions extends SshOptions, WaitOptions {
  /** With `port`, 22 by default, the name under which the host key is looked up. */
  readonly host: string;
  readonly port?: number;
  readonly user: string;

  /** The default is `known_hosts` in the state folder. */
  readonly knownHosts?: string;
  /** Whether to accept and record the key of a host that is not in the file. A changed key is always refused. */
  readonly trustOnFirstUse?: boolean | ((host: UnknownHost) => boolean | Promise<boolean>);
  /** In place of the file: the host key must be one of these keys or "SHA256:..." fingerprints. */
  readonly pins?: readonly (PublicKey | string)[];

  /** Tried first, in order. */
  readonly keys?: readonly SshIdentity[];
  /** A function is called at most once, and only if the server wants a password. */
  readonly password?: string | (() => Promise<string | undefined>);
  /** Gives an answer for each prompt. A first lone hidden prompt gets the password instead, if there is one. */
  readonly answer?: (challenge: Challenge) => Promise<readonly string[]>;
  /** Gets what the server wants shown during the login. Pass each line through `printable`. */
  readonly onBanner?: (text: string) => void;
}

export interface TerminalSize {
  readonly columns: number;
  readonly rows: number;
}

/** The default is a "vt100" of 80 by 24. */
export interface PtyOptions extends Partial<TerminalSize> {
  readonly term?: string;
  /** False asks the server not to echo what is typed. */
  readonly echo?: boolean;
}

export interface SessionOptions extends WaitOptions {
  /** A shell has one unless this is false. A command has none unless it is given. */
  readonly pty?: PtyOptions | boolean;
  /** Servers ignore the names that they do not allow. */
  readonly env?: Readonly<Record<string, string>>;
}

/** Both are absent if the server did not say. */
export interface CommandExit {
  readonly status?: number;
  /** Without "SIG": "TERM". */
  readonly signal?: string;
}

/** A remote command or shell. The `Duplex` is its standard input and output. */
export interface SshSession extends Duplex {
  /** Read it alongside, or a command with much error output will stall. Under a pty it is empty. */
  readonly stderr: Source;
  /** Waits for the channel to close. Rejects if the connection is lost first. */
  exit(): Promise<CommandExit>;
  resize(size: TerminalSize): void;
  /** Without "SIG": "INT". */
  kill(signal: string): void;
}

/** `timeoutMs` bounds the whole command, and by default there is no limit. */
export interface RunOptions extends SessionOptions {
  readonly input?: Content;
  /** For each of the two outputs. The default is 1 MiB. */
  readonly maxBytes?: number;
}

export interface CommandResult extends CommandExit {
  readonly stdout: Uint8Array;
  readonly stderr: Uint8Array;
}

export interface SshClient {
  readonly info: SshInfo;
  /** Resolves when the connection is over: with the error, unless either side simply left. */
  readonly closed: Promise<Error | undefined>;
  /** Runs a command to its end. The server's shell reads `command`, so put other people's text in `shellQuote`. */
  run(command: string, options?: RunOptions): Promise<CommandResult>;
  exec(command: string, options?: SessionOptions): Promise<SshSession>;
  shell(options?: SessionOptions): Promise<SshSession>;
  subsystem(name: string, options?: WaitOptions): Promise<Duplex>;
  /** TCP as the server sees it. Give a connection to `connectSsh` to use this server as a jump host. */
  readonly network: Platform["network"];
  rekey(): Promise<void>;
  /** Ends all channels, and closes the `Duplex`. */
  close(): Promise<void>;
}
