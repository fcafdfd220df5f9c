import type { Message } from "./channel.ts";
import type { Binding, CheckedFinished } from "./handshake.ts";
import type { TlsInfo } from "./options.ts";
import type { AnonymousPeer, VerifiedPeer } from "./peer.ts";
import type { Schedule } from "./v13/schedule.ts";

/** Lends out the exporter's secret. It is a function so that logging a connection cannot show it. */
export type WithExporter = (derive: (schedule: Schedule, secret: Uint8Array) => Uint8Array) => Uint8Array;

/** Data flows only with one of these, and it cannot be built without the proofs that the checks ran. */
export interface Established {
  readonly finished: CheckedFinished;
  readonly peer: VerifiedPeer | AnonymousPeer;
  readonly info: Omit<TlsInfo, "peer">;
  /** Present if the peer can renegotiate securely. */
  readonly binding?: Binding;
  readonly tls13?: {
    readonly withExporter: WithExporter;
    /** A ticket or a key update. */
    receive(message: Message): Promise<void>;
    /** Queues a key update if one is due. `asksPeer` forces one, and has the peer follow. */
    updateKeys(asksPeer: boolean): void;
  };
}
