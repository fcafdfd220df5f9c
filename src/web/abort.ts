// The DOM Standard, §3.
import type { CancelSignal } from "../base/cancel.ts";
import type { Timers } from "../base/wait.ts";
import { Alarm } from "../net/timers.ts";
import { DOMException } from "./dom-exception.ts";
import { type Callback, Event, EventTarget, hasListeners, type ListenerOptions } from "./events.ts";
import { hideFields } from "./idl.ts";

interface Outcome {
  readonly reason: unknown;
  /** Lower for what came first, where that is known. */
  readonly turn?: number;
}

/** What aborts a signal without a controller: a deadline, or other signals. */
interface Cause {
  /** The reason, if it has come about. */
  poll(): Outcome | undefined;
  /** Returns what stops listening. */
  listen(notify: () => void): () => void;
}

const OWN = /* @__PURE__ */ Symbol();
let lastTurn = 0;

/**
 * A cause is listened to only while the signal has listeners, and is otherwise polled. So a deadline that nobody awaits
 * does not keep the program running, and a signal that lasts for years does not hold all that were derived from it.
 */
export class AbortSignal extends EventTarget {
  private outcome: Outcome | undefined = undefined;
  private handler: ((event: Event) => unknown) | null = null;
  private stopListening: (() => void) | undefined = undefined;
  private readonly cause: Cause | undefined;

  /** @internal */
  constructor(key: symbol, cause?: Cause) {
    super();
    if (key !== OWN) throw new TypeError("An AbortSignal comes from an AbortController.");
    this.cause = cause;
    hideFields(this);
  }

  static abort(reason?: unknown): AbortSignal {
    return new AbortSignal(OWN).trigger(reason);
  }

  static any(signals: Iterable<CancelSignal>): AbortSignal {
    const sources = [...signals];
    const early = sources.find(({ aborted }) => aborted);
    if (early) return AbortSignal.abort(early.reason);
    const outcomeOf = (source: CancelSignal): Outcome[] =>
      source.aborted ? [(source as AbortSignal).outcome ?? { reason: source.reason }] : [];
    return new AbortSignal(OWN, {
      poll: () => sources.flatMap(outcomeOf).sort((a, b) => (a.turn ?? lastTurn) - (b.turn ?? lastTurn))[0],
      listen(notify) {
        for (const source of sources) source.addEventListener("abort", notify);
        return () => sources.forEach((source) => source.removeEventListener("abort", notify));
      },
    });
  }

  get aborted(): boolean {
    if (!this.stopListening) this.outcome ??= this.cause?.poll();
    return this.outcome !== undefined;
  }

  get reason(): unknown {
    return this.aborted ? this.outcome?.reason : undefined;
  }

  get onabort(): ((event: Event) => unknown) | null {
    return this.handler;
  }

  set onabort(handler: ((event: Event) => unknown) | null) {
    this.handler = typeof handler === "function" ? handler : null;
    this[this.handler ? "addEventListener" : "removeEventListener"]("abort", callHandler);
  }

  throwIfAborted(): void {
    if (this.aborted) throw this.reason;
  }

  override addEventListener(type: string, callback: Callback | null, options?: boolean | ListenerOptions): void {
    super.addEventListener(type, callback, options);
    if (this.aborted || !hasListeners(this)) return;
    this.stopListening ??= this.cause?.listen(() => this.trigger(this.cause?.poll()?.reason));
  }

  override removeEventListener(type: string, callback: Callback | null, options?: boolean | ListenerOptions): void {
    super.removeEventListener(type, callback, options);
    if (hasListeners(this)) return;
    this.stopListening?.();
    this.stopListening = undefined;
  }

  /** @internal */
  trigger(reason: unknown = new DOMException("This operation was aborted", "AbortError")): this {
    if (this.outcome) return this;
    this.outcome = { reason, turn: ++lastTurn };
    this.stopListening?.();
    this.dispatchEvent(new Event("abort"));
    return this;
  }

  override get [Symbol.toStringTag](): string {
    return "AbortSignal";
  }
}

function callHandler(this: AbortSignal, event: Event): void {
  this.onabort?.(event);
}

export class AbortController {
  readonly signal: AbortSignal = new AbortSignal(OWN);

  abort(reason?: unknown): void {
    this.signal.trigger(reason);
  }

  get [Symbol.toStringTag](): string {
    return "AbortController";
  }
}

export function abortGlobals(clock: Timers): {
  AbortController: typeof AbortController;
  AbortSignal: typeof AbortSignal;
} {
  function timeout(delayMs: number): AbortSignal {
    if (!(delayMs >= 0 && delayMs < Infinity)) throw new TypeError("The delay must be a number of milliseconds.");
    let dueAt = clock.monotonic() + delayMs;
    const reason = new DOMException("The operation was aborted due to timeout", "TimeoutError");
    return new AbortSignal(OWN, {
      poll: () => (clock.monotonic() > dueAt ? { reason } : undefined),
      listen(notify) {
        const alarm = new Alarm(clock).set(
          Math.max(0, dueAt - clock.monotonic()),
          () => ((dueAt = -Infinity), notify()),
        );
        return () => alarm.clear();
      },
    });
  }
  return { AbortController, AbortSignal: Object.assign(AbortSignal, { timeout }) };
}
