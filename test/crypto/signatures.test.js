import { ed25519 } from "@noble/curves/ed25519.js";
import * as der from "../../src/asn1/der-writer.ts";
import { decodeBase64 } from "../../src/base/base64.ts";
import { bigIntToBytes, bytesToBigInt, concatBytes, fromHex } from "../../src/base/bytes.ts";
import { isLichenError } from "../../src/base/errors.ts";
import { noblePoints } from "../../src/crypto/math/curve-secrets.ts";
import { CURVES, p256 } from "../../src/crypto/math/curves.ts";
import { verifyEcdsa } from "../../src/crypto/signatures/ecdsa-verify.ts";
import * as encoding from "../../src/crypto/signatures/encoding.ts";
import { digest, sha256, sha384, sha512 } from "../../src/crypto/hashes/hashes.ts";
import { createPrivateKey } from "../../src/crypto/keys/key-pair.ts";
import { md5Sha1 } from "../../src/crypto/legacy/hashes.ts";
import { dsa, md5, rsa1024, sha1 } from "../../src/crypto/legacy/index.ts";
import { invert, mod, power } from "../../src/crypto/math/modular.ts";
import { secretOf, signatureAlgorithmFor } from "../../src/crypto/keys/private-key.ts";
import { describeKey, inheritParameters, parsePublicKey } from "../../src/crypto/keys/public-key.ts";
import { encodePkcs1, rsaPublic } from "../../src/crypto/signatures/rsa-verify.ts";
import * as signatures from "../../src/crypto/signatures/signature.ts";
import assert from "../support/assert.js";
import { fc, holds, mutationsOf } from "../support/property.js";
import { SAMPLES } from "./samples.js";
import { describeEachPath, flipBit, message, portable, samplePrivateKey, samplePublicKey } from "./support.js";

const { checkKeyStrength, decodeSignaturePair, parseSignatureAlgorithm, signatureAlgorithm, verifySignature } =
  signatures;
const allow = [sha1, md5, dsa, rsa1024];

function sample(keyName, name) {
  const [, scheme = name, hash] = /^(.*)-(\w+)$/.exec(name) ?? [];
  return {
    key: samplePublicKey(keyName),
    algorithm: signatureAlgorithm(scheme, { sha256, sha384, sha512, sha1, md5 }[hash]),
    signature: decodeBase64(SAMPLES[keyName].signatures[name]),
    message,
  };
}

