// The table of docs/validation.md, "Weighing the evidence", through `validate`.
import { removeTree } from "../../src/files/index.ts";
import { createTlsServer, httpsDownloads } from "../../src/tls/index.ts";
import { clearCache, validate } from "../../src/x509/index.ts";
import assert from "../support/assert.js";
import { fc, holds } from "../support/property.js";
import { credential } from "../tls/support/pair.js";
import { createDevice, statusOf } from "./support/device.js";
import { crl, crlEntry, DAY, issue, issueCa, NOW, ocspResponse } from "./support/pki.js";

const HOUR = DAY / 24;
const [KEY_COMPROMISE, HOLD] = [1, 6];
const PERIODS = {
  expired: { from: NOW - 9 * DAY, to: NOW - 8 * DAY },
  older: { from: NOW - 5 * HOUR, to: NOW + DAY },
  newer: { from: NOW - HOUR, to: NOW + DAY },
  future: { from: NOW + 5 * DAY, to: NOW + 6 * DAY },
};

describe("the judge of revocation evidence", function () {
  this.timeout(120_000);
  let root, leaf;
  before(() => {
    root = issueCa("Root");
    leaf = issue("Leaf", root, { ocsp: "http://ca.test/ocsp", crls: ["http://ca.test/crl"] });
  });
  const check = (device, options) => validate(device, [leaf], { roots: [root], ...options });

  const made = new Map();
  /** From "revoked ocsp expired". A revocation is dated when its statement is. */
  function statement(words) {
    const [status, source, period] = words.split(" ");
    const dates = PERIODS[period];
    const revocation = { date: dates.from, reason: status === "hold" ? HOLD : KEY_COMPROMISE };
    const make = () =>
      source === "ocsp"
        ? ocspResponse(leaf, root, status === "good" ? status : "revoked", { ...dates, ...revocation })
        : crl(root, status === "good" ? [] : [crlEntry(leaf, revocation)], dates);
    if (!made.has(words)) made.set(words, make());
    return { source, bytes: made.get(words) };
  }
  function supplying(all) {
    const of = (kind) => all.map(statement).flatMap(({ source, bytes }) => (source === kind ? [bytes] : []));
    return { offline: true, ocspResponses: of("ocsp"), crls: of("crl") };
  }
  const verdictOn = async (all, options) =>
    (await check(await createDevice(), { ...supplying(all), ...options })).chain[0].revocation.status;

  for (const [expected, ...all] of [
    ["revoked", "revoked ocsp older", "good ocsp newer"],
    ["revoked", "revoked crl expired", "good ocsp newer"],
    ["revoked", "revoked ocsp future", "good crl newer"],
    ["revoked", "revoked crl future", "good ocsp newer"],
    ["good", "hold crl older", "good ocsp newer"],
    ["good", "hold ocsp expired", "good crl older"],
    ["revoked", "hold ocsp newer", "good crl older"],
    ["revoked", "hold ocsp newer", "good crl newer"],
    ["revoked", "hold crl older", "good ocsp future"],
    ["unknown", "good ocsp expired", "good crl future"],
  ]) {
    it(`makes ${expected} of ${all.join(" and ")}`, async () => assert.equal(await verdictOn(all), expected));
  }

  it("keeps the meaning of a chosen time: a later revocation has not happened yet", async () => {
    assert.equal(await verdictOn(["revoked crl future", "good ocsp newer"], { at: new Date(NOW) }), "good");
    assert.equal(await verdictOn(["revoked crl expired", "good ocsp newer"], { at: new Date(NOW) }), "revoked");
  });

  it("gives one status, whatever the order and the source of the evidence", async () => {
    const facts = fc.tuple(
      fc.constantFrom("good", "good", "hold", "revoked"),
      fc.constantFrom(...Object.keys(PERIODS)),
    );
    const told = fc.record({ fact: facts, source: fc.constantFrom("ocsp", "crl"), place: fc.nat() });
    await holds(
      fc.asyncProperty(fc.array(told, { minLength: 1, maxLength: 4 }), async (list) => {
        const inWords = ({ fact: [status, period], source }) => `${status} ${source} ${period}`;
        const expected = await verdictOn(list.map((one) => inWords({ ...one, source: "crl" })));
        const shuffled = [...list].sort((a, b) => a.place - b.place).map(inWords);
        assert.equal(await verdictOn(shuffled), expected);

        // The first is fetched by an earlier check, and so comes from the cache or the memory of revocations.
        const { source, bytes } = statement(shuffled[0]);
        const device = await createDevice({ [source]: bytes });
        await check(device);
        assert.equal((await check(device, supplying(shuffled.slice(1)))).chain[0].revocation.status, expected);
      }),
      100,
    );
  });

  it("remembers a revocation when the caches are off, cleared or expired, until told to forget", async () => {
    const device = await createDevice({ ocsp: statement("revoked ocsp newer").bytes });
    await check(device, { maxCacheBytes: 0 });
    await clearCache(device);
    device.clock.set(NOW + 50 * DAY);
    device.routes.ocsp = ocspResponse(leaf, root, "good", { from: NOW + 50 * DAY, to: NOW + 51 * DAY });
    assert.equal(statusOf(await check(device)), "revoked ocsp cached");
    await clearCache(device, { revocations: true });
    assert.equal(statusOf(await check(device)), "good ocsp");
  });

  it("forgets a hold once it is lifted", async () => {
    const device = await createDevice();
    await check(device, supplying(["hold crl older"]));
    assert.equal(statusOf(await check(device, { offline: true })), "revoked crl cached");
    await check(device, supplying(["good crl newer"]));
    assert.equal(statusOf(await check(device, { offline: true })), "unknown");
  });

  it("remembers nothing that no anchor vouches for", async () => {
    const device = await createDevice();
    await validate(device, [leaf, root], { roots: [issueCa("Other")], ...supplying(["revoked crl newer"]) });
    assert.equal(await device.files.stat("/state/Revocations"), undefined);
  });

  it("asks again once max-age has passed, and keeps the answer if nobody replies", async () => {
    const head = "200 OK\r\nCache-Control: public, max-age=700\r\nAge: 100";
    const device = await createDevice({ ocsp: { head, body: statement("good ocsp older").bytes } });
    const after = (seconds) => (device.clock.set(NOW + seconds * 1000), check(device).then(statusOf));
    assert.deepEqual([await after(0), await after(590), device.requests.length], ["good ocsp", "good ocsp cached", 1]);
    device.routes.ocsp = undefined;
    assert.equal(await after(610), "good ocsp cached");
    device.routes.ocsp = statement("revoked ocsp newer").bytes;
    assert.equal(await after(620), "revoked ocsp");
  });

  for (const source of ["ocsp", "crl"]) {
    it(`asks past an HTTP cache that gives an expired ${source}, and only then`, async () => {
      const bypasses = [];
      const answer = ({ fields }) => {
        bypasses.push(fields.some((field) => field.join(": ") === "Cache-Control: no-cache"));
        return statement(`good ${source} ${bypasses[bypasses.length - 1] ? "newer" : "expired"}`).bytes;
      };
      assert.equal(statusOf(await check(await createDevice({ [source]: answer }))), `good ${source}`);
      assert.deepEqual(bypasses, [false, true]);
    });
  }

  it("fetches an issuer and a CRL over HTTPS, from a server whose own status is in that CRL", async () => {
    const ca = issueCa("CA", root);
    const addresses = { crls: ["https://ca.test/crl"], issuerUrl: "https://ca.test/ca" };
    const child = issue("Child", ca, addresses);
    const device = await createDevice({ crl: crl(ca, [child]), ca: ca.der });
    const credentials = [await credential("ca.test", { issuer: ca, ...addresses })];
    await device.listen(443, createTlsServer(device, { credentials, groups: ["X25519"] }).accept);
    const result = await validate(device, [child], { roots: [root], https: httpsDownloads });
    assert.deepEqual([statusOf(result), device.requests], ["revoked crl", ["GET ca", "GET crl"]]);

    await removeTree(device.files, "/state");
    const { problems } = await validate(device, [child, ca], { roots: [root] });
    assert.match(problems[0].message, /needs the option https/);
  });
});
