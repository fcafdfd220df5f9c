// The AES-CCM suites that small devices have (RFC 6655, RFC 7251, RFC 8446 §B.4).

import { aesCcm } from "../crypto/ciphers/aes-ccm.ts";
import { sha256 } from "../crypto/hashes/hashes.ts";
import type { ModernSuite, TlsProfile } from "./algorithms.ts";
import { DHE_RSA, ECDHE_ECDSA, modern, onlyTls12, type Protection, suiteRow, tls13Suite } from "./modern.ts";
import { aeadBulk } from "./v12/aead.ts";

/** A tag of eight bytes is weaker, so those suites are used only when `suites` names them. */
export function ccmProtection(bits: 128 | 256, tagSize: 8 | 16, nameEnd = ""): Protection {
  const name = `AES_${bits}_CCM${tagSize === 8 ? "_8" : ""}${nameEnd}`;
  return {
    ...onlyTls12(name, sha256, aeadBulk(aesCcm(bits, tagSize), true)),
    ...(tagSize === 8 && { onRequest: true }),
  };
}

export function ccmSuites13(): ModernSuite[] {
  return [
    tls13Suite(0x1304, ccmProtection(128, 16, "_SHA256"), aesCcm(128, 16)),
    { ...tls13Suite(0x1305, ccmProtection(128, 8, "_SHA256"), aesCcm(128, 8)), onRequest: true },
  ];
}

/** `profile`, and after its own suites those with AES-CCM. */
export function withCcm(profile: TlsProfile = modern): TlsProfile {
  if (profile.psk) return profile;
  const columns = [ECDHE_ECDSA, DHE_RSA];
  const suites = [
    ...ccmSuites13(),
    ...suiteRow(columns, ccmProtection(128, 16), [0xc0ac, 0xc09e]),
    ...suiteRow(columns, ccmProtection(256, 16), [0xc0ad, 0xc09f]),
    ...suiteRow(columns, ccmProtection(128, 8), [0xc0ae, 0xc0a2]),
    ...suiteRow(columns, ccmProtection(256, 8), [0xc0af, 0xc0a3]),
  ];
  return { ...profile, suites: [...profile.suites, ...suites] };
}