describeEachPath("signatures", (platform) => {
  const verify = (options) => verifySignature(platform, { allow, ...options });

  for (const [keyName, { signatures: made }] of Object.entries(SAMPLES)) {
    for (const name of Object.keys(made)) {
      it(`verifies OpenSSL's ${name} by ${keyName} @core`, () => {
        const options = sample(keyName, name);
        assert.equal(verify(options), true);
        assert.equal(verify({ ...options, message: flipBit(message, 0) }), false);
      });

      it(`refuses that signature once changed: ${name} by ${keyName}`, () => {
        const options = sample(keyName, name);
        const isSame = (bytes) => bytes.join() === options.signature.join();
        holds(
          fc.property(
            mutationsOf(options.signature),
            (signature) => verify({ ...options, signature }) === isSame(signature),
          ),
          30,
        );
        assert.equal(verify({ ...options, signature: concatBytes(options.signature, Uint8Array.of(0)) }), false);
      });

      it(`signs with ${name} by ${keyName}, given the message or its digest`, async () => {
        const options = sample(keyName, name);
        const { algorithm } = options;
        const key = await samplePrivateKey(keyName);
        const signature = await key.sign(platform, { algorithm, message, allow });
        assert.equal(verify({ ...options, signature }), true);
        if (/pkcs1|ed25519/.test(name)) assert.deepEqual(signature, options.signature);
        const hash = signatures.signatureHash(algorithm, allow);
        if (!hash) return;
        const streamed = { algorithm, allow, digest: digest(platform, hash, message) };
        assert.equal(verify({ ...options, signature: await key.sign(platform, streamed) }), true);
        assert.equal(verify({ ...streamed, key: options.key, signature }), true);
      });
    }
  }

  it("needs each weak algorithm's own allowance, to verify and to sign", async () => {
    for (const [keyName, name, needed] of [
      ["rsa2048", "rsa-pkcs1-sha1", sha1],
      ["rsa2048", "rsa-pkcs1-md5", md5],
      ["rsa1024", "rsa-pkcs1-sha512", rsa1024],
      ["dsa1024", "dsa-sha1", dsa],
    ]) {
      const options = { ...sample(keyName, name), allow: allow.filter((other) => other !== needed) };
      const wayOut = `If it cannot be replaced, allow "${needed.name}".`;
      const refusal = { code: "weak-algorithm", details: { allowance: needed.name, wayOut } };
      assert.throws(() => verify(options), refusal);
      await assert.rejects((await samplePrivateKey(keyName)).sign(platform, options), refusal);
    }
    const pss = sample("rsa2048", "rsa-pss-sha384");
    const weakMask = { ...pss, allow: [], algorithm: { ...pss.algorithm, maskHash: "sha1" } };
    assert.throws(() => verify(weakMask), { code: "weak-algorithm" });
  });

  it("holds a signature to its key's kind and its own parameters", async () => {
    const pss = sample("rsa2048", "rsa-pss-sha384");
    const pkcs1 = sample("rsa2048", "rsa-pkcs1-sha256");
    const ecdsa = sample("p256", "ecdsa-sha256");
    for (const change of [{ saltLength: 47 }, { saltLength: 1e9 }, { maskHash: "sha256" }, { scheme: "rsa-pkcs1" }]) {
      assert.equal(verify({ ...pss, algorithm: { ...pss.algorithm, ...change } }), false);
    }
    assert.equal(verify({ ...ecdsa, algorithm: pkcs1.algorithm }), false);
    assert.equal(verify({ ...pkcs1, algorithm: ecdsa.algorithm }), false);
    const restricted = (algorithm) =>
      encoding.rsaPublicKey(pss.key.n, pss.key.e, encoding.encodeSignatureAlgorithm(algorithm));
    assert.equal(verify({ ...pss, key: restricted(pss.algorithm) }), true);
    assert.equal(verify({ ...pkcs1, key: restricted(pss.algorithm) }), false);
    assert.equal(verify({ ...pss, key: restricted({ ...pss.algorithm, saltLength: 49 }) }), false);
    assert.equal(verify({ ...pss, key: restricted(signatureAlgorithm("rsa-pss", sha256)) }), false);
    await assert.rejects((await samplePrivateKey("p256")).sign(platform, pkcs1), { code: "invalid-argument" });
    assert.throws(() => verify({ ...ecdsa, message: undefined, digest: new Uint8Array(0) }), {
      code: "invalid-argument",
    });
  });

  it("takes an RSA block only if all of it is right, and less than the modulus", async () => {
    const options = sample("rsa1024", "rsa-pkcs1-sha512");
    const { n, d } = secretOf(await samplePrivateKey("rsa1024"));
    const accepts = (block) => verify({ ...options, signature: bigIntToBytes(power(bytesToBigInt(block), d, n), 128) });
    const hashed = digest(platform, sha512, message);
    const block = encodePkcs1(options.key, sha512, hashed);
    assert.equal(accepts(encodePkcs1(options.key, sha512, hashed, false)), true);
    for (const byte of [0, 1, 2, 30, 44, 45, 55, 127]) assert.equal(accepts(flipBit(block, 8 * byte)), false);
    assert.equal(accepts(concatBytes(block.subarray(0, 2), block.subarray(10), new Uint8Array(8))), false);
    assert.equal(verify({ ...options, signature: concatBytes(Uint8Array.of(0), options.signature) }), false);
    assert.equal(rsaPublic(platform, options.key, bigIntToBytes(n + 2n)), undefined);
  });

  it("signs TLS 1.0's digest without a DigestInfo", async () => {
    const key = await samplePrivateKey("rsa2048");
    const options = { algorithm: signatureAlgorithm("rsa-pkcs1", md5Sha1), message, allow: [md5Sha1] };
    const signature = await key.sign(platform, options);
    const expected = concatBytes(Uint8Array.of(0xff, 0), digest(platform, md5Sha1, message));
    assert.deepEqual(rsaPublic(platform, key.publicKey, signature).subarray(-38), expected);
    assert.equal(verify({ ...options, key: key.publicKey, signature }), true);
  });

  it("refuses r or s outside the group", () => {
    for (const options of [sample("p256", "ecdsa-sha256"), sample("dsa1024", "dsa-sha1")]) {
      const order = options.key.curve?.n ?? options.key.parameters.q;
      const [r, s] = decodeSignaturePair(options.signature);
      for (const pair of [
        [0n, 0n],
        [1n, 0n],
        [r + order, s],
        [r, s + order],
      ]) {
        assert.equal(verify({ ...options, signature: encoding.encodeSignaturePair(...pair) }), false);
      }
    }
    const options = sample("ed25519", "ed25519");
    const s = bytesToBigInt(options.signature.slice(32).reverse()) + ed25519.Point.Fn.ORDER;
    const signature = concatBytes(options.signature.subarray(0, 32), bigIntToBytes(s, 32).reverse());
    assert.equal(verify({ ...options, signature }), false);
  });

  it("lets a DSA key inherit its parameters, and verifies nothing without them", () => {
    const options = sample("dsa1024", "dsa-sha1");
    const bare = parsePublicKey(
      der.sequence(der.sequence(der.oid("1.2.840.10040.4.1")), der.bitString(options.key.bytes)),
    );
    assert.equal(verify({ ...options, key: inheritParameters(bare, options.key) }), true);
    assert.equal(verify({ ...options, key: inheritParameters(bare, samplePublicKey("p256")) }), false);
    const trivial = encoding.dsaPublicKey({ ...options.key.parameters, g: 1n }, 1n);
    assert.equal(verify({ ...options, key: trivial, signature: encoding.encodeSignaturePair(1n, 1n) }), false);
  });

  it("releases no DSA signature that does not verify", async () => {
    const secret = secretOf(await samplePrivateKey("dsa1024"));
    const damaged = await createPrivateKey(platform, { ...secret, parameters: { ...secret.parameters, g: 2n } });
    await assert.rejects(damaged.sign(platform, { ...sample("dsa1024", "dsa-sha1"), allow }), /does not verify/);
  });

  it("agrees with noble on Ed25519", () => {
    const property = fc.property(fc.uint8Array({ minLength: 32, maxLength: 32 }), fc.nat(), (seed, bit) => {
      const [algorithm, signature] = [signatureAlgorithm("ed25519"), ed25519.sign(message, seed)];
      const accepts = (bytes) =>
        verify({ key: encoding.curve25519PublicKey("ed25519", bytes), algorithm, signature, message });
      return accepts(ed25519.getPublicKey(seed)) && !accepts(flipBit(ed25519.getPublicKey(seed), bit));
    });
    holds(property, 50);
  });
});

