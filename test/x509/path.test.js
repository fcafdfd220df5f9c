import * as der from "../../src/asn1/der-writer.ts";
import { toHex } from "../../src/base/bytes.ts";
import { createCanceller } from "../../src/base/cancel.ts";
import { digest, sha256 } from "../../src/crypto/hashes/hashes.ts";
import { validate } from "../../src/x509/index.ts";
import assert from "../support/assert.js";
import { createSandbox } from "../support/platform.js";
import { codesOf } from "./support/device.js";
import { DAY, extension, issue, issueCa, KEY_USAGE, keyFor, name, NOW } from "./support/pki.js";

describe("path validation", () => {
  let root, ca, leaf;
  before(() => {
    root = issueCa("Root");
    ca = issueCa("CA", root);
    leaf = issue("Leaf", ca, { names: ["dns:pay.test"] });
  });

  const check = (chain, options, now = NOW) => validate(createSandbox({ now }), chain, { roots: [root], ...options });
  const codes = async (...args) => codesOf(await check(...args));
  const subjects = ({ chain }) => chain.map(({ certificate }) => String(certificate.subject));
  const underCa = (caOptions, leafOptions) => [issue("Leaf", ca, leafOptions), issueCa("CA", root, caOptions)];

  it("accepts a good chain, shuffled and with repeats @core", async () => {
    const result = await check([ca, root, leaf, ca], { host: "pay.test" });
    assert.deepEqual([result.valid, result.problems, result.warnings], [true, [], []]);
    assert.deepEqual(subjects(result), ["CN=Leaf", "CN=CA", "CN=Root"]);
  });

  it("lists every problem with the certificate at fault", async () => {
    const [badLeaf, badCa] = underCa({ to: NOW - DAY }, { signWith: keyFor("thief") });
    const { problems } = await check([badLeaf, badCa], { host: "pay.test" });
    const found = problems.map(({ code, certificate }) => `${code} ${certificate.subject}`);
    assert.deepEqual(found, ["bad-signature CN=Leaf", "expired CN=CA", "wrong-name CN=Leaf"]);
  });

  const unknownExtension = () => extension("1.3.6.1.4.1.55555.1", der.nullValue(), true);
  const mapping = (from, to) => extension("2.5.29.33", der.sequence(der.sequence(der.oid(from), der.oid(to))), true);
  /** Each is the CA's options, the leaf's, the caller's, the problem, and the waiver that lifts it. */
  const FAULTS = {
    "an expired leaf": () => [{}, { to: NOW - 1000 }, {}, "expired", "time"],
    "a CA that is not valid yet": () => [{ from: NOW + 1000 }, {}, {}, "not-yet-valid", "time"],
    "a forged CA": () => [{ signWith: keyFor("thief") }, {}, {}, "bad-signature"],
    "an issuer that is no CA": () => [{ ca: false }, {}, {}, "not-a-ca", "basic-constraints"],
    "a version 1 intermediate": () => [{ version: 1 }, {}, {}, "not-a-ca", "basic-constraints"],
    "a CA that may not sign": () => [{ keyUsage: KEY_USAGE.crls }, {}, {}, "wrong-usage", "wrong-usage"],
    "a CA for another purpose": () => [{ usages: ["email"] }, {}, { purpose: "server" }, "wrong-usage", "wrong-usage"],
    "a leaf for another purpose": () => [{}, { usages: ["server"] }, { purpose: "code" }, "wrong-usage", "wrong-usage"],
    "a leaf that may not sign": () => [
      {},
      { keyUsage: KEY_USAGE.encipher },
      { purpose: "client" },
      "wrong-usage",
      "wrong-usage",
    ],
    "a key usage that the caller needs": () => [
      {},
      { keyUsage: KEY_USAGE.sign },
      { keyUsage: ["keyEncipherment"] },
      "wrong-usage",
      "wrong-usage",
    ],
    "another host": () => [{}, { names: ["dns:a.test"] }, { host: "b.test" }, "wrong-name", "wrong-name"],
    "another mailbox": () => [{}, { names: ["email:a@a.test"] }, { email: "b@a.test" }, "wrong-name", "wrong-name"],
    "an unknown critical extension": () => [{}, { extensions: [unknownExtension()] }, {}, "unknown-critical-extension"],
    "the same on the CA": () => [{ extensions: [unknownExtension()] }, {}, {}, "unknown-critical-extension"],
    "an extension twice": () => [
      {},
      { names: ["dns:a"], extensions: [extension("2.5.29.17", der.sequence())] },
      {},
      "malformed",
    ],
    "unreadable name constraints": () => [
      { extensions: [extension("2.5.29.30", der.nullValue())] },
      {},
      {},
      "malformed",
    ],
    "two signature algorithms": () => [{}, { innerAlgorithm: der.sequence(der.oid("1.2.3")) }, {}, "malformed"],
    "a padded serial": () => [{}, { serial: "0001" }, {}, "malformed"],
    "an issuer's identifier in version 1": () => [{}, { version: 1, uniqueId: der.flags(1, 0x81) }, {}, "malformed"],
    "a subject's identifier in version 1": () => [{}, { version: 1, uniqueId: der.flags(1, 0x82) }, {}, "malformed"],
    "extensions in version 2": () => [{}, { version: 2 }, {}, "malformed"],
    "a chain deeper than allowed": () => [{}, {}, { maxDepth: 0 }, "too-deep"],
    "a missing policy": () => [
      { policies: ["1.2.3"] },
      { policies: ["1.2.4"] },
      { requireExplicitPolicy: true },
      "policy",
      "policy",
    ],
    "an unwanted policy": () => [
      { policies: ["1.2.3"] },
      { policies: ["1.2.3"] },
      { requireExplicitPolicy: true, policies: ["1.2.4"] },
      "policy",
      "policy",
    ],
    "an inhibited anyPolicy": () => [
      { policies: ["2.5.29.32.0"] },
      { policies: ["1.2.3"] },
      { requireExplicitPolicy: true, inhibitAnyPolicy: true },
      "policy",
      "policy",
    ],
    "an inhibited mapping": () => [
      { policies: ["1.2.3"], extensions: [mapping("1.2.3", "1.2.4")] },
      { policies: ["1.2.4"] },
      { requireExplicitPolicy: true, inhibitPolicyMapping: true },
      "policy",
      "policy",
    ],
    "a distrusted CA, even reissued": () => [{}, {}, { distrusted: [ca] }, "distrusted"],
    "another root": () => [{}, {}, { roots: [issueCa("Other")] }, "unknown-ca", "unknown-ca"],
  };
  const WAIVERS = ["time", "unknown-ca", "wrong-usage", "wrong-name", "basic-constraints", "policy"];

  for (const [title, make] of Object.entries(FAULTS)) {
    it(`refuses ${title}`, async () => {
      const [caOptions, leafOptions, options, code, waiver] = make();
      const chain = underCa(caOptions, leafOptions);
      assert.deepEqual(
        await codes(chain, { ...options, dangerouslyIgnore: WAIVERS.filter((other) => other !== waiver) }),
        [code],
      );
      if (!waiver) return;
      const { valid, warnings } = await check(chain, { ...options, dangerouslyIgnore: [waiver] });
      assert.deepEqual([valid, warnings.map(({ code }) => code)], [true, [code]]);
    });
  }

  it("holds the anchor to its own dates and constraints", async () => {
    const under = (options) => codes([leaf, ca], { roots: [issueCa("Root", undefined, options)] });
    assert.deepEqual(await under({ to: NOW - DAY }), ["expired"]);
    assert.deepEqual(await under({ pathLength: 0 }), ["path-too-long"]);
    assert.deepEqual(await under({ ca: false }), ["not-a-ca"]);
    assert.deepEqual(await under({ permitted: ["dns:other.test"] }), ["name-constraint"]);
    assert.deepEqual(await under({ version: 1 }), []);
  });

  it("does not trust a namesake of the root, or a root that the chain brings", async () => {
    const impostor = issueCa("Root", undefined, { key: keyFor("thief") });
    assert.deepEqual(await codes([issue("Leaf", impostor), impostor]), ["unknown-ca"]);
    assert.deepEqual(await codes([issue("Leaf", impostor, { keyIds: false })]), ["bad-signature"]);
    assert.deepEqual(await codes([impostor]), ["unknown-ca"]);
  });

  it("takes an intermediate, or the leaf itself, as the anchor", async () => {
    assert.deepEqual(subjects(await check([leaf, ca, root], { roots: [ca] })), ["CN=Leaf", "CN=CA"]);
    assert.deepEqual(await codes([leaf], { roots: [leaf], host: "pay.test" }), []);
    assert.deepEqual(await codes([leaf], { roots: [leaf], host: "other.test" }), ["wrong-name"]);
  });

  it("stops at the first anchor, before an expired cross-certificate", async () => {
    const old = issueCa("Old", undefined, { to: NOW - DAY });
    const result = await check([leaf, ca, issueCa("Root", old, { to: NOW - DAY })], { roots: [old, root] });
    assert.deepEqual([result.valid, subjects(result).pop()], [true, "CN=Root"]);
  });

  it("backtracks past dead ends and bad paths", async () => {
    const decoys = [issueCa("CA", issueCa("Nobody")), issueCa("CA", root, { permitted: ["dns:other.test"] })];
    const result = await check([leaf, ...decoys, issueCa("CA", root, { key: keyFor("other"), keyIds: false }), ca]);
    assert.ok(result.valid && result.chain[1].certificate === ca);
    assert.deepEqual(await codes([leaf, ...decoys]), ["name-constraint"]);
  });

  it("ends a search through CAs that all certify each other", async () => {
    const mesh = Array.from({ length: 7 }, (_, i) => issueCa(`Mesh ${i}`));
    const crossed = mesh.flatMap((a) =>
      mesh.filter((b) => b !== a).map((b) => issueCa(String(a.subject), b, { key: a.secretKey })),
    );
    assert.deepEqual(await codes([issue("Leaf", mesh[0]), ...crossed]), ["search-limit", "unknown-ca"]);
  });

  it("compares names without regard to case, spacing or string type", async () => {
    assert.deepEqual(await codes([issue("Leaf", root, { issuerName: name("  rOOT ", 0x13) })]), []);
    assert.deepEqual(await codes([issue("Leaf", root, { issuerName: name("O=Root") })]), ["unknown-ca"]);
  });

  it("validates the one certificate that it is given, never another", async () => {
    const result = await validate(createSandbox({ now: NOW }), ca, {
      roots: [root],
      intermediates: [leaf],
      host: "pay.test",
    });
    assert.deepEqual(codesOf(result), ["wrong-name"]);
  });

  it("refuses options that it does not understand, and can be cancelled", async () => {
    for (const options of [
      { revocation: "required" },
      { purpose: "web" },
      { at: new Date(NaN) },
      { host: "" },
      { maxDepth: NaN },
    ]) {
      await assert.rejects(check([leaf, ca], options), { code: "invalid-argument" });
    }
    const { signal, abort } = createCanceller();
    abort();
    await assert.rejects(check([leaf, ca], { signal }), { code: "cancelled" });
  });

  describe("time", () => {
    it("counts both ends, past 2038 and 2050 @core", async () => {
      const [from, to] = [Date.UTC(2039, 0), Date.UTC(2051, 0)];
      const late = issueCa("Late", undefined, { from, to });
      const at = (time) => codes([late], { roots: [late], at: new Date(time) });
      const results = [await at(from - 1), await at(from), await at(to + 999), await at(to + 1000)];
      assert.deepEqual(results, [["not-yet-valid"], [], [], ["expired"]]);
    });

    it("blames a clock that is earlier than this release, but not a time that was given", async () => {
      assert.equal((await codes([leaf, ca], {}, 0))[0], "clock-unset");
      assert.equal((await codes([leaf, ca], { at: new Date(0) }, 0))[0], "not-yet-valid");
      assert.equal((await codes([leaf, ca], {}, NOW - 200 * DAY))[0], "not-yet-valid");
    });
  });

  describe("pins", () => {
    it("accept a sloppy certificate, by itself, its hash or its key's", async () => {
      const sloppy = issue("Scanner", undefined, { to: NOW - DAY, serial: "0000", version: 2 });
      const keySha256 = toHex(digest({}, sha256, sloppy.publicKeyInfo)).toUpperCase();
      for (const pin of [sloppy, { certificateSha256: sloppy.sha256.replace(/..\B/g, "$&:") }, { keySha256 }]) {
        assert.deepEqual(await codes([sloppy], { pins: [pin], host: "10.0.0.7" }), []);
        assert.deepEqual(await codes([leaf, ca], { pins: [pin] }), ["pin-mismatch"]);
      }
    });

    it("match only the leaf, and an empty list matches nothing", async () => {
      assert.deepEqual(await codes([leaf, ca], { pins: [ca] }), ["pin-mismatch"]);
      assert.deepEqual(await codes([leaf, ca], { pins: [] }), ["pin-mismatch"]);
      assert.deepEqual(await codes([leaf], { pins: [leaf], distrusted: [leaf] }), ["distrusted"]);
    });
  });
});
