import * as der from "../../src/asn1/der-writer.ts";
import { encodeLatin1 } from "../../src/base/text.ts";
import { listCache, validate } from "../../src/x509/index.ts";
import assert from "../support/assert.js";
import { codesOf, createDevice } from "./support/device.js";
import { issue, issueCa, keyFor, NOW, p7b } from "./support/pki.js";

describe("a missing intermediate", () => {
  let root, upper, lower, leaf;
  before(() => {
    root = issueCa("Root");
    upper = issueCa("Upper", root);
    lower = issueCa("Lower", upper, { issuerUrl: "http://ca.test/upper" });
    leaf = issue("Leaf", lower, { issuerUrl: ["ldap://ca.test/x", "http://ca.test/gone", "http://ca.test/lower"] });
  });

  const check = (device, options, certificate = leaf) => validate(device, certificate, { roots: [root], ...options });
  const serve = () => createDevice({ lower: lower.der, upper: p7b([upper]) });

  it("is fetched as DER or PKCS#7, and then comes from the cache", async () => {
    const device = await serve();
    assert.equal((await check(device)).chain.length, 4);
    assert.deepEqual([codesOf(await check(device)), device.requests], [[], ["GET gone", "GET lower", "GET upper"]]);
  });

  it("is not taken from a download that is crowded with names", async () => {
    const crowded = issueCa("Lower", root, { names: Array(3000).fill("dns:a") });
    const { problems } = await check(await createDevice({ lower: p7b([crowded, crowded, crowded]) }));
    assert.match(problems[0].message, /list more than 8192/);
  });

  it("is named with its address when offline", async () => {
    const { problems } = await check(await serve(), { offline: true });
    assert.match(problems[0].message, /issued by "CN=Lower".* http:\/\/ca\.test\/lower .*offline/);
  });

  it("is not fetched for a client, unless the caller says so", async () => {
    const device = await serve();
    assert.deepEqual([codesOf(await check(device, { purpose: "client" })), device.requests], [["unknown-ca"], []]);
    assert.ok((await check(device, { purpose: "client", fetchIssuers: true })).valid);
  });

  it("is neither trusted nor cached for having been fetched", async () => {
    const forged = issueCa("Lower", root, { signWith: keyFor("thief") });
    for (const [served, code] of [
      [issueCa("Lower"), "unknown-ca"],
      [forged, "bad-signature"],
    ]) {
      const device = await createDevice({ lower: served.der });
      assert.deepEqual([codesOf(await check(device)), await listCache(device)], [[code], []]);
    }
  });

  it("is not cached if its signature could not be checked, so the real one is fetched next time", async () => {
    const algorithms = { "1.2.840.10045.4.1": "weak-algorithm", "1.2.3": "unsupported-algorithm" };
    for (const [oid, code] of Object.entries(algorithms)) {
      const algorithm = der.sequence(der.oid(oid));
      const { message } = issueCa("Lower", root, { innerAlgorithm: algorithm }).signed;
      const device = await createDevice({ lower: der.sequence(message, algorithm, der.bitString(Uint8Array.of(1))) });
      assert.deepEqual([codesOf(await check(device)), await listCache(device)], [[code], []]);
      Object.assign(device.routes, { lower: lower.der, upper: upper.der });
      assert.ok((await check(device)).valid);
    }
  });

  const crumbs = () => encodeLatin1("\x30\x00".repeat(65_000));
  for (const [form, make] of Object.entries({
    DER: crumbs,
    "PKCS#7": () => p7b([{ der: crumbs() }]),
    PEM: () => encodeLatin1("-----BEGIN CMS-----".repeat(6800)),
  })) {
    it(`fits a device's memory when the answer is thousands of empty entries in ${form}`, async function () {
      this.timeout(60_000);
      assert.deepEqual(codesOf(await check(await createDevice({ lower: make() }))), ["unknown-ca"]);
    });
  }

  it("is malformed if it lists thousands of names, however they are nested", async () => {
    const point = der.sequence(der.explicit(0, der.explicit(0, encodeLatin1("\x87\x00".repeat(1000)))));
    const crowded = issueCa("Lower", root, { crls: Array(5).fill(point) });
    const { problems } = await check(await createDevice({ lower: crowded.der }));
    assert.deepEqual(codesOf({ problems }), ["malformed"]);
    assert.match(problems[0].message, /more than 4096 items/);
  });

  it("is sought at five addresses at most, and only over HTTP and HTTPS", async () => {
    const link = (n) =>
      issueCa(`CA ${n}`, issueCa(`CA ${n + 1}`), { issuerUrl: `http://ca.test/ca/${n + 1}`, from: NOW });
    const device = await createDevice({ ca: ({ target }) => link(Number(target.slice(4))).der });
    assert.deepEqual([codesOf(await check(device, {}, link(0))), device.requests.length], [["unknown-ca"], 5]);
    const other = await serve();
    await check(other, {}, issue("Leaf", lower, { issuerUrl: ["https://ca.test/lower", "file:///lower"] }));
    assert.deepEqual(other.network.connections, ["ca.test:443"]);
  });
});
