import type { Address } from "../../base/address.ts";
import type { CancelSignal } from "../../base/cancel.ts";
import type { Sink, Source } from "../../base/streams.ts";
import type { PrivateKey } from "../../crypto/keys/private-key.ts";
import type { PublicKey } from "../../crypto/keys/public-key.ts";
import type { FileSystem } from "../../hal/file-system.ts";
import type { Connection } from "../../hal/network.ts";
import type { Certificate } from "../../x509/certificate.ts";
import type { TrustOptions, ValidationPlatform, Validator } from "../../x509/options.ts";
import type { SshOptions } from "../options.ts";

export type SshServerPlatform = ValidationPlatform;

/** "keyboard-interactive" asks one hidden question, and the provider gets its answer as a password. */
export type LoginMethod = "publickey" | "password" | "keyboard-interactive";

export interface Visitor {
  /** As the client sent it: it may be any text. */
  readonly user: string;
  /** Absent where the link does not tell. */
  readonly remote?: Address;
}

/** A certificate that the server has found valid. */
export type UserCertificate =
  /** From the leaf to the anchor. Whether it stands for this user is for the provider to say. */
  | { readonly kind: "x509"; readonly chain: readonly Certificate[] }
  /** It names the user among its principals. */
  | { readonly kind: "openssh"; readonly id: string; readonly serial: bigint; readonly authority: PublicKey };

/** The client has proved that it holds the key. */
export interface KeyProof {
  readonly method: "publickey";
  readonly key: PublicKey;
  readonly certificate?: UserCertificate;
}

export type LoginAttempt = Visitor & {
  /** The steps that were accepted partially, for this user on this connection. */
  readonly passed: readonly (KeyProof | { readonly method: "password" })[];
} & (KeyProof | { readonly method: "password"; readonly password: string });

export type LoginVerdict =
  | { readonly outcome: "accept"; readonly account: SshAccount }
  | { readonly outcome: "partial"; readonly next: readonly LoginMethod[] }
  | { readonly outcome: "reject" };

/** What a user who has logged in can reach. */
export interface SshAccount {
  /** The whole tree that the user sees. For a folder, use `createRootedFileSystem`. */
  readonly files: FileSystem;
  /** False refuses SFTP. */
  readonly sftp?: boolean;
  /** Lets SFTP make links. They stay inside the tree for SSH users, but not for other programs that read the folder. */
  readonly allowLinks?: boolean;
  /** In place of `builtInCommands`, of which SCP is one. */
  readonly commands?: Readonly<Record<string, ShellCommand>>;
  /** Takes all shells and commands in place of the built-in shell, and gives the exit status. False refuses them. */
  readonly shell?: ((session: ServerSession) => Promise<number | void>) | false;
}

export interface CommandStreams extends Visitor {
  readonly stdin: Source;
  readonly stdout: Sink;
  readonly stderr: Sink;
  /** Fires when the client has left. */
  readonly signal: CancelSignal;
}

export interface ServerSession extends CommandStreams {
  /** Absent if the client wants a shell. */
  readonly command?: string;
  /** Present if the client asked for a terminal, and kept up to date. Echo is then the session's job. */
  readonly terminal?: { readonly term: string; readonly columns: number; readonly rows: number };
}

export interface CommandContext extends CommandStreams {
  readonly platform: Pick<SshServerPlatform, "clock" | "nativeCrypto" | "memoryBytes">;
  /** Without the command's name. Quotes are removed and masks are expanded. */
  readonly args: readonly string[];
  readonly files: FileSystem;
  /** An argument as a path in `files`. */
  readonly resolve: (path: string) => string;
  /** Writes a line to `stdout`. */
  readonly print: (line: string) => Promise<void>;
}

/** Resolving to nothing means 0. The message of a `LichenError` is shown to the user, and no other's is. */
export type ShellCommand = (context: CommandContext) => Promise<number | void>;

export interface SshServerEvent extends Partial<Visitor> {
  /** A "refusal" is of one attempt to log in. A "failure" is of a connection, or of the application's own code. */
  readonly kind: "login" | "refusal" | "failure";
  /** Safe to print, and without secrets. */
  readonly message: string;
  readonly error?: unknown;
}

export interface SshServerOptions extends SshOptions {
  /** One of each type is used. */
  readonly hostKeys: readonly PrivateKey[];
  /** The provider: a user list's `authenticate`, or your own. If it throws, the attempt is rejected. */
  readonly authenticate: (attempt: LoginAttempt) => LoginVerdict | Promise<LoginVerdict>;
  /** What a user may start with. The default is key and password. Answer for unknown names as for known ones. */
  readonly methodsFor?: (visitor: Visitor) => readonly LoginMethod[] | Promise<readonly LoginMethod[]>;
  /** Whose OpenSSH user certificates reach the provider. */
  readonly userAuthorities?: readonly PublicKey[];
  /** Which X.509 user certificates reach the provider. It needs `roots`, `pins` or a `validator`. */
  readonly trust?: TrustOptions;
  readonly validator?: Validator;
  /** Shown before the login. */
  readonly banner?: string;
  readonly onEvent?: (event: SshServerEvent) => void;

  /** Refused attempts on one connection. The default is 6. */
  readonly maxAttempts?: number;
  /** From one address in 10 minutes, after which only its keys are heard. The default is 20. */
  readonly maxWrongPasswords?: number;
  /** A wrong password is answered no sooner than this. The default is 1 s. */
  readonly refusalDelayMs?: number;
  /** From connecting to being logged in. The default is 60 s. */
  readonly loginTimeoutMs?: number;
  /** Open SFTP files and folders on one connection. The default is 64. */
  readonly maxHandles?: number;
  /** The default is 64 with native cryptography, and 8 without. The oldest that has not logged in makes way. */
  readonly maxConnections?: number;
}

export interface SshServer {
  /** Serves one client, and closes the link. It never fails: it resolves with the error, unless a user simply left. */
  serve(link: Connection): Promise<Error | undefined>;
  /** Serves all who connect. Resolves with the address, whose port the system chooses if it is 0. */
  listen(address: Address): Promise<Address>;
  /** Stops listening, ends all connections, and waits until their files are closed. */
  close(): Promise<void>;
}
