// Finds rejections that nobody handles, on engines that do not report them or report them too soon.
//
// The promise of an `async` function cannot be had from inside it, so the books are kept by reason and not by promise.
// A reason is entered when a promise is rejected with it, and struck out when a promise that has a handler is. What is
// left when the jobs have run had no handler. Nothing is entered without cause, so a sound program is never ended.
import type { Host } from "./host.ts";

/** What emulator/rejections.ts makes a program call. Each returns its argument, or what serves as well. */
export type Hooks = [thrown: Hook, returned: Hook, constructed: Hook, dropped: Hook];
type Hook = (value: unknown) => unknown;
type Method = (this: unknown, ...args: unknown[]) => unknown;

const MAKERS = ["resolve", "reject", "all", "allSettled", "any", "race", "try", "withResolvers"];

export function watchRejections(host: Pick<Host, "setTimer" | "crash">): Hooks {
  const { prototype } = Promise;
  const then = Reflect.get(prototype, "then") as Method;
  const HANDLED = Symbol();
  const reasons: unknown[] = [];
  let stopTimer: (() => void) | undefined;
  /** Set while `constructor` is read by something that is no handler. */
  let isAside = false;

  // To observe a promise of a subclass would run its constructor.
  const isPlain = (value: unknown): value is object =>
    typeof value === "object" && value !== null && Object.getPrototypeOf(value) === prototype;

  function aside(method: Method, self: unknown, args: unknown[]): unknown {
    const before = isAside;
    isAside = true;
    try {
      return method.apply(self, args);
    } finally {
      isAside = before;
    }
  }

  function enter(reason: unknown): unknown {
    reasons.push(reason);
    stopTimer ??= host.setTimer(0, () => host.crash(reasons[0]));
    return reason;
  }

  function strike(reason: unknown): void {
    const at = reasons.findIndex((other) => Object.is(other, reason));
    if (at >= 0) reasons.splice(at, 1);
    if (reasons.length > 0) return;
    stopTimer?.();
    stopTimer = undefined;
  }

  function watch(value: unknown): unknown {
    if (isPlain(value)) aside(then, value, [undefined, (reason: unknown) => void enter(reason)]);
    return value;
  }

  function noteHandler(promise: unknown): void {
    if (!isPlain(promise) || HANDLED in promise) return;
    Reflect.defineProperty(promise, HANDLED, {});
    aside(then, promise, [undefined, strike]);
  }

  // `await` calls no method of a promise, but it does read this, as `then` does (ECMA-262, PromiseResolve).
  Reflect.defineProperty(prototype, "constructor", {
    get(this: unknown) {
      if (!isAside) noteHandler(this);
      return Promise;
    },
    set(this: object, value: unknown) {
      Object.defineProperty(this, "constructor", { value, writable: true, configurable: true });
    },
  });
  Reflect.set(prototype, "then", function (this: unknown, onValue: unknown, onError: unknown) {
    // A subclass has a `constructor` of its own, so its handlers are noticed here.
    if (!isPlain(this) && this instanceof Promise) Reflect.defineProperty(this, HANDLED, {});
    return watch(then.call(this, onValue, onError));
  });
  for (const name of MAKERS) {
    const make = Reflect.get(Promise, name) as Method | undefined;
    if (!make) continue;
    Reflect.set(Promise, name, function (this: unknown, ...args: unknown[]) {
      const made = name === "resolve" ? aside(make, this, args) : make.apply(this, args);
      if (made !== args[0]) watch(name === "withResolvers" ? (made as { promise: unknown }).promise : made);
      return made;
    });
  }

  /** The result of a call that the program throws away is at hand, so it needs no books, whoever rejects it. */
  function drop(value: unknown): void {
    if (!(value instanceof Promise) || HANDLED in value) return;
    const check = (reason: unknown): void => void host.setTimer(0, () => HANDLED in value || host.crash(reason));
    // Without a `constructor`, `then` runs no code of a subclass, and is not taken for a handler.
    if (
      Object.hasOwnProperty.call(value, "constructor") ||
      !Reflect.defineProperty(value, "constructor", { configurable: true })
    )
      return;
    then.call(value, undefined, check);
    Reflect.deleteProperty(value, "constructor");
  }

  function Watched(...args: unknown[]): unknown {
    return watch(Reflect.construct(Promise, args));
  }
  return [enter, watch, (callee) => (callee === Promise ? Watched : callee), drop];
}
