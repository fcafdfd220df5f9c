// A validation's options are checked before it begins, since a mistake in one could mean less checking.

import { isOid } from "../asn1/der-writer.ts";
import { LichenError } from "../base/errors.ts";
import { refuseStrayOptions } from "../base/options.ts";
import { quote } from "../base/text.ts";
import { PURPOSES, REVOCATION_MODES, type TrustOptions, type ValidateOptions, WAIVERS } from "./options.ts";

export const TRUST_OPTIONS =
  "roots intermediates distrusted pins at clockFloor allow maxDepth strict matchCommonName policies requireExplicitPolicy " +
  "inhibitPolicyMapping inhibitAnyPolicy revocation crls ocspResponses ocspNonce offline fetchIssuers dangerouslyIgnore";

/** What the leaf is wanted for. */
export const LEAF_OPTIONS = "host email purpose keyUsage";

/** For a function that hands its options on to `validate`: the names of its own. */
export function checkOptions(owner: string, options: ValidateOptions, ownNames = ""): void {
  refuseStrayOptions(owner, options, {
    takes: `${TRUST_OPTIONS} ${LEAF_OPTIONS} trust ${ownNames}`.trim(),
    misplaced: { "": "tls validator acceptPeer" },
  });
  const check = (name: string, values: readonly unknown[], isValid: (value: never) => boolean): void => {
    for (const value of values) {
      if (value === undefined || isValid(value as never)) continue;
      throw new LichenError("invalid-argument", `The option ${name} cannot be ${quote(`${value as string}`)}.`);
    }
  };
  check("purpose", [options.purpose], (value) => PURPOSES.includes(value));
  check("revocation", [options.revocation], (value) => REVOCATION_MODES.includes(value));
  check("dangerouslyIgnore", options.dangerouslyIgnore ?? [], (value) => WAIVERS.includes(value));
  check("policies", options.policies ?? [], isOid);
  for (const name of ["at", "atOrAfter"] as const)
    check(name, [options[name]], (value: Date) => value instanceof Date && !isNaN(value.getTime()));
  check("maxDepth", [options.maxDepth], (value: number) => value >= 0 && value === Math.floor(value));
  check("host", [options.host], (value) => typeof value === "string" && value !== "");
  check("email", [options.email], (value) => /.@./.test(value));
}

/** Checks the options, and returns them with those in `trust` at the top. One that is in both places must agree. */
export function flattenTrust<T extends ValidateOptions>(owner: string, options: T, ownNames?: string): T {
  const { trust } = options;
  if (trust) checkOptions("trust", trust);
  const flat: Record<string, unknown> = { ...(options as object), trust: undefined };
  for (const [name, value] of Object.entries<unknown>({ ...trust })) {
    if (value === undefined) continue;
    if ((flat[name] ??= value) === value) continue;
    throw new LichenError("invalid-argument", `${owner} was given both ${name} and trust.${name}.`);
  }
  checkOptions(owner, flat, ownNames);
  return flat as T;
}

/** For `trust` where the protocol itself says whom the certificate must be for. */
export function checkTrust(trust: TrustOptions = {}, host?: string): void {
  const given: ValidateOptions = trust;
  checkOptions("trust", given);
  refuseStrayOptions(
    "trust",
    { ...given, host: given.host === host ? undefined : given.host },
    {
      takes: TRUST_OPTIONS,
      misplaced: { "": "host purpose keyUsage trust" },
    },
  );
}
