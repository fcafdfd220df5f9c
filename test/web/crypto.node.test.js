// crypto.subtle on the portable primitives, held against Node's own.
import assert from "node:assert/strict";
import { inspect } from "node:util";
import { ED25519_TORSION_SUBGROUP } from "@noble/curves/ed25519.js";
import { cryptoGlobals } from "../../src/web/crypto/random.ts";
import { SubtleCrypto } from "../../src/web/crypto/subtle.ts";
import { platform } from "../../targets/node/index.ts";
import { fc, holds } from "../support/property.js";

const own = new SubtleCrypto({ clock: platform.clock, random: platform.random });
const node = crypto.subtle;

const bytes = (minLength, maxLength = minLength) => fc.uint8Array({ minLength, maxLength });
const hash = fc.constantFrom("SHA-1", "SHA-256", "SHA-384", "sha-512");
const [DATA, IV] = [Uint8Array.of(1, 2, 3), new Uint8Array(12)];
const RSA = { modulusLength: 2048, publicExponent: Uint8Array.of(1, 0, 1), hash: "SHA-256" };
const P256 = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const flipped = (data, at) => new Uint8Array(data).map((byte, i, { length }) => (i === at % length ? byte ^ 1 : byte));

function agrees(title, arbitraries, use) {
  const outcome = (subtle, values) =>
    use(subtle, ...values).catch(({ name }) => assert.match(name, /^Operation/) ?? name);
  const property = fc.asyncProperty(...arbitraries, async (...values) =>
    assert.deepEqual(await outcome(own, values), await outcome(node, values)),
  );
  it(title, () => holds(property, 150));
}

