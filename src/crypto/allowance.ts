import { LichenError } from "../base/errors.ts";
import { type HashAlgorithm, sha256, sha384, sha512 } from "./hashes/hashes.ts";

/**
 * Permission to use one weak algorithm: `allow: [sha1, dsa]`. Each value in `lichen/legacy` is one. It carries the
 * algorithm's code, so a bundle that allows nothing holds none.
 */
export interface Allowance {
  readonly name: string;
}

export type Allowances = readonly Allowance[] | undefined;

/** The allowance with this name, which also fixes its type. `what` is the thing that needs it. */
export function requireAllowance<T extends Allowance>(allow: Allowances, name: string, what: string): T {
  const found = allow?.find((allowance) => allowance.name === name);
  if (found) return found as T;
  const wayOut = `If it cannot be replaced, allow "${name}".`;
  throw new LichenError("weak-algorithm", `${what} is too weak to trust. ${wayOut}`, {
    details: { allowance: name, wayOut },
  });
}

/** Weak hashes are known by name, so that a refusal can say what to allow. */
const WEAK_HASH_OIDS: Readonly<Record<string, string>> = {
  "1.3.14.3.2.26": "sha1",
  "1.2.840.113549.2.5": "md5",
  "1.2.840.113549.2.4": "md4",
};

/** The name of the hash with this OID, or else the OID. */
export function hashNameOf(oid: string): string {
  return [sha256, sha384, sha512].find((hash) => hash.oid === oid)?.name ?? WEAK_HASH_OIDS[oid] ?? oid;
}

/** A SHA-2 hash, or a weak one that is allowed. */
export function allowedHash(name: string, allow: Allowances): HashAlgorithm {
  const strong = [sha256, sha384, sha512].find((hash) => hash.name === name);
  if (strong) return strong;
  if (["sha1", "md5", "md4", "md5-sha1"].includes(name))
    return requireAllowance(allow, name, `The hash ${name.toUpperCase()}`);
  throw new LichenError("unsupported", `The hash algorithm ${name} is not supported.`);
}
