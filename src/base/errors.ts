/** Stable causes, grouped by who is at fault. Later releases may add to this list, but never rename. */
export type ErrorCode =
  // The caller.
  | "invalid-argument"
  | "cancelled"
  | "closed"
  // The data.
  | "malformed"
  | "unsupported"
  | "weak-algorithm"
  | "limit-exceeded"
  | "integrity-failed"
  | "password-required"
  | "wrong-password"
  // Storage.
  | "not-found"
  | "already-exists"
  | "not-a-folder"
  | "is-a-folder"
  | "not-empty"
  | "invalid-path"
  | "permission-denied"
  | "read-only"
  | "disk-full"
  | "io-failed"
  // The link.
  | "host-not-found"
  | "unreachable"
  | "address-in-use"
  | "connection-refused"
  | "connection-lost"
  | "timeout"
  // The peer.
  | "protocol-violation"
  | "nothing-in-common"
  | "untrusted-peer"
  | "authentication-failed"
  | "refused-by-peer"
  // The device.
  | "unavailable"
  | "out-of-memory"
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