describe("crypto.subtle agrees with Node's", () => {
  agrees("digests and HMAC", [hash, bytes(1, 200), bytes(0, 200)], async (subtle, name, secret, data) => {
    const key = await subtle.importKey("raw", secret, { name: "HMAC", hash: name }, true, ["sign", "verify"]);
    const mac = await subtle.sign("HMAC", key, data);
    const verdicts = [mac, flipped(mac, data.length), mac.slice(0, 8)].map((tag) =>
      subtle.verify("HMAC", key, tag, data),
    );
    return [
      await subtle.digest(name, data),
      mac,
      await Promise.all(verdicts),
      await subtle.exportKey("jwk", key),
      key.algorithm,
    ];
  });

  const mode = fc.oneof(
    fc.record({ name: fc.constant("AES-CBC"), iv: bytes(16) }),
    fc.record({ name: fc.constant("AES-CTR"), counter: bytes(16), length: fc.constantFrom(1, 2, 3, 64, 128) }),
    fc.record({
      name: fc.constant("AES-GCM"),
      iv: bytes(12, 14),
      additionalData: bytes(0, 9),
      tagLength: fc.constantFrom(96, 128),
    }),
  );
  const aesKey = fc.oneof(bytes(16), bytes(24), bytes(32));
  agrees(
    "AES",
    [mode, aesKey, fc.uint8Array({ maxLength: 70, size: "max" }), fc.nat()],
    async (subtle, algorithm, secret, data, at) => {
      const key = await subtle.importKey("raw", secret, algorithm.name, false, ["encrypt", "decrypt"]);
      const sealed = await subtle.encrypt(algorithm, key, data);
      const open = (input) => subtle.decrypt(algorithm, key, input).catch(({ name }) => name);
      return [sealed, await open(sealed), await open(flipped(sealed, at)), await open(sealed.slice(0, at % 12))];
    },
  );

  agrees(
    "HKDF, PBKDF2 and AES-KW",
    [fc.constantFrom("HKDF", "PBKDF2"), hash, bytes(1, 40), bytes(0, 20)],
    async (subtle, name, hash, secret, salt) => {
      const algorithm = { name, hash, salt, info: DATA, iterations: 3 };
      const base = await subtle.importKey("raw", secret, name, false, ["deriveBits", "deriveKey"]);
      const key = await subtle.deriveKey(algorithm, base, { name: "AES-KW", length: 192 }, true, [
        "wrapKey",
        "unwrapKey",
      ]);
      const wrapped = await subtle.wrapKey("raw", key, key, "AES-KW");
      const back = await subtle.unwrapKey("raw", wrapped, key, "AES-KW", "AES-GCM", true, ["encrypt"]);
      return [await subtle.deriveBits(algorithm, base, 600), wrapped, await subtle.exportKey("jwk", back)];
    },
  );

  const PAIRS = [
    ...["P-256", "P-384", "P-521"].map((namedCurve) => [{ ...P256, namedCurve }, "sign", "verify"]),
    [{ name: "Ed25519" }, "sign", "verify"],
    [{ name: "RSASSA-PKCS1-v1_5", ...RSA }, "sign", "verify"],
    [{ name: "RSA-PSS", ...RSA, saltLength: 7 }, "sign", "verify"],
    [{ name: "RSA-OAEP", ...RSA, hash: "SHA-1", label: DATA }, "decrypt", "encrypt"],
    [{ name: "ECDH", namedCurve: "P-384" }, "deriveBits"],
    [{ name: "X25519" }, "deriveBits"],
  ];
  for (const [algorithm, secretUse, ...publicUses] of PAIRS) {
    it(`${algorithm.name} ${algorithm.namedCurve ?? ""}, in each format and both directions`, async () => {
      for (const [maker, taker] of [
        [own, node],
        [node, own],
      ]) {
        const { privateKey, publicKey } = await maker.generateKey(algorithm, true, [secretUse, ...publicUses]);
        async function move(format, key) {
          const exported = await maker.exportKey(format, key);
          const moved = await taker.importKey(format, exported, algorithm, true, key.usages);
          // Node 20 has no `alg` for Ed25519, and takes only the older of its two names.
          const comparable = (form) => (form.crv === "Ed25519" ? { ...form, alg: undefined } : form);
          assert.deepEqual(comparable(await taker.exportKey(format, moved)), comparable(exported));
          assert.deepEqual([moved.type, moved.algorithm, moved.usages], [key.type, key.algorithm, key.usages]);
          return moved;
        }
        const [secret] = [await move("pkcs8", privateKey), await move("jwk", privateKey), await move("jwk", publicKey)];
        const other = await move("spki", publicKey);
        if (!algorithm.modulusLength) await move("raw", publicKey);
        if (secretUse === "sign") {
          const signature = await maker.sign(algorithm, privateKey, DATA);
          const signatures = [
            signature,
            flipped(signature, 9),
            signature.slice(1),
            Buffer.concat([Buffer.from(signature), IV]),
          ];
          const verdicts = await Promise.all(signatures.map((one) => taker.verify(algorithm, other, one, DATA)));
          assert.deepEqual(verdicts, [true, false, false, false]);
        } else if (secretUse === "decrypt") {
          const sealed = await maker.encrypt(algorithm, publicKey, DATA);
          assert.deepEqual(await taker.decrypt(algorithm, secret, sealed), DATA.buffer);
          await assert.rejects(taker.decrypt(algorithm, secret, flipped(sealed, 9)), { name: "OperationError" });
        } else {
          assert.deepEqual(
            await taker.deriveBits({ ...algorithm, public: other }, secret, 128),
            await maker.deriveBits({ ...algorithm, public: publicKey }, privateKey, 128),
          );
        }
      }
    });
  }
});

