import { RELEASE_TIME } from "../../src/base/release.ts";
import { encodeUtf8 } from "../../src/base/text.ts";
import { joinPath, writeFile } from "../../src/files/index.ts";
import { readClockFloor, setClockFloor, validate } from "../../src/x509/index.ts";
import assert from "../support/assert.js";
import { codesOf, createDevice, statusOf } from "./support/device.js";
import { crl, DAY, issue, issueCa, KEY_USAGE, NOW, ocspResponse } from "./support/pki.js";

describe("revocation in a chain", () => {
  const sources = { ocsp: "http://ca.test/ocsp", crls: ["http://ca.test/crl"] };
  let root, ca, leaf;
  before(() => {
    root = issueCa("Root", undefined, { from: 0 });
    ca = issueCa("CA", root, { from: 0, crls: ["http://ca.test/root"] });
    leaf = issue("Leaf", ca, sources);
  });

  const check = (device, options, chain = [leaf, ca]) => validate(device, chain, { roots: [root], ...options });
  const serve = (routes, overrides) => createDevice({ root: crl(root), crl: crl(ca), ...routes }, overrides);

  it("asks OCSP first, and the CRL only if that gives no status", async () => {
    const device = await serve({ ocsp: ocspResponse(leaf, ca) });
    assert.deepEqual([statusOf(await check(device)), device.requests], ["good ocsp", ["GET root", "GET ocsp"]]);
    assert.equal(statusOf(await check(await serve({ ocsp: ocspResponse(leaf, ca, "unknown") }))), "good crl");
  });

  it("needs a status as the mode says", async () => {
    const quiet = issue("Quiet", root);
    const outcomes = [];
    for (const revocation of ["require", "published", "prefer", "skip"]) {
      for (const chain of [[issue("Leaf", root, sources)], [quiet]]) {
        const result = await check(await createDevice(), { revocation }, chain);
        outcomes.push(`${result.valid ? result.warnings.length : "fails"} ${statusOf(result)}`);
      }
    }
    const expected = [
      "fails unknown",
      "fails unknown",
      "fails unknown",
      "0 skipped",
      "1 unknown",
      "1 unknown",
      "0 skipped",
      "0 skipped",
    ];
    assert.deepEqual(outcomes, expected);
  });

  it("fails a certificate whose only source is not HTTP", async () => {
    const result = await check(await createDevice(), {}, [issue("Leaf", root, { crls: ["ldap://ca.test/x"] })]);
    assert.deepEqual(codesOf(result), ["revocation-unknown"]);
  });

  it("waives an unknown status for the leaf and for CAs apart, and never a revocation", async () => {
    const failing = async (device, ...dangerouslyIgnore) =>
      (await check(device, { dangerouslyIgnore })).problems.map(({ certificate }) => String(certificate.subject));
    assert.deepEqual(await failing(await createDevice(), "unknown-leaf-revocation"), ["CN=CA"]);
    assert.deepEqual(await failing(await createDevice(), "unknown-ca-revocation"), ["CN=Leaf"]);
    assert.deepEqual(await failing(await serve({ crl: crl(ca, [leaf]) }), "unknown-leaf-revocation", "time"), [
      "CN=Leaf",
    ]);
  });

  it("stops at a revoked CA, and takes another path if there is one", async () => {
    const device = await serve({ root: crl(root, [ca]) });
    assert.deepEqual(
      [codesOf(await check(device, { revocation: "prefer" })), device.requests],
      [["revoked"], ["GET root"]],
    );
    assert.ok((await check(device, {}, [leaf, ca, issueCa("CA", root)])).valid);
  });

  it("does not forget a revocation on a path where the status is unknown", async () => {
    const mute = issueCa("CA", root, { keyUsage: KEY_USAGE.certificates });
    const result = await check(await serve({ crl: crl(ca, [leaf]) }), { revocation: "prefer" }, [leaf, ca, mute]);
    assert.deepEqual(codesOf(result), ["revoked"]);
  });

  it("goes on after a time failure, but contacts nobody after any other", async () => {
    const expired = issue("Leaf", ca, { ...sources, to: NOW - DAY });
    assert.deepEqual(codesOf(await check(await serve({ crl: crl(ca, [expired]) }), {}, [expired, ca])), [
      "expired",
      "revoked",
    ]);
    for (const options of [{ host: "other.test" }, { roots: [] }, { offline: true }]) {
      const device = await serve();
      assert.deepEqual([(await check(device, options)).valid, device.network.connections], [false, []]);
    }
  });

  it("hears of a revocation on an unset clock, but takes no good status on it", async () => {
    const ageless = issue("Leaf", root, { from: 0, crls: ["http://ca.test/root"] });
    assert.deepEqual(codesOf(await check(await serve({ root: crl(root, [ageless]) }, { now: DAY }), {}, [ageless])), [
      "revoked",
    ]);
    assert.deepEqual(codesOf(await check(await serve({}, { now: DAY }), {}, [ageless])), ["clock-unset"]);
  });

  it("takes no stapled good status where a nonce is demanded, but hears a stapled revocation", async () => {
    const stapled = async (status) =>
      statusOf(
        await check(await serve({ crl: undefined }), {
          ocspNonce: true,
          ocspResponses: [ocspResponse(leaf, ca, status)],
        }),
      );
    assert.deepEqual([await stapled("good"), await stapled("revoked")], ["unknown", "revoked ocsp"]);
  });

  it("lets no stapled status hide a cached revocation, be it older or newer", async () => {
    const device = await serve({ ocsp: ocspResponse(leaf, ca, "revoked", { from: NOW - 5000 }) });
    await check(device);
    const stapledAt = async (from) =>
      statusOf(await check(device, { ocspResponses: [ocspResponse(leaf, ca, "good", { from })] }));
    assert.deepEqual([await stapledAt(NOW - 9000), await stapledAt(NOW)], Array(2).fill("revoked ocsp cached"));
  });

  it("does not let an older CRL hide a cached revocation from a clock that is behind", async () => {
    const device = await serve({ crl: crl(ca, [leaf], { number: 2 }) }, { now: DAY });
    const options = { atOrAfter: new Date(NOW - 50 * DAY) };
    assert.equal(statusOf(await check(device, options)), "revoked crl");
    device.routes.crl = crl(ca, [], { from: NOW - 9 * DAY, to: NOW - 8 * DAY });
    assert.equal(statusOf(await check(device, options)), "revoked crl cached");
  });

  it("brings back nothing that expired before this release when the clock is set back", async () => {
    const [now, from, to] = [-9, -10, -8].map((days) => RELEASE_TIME + days * DAY);
    const device = await createDevice({}, { now });
    const old = [issue("Old", root, { from, to })];
    assert.deepEqual(codesOf(await check(device, {}, old)), ["expired"]);
    assert.deepEqual(codesOf(await check(device, { at: new Date(now) }, old)), []);
    const options = { revocation: "require", crls: [crl(root, [], { from, to })] };
    assert.deepEqual(codesOf(await check(device, options, [issue("Lasting", root, { from })])), ["revocation-unknown"]);
  });

  describe("with a clock floor", () => {
    const clockFloor = true;

    it("keeps a reset clock from bringing back an expired certificate or an old CRL @core", async () => {
      const device = await serve();
      await check(device, { clockFloor });
      device.clock.set(NOW - 10 * DAY);
      const expired = [issue("Old", root, { to: NOW - 5 * DAY })];
      assert.deepEqual(
        [codesOf(await check(device, { clockFloor }, expired)), codesOf(await check(device, {}, expired))],
        [["expired"], []],
      );

      const old = { revocation: "require", crls: [crl(root, [], { from: NOW - 11 * DAY, to: NOW - 9 * DAY })] };
      const chain = [issue("Quiet", root)];
      assert.deepEqual(
        [(await check(device, { ...old, clockFloor }, chain)).valid, (await check(device, old, chain)).valid],
        [false, true],
      );
      assert.ok((await check(device, { clockFloor })).valid);
    });

    it("rises only with a result that vouches for the clock", async () => {
      const device = await serve();
      await setClockFloor(device, new Date(NOW));
      device.clock.set(NOW + 9000 * DAY);
      for (const options of [{}, { dangerouslyIgnore: ["time"] }, { at: new Date(NOW + 9 * DAY) }, { pins: [leaf] }]) {
        await check(device, { clockFloor, revocation: "skip", ...options });
      }
      assert.equal((await readClockFloor(device)).getTime(), NOW);
    });

    it("refuses to run on a damaged floor", async () => {
      const device = await serve();
      await setClockFloor(device, new Date(NOW));
      await writeFile(device.files, joinPath(device.files, device.stateFolder, "clock-floor"), encodeUtf8("lichen"));
      await assert.rejects(check(device, { clockFloor }), { code: "malformed" });
    });
  });
});
