// Web Cryptography §14: the checks that hold for every algorithm.
import { LichenError } from "../../base/errors.ts";
import { decodeUtf8, encodeUtf8, quote } from "../../base/text.ts";
import { digest, type SecretPlatform } from "../../crypto/hashes/hashes.ts";
import { forSecrets } from "../../crypto/hashes/hmac.ts";
import { DOMException } from "../dom-exception.ts";
import { bufferOf, type BufferSource, bytesOf, hideFields, isBufferSource, isObject, textOf } from "../idl.ts";
import * as web from "./algorithm.ts";
import { type Algorithm, fail, type Jwk, type Key, type KeyData, parametersOf, type Usage } from "./algorithm.ts";
import { KEY_PAIR_ALGORITHMS } from "./key-pairs.ts";
import { contentOf, createCryptoKey, CryptoKey, type KeyContent } from "./key.ts";
import { CRYPTO_PROTOTYPE } from "./random.ts";
import { SECRET_KEY_ALGORITHMS } from "./secret-keys.ts";

type Format = KeyData["format"];
type Operation = "sign" | "verify" | "encrypt" | "decrypt" | "derive";
/** The last arguments of every call that makes a key. */
type Grant = [extractable: boolean, usages: Iterable<Usage>];

/** Each is given only keys of its own name, and a usage settles which half that is. */
const ALGORITHMS = [...SECRET_KEY_ALGORITHMS, ...KEY_PAIR_ALGORITHMS] as unknown as readonly Algorithm[];
const USAGES = ["encrypt", "decrypt", "sign", "verify", "deriveKey", "deriveBits", "wrapKey", "unwrapKey"] as const;

function algorithmThatCan<Need extends keyof Algorithm>(
  need: Need,
  given: unknown,
): Algorithm & Required<Pick<Algorithm, Need>> {
  const able = ALGORITHMS.filter((algorithm) => algorithm[need]);
  return web.named(able, given) as Algorithm & Required<Pick<Algorithm, Need>>;
}

function oneOf<T extends string>(what: string, choices: readonly T[], given: unknown): T {
  const chosen = choices.find((choice) => choice === textOf(given));
  if (!chosen) throw new TypeError(`${quote(textOf(given))} is not a ${what}.`);
  return chosen;
}

const formatOf = (given: unknown): Format => oneOf("key format", ["raw", "spki", "pkcs8", "jwk"], given);
const copyOf = (data: BufferSource): Uint8Array => bytesOf(data).slice();

function usagesAmong(allowed: readonly Usage[], given: Iterable<Usage>): Usage[] {
  const asked = [...given].map((usage) => oneOf("key usage", USAGES, usage));
  const other = asked.find((usage) => !allowed.includes(usage));
  return other
    ? fail("Syntax", `This key cannot have the usage "${other}".`)
    : USAGES.filter((usage) => asked.includes(usage));
}

function keyOf(content: KeyContent): CryptoKey {
  if (content.usages.length === 0 && content.type !== "public") fail("Syntax", "The key needs at least one usage.");
  return createCryptoKey(content);
}

/** Lichen's error is the cause. */
async function translating<T>(name: "DataError" | "OperationError", work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (cause) {
    throw cause instanceof LichenError ? new DOMException(cause.message, { name, cause }) : cause;
  }
}

/** What a JWK says of its own use binds whoever imports it (RFC 7517 §4.2 to §4.4). */
function checkJwk({ use, key_ops: operations, ext, alg }: Jwk, algorithm: Algorithm, key: KeyContent): void {
  const names = algorithm.jwkNames?.(key.algorithm);
  if (alg !== undefined && names && !names.includes(textOf(alg))) fail("Data", 'The JWK has another "alg".');
  if (use !== undefined && key.usages.length > 0 && use !== (algorithm.sign ? "sig" : "enc"))
    fail("Data", 'The JWK has another "use".');
  const allows = (list: unknown[]): boolean =>
    new Set(list).size === list.length && key.usages.every((usage) => list.includes(usage));
  if (operations !== undefined && !(Array.isArray(operations) && allows(operations)))
    fail("Data", 'The JWK\'s "key_ops" do not allow these usages.');
  if (ext === false && key.extractable) fail("Data", "The JWK may not be extractable.");
}

