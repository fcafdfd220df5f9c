// The engine's primitives, each held against noble.
import { cbc, ctr, gcm } from "@noble/ciphers/aes.js";
import { chacha20, chacha20poly1305 } from "@noble/ciphers/chacha.js";
import { x25519 } from "@noble/curves/ed25519.js";
import { p256, p384, p521 } from "@noble/curves/nist.js";
import { hmac } from "@noble/hashes/hmac.js";
import { sha1 } from "@noble/hashes/legacy.js";
import { sha256, sha384, sha512 } from "@noble/hashes/sha2.js";
import { bigIntToBytes, bytesToBigInt, concatBytes, fromHex, joinBytes } from "../../src/base/bytes.ts";
import { layer } from "../../targets/quickjs/native/binding.ts";
import { createNativeCrypto } from "../../targets/quickjs/native/crypto.ts";
import { counting, cutAt, flipBit } from "../crypto/support.js";
import assert from "../support/assert.js";
import { platform } from "../support/platform.js";
import { fc, holds } from "../support/property.js";

const native = platform.nativeCrypto;
const RUNS = Number(platform.process.env("LICHEN_TEST_RUNS") ?? 200);

const sized = (length) => fc.uint8Array({ minLength: length, maxLength: length });
/** It starts anywhere in its buffer, as a record's body does. */
const message = fc
  .tuple(fc.uint8Array({ maxLength: 400, size: "max" }), fc.nat(7))
  .map(([bytes, offset]) => concatBytes(new Uint8Array(offset), bytes).subarray(offset));
const places = fc.array(fc.nat(), { maxLength: 4 });
const through = (cipher, pieces) => joinBytes(pieces.map((piece) => cipher.update(piece)));
const forAll = (...args) => holds(fc.property(...args), RUNS);

describe("the engine's primitives", function () {
  this.timeout(120_000);

  for (const [name, hash] of Object.entries({ sha1, sha256, sha384, sha512 })) {
    it(`agree with noble on ${name}, its clones and its HMAC`, () =>
      forAll(message, message, places, (bytes, key, cuts) => {
        const [hasher, mac] = [native.createHasher(name), native.createHmac(name, key)];
        for (const piece of cutAt(bytes, cuts)) for (const each of [hasher, mac]) each.update(piece);
        const clone = hasher.clone();
        clone.update(key);
        assert.deepEqual(hasher.digest(), hash(bytes));
        assert.deepEqual(clone.digest(), hash(concatBytes(bytes, key)));
        assert.deepEqual(mac.digest(), hmac(hash, key, bytes));
      }));
  }

  for (const bits of [128, 192, 256]) {
    it(`agree with noble on AES-${bits} in CTR and CBC`, () => {
      const counter = fc.oneof(
        sized(16),
        fc.nat(15).map((at) => new Uint8Array(16).fill(0xff, at)),
      );
      forAll(sized(bits / 8), counter, message, places, (key, iv, bytes, cuts) => {
        const start = (mode, direction) => native.createCipher(`aes-${bits}-${mode}`, direction, key, iv);
        assert.deepEqual(through(start("ctr", "encrypt"), cutAt(bytes, cuts)), ctr(key, iv).encrypt(bytes));
        const blocks = bytes.subarray(bytes.length % 16);
        for (const direction of ["encrypt", "decrypt"]) {
          assert.deepEqual(
            through(start("cbc", direction), [blocks.subarray(0, 48), blocks.subarray(48)]),
            cbc(key, iv, { disablePadding: true })[direction](blocks),
          );
        }
      });
    });
  }

  it("agree with noble on ChaCha20", () =>
    forAll(sized(32), sized(12), fc.nat(255), message, places, (key, nonce, counter, bytes, cuts) => {
      const cipher = native.createCipher(
        "chacha20",
        "encrypt",
        key,
        concatBytes(Uint8Array.of(counter, 1, 0, 0), nonce),
      );
      assert.deepEqual(through(cipher, cutAt(bytes, cuts)), chacha20(key, nonce, bytes, undefined, 256 + counter));
    }));

  const anyNonce = fc.oneof(sized(12), fc.uint8Array({ minLength: 8, maxLength: 64 }));
  for (const [name, noble, keySize, nonces] of [
    ...[128, 192, 256].map((bits) => [`aes-${bits}-gcm`, gcm, bits / 8, anyNonce]),
    ["chacha20-poly1305", chacha20poly1305, 32, sized(12)],
  ]) {
    it(`agree with noble on ${name}, and notice any change`, () =>
      forAll(sized(keySize), nonces, message, message, places, fc.nat(), (key, nonce, data, bytes, cuts, bit) => {
        const aead = native.createAead(name, key);
        const sealer = aead.sealer(nonce, data);
        const sealed = concatBytes(through(sealer, cutAt(bytes, cuts)), sealer.finish());
        assert.deepEqual(sealed, noble(key, nonce, data).encrypt(bytes));
        const open = (given, associated, tag = given.subarray(-16)) => {
          const opener = aead.opener(nonce, associated, 16);
          const plaintext = through(opener, cutAt(given.subarray(0, -16), cuts));
          return opener.finish(tag) && plaintext;
        };
        assert.deepEqual(open(sealed, data), bytes);
        assert.equal(open(flipBit(sealed, bit), data), false);
        assert.equal(open(sealed, concatBytes(data, Uint8Array.of(0))), false);
        assert.equal(open(sealed, data, sealed.subarray(-16, -1)), false);
      }));
  }

  it("agree with noble on X25519, and refuse a point of small order", () => {
    const agrees = (scalar, peer) => {
      const secret = native.importCurveSecret("X25519", scalar);
      assert.deepEqual(
        secret.derive(secret.publicValue),
        x25519.scalarMult(scalar, x25519.scalarMult(scalar, fromHex("09".padEnd(64, "0")))),
      );
      assert.deepEqual(secret.derive(flipBit(peer, 100)), x25519.scalarMult(scalar, flipBit(peer, 100)));
    };
    holds(fc.property(sized(32), sized(32), agrees), RUNS / 10);
    const secret = native.importCurveSecret("X25519", counting(32));
    const prime = 2n ** 255n - 19n;
    for (const u of [0n, 1n, prime - 1n, prime, prime + 1n])
      assert.equal(secret.derive(bigIntToBytes(u, 32).reverse()), undefined);
    assert.equal(secret.derive(counting(31)), undefined);
  });

  for (const [name, { Point }] of Object.entries({ "P-256": p256, "P-384": p384, "P-521": p521 })) {
    it(`agree with noble on ${name}, and refuse a point off the curve`, () => {
      const { ORDER, BYTES } = Point.Fn;
      const times = (scalar) =>
        Point.fromAffine(Point.BASE.toAffine())
          .multiplyUnsafe(scalar % ORDER)
          .toBytes(false);
      const agrees = (scalar) => {
        const secret = native.importCurveSecret(name, bigIntToBytes(scalar, BYTES));
        assert.deepEqual(secret.publicValue, times(scalar));
        assert.deepEqual(secret.derive(times(3n)), times(3n * scalar).subarray(1, 1 + BYTES));
        assert.equal(secret.derive(flipBit(secret.publicValue, 77)), undefined);
      };
      const scalars = sized(BYTES).map((bytes) => (bytesToBigInt(bytes) % (ORDER - 1n)) + 1n);
      for (const edge of [1n, ORDER - 1n]) agrees(edge);
      holds(fc.property(scalars, agrees), RUNS / 20);
    });
  }

  it("leave what they lack to the portable code", () => {
    const key = counting(16);
    assert.equal(native.createHasher("md5") ?? native.createHasher("constructor"), undefined);
    assert.equal(
      native.createCipher("aes-128-ecb", "encrypt", key, key) ?? native.createAead("aes-128-ccm", key),
      undefined,
    );
    assert.equal(native.importCurveSecret("brainpoolP256r1", counting(32)), undefined);
  });

  it("are not used if they give a wrong answer", () => {
    const key = counting(32);
    const wrong = () => new Uint8Array(32);
    const faulty = createNativeCrypto({
      createHasher: () => ({ update() {}, digest: wrong }),
      startGcm: () => ({ run() {}, tag: wrong }),
      ...{ aes() {}, chacha20() {}, chacha20Tag: wrong, multiply: wrong },
    });
    for (const use of [
      () => faulty.createHasher("sha256"),
      () => faulty.createHmac("sha256", key),
      () => faulty.createCipher("aes-256-ctr", "encrypt", key, counting(16)),
      () => faulty.createAead("aes-256-gcm", key),
      () => faulty.createAead("chacha20-poly1305", key),
      () => faulty.importCurveSecret("X25519", key),
    ]) {
      for (let tries = 0; tries < 2; tries++) assert.throws(use, { code: "unavailable", message: /wrong answer/ });
    }
  });
});

