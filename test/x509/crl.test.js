import * as der from "../../src/asn1/der-writer.ts";
import { writePem } from "../../src/asn1/pem.ts";
import { encodeBase64 } from "../../src/base/base64.ts";
import { concatBytes } from "../../src/base/bytes.ts";
import { isLichenError, LichenError } from "../../src/base/errors.ts";
import { encodeUtf16, encodeUtf8 } from "../../src/base/text.ts";
import { joinPath, readFile, removeTree, writeFile } from "../../src/files/index.ts";
import { listCache, validate } from "../../src/x509/index.ts";
import assert from "../support/assert.js";
import { inPieces } from "../support/platform.js";
import { fc, holds, mutationsOf } from "../support/property.js";
import { codesOf, createDevice, statusOf } from "./support/device.js";
import { crl, crlEntry, DAY, extension, generalName, issue, issueCa, KEY_USAGE, keyFor, NOW } from "./support/pki.js";

const URL = "http://ca.test/crl";

describe("CRLs", () => {
  let root, leaf, other, long;
  before(() => {
    root = issueCa("Root");
    [leaf, other] = ["Leaf", "Other"].map((subject) => issue(subject, root, { crls: ["ldap://ca.test/x", URL] }));
    const filler = Array.from({ length: 400 }, (_, i) => crlEntry((0x100000 + 7 * i).toString(16), { reason: i % 2 }));
    long = crl(root, [leaf, ...filler]);
  });

  const check = (device, options, certificate = leaf) => validate(device, certificate, { roots: [root], ...options });

  it("give good and revoked from one download @core", async () => {
    const device = await createDevice({ crl: long });
    const statuses = [statusOf(await check(device, {}, other)), statusOf(await check(device))];
    assert.deepEqual([statuses, device.requests], [["good crl", "revoked crl cached"], ["GET crl"]]);
    const { revocation } = (await check(device)).chain[0];
    assert.deepEqual([revocation.reason, revocation.revokedAt.getTime()], ["keyCompromise", NOW - DAY]);
  });

  const critical = () => extension("1.2.3", der.nullValue(), true);
  const scope = (...fields) => ({ extensions: [extension("2.5.29.28", der.sequence(...fields), true)] });
  const foreignEntry = () =>
    crlEntry("01", { extensions: [extension("2.5.29.29", der.sequence(generalName("dir:X")), true)] });
  for (const [title, make, reason] of [
    ["is forged", () => crl(root, [], { signWith: keyFor("thief") }), /signature is not good/],
    ["is another CA's", () => crl(issueCa("Stranger")), /No valid certificate of its signer/],
    ["is out of date", () => crl(root, [], { to: NOW - 1000 }), /out of date/],
    ["is from the future", () => crl(root, [], { from: NOW + DAY / 4 }), /after the time/],
    ["is for another point", () => crl(root, [], { point: "http://ca.test/other" }), /does not cover/],
    ["is only for CAs", () => crl(root, [], scope(der.boolean(true, 0x82))), /does not cover/],
    ["is only for some reasons", () => crl(root, [], scope(der.flags(2, 0x83))), /only some reasons/],
    ["is a delta alone", () => crl(root, [], { base: 1, number: 2 }), /does not cover/],
    ["has an unknown critical extension", () => crl(root, [], { extensions: [critical()] }), /critical/],
    ["has one in any entry", () => crl(root, [crlEntry("01", { extensions: [critical()] })]), /critical/],
    ["names other issuers without being indirect", () => crl(root, [foreignEntry(), leaf]), /not indirect/],
    ["has a padded serial", () => crl(root, [crlEntry(`00${leaf.serialNumber}`)]), /not in DER form/],
    ["is cut short", () => long.subarray(0, 5000), /cut short/],
    ["is a portal's page", () => encodeUtf8("<html>Sign in</html>"), /an HTML page/],
    ["moves to a closed port", () => ({ head: "302 Found\r\nLocation: https://ca.test/crl" }), /ca.test:443/],
  ]) {
    it(`are not believed if one ${title}`, async () => {
      const { problems } = await check(await createDevice({ crl: make() }));
      assert.deepEqual(codesOf({ problems }), ["revocation-unknown"]);
      assert.match(problems[0].message, reason);
    });
  }

  it("are not cached before they prove authentic, and have a size limit", async () => {
    const device = await createDevice({ crl: crl(root, [], { signWith: keyFor("thief") }) });
    await check(device);
    device.routes.crl = long;
    assert.match((await check(device, { maxCrlBytes: 5000 })).problems[0].message, /larger than the limit/);
    assert.deepEqual(await listCache(device), []);
  });

  it("are read in every saved form, however they are split", async () => {
    const list = crl(root, [leaf]);
    const pem = `Bundle\n${writePem("CERTIFICATE", root.der)}${writePem("X509 CRL", crl(issueCa("Stranger")))}${writePem("X509 CRL", list)}`;
    const forms = [
      concatBytes(list, Uint8Array.of(10)),
      encodeUtf8(pem),
      encodeUtf16(`\ufeff${pem.replace(/\n/g, "\r\n")}`, "le"),
      encodeUtf8(encodeBase64(list)),
    ];
    for (const [form, size] of forms.flatMap((form) => [1, 61, 9999].map((size) => [form, size]))) {
      assert.equal(statusOf(await check(await createDevice(), { crls: [() => inPieces(form, size)] })), "revoked crl");
    }
    await assert.rejects(check(await createDevice(), { crls: [root.der] }), { message: /seems to be a certificate\./ });
  });

  it("find any serial, supplied or cached, and no other", () => {
    const serial = fc
      .bigInt({ min: 0n, max: 1n << 159n })
      .chain((max) => fc.constantFrom(max, max & 0xffffn, max & 0xffn));
    return holds(
      fc.asyncProperty(fc.uniqueArray(serial, { minLength: 2, maxLength: 2 }), fc.nat(3), async (serials, shape) => {
        const [listed, spared] = serials.map((serial) => issue("Leaf", root, { serial, crls: [URL] }));
        const entry = crlEntry(listed, { reason: shape & 1, date: shape & 2 ? Date.UTC(2051, 0) : NOW });
        const device = await createDevice({
          crl: crl(root, [
            entry,
            ...Array.from({ length: 99 }, (_, i) => crlEntry(`7f${"ee".repeat(20)}${10 + (i % 90)}`)),
          ]),
        });
        const statuses = [];
        for (const certificate of [listed, spared, listed])
          statuses.push(statusOf(await check(device, {}, certificate)));
        assert.deepEqual(statuses, ["revoked crl", "good crl cached", "revoked crl cached"]);
      }),
      40,
    );
  });

  it("never turn into a good status when altered", async () => {
    const device = await createDevice();
    const isSafe = (bytes) =>
      check(device, { offline: true, crls: [bytes] }).then(({ valid }) => !valid, isLichenError);
    await holds(fc.asyncProperty(mutationsOf(crl(root, [other, leaf], { point: URL })), isSafe), 500);
  });

  it("go by the newest that is supplied", async () => {
    const crls = [crl(root, [], { from: NOW - 2 * DAY }), crl(root, [leaf], { number: 2 })];
    assert.equal(statusOf(await check(await createDevice(), { crls })), "revoked crl");
  });

  it("follow a redirect, and go through a proxy", async () => {
    const device = await createDevice({ crl: { head: "301 Moved\r\nLocation: /moved" }, moved: long });
    const far = issue("Far", root, { crls: ["http://far.test/crl"] });
    assert.equal(statusOf(await check(device, { proxy: "ca.test:80" }, far)), "good crl");
    assert.ok(device.network.connections.every((address) => address === "ca.test:80"));
  });

  it("are brought up to date by an authentic delta", async () => {
    const held = issue("Held", root, { crls: [URL], deltas: ["http://ca.test/delta"] });
    const release = crlEntry(held, { reason: 8 });
    const status = async (base, entries, options) =>
      statusOf(
        await check(
          await createDevice({
            crl: crl(root, base, { number: 5 }),
            delta: crl(root, entries, { base: 5, number: 6, ...options }),
          }),
          {},
          held,
        ),
      );
    const onHold = [crlEntry(held, { reason: 6 })];
    assert.deepEqual([await status([], [held]), await status(onHold, [release])], ["revoked crl", "good crl"]);
    for (const flaw of [
      { signWith: keyFor("thief") },
      { base: 6, number: 7 },
      { base: 3, number: 4 },
      { to: NOW - 1000 },
      { point: URL },
    ]) {
      assert.equal(await status(onHold, [release], flaw), "revoked crl");
    }
  });

  describe("signers", () => {
    const status = async (signer, options) =>
      statusOf(await check(await createDevice({ crl: crl(signer) }), { intermediates: [signer], ...options }));
    const separate = (issuer, options) =>
      issue("Root", issuer, { key: keyFor("signer"), keyUsage: KEY_USAGE.crls, ...options });

    it("may have a key of their own, if it is for CRLs and under the same anchor", async () => {
      const stranger = issueCa("Stranger");
      assert.equal(await status(separate(root)), "good crl");
      assert.equal(await status(separate(root, { keyUsage: KEY_USAGE.sign })), "unknown");
      assert.equal(await status(separate(root, { keyUsage: undefined })), "unknown");
      assert.equal(await status(separate(root, { to: NOW - DAY })), "unknown");
      assert.equal(await status(separate(stranger), { roots: [root, stranger] }), "unknown");
    });

    it("must not be revoked, and cannot vouch for themselves", async () => {
      const signer = separate(root, { crls: ["http://ca.test/signers"] });
      const verdictOn = (revoked) => ({ crls: [crl(root, revoked, { point: "http://ca.test/signers" })] });
      assert.deepEqual(
        [await status(signer, verdictOn([])), await status(signer, verdictOn([signer]))],
        ["good crl", "unknown"],
      );
      assert.equal(await status(separate(root, { crls: [URL] })), "unknown");
    });
  });

  describe("in the cache", () => {
    it("are fetched again after nextUpdate, and never used stale", async () => {
      const device = await createDevice({ crl: crl(root) });
      await check(device);
      device.clock.set(NOW + 2 * DAY);
      assert.equal(statusOf(await check(device, { offline: true })), "unknown");
      device.routes.crl = crl(root, [leaf], { number: 2, from: NOW, to: NOW + 3 * DAY });
      assert.equal(statusOf(await check(device)), "revoked crl");
    });

    it("rule out an older one that lives longer", async () => {
      const device = await createDevice({ crl: crl(root, [], { number: 2 }) });
      await check(device);
      device.clock.set(NOW + 2 * DAY);
      device.routes.crl = crl(root, [], { from: NOW - 9 * DAY, to: NOW + 9 * DAY });
      assert.equal(statusOf(await check(device)), "unknown");
    });

    it("do not speak for another CA of the same name, nor keep it out", async () => {
      const device = await createDevice({ crl: crl(root, [], { number: 9 }) });
      await check(device);
      const rekeyed = issueCa("Root", undefined, { key: keyFor("new") });
      const child = issue("Leaf", rekeyed, { crls: [URL] });
      assert.equal(statusOf(await check(device, { roots: [rekeyed], offline: true }, child)), "unknown");
      device.routes.crl = crl(rekeyed);
      await check(device, { roots: [rekeyed] }, child);
      assert.equal(statusOf(await check(device, { roots: [rekeyed] }, child)), "good crl cached");
    });

    it("are not read again for a lookup", async () => {
      const template = crlEntry("400000");
      const entries = Array.from({ length: 3000 }, (_, i) =>
        template.map((byte, at) => (at === 5 ? i >> 8 : at === 6 ? i : byte)),
      );
      const device = await createDevice({ crl: crl(root, entries) });
      await check(device);
      const { files } = device;
      let bytesRead = 0;
      const open = async (...args) => {
        const file = await files.open(...args);
        const read = async (...range) => {
          const bytes = await file.read(...range);
          bytesRead += bytes.length;
          return bytes;
        };
        return { read, close: () => file.close() };
      };
      assert.equal(statusOf(await check({ ...device, files: { ...files, open } })), "good crl cached");
      assert.ok(bytesRead < device.routes.crl.length / 10, `${bytesRead} bytes were read`);
    });

    it("never give a good status with any byte damaged", async () => {
      const device = await createDevice({ crl: crl(root, [leaf]) });
      await check(device);
      const folder = joinPath(device.files, device.stateFolder, "CrlCache");
      const names = [];
      for await (const { name } of device.files.list(folder)) names.push(name);
      const path = joinPath(device.files, folder, names[0]);
      const stored = await readFile(device.files, path);
      await removeTree(device.files, joinPath(device.files, device.stateFolder, "Revocations"));
      for (let at = 0; at < stored.length; at++) {
        await writeFile(
          device.files,
          path,
          stored.map((byte, i) => (i === at ? byte ^ 1 : byte)),
        );
        assert.equal(statusOf(await check(device, { offline: true })), "unknown", `byte ${at}`);
      }
      assert.equal(statusOf(await check(device)), "revoked crl");
    });

    it("are not needed for the verdict when the disk is full or read-only", async () => {
      for (const code of ["disk-full", "read-only"]) {
        const device = await createDevice({ crl: long });
        const refuse = () => Promise.reject(new LichenError(code, "No."));
        device.files = { ...device.files, traits: device.files.traits, open: refuse, createFolder: refuse };
        const results = await Promise.all([check(device), check(device, {}, other)]);
        assert.deepEqual(
          results.map((result) => statusOf(result)),
          ["revoked crl", "good crl"],
        );
      }
    });

    it("share one download between concurrent checks of different certificates", async () => {
      const device = await createDevice({ crl: long });
      const results = await Promise.all([other, leaf, other].map((certificate) => check(device, {}, certificate)));
      assert.deepEqual([results.map(({ valid }) => valid), device.requests], [[true, false, true], ["GET crl"]]);
    });
  });
});
