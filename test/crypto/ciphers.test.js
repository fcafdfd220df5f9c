import { concatBytes, fromHex, joinBytes, toHex } from "../../src/base/bytes.ts";
import { encodeUtf8 } from "../../src/base/text.ts";
import { aesEcb, aesWinZipCtr } from "../../src/crypto/ciphers/aes.ts";
import { chacha20, poly1305 } from "../../src/crypto/ciphers/chacha20.ts";
import { cipherAll } from "../../src/crypto/ciphers/cipher.ts";
import { createGcmOpener, createGcmSealer } from "../../src/crypto/ciphers/gcm-stream.ts";
import * as crypto from "../../src/crypto/index.ts";
import * as legacy from "../../src/crypto/legacy/index.ts";
import assert from "../support/assert.js";
import { fc, holds } from "../support/property.js";
import { counting, cutAt, describeEachPath, flipBit } from "./support.js";

const { createAead, createCipher, createMessageCipher } = crypto;
const zeros = (length) => "00".repeat(length);
const NIST_KEY = "2b7e151628aed2a6abf7158809cf4f3c";
const NIST_TEXT = "6bc1bee22e409f96e93d7e117393172aae2d8a571e03ac9c9eb76fac45af8e51";
const TWOFISH_KEY = "0123456789abcdeffedcba987654321000112233445566778899aabbccddeeff";

/** The source, algorithm, key, IV, plaintext and ciphertext. With an IV of zeros, one block of CBC is the bare cipher. */
// prettier-ignore
const VECTORS = [
  ["SP 800-38A", crypto.aes128Cbc, NIST_KEY, toHex(counting(16)), NIST_TEXT,
    "7649abac8119b246cee98e9b12e9197d5086cb9b507219ee95db113a917678b2"],
  ["SP 800-38A", crypto.aes128Ctr, NIST_KEY, toHex(counting(16, 0xf0)), NIST_TEXT,
    "874d6191b620e3261bef6864990db6ce9806f66b7970fdff8617187bb9fffdff"],
  ["RFC 8439", chacha20, toHex(counting(32)), "01000000000000090000004a00000000", zeros(16),
    "10f1e7e4d13b5915500fdd1fa32071c4"],
  ["FIPS 81", legacy.desCbc, "0123456789abcdef", "1234567890abcdef", "4e6f77206973207468652074696d6520666f7220616c6c20",
    "e5c7cdde872bf27c43e934008c389c0f683788499a7c05f6"],
  ["SP 800-67", legacy.tripleDesCbc, "0123456789abcdef23456789abcdef01456789abcdef0123", zeros(8), "5468652071756663",
    "a826fd8ce53b855f"],
  ["RFC 2268", legacy.rc2Cbc(63), zeros(8), zeros(8), zeros(8), "ebb773f993278eff"],
  ["RFC 2268", legacy.rc2Cbc(64), "88", zeros(8), zeros(8), "61a8a244adacccf0"],
  ["RFC 2268", legacy.rc2Cbc(128), "88bca90e90875a7f0f79c384627bafb2", zeros(8), zeros(8), "2269552ab0f85ca6"],
  ["RFC 6229", legacy.rc4, "0102030405", "", zeros(16), "b2396305f03dc027ccc3524a0a1118a8"],
  ["Schneier", legacy.blowfishCbc, zeros(8), zeros(8), zeros(8), "4ef997456198dd78"],
  ["its paper, 128 bits", legacy.twofishCbc, zeros(16), zeros(16), zeros(16), "9f589f5cf6122c32b6bfec2f2ae8c35a"],
  ["its paper, 192 bits", legacy.twofishCbc, TWOFISH_KEY.slice(0, 48), zeros(16), zeros(16),
    "cfd1d2e5a9be9cdf501f13b892bd2248"],
  ["its paper, 256 bits", legacy.twofishCbc, TWOFISH_KEY, zeros(16), zeros(16), "37527be0052334b89f0cfccae87cfa20"],
];

const messages = fc.uint8Array({ maxLength: 300, size: "max" });
const places = fc.array(fc.nat());

