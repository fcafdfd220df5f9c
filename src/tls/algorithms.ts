// The values that a profile lists. The handshakes know only these shapes, so a bundle holds only what its profile names.
import type { Reader } from "../base/reader.ts";
import type { StreamReader } from "../base/stream-reader.ts";
import type { AeadAlgorithm } from "../crypto/ciphers/aead.ts";
import type { Allowance } from "../crypto/allowance.ts";
import type { HashAlgorithm, SecretPlatform } from "../crypto/hashes/hashes.ts";
import type { KeyAgreement } from "../crypto/exchange/key-agreement.ts";
import type { PrivateKey } from "../crypto/keys/private-key.ts";
import type { PublicKey } from "../crypto/keys/public-key.ts";
import type { SignatureAlgorithm, Signed } from "../crypto/signatures/signature.ts";
import type { ClientHello } from "./hello.ts";
import type { RecordCipher } from "./records.ts";

export type Side = "client" | "server";
export type VersionName = "TLS13" | "TLS12" | "TLS11" | "TLS10" | "SSL30";

/** How a version before 1.3 derives its secrets. `hash` is the suite's. */
export interface Derivation {
  prf(
    platform: SecretPlatform,
    hash: HashAlgorithm,
    secret: Uint8Array,
    label: string,
    seed: Uint8Array,
    length: number,
  ): Uint8Array;
  /** What Finished and the extended master secret take of the handshake's messages. */
  transcriptHash(hash: HashAlgorithm): HashAlgorithm;
  /** Before TLS 1.2 no signature names its algorithm: the key implies it. */
  impliedSignature?(key: PublicKey): SignatureAlgorithm | undefined;
  /** SSL 3.0 has its own Finished, CertificateVerify and record MAC. */
  finished?(platform: SecretPlatform, master: Uint8Array, sender: Side, messages: Uint8Array): Uint8Array;
  signedTranscript?(platform: SecretPlatform, master: Uint8Array, key: PublicKey, messages: Uint8Array): Signed;
  createMac?(platform: SecretPlatform, hash: HashAlgorithm, key: Uint8Array): RecordMac;
}

export type RecordMac = (sequence: Uint8Array, header: Uint8Array, content: Uint8Array) => Uint8Array;

export interface Version {
  readonly name: VersionName;
  readonly wire: number;
  /** Absent for TLS 1.3. */
  readonly derivation?: Derivation;
}

/** One direction's share of the key block (RFC 5246 §6.3), and what it was derived under. */
export interface DirectionKeys {
  readonly platform: SecretPlatform;
  readonly version: Version;
  readonly sender: Side;
  readonly isWriting: boolean;
  readonly encryptThenMac: boolean;
  readonly clientRandom: Uint8Array;
  readonly serverRandom: Uint8Array;
  readonly macKey: Uint8Array;
  readonly key: Uint8Array;
  readonly iv: Uint8Array;
}

/** Record protection before TLS 1.3. */
export interface Bulk {
  readonly macSize: number;
  readonly keySize: number;
  readonly ivSize: number;
  readonly isCbc?: boolean;
  protect(keys: DirectionKeys): RecordCipher;
}

export interface Group {
  readonly id: number;
  readonly name: string;
  readonly kind: "curve" | "field" | "hybrid";
  readonly agreement: KeyAgreement;
  /** Brainpool has other numbers in TLS 1.3, and the hybrid exists only there. */
  readonly only?: "modern" | "classic";
  readonly onRequest?: boolean;
}

export interface SignatureScheme {
  readonly id: number;
  /** As IANA has it. */
  readonly name: string;
  readonly algorithm: SignatureAlgorithm;
  /** Whether it may sign a handshake with this key. */
  suits(key: PublicKey, isTls13: boolean): boolean;
  /** Offered only along with this group. */
  readonly withGroup?: string;
}

export interface ExchangeContext {
  readonly platform: SecretPlatform;
  readonly version: Version;
  readonly hello: ClientHello;
  /** This side's, in order. */
  readonly groups: readonly Group[];
  readonly allow: readonly Allowance[];
}

/** The client's half of a key exchange, to be run once the server is trusted. */
export interface ClientExchange {
  readonly group?: string;
  complete(): Promise<{ message: Uint8Array; premaster: Uint8Array }>;
}

export interface ServerExchange {
  readonly group?: string;
  /** For ServerKeyExchange, if there is one. */
  readonly parameters?: Uint8Array;
  /** The pre-shared key that the client named, once its ClientKeyExchange is read. */
  readonly pskIdentity?: string;
  /** Reads ClientKeyExchange, and returns what computes the premaster secret. */
  read(message: Reader): () => Promise<Uint8Array>;
}

/** A key exchange before TLS 1.3. The key is the server's, and absent in an anonymous suite. */
export interface KeyExchange {
  /** Whether the server sends parameters. Without them it decrypts with its certificate's key. */
  hasParameters(key: PublicKey | undefined): boolean;
  /** RFC 4279 §2: a server that has none may still send a hint at which pre-shared key to use. */
  readonly mayHint?: boolean;
  isPossible(context: ExchangeContext, key: PrivateKey | undefined): boolean;
  serve(context: ExchangeContext, key: PrivateKey | undefined): Promise<ServerExchange>;
  /** `parameters` is empty if there are none. */
  join(context: ExchangeContext, key: PublicKey | undefined, parameters: Reader): ClientExchange;
}

interface SuiteBase {
  readonly id: number;
  /** As IANA has it. */
  readonly name: string;
  readonly hash: HashAlgorithm;
  readonly minVersion: number;
  readonly maxVersion: number;
  readonly onRequest?: boolean;
}

export interface ModernSuite extends SuiteBase {
  readonly aead: AeadAlgorithm;
}

export interface ClassicSuite extends SuiteBase {
  /** The kinds of key that the server may have. None, if it is anonymous. */
  readonly keyTypes: readonly PublicKey["type"][];
  readonly exchange: KeyExchange;
  readonly bulk: Bulk;
}

export type Suite = ModernSuite | ClassicSuite;

/** A secret that both sides were given beforehand, and the name by which a client asks for it. */
export interface PreSharedKey {
  readonly identity: string;
  readonly key: Uint8Array;
}

/** What a profile has in place of certificates. */
export interface PskKeyring {
  /** A client's. */
  own(): PreSharedKey;
  /** A server's: the first of these that it knows. It throws if there is none. */
  find(identities: readonly Uint8Array[]): Promise<PreSharedKey & { readonly index: number }>;
  /** Throws a handshake's failure, in the terms of keys if it is about them. */
  explain(this: void, error: unknown): never;
}

/** All that a connection may use, best first: `modern`, or `legacy` or `vulnerable` from their own imports. */
export interface TlsProfile {
  readonly name: string;
  /** @internal */
  readonly versions: readonly Version[];
  /** @internal */
  readonly suites: readonly Suite[];
  /** @internal */
  readonly groups: readonly Group[];
  /** @internal */
  readonly schemes: readonly SignatureScheme[];
  /** @internal For the handshake's own signatures. Certificates are judged by the trust options alone. */
  readonly allow: readonly Allowance[];
  /** @internal Servers without secure renegotiation, sessions without the extended master secret, and renegotiation. */
  readonly toleratesOldPeers?: boolean;
  /** @internal With this, a peer must hold a pre-shared key. No certificate and no session takes its place. */
  readonly psk?: PskKeyring;
  /** @internal Undefined if the stream does not start with one. `raw` is what the transcript takes. */
  readV2Hello?(input: StreamReader): Promise<{ hello: ClientHello; raw: Uint8Array } | undefined>;
}
