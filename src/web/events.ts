// The DOM Standard, §2, for targets that have no parents.
import { DOMException } from "./dom-exception.ts";
import { dictionaryOf, hideFields, isObject, requireArguments, textOf } from "./idl.ts";
import { reportError } from "./scope.ts";

export interface EventInit {
  readonly bubbles?: boolean;
  readonly cancelable?: boolean;
  readonly composed?: boolean;
}

const AT_TARGET = 2;

export class Event {
  readonly type: string;
  readonly bubbles: boolean;
  readonly cancelable: boolean;
  readonly composed: boolean;
  readonly isTrusted = false;
  readonly timeStamp = Date.now();
  target: EventTarget | null = null;
  currentTarget: EventTarget | null = null;
  defaultPrevented = false;
  cancelBubble = false;
  /** @internal */
  isStopped = false;
  /** @internal */
  isPassive = false;

  constructor(...args: [type: string, init?: EventInit]) {
    requireArguments(args, 1);
    this.type = textOf(args[0]);
    const { bubbles, cancelable, composed } = dictionaryOf(args[1]);
    [this.bubbles, this.cancelable, this.composed] = [!!bubbles, !!cancelable, !!composed];
    hideFields(this);
  }

  get eventPhase(): number {
    return this.currentTarget ? AT_TARGET : 0;
  }

  composedPath(): EventTarget[] {
    return this.currentTarget ? [this.currentTarget] : [];
  }

  preventDefault(): void {
    this.defaultPrevented ||= this.cancelable && !this.isPassive;
  }

  stopPropagation(): void {
    this.cancelBubble = true;
  }

  stopImmediatePropagation(): void {
    this.cancelBubble = this.isStopped = true;
  }

  get [Symbol.toStringTag](): string {
    return "Event";
  }
}

export class CustomEvent extends Event {
  readonly detail: unknown;

  constructor(...args: [type: string, init?: EventInit & { readonly detail?: unknown }]) {
    super(...args);
    this.detail = args[1]?.detail ?? null;
  }
}

export type Callback = ((event: Event) => unknown) | { handleEvent(event: Event): unknown };

export interface ListenerOptions {
  readonly capture?: boolean;
  readonly once?: boolean;
  readonly passive?: boolean;
  readonly signal?: EventTarget & { readonly aborted: boolean };
}

interface Listener extends ListenerOptions {
  readonly type: string;
  readonly callback: Callback;
  readonly remove: () => void;
}

const optionsOf = (given: boolean | ListenerOptions | undefined): ListenerOptions =>
  isObject(given) ? given : { capture: given };

/** A symbol, since users extend `EventTarget` with names of their own. */
const LISTENERS = /* @__PURE__ */ Symbol();

function findListener(target: EventTarget, type: string, callback: unknown, capture = false): Listener | undefined {
  return [...target[LISTENERS]].find(
    (other) => other.type === type && other.callback === callback && other.capture === !!capture,
  );
}

export class EventTarget {
  /** @internal */
  declare readonly [LISTENERS]: Set<Listener>;

  constructor() {
    Object.defineProperty(this, LISTENERS, { value: new Set() });
  }

  addEventListener(type: string, callback: Callback | null, options?: boolean | ListenerOptions): void {
    const { capture, once, passive, signal } = optionsOf(options);
    if (signal !== undefined && !isObject(signal)) throw new TypeError("The signal must be an AbortSignal.");
    if (!callback || signal?.aborted || findListener(this, textOf(type), callback, capture)) return;
    const remove = (): void => {
      this[LISTENERS].delete(listener);
      signal?.removeEventListener("abort", remove);
    };
    const listener = { type: textOf(type), callback, capture: !!capture, once, passive, remove };
    this[LISTENERS].add(listener);
    signal?.addEventListener("abort", remove);
  }

  removeEventListener(type: string, callback: Callback | null, options?: boolean | ListenerOptions): void {
    findListener(this, textOf(type), callback, optionsOf(options).capture)?.remove();
  }

  dispatchEvent(event: Event): boolean {
    if (!(event instanceof Event)) throw new TypeError("Only an Event can be dispatched.");
    if (event.currentTarget) throw new DOMException("The event is being dispatched.", "InvalidStateError");
    event.target = event.currentTarget = this;
    for (const listener of [...this[LISTENERS]]) {
      if (event.isStopped || listener.type !== event.type || !this[LISTENERS].has(listener)) continue;
      const { callback, once, passive } = listener;
      if (once) listener.remove();
      event.isPassive = !!passive;
      try {
        if (typeof callback === "function") callback.call(this, event);
        else callback.handleEvent(event);
      } catch (error) {
        reportError(error);
      }
    }
    event.currentTarget = null;
    event.isStopped = event.isPassive = event.cancelBubble = false;
    return !event.defaultPrevented;
  }

  get [Symbol.toStringTag](): string {
    return "EventTarget";
  }
}

export const hasListeners = (target: EventTarget): boolean => target[LISTENERS].size > 0;
