/** Stable causes, grouped by who is at fault. Later releases may add to this list, but never rename. */
export type ErrorCode =
  // The caller.
  /** An argument or option is wrong, misspelt or in the wrong place. */
  | "invalid-argument"
  /** The caller's signal stopped the work. */
  | "cancelled"
  /** A stream, file or client was used after it was closed. */
  | "closed"
  // The data.
  /** The data is not in the format that it claims, or is cut short. */
  | "malformed"
  /** The data is sound, but needs an algorithm or a feature that Lichen lacks. */
  | "unsupported"
  /** It needs a weak algorithm or key that was not allowed. */
  | "weak-algorithm"
  /** It is past a limit of size, depth or number. */
  | "limit-exceeded"
  /** A checksum, MAC or signature shows that the data was changed. */
  | "integrity-failed"
  /** A password is needed, and none was given. */
  | "password-required"
  /** The password does not open the file. */
  | "wrong-password"
  // Storage.
  /** There is no such file, folder or entry. */
  | "not-found"
  /** Something has that name already. */
  | "already-exists"
  /** A part of the path is not a folder. */
  | "not-a-folder"
  /** A file was wanted, and it is a folder. */
  | "is-a-folder"
  /** The folder still has something in it. */
  | "not-empty"
  /** The name is too long, unsafe, or not possible on that storage. */
  | "invalid-path"
  /** The system or the server does not allow it. */
  | "permission-denied"
  /** The storage cannot be changed. */
  | "read-only"
  /** There is no room left. */
  | "disk-full"
  /** The storage failed, or a file changed while it was in use. */
  | "io-failed"
  // The link.
  /** The name has no address. */
  | "host-not-found"
  /** There is no route to the host. */
  | "unreachable"
  /** Another program listens there. */
  | "address-in-use"
  /** Nothing listens there. */
  | "connection-refused"
  /** The connection ended before the work did. */
  | "connection-lost"
  /** Nothing moved for the whole timeout, or a deadline passed. */
  | "timeout"
  // The peer.
  /** The peer broke the protocol's rules, or speaks another. */
  | "protocol-violation"
  /** The two sides share no version, algorithm or method. */
  | "nothing-in-common"
  /** The peer's certificate or host key was not accepted. */
  | "untrusted-peer"
  /** A login, key or proof was refused. */
  | "authentication-failed"
  /** The peer understood the request, and said no. */
  | "refused-by-peer"
  // The device.
  /** This device or engine lacks what is needed. */
  | "unavailable"
  /** The heap is used up. */
  | "out-of-memory"
  /** The emulator cut the power. */
  | "power-cut";

/** Facts that a program may act on, so that it need not read the message. Never a secret. */
export interface ErrorDetails {
  /** The file or folder at fault. */
  readonly path?: string;
  /** The user's own file that could not be read, which makes a command exit with 2. */
  readonly input?: string;
  /** The archive's entry at fault. */
  readonly entry?: string;
  /** The option that was not understood. */
  readonly option?: string;
  /** The option that sets the limit which was passed. */
  readonly limit?: string;
  /** What `allow` would have to name. */
  readonly allowance?: string;
  /** What a file was read for and does not hold: "private key". */
  readonly missing?: string;
  /** The data ended too soon. */
  readonly truncated?: boolean;
  /** An HTTP status, or how a remote command ended. */
  readonly status?: number | string;
  /** The TLS alert that was sent, and the one that was received. */
  readonly alert?: string;
  readonly peerAlert?: string;
  /** The peer answered in something other than TLS. */
  readonly isNotTls?: boolean;
  /** A mail server's own words. */
  readonly reply?: string;
  /** An SSH host key's. */
  readonly fingerprint?: string;
  /** Why an image was refused: a `Refusal`. */
  readonly refusal?: string;
  /** The advice with which the message ends, for a program that has its own to give. */
  readonly wayOut?: string;
  readonly [other: string]: unknown;
}

export interface ErrorContext {
  readonly cause?: unknown;
  readonly details?: Readonly<Record<string, unknown>>;
}

/** The only error that Lichen throws on purpose. The message names the cause and, where there is one, the way out. */
export class LichenError extends Error {
  override readonly name = "LichenError";
  readonly code: ErrorCode;
  readonly details: ErrorDetails;
  declare readonly cause?: unknown;

  constructor(code: ErrorCode, message: string, context: ErrorContext = {}) {
    super(message);
    this.code = code;
    this.details = context.details ?? {};
    if (context.cause !== undefined) this.cause = context.cause;
  }
}

/** Whether `error` is a Lichen error, and has one of `codes` if any are given. */
export function isLichenError(error: unknown, ...codes: ErrorCode[]): error is LichenError {
  return error instanceof LichenError && (codes.length === 0 || codes.includes(error.code));
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** For `.catch()` on clean-up, whose failure must not hide the outcome of the work itself. */
export function ignoreError(): undefined {
  return undefined;
}

/** `error` with other advice, such as a flag in place of an option. */
export function withWayOut(error: LichenError, wayOut: string): LichenError {
  const { code, message, details } = error;
  const cause = message.slice(0, message.length - (details.wayOut?.length ?? 0)).trim();
  return new LichenError(code, `${cause} ${wayOut}`, { cause: error, details: { ...details, wayOut } });
}
