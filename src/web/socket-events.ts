// The events of a WebSocket (HTML §9.1, WebSockets §6).
import { Event, type EventInit } from "./events.ts";

export class MessageEvent extends Event {
  readonly data: unknown;
  readonly origin: string;

  constructor(type: string, init?: EventInit & { readonly data?: unknown; readonly origin?: string }) {
    super(type, init);
    this.data = init?.data ?? null;
    this.origin = init?.origin ?? "";
  }
}

export class CloseEvent extends Event {
  readonly code: number;
  readonly reason: string;
  readonly wasClean: boolean;

  constructor(type: string, init?: EventInit & Partial<Pick<CloseEvent, "code" | "reason" | "wasClean">>) {
    super(type, init);
    this.code = init?.code ?? 0;
    this.reason = init?.reason ?? "";
    this.wasClean = !!init?.wasClean;
  }
}
