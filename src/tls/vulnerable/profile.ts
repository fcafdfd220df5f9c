import type { DhGroup } from "../../crypto/exchange/dh.ts";
import { desCbc } from "../../crypto/legacy/des.ts";
import { modp1024 } from "../../crypto/legacy/dh-groups.ts";
import { md5, sha1 } from "../../crypto/legacy/hashes.ts";
import { rc2Cbc } from "../../crypto/legacy/rc2.ts";
import { rc4 } from "../../crypto/legacy/rc4.ts";
import type { TlsProfile } from "../algorithms.ts";
import * as old from "../legacy/profile.ts";
import { AES_128_GCM, AES_256_GCM, type Establishment, suiteRow } from "../modern.ts";
import { dhe } from "../v12/exchanges.ts";
import { TLS11 } from "../wire.ts";
import { DH_512, exportProtection, exportRsa } from "./export.ts";
import { SSL3 } from "./ssl3.ts";

const { legacy, RSA, DHE_RSA, DHE_DSS } = old;

/** Anybody can be an anonymous server, so these are used only when `suites` names them. */
const DH_ANON: Establishment = { ...DHE_RSA, name: "DH_anon", keyTypes: [], onRequest: true };

const weakDh = (base: Establishment, suffix: string, group: DhGroup): Establishment => ({
  ...base,
  name: base.name + suffix,
  exchange: dhe(512, () => group, true),
});
const weakRsa = (suffix: string, bits: number): Establishment => ({
  ...RSA,
  name: `RSA${suffix}`,
  exchange: exportRsa(bits),
});

const EXPORT_512 = [
  weakRsa("_EXPORT", 512),
  ...[DHE_RSA, DHE_DSS, DH_ANON].map((base) => weakDh(base, "_EXPORT", DH_512)),
];
/** From draft-ietf-tls-56-bit-ciphersuites. */
const EXPORT_1024 = [weakRsa("_EXPORT1024", 1024), weakDh(DHE_DSS, "_EXPORT1024", modp1024)];
/** RFC 5469 §2: not in TLS 1.2. */
const DES = { ...old.oldProtection("DES_CBC_SHA", desCbc, sha1), maxVersion: TLS11 };

const ANONYMOUS = [
  [AES_128_GCM, 0x00a6],
  [AES_256_GCM, 0x00a7],
  [old.AES_128_SHA256, 0x006c],
  [old.AES_256_SHA256, 0x006d],
  [old.AES_128_SHA, 0x0034],
  [old.AES_256_SHA, 0x003a],
  [old.TRIPLE_DES, 0x001b],
  [old.RC4_MD5, 0x0018],
] as const;

/** `legacy`, and after it what can be broken in hours. It hides nothing from an attacker: it only makes a link work. */
export const vulnerable: TlsProfile = {
  ...legacy,
  name: "vulnerable",
  versions: [...legacy.versions, SSL3],
  suites: [
    ...legacy.suites,
    ...ANONYMOUS.flatMap(([protection, id]) => suiteRow([DH_ANON], protection, [id])),
    ...suiteRow([DHE_RSA, DHE_DSS, RSA, DH_ANON], DES, [0x0015, 0x0012, 0x0009, 0x001a]),
    ...suiteRow(EXPORT_1024, exportProtection("DES_CBC_SHA", desCbc, 8, sha1), [0x0062, 0x0063]),
    ...suiteRow(EXPORT_1024, exportProtection("RC4_56_SHA", rc4, 7, sha1), [0x0064, 0x0065]),
    ...suiteRow(EXPORT_512, exportProtection("DES40_CBC_SHA", desCbc, 5, sha1), [0x0008, 0x0014, 0x0011, 0x0019]),
    ...suiteRow(EXPORT_512, exportProtection("RC4_40_MD5", rc4, 5, md5), [0x0003, 0, 0, 0x0017]),
    // The key is stretched to 16 bytes, and all of them count.
    ...suiteRow(EXPORT_512, exportProtection("RC2_CBC_40_MD5", rc2Cbc(128), 5, md5), [0x0006]),
  ],
};