describe("crypto.subtle refuses", () => {
  const aes = (usages = ["encrypt"]) => own.generateKey({ name: "AES-GCM", length: 128 }, false, usages);
  const pair = (algorithm = P256, usages = ["sign", "verify"]) => own.generateKey(algorithm, true, usages);
  const jwkOf = async () => own.exportKey("jwk", (await pair()).privateKey);
  const importing = async (change) => own.importKey("jwk", { ...(await jwkOf()), ...change }, P256, true, ["sign"]);
  const gcm = { name: "AES-GCM", iv: IV };
  const ecdh = (namedCurve) => pair({ name: "ECDH", namedCurve }, ["deriveBits"]);

  const CASES = {
    InvalidAccessError: {
      "to export a key that is not extractable": async () => own.exportKey("raw", await aes()),
      "to wrap one": async () => own.wrapKey("raw", await aes(), await aes(["wrapKey"]), gcm),
      "a usage that the key lacks": async () => own.decrypt(gcm, await aes(), new Uint8Array(16)),
      "a usage that was added to its list": async () => {
        const key = await aes();
        key.usages.push("decrypt");
        return own.decrypt(gcm, key, new Uint8Array(16));
      },
      "a key of another algorithm": async () =>
        own.encrypt({ name: "AES-CBC", iv: new Uint8Array(16) }, await aes(), DATA),
      "a private key in a public form": async () => own.exportKey("spki", (await pair()).privateKey),
      "a peer on another curve": async () =>
        own.deriveBits({ name: "ECDH", public: (await ecdh("P-384")).publicKey }, (await ecdh("P-256")).privateKey, 8),
    },
    DataError: {
      "a JWK whose halves differ": async () => importing({ d: (await jwkOf()).d }),
      "a point that is not on the curve": () =>
        own.importKey("raw", new Uint8Array(65).fill(4), P256, true, ["verify"]),
      "a JWK that may not be extracted": () => importing({ ext: false }),
      "a JWK for another use": () => importing({ use: "enc" }),
      "a JWK for other operations": () => importing({ key_ops: ["verify"] }),
      "a JWK for another hash": () =>
        own.importKey("jwk", { kty: "oct", k: "AAAA", alg: "HS512" }, { name: "HMAC", hash: "SHA-256" }, true, [
          "sign",
        ]),
      "a key on another curve": async () =>
        own.importKey("spki", await own.exportKey("spki", (await ecdh("P-384")).publicKey), P256, true, ["verify"]),
      "an empty HMAC key": () =>
        own.importKey("raw", new Uint8Array(0), { name: "HMAC", hash: "SHA-256" }, true, ["sign"]),
    },
    OperationError: {
      "a short tag": async () => own.encrypt({ ...gcm, tagLength: 32 }, await aes(), DATA),
      "a signature over SHA-1": async () => own.sign({ ...P256, hash: "SHA-1" }, (await pair()).privateKey, DATA),
      "a short RSA key": () => pair({ name: "RSA-PSS", ...RSA, modulusLength: 1024 }),
    },
    SyntaxError: {
      "a usage that the algorithm lacks": () => aes(["sign"]),
      "a key without a usage": () => aes([]),
      "a password that can be extracted": () => own.importKey("raw", DATA, "PBKDF2", true, ["deriveBits"]),
    },
  };
  for (const [name, cases] of Object.entries(CASES))
    for (const [title, work] of Object.entries(cases)) it(title, () => assert.rejects(work, { name }));

  it("an Ed25519 key of small order, under which one signature fits any message", async () => {
    const signature = Uint8Array.from({ length: 64 }, (_, at) => (at === 0 ? 1 : 0));
    for (const point of ED25519_TORSION_SUBGROUP) {
      const key = await own.importKey("raw", Buffer.from(point, "hex"), "Ed25519", true, ["verify"]);
      assert.equal(await own.verify("Ed25519", key, signature, DATA), false);
    }
  });

  it("to show a secret", async () => {
    const key = await own.importKey("raw", new Uint8Array(16).fill(77), "AES-GCM", true, ["encrypt"]);
    assert.doesNotMatch(inspect(key, { showHidden: true, depth: null }) + JSON.stringify(key), /77/);
  });
});

describe("crypto's random values", () => {
  it("come from the platform, and from nowhere else", () => {
    const { crypto } = cryptoGlobals({ random: { bytes: (length) => new Uint8Array(length).fill(0xff) } });
    assert.equal(crypto.randomUUID(), "ffffffff-ffff-4fff-bfff-ffffffffffff");
    const words = new Uint16Array(3);
    crypto.getRandomValues(words.subarray(1, 2));
    assert.deepEqual([...words], [0, 0xffff, 0]);
    assert.throws(() => crypto.getRandomValues(new Float32Array(1)), { name: "TypeMismatchError" });
    assert.throws(() => crypto.getRandomValues(new Uint8Array(65_537)), { name: "QuotaExceededError" });
  });
});
