import { sha1 } from "@noble/hashes/legacy.js";
import { digest } from "../../src/crypto/hashes/hashes.ts";
import { ocspSha1 } from "../../src/crypto/hashes/ocsp-sha1.ts";
import assert from "../support/assert.js";
import { fc, holds } from "../support/property.js";

describe("OCSP's own SHA-1", () => {
  it("agrees with noble's", () => {
    const message = fc.uint8Array({ maxLength: 200, size: "max" });
    holds(
      fc.property(message, (bytes) => void assert.deepEqual(digest({}, ocspSha1, bytes), sha1(bytes))),
      100,
    );
  });
});
