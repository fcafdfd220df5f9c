import { createEd448Key } from "./ed448-sign.ts";
import { verifyEd448 } from "./ed448-verify.ts";
import type { Ed448Allowance } from "./signature.ts";

/** Pass it in `allow` to verify, read, make or sign with Ed448 keys. */
export const ed448: Ed448Allowance = {
  name: "ed448",
  verify: verifyEd448,
  createKey: async (platform, seed) => createEd448Key(platform, seed),
};