describeEachPath("ciphers", (platform) => {
  for (const [source, algorithm, ...fields] of VECTORS) {
    it(`${algorithm.name} gives the answer of ${source} @core`, () => {
      const [key, iv, plaintext, ciphertext] = fields.map(fromHex);
      assert.deepEqual(createCipher(platform, algorithm, "encrypt", key, iv).update(plaintext), ciphertext);
      assert.deepEqual(createCipher(platform, algorithm, "decrypt", key, iv).update(ciphertext), plaintext);
    });
  }

  const streamed = [crypto.aes256Cbc, crypto.aes192Ctr, aesWinZipCtr(128), chacha20, legacy.tripleDesCbc, legacy.rc4];
  for (const algorithm of streamed) {
    it(`${algorithm.name} does not care how a message is cut`, () => {
      const start = (direction) =>
        createMessageCipher(platform, algorithm, direction, counting(algorithm.keySize), counting(algorithm.ivSize));
      const run = (cipher, pieces) => joinBytes([...pieces.map((piece) => cipher.update(piece)), cipher.finish()]);
      const property = fc.property(messages, places, (plaintext, cuts) => {
        const ciphertext = cipherAll(start("encrypt"), plaintext);
        assert.deepEqual(run(start("encrypt"), cutAt(plaintext, cuts)), ciphertext);
        assert.deepEqual(run(start("decrypt"), cutAt(ciphertext, cuts)), plaintext);
      });
      holds(property, 100);
    });
  }

  it("counts from 1, little-endian, in WinZip's mode", () => {
    const counters = fromHex(`01${zeros(15)}02${zeros(15)}`);
    assert.deepEqual(
      createCipher(platform, aesWinZipCtr(256), "encrypt", counting(32)).update(new Uint8Array(32)),
      createCipher(platform, aesEcb(256), "encrypt", counting(32)).update(counters),
    );
  });

  it("refuses bad padding, a short message, and wrong sizes", () => {
    const setup = [counting(16), counting(16)];
    const raw = () => createCipher(platform, crypto.aes128Cbc, "encrypt", ...setup);
    const decrypt = (bytes) => cipherAll(createMessageCipher(platform, crypto.aes128Cbc, "decrypt", ...setup), bytes);
    assert.equal(decrypt(raw().update(fromHex(`${zeros(13)}030303`))).length, 13);
    for (const block of [zeros(16), "11".repeat(16), `${zeros(13)}020303`, `0f${"10".repeat(15)}`]) {
      assert.throws(() => decrypt(raw().update(fromHex(block))), { code: "integrity-failed" });
    }
    for (const length of [0, 17]) assert.throws(() => decrypt(counting(length)), { code: "integrity-failed" });
    assert.throws(() => raw().update(counting(15)), { code: "invalid-argument" });
    assert.throws(() => createCipher(platform, crypto.aes128Cbc, "encrypt", counting(32), counting(16)), /key must be/);
    assert.throws(() => createCipher(platform, crypto.aes128Cbc, "encrypt", counting(16)), /IV must be/);
  });

  it("AES-GCM gives the answer of its paper's test case 2 @core", () => {
    const sealed = createAead(platform, crypto.aes128Gcm, new Uint8Array(16)).seal(
      new Uint8Array(12),
      new Uint8Array(16),
    );
    assert.equal(toHex(sealed), "0388dace60b6a392f328c2b971b2fe78ab6e47d42cec13bdf53a67b21257bddf");
  });

  it("ChaCha20-Poly1305 and Poly1305 give the tags of RFC 8439 @core", () => {
    const text =
      "Ladies and Gentlemen of the class of '99: If I could offer you only one tip for the future, sunscreen would be it.";
    const aead = createAead(platform, crypto.chacha20Poly1305, counting(32, 0x80));
    const sealed = aead.seal(
      fromHex("070000004041424344454647"),
      encodeUtf8(text),
      fromHex("50515253c0c1c2c3c4c5c6c7"),
    );
    assert.equal(toHex(sealed.subarray(-16)), "1ae10b594f09e26a7e902ecbd0600691");
    const key = fromHex("85d6be7857556d337f4452fe42d506a80103808afb0db2fd4abff6af4149f51b");
    const tag = poly1305(encodeUtf8("Cryptographic Forum Research Group"), key);
    assert.equal(toHex(tag), "a8061dc1305136c6c22b8baf0c0127a9");
  });

  for (const algorithm of [crypto.aes256Gcm, crypto.chacha20Poly1305]) {
    it(`${algorithm.name} seals in place, and opens nothing that was changed`, () => {
      const aead = createAead(platform, algorithm, counting(32));
      const [nonce, associated] = [counting(12), counting(5)];
      holds(
        fc.property(messages, fc.nat(), (plaintext, bit) => {
          const sealed = concatBytes(counting(5), plaintext, counting(16)).subarray(5);
          aead.seal(nonce, sealed.subarray(0, -16), associated, sealed);
          assert.deepEqual(aead.open(nonce, sealed, associated), plaintext);
          assert.equal(aead.open(nonce, flipBit(sealed, bit), associated), undefined);
          assert.equal(aead.open(flipBit(nonce, bit), sealed, associated), undefined);
          assert.equal(aead.open(nonce, sealed, flipBit(associated, bit)), undefined);
          assert.equal(aead.open(nonce, sealed.subarray(0, bit % sealed.length), associated), undefined);
        }),
      );
      assert.throws(() => aead.seal(counting(8), counting(1)), { code: "invalid-argument" });
    });
  }

  it("streams GCM, with any nonce and a short tag", () => {
    const [algorithm, key] = [crypto.aes192Gcm, counting(24)];
    const nonces = fc.constantFrom(8, 12, 16).map(counting);
    holds(
      fc.property(messages, places, nonces, fc.uint8Array(), (plaintext, cuts, nonce, associated) => {
        const options = { algorithm, key, nonce, associated };
        const sealer = createGcmSealer(platform, options);
        const ciphertext = joinBytes(cutAt(plaintext, cuts).map((piece) => sealer.update(piece)));
        const tag = sealer.finish();
        assert.deepEqual(concatBytes(ciphertext, tag), algorithm.create(key, nonce, associated).encrypt(plaintext));
        const opens = (given, tagSize) => {
          const opener = createGcmOpener(platform, { ...options, tagSize });
          assert.deepEqual(joinBytes(cutAt(ciphertext, cuts).map((piece) => opener.update(piece))), plaintext);
          return opener.finish(given);
        };
        const short = tag.subarray(0, 12);
        assert.deepEqual(
          [opens(tag), opens(short, 12), opens(short), opens(flipBit(tag, 127))],
          [true, true, false, false],
        );
      }),
      100,
    );
    assert.throws(() => createGcmOpener(platform, { algorithm, key, nonce: counting(12), tagSize: 4 }), /12 to 16/);
  });

  it("XTS gives the answers of IEEE 1619, with and without stealing @core", () => {
    const whole = crypto.createAesXts(platform, fromHex("11".repeat(16) + "22".repeat(16)));
    assert.equal(
      toHex(whole.encrypt(0x3333333333, new Uint8Array(32).fill(0x44))),
      "c454185e6a16936e39334038acef838bfb186fff7480adc4289382ecd6d394f0",
    );
    const stealing = crypto.createAesXts(
      platform,
      concatBytes(counting(16, 0xf0).reverse(), counting(16, 0xb0).reverse()),
    );
    const ciphertext = stealing.encrypt(0x123456789a, counting(17));
    assert.equal(toHex(ciphertext), "6c1625db4671522d3d7599601de7ca09ed");
    assert.deepEqual(stealing.decrypt(0x123456789a, ciphertext), counting(17));
    assert.throws(() => crypto.createAesXts(platform, new Uint8Array(32)), /halves must differ/);
  });
});

describe("AES key wrap", () => {
  it("gives the answer of RFC 3394, and unwraps nothing that was changed @core", () => {
    const key = fromHex("00112233445566778899aabbccddeeff");
    const wrapped = crypto.wrapKey(counting(16), key);
    assert.equal(toHex(wrapped), "1fa68b0a8112b447aef34bd8fb5a7b829d3e862371d2cfe5");
    assert.deepEqual(crypto.unwrapKey(counting(16), wrapped), key);
    assert.equal(crypto.unwrapKey(counting(16), flipBit(wrapped, 70)), undefined);
    assert.throws(() => crypto.wrapKey(counting(16), counting(17)), { code: "invalid-argument" });
  });
});
