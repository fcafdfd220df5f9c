import * as der from "../../src/asn1/der-writer.ts";
import { fromHex } from "../../src/base/bytes.ts";
import { listCache, validate } from "../../src/x509/index.ts";
import assert from "../support/assert.js";
import { fc, holds, mutationsOf } from "../support/property.js";
import { codesOf, createDevice, statusOf } from "./support/device.js";
import { crl, DAY, extension, issue, issueCa, KEY_USAGE, keyFor, name, NOW, ocspResponse } from "./support/pki.js";

describe("OCSP", () => {
  let root, leaf;
  before(() => {
    root = issueCa("Root");
    leaf = issue("Leaf", root, { ocsp: "http://ca.test/ocsp", serial: 0x8001 });
  });

  const check = (device, options) => validate(device, leaf, { roots: [root], ...options });
  const answer = (status, options) => ocspResponse(leaf, root, status, options);
  const delegate = (options, issuer = root) => issue("Responder", issuer, { usages: ["ocsp"], ...options });

  it("gives good and revoked, and then answers from the cache @core", async () => {
    for (const status of ["good", "revoked"]) {
      const device = await createDevice({ ocsp: answer(status) });
      assert.equal(statusOf(await check(device)), `${status} ocsp`);
      const again = await check(device);
      assert.deepEqual(
        [statusOf(again), again.valid, device.requests],
        [`${status} ocsp cached`, status === "good", ["GET ocsp"]],
      );
    }
  });

  it("does not cache a response that counts for less than the caller finds worth a write", async () => {
    for (const [days, stored] of [
      [1, 0],
      [3, 1],
    ]) {
      const device = await createDevice({ ocsp: answer("good", { from: NOW, to: NOW + days * DAY }) });
      assert.equal(statusOf(await check(device, { minCachedMs: 2 * DAY })), "good ocsp");
      assert.equal((await listCache(device)).length, stored);
    }
  });

  it("keys the cache by URL, serial and the issuer name's SHA-1", async () => {
    const device = await createDevice({ ocsp: answer() });
    await check(device);
    assert.match((await listCache(device))[0].key, /^http:\/\/ca\.test\/ocsp#8001#[0-9a-f]{40}$/);
  });

  const critical = () => extension("1.2.3", der.nullValue(), true);
  for (const [title, make, reason] of [
    ["is forged", () => answer("good", { signWith: keyFor("thief") }), /signature is not good/],
    ["is about another serial", () => ocspResponse(issue("Other", root), root), /another certificate/],
    ["is about another issuer's name", () => answer("good", { idName: name("Other") }), /another certificate/],
    ["is about another issuer's key", () => answer("good", { idKey: keyFor("thief") }), /another certificate/],
    ["is out of date", () => answer("good", { to: NOW - 1000 }), /out of date/],
    ["is old and has no nextUpdate", () => answer("good", { from: NOW - 2 * DAY, to: null }), /out of date/],
    ["is from the future", () => answer("good", { from: NOW + DAY / 4 }), /after the time/],
    ["says unknown", () => answer("unknown"), /does not know/],
    ["says tryLater", () => fromHex("30030a0103"), /tryLater/],
    ["has an unknown critical extension", () => answer("good", { extensions: [critical()] }), /critical/],
    [
      "comes from a delegate without the usage",
      () => answer("good", { signer: delegate({ usages: undefined }) }),
      /may not sign/,
    ],
    [
      "comes from a delegate that may not sign",
      () => answer("good", { signer: delegate({ keyUsage: KEY_USAGE.encipher }) }),
      /may not sign/,
    ],
    ["comes from an expired delegate", () => answer("good", { signer: delegate({ to: NOW - DAY }) }), /expired/],
    [
      "comes from a forged delegate",
      () => answer("good", { signer: delegate({ signWith: keyFor("thief") }) }),
      /no good signature/,
    ],
    [
      "comes from another CA's delegate",
      () => answer("good", { signer: delegate({}, issueCa("Other")) }),
      /no good signature/,
    ],
    ["is too large", () => new Uint8Array(200_000), /larger than/],
  ]) {
    it(`does not believe, or cache, a response that ${title}`, async () => {
      const device = await createDevice({ ocsp: make() });
      const { problems } = await check(device);
      assert.deepEqual(codesOf({ problems }), ["revocation-unknown"]);
      assert.match(problems[0].message, reason);
      assert.deepEqual(await listCache(device), []);
    });
  }

  it("believes a delegate, unless a CRL revokes it", async () => {
    const signer = delegate({ crls: ["http://ca.test/crl"] });
    const routes = { ocsp: answer("good", { signer, byKey: true, useSha256: true }) };
    assert.equal(statusOf(await check(await createDevice({ ...routes, crl: crl(root) }))), "good ocsp");
    assert.equal(statusOf(await check(await createDevice({ ...routes, crl: crl(root, [signer]) }))), "unknown");
  });

  it("tries POST when GET is not understood", async () => {
    const device = await createDevice({ ocsp: ({ method }) => (method === "POST" ? answer() : undefined) });
    assert.deepEqual([statusOf(await check(device)), device.requests], ["good ocsp", ["GET ocsp", "POST ocsp"]]);
  });

  it("with a nonce, refuses a replay and passes the cache by", async () => {
    const echo = (nonce) => answer("good", { extensions: [extension("1.3.6.1.5.5.7.48.1.2", nonce)] });
    const device = await createDevice({ ocsp: ({ body }) => echo(body.subarray(-34)) });
    assert.equal(statusOf(await check(device, { ocspNonce: true })), "good ocsp");
    for (const replay of [answer(), echo(der.octetString(new Uint8Array(32)))]) {
      device.routes.ocsp = replay;
      assert.equal(statusOf(await check(device, { ocspNonce: true })), "unknown");
    }
  });

  it("asks again after nextUpdate, and never uses the stale answer", async () => {
    const device = await createDevice({ ocsp: answer() });
    await check(device);
    device.clock.set(NOW + 2 * DAY);
    assert.equal(statusOf(await check(device, { offline: true })), "unknown");
    device.routes.ocsp = answer("revoked", { from: NOW + DAY, to: NOW + 3 * DAY });
    assert.equal(statusOf(await check(device)), "revoked ocsp");
  });

  it("keeps an answer without nextUpdate as a fallback, and prefers it to an older one", async () => {
    const device = await createDevice({ ocsp: answer("good", { from: NOW - 9000, to: null }) });
    await check(device);
    device.routes.ocsp = answer("revoked", { from: NOW - 5000, to: null });
    assert.equal(statusOf(await check(device)), "revoked ocsp");
    device.routes.ocsp = answer("good", { from: NOW - 9000, to: null });
    assert.equal(statusOf(await check(device)), "revoked ocsp cached");
    assert.equal(statusOf(await check(device, { offline: true })), "revoked ocsp cached");
  });

  it("uses a supplied response without the network, and lets no good one hide a revocation", async () => {
    const device = await createDevice();
    assert.equal(statusOf(await check(device, { ocspResponses: [fromHex("00"), answer()] })), "good ocsp");
    assert.equal(statusOf(await check(device, { ocspResponses: [answer(), answer("revoked")] })), "revoked ocsp");
    assert.equal(
      statusOf(await check(await createDevice(), { ocspResponses: [answer()], crls: [crl(root, [leaf])] })),
      "revoked crl",
    );
    assert.deepEqual(device.requests, []);
  });

  it("shares one request between concurrent checks", async () => {
    const device = await createDevice({ ocsp: answer() });
    const results = await Promise.all([check(device), check(device), check(device)]);
    assert.deepEqual([results.map(({ valid }) => valid), device.requests.length], [[true, true, true], 1]);
  });

  it("gives up on a responder that says nothing", async () => {
    const device = await createDevice({ ocsp: () => new Promise(() => {}) });
    assert.match((await check(device, { fetchTimeoutMs: 30 })).problems[0].message, /Timed out|took more than/);
  });

  it("never turns an altered revocation into a good status", async () => {
    const device = await createDevice();
    const isSafe = async (bytes) => !(await check(device, { offline: true, ocspResponses: [bytes] })).valid;
    await holds(fc.asyncProperty(mutationsOf(answer("revoked", { signer: delegate() })), isSafe), 500);
  });
});
