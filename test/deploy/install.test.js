import { encodeUtf8, decodeUtf8 } from "../../src/base/text.ts";
import { deviceStatus, installImage, verifyImage } from "../../src/deploy/index.ts";
import { writeFile } from "../../src/files/index.ts";
import { addToStore, findInStores, validate } from "../../src/x509/index.ts";
import assert from "../support/assert.js";
import { crl, DAY, issue, issueCa, NOW, ocspResponse } from "../x509/support/pki.js";
import { flashedDevice, fleet, imageOf, pemOf, repack, skipWhenHanging } from "./support.js";

const signerWith = (options, issuer = fleet().root) => issue("Release", issuer, { usages: ["code"], ...options });
const edited = async (edit) => repack(await imageOf(3), edit);
const refusalOf = (installing) =>
  installing.then(
    () => "accepted",
    (error) => error.details?.refusal ?? error,
  );
const RESET = "2003-01-01T12:00:00Z";

describe("installing an image", function () {
  this.timeout(60_000);

  it("fills the slots in turn, and keeps the last version to go back to @core", async () => {
    const device = await flashedDevice([1, 2]);
    const result = await device.install(await imageOf(3));
    assert.deepEqual(result, { changed: true, target: "ce", version: 3, previousVersion: 2 });
    const { current, other } = await deviceStatus(device);
    assert.deepEqual([current.slot, current.version, current.state], ["a", 3, "new"]);
    assert.deepEqual([other.slot, other.version, other.state], ["b", 2, "fallback"]);
  });

  it("writes over a version that never confirmed, not over the one that works", async () => {
    const device = await flashedDevice([1]);
    for (const version of [2, 3]) await device.install(await imageOf(version));
    const { current, other } = await deviceStatus(device);
    assert.deepEqual([current.version, other.version], [3, 1]);
  });

  it("writes nothing for the version that is there, or in a dry run", async () => {
    const device = await flashedDevice([2]);
    const before = device.files.changes;
    assert.equal((await device.install(await imageOf(2))).changed, false);
    assert.equal((await device.install(await imageOf(3), { dryRun: true })).changed, true);
    assert.equal(device.files.changes, before);
  });

  it("repairs a damaged version, and keeps the whole one beside it", async () => {
    const device = await flashedDevice([1, 2]);
    await writeFile(device.files, "/state/slots/b/app.js", encodeUtf8("rot"));
    assert.equal((await device.install(await imageOf(2))).changed, true);
    const { current, other } = await deviceStatus(device);
    assert.deepEqual([current.version, current.whole, other.version, other.whole], [2, true, 1, true]);
  });

  for (const name of ["roots.json", "clock-floor"]) {
    it(`is not locked out by a damaged ${name}`, async () => {
      const device = await flashedDevice([1]);
      await writeFile(device.files, `/state/${name}`, new Uint8Array(30));
      assert.equal(await refusalOf(device.install(await imageOf(2))), "accepted");
      device.clock.set(RESET);
      const expired = await imageOf(3, { signer: signerWith({ to: NOW - DAY }), signedAt: NOW - 2 * DAY });
      await assert.rejects(device.install(expired), /expired/);
    });
  }

  it("takes nothing older than the other slot when the current manifest is damaged", async () => {
    const device = await flashedDevice([2, 3]);
    await writeFile(device.files, "/state/slots/b/manifest.json", encodeUtf8("rot"));
    assert.equal(await refusalOf(device.install(await imageOf(1))), "older");
    assert.equal((await device.install(await imageOf(2))).changed, true);
  });

  it("takes an image that tar has repacked in another order", async () => {
    const image = await edited((files) => new Map([...files].reverse().map(([name, bytes]) => [`./${name}`, bytes])));
    assert.equal((await (await flashedDevice()).install(image)).version, 3);
  });

  const REFUSED = {
    "a changed file": ["altered", () => edited((files) => files.set("app.js", encodeUtf8("works 9")))],
    "a longer file": ["altered", () => edited((files) => files.set("app.js", encodeUtf8("works 3 and more")))],
    "an added file": ["altered", () => edited((files) => files.set("engine", encodeUtf8("x")))],
    "a missing file": ["altered", () => edited((files) => void files.delete("settings/till.json"))],
    "a file that is there twice": ["altered", () => edited((files) => files.set("./app.js", files.get("app.js")))],
    "a changed manifest": [
      "altered",
      () =>
        edited((files) =>
          files.set("manifest.json", encodeUtf8(decodeUtf8(files.get("manifest.json")).replace(": 3", ": 4"))),
        ),
    ],
    "a garbled signature": ["altered", () => edited((files) => files.set("manifest.p7s", encodeUtf8("junk")))],
    "an image that is cut short": ["altered", async () => (await imageOf(3)).subarray(0, -20)],
    "no signature": ["unsigned", () => edited((files) => void files.delete("manifest.p7s"))],
    "another CA's signer": ["untrusted", () => imageOf(3, { signer: signerWith({}, issueCa("Other Root")) })],
    "a server's certificate": ["untrusted", () => imageOf(3, { signer: signerWith({ usages: ["server"] }) })],
    "a certificate that names no usage": ["untrusted", () => imageOf(3, { signer: signerWith({ usages: undefined }) })],
    "an expired signer": [
      "untrusted",
      () => imageOf(3, { signer: signerWith({ to: NOW - DAY }), signedAt: NOW - 2 * DAY }),
    ],
    "a signer whose status is unknown": [
      "untrusted",
      () => imageOf(3, { signer: signerWith({ crls: ["http://ca.test/crl"] }) }),
    ],
    "an older version": ["older", () => imageOf(1)],
    "other files under the same version": ["same-version", () => imageOf(2, { does: "crashes" })],
    "another target": ["wrong-target", () => imageOf(3, { target: "quickjs" })],
    "another processor's engine": ["wrong-target", () => imageOf(3, { architecture: "aarch64" })],
  };
  for (const [what, [refusal, make]] of Object.entries(REFUSED)) {
    it(`refuses ${what} as ${refusal}, and writes nothing`, async () => {
      const device = await flashedDevice([2]);
      const before = device.files.changes;
      assert.equal(await refusalOf(device.install(await make())), refusal);
      assert.equal(device.files.changes, before);
    });
  }

  it("refuses a signer that its own CRL revokes, and from then on without the CRL", async () => {
    const device = await flashedDevice([2]);
    const telling = await imageOf(3, { crls: [crl(fleet().root, [fleet().signer])] });
    assert.equal(await refusalOf(device.install(telling)), "revoked");
    const before = device.files.changes;
    assert.equal(await refusalOf(device.install(await imageOf(3))), "revoked");
    assert.deepEqual([device.files.changes, (await deviceStatus(device)).current.version], [before, 2]);
  });

  it("trusts only the device's anchors, whatever the caller and the root store say", async () => {
    const [device, other] = [await flashedDevice(), issueCa("Other Root")];
    const signer = signerWith({}, other);
    await addToStore(device, "root", other);
    const image = await imageOf(3, { signer });
    await assert.rejects(device.install(image, { roots: [other] }), /"roots" is not an option/);
    await assert.rejects(device.install(image, { trust: { pins: [signer] } }), /"pins" is not an option/);
    assert.equal(await refusalOf(device.install(image, { dangerouslyIgnore: ["unknown-ca"] })), "untrusted");
    assert.equal((await verifyImage(device, image, {})).problems[0].code, "untrusted");
  });

  it("lets an anchor sign without naming a usage", async () => {
    const signer = issue("Lone Signer");
    assert.equal(
      await refusalOf((await flashedDevice([], { anchors: [signer] })).install(await imageOf(1, { signer }))),
      "accepted",
    );
  });

  it("goes by an enclosed CRL when it is offline, but asks the CA when it can", async () => {
    const signer = signerWith({ crls: ["http://ca.test/crl"] });
    const image = await imageOf(3, { signer, crls: [crl(fleet().root)] });
    const online = await flashedDevice([2], { routes: { crl: crl(fleet().root, [signer], { number: 2 }) } });
    assert.equal(await refusalOf(online.install(image)), "revoked");
    assert.equal(await refusalOf((await flashedDevice([2])).install(image)), "accepted");
  });

  it("refuses when space is short, counting the slot that it would empty", async () => {
    const device = await flashedDevice([1]);
    const files = { "app.js": "works 2", big: new Uint8Array(200_000) };
    device.files.freeSpace = async () => 150_000;
    assert.equal(await refusalOf(device.install(await imageOf(2, { files }))), "no-space");
    device.files.freeSpace = async () => 400_000;
    await device.install(await imageOf(2, { files }));
    device.files.freeSpace = async () => 150_000;
    assert.equal(await refusalOf(device.install(await imageOf(3, { files }))), "accepted");
  });

  it("does not switch to a version that fails its self-test, or whose engine does", async () => {
    const device = await flashedDevice([1]);
    await assert.rejects(
      device.install(await imageOf(2, { does: "fails-self-test" })),
      /failed its self-test.*No printer/,
    );
    device.engineIsWrong = true;
    assert.equal(await refusalOf(device.install(await imageOf(2))), "self-test");
    assert.equal((await deviceStatus(device)).current.version, 1);
  });

  it("stops a self-test after two minutes, and does not switch", async () => {
    const device = await flashedDevice([1]);
    skipWhenHanging(device, 120_000);
    await assert.rejects(
      device.install(await imageOf(2, { does: "hangs-in-self-test" })),
      /failed its self-test. It did not end within 120 s/,
    );
    assert.equal((await deviceStatus(device)).current.version, 1);
  });

  it("reads neither slot for an image whose signature fails", async () => {
    const device = await flashedDevice([1, 2]);
    const [{ open }, opened] = [device.files, []];
    device.files.open = (path, mode) => (opened.push(path), open(path, mode));
    const slotsRead = () => ["a", "b"].filter((slot) => opened.some((path) => path.includes(`/slots/${slot}/`)));
    for (const name of ["no signature", "a changed manifest", "another CA's signer"]) {
      const [refusal, make] = REFUSED[name];
      assert.equal(await refusalOf(device.install(await make())), refusal);
    }
    assert.deepEqual(slotsRead(), []);
    await device.install(await imageOf(3), { dryRun: true });
    assert.deepEqual(slotsRead(), ["a", "b"]);
  });

  it("does not switch if the image is swapped after it was checked", async () => {
    const device = await flashedDevice([1]);
    const [good, before] = [await imageOf(3), device.files.changes];
    const bad = await repack(good, (files) => files.set("app.js", encodeUtf8("works 9")));
    await assert.rejects(
      installImage(device, () => (device.files.changes > before ? bad : good)),
      /did not read back/,
    );
    assert.equal((await deviceStatus(device)).current.version, 1);
  });

  it("lets an update that began later wait for its turn", async () => {
    const device = await flashedDevice([1]);
    const [image, { runScript }] = [await imageOf(3), device.process];
    let later;
    device.process.runScript = async (...args) => {
      later ??= device.install(image);
      return runScript(...args);
    };
    await device.install(await imageOf(2));
    await later;
    assert.equal((await deviceStatus(device)).current.version, 3);
  });
});

