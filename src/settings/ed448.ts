import { verifyEd448 } from "../crypto/signatures/ed448-verify.ts";
import type { Ed448Allowance } from "../crypto/signatures/signature.ts";

/** The library's `ed448` for the commands, which load the code for private keys only when they meet one. */
export const ed448: Ed448Allowance = {
  name: "ed448",
  verify: verifyEd448,
  createKey: async (platform, seed) =>
    (await import("../crypto/signatures/ed448-sign.ts")).createEd448Key(platform, seed),
};
