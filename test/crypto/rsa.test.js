import { decodeBase64 } from "../../src/base/base64.ts";
import { concatBytes, toHex } from "../../src/base/bytes.ts";
import { createCanceller } from "../../src/base/cancel.ts";
import { encodeUtf8 } from "../../src/base/text.ts";
import {
  digest,
  generateKey,
  rsaEncrypt,
  sha256,
  signatureAlgorithmFor,
  verifySignature,
} from "../../src/crypto/index.ts";
import { createPrivateKey } from "../../src/crypto/keys/key-pair.ts";
import { generateDsaKey, rsa1024, sha1 } from "../../src/crypto/legacy/index.ts";
import { secretOf } from "../../src/crypto/keys/private-key.ts";
import { encodeRsaPadding, parseRsaPadding } from "../../src/crypto/exchange/rsa-encryption.ts";
import { mask, rsaPublic } from "../../src/crypto/signatures/rsa-verify.ts";
import assert from "../support/assert.js";
import { CIPHERTEXTS } from "./samples.js";
import { counting, describeEachPath, flipBit, message, portable, samplePrivateKey } from "./support.js";

const allow = [rsa1024];
const pkcs1 = { scheme: "pkcs1" };
const oaep = { scheme: "oaep", hash: sha256, label: encodeUtf8("label") };
const filled = (length, byte) => new Uint8Array(length).fill(byte);

describeEachPath("RSA", (platform) => {
  let key;
  before(async () => void (key = await samplePrivateKey("rsa1024")));
  const decryptBlock = (block, options) =>
    key.decrypt(platform, { ciphertext: rsaPublic(platform, key.publicKey, block), ...options });

  for (const [padding, room] of [
    [pkcs1, 117],
    [oaep, 62],
  ]) {
    it(`decrypts OpenSSL's ${padding.scheme} @core`, async () => {
      const ciphertext = decodeBase64(CIPHERTEXTS[padding.scheme]);
      assert.deepEqual(await key.decrypt(platform, { padding, ciphertext }), message);
    });

    it(`encrypts with ${padding.scheme} as much as fits, and no more`, async () => {
      const encrypt = (length) =>
        rsaEncrypt(platform, { key: key.publicKey, padding, plaintext: counting(length), allow });
      for (const length of [0, room]) {
        assert.deepEqual(await key.decrypt(platform, { padding, ciphertext: encrypt(length) }), counting(length));
      }
      assert.notDeepEqual(encrypt(1), encrypt(1));
      assert.throws(() => encrypt(room + 1), { code: "invalid-argument" });
      assert.throws(() => rsaEncrypt(platform, { key: key.publicKey, padding, plaintext: message }), {
        code: "weak-algorithm",
      });
    });
  }

  it("gives one error for every fault in OAEP", async () => {
    const block = (first, labelHash, rest) => {
      const masked = mask(platform, sha256, counting(32), concatBytes(labelHash, rest));
      return concatBytes(Uint8Array.of(first), mask(platform, sha256, masked, counting(32)), masked);
    };
    const labelHash = digest(platform, sha256, oaep.label);
    assert.deepEqual(await decryptBlock(block(0, labelHash, counting(63)), { padding: oaep }), counting(61, 2));
    for (const bad of [
      block(1, labelHash, counting(63)),
      block(0, flipBit(labelHash, 255), counting(63)),
      block(0, labelHash, counting(63, 2)),
      block(0, labelHash, filled(63, 0)),
    ]) {
      await assert.rejects(decryptBlock(bad, { padding: oaep }), { code: "integrity-failed", message: /key is wrong/ });
    }
  });

  it("answers bad v1.5 padding with steady noise, never an error", async () => {
    const secret = counting(48, 1);
    const good = concatBytes(Uint8Array.of(0, 2), filled(77, 9), Uint8Array.of(0), secret);
    assert.deepEqual(await decryptBlock(good, { padding: pkcs1, length: 48 }), secret);
    const shortFiller = concatBytes(Uint8Array.of(0, 2), filled(7, 9), Uint8Array.of(0), filled(70, 9), secret);
    const answers = new Set();
    for (const bad of [flipBit(good, 0), flipBit(good, 8), flipBit(good, 8 * 79), shortFiller]) {
      const answer = await decryptBlock(bad, { padding: pkcs1, length: 48 });
      assert.equal(answer.length, 48);
      assert.deepEqual(await decryptBlock(bad, { padding: pkcs1, length: 48 }), answer);
      const anyLength = await decryptBlock(bad, { padding: pkcs1 });
      assert.ok(anyLength.length <= 117 && !toHex(anyLength).endsWith(toHex(secret)));
      answers.add(toHex(answer));
    }
    assert.equal(answers.add(toHex(secret)).size, 5);
    assert.notDeepEqual(await decryptBlock(good, { padding: pkcs1, length: 16 }), secret.subarray(-16));
    assert.equal((await key.decrypt(platform, { padding: pkcs1, ciphertext: filled(200, 1), length: 48 })).length, 48);
  });

  it("makes the same noise as OpenSSL 3.5", async () => {
    for (const [byte, expected] of [
      [1, "fd229e3fb04e5349b596c983ed8b552bf61f9b7be000057550cf3bda726f4cf4"],
      [2, "c7daa9a1374e2dbc697e0373a4dba76b703c8e24b11f4db76e989b57a12ece3d"],
      [3, "19f63e21b02f3fcef26d84255b7219fe8f10c4183281269a37190d21eb610576"],
    ]) {
      const noise = await key.decrypt(platform, { padding: pkcs1, ciphertext: filled(128, byte) });
      assert.equal(toHex(digest(platform, sha256, noise)), expected);
    }
  });

  it("makes a key that signs", async () => {
    const made = await generateKey(platform, { type: "rsa", bits: 1024, allow });
    const options = { algorithm: signatureAlgorithmFor(made.publicKey), message, allow };
    assert.equal(made.publicKey.bits, 1024);
    assert.ok(
      verifySignature(platform, { ...options, key: made.publicKey, signature: await made.sign(platform, options) }),
    );
    await assert.rejects(generateKey(platform, { type: "rsa", bits: 1024 }), { code: "weak-algorithm" });
    await assert.rejects(generateKey(platform, { type: "rsa", bits: 512, allow }), { code: "invalid-argument" });
  });

  it("lets timers run while it makes a key, and can be cancelled", async () => {
    for (const make of [generateKey, generateDsaKey]) {
      const { signal, abort } = createCanceller();
      platform.clock.setTimer(0, abort);
      await assert.rejects(make(platform, { type: "rsa", bits: 3072, signal }), { code: "cancelled" });
    }
  });
});

