import type { Address } from "../base/address.ts";
import type { Duplex } from "../base/streams.ts";
import type { WaitOptions } from "../base/wait.ts";

export interface Connection extends Duplex {
  /** Absent where the system does not tell. */
  readonly remote?: Address;
  readonly local?: Address;
}

/** UDP with one peer. A datagram may be lost, repeated or late. */
export interface Datagrams {
  send(datagram: Uint8Array): Promise<void>;
  /** The next from that peer. It waits until one comes, or `close` is called. One call at a time. */
  receive(): Promise<Uint8Array>;
  /** It never fails, and may be called again. */
  close(): Promise<void>;
}

export interface Listener {
  /** With the port that the system chose, if 0 was asked for. */
  readonly address: Address;
  /** The next connection, or null once the listener is closed. */
  accept(): Promise<Connection | null>;
  /** Connections already accepted stay open. */
  close(): Promise<void>;
}

/** TCP, and perhaps UDP. Failures are Lichen errors with the link codes. */
export interface Network {
  /** The timeout defaults to 30 s, and covers connecting alone. */
  connect(address: Address, options?: WaitOptions): Promise<Connection>;
  /** Rejects with `unavailable` where the device cannot listen. */
  listen(address: Address): Promise<Listener>;
  /** Absent where there is no UDP. */
  openDatagrams?(address: Address, options?: WaitOptions): Promise<Datagrams>;
  /** How connections travel, where it is not by the system's own sockets: "through socat". Throws if they cannot. */
  describe?(): string;
}
