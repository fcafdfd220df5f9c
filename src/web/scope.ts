// The smallest members of the global scope (HTML §8.1.4.6, §8.8 and §8.9.1).

export const self = globalThis;
export const global = globalThis;
export const navigator = { userAgent: "Lichen" };

/** It ends the program, as an uncaught error does. */
export function reportError(error: unknown): void {
  void Promise.resolve().then(() => {
    throw error;
  });
}

export function queueMicrotask(callback: () => void): void {
  if (typeof callback !== "function") throw new TypeError("The callback must be a function.");
  void Promise.resolve().then(() => void callback());
}
