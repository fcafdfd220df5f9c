import { SHOWN_AS } from "./idl.ts";

/** The methods that an interface gets by being a list of names and values (Web IDL §3.7.9). */
export abstract class Pairs<Value> {
  /** It is asked anew at each step, since the list may change during a loop. */
  protected abstract pairs(): readonly (readonly [string, Value])[];

  *entries(): IterableIterator<[string, Value]> {
    for (let index = 0, pair; (pair = this.pairs()[index]); index++) yield [pair[0], pair[1]];
  }

  *keys(): IterableIterator<string> {
    for (const [name] of this.entries()) yield name;
  }

  *values(): IterableIterator<Value> {
    for (const [, value] of this.entries()) yield value;
  }

  [Symbol.iterator](): IterableIterator<[string, Value]> {
    return this.entries();
  }

  [SHOWN_AS](): unknown {
    return Object.fromEntries(this);
  }

  forEach(callback: (value: Value, name: string, list: this) => void, self?: unknown): void {
    if (typeof callback !== "function") throw new TypeError("The callback must be a function.");
    for (const [name, value] of this.entries()) callback.call(self, value, name, this);
  }
}
