// What every kind of private key does around its own arithmetic.
import { LichenError } from "../../base/errors.ts";
import type { NativeCrypto, NativePrivateKey } from "../../hal/native-crypto.ts";
import type { CryptoPlatform, HashAlgorithm } from "../hashes/hashes.ts";
import type { SignOptions } from "../keys/private-key.ts";
import { describeKey, type PublicKey } from "../keys/public-key.ts";
import { checkKeyStrength, keySuits, signatureHash } from "./signature.ts";

export function invalidKey(reason: string): LichenError {
  return new LichenError("malformed", `The private key is damaged: ${reason}.`);
}

/** Refuses what verification would refuse. Returns the hash, which only Ed25519 lacks. */
export function checkSigning(key: PublicKey, { algorithm, allow }: SignOptions): HashAlgorithm | undefined {
  const hash = signatureHash(algorithm, allow);
  checkKeyStrength(key, allow);
  if (keySuits(key, algorithm)) return hash;
  throw new LichenError(
    "invalid-argument",
    `A key of the type ${describeKey(key)} cannot sign with ${algorithm.name}.`,
  );
}

/** Hands a key to a platform on first use, because importing costs more than signing. */
export function nativeKeyCache(pkcs8: () => Uint8Array): (platform: CryptoPlatform) => NativePrivateKey | undefined {
  const imported = new WeakMap<NativeCrypto, NativePrivateKey | undefined>();
  return ({ nativeCrypto }) => {
    if (!nativeCrypto) return undefined;
    if (!imported.has(nativeCrypto)) imported.set(nativeCrypto, nativeCrypto.importPrivateKey?.(pkcs8()));
    return imported.get(nativeCrypto);
  };
}