describe("installing with a clock that was reset", function () {
  this.timeout(60_000);
  const resetDevice = async (routes) => {
    const device = await flashedDevice([1], { routes });
    device.clock.set(RESET);
    return device;
  };

  it("takes a signer and a status from its future @core", async () => {
    const later = NOW + 400 * DAY;
    const signer = signerWith({ from: later - DAY, to: later + DAY, ocsp: "http://ca.test/ocsp" });
    const device = await resetDevice({
      ocsp: ocspResponse(signer, fleet().root, "good", { from: later, to: later + DAY }),
    });
    assert.equal(await refusalOf(device.install(await imageOf(2, { signer, signedAt: later }))), "accepted");
  });

  it("refuses a signer that had expired by the last update, whatever time it claims", async () => {
    const signer = signerWith({ to: NOW - DAY });
    const image = await imageOf(2, { signer, signedAt: NOW - 2 * DAY });
    await assert.rejects((await resetDevice()).install(image), /expired/);
  });

  it("hears of a revocation, though a good status is cached and the signer claims a time past every CRL", async () => {
    for (const [source, answer] of [
      [{ crls: ["http://ca.test/status"] }, (signer, isGood) => crl(fleet().root, isGood ? [] : [signer])],
      [
        { ocsp: "http://ca.test/status" },
        (signer, isGood) => ocspResponse(signer, fleet().root, isGood ? "good" : "revoked"),
      ],
    ]) {
      const signer = signerWith(source);
      const device = await flashedDevice([1], { routes: { status: answer(signer, true) } });
      assert.ok((await validate(device, signer, { roots: [fleet().root] })).valid);
      device.clock.set(RESET);
      device.routes.status = answer(signer, false);
      const image = await imageOf(2, { signer, signedAt: NOW + 50 * DAY });
      assert.equal(await refusalOf(device.install(image, { revocation: "prefer" })), "revoked");
    }
  });

  it("does not let a signer's wrong clock push a running one ahead", async () => {
    const device = await flashedDevice([1]);
    await device.install(await imageOf(2, { signedAt: NOW + 90 * DAY }));
    assert.equal(
      await refusalOf(device.install(await imageOf(3, { signer: signerWith({ to: NOW + DAY }) }))),
      "accepted",
    );
  });

  it("does not learn a time at which the signer could not have signed", async () => {
    const device = await resetDevice();
    await device.install(await imageOf(2, { signedAt: fleet().signer.notAfter.getTime() + DAY }));
    assert.equal(await refusalOf(device.install(await imageOf(3))), "accepted");
  });

  it("refuses a signer that is not valid yet while the clock runs", async () => {
    const image = await imageOf(2, { signer: signerWith({ from: NOW + DAY }) });
    await assert.rejects((await flashedDevice([1])).install(image), /not valid before/);
  });
});

