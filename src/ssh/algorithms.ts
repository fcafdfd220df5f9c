// Algorithms are values, and a profile lists them, so a bundle holds only those of the profiles that it names.
import { LichenError } from "../base/errors.ts";
import { quote } from "../base/text.ts";
import type { Allowance } from "../crypto/allowance.ts";
import type { CryptoPlatform, HashAlgorithm } from "../crypto/hashes/hashes.ts";
import type { SignatureAlgorithm } from "../crypto/signatures/signature-algorithm.ts";
import type { CipherDirection } from "../hal/native-crypto.ts";
import type { KeyExchange } from "./transport/exchanges.ts";

export interface SshSignature {
  readonly name: string;
  readonly keyType: string;
  readonly algorithm: SignatureAlgorithm;
}

export interface SshMac {
  readonly name: string;
  readonly hash: HashAlgorithm;
  readonly tagSize: number;
  readonly encryptThenMac: boolean;
}

export interface Keying {
  readonly direction: CipherDirection;
  readonly mac: SshMac | undefined;
  derive(what: "iv" | "key" | "mac", size: number): Uint8Array;
}

/** One direction under one set of keys. */
export interface Protection {
  readonly blockSize: number;
  readonly tagSize: number;
  /** Whether the length field counts towards whole blocks. */
  readonly padsLength: boolean;
  /** How much must be read to learn a packet's length. */
  readonly headSize: number;
  /** CBC with an encrypted length: when a packet is refused must not depend on that length (CVE-2008-5161). */
  readonly leaksLength?: boolean;
  /** `open` keeps no view of its input, so the same buffer can bring it every packet. */
  readonly copiesInput?: boolean;
  /** In place. `packet` ends with room for the tag. */
  seal(sequence: number, packet: Uint8Array): void;
  readLength(sequence: number, head: Uint8Array): number;
  /** All that follows the length field, or undefined if anything was changed. */
  open(sequence: number, head: Uint8Array, rest: Uint8Array): Uint8Array | undefined;
}

export interface SshCipher {
  readonly name: string;
  readonly needsMac: boolean;
  create(platform: CryptoPlatform, keying: Keying): Protection;
}

export type PacketFilter = (payload: Uint8Array) => Uint8Array;

export interface SshCompression {
  readonly name: string;
  /** @internal */
  compressor(): PacketFilter;
  /** @internal */
  decompressor(maxBytes: number): PacketFilter;
}

/** Each list is best first. */
export interface SshProfile {
  readonly name: string;
  /** @internal */
  readonly keyExchanges: readonly KeyExchange[];
  /** @internal */
  readonly signatures: readonly SshSignature[];
  /** @internal */
  readonly ciphers: readonly SshCipher[];
  /** @internal */
  readonly macs: readonly SshMac[];
  /** @internal */
  readonly allow: readonly Allowance[];
}

/** Chooses from a profile by SSH's names, best first. */
export interface AlgorithmChoices {
  readonly keyExchanges?: readonly string[];
  /** For host keys and user keys alike. */
  readonly signatures?: readonly string[];
  readonly ciphers?: readonly string[];
  readonly macs?: readonly string[];
}

export const ALGORITHM_OPTIONS = "profile keyExchanges signatures ciphers macs";

export function namesOf(algorithms: readonly { readonly name: string }[]): string[] {
  return algorithms.map(({ name }) => name);
}

function choose<T extends { readonly name: string }>(known: readonly T[], names?: readonly string[]): readonly T[] {
  const find = (name: string): T => {
    const found = known.find((algorithm) => algorithm.name === name);
    if (found) return found;
    const choices = namesOf(known).join(", ");
    throw new LichenError("invalid-argument", `The SSH profile has no ${quote(name)}. It has ${choices}.`);
  };
  // RFC 4253 §7.1.
  if (names?.length === 0) throw new LichenError("invalid-argument", "Choose at least one SSH algorithm of each kind.");
  return names?.map(find) ?? known;
}

export function narrowProfile(profile: SshProfile, choices: AlgorithmChoices): SshProfile {
  return {
    name: profile.name,
    keyExchanges: choose(profile.keyExchanges, choices.keyExchanges),
    signatures: choose(profile.signatures, choices.signatures),
    ciphers: choose(profile.ciphers, choices.ciphers),
    macs: choose(profile.macs, choices.macs),
    allow: profile.allow,
  };
}
