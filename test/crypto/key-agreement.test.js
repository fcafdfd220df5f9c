import { bigIntToBytes, bitLength, concatBytes, fromHex, toHex } from "../../src/base/bytes.ts";
import { ecdhSecret } from "../../src/crypto/math/curve-secrets.ts";
import * as curves from "../../src/crypto/math/curves.ts";
import * as groups from "../../src/crypto/exchange/dh-groups.ts";
import { customDhGroup } from "../../src/crypto/exchange/dh.ts";
import * as crypto from "../../src/crypto/index.ts";
import { modp1024 } from "../../src/crypto/legacy/index.ts";
import { mlKem768 } from "../../src/crypto/exchange/ml-kem.ts";
import assert from "../support/assert.js";
import { counting, describeEachPath, flipBit, portable } from "./support.js";

const { x25519, p256, ffdhe2048, x25519MlKem768 } = crypto;
const { modp2048 } = groups;
const INVALID = { code: "malformed" };

describe("a published DH group", () => {
  it("has a prime of the size in its name, with 64 ones at both ends", () => {
    for (const { name, bits, p } of [modp1024, ...Object.values(groups)]) {
      const ones = 2n ** 64n - 1n;
      assert.deepEqual([Number(/\d+/.exec(name)), bitLength(p)], [bits, bits]);
      assert.deepEqual([p >> BigInt(bits - 64), p & ones], [ones, ones]);
    }
  });
});

describeEachPath("key agreement", (platform) => {
  const custom = customDhGroup(modp1024.p, 5n, { minBits: 1024 });
  const larger = [crypto.p384, crypto.p521, crypto.brainpoolP256r1, crypto.brainpoolP512r1, modp2048, custom];
  for (const agreement of [x25519, p256, ffdhe2048, x25519MlKem768, ...larger]) {
    it(`${agreement.name} gives both sides one new secret${larger.includes(agreement) ? "" : " @core"}`, async () => {
      const share = await agreement.start(platform);
      const answer = await agreement.respond(portable, share.publicValue);
      assert.deepEqual(await share.finish(answer.publicValue), answer.secret);
      assert.notDeepEqual((await agreement.respond(platform, share.publicValue)).secret, answer.secret);
    });
  }

  it("X25519 gives the answer of RFC 7748 @core", async () => {
    const random = { bytes: () => fromHex("77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a") };
    const peer = fromHex("de9edb7d7b7dc1b4d35b61c2ece435373f8343c85b78674dadfc7e146f882b4f");
    const { publicValue, secret } = await x25519.respond({ ...platform, random }, peer);
    assert.equal(toHex(publicValue), "8520f0098930a754748b7ddcb43ef75a0dbf3a0d26381af4eba4a98eaa9b4e6a");
    assert.equal(toHex(secret), "4a5d9d5ba4ce2de1728e3bf480350f25e07e21c947d19e3376f09b3c1e161742");
  });

  it("P-256 gives the answer of RFC 5903 @core", () => {
    const one = ecdhSecret(platform, curves.p256, 0xc88f01f510d9ac3f70a292daa2316de544e9aab8afe84049c62a9c57862d1433n);
    const other = ecdhSecret(
      platform,
      curves.p256,
      0xc6ef9c5d78ae012a011164acb397ce2088685d8f06bf9be0b283ab46476bee53n,
    );
    assert.equal(
      toHex(one.derive(other.publicValue)),
      "d6840f6b42f6edafd13116e0e12565202fef8e9ece7dce03812464d04b9442de",
    );
  });

  it("ML-KEM-768 gives the key and the secret that OpenSSL 3.5 does @core", async () => {
    const seeded = { ...platform, random: { bytes: counting } };
    const share = await mlKem768.start(seeded);
    const keyHash = crypto.digest(platform, crypto.sha256, share.publicValue);
    assert.equal(toHex(keyHash), "0b7934c83125c788995e2ba6bd761e33046b3e40571be53e023309a29f398cc9");
    const { secret } = await mlKem768.respond(seeded, share.publicValue);
    assert.equal(toHex(secret), "42f558b0bc5d700a911b0fc67f62376f7aee4667f1969e03f18bdfdf3c59fbdc");
  });

  it("refuses X25519 points of small order, and wrong lengths", async () => {
    const ofOrder8 = fromHex("e0eb7a7c3b41b8ae1656e3faf19fc46ada098deb9c32b1fd866205165f49b800");
    for (const value of [new Uint8Array(32), flipBit(new Uint8Array(32), 0), ofOrder8, new Uint8Array(31).fill(9)]) {
      await assert.rejects(x25519.respond(platform, value), INVALID);
    }
  });

  it("refuses points that are off the curve, compressed or infinite", async () => {
    const { publicValue } = await p256.start(platform);
    const compressed = concatBytes(Uint8Array.of(2), publicValue.subarray(1, 33));
    for (const value of [flipBit(publicValue, 400), compressed, Uint8Array.of(0), new Uint8Array(0)]) {
      await assert.rejects(p256.respond(platform, value), INVALID);
    }
  });

  it("refuses DH values and groups that fix the secret, or are too small or large", async () => {
    const { p } = modp1024;
    const share = await modp1024.start(platform);
    for (const value of [0n, 1n, p - 1n, p, p + 2n]) await assert.rejects(share.finish(bigIntToBytes(value)), INVALID);
    assert.throws(() => customDhGroup(p, 2n), { code: "weak-algorithm" });
    assert.throws(() => customDhGroup((1n << 8192n) + 1n, 2n), { code: "unsupported" });
    for (const group of [
      [p + 1n, 2n],
      [p, 1n],
      [p, p - 1n],
    ]) {
      assert.throws(() => customDhGroup(...group, { minBits: 1024 }), INVALID);
    }
  });

  it("refuses a DH secret of 1, which a group with small subgroups allows", async () => {
    // Modulo 7, 2 has the order 3. These random bytes make the exponent 3.
    const random = { bytes: (length) => bigIntToBytes(1n, length) };
    const group = customDhGroup(7n, 3n, { minBits: 0 });
    await assert.rejects(group.respond({ ...portable, random }, Uint8Array.of(2)), INVALID);
  });

  it("refuses ML-KEM values that are not valid, and either half of a hybrid", async () => {
    await assert.rejects(mlKem768.respond(platform, new Uint8Array(1184).fill(0xff)), INVALID);
    const share = await x25519MlKem768.start(platform);
    await assert.rejects(share.finish(new Uint8Array(1000)), INVALID);
    await assert.rejects(x25519MlKem768.respond(platform, share.publicValue.slice().fill(0, 1184)), INVALID);
  });

  it("agrees between lasting keys of one kind", async () => {
    const kinds = [{ type: "x25519" }, { type: "x25519" }, { type: "ec" }, { type: "ec" }];
    const [a, b, c, d] = await Promise.all(kinds.map((kind) => crypto.generateKey(platform, kind)));
    assert.deepEqual(await a.agree(platform, b.publicKey), await b.agree(portable, a.publicKey));
    assert.deepEqual(await c.agree(platform, d.publicKey), await d.agree(portable, c.publicKey));
    await assert.rejects(a.agree(platform, c.publicKey), { code: "invalid-argument" });
  });
});
