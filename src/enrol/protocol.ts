// What a protocol is given, and what it gives back. Keys, records and checks of the result are not its concern.
import type { WaitOptions } from "../base/wait.ts";
import type { KeyKind } from "../crypto/keys/generate.ts";
import type { PrivateKey } from "../crypto/keys/private-key.ts";
import type { Platform } from "../hal/platform.ts";
import type { ProxyChoice } from "../net/proxy-choice.ts";
import type { Certificate } from "../x509/certificate.ts";
import type { Credential } from "../x509/credential.ts";
import type { Name } from "../x509/name.ts";
import type { TrustOptions, ValidationPlatform } from "../x509/options.ts";

export type EnrolPlatform = ValidationPlatform & Pick<Platform, "storeSecret"> & Partial<Pick<Platform, "process">>;

/** The part of `TrustOptions` that can be recorded, and so holds for every renewal. */
export type EnrolTrust = Pick<TrustOptions, "roots" | "intermediates" | "revocation" | "allow">;

export interface EnrolLinkOptions extends WaitOptions {
  readonly proxy?: ProxyChoice;
}

/** Whatever a protocol must remember. It may hold secrets. */
export type Memory = Readonly<Record<string, string | undefined>>;

export interface Contact extends EnrolLinkOptions {
  readonly url: string;
  readonly trust: EnrolTrust;
  readonly caFingerprint?: string;
  readonly memory: Memory;
}

export interface Order extends Contact {
  readonly subject: Name;
  readonly hosts: readonly string[];
  readonly key: PrivateKey;
  /** The identity that is renewed. Without it, the first proof is shown. */
  readonly current?: Credential;
  readonly user?: string;
  readonly password?: string;
  readonly factory?: Credential;
  /** What `commit` was given for this same key, before a wait or a restart. */
  readonly ticket?: string;
  /** Stores the key, and these. Call it before the request leaves, so that no certificate is made for a lost key. */
  commit(changes?: { readonly ticket?: string; readonly memory?: Memory }): Promise<void>;
}

/** `anchors` are the CA's certificates, by a way that proves them. `memory` is stored only if the certificate is. */
export type Outcome =
  | {
      readonly certificates: readonly Certificate[];
      readonly anchors: readonly Certificate[];
      readonly memory?: Memory;
    }
  | { readonly retryAfterMs: number };

export interface RenewalWindow {
  readonly start: number;
  readonly end: number;
}

/** What `est`, `scep` and `acme` return. */
export interface EnrolmentProtocol {
  readonly name: string;
  /** @internal The default. */
  readonly keyKind: KeyKind;
  /** @internal What a new record's memory starts with. */
  readonly settings?: Memory;
  /** @internal */
  obtain(platform: EnrolPlatform, order: Order): Promise<Outcome>;
  /** @internal When the CA would like to see it renewed. */
  renewalWindow?(platform: EnrolPlatform, contact: Contact, leaf: Certificate): Promise<RenewalWindow | undefined>;
}
