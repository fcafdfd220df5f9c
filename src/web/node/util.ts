// The common parts of Node's `util`.
import { TextDecoder, TextEncoder } from "../encoding.ts";
import { isObject, tagOf } from "../idl.ts";
import { format, inspect } from "../inspect.ts";

export { format, inspect, TextDecoder, TextEncoder };

type Callable = (this: unknown, ...args: unknown[]) => unknown;

export function promisify(work: Callable): Callable {
  const custom = Reflect.get(work, Symbol.for("nodejs.util.promisify.custom")) as Callable | undefined;
  function promised(this: unknown, ...args: unknown[]): Promise<unknown> {
    return new Promise((resolve, reject) => {
      work.call(this, ...args, (error: Error | null, value: unknown) => (error ? reject(error) : resolve(value)));
    });
  }
  return custom ?? promised;
}

export function inherits(child: { prototype: object }, parent: { prototype: object }): void {
  Object.defineProperty(child, "super_", { value: parent, writable: true, configurable: true });
  Object.setPrototypeOf(child.prototype, parent.prototype);
}

/** Nobody reads a device's warnings, so there are none. */
export const deprecate = <T>(work: T): T => work;
export const debuglog = (): (() => void) => () => {};

const is = (tags: RegExp) => (value: unknown) => isObject(value) && tags.test(tagOf(value));

export const types = {
  isAnyArrayBuffer: is(/ArrayBuffer$/),
  isArrayBuffer: is(/^ArrayBuffer$/),
  isAsyncFunction: is(/^Async.*Function$/),
  isDate: is(/^Date$/),
  isMap: is(/^Map$/),
  isNativeError: is(/^Error$/),
  isPromise: is(/^Promise$/),
  isRegExp: is(/^RegExp$/),
  isSet: is(/^Set$/),
  isTypedArray: is(/\d(Clamped)?Array$/),
  isUint8Array: is(/^Uint8Array$/),
};

export default { debuglog, deprecate, format, inherits, inspect, promisify, TextDecoder, TextEncoder, types };