function exportContent(format: Format, key: KeyContent): Uint8Array | Jwk {
  const algorithm = algorithmThatCan("export", key.algorithm);
  if (!key.extractable) fail("InvalidAccess", "The key is not extractable.");
  const exported = algorithm.export(format, key);
  if (exported instanceof Uint8Array) return exported;
  const alg = algorithm.jwkNames?.(key.algorithm)[0];
  return { key_ops: [...key.usages], ext: true, ...exported, ...(alg && { alg }) };
}

export class SubtleCrypto {
  private readonly platform: SecretPlatform;

  constructor(platform: SecretPlatform) {
    this.platform = platform;
    hideFields(this);
  }

  async digest(algorithm: unknown, data: BufferSource): Promise<ArrayBuffer> {
    return bufferOf(digest(this.platform, forSecrets(web.hashNamed(algorithm)), bytesOf(data)));
  }

  async encrypt(algorithm: unknown, key: CryptoKey, data: BufferSource): Promise<ArrayBuffer> {
    return bufferOf(await this.use("encrypt", "encrypt", algorithm, key, () => [copyOf(data)]));
  }

  async decrypt(algorithm: unknown, key: CryptoKey, data: BufferSource): Promise<ArrayBuffer> {
    return bufferOf(await this.use("decrypt", "decrypt", algorithm, key, () => [copyOf(data)]));
  }

  async sign(algorithm: unknown, key: CryptoKey, data: BufferSource): Promise<ArrayBuffer> {
    return bufferOf(await this.use("sign", "sign", algorithm, key, () => [copyOf(data)]));
  }

  async verify(algorithm: unknown, key: CryptoKey, signature: BufferSource, data: BufferSource): Promise<boolean> {
    return this.use<boolean>("verify", "verify", algorithm, key, () => [copyOf(data), copyOf(signature)]);
  }

  async deriveBits(algorithm: unknown, key: CryptoKey, length: number | null = null): Promise<ArrayBuffer> {
    return bufferOf(
      await this.use("derive", "deriveBits", algorithm, key, () => [length === null ? null : length >>> 0]),
    );
  }

  async deriveKey(algorithm: unknown, key: CryptoKey, derived: unknown, ...grant: Grant): Promise<CryptoKey> {
    const bits = algorithmThatCan("keyBits", derived).keyBits(parametersOf(derived));
    return this.importKey(
      "raw",
      await this.use("derive", "deriveKey", algorithm, key, () => [bits]),
      derived,
      ...grant,
    );
  }

  async generateKey(
    given: unknown,
    ...[extractable, asked]: Grant
  ): Promise<CryptoKey | { publicKey: CryptoKey; privateKey: CryptoKey }> {
    const algorithm = algorithmThatCan("generate", given);
    if (/^(HMAC|RSA)/.test(algorithm.name)) web.hashIn(parametersOf(given));
    const usages = usagesAmong(Object.values(algorithm.usages).flat(), asked);
    const key = await translating("OperationError", () => algorithm.generate(this.platform, parametersOf(given)));
    const half = (type: web.KeyType, material: web.Material): CryptoKey =>
      keyOf({
        ...{ ...key, type, material, extractable: type === "public" || !!extractable },
        usages: usages.filter((usage) => algorithm.usages[type]?.includes(usage)),
      });
    if (!("publicKey" in key.material)) return half("secret", key.material);
    return { publicKey: half("public", key.material.publicKey), privateKey: half("private", key.material) };
  }

