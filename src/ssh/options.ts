import type { AlgorithmChoices, SshCompression, SshProfile } from "./algorithms.ts";

export interface SshOptions extends AlgorithmChoices {
  /** The default is `modern`. */
  readonly profile?: SshProfile;
  /** Pass `zlibCompression` to offer it. */
  readonly compression?: SshCompression;
  /** New keys after this much traffic, 1 GiB by default, and with the first traffic after an hour. */
  readonly rekeyAfterBytes?: number;
  /** Asks for a sign of life after this much silence, and gives up after three tries. The default is 60 s. */
  readonly keepAliveMs?: number;
  /** How much a channel may hold unread. The default is from 256 KiB to 2 MiB, by the memory budget. */
  readonly windowBytes?: number;
  /** How many channels may be open when the other side asks for one more. The default is 10. */
  readonly maxChannels?: number;
}

export interface DirectionInfo {
  readonly cipher: string;
  /** Absent where the cipher needs none. */
  readonly mac?: string;
  readonly compression: string;
}

/** What the latest key exchange settled. */
export interface SshInfo {
  /** Such as "SSH-2.0-OpenSSH_9.2". */
  readonly peerVersion: string;
  readonly keyExchange: string;
  readonly hostKeyAlgorithm: string;
  /** As OpenSSH shows it: "SHA256:...". */
  readonly hostKeyFingerprint: string;
  readonly sending: DirectionInfo;
  readonly receiving: DirectionInfo;
  /** Whether both sides use strict key exchange, which stops the Terrapin attack. */
  readonly strict: boolean;
  /** How many key exchanges have finished. */
  readonly exchanges: number;
}
