import type { Message } from "./channel.ts";
import type { Binding, CheckedFinished } from "./handshake.ts";
import type { TlsInfo } from "./options.ts";
import type { AnonymousPeer, VerifiedPeer } from "./peer.ts";
import type { Schedule } from "./v13/schedule.ts";

/** What keying material is derived from: in TLS 1.3 a secret, and before it the PRF keyed with the master secret. */
export type Exporter =
  | { readonly schedule: Schedule; readonly secret: Uint8Array }
  | { prf(label: string, seedAfterRandoms: Uint8Array, length: number): Uint8Array };

/** Lends out the exporter. It is a function so that logging a connection cannot show a secret. */
export type WithExporter = (derive: (exporter: Exporter) => Uint8Array) => Uint8Array;

/** Data flows only with one of these, and it cannot be built without the proofs that the checks ran. */
export interface Established {
  readonly finished: CheckedFinished;
  readonly peer: VerifiedPeer | AnonymousPeer;
  readonly info: Omit<TlsInfo, "peer">;
  /** Present if the peer can renegotiate securely. */
  readonly binding?: Binding;
  /** Absent without the extended master secret (RFC 7627 §5.4). */
  readonly withExporter?: WithExporter;
  readonly tls13?: {
    /** A ticket or a key update. */
    receive(message: Message): Promise<void>;
    /** Queues a key update if one is due. `asksPeer` forces one, and has the peer follow. */
    updateKeys(asksPeer: boolean): void;
  };
}
