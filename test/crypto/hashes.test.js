import * as noble from "@noble/hashes/sha2.js";
import { fromHex, toHex } from "../../src/base/bytes.ts";
import { createCanceller } from "../../src/base/cancel.ts";
import { encodeUtf8 } from "../../src/base/text.ts";
import { createHasher, createHmac, digest, hkdf, pbkdf2, sha256, sha384, sha512 } from "../../src/crypto/index.ts";
import { md5Sha1 } from "../../src/crypto/legacy/hashes.ts";
import { md4, md5, sha1 } from "../../src/crypto/legacy/index.ts";
import { pkcs12Kdf } from "../../src/crypto/hashes/pkcs12-kdf.ts";
import assert from "../support/assert.js";
import { fc, holds } from "../support/property.js";
import { counting, cutAt, describeEachPath } from "./support.js";

/** Of "abc", from FIPS 180-2 and RFCs 1320 and 1321. */
const DIGESTS = [
  [sha256, "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"],
  [sha384, "cb00753f45a35e8bb5a03d699ac65007272c32ab0eded1631a8b605a43ff5bed8086072ba1e7cc2358baeca134c825a7"],
  [
    sha512,
    "ddaf35a193617abacc417349ae20413112e6fa4e89a97ea20a9eeee64b55d39a" +
      "2192992a274fc1a836ba3c23a3feebbd454d4423643ce80e2a9ac94fa54ca49f",
  ],
  [sha1, "a9993e364706816aba3e25717850c26c9cd0d89d"],
  [md5, "900150983cd24fb0d6963f7d28e17f72"],
  [md4, "a448017aaf21d8525fc10ae87aa6729d"],
  [md5Sha1, "900150983cd24fb0d6963f7d28e17f72a9993e364706816aba3e25717850c26c9cd0d89d"],
];

describeEachPath("hashes and key derivation", (platform) => {
  for (const [hash, expected] of DIGESTS) {
    it(`${hash.name} gives the published digest @core`, () => {
      assert.equal(toHex(digest(platform, hash, encodeUtf8("abc"))), expected);
    });
  }

  it("md4 gives the published digest of two blocks", () => {
    assert.equal(toHex(digest(platform, md4, encodeUtf8("1234567890".repeat(8)))), "e33b4ddc9c38f2199c3e7b164fcc0536");
  });

  for (const hash of [sha256, sha384, sha512]) {
    it(`${hash.name} agrees with noble at every length of padding, however the input is cut`, () => {
      for (let length = 0; length <= 2 * hash.blockSize; length++) {
        assert.deepEqual(digest(platform, hash, counting(length)), noble[hash.name](counting(length)));
      }
      const input = fc.uint8Array({ maxLength: 700, size: "max" });
      holds(
        fc.property(input, fc.array(fc.nat()), (bytes, places) => {
          const hasher = createHasher(platform, hash);
          for (const piece of cutAt(bytes, places)) hasher.update(piece);
          assert.deepEqual(hasher.digest(), noble[hash.name](bytes));
        }),
      );
    });
  }

  it("HMAC gives the answers of RFC 4231 and RFC 2202, again and again @core", () => {
    const parts = ["what do ya want ", "for nothing?"].map(encodeUtf8);
    for (const [hash, expected] of [
      [sha256, "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843"],
      [sha1, "effcdf6ae5eb2fa2d27416d5f184df9c259a7c79"],
      [md5, "750c783e6ab0b503eaa86e310a5db738"],
    ]) {
      const mac = createHmac(platform, hash, encodeUtf8("Jefe"));
      assert.deepEqual([mac.compute(...parts), mac.compute(...parts)].map(toHex), [expected, expected]);
    }
  });

  it("HKDF gives the answers of RFC 5869, and stops at its limit @core", () => {
    const options = { hash: sha256, secret: new Uint8Array(22).fill(0x0b), length: 42 };
    assert.equal(
      toHex(hkdf(platform, { ...options, salt: counting(13), info: counting(10, 0xf0) })),
      "3cb25f25faacd57a90434f64d0362f2a2d2d0a90cf1a5a4c5db02d56ecc4c5bf34007208d5b887185865",
    );
    assert.equal(
      toHex(hkdf(platform, options)),
      "8da4e775a563c18f715f802a063c5a31b8a11f5c5ee1879ec3454e5f3c738d2d9d201395faa4b61a96c8",
    );
    assert.throws(() => hkdf(platform, { ...options, length: 255 * 32 + 1 }), { code: "invalid-argument" });
  });

  const stretching = { hash: sha1, password: encodeUtf8("password"), salt: encodeUtf8("salt"), length: 20 };

  it("PBKDF2 gives the answer of RFC 6070 @core", async () => {
    const key = await pbkdf2(platform, { ...stretching, iterations: 2 });
    assert.equal(toHex(key), "ea6c014dc72d6f8ccd1ed92ace1d41f0d8de8957");
    await assert.rejects(pbkdf2(platform, { ...stretching, iterations: 0 }), { code: "invalid-argument" });
  });

  it("PBKDF2 lets timers run, and can be cancelled", async () => {
    const { signal, abort } = createCanceller();
    platform.clock.setTimer(1, abort);
    await assert.rejects(pbkdf2(platform, { ...stretching, iterations: 1_000_000, signal }), { code: "cancelled" });
  });

  it("the PKCS #12 derivation gives the well-known answers for 'smeg' @core", async () => {
    const options = { hash: sha1, password: "smeg", salt: fromHex("0a58cf64530d823f"), iterations: 1 };
    const key = await pkcs12Kdf(platform, { ...options, purpose: "key", length: 24 });
    assert.equal(toHex(key), "8aaae6297b6cb04642ab5b077851284eb7128f1a2a7fbca3");
    assert.equal(toHex(await pkcs12Kdf(platform, { ...options, purpose: "iv", length: 8 })), "79993dfe048d3b76");
  });
});
