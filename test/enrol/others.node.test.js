// What real SCEP and ACME servers will not do on request: wait, cheat, and ask for an early renewal.
import assert from "node:assert/strict";
import * as der from "../../src/asn1/der-writer.ts";
import { DerReader } from "../../src/asn1/der-reader.ts";
import { collect } from "../../src/base/streams.ts";
import { DAY } from "../../src/base/time.ts";
import { decrypt, encrypt, sign, verify } from "../../src/cms/index.ts";
import { aes128Cbc, generateKey, sha256 } from "../../src/crypto/index.ts";
import { sha1, weakEncryption } from "../../src/crypto/legacy/index.ts";
import { acme, enrol, renew, scep } from "../../src/enrol/index.ts";
import { SCEP_OID } from "../../src/enrol/scep-message.ts";
import { certificatesResponse } from "../../src/enrol/server/est-site.ts";
import { serveHttp } from "../../src/http/index.ts";
import * as x509 from "../../src/x509/index.ts";
import { platform } from "../support/platform.js";
import { at, honestScript, serveAcme } from "./acme-server.js";
import { contentsOf, IN_STORE, issue, openPlant, START } from "./plant.js";

let plant, device, server;
function usePlant() {
  beforeEach(async () => void (device = (plant = await openPlant()).boot()));
  afterEach(() => Promise.all([plant.close(), server.close()]));
}

const WEAK = [sha1, weakEncryption];

const certify = (request, issuer) =>
  x509.issueCertificate(plant.office, {
    ...x509.readRequest({}, request, { allow: WEAK }),
    kind: "client",
    days: 90,
    issuer,
  });

describe("enrolment by SCEP", function () {
  this.timeout(120_000);
  usePlant();
  let ca, agent, leaf, script;
  before(async () => {
    const withRsa = async (options) => issue({ ...options, key: await generateKey(platform, { type: "rsa" }) });
    ca = await withRsa({ kind: "ca", subject: "CN=SCEP CA" });
    agent = await withRsa({ kind: "client", subject: "CN=RA", issuer: ca, extendedUsage: ["1.3.6.1.5.5.7.3.28"] });
    leaf = await withRsa({ kind: "client", subject: "CN=till-8", issuer: ca });
  });
  const bundle = (certificates) => Buffer.from(certificatesResponse(certificates).body, "base64");

  async function answer(message) {
    const parts = [];
    const output = { write: async (bytes) => void parts.push(bytes) };
    const { signers } = await verify(plant.office, message, { output, dangerouslySkipCertificates: true, allow: WEAK });
    const own = (oid) => signers[0].attributes.find((attribute) => attribute.oid === oid).values[0];
    const type = `${Buffer.from(new DerReader(own(SCEP_OID.messageType), "type").content())}`;
    const content = await collect(decrypt(plant.office, parts, { credentials: [script.reader], allow: WEAK }), 1e5);
    script.types.push(type);
    script.sent = Buffer.from(message);
    if (type !== "20") script.request = content;
    const values = {
      messageType: der.string("3", 19),
      pkiStatus: der.string(script.status, 19),
      transactionId: own(SCEP_OID.transactionId),
      recipientNonce: own(SCEP_OID.senderNonce),
      ...script.attributes,
    };
    const attributes = Object.entries(values).map(([name, value]) => ({ oid: SCEP_OID[name], values: [value] }));
    const issued = bundle([await certify(script.request, ca)]);
    const envelope = encrypt(plant.office, issued, { recipients: [signers[0].certificate], cipher: aes128Cbc });
    const detached = script.status !== "0";
    const reply = await collect(
      sign(plant.office, detached ? [] : envelope, { signers: [script.signer], attributes, detached }),
      1e5,
    );
    return script.damages ? reply.map((byte, at) => (at === reply.length - 1 ? byte ^ 1 : byte)) : reply;
  }

  beforeEach(async () => {
    script = { offered: [ca], reader: ca, signer: ca, status: "0", types: [], capabilities: "Renewal\n" };
    server = await serveHttp(plant.office, "scep.test:80", async ({ target, connection }) => {
      const query = new URLSearchParams(target.split("?")[1]);
      if (query.get("operation") === "GetCACert") return { body: bundle(script.offered.map(({ chain }) => chain[0])) };
      if (query.has("message")) return { body: await answer(Buffer.from(query.get("message"), "base64")) };
      if (script.capabilities === undefined) await connection.close();
      return { body: script.capabilities };
    });
  });
  const enrolling = (options) =>
    enrol(device, {
      protocol: scep(),
      url: "http://scep.test/scep",
      subject: "till-7",
      trust: { roots: ca.chain },
      ...IN_STORE,
      ...options,
    });

  it("polls for a pending request after a restart, and renews through a registration authority", async () => {
    Object.assign(script, { offered: [ca, agent], reader: agent, signer: agent, status: "3" });
    assert.equal((await enrolling()).status, "pending");
    device = plant.boot(device.flash.restart({ keepsNames: false }));
    assert.equal((await renew(device, { protocols: [scep()] })).pending.length, 1);
    script.status = "0";
    for (const force of [false, true])
      assert.equal((await renew(device, { protocols: [scep()], force })).renewed.length, 1);
    assert.deepEqual(script.types, ["19", "20", "20", "17"]);
  });

  it("sends a request in 3DES or under SHA-1 only if that is allowed, and the CA offers no better", async () => {
    const OIDS = { aes: "2.16.840.1.101.3.4.1.2", des3: "1.2.840.113549.3.7", sha1: sha1.oid, sha256: sha256.oid };
    for (const [capabilities, expected] of [
      ["DES3\nSHA-256", /3DES, is too weak/],
      ["AES\nSHA-1", /SHA1 is too weak/],
    ]) {
      script.capabilities = capabilities;
      await assert.rejects(enrolling(), expected);
    }
    assert.deepEqual(script.types, []);
    for (const [capabilities, expected] of [
      ["des3\r\nsha-1\r\n", "des3,sha1"],
      ["DES3\nSHA-1\nAES\nSHA-256", "aes,sha256"],
      [undefined, "aes,sha256"],
    ]) {
      script.capabilities = capabilities;
      await enrolling({ trust: { roots: ca.chain, allow: WEAK }, force: true });
      assert.equal(`${Object.keys(OIDS).filter((name) => script.sent.includes(der.oid(OIDS[name])))}`, expected);
    }
  });

  it("takes no CA on trust", async () => {
    await assert.rejects(enrolling({ trust: undefined }), /not taken on trust/);
    await assert.rejects(enrolling({ trust: { roots: plant.ca.chain } }), /CA is not trusted/);
    await assert.rejects(enrolling({ caFingerprint: plant.ca.chain[0].sha256 }), /fingerprint/);
    await assert.rejects(enrolling({ keyKind: { type: "ec" } }), /needs RSA/);
    assert.deepEqual([script.types, await contentsOf(device.files)], [[], {}]);
  });

  it("takes no reply that is forged, replayed, or from a device that poses as the CA's agent", async () => {
    const honest = script;
    for (const [changes, expected] of [
      [{ damages: true }, /not signed by the CA/],
      [{ offered: [leaf, ca], signer: leaf }, /not signed by the CA/],
      [{ attributes: { recipientNonce: der.octetString(new Uint8Array(16)) } }, /replayed/],
      [{ attributes: { transactionId: der.string("1", 19) } }, /replayed/],
    ]) {
      script = { ...honest, ...changes };
      await assert.rejects(enrolling(), expected);
      assert.deepEqual(await x509.findInStores(device), []);
    }
  });
});

