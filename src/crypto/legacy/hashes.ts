import * as noble from "@noble/hashes/legacy.js";
import { concatBytes } from "../../base/bytes.ts";
import type { HashAlgorithm } from "../hashes/hashes.ts";
import type { KeyableHash } from "../hashes/hmac.ts";

export const sha1: KeyableHash = {
  name: "sha1",
  oid: "1.3.14.3.2.26",
  size: 20,
  blockSize: 64,
  create: () => noble.sha1.create(),
  noble: () => noble.sha1,
};

export const md5: KeyableHash = {
  name: "md5",
  oid: "1.2.840.113549.2.5",
  size: 16,
  blockSize: 64,
  create: () => noble.md5.create(),
  noble: () => noble.md5,
};

/** What RSA signs before TLS 1.2 (RFC 4346 §7.4.3). It has no OID, so it is signed without a DigestInfo. */
export const md5Sha1: HashAlgorithm = {
  name: "md5-sha1",
  oid: "",
  size: 36,
  blockSize: 64,
  create() {
    const hashers = [md5.create(), sha1.create()];
    return {
      update: (bytes) => hashers.forEach((hasher) => hasher.update(bytes)),
      digest: () => concatBytes(...hashers.map((hasher) => hasher.digest())),
    };
  },
};
