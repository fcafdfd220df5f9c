import { encodeBase64 } from "../../src/base/base64.ts";
import { collect } from "../../src/base/streams.ts";
import { decodeLatin1, encodeLatin1 } from "../../src/base/text.ts";
import { DAY } from "../../src/base/time.ts";
import { generateKey } from "../../src/crypto/index.ts";
import { retryAfter } from "../../src/enrol/http.ts";
import { encryptEnrolments } from "../../src/enrol/index.ts";
import { certificatesResponse } from "../../src/enrol/server/est-site.ts";
import { fits } from "../../src/enrol/server/names.ts";
import { writeFile } from "../../src/files/operations.ts";
import { createHttpsClient, serveHttps } from "../../src/http/index.ts";
import * as x509 from "../../src/x509/index.ts";
import assert from "../support/assert.js";
import { fc, holds } from "../support/property.js";
import { contentsOf, identityAt, IN_STORE, IN_TWO_FILES, issue, openPlant, START } from "./plant.js";

describe("enrolment by EST", function () {
  this.timeout(300_000);
  let plant, device, other;
  beforeEach(async () => void (device = (plant = await openPlant()).boot()));
  afterEach(() => Promise.all([plant.close(), other?.close()]));

  const withToken = async (options, on = device) => plant.enrol(on, { password: await plant.token(), ...options });
  const leaf = async (place = IN_STORE) => (await identityAt(device, place)).chain[0];
  const failure = async (options) => (await plant.renew(device, options)).failed[0]?.error.message;
  async function changesNothing(work, expected) {
    const before = await contentsOf(device.files);
    await assert.rejects(work, expected);
    assert.deepEqual(await contentsOf(device.files), before);
  }
  /** Another server, at https://ca.test:8443, that answers each request for a certificate as it is told. */
  async function serveOther(answer, credential = plant.server) {
    const handle = async ({ target, body, headers }) => {
      if (target.endsWith("/cacerts")) return certificatesResponse(plant.ca.chain);
      const request = await collect(body, 1e5);
      const certify = async (more) =>
        certificatesResponse([
          await x509.issueCertificate(plant.office, {
            ...x509.readRequest({}, request),
            kind: "client",
            issuer: plant.ca,
            ...more,
          }),
        ]);
      return answer(certify, { request, headers, target });
    };
    other = await serveHttps(plant.office, "ca.test:8443", handle, { tls: { credentials: [credential] } });
    return { url: "https://ca.test:8443", password: "secret" };
  }
  /** The status that the CA gives a request made by hand. */
  async function post(operation, names, { credentials, token, origin = "https://ca.test" } = {}) {
    const key = await generateKey(device, { type: "ec" });
    const body = encodeLatin1(encodeBase64(await x509.createRequest(device, { key, ...names })));
    const client = createHttpsClient(device, { tls: { trust: { roots: plant.ca.chain }, credentials } });
    const headers = token ? { Authorization: `Basic ${encodeBase64(encodeLatin1(`:${token}`))}` } : {};
    const sending = client.request(`${origin}/.well-known/est/${operation}`, { method: "POST", headers, body });
    return (await sending.finally(() => client.close())).status;
  }

  it("enrols with a token, keeps what is not due, and renews with a new key @core", async () => {
    await withToken({ subject: "O=Plant, CN=till-7", hosts: ["till-7.tills.test"] });
    const first = await leaf();
    assert.deepEqual([`${first.subject}`, first.hostNames], ["O=Plant, CN=till-7", ["till-7.tills.test"]]);
    plant.pass(55 * DAY);
    const [before, { length }] = [await contentsOf(device.files), device.network.connections];
    const [{ dueAt }] = (await plant.renew(device)).kept;
    assert.deepEqual([await contentsOf(device.files), device.network.connections.length], [before, length]);
    assert.ok(dueAt > START + 55 * DAY && dueAt <= START + 60 * DAY);
    plant.pass(5 * DAY);
    assert.equal((await plant.renew(device)).renewed.length, 1);
    assert.notDeepEqual((await leaf()).publicKeyInfo, first.publicKeyInfo);
    assert.equal((await x509.findInStores(device, { store: "my" })).length, 1);
  });

  it("knows the CA by a fingerprint or a root, and by nothing less", async () => {
    const { sha256 } = plant.ca.chain[0];
    await changesNothing(withToken({ trust: undefined }), /not trusted/);
    await changesNothing(withToken({ trust: undefined, caFingerprint: "0".repeat(64) }), /fingerprint/);
    await changesNothing(withToken({ caFingerprint: "0".repeat(64) }), /fingerprint/);
    // Anybody can hand out the true CA's certificate.
    const impostor = await issue({ kind: "server", subject: "ca.test" });
    const posing = await serveOther(() => assert.fail("It was shown the password."), impostor);
    await changesNothing(plant.enrol(device, { ...posing, trust: undefined, caFingerprint: sha256 }), /not trusted/);
    await withToken({ trust: undefined, caFingerprint: sha256.toUpperCase().replace(/..(?!$)/g, "$&:") });
    assert.equal(await failure({ force: true }), undefined);
  });

  it("names each refusal, and changes nothing", async () => {
    const [token, narrow, brief] = [
      await plant.token(),
      await plant.token({ names: ["till-8"] }),
      await plant.token({ days: 1 }),
    ];
    await plant.enrol(device, { password: `${token} `, ...IN_TWO_FILES });
    plant.pass(2 * DAY);
    for (const [options, expected] of [
      [{ password: "guess" }, { code: "authentication-failed", message: /token is wrong/ }],
      [{ password: token }, /has been used/],
      [{ password: brief }, /has expired/],
      [{ password: narrow }, /"till-7" is not allowed with this token/],
      [{ subject: "CN=boss" }, { code: "refused-by-peer", message: /"boss" is not allowed here/ }],
      [{ subject: "O=Admins, CN=till-7" }, /"O=Admins" is not allowed/],
      [{ hosts: ["*.tills.test"] }, /not allowed here/],
      [{ hosts: ["ca.tills.test"] }, /the server's own/],
      [{ url: "https://ca.test:1" }, { code: "connection-refused" }],
      [{ url: "http://ca.test" }, /needs an https address/],
      [{ ...IN_TWO_FILES }, /enrolled already/],
      [{ ...IN_TWO_FILES, force: true, password: "guess" }, /token is wrong/],
      [{ out: "/till.key" }, /exists already/],
      [{ out: "/missing/till.pem" }, /does not exist/],
      [{ out: "cert:/root/till" }, /no other store/],
      [{ roots: plant.ca.chain }, /Did you mean trust.roots/],
      [{ trust: { pins: plant.server.chain } }, /could not go by trust.pins/],
    ])
      await changesNothing(withToken(options), expected);
  });

  it("takes no certificate that is not the one it asked for", async () => {
    let changes;
    const server = await serveOther((certify) => certify(changes));
    for (const [given, expected] of [
      [{ publicKey: plant.server.key.publicKey }, /for another key/],
      [{ issuer: plant.maker }, /not valid/],
      [{ hosts: [] }, /left "a.test" out/],
      [{ notBefore: new Date(START - 9 * DAY), days: 1 }, /expired/],
      [{ notBefore: new Date(START + DAY) }, /not valid before/],
    ]) {
      changes = given;
      await changesNothing(plant.enrol(device, { ...server, hosts: ["a.test"] }), expected);
    }
  });

  it("sends a pending request again after a restart, and a password only where it is needed", async () => {
    const seen = [];
    const answers = [{ status: 202, headers: { "Retry-After": "60" } }, { status: 503 }];
    const server = await serveOther((certify, each) => answers[seen.push(each) - 1] ?? certify());
    assert.deepEqual(await plant.enrol(device, server), { status: "pending" });
    device = plant.boot(device.flash.restart({ keepsNames: false }));
    assert.match(await failure(), /cannot answer now/);
    assert.equal((await plant.renew(device)).renewed.length, 1);
    assert.deepEqual(seen[2].request, seen[0].request);
    await plant.renew(device, { force: true });
    assert.deepEqual(
      [seen[3].target, seen[3].headers.has("authorization")],
      ["/.well-known/est/simplereenroll", false],
    );
  });

  it("renews with the names that the CA wrote, and not only those that it asked for", async () => {
    let asked;
    const server = await serveOther((certify, { request }) => {
      asked = x509.readRequest({}, request);
      return certify({ hosts: ["b.test", "a.test"], uris: ["urn:till:7"] });
    });
    await plant.enrol(device, { ...server, hosts: ["a.test"] });
    assert.equal(await failure({ force: true }), undefined);
    assert.deepEqual([asked.hosts, asked.uris], [["b.test", "a.test"], ["urn:till:7"]]);
  });

  it("waits for as long as the CA asks, in seconds or by a date", () => {
    const waitFor = (text) =>
      retryAfter({
        headers: new Map([
          ["retry-after", text],
          ["date", "Tue, 01 Jan 2030 00:00:00 GMT"],
        ]),
      });
    assert.deepEqual(
      ["7", "Tue, 01 Jan 2030 00:10:00 GMT", "soon", undefined].map(waitFor),
      [7000, 600_000, 60_000, 60_000],
    );
  });

  it("comes back after its expiry by a factory certificate, even one in a secure element", async () => {
    const { publicKey, sign } = plant.factory.key;
    const factory = { chain: plant.factory.chain, key: { publicKey, sign } };
    await changesNothing(plant.enrol(device, { factory, subject: "CN=till-77" }), /with this factory certificate/);
    await plant.enrol(device, { factory, hosts: ["till-7.tills.test"] });
    plant.pass(100 * DAY);
    assert.match(await failure(), /expired on 2030-04-01.*no password, token or factory certificate/);
    assert.equal(await failure({ factory }), undefined);
    assert.ok((await leaf()).notAfter > START + 180 * DAY);
  });

  it("says so when its first proof is spent or forgotten, or its clock is unset", async () => {
    await withToken();
    assert.match(
      (await plant.renew(plant.boot(device.flash, { ...device.clock, now: () => 0 }))).failed[0].error.message,
      /time sync/,
    );
    plant.pass(100 * DAY);
    assert.match(await failure(), /expired on.*first proof again.*has been used/);
    await withToken({ force: true, forgetPassword: true });
    plant.pass(100 * DAY);
    assert.match(await failure(), /There is no password/);
  });

  it("bars a revoked device, by whichever certificate or proof it comes", async () => {
    await plant.enrol(device, { factory: plant.factory });
    const first = await leaf();
    await plant.ledger.revoke(first.serialNumber, { reason: "superseded" });
    assert.match(await failure({ force: true }), /This certificate is revoked/);
    await plant.enrol(device, { factory: plant.factory, force: true });
    await plant.ledger.revoke(first.serialNumber, { reason: "keyCompromise" });
    assert.match(await failure({ force: true }), /device is revoked/);
    await changesNothing(plant.enrol(device, { factory: plant.factory, force: true }), /device is revoked/);
    const { chain } = await x509.validate(device, first, { roots: plant.ca.chain });
    assert.deepEqual([chain[0].revocation.status, chain[0].revocation.source], ["revoked", "ocsp"]);
    assert.equal((await withToken({ force: true })).status, "enrolled");
  });

  it("lets no client past the server's checks", async () => {
    const credentials = [(await withToken()).credential];
    const till = { subject: "CN=till-7" };
    const unrecorded = await issue({ kind: "client", ...till, issuer: plant.ca });
    assert.deepEqual(
      [
        await post("simplereenroll", till, { credentials }),
        await post("simpleenroll", till),
        await post("simpleenroll", till, { token: await plant.token(), origin: "http://ca.test:443" }),
        await post("simpleenroll", { ...till, emails: ["a@tills.test"] }, { token: await plant.token() }),
        await post("simpleenroll", { subject: "O=Plant" }, { token: await plant.token() }),
        await post("simpleenroll", { subject: "CN=till-8" }, { credentials }),
        await post("simplereenroll", { ...till, hosts: ["till-8.tills.test"] }, { credentials }),
        await post("simplereenroll", till, { credentials: [plant.factory] }),
        await post("simplereenroll", till, { credentials: [unrecorded] }),
      ],
      [200, 401, 404, 403, 403, 403, 403, 403, 403],
    );
    // The maker may vouch for a first enrolment, but cannot speak in the CA's name.
    const namesake = await issue({ kind: "ca", subject: "CN=Plant CA", issuer: plant.maker });
    const forged = await issue({
      kind: "client",
      ...till,
      issuer: namesake,
      serial: credentials[0].chain[0].serialNumber,
    });
    assert.equal(await post("simplereenroll", till, { credentials: [forged] }), 403);
  });

  it("lets a star in a rule stand for no dot and no star", () => {
    assert.deepEqual([fits("a*a", "a"), fits("till-*", "TILL-7"), fits("till-*", "till-")], [false, true, false]);
    const text = fc.string({ unit: fc.constantFrom(..."ab.*-\n"), maxLength: 6 });
    holds(fc.property(text, (middle) => fits("a*.test", `a${middle}.test`) === /^[ab-]+$/.test(middle)));
  });

  it("reports a damaged record without quoting it, and renews the others", async () => {
    await withToken();
    await writeFile(device.files, `/state/enrolments/${"0".repeat(32)}`, encodeLatin1('{"password":secret'));
    const { failed, renewed } = await plant.renew(device, { force: true });
    assert.deepEqual([failed.length, renewed.length], [1, 1]);
    assert.match(
      failed[0].error.message,
      /^The record "[^"]*" is damaged, or of a later release. Delete it, and enrol again.$/,
    );
  });

  describe("with keys encrypted at rest", () => {
    const under = (byte, length = 32) => ({ ...device, storeSecret: async () => new Uint8Array(length).fill(byte) });
    /** The start of an EC key in PKCS #8, or of any in PEM. */
    const PLAIN_KEY = new RegExp(`0.${String.fromCharCode(2, 1, 1, 4, 32)}|PRIVATE KEY`);
    const plainFiles = async () =>
      Object.values(await contentsOf(device.files)).filter((bytes) => PLAIN_KEY.test(decodeLatin1(bytes))).length;

    it("writes no key in the clear, and opens it under that secret alone @core", async () => {
      await plant.enrol(under(1), { factory: plant.factory });
      assert.equal((await plant.renew(under(1), { force: true })).renewed.length, 1);
      assert.equal(await plainFiles(), 0);
      assert.equal((await x509.credentialsFromStore(under(1))).length, 1);
      await assert.rejects(x509.credentialsFromStore(device), { code: "password-required" });
      await assert.rejects(x509.credentialFromStore(under(2), "till"), { code: "wrong-password" });
      assert.match(await failure(), /is encrypted/);
      await assert.rejects(x509.addToStore(under(1, 15), "my", plant.server), /at least 16/);
    });

    it("encrypts what was stored before", async () => {
      await plant.enrol(device, { factory: plant.factory });
      assert.equal(await plainFiles(), 2);
      assert.deepEqual([await x509.encryptStoredKeys(under(1)), await encryptEnrolments(under(1))], [1, 1]);
      assert.equal(await plainFiles(), 0);
      await identityAt(under(1), IN_STORE);
      await assert.rejects(x509.encryptStoredKeys(under(2)), { code: "wrong-password" });
    });
  });
});
