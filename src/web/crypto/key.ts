// Web Cryptography §13.
import { structuredClone } from "../structured-clone.ts";
import type { Key, KeyAlgorithm, KeyType, Usage } from "./algorithm.ts";

export interface KeyContent extends Key {
  readonly type: KeyType;
  readonly extractable: boolean;
  readonly usages: readonly Usage[];
}

/** Every check reads from here, out of reach of the program, the console and JSON. */
const contents = /* @__PURE__ */ new WeakMap<object, KeyContent>();

export class CryptoKey {
  declare readonly type: KeyType;
  declare readonly extractable: boolean;
  declare readonly algorithm: KeyAlgorithm;
  declare readonly usages: Usage[];

  constructor() {
    throw new TypeError("A CryptoKey comes from crypto.subtle.");
  }

  get [Symbol.toStringTag](): string {
    return "CryptoKey";
  }
}

export function createCryptoKey(content: KeyContent): CryptoKey {
  const { type, extractable, algorithm, usages } = content;
  const shown = structuredClone({ type, extractable, algorithm, usages });
  const key = Object.freeze(Object.assign(Object.create(CryptoKey.prototype) as CryptoKey, shown));
  contents.set(key, content);
  return key;
}

export function contentOf(key: unknown): KeyContent {
  const content = contents.get(key as object);
  if (!content) throw new TypeError("The key must be a CryptoKey.");
  return content;
}
