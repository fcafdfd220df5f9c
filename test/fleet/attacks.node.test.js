// Each attack that The Update Framework lists, by its name there. The attacker has the web server.
import assert from "node:assert/strict";
import { gunzipSync, gzipSync } from "node:zlib";
import { DAY } from "../../src/base/time.ts";
import { signStatement } from "../../src/fleet/channel/anchors.ts";
import { openIndex, signIndex, signList } from "../../src/fleet/channel/index-file.ts";
import { readFile } from "../../src/files/index.ts";
import * as x509 from "../../src/x509/index.ts";
import { fleet, imageOf, pemOf } from "../deploy/support.js";
import { contentsOf } from "../enrol/plant.js";
import { createSandbox } from "../support/platform.js";
import { crl, issue, issueCa, NOW } from "../x509/support/pki.js";
import { credentialOf, noise, useWorld } from "./support.js";

const signerUnder = (root, name = "Release 2") => issue(name, root, { usages: ["code"] });

describe("an attack on a channel", function () {
  this.timeout(60_000);
  const world = useWorld();
  let device, refresher;
  before(async () => {
    const options = {
      kind: "code",
      subject: "CN=Refresh",
      extendedUsage: ["timestamp"],
      notBefore: new Date(NOW - DAY),
    };
    const issuer = await credentialOf(fleet().root);
    refresher = await x509.issueCredential(createSandbox({ now: NOW }), { ...options, days: 90, issuer });
  });
  beforeEach(async () => void (device = await world.device()));

  const serve = (pattern, body) => (world.intercept = (target, usual) => (pattern.test(target) ? { body } : usual));
  const index = async () => openIndex(world.office, await world.file("/stable/index"), {});
  /** Serves the channel's index with changes, signed by `outer`. With `inner`, the list is signed anew too. */
  async function forge({ outer, inner, list: changes, ...fields }) {
    const { freshness, list } = await index();
    const signedList = inner && (await signList(world.office, { ...list.fields, ...changes }, { signers: [inner] }));
    const forged = { ...freshness.fields, ...(inner && { list: signedList }), ...fields };
    serve(/index/, await signIndex(world.office, forged, { signers: [outer ?? inner] }));
  }
  async function assertRefused(pattern, version = 1, options) {
    const result = await device.poll(options);
    assert.match(`${result.error?.details.refusal ?? result.error?.code}: ${result.error?.message}`, pattern);
    assert.deepEqual([result.changed, result.version], [false, version]);
  }
  async function assertTaken(version) {
    world.intercept = undefined;
    const { error, ...result } = await device.poll();
    assert.deepEqual([error, result.version], [undefined, version]);
  }

  describe("arbitrary software installation", () => {
    it("fails with an index from a stranger, a changed one, or none that is signed", async () => {
      await world.publish(imageOf(2));
      await forge({ inner: await credentialOf(signerUnder(issueCa("Other Root"))) });
      await assertRefused(/^untrusted: The channel's signer is not trusted/);
      const genuine = Buffer.from(await world.file("/stable/index"));
      serve(/index/, Buffer.from(genuine.toString("latin1").replace('"anchors":0', '"anchors":1'), "latin1"));
      await assertRefused(/^altered/);
      serve(/index/, Buffer.from("<html>Log in to the hotel's network.</html>"));
      await assertRefused(/^unsigned/);
    });

    it("fails with a stranger's image in a true index, before its files are fetched", async () => {
      await world.publish(imageOf(2, { signer: signerUnder(issueCa("Other Root")) }));
      await assertRefused(/^untrusted: The image's signer/);
      assert.equal(world.requests.filter(({ status, target }) => status === 200 && /objects/.test(target)).length, 2);
    });

    it("fails with another file under a true name", async () => {
      await world.publish(imageOf(2));
      world.intercept = (_, usual) =>
        usual.body?.[0] === 0x1f && `${gunzipSync(usual.body)}` === "works 2" ? { body: gzipSync("steal 2") } : usual;
      await assertRefused(/^altered: .*"app.js" does not match/);
      await assertTaken(2);
    });
  });

  describe("rollback", () => {
    it("fails with an index from before a halt, whichever key halted", async () => {
      await world.publish(imageOf(2), { percent: 0 });
      for (const credential of [refresher, await credentialOf(fleet().signer)]) {
        await world.publish(imageOf(2));
        const before = await world.file("/stable/index");
        await world.halt({ credential });
        await assertTaken(1);
        serve(/index/, before);
        await assertRefused(/^stale-channel: .* older index/);
      }
    });

    it("fails with an old image that is listed as new", async () => {
      await world.publish(imageOf(0));
      await assertTaken(1);
      const releases = (await index()).releases.map((release) => ({ ...release, version: 9 }));
      await forge({ inner: await credentialOf(fleet().signer), list: { releases, number: 2 ** 40 } });
      await assertRefused(/^altered: The channel lists version 0 as 9/);
    });
  });

  describe("fast-forward", () => {
    it("by a stolen refresher lasts only until the next publication", async () => {
      await world.publish(imageOf(1));
      await forge({ outer: refresher, number: Number.MAX_SAFE_INTEGER });
      assert.equal((await device.poll()).error, undefined);
      await world.publish(imageOf(2));
      await assertTaken(2);
    });

    it("by a stolen signer lasts only until the anchors are replaced", async () => {
      await world.publish(imageOf(1));
      await forge({ inner: await credentialOf(fleet().signer), list: { number: Number.MAX_SAFE_INTEGER } });
      await device.poll();
      const root = issueCa("Root 2");
      await world.replaceAnchors(fleet().root, root, { by: signerUnder(root) });
      await world.publish(imageOf(2, { signer: signerUnder(root) }), { by: signerUnder(root) });
      await assertTaken(2);
    });
  });

  it("indefinite freeze: is noticed when the index expires, though the server says that nothing has changed", async () => {
    await world.publish(imageOf(1), { days: 2 });
    await assertTaken(1);
    await world.pass(3 * DAY);
    await assertRefused(/^stale-channel: The channel's index expired/);
    assert.equal(world.requests.pop().status, 304);
    await world.refresh({ credential: refresher });
    await assertTaken(1);
  });

  it("endless data: is cut off in an index, in a file, and in what a file unpacks to", async () => {
    await world.publish(imageOf(2));
    let sent = 0;
    function* endless() {
      for (;;) yield ((sent += 4096), noise(4096));
    }
    for (const pattern of [/index/, /objects/]) {
      serve(pattern, endless());
      await assertRefused(/^limit-exceeded/);
    }
    assert.ok(sent < 2 ** 20, `${sent}`);
    serve(/objects/, gzipSync(Buffer.alloc(20e6)));
    await assertRefused(/^altered/);
    const left = Object.values(await contentsOf(device.files, "/state/fetching"));
    assert.deepEqual(left, []);
  });

  it("slow retrieval: is given up", async () => {
    await world.publish(imageOf(2));
    async function* trickle() {
      for (;;) yield await world.pass(20_000).then(() => Uint8Array.of(0));
    }
    serve(/index/, trickle());
    await assertRefused(/less than 50 bytes a second/);
    assert.ok(world.clock.monotonic() < 300_000, "within five minutes");
  });

  it("extraneous dependencies: nothing is asked for that the signed manifest does not list", async () => {
    await world.publish(imageOf(2));
    await world.publish(imageOf(3, { files: { "app.js": "works 3", extra: "spy" } }), { percent: 0 });
    await assertTaken(2);
    assert.equal(await device.files.stat("/state/slots/b/extra"), undefined);
    assert.equal(world.requests.filter(({ status }) => status === 200).length, 4);
  });

  it("mix-and-match: fails with the manifest of one release in the place of another's, or another channel's index", async () => {
    const { releases } = await world.publish(imageOf(2)).then(() => world.publish(imageOf(3)));
    world.intercept = async (target, usual) =>
      /deltas/.test(target) || target.endsWith(releases[1].sha256)
        ? { body: await world.file(`/stable/objects/${releases[0].sha256}`) }
        : usual;
    await assertRefused(/^altered: .*"manifest.json"/);
    await world.pass(DAY);
    await world.publish(imageOf(4), { to: "/beta" });
    serve(/index/, await world.file("/beta/index"));
    await assertRefused(/^stale-channel: .*"beta", not of "stable"/);
  });

  it("wrong software installation: fails with another product's or target's image, however it is listed", async () => {
    device = await world.device(imageOf(1, { product: "till" }));
    await world.publish(imageOf(2, { product: "meter" }));
    await assertRefused(/^wrong-product: The channel has no release for till/);
    await world.publish(imageOf(3, { product: "till", target: "quickjs" }));
    const { releases } = await index();
    for (const [at, refusal] of [/^wrong-product: The image is for meter/, /^wrong-target/].entries()) {
      const list = { releases: [{ ...releases[at], product: "till", target: "ce" }], number: 2 ** 40 + at };
      await forge({ inner: await credentialOf(fleet().signer), list });
      await assertRefused(refusal);
    }
    await assert.rejects(device.install(await imageOf(4)), /is for no product, and this device is a till/);
  });

  it("malicious mirrors: spoilt deltas only cost the whole file", async () => {
    const files = (version) => ({ "app.js": `works ${version}`, data: Uint8Array.of(version, ...noise(5000)) });
    device = await world.device(imageOf(1, { files: files(1) }));
    for (const version of [1, 2]) await world.publish(imageOf(version, { files: files(version) }));
    serve(/deltas/, gzipSync(Buffer.from([5, 1, 0, 0, 5])));
    assert.equal((await device.poll()).version, 2);
  });

  describe("key compromise", () => {
    it("of the refresher can neither sign a program, nor list one, nor widen a release", async () => {
      await world.publish(imageOf(2), { percent: 0 });
      await assert.rejects(world.publish(imageOf(3), { credential: refresher }), /not for code signing/);
      const releases = (await index()).releases.map((release) => ({ ...release, percent: 100 }));
      await forge({ inner: refresher, list: { releases } });
      await assertRefused(/^untrusted: The channel's signer/);
    });

    it("of a device's or a server's certificate, or another CA's refresher, cannot refresh", async () => {
      await world.publish(imageOf(2));
      for (const usages of [["client"], undefined]) {
        await forge({ outer: await credentialOf(issue("till-7", fleet().root, { usages })) });
        await assertRefused(/^untrusted: The key that refreshed/);
      }
      const options = { kind: "code", subject: "CN=Own", extendedUsage: ["timestamp"] };
      await forge({ outer: await x509.issueCredential(world.office, options) });
      await assertRefused(/^untrusted: The channel was refreshed by "?CN=Own/);
    });

    it("of a signer or a refresher ends with its revocation", async () => {
      await world.publish(imageOf(2));
      await world.refresh({ credential: refresher });
      for (const revoked of [refresher.chain[0], fleet().signer]) {
        device = await world.device();
        await assertRefused(/^revoked/, 1, { signerTrust: { crls: [crl(fleet().root, [revoked])] } });
      }
    });

    it("of the folder gets no signature from a publisher who gives the roots", async () => {
      await world.publish(imageOf(2), { by: signerUnder(issueCa("Other Root")) });
      await assert.rejects(world.refresh({ roots: [fleet().root] }), /not trusted/);
    });
  });

  describe("on the anchors", () => {
    const anchorsOf = async () =>
      x509.readCertificates(await readFile(device.files, "/state/anchors.pem")).map(({ subject }) => `${subject}`);
    const roots = () => [fleet().root, ...[2, 3, 4].map((number) => issueCa(`Root ${number}`))];

    it("is not needed to catch up: through three replacements, from any of them, and the old signer is out", async () => {
      const all = roots();
      await world.publish(imageOf(2));
      const old = await world.file("/stable/index");
      for (const at of [1, 2, 3]) await world.replaceAnchors(all[at - 1], all[at], { by: signerUnder(all[at]) });
      await world.publish(imageOf(3, { signer: signerUnder(all[3]) }), { by: signerUnder(all[3]) });
      for (const root of all) {
        device = await world.device(imageOf(1, { signer: signerUnder(root) }), { anchors: [root] });
        await assertTaken(3);
        assert.deepEqual(await anchorsOf(), ["CN=Root 4"]);
      }
      serve(/index/, old);
      await assertRefused(/^untrusted/, 3);
    });

    const SIGNED_BY = {
      "a code signer in place of the old anchor": (next) => [fleet().signer, next],
      "the new anchor alone": (next) => [next, next],
      "the old anchor alone": () => [fleet().root, fleet().root],
      "the old anchor, as another generation": (next) => [fleet().root, next, 2],
      "an old anchor that is distrusted": (next) => [issueCa("Spare"), next],
    };
    for (const [who, choose] of Object.entries(SIGNED_BY)) {
      it(`fails with a statement by ${who}`, async () => {
        const [spare, next] = [issueCa("Spare"), issueCa("Root 2")];
        device = await world.device(imageOf(1), { anchors: [fleet().root, spare] });
        await device.install(await imageOf(1, { target: "roots", files: { "distrusted.pem": pemOf(spare) } }));
        await world.publish(imageOf(1));
        await world.replaceAnchors(fleet().root, next, { by: signerUnder(next) });
        const [from, to, generation = 1] = choose(next);
        const signers = { from: await credentialOf(from), to: await credentialOf(to), anchors: [next] };
        serve(/anchors/, await signStatement(world.office, generation, signers, {}));
        await assertRefused(/^(untrusted|altered)/);
        assert.deepEqual(await anchorsOf(), ["CN=Fleet Root", "CN=Spare"]);
      });
    }

    it("cannot come by a slip: the old root and the new signer must be the right ones", async () => {
      const [, second, third] = roots();
      await world.publish(imageOf(1));
      await assert.rejects(world.replaceAnchors(second, third, { by: signerUnder(third) }), /not trusted/);
      await assert.rejects(world.replaceAnchors(fleet().root, second), /not trusted/);
      await assertTaken(1);
    });
  });
});
