import type { CancelSignal } from "../base/cancel.ts";
import type { Content, Duplex } from "../base/streams.ts";
import type { WaitOptions } from "../base/wait.ts";
import type { Allowance } from "../crypto/allowance.ts";
import type { Platform } from "../hal/platform.ts";
import type { ProxyChoice } from "../net/proxy-choice.ts";
import type { Certificate } from "./certificate.ts";
import type { KeyUsage } from "./profile.ts";
import type { ValidationResult } from "./result.ts";

export type ValidationPlatform = Pick<
  Platform,
  | "clock"
  | "files"
  | "stateFolder"
  | "network"
  | "random"
  | "registry"
  | "nativeCrypto"
  | "startBulkHash"
  | "memoryBytes"
>;

export const PURPOSES = ["server", "client", "email", "code", "any"] as const;
export type Purpose = (typeof PURPOSES)[number];

export const REVOCATION_MODES = ["require", "published", "prefer", "skip"] as const;
export type RevocationMode = (typeof REVOCATION_MODES)[number];

export const WAIVERS = [
  "time",
  "unknown-ca",
  "wrong-usage",
  "wrong-name",
  "basic-constraints",
  "policy",
  "unknown-leaf-revocation",
  "unknown-ca-revocation",
] as const;
export type Waiver = (typeof WAIVERS)[number];

/** One exact certificate, or the SHA-256 of one, or of a SubjectPublicKeyInfo, as any common tool prints it. */
export type Pin = Certificate | { readonly certificateSha256: string } | { readonly keySha256: string };

/** One or more CRLs in DER or PEM. For a large one, give a function that streams it: it may be called several times. */
export type CrlInput = Uint8Array | (() => Content);

/** Starts TLS for the download of something that is signed. */
export type DownloadTls = (
  platform: ValidationPlatform,
  transport: Duplex,
  options: WaitOptions & { readonly host: string },
) => Promise<Duplex>;

/** Whom to trust, and how hard to look. They mean the same wherever a certificate is validated. */
export interface TrustOptions {
  /** Replaces the built-in roots and the `root` store. A root need not be self-signed. */
  readonly roots?: readonly Certificate[];
  /** Certificates that may help to build the path. They are not trusted. */
  readonly intermediates?: readonly Certificate[];
  /** No path may hold the key of one of these, or of one in the `disallowed` store. */
  readonly distrusted?: readonly Certificate[];
  /** The leaf must be one of these. Then it is accepted whatever its issuer, names and dates. */
  readonly pins?: readonly Pin[];
  /** The default is the platform's clock. */
  readonly at?: Date;
  /** Store the time of each valid result, and never go by an earlier one. */
  readonly clockFloor?: boolean;
  /**
   * @internal For a clock that has been reset: the true time is this or later. What expired before it is refused, and nothing is
   * refused for lying in the future. So an old certificate or CRL may pass: give the latest time that you can.
   */
  readonly atOrAfter?: Date;
  /** Weak algorithms to accept, from `lichen/legacy`. */
  readonly allow?: readonly Allowance[];
  /** Also refuse a certificate that breaks a rule which RFC 5280 §4 puts on its issuer. Old private CAs often do. */
  readonly strict?: boolean;
  /** For old equipment: if a certificate has no alternative name of a host, its common name counts as one. */
  readonly matchCommonName?: boolean;
  /** The most intermediates that are not self-issued. The default is 10. */
  readonly maxDepth?: number;

  /** The four inputs of RFC 5280 §6.1.1. `policies` binds only where an explicit policy is required. */
  readonly policies?: readonly string[];
  readonly requireExplicitPolicy?: boolean;
  readonly inhibitPolicyMapping?: boolean;
  readonly inhibitAnyPolicy?: boolean;

  /**
   * Who needs a good status: with "require" each certificate below the anchor, with "published" (the default) each that
   * names a source, and with "prefer" none, though a revoked one still fails.
   */
  readonly revocation?: RevocationMode;
  readonly crls?: readonly CrlInput[];
  /** In DER, such as those stapled to a TLS handshake. */
  readonly ocspResponses?: readonly Uint8Array[];
  /** Demand a response made for this very request. It bypasses the cache, and few public responders support it. */
  readonly ocspNonce?: boolean;

  /** Use what is supplied or cached, and never the network. */
  readonly offline?: boolean;
  /** Download a missing intermediate. The default is true, unless the purpose is "client". */
  readonly fetchIssuers?: boolean;
  /** @internal Called as downloads move, for a handshake that waits on them. */
  readonly onDownload?: () => void;
  /** For downloads. Within a client that has a `proxy`, the default is that one. */
  readonly proxy?: ProxyChoice;
  /** `httpsDownloads`, from `lichen/tls`, reaches https addresses too. A TLS client has it by default. */
  readonly https?: DownloadTls;
  /** How long a download may stall. The default is 10 s. */
  readonly fetchTimeoutMs?: number;
  /** The default is 128 MiB. */
  readonly maxCrlBytes?: number;
  /** The CRL cache's quota, 64 MiB by default. With 0, nothing is written but a revocation that was seen. */
  readonly maxCacheBytes?: number;
  /** @internal An OCSP response that counts for less than this is not worth a write to flash. */
  readonly minCachedMs?: number;

  /** Each turns one kind of problem into a warning. */
  readonly dangerouslyIgnore?: readonly Waiver[];
}

export interface ValidateOptions extends TrustOptions {
  /** The same as giving its options here. So one value serves wherever a certificate is checked. */
  readonly trust?: TrustOptions;
  /** A host name or an IP address that the leaf must be for. */
  readonly host?: string;
  readonly email?: string;
  /** The default is "server" with `host`, "email" with `email`, and otherwise "any". */
  readonly purpose?: Purpose;
  /** The leaf must allow one of these. The default follows the purpose. */
  readonly keyUsage?: readonly KeyUsage[];
  readonly signal?: CancelSignal;
}

/** The shape of `validate`. Whatever checks a certificate takes one of these in its place. */
export type Validator = (
  platform: ValidationPlatform,
  leaf: Certificate,
  options: ValidateOptions,
) => Promise<ValidationResult>;
