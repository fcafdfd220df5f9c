// HTML §2.7.
import { DOMException } from "./dom-exception.ts";
import { isObject, tagOf } from "./idl.ts";

type Maker = new (...args: unknown[]) => object;

const builtIn = (name: string): Maker => Reflect.get(globalThis, name) as Maker;

function refuse(what: string): never {
  throw new DOMException(`${what} could not be cloned.`, "DataCloneError");
}

/** The copy, without what it holds. */
function shellOf(value: object, tag: string, clone: (value: unknown) => unknown): object {
  if (ArrayBuffer.isView(value)) {
    const length = "length" in value ? value.length : value.byteLength;
    return new (builtIn(tag))(clone(value.buffer), value.byteOffset, length);
  }
  if (value instanceof ArrayBuffer) return value.slice(0);
  if (Array.isArray(value)) return new Array<unknown>(value.length);
  if (value instanceof DOMException) return new DOMException(value.message, value.name);
  if (value instanceof Error) {
    const name = /^(Eval|Range|Reference|Syntax|Type|URI)Error$/.test(value.name) ? value.name : "Error";
    return Object.defineProperty(new (builtIn(name))(value.message), "stack", { value: value.stack });
  }
  if (/^(Date|RegExp)$/.test(tag)) return new (builtIn(tag))(value);
  if (/^(Object|Map|Set)$/.test(tag)) return new (builtIn(tag))();
  if (/^(Boolean|Number|String|BigInt)$/.test(tag)) return Object(value.valueOf()) as object;
  // None of these can change, so each serves as its own copy.
  return /^(Blob|File|CryptoKey)$/.test(tag) ? value : refuse(`A ${tag}`);
}

export function structuredClone<T>(root: T, options?: { readonly transfer?: Iterable<unknown> }): T {
  const copies = new Map<object, object>();
  function clone(value: unknown): unknown {
    if (typeof value === "symbol") refuse("A symbol");
    if (!isObject(value)) return value;
    const known = copies.get(value);
    if (known) return known;
    const tag = tagOf(value);
    const copy = shellOf(value, tag, clone);
    copies.set(value, copy);
    // Assigning to "__proto__" would change the copy's prototype.
    const put = (key: string, enumerable = true): unknown =>
      Object.defineProperty(copy, key, {
        value: clone(Reflect.get(value, key)),
        enumerable,
        writable: true,
        configurable: true,
      });
    if (value instanceof Map) for (const [k, v] of [...value]) (copy as typeof value).set(clone(k), clone(v));
    else if (value instanceof Set) for (const item of [...value]) (copy as typeof value).add(clone(item));
    else if (value instanceof Error && "cause" in value) put("cause", false);
    else if (tag === "Object" || tag === "Array") for (const key of Object.keys(value)) put(key);
    return copy;
  }
  const copy = clone(root) as T;
  // An engine without `transfer` cannot detach a buffer, which then stays usable.
  for (const buffer of options?.transfer ?? []) {
    if (!(buffer instanceof ArrayBuffer)) refuse("What is not an ArrayBuffer cannot be transferred, so the value");
    (buffer as { transfer?(length: number): unknown }).transfer?.(0);
  }
  return copy;
}