  async importKey(
    form: Format,
    source: BufferSource | Jwk,
    given: unknown,
    ...[extractable, asked]: Grant
  ): Promise<CryptoKey> {
    const [format, algorithm] = [formatOf(form), algorithmThatCan("import", given)];
    if (format === "jwk" && (!isObject(source) || isBufferSource(source))) throw new TypeError("A JWK is an object.");
    const data: KeyData =
      format === "jwk" ? { format, jwk: { ...source } } : { format, bytes: copyOf(source as BufferSource) };
    const isPrivate = data.format === "jwk" ? data.jwk.d !== undefined : format === "pkcs8";
    const type = algorithm.usages.secret ? "secret" : isPrivate ? "private" : "public";
    const usages = usagesAmong(algorithm.usages[type] ?? [], asked);
    if (extractable && !algorithm.export) fail("Syntax", `A key for ${algorithm.name} cannot be extractable.`);
    const key = await translating("DataError", () => algorithm.import(this.platform, parametersOf(given), data));
    const content = { ...key, type, usages, extractable: !!extractable } as const;
    if (data.format === "jwk") checkJwk(data.jwk, algorithm, content);
    return keyOf(content);
  }

  async exportKey(format: Format, key: CryptoKey): Promise<ArrayBuffer | Jwk> {
    const exported = exportContent(formatOf(format), contentOf(key));
    return exported instanceof Uint8Array ? bufferOf(exported) : exported;
  }

  async wrapKey(format: Format, key: CryptoKey, wrappingKey: CryptoKey, algorithm: unknown): Promise<ArrayBuffer> {
    const exported = exportContent(formatOf(format), contentOf(key));
    // AES-KW takes multiples of eight bytes, and JSON may end in spaces.
    const unit = contentOf(wrappingKey).algorithm.name === "AES-KW" ? 8 : 1;
    const padded = (text: string): string => text.padEnd(Math.ceil(text.length / unit) * unit);
    const bytes = exported instanceof Uint8Array ? exported : encodeUtf8(padded(JSON.stringify(exported)));
    return bufferOf(await this.use("encrypt", "wrapKey", algorithm, wrappingKey, () => [bytes]));
  }

  async unwrapKey(
    format: Format,
    wrapped: BufferSource,
    unwrappingKey: CryptoKey,
    algorithm: unknown,
    unwrapped: unknown,
    ...grant: Grant
  ): Promise<CryptoKey> {
    const bytes = await this.use("decrypt", "unwrapKey", algorithm, unwrappingKey, () => [copyOf(wrapped)]);
    return this.importKey(format, format === "jwk" ? parseJwk(bytes) : bytes, unwrapped, ...grant);
  }

  private use<T = Uint8Array>(
    operation: Operation,
    usage: Usage,
    given: unknown,
    key: CryptoKey,
    readInput: () => unknown[],
  ): Promise<T> {
    const [algorithm, content] = [algorithmThatCan(operation, given), contentOf(key)];
    // Only now, since reading the algorithm can run the caller's code.
    const input = readInput();
    if (content.algorithm.name !== algorithm.name) fail("InvalidAccess", `The key is not for ${algorithm.name}.`);
    if (!content.usages.includes(usage)) fail("InvalidAccess", `The key does not have the usage "${usage}".`);
    const run = algorithm[operation] as (...args: [SecretPlatform, web.Parameters, Key, ...unknown[]]) => T;
    return translating("OperationError", () => run(this.platform, parametersOf(given), content, ...input));
  }

  get [Symbol.toStringTag](): string {
    return "SubtleCrypto";
  }
}

/** The parser's own message would quote the secret. */
function parseJwk(bytes: Uint8Array): Jwk {
  try {
    return JSON.parse(decodeUtf8(bytes)) as Jwk;
  } catch {
    return fail("Data", "What was unwrapped is not JSON.");
  }
}

export function subtleGlobals(platform: SecretPlatform): {
  CryptoKey: typeof CryptoKey;
  SubtleCrypto: typeof SubtleCrypto;
} {
  CRYPTO_PROTOTYPE.subtle = new SubtleCrypto(platform);
  return { CryptoKey, SubtleCrypto };
}