describe("portable Ed25519 signing", () => {
  it("is blinded with the platform's randomness, which leaves the signature as it is", async () => {
    let draws = 0;
    const counted = { ...portable, random: { bytes: (length) => (draws++, portable.random.bytes(length)) } };
    const seed = new Uint8Array(32).fill(7);
    const key = await createPrivateKey(counted, { type: "ed25519", seed });
    const before = draws;
    const signature = await key.sign(counted, { algorithm: signatureAlgorithmFor(key.publicKey), message });
    assert.deepEqual([signature, draws > before], [ed25519.sign(message, seed), true]);
  });
});

describe("the flat ECDSA verifier", () => {
  for (const curve of CURVES) {
    const { n, size } = curve;
    const scalars = fc.oneof(fc.bigInt(1n, n - 1n), fc.bigInt(1n, 40n), fc.bigInt(n - 40n, n - 1n));
    const pointFor = (scalar) => noblePoints(portable, curve).BASE.multiplyUnsafe(scalar % n);

    /** Whether the verifier finds `x` when it computes u1·G + u2·(d·G). Any two scalars follow from some signature. */
    const finds = (d, u1, u2, x) => {
      const s = ((x % n) * invert(u2, n)) % n;
      const hashed = bigIntToBytes(((u1 * s) % n) << (size === 66 ? 7n : 0n), size);
      return verifyEcdsa({ curve, ...pointFor(d).toAffine() }, hashed, x % n, s);
    };

    it(`computes what noble does on ${curve.name}`, () => {
      const property = fc.property(scalars, scalars, scalars, (d, u1, u2) => {
        const sum = pointFor(u1 + u2 * d);
        return sum.is0() ? !finds(d, u1, u2, 1n) : finds(d, u1, u2, sum.x) && !finds(d, u1, u2, sum.x + 1n);
      });
      holds(property, size === 32 ? 100 : 20);
    });

    it(`copes with equal points, opposite points and infinity on ${curve.name}`, () => {
      for (const [d, u1, u2] of [
        [1n, 7n, 7n],
        [n - 1n, 0x700001n, 0x700000n],
        [5n, 0n, 9n],
      ]) {
        assert.equal(finds(d, u1, u2, pointFor(u1 + u2 * d).x), true);
      }
      assert.equal(finds(n - 1n, 7n, 7n, 1n), false);
    });
  }

  it("reduces an x beyond the order, and only such an x", () => {
    const liftFrom = (start) => {
      for (let x = start; ; x++) {
        const square = mod((x * x - 3n) * x + p256.b, p256.p);
        const y = power(square, (p256.p + 1n) / 4n, p256.p);
        if ((y * y) % p256.p === square) return { curve: p256, x, y };
      }
    };
    // With a digest of 0 and s = r, the sum is the key itself.
    const accepts = (key, r) => verifyEcdsa(key, new Uint8Array(32), r, r);
    const [high, low] = [liftFrom(p256.n + 1n), liftFrom(1n)];
    assert.equal(accepts(high, high.x - p256.n), true);
    assert.equal(accepts(low, low.x + p256.p - p256.n), false);
  });
});

