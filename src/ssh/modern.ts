import { aes128Gcm, aes256Gcm } from "../crypto/ciphers/aead.ts";
import { aes128Ctr, aes192Ctr, aes256Ctr } from "../crypto/ciphers/aes.ts";
import { modp2048, modp3072, modp4096, modp8192 } from "../crypto/exchange/dh-groups.ts";
import { sha256, sha384, sha512 } from "../crypto/hashes/hashes.ts";
import { p256, p384, p521, x25519 } from "../crypto/exchange/key-agreement.ts";
import { x25519MlKem768 } from "../crypto/exchange/ml-kem.ts";
import { signatureAlgorithm } from "../crypto/signatures/signature-algorithm.ts";
import type { SshProfile } from "./algorithms.ts";
import { fixedExchange, groupExchange } from "./transport/exchanges.ts";
import { chachaCipher, gcmCipher, macCipher } from "./transport/protection.ts";

export const modern: SshProfile = /* @__PURE__ */ (() => ({
  name: "modern",
  keyExchanges: [
    fixedExchange("mlkem768x25519-sha256", sha256, x25519MlKem768, "hybrid"),
    fixedExchange("curve25519-sha256", sha256, x25519, "curve"),
    fixedExchange("curve25519-sha256@libssh.org", sha256, x25519, "curve"),
    fixedExchange("ecdh-sha2-nistp256", sha256, p256, "curve"),
    fixedExchange("ecdh-sha2-nistp384", sha384, p384, "curve"),
    fixedExchange("ecdh-sha2-nistp521", sha512, p521, "curve"),
    fixedExchange("diffie-hellman-group16-sha512", sha512, modp4096, "field"),
    fixedExchange("diffie-hellman-group14-sha256", sha256, modp2048, "field"),
    groupExchange("diffie-hellman-group-exchange-sha256", sha256, [modp2048, modp3072, modp4096, modp8192]),
  ],
  signatures: [
    { name: "ssh-ed25519", keyType: "ssh-ed25519", algorithm: signatureAlgorithm("ed25519") },
    { name: "ecdsa-sha2-nistp256", keyType: "ecdsa-sha2-nistp256", algorithm: signatureAlgorithm("ecdsa", sha256) },
    { name: "ecdsa-sha2-nistp384", keyType: "ecdsa-sha2-nistp384", algorithm: signatureAlgorithm("ecdsa", sha384) },
    { name: "ecdsa-sha2-nistp521", keyType: "ecdsa-sha2-nistp521", algorithm: signatureAlgorithm("ecdsa", sha512) },
    { name: "rsa-sha2-512", keyType: "ssh-rsa", algorithm: signatureAlgorithm("rsa-pkcs1", sha512) },
    { name: "rsa-sha2-256", keyType: "ssh-rsa", algorithm: signatureAlgorithm("rsa-pkcs1", sha256) },
  ],
  // GCM leads because it is safe from Terrapin even without strict key exchange, which a peer announces too late.
  ciphers: [
    gcmCipher("aes128-gcm@openssh.com", aes128Gcm),
    gcmCipher("aes256-gcm@openssh.com", aes256Gcm),
    chachaCipher,
    macCipher("aes128-ctr", aes128Ctr),
    macCipher("aes192-ctr", aes192Ctr),
    macCipher("aes256-ctr", aes256Ctr),
  ],
  macs: [
    { name: "hmac-sha2-256-etm@openssh.com", hash: sha256, tagSize: 32, encryptThenMac: true },
    { name: "hmac-sha2-512-etm@openssh.com", hash: sha512, tagSize: 64, encryptThenMac: true },
  ],
  allow: [],
}))();
