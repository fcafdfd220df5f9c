// Web Cryptography §10.
import { toHex } from "../../base/bytes.ts";
import type { Platform } from "../../hal/platform.ts";
import { DOMException } from "../dom-exception.ts";
import { bytesOf, tagOf } from "../idl.ts";

const MAX_RANDOM_BYTES = 65_536;

/** What `crypto` inherits. A program that names `subtle` finds it here. */
export const CRYPTO_PROTOTYPE: { subtle?: object } = {};

export function cryptoGlobals({ random }: Pick<Platform, "random">): { crypto: object } {
  const crypto = {
    getRandomValues<T extends ArrayBufferView>(array: T): T {
      if (!ArrayBuffer.isView(array) || !/Int|Uint/.test(tagOf(array)))
        throw new DOMException("Only an array of integers can be filled.", "TypeMismatchError");
      if (array.byteLength > MAX_RANDOM_BYTES)
        throw new DOMException(`At most ${MAX_RANDOM_BYTES} bytes can be filled at once.`, "QuotaExceededError");
      bytesOf(array).set(random.bytes(array.byteLength));
      return array;
    },
    /** RFC 9562 §5.4. */
    randomUUID(): string {
      const bytes = random
        .bytes(16)
        .map((byte, at) => (at === 6 ? 0x40 | (byte & 15) : at === 8 ? 0x80 | (byte & 63) : byte));
      return toHex(bytes).replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
    },
  };
  return { crypto: Object.assign(Object.create(CRYPTO_PROTOTYPE) as object, crypto) };
}
