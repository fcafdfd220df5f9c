import { createPrivateKey } from "../../../src/crypto/keys/key-pair.ts";
import { invert } from "../../../src/crypto/math/modular.ts";
import { platform } from "../../support/platform.js";

const p = BigInt(
  "0x" +
    "e4381844bfb7dfd925990b5dac80a50ce9938b1fdf362d8fbd53b7a7bb573031f5d586c24ef620076444d50d7f3f5e66" +
    "c88b9573a89ff0013a0f01aa5e9ba978485a21f84a67c044a3c9d694a11d6b68acf0f437b7151529ae478865022fa29a" +
    "4c21d8636fd337c1ba083495dd5b6fe2b2c3813c3a171433eb39fe738bca75db",
);
const q = BigInt(
  "0x" +
    "c3254cc331920c53408089585ff9ed16f3ed7e97558dcd92dcc8e1036e6bd098981622b16382f4aa6970ff2c2d77c80a" +
    "3b663666f2bf07966be20fba12515a58cd37fb4d85001caf2fa8d300ecfa8a70fe6db062552b6b075f7ec3a92fc3294f" +
    "6c8cb4f46e23116dea259ffc4d39aa197a283f238e1c60ca15634d902b845829",
);

/** A fixed key for tests, since making one takes an interpreter minutes. */
export function rsaKey() {
  return createPrivateKey(platform, { type: "rsa", n: p * q, e: 65537n, d: invert(65537n, (p - 1n) * (q - 1n)), p, q });
}
