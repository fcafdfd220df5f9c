import type { TlsInfo } from "../tls/options.ts";

export const LOG_LEVELS = ["error", "warning", "info", "debug"] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

/** One connection, once it is over. */
export interface AccessRecord {
  /** Absent if no tunnel took the connection. */
  readonly tunnel?: string;
  readonly peer: string;
  readonly inboundTls?: TlsInfo;
  readonly outboundTls?: TlsInfo;
  /** Without TLS's own. */
  readonly bytesFromClient: number;
  readonly bytesToClient: number;
  readonly durationMs: number;
  /** In an HTTP tunnel: the final statuses that the client got, each once, in the order in which they first came. */
  readonly httpStatuses?: readonly number[];
  /** Why it did not end in order. */
  readonly error?: string;
}

export interface ProxyEvents {
  readonly onAccess?: (record: AccessRecord) => void;
  /** The query is left out of `line`, since it may hold a secret. */
  readonly onRequest?: (request: { readonly tunnel: string; readonly peer: string; readonly line: string }) => void;
  readonly onMessage?: (level: LogLevel, message: string) => void;
}