describe("RSA's safeguards", () => {
  const signWith = async (platform) => {
    const key = await samplePrivateKey("rsa1024");
    return key.sign(platform, { algorithm: signatureAlgorithmFor(key.publicKey), message, allow });
  };

  it("never releases a faulty result", async () => {
    const importPrivateKey = () => ({ rsaPrivate: (block) => flipBit(block, 100) });
    const faulty = { ...portable, nativeCrypto: { createHasher: () => undefined, importPrivateKey } };
    await assert.rejects(signWith(faulty), { code: "integrity-failed" });
  });

  it("does not work unblinded when there is no randomness", async () => {
    const random = { bytes: () => assert.fail("no entropy") };
    await assert.rejects(signWith({ ...portable, random }), /no entropy/);
  });

  it("makes no key of random numbers that repeat", async () => {
    const { p } = secretOf(await samplePrivateKey("rsa2048"));
    const stuck = { ...portable, nativeCrypto: { generateRsaPrimes: async () => [p, p] } };
    await assert.rejects(generateKey(stuck, { type: "rsa" }), { code: "unavailable" });
  });

  it("refuses numbers that do not belong together", async () => {
    const secret = secretOf(await samplePrivateKey("rsa1024"));
    for (const change of [{ d: secret.d + 2n }, { n: secret.n + 2n }, { p: 1n, q: secret.n }]) {
      await assert.rejects(createPrivateKey(portable, { ...secret, ...change }), { code: "malformed" });
    }
  });

  it("reads back the padding that it writes", () => {
    for (const padding of [
      pkcs1,
      { ...oaep, maskHash: sha1 },
      { ...oaep, hash: sha1, maskHash: sha256, label: undefined },
    ]) {
      assert.deepEqual(parseRsaPadding(encodeRsaPadding(padding)), padding);
    }
  });
});
