// How the web's interfaces take their arguments (Web IDL §3.2).

export type BufferSource = ArrayBufferLike | ArrayBufferView;

/** The name of an object's interface. Unlike `instanceof`, it also knows Node's own classes. */
export const tagOf = (value: unknown): string => Object.prototype.toString.call(value).slice(8, -1);

export const isObject = (value: unknown): value is object =>
  (typeof value === "object" && value !== null) || typeof value === "function";

export const isBufferSource = (value: unknown): value is BufferSource =>
  ArrayBuffer.isView(value) || /^(Shared)?ArrayBuffer$/.test(tagOf(value));

/** A view, which the caller can still change. */
export function bytesOf(source: unknown, what = "The data"): Uint8Array {
  if (!isBufferSource(source)) throw new TypeError(`${what} must be an ArrayBuffer or a view of one.`);
  // A detached buffer is empty, and cannot be viewed.
  if (source.byteLength === 0) return new Uint8Array(0);
  return ArrayBuffer.isView(source)
    ? new Uint8Array(source.buffer, source.byteOffset, source.byteLength)
    : new Uint8Array(source);
}

/** A copy that holds these bytes and no others. */
export const bufferOf = (bytes: Uint8Array): ArrayBuffer => new Uint8Array(bytes).buffer;

/** Unlike `String`, it refuses a symbol. */
export const textOf = (value: unknown): string => `${value as string}`;

/** A USVString: a lone surrogate becomes U+FFFD. */
export const scalarTextOf = (value: unknown): string => textOf(value).replace(/[\ud800-\udfff]/gu, "\ufffd");

export function byteTextOf(value: unknown): string {
  const text = textOf(value);
  if (/[\u0100-\uffff]/.test(text)) throw new TypeError("The text has a character beyond Latin-1.");
  return text;
}

export function dictionaryOf<T extends object>(value: T | null | undefined): Partial<T> {
  if (value === undefined || value === null || isObject(value)) return value ?? {};
  throw new TypeError("The options must be an object.");
}

export function requireArguments(given: readonly unknown[], count: number): void {
  if (given.length < count) throw new TypeError(`${count} arguments are required, but ${given.length} were given.`);
}

/**
 * Keeps an object's state out of JSON and the console. `#private` would become a WeakMap, from which QuickJS never
 * frees a value that leads back to its key, as a listener does.
 */
export function hideFields(object: object): void {
  for (const key of Object.keys(object)) Object.defineProperty(object, key, { enumerable: false });
}

/** Gives an object attributes that can only be read. */
export function fixFields<T extends object>(object: T, fields: Partial<T>): void {
  for (const [key, value] of Object.entries(fields)) Object.defineProperty(object, key, { value });
}

/** The method that gives what the console shows in an object's place. */
export const SHOWN_AS = /* @__PURE__ */ Symbol.for("nodejs.util.inspect.custom");