describe("public keys and algorithm identifiers", () => {
  it("describes keys", () => {
    const names = ["rsa2048", "p384", "ed25519", "dsa1024"].map((name) => describeKey(samplePublicKey(name)));
    assert.deepEqual(names, ["RSA 2048", "EC P-384", "Ed25519", "DSA 1024"]);
  });

  it("reads compressed points, and refuses points off the curve", () => {
    const key = samplePublicKey("p256");
    const compressed = concatBytes(Uint8Array.of(2 + Number(key.y & 1n)), key.bytes.subarray(1, 33));
    assert.ok(encoding.samePublicKey(encoding.ecPublicKey(p256, compressed), key));
    assert.ok(!encoding.samePublicKey(encoding.ecPublicKey(p256, flipBit(compressed, 0)), key));
    for (const point of [flipBit(key.bytes, 300), Uint8Array.of(0), key.bytes.subarray(0, 64)]) {
      assert.throws(() => encoding.ecPublicKey(p256, point), { code: "malformed" });
    }
  });

  it("refuses a coordinate that is right only modulo the prime", () => {
    const { curve, x, y } = samplePublicKey("p521");
    for (const pair of [
      [x + curve.p, y],
      [x, y + curve.p],
    ]) {
      const point = concatBytes(Uint8Array.of(4), ...pair.map((value) => bigIntToBytes(value, curve.size)));
      assert.throws(() => encoding.ecPublicKey(curve, point), { code: "malformed" });
    }
  });

  it("refuses RSA and DSA keys that are impossible, breakable or too slow to check", () => {
    const odd = (bits) => (1n << BigInt(bits - 1)) + 1n;
    for (const e of [1n, 4n]) assert.throws(() => encoding.rsaPublicKey(odd(2048), e), { code: "malformed" });
    for (const [key, code] of [
      [encoding.rsaPublicKey(odd(1023), 3n), "weak-algorithm"],
      [encoding.rsaPublicKey(odd(16_385), 3n), "unsupported"],
      [encoding.rsaPublicKey(odd(2048), odd(65)), "unsupported"],
      [encoding.dsaPublicKey({ p: odd(512), q: odd(160), g: 2n }, 2n), "weak-algorithm"],
      [encoding.dsaPublicKey({ p: odd(8192), q: odd(160), g: 2n }, 2n), "unsupported"],
    ]) {
      assert.throws(() => checkKeyStrength(key, allow), { code });
    }
  });

  it("reads what it does not know, and says so when asked to verify", () => {
    const identifier = der.sequence(der.oid("1.3.101.199"));
    const options = sample("p256", "ecdsa-sha256");
    const key = parsePublicKey(der.sequence(identifier, der.bitString(message)));
    for (const change of [{ key }, { algorithm: parseSignatureAlgorithm(identifier) }]) {
      assert.throws(() => verifySignature(portable, { ...options, ...change }), {
        code: "unsupported",
        message: /1\.3\.101\.199/,
      });
    }
  });

  it("reads back each identifier that it writes", () => {
    for (const scheme of ["rsa-pkcs1", "rsa-pss", "ecdsa", "ed25519", "dsa"]) {
      for (const hash of [sha1, sha256, sha384, sha512]) {
        const algorithm = signatureAlgorithm(scheme, hash);
        assert.deepEqual(parseSignatureAlgorithm(encoding.encodeSignatureAlgorithm(algorithm, allow)), algorithm);
      }
    }
    const withDefaults = encoding.encodeSignatureAlgorithm(signatureAlgorithm("rsa-pss", sha1), allow);
    assert.deepEqual(withDefaults, fromHex("300d06092a864886f70d01010a3000"));
  });

  it("takes a NULL after ECDSA's identifier, but not after Ed25519's", () => {
    const withNull = (oid) => parseSignatureAlgorithm(der.sequence(der.oid(oid), der.nullValue()));
    assert.equal(withNull("1.2.840.10045.4.3.2").scheme, "ecdsa");
    assert.throws(() => withNull("1.3.101.112"), { code: "malformed" });
  });

  it("throws only its own errors on damaged input", () => {
    const pss = encoding.encodeSignatureAlgorithm(signatureAlgorithm("rsa-pss", sha256));
    const keys = ["rsa1024", "p256", "ed25519", "dsa1024"].map((name) => [parsePublicKey, samplePublicKey(name).spki]);
    for (const [parse, bytes] of [...keys, [parseSignatureAlgorithm, pss]]) {
      holds(
        fc.property(mutationsOf(bytes), (damaged) => {
          try {
            parse(damaged);
          } catch (error) {
            assert.ok(isLichenError(error, "malformed"), String(error));
          }
        }),
      );
    }
  });
});
