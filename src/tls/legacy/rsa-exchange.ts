// RSA key exchange (RFC 5246 §7.4.7.1): the client encrypts the premaster secret to the server's key.
import { concatBytes } from "../../base/bytes.ts";
import type { PrivateKey } from "../../crypto/keys/private-key.ts";
import type { PublicKey } from "../../crypto/keys/public-key.ts";
import { rsaEncrypt } from "../../crypto/exchange/rsa-encryption.ts";
import type { ClientExchange, ExchangeContext, KeyExchange, ServerExchange } from "../algorithms.ts";
import { SSL30, uint, vector } from "../wire.ts";

const PREMASTER_SIZE = 48;
const padding = { scheme: "pkcs1" } as const;

/**
 * Bad padding gives a random secret, and the version inside is overwritten and never looked at. Either fault then shows
 * only as a bad Finished, just as a good but wrong secret does, so Bleichenbacher's attack learns nothing.
 */
export function decryptPremaster({ platform, version, hello }: ExchangeContext, key: PrivateKey): ServerExchange {
  return {
    read(message) {
      const ciphertext = version.wire === SSL30 ? message.rest() : message.prefixed(2);
      return async () => {
        const plaintext = await key.decrypt!(platform, { padding, ciphertext, length: PREMASTER_SIZE });
        return concatBytes(uint(2, hello.version), plaintext.subarray(2));
      };
    },
  };
}

export function encryptPremaster(
  { platform, version, hello, allow }: ExchangeContext,
  key: PublicKey,
  encrypt = rsaEncrypt,
): ClientExchange {
  return {
    async complete() {
      const premaster = concatBytes(uint(2, hello.version), platform.random.bytes(PREMASTER_SIZE - 2));
      const ciphertext = encrypt(platform, { key, padding, plaintext: premaster, allow });
      return { premaster, message: version.wire === SSL30 ? ciphertext : vector(2, ciphertext) };
    },
  };
}

export const RSA_EXCHANGE: KeyExchange = {
  hasParameters: () => false,
  isPossible: (_context, key) => key?.decrypt !== undefined,
  serve: async (context, key) => decryptPremaster(context, key!),
  join: (context, key) => encryptPremaster(context, key!),
};
