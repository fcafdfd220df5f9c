export interface Hasher {
  update(bytes: Uint8Array): void;
  /** Call it once. */
  digest(): Uint8Array;
  /** Another hasher that goes on from this point. */
  clone?(): Hasher;
}

/** A hash of much public data, which another program or a chip works out meanwhile. */
export interface BulkHasher {
  /** Resolves when there is room for more. */
  update(bytes: Uint8Array): Promise<void>;
  /** Call it once, after every update has succeeded. */
  digest(): Promise<Uint8Array>;
  /** Releases it at any time. It never fails, and may be called again. */
  close(): void;
}

export type CipherDirection = "encrypt" | "decrypt";

/** A cipher without padding. Each call goes on from the last, and returns as many new bytes as it was given. */
export interface Cipher {
  update(bytes: Uint8Array): Uint8Array;
}

/** One message under an authenticated cipher. */
export interface Sealer extends Cipher {
  /** Ends the message, and returns its tag. */
  finish(): Uint8Array;
}

export interface Opener extends Cipher {
  /** Ends the message. Unless this returns true, all that `update` gave is forged and must be dropped. */
  finish(tag: Uint8Array): boolean;
}

export interface NativeAead {
  sealer(nonce: Uint8Array, associated: Uint8Array): Sealer;
  opener(nonce: Uint8Array, associated: Uint8Array, tagSize: number): Opener;
}

/** One side of an elliptic-curve key agreement. */
export interface CurveSecret {
  readonly publicValue: Uint8Array;
  /** Undefined if the peer's value is not valid. */
  derive(peerValue: Uint8Array): Uint8Array | undefined;
}

export interface NativePrivateKey {
  /** ECDSA with a DER signature, or Ed25519 if there is no hash. */
  sign(hash: string | undefined, message: Uint8Array): Uint8Array | undefined;
  /** RSA without padding. It must be blinded. */
  rsaPrivate(block: Uint8Array): Uint8Array | undefined;
}

/**
 * Faster primitives that a target may have. Each method returns undefined for what it lacks, and portable code runs.
 * Algorithms go by the `name` of their value in src/crypto: "sha256", "aes-128-gcm", "P-256".
 */
export interface NativeCrypto {
  /** ChaCha20-Poly1305 is faster here than AES-GCM, so a TLS client that is given no `suites` offers it first. */
  readonly prefersChaCha20?: boolean;

  createHasher(name: string): Hasher | undefined;
  createHmac?(hash: string, key: Uint8Array): Hasher | undefined;
  /** It must leave the event loop free. */
  pbkdf2?(
    hash: string,
    password: Uint8Array,
    salt: Uint8Array,
    iterations: number,
    length: number,
  ): Promise<Uint8Array | undefined>;

  createCipher?(name: string, direction: CipherDirection, key: Uint8Array, iv: Uint8Array): Cipher | undefined;
  createAead?(name: string, key: Uint8Array): NativeAead | undefined;

  /** ECDSA with a DER signature, or Ed25519 if there is no hash. */
  verify?(spki: Uint8Array, hash: string | undefined, message: Uint8Array, signature: Uint8Array): boolean | undefined;
  /** RSA without padding, under a DER RSAPublicKey. Also undefined for a block that is not less than the modulus. */
  rsaPublic?(key: Uint8Array, block: Uint8Array): Uint8Array | undefined;
  importPrivateKey?(pkcs8: Uint8Array): NativePrivateKey | undefined;
  /** The two primes of a new key whose exponent is 65537. It must leave the event loop free. */
  generateRsaPrimes?(bits: number): Promise<readonly [bigint, bigint] | undefined>;

  importCurveSecret?(curve: string, scalar: Uint8Array): CurveSecret | undefined;
  /** In constant time, modulo a large prime. */
  secretPower?(base: bigint, exponent: bigint, prime: bigint): bigint | undefined;
}
