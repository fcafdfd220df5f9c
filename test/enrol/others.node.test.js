// What real SCEP and ACME servers will not do on request: wait, cheat, and ask for an early renewal.
import assert from "node:assert/strict";
import * as der from "../../src/asn1/der-writer.ts";
import { DerReader } from "../../src/asn1/der-reader.ts";
import { collect } from "../../src/base/streams.ts";
import { DAY } from "../../src/base/time.ts";
import { decrypt, encrypt, sign, verify } from "../../src/cms/index.ts";
import { aes128Cbc, generateKey } from "../../src/crypto/index.ts";
import { acme, enrol, renew, scep } from "../../src/enrol/index.ts";
import { SCEP_OID } from "../../src/enrol/scep-message.ts";
import { certificatesResponse } from "../../src/enrol/server/est-site.ts";
import { serveHttp, serveHttps } from "../../src/http/index.ts";
import * as x509 from "../../src/x509/index.ts";
import { platform } from "../support/platform.js";
import { contentsOf, IN_STORE, issue, openPlant, START } from "./plant.js";

let plant, device, server;
function usePlant() {
  beforeEach(async () => void (device = (plant = await openPlant()).boot()));
  afterEach(() => Promise.all([plant.close(), server.close()]));
}

const certify = (request, issuer) =>
  x509.issueCertificate(plant.office, { ...x509.readRequest({}, request), kind: "client", days: 90, issuer });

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
    const { signers } = await verify(plant.office, message, { output, dangerouslySkipCertificates: true });
    const own = (oid) => signers[0].attributes.find((attribute) => attribute.oid === oid).values[0];
    const type = `${Buffer.from(new DerReader(own(SCEP_OID.messageType), "type").content())}`;
    const content = await collect(decrypt(plant.office, parts, { credentials: [script.reader] }), 1e5);
    script.types.push(type);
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
    script = { offered: [ca], reader: ca, signer: ca, status: "0", types: [] };
    server = await serveHttp(plant.office, "scep.test:80", async ({ target }) => {
      const query = new URLSearchParams(target.split("?")[1]);
      if (query.get("operation") === "GetCACert") return { body: bundle(script.offered.map(({ chain }) => chain[0])) };
      return { body: query.has("message") ? await answer(Buffer.from(query.get("message"), "base64")) : "Renewal\n" };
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
  const at = (path) => `https://ca.test:14000/${path}`;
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
    [script, hooked] = [{ name: "a.test", token: "t".repeat(22), newNonce: at("nonce"), orders: [], asked: [] }, []];
    let [status, chain] = [];
    const resources = {
      dir: () => ({
        newNonce: script.newNonce,
        newAccount: at("account"),
        newOrder: at("new"),
        renewalInfo: at("info"),
      }),
      new: (order) => void ([status] = ["pending", script.orders.push(order)]),
      order: () => ({ status, authorizations: [at("authz")], finalize: at("finalize"), certificate: at("cert") }),
      authz: () => ({
        status: status === "pending" ? status : "valid",
        identifier: { value: script.name },
        challenges: [{ type: "dns-01", status: "pending", token: script.token, url: at("challenge") }],
      }),
      challenge: () => void (status = "ready"),
      async finalize({ csr }) {
        [status, chain] = ["valid", [await certify(Buffer.from(csr, "base64url"), plant.ca), ...plant.ca.chain]];
      },
      cert: () => x509.encodeCertificates(chain),
      info: (_, id) => (script.asked.push(id), { suggestedWindow: script.window }),
    };
    const handle = async ({ target, body }) => {
      const [, name, id] = target.split("/");
      const { payload } = JSON.parse(`${Buffer.from(await collect(body, 1e5))}` || "{}");
      const result = (await resources[name]?.(payload && JSON.parse(Buffer.from(payload, "base64url")), id)) ?? {};
      const headers = { "Replay-Nonce": "n", Location: at(name === "new" ? "order" : name) };
      return { headers, body: typeof result === "string" ? result : JSON.stringify(result) };
    };
    server = await serveHttps(plant.office, "ca.test:14000", handle, { tls: { credentials: [plant.server] } });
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

  it("lets the server choose no name for the hook, no path, and no plain address", async () => {
    const honest = script;
    for (const [changes, expected] of [
      [{ name: "b.test" }, /was not ordered/],
      [{ token: "../../../../../../../*" }, /not base64url/],
      [{ newNonce: "http://ca.test/nonce" }, /no https address/],
    ]) {
      script = { ...honest, ...changes };
      await assert.rejects(enrolling(), expected);
    }
    assert.deepEqual(hooked, []);
  });
});
