import { aes128Cbc, aes192Cbc, aes256Cbc } from "../../crypto/ciphers/aes.ts";
import { modp2048, modp3072, modp4096 } from "../../crypto/exchange/dh-groups.ts";
import { sha256, sha512 } from "../../crypto/hashes/hashes.ts";
import { tripleDesCbc } from "../../crypto/legacy/des.ts";
import { modp1024 } from "../../crypto/legacy/dh-groups.ts";
import { dsa } from "../../crypto/legacy/dsa.ts";
import { md5, sha1 } from "../../crypto/legacy/hashes.ts";
import { rsa1024 } from "../../crypto/legacy/rsa1024.ts";
import { signatureAlgorithm } from "../../crypto/signatures/signature-algorithm.ts";
import type { SshProfile } from "../algorithms.ts";
import { modern } from "../modern.ts";
import { fixedExchange, groupExchange } from "../transport/exchanges.ts";
import { macCipher } from "../transport/protection.ts";

/** All of `modern`, and after it what old equipment needs. */
export const legacy: SshProfile = /* @__PURE__ */ (() => ({
  name: "legacy",
  keyExchanges: [
    ...modern.keyExchanges,
    fixedExchange("diffie-hellman-group14-sha1", sha1, modp2048, "field"),
    groupExchange("diffie-hellman-group-exchange-sha1", sha1, [modp1024, modp2048, modp3072, modp4096]),
    fixedExchange("diffie-hellman-group1-sha1", sha1, modp1024, "field"),
  ],
  signatures: [
    ...modern.signatures,
    { name: "ssh-rsa", keyType: "ssh-rsa", algorithm: signatureAlgorithm("rsa-pkcs1", sha1) },
    { name: "ssh-dss", keyType: "ssh-dss", algorithm: signatureAlgorithm("dsa", sha1) },
  ],
  ciphers: [
    ...modern.ciphers,
    macCipher("aes128-cbc", aes128Cbc),
    macCipher("aes192-cbc", aes192Cbc),
    macCipher("aes256-cbc", aes256Cbc),
    macCipher("3des-cbc", tripleDesCbc),
  ],
  macs: [
    ...modern.macs,
    { name: "hmac-sha2-256", hash: sha256, tagSize: 32, encryptThenMac: false },
    { name: "hmac-sha2-512", hash: sha512, tagSize: 64, encryptThenMac: false },
    { name: "hmac-sha1-etm@openssh.com", hash: sha1, tagSize: 20, encryptThenMac: true },
    { name: "hmac-sha1", hash: sha1, tagSize: 20, encryptThenMac: false },
    { name: "hmac-sha1-96", hash: sha1, tagSize: 12, encryptThenMac: false },
    { name: "hmac-md5", hash: md5, tagSize: 16, encryptThenMac: false },
    { name: "hmac-md5-96", hash: md5, tagSize: 12, encryptThenMac: false },
  ],
  allow: [sha1, dsa, rsa1024],
}))();
