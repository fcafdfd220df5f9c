// A CA gets a new key, and its devices follow with nobody's help.
import assert from "node:assert/strict";
import { DAY } from "../../src/base/time.ts";
import { serveEst } from "../../src/enrol/index.ts";
import { identityAt, IN_STORE, issue, openPlant } from "./plant.js";

describe("a CA's new root", function () {
  this.timeout(120_000);
  let plant, device, running, first, second, third;
  const newRoot = () => issue({ kind: "ca", subject: "CN=Plant CA" });
  before(async () => ([second, third] = [await newRoot(), await newRoot()]));
  beforeEach(async () => {
    device = (plant = await openPlant()).boot();
    first = plant.ca;
  });
  afterEach(() => Promise.all([plant.close(), running?.close()]));

  /** The CA issues under `issuer`, and its server's own certificate is under `shown`. */
  async function serve(issuer, shown, others = [], more = {}) {
    await Promise.all([plant.close(), running?.close()]);
    running = await serveEst(plant.office, "ca.test:443", {
      issuer,
      otherIssuers: others.flatMap(({ chain }) => chain),
      credential: await issue({ kind: "server", subject: "CN=EST", hosts: ["ca.test"], issuer: shown }),
      names: ["till-*"],
      ...more,
    });
  }
  async function renewing() {
    plant.pass(DAY);
    return (await plant.renew(device, { force: true })).failed[0]?.error.message ?? "renewed";
  }
  const isUnder = async ({ chain: [root] }) =>
    (await identityAt(device, IN_STORE)).chain[0].profile.authorityKeyId.join() === root.profile.subjectKeyId.join();

  for (const [how, known] of Object.entries({
    root: () => ({}),
    fingerprint: () => ({ trust: undefined, caFingerprint: first.chain[0].sha256 }),
  })) {
    it(`is followed twice by a device that knew the first by its ${how}`, async () => {
      await plant.enrol(device, { password: await plant.token(), ...known() });
      for (const step of [
        [first, first, [second]],
        [second, second, [first]],
        [third, second, [second]],
        // The server's own certificate is the last thing under the old root, which is no longer announced.
        [third, second],
        [third, second],
        [third, third],
      ]) {
        await serve(...step);
        assert.equal(await renewing(), "renewed");
        assert.ok(await isUnder(step[0]));
      }
      await serve(third, second);
      assert.match(await renewing(), /not trusted/);
    });

    it(`is not taken from a server that only claims the first, known by its ${how}`, async () => {
      await plant.enrol(device, { password: await plant.token(), ...known() });
      await serve(second, second, [first]);
      assert.match(await renewing(), /not trusted/);
    });
  }

  it("is not learnt from a server that gave no certificate", async () => {
    await plant.enrol(device, { password: await plant.token() });
    await serve(first, first, [second], { names: ["other"] });
    assert.match(await renewing(), /not allowed here/);
    await serve(first, second);
    assert.match(await renewing(), /not trusted/);
  });

  it("is not named by a server that is known under another root than the fingerprint's", async () => {
    await serve(first, plant.maker, [second]);
    const known = { trust: { roots: plant.maker.chain }, caFingerprint: first.chain[0].sha256 };
    await plant.enrol(device, { password: await plant.token(), ...known });
    await serve(second, plant.maker, [first]);
    assert.match(await renewing(), /new certificate .* is not valid/);
  });

  it("does not widen the trust of a device that was given an intermediate", async () => {
    const middle = await issue({ kind: "ca", subject: "CN=Servers", issuer: first });
    await serve(first, middle);
    await plant.enrol(device, { password: await plant.token(), trust: { roots: middle.chain.slice(0, 1) } });
    await serve(first, first);
    assert.match(await renewing(), /not trusted/);
  });

  it("keeps a device barred that was revoked under the old key, and has the CA's name", async () => {
    const { credential } = await plant.enrol(device, { password: await plant.token() });
    await plant.ledger.revoke(credential.chain[0].serialNumber, { reason: "keyCompromise" });
    await serve(second, first, [first]);
    assert.match(await renewing(), /revoked/);
    await assert.rejects(serve(second, first, [plant.maker]), /must have its name/);
  });

  it("is told from a maker's CA of the same name", async () => {
    const factory = await issue({ kind: "client", subject: "CN=till-7", issuer: second });
    await serve(first, first, [], { factoryRoots: second.chain });
    await assert.rejects(plant.enrol(device, { factory, subject: "CN=till-8" }), /with this factory certificate/);
    assert.equal((await plant.enrol(device, { factory })).status, "enrolled");
  });
});