describe("roots in an image", function () {
  this.timeout(60_000);
  const rootsImage = (version, files) => imageOf(version, { target: "roots", files });
  const stored = async (device) =>
    (await findInStores(device, {})).map(({ store, certificate }) => `${store} ${certificate.subject}`).sort();

  it("replace those of earlier images, and leave those added by hand", async () => {
    const [device, one, two, own] = [await flashedDevice([5]), issueCa("One"), issueCa("Two"), issueCa("Own")];
    await addToStore(device, "root", own);
    await device.install(await imageOf(6, { files: { "app.js": "works 6", "roots.pem": pemOf(one, own) } }));
    assert.deepEqual(await stored(device), ["root CN=One", "root CN=Own"]);
    const image = await rootsImage(2, { "roots.pem": pemOf(two) });
    assert.equal((await device.install(image)).changed, true);
    assert.deepEqual(await stored(device), ["root CN=Own", "root CN=Two"]);
    assert.equal((await device.install(image)).changed, false);
    assert.equal(await refusalOf(device.install(await rootsImage(1, { "roots.pem": pemOf(one) }))), "older");
    const { current, roots } = await deviceStatus(device);
    assert.deepEqual([current.version, roots.version], [6, 2]);
  });

  it("are refused if they were changed", async () => {
    const [device, one] = [await flashedDevice(), pemOf(issueCa("One"))];
    const forged = one.slice().fill(65, 100, 104);
    const image = await repack(await rootsImage(1, { "roots.pem": one }), (files) => files.set("roots.pem", forged));
    assert.equal(await refusalOf(device.install(image)), "altered");
    assert.deepEqual(await stored(device), []);
  });

  it("cannot shut out the last anchor, since no image could follow", async () => {
    const spare = issueCa("Spare Root");
    const device = await flashedDevice([1], { anchors: [fleet().root, spare] });
    const distrusting = (version, ...certificates) => rootsImage(version, { "distrusted.pem": pemOf(...certificates) });
    await assert.rejects(device.install(await distrusting(1, fleet().root, spare)), /every anchor/);
    await device.install(await distrusting(1, spare));
    await assert.rejects(device.install(await distrusting(2, fleet().root)), /every anchor/);
    assert.deepEqual(await stored(device), ["disallowed CN=Spare Root"]);
  });

  it("can shut out a signer for good, with no network and no clock", async () => {
    const [device, stolen] = [await flashedDevice(), issue("Stolen", fleet().root, { usages: ["code"] })];
    await device.install(await rootsImage(1, { "distrusted.pem": pemOf(stolen) }));
    await device.install(await rootsImage(2, { "roots.pem": pemOf(issueCa("One")) }));
    device.clock.set(RESET);
    await assert.rejects(device.install(await imageOf(9, { signer: stolen })), /not to be trusted/);
  });
});
