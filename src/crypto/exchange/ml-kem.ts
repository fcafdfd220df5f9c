import { ml_kem768 as noble } from "@noble/post-quantum/ml-kem.js";
import { concatBytes } from "../../base/bytes.ts";
import { invalidPeerValue, type KeyAgreement, x25519 } from "./key-agreement.ts";

const NAME = "ML-KEM-768";
const KEY_SIZE = 1184;
const CIPHERTEXT_SIZE = 1088;

/** FIPS 203. The first value is an encapsulation key, and the answer a ciphertext. */
export const mlKem768: KeyAgreement = {
  name: NAME,
  async start({ random }) {
    const { publicKey, secretKey } = noble.keygen(random.bytes(64));
    return {
      publicValue: publicKey,
      finish: async (peerValue) =>
        peerValue.length === CIPHERTEXT_SIZE ? noble.decapsulate(peerValue, secretKey) : invalidPeerValue(NAME),
    };
  },
  async respond({ random }, peerValue) {
    const seed = random.bytes(32);
    try {
      // noble makes the checks of §7.2.
      const { cipherText, sharedSecret } = noble.encapsulate(peerValue, seed);
      return { publicValue: cipherText, secret: sharedSecret };
    } catch {
      return invalidPeerValue(NAME);
    }
  },
};

/** Both at once. Each value and the secret have ML-KEM's part first, in TLS and in SSH alike. */
export const x25519MlKem768: KeyAgreement = {
  name: "X25519MLKEM768",
  async start(platform) {
    const kem = await mlKem768.start(platform);
    const curve = await x25519.start(platform);
    return {
      publicValue: concatBytes(kem.publicValue, curve.publicValue),
      parts: { [x25519.name]: curve },
      finish: async (peerValue) =>
        concatBytes(
          await kem.finish(peerValue.subarray(0, CIPHERTEXT_SIZE)),
          await curve.finish(peerValue.subarray(CIPHERTEXT_SIZE)),
        ),
    };
  },
  async respond(platform, peerValue) {
    const kem = await mlKem768.respond(platform, peerValue.subarray(0, KEY_SIZE));
    const curve = await x25519.respond(platform, peerValue.subarray(KEY_SIZE));
    return {
      publicValue: concatBytes(kem.publicValue, curve.publicValue),
      secret: concatBytes(kem.secret, curve.secret),
    };
  },
};
