// Server host authentication (RFC 4253 §8, step 3).

import { equalBytes } from "../../base/bytes.ts";
import { LichenError } from "../../base/errors.ts";
import type { SshProfile } from "../algorithms.ts";
import { parseKeyBlob } from "../keys/public-key.ts";
import { checkSignature } from "../keys/signatures.ts";
import type { AuthenticExchange } from "../transport/exchanges.ts";
import type { Role } from "../transport/transport.ts";
import type { HostTrust } from "./known-hosts.ts";

export function clientRole({ signatures, allow }: SshProfile, trust: HostTrust): Role {
  const onRecord = signatures.filter(({ keyType }) => trust.keyTypes.includes(keyType));
  let trusted: Uint8Array | undefined;
  return {
    side: "client",
    hostKeyAlgorithms: [...new Set([...onRecord, ...signatures])],
    async exchange(link, { keyExchange, hostKey: method }) {
      const exchanged = await keyExchange.asClient(link);
      const { hostKey, signature, exchangeHash } = exchanged;
      const key = parseKeyBlob(hostKey);
      if (!checkSignature(link.platform, key, signature, { method, message: exchangeHash, allow })) {
        throw new LichenError("untrusted-peer", "The server could not prove that it holds its host key.");
      }
      // RFC 4253 §9 lets the key change, but nobody would have vouched for the new one.
      if (!trusted) await trust.check(key);
      else if (!equalBytes(trusted, hostKey)) {
        throw new LichenError("untrusted-peer", "The server changed its host key in the middle of the connection.");
      }
      trusted = hostKey;
      return exchanged as AuthenticExchange;
    },
  };
}