describe("enrolment by ACME", function () {
  this.timeout(120_000);
  usePlant();
  let script, hooked;
  const protocol = () => acme({ dnsHook: async (...call) => void hooked.push(call) });
  const enrolling = () =>
    enrol(device, {
      protocol: protocol(),
      url: at("dir"),
      hosts: ["a.test"],
      trust: { roots: plant.ca.chain },
      ...IN_STORE,
    });

  beforeEach(async () => {
    [script, hooked] = [honestScript(), []];
    server = await serveAcme(plant.office, plant, script);
  });

  it("renews early when the CA asks for that, and says which certificate it replaces", async () => {
    const [leaf] = (await enrolling()).credential.chain;
    const days = (count) => new Date(START + count * DAY).toISOString();
    plant.pass(10 * DAY);
    for (const [window, outcome] of [
      [undefined, "kept"],
      [{ start: days(20), end: days(21) }, "kept"],
      [{ start: days(8), end: days(9) }, "renewed"],
    ]) {
      script.window = window;
      assert.equal((await renew(device, { protocols: [protocol()] }))[outcome].length, 1);
    }
    const id = [leaf.profile.authorityKeyId, leaf.serial]
      .map((part) => Buffer.from(part).toString("base64url"))
      .join(".");
    assert.deepEqual([script.asked[0], script.orders.map(({ replaces }) => replaces)], [id, [undefined, id]]);
    assert.deepEqual(
      hooked.slice(0, 2).map(([action, name]) => `${action} ${name}`),
      ["add _acme-challenge.a.test", "remove _acme-challenge.a.test"],
    );
  });

  it("opens its account again with a CA that has lost it", async () => {
    await enrolling();
    script.knowsAccount = false;
    assert.equal((await renew(device, { protocols: [protocol()], force: true })).renewed.length, 1);
  });

  it("takes one bare address as the contact", () => {
    for (const email of ["a@a.test,b@a.test", "a@a.test?subject=x"]) assert.throws(() => acme({ email }), /one mail/);
  });

  it("lets the server choose no name for the hook, no path, and no plain address", async () => {
    for (const [changes, expected] of [
      [{ name: "b.test" }, /was not ordered/],
      [{ token: "../../../../../../../*" }, /not base64url/],
      [{ newNonce: "http://ca.test/nonce" }, /no https address/],
      [{ nonce: "a b" }, /no nonce/],
    ]) {
      Object.assign(script, honestScript(), changes);
      await assert.rejects(enrolling(), expected);
    }
    assert.deepEqual(hooked, []);
  });
});
