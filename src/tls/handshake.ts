// What the four handshakes are given, and what they hand to the connection.
import { equalSecrets, toHex } from "../base/bytes.ts";
import type { CancelSignal } from "../base/cancel.ts";
import { fatal } from "./alerts.ts";
import type { Channel } from "./channel.ts";
import type { Established } from "./established.ts";
import type { ClientCertificates, TlsOptions, TlsInfo, TlsPlatform } from "./options.ts";
import type { Policy } from "./policy.ts";
import { MESSAGE } from "./wire.ts";

export interface Handshake<Options extends TlsOptions = TlsOptions> {
  readonly platform: TlsPlatform;
  readonly options: Options;
  readonly policy: Policy;
  readonly channel: Channel;
  readonly signal: CancelSignal;
}

declare const proof: unique symbol;

/** The peer's verify_data, once it has matched the transcript. Only `expectFinished` makes one. */
export type CheckedFinished = Uint8Array & { readonly [proof]: "the Finished was checked" };

/** The two Finished values of a handshake, which tie a renegotiation to it (RFC 5746 §3.1). */
export interface Binding {
  readonly client: Uint8Array;
  readonly server: Uint8Array;
  readonly hasExtendedMaster: boolean;
}

/** The connection that a renegotiation continues. */
export interface Earlier {
  readonly info: TlsInfo;
  readonly binding: Binding;
}

export type RunHandshake = (
  signal: CancelSignal,
  earlier?: Earlier,
  clientCertificates?: ClientCertificates,
) => Promise<Established>;

/** RFC 8446 §4.4.4, RFC 5246 §7.4.9. */
export async function expectFinished({ channel }: Handshake, expected: Uint8Array): Promise<CheckedFinished> {
  const received = await channel.expect(MESSAGE.Finished, (body) => body.take(expected.length));
  if (equalSecrets(received, expected)) return expected as CheckedFinished;
  throw fatal("decrypt_error", "The TLS handshake was tampered with: its checksum is wrong.", "integrity-failed");
}

/** In the format of RFC 9850. */
export function logSecret({ options }: Handshake, label: string, clientRandom: Uint8Array, secret: Uint8Array): void {
  options.dangerouslyLogKeys?.(`${label} ${toHex(clientRandom)} ${toHex(secret)}`);
}

/** RFC 7627 §5.4: once a connection has the extended master secret or lacks it, a renegotiation must not change that. */
export function checkExtendedMasterKept(earlier: Earlier | undefined, hasExtendedMaster: boolean): void {
  if (!earlier || earlier.binding.hasExtendedMaster === hasExtendedMaster) return;
  throw fatal("handshake_failure", "The peer changed its use of the extended master secret in a renegotiation.");
}