describe("the C layer's border", () => {
  const bytes = (length) => new Uint8Array(length);
  const refuses = (call) => assert.throws(call, { name: "TypeError" });

  it("refuses a buffer of the wrong size or kind", () => {
    refuses(() => layer.aes(0, bytes(17), bytes(16), bytes(16)));
    refuses(() => layer.aes(0, bytes(16), bytes(15), bytes(16)));
    refuses(() => layer.aes(1, bytes(16), bytes(16), bytes(17)));
    refuses(() => layer.aes(3, bytes(16), bytes(16), bytes(16)));
    refuses(() => layer.startGcm(true, bytes(16), bytes(0), bytes(0)));
    refuses(() => layer.chacha20(bytes(31), bytes(12), 0, bytes(1)));
    refuses(() => layer.chacha20Tag(bytes(32), bytes(11), bytes(0), bytes(0)));
    refuses(() => layer.multiply("P-256", bytes(33)));
    refuses(() => layer.multiply("P-256", bytes(32), bytes(200)));
    for (const other of [new Uint32Array(4), new ArrayBuffer(4), [1], "text"]) refuses(() => layer.getRandom(other));
  });

  it("does not let ChaCha20's counter wrap", () => {
    layer.chacha20(bytes(32), bytes(12), 2 ** 32 - 1, bytes(64));
    refuses(() => layer.chacha20(bytes(32), bytes(12), 2 ** 32 - 1, bytes(65)));
  });

  it("coerces nothing, and takes no text that C would cut short", () => {
    for (const fd of ["1", { valueOf: () => 1 }, 1.5, -1, NaN, 2 ** 31]) refuses(() => layer.sync(fd));
    for (const path of ["/\0x", "/".repeat(4096), 5]) refuses(() => layer.freeSpace(path));
    refuses(() => layer.connectTcp("localhost", 1));
    refuses(() => layer.listen("127.0.0.1", 65_536));
  });

  it("refuses a call without arguments, on another object, or after the end", () => {
    for (const member of Object.values(layer)) if (typeof member === "function") refuses(() => member());
    const [hasher, message] = [layer.createHasher("sha1"), layer.startGcm(true, bytes(16), bytes(12), bytes(0))];
    refuses(() => hasher.update.call(message, bytes(1)));
    refuses(() => message.run.call(hasher, bytes(1)));
    message.tag();
    refuses(() => message.run(bytes(1)));
    refuses(() => message.tag());
  });
});
