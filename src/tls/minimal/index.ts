// A TLS client for where every kilobyte counts. It has what RFC 8446 §9.1 asks of every server, or nearly all have.

import type { Duplex } from "../../base/streams.ts";
import { aes128Gcm } from "../../crypto/ciphers/aead.ts";
import { x25519 } from "../../crypto/exchange/key-agreement.ts";
import { sha256 } from "../../crypto/hashes/hashes.ts";
import type { TlsProfile } from "../algorithms.ts";
import { startClient } from "../client.ts";
import type { TlsClientOptions, TlsConnection, TlsPlatform } from "../options.ts";
import { MODERN_SCHEMES } from "../schemes.ts";
import { TLS13 } from "../wire.ts";

const minimal: TlsProfile = {
  name: "minimal",
  versions: [{ name: "TLS13", wire: TLS13 }],
  suites: [
    { id: 0x1301, name: "TLS_AES_128_GCM_SHA256", hash: sha256, aead: aes128Gcm, minVersion: TLS13, maxVersion: TLS13 },
  ],
  groups: [{ id: 29, name: "X25519", kind: "curve", agreement: x25519 }],
  schemes: MODERN_SCHEMES,
  allow: [],
};

export type MinimalTlsOptions = Omit<TlsClientOptions, "profile">;

/** As `connectTls`, with TLS 1.3, AES-128-GCM and X25519 alone. It checks certificates in the same way. */
export function connectMinimalTls(
  platform: TlsPlatform,
  transport: Duplex,
  options: MinimalTlsOptions,
): Promise<TlsConnection> {
  return startClient(platform, transport, options, { defaultProfile: minimal });
}
