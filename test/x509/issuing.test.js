import { readSequence } from "../../src/asn1/der-reader.ts";
import * as der from "../../src/asn1/der-writer.ts";
import { writePem } from "../../src/asn1/pem.ts";
import { encodeBase64 } from "../../src/base/base64.ts";
import { bytesToBigInt, toHex } from "../../src/base/bytes.ts";
import { isLichenError } from "../../src/base/errors.ts";
import { collect, readAll } from "../../src/base/streams.ts";
import { decodeLatin1, encodeLatin1 } from "../../src/base/text.ts";
import { encodePrivateKey, generateKey, sha256 } from "../../src/crypto/index.ts";
import { createPrivateKey } from "../../src/crypto/keys/key-pair.ts";
import { parsePublicKey } from "../../src/crypto/keys/public-key.ts";
import { legacyPkcs12, weakEncryption } from "../../src/crypto/legacy/index.ts";
import { writeFile } from "../../src/files/operations.ts";
import { sleep } from "../../src/net/timers.ts";
import * as x509 from "../../src/x509/index.ts";
import { signStructure } from "../../src/x509/issuing/signing.ts";
import { Name } from "../../src/x509/name.ts";
import { certIdOf, encodeOcspRequest, parseOcspResponse } from "../../src/x509/revocation/ocsp-messages.ts";
import assert from "../support/assert.js";
import { createSandbox } from "../support/platform.js";
import { fc, holds, mutationsOf } from "../support/property.js";
import { samplePublicKey } from "../crypto/support.js";
import { extension, issueCa } from "./support/pki.js";

describe("a fleet's CA and a device's identity", function () {
  this.timeout(120_000);
  let device, root, ca, till;
  before(async () => {
    device = createSandbox();
    root = await x509.issueCredential(device, { kind: "ca", subject: "Root" });
    ca = await x509.issueCredential(device, { kind: "ca", subject: "Fleet", issuer: root, maxPathLength: 0 });
    till = await issue({ kind: "server", subject: "O=Plant, CN=till.test, E=till@plant.test" });
  });
  beforeEach(() => void (device = createSandbox()));
  const issue = (options) => x509.issueCredential(device, { kind: "client", subject: "Leaf", issuer: ca, ...options });
  const problems = async (chain, options) =>
    (await x509.validate(device, chain, { offline: true, ...options })).problems.map(({ code }) => code).join();

  describe("issuing", () => {
    it("makes a chain that validates until a CRL revokes it @core", async () => {
      assert.equal(await problems(till.chain, { roots: root.chain, host: "till.test" }), "");
      const revoked = [{ serial: till.chain[0].serialNumber, revokedAt: new Date(0), reason: "superseded" }];
      const crls = [await x509.issueCrl(device, { issuer: ca, number: 1, revoked })];
      assert.equal(await problems(till.chain, { roots: root.chain, crls }), "revoked");
    });

    it("writes serials as minimal positive integers", async () => {
      for (const [serial, encoded] of [
        ["0001", "01"],
        ["80", "0080"],
        ["00:00:80:01", "008001"],
        ["007f", "7f"],
      ]) {
        assert.equal(toHex((await issue({ serial })).chain[0].serial), encoded);
      }
      for (const [first, length] of [
        [0, 15],
        [0x80, 17],
      ]) {
        const random = { bytes: (count) => new Uint8Array(count).fill(1).fill(first, 0, 1) };
        const options = { kind: "client", subject: "L", issuer: ca, publicKey: till.key.publicKey };
        assert.equal((await x509.issueCertificate({ ...device, random }, options)).serial.length, length);
      }
      for (const serial of ["00", -1n, "80".repeat(20), "x"]) await assert.rejects(issue({ serial }), /serial/);
    });

    it("copies the issuer's name byte for byte", async () => {
      const subject = new Name(
        der.sequence(der.setOf([der.sequence(der.oid("2.5.4.3"), der.string(" Old  CA", 0x14))])),
      );
      const issuer = await issue({ kind: "ca", subject, issuer: undefined });
      assert.deepEqual((await issue({ issuer })).chain[0].issuer.der, subject.der);
    });

    it("lets no leaf act as a CA", async () => {
      await assert.rejects(issue({ issuer: till }), /not a CA/);
      await assert.rejects(issue({ keyUsage: ["keyCertSign"] }), /only a CA/);
      await assert.rejects(
        issue({ extensions: [{ oid: "2.5.29.19", critical: true, value: der.sequence(der.boolean(true)) }] }),
        /twice/,
      );
      await assert.rejects(issue({ kind: "ca" }), /path length/);
      await assert.rejects(issue({ issuer: { ...ca, key: till.key } }), /does not belong/);
    });

    it("reads names as people type them, and as it prints them", () => {
      for (const text of ['o = "A, B" ; emailAddress=a+b@c.test ', "/O=A, B/E=a+b@c.test", "O=A\\2c B,E=a+b@c.test"]) {
        assert.equal(String(x509.parseName(text)), "O=A\\, B, E=a\\+b@c.test");
      }
      for (const text of ["CN=a, b", "C=Sweden", "X=1", "CN=a\\00b"])
        assert.throws(() => x509.parseName(text), { code: "invalid-argument" });
      return holds(
        fc.property(fc.stringMatching(/^[!-~][ -~]{0,20}[!-~]$/), (value) => {
          const name = x509.parseName(`CN="${value.replace(/["\\]/g, "\\$&")}"`);
          assert.equal(x509.parseName(String(name)).attributes[0].value, value);
        }),
      );
    });

    it("checks a request's signature", async () => {
      const request = await x509.createRequest(device, {
        subject: "CN=~",
        key: till.key,
        hosts: ["bücher.test", "::1"],
      });
      assert.deepEqual(x509.readRequest(device, request).hosts, ["xn--bcher-kva.test", "::1"]);
      request[request.indexOf(0x7e, 15)] = 0x41;
      assert.throws(() => x509.readRequest(device, request), { code: "integrity-failed" });
    });

    it("answers OCSP from the ledger, and only for its own CA", async () => {
      const [[leaf], [authority]] = [till.chain, ca.chain];
      const ledger = new x509.Ledger(device, authority);
      const options = { authority, signer: ca, statusOf: (serial) => ledger.statusOf(serial) };
      const ask = (issuer = authority) =>
        x509.answerOcsp(device, encodeOcspRequest(certIdOf(device, sha256, leaf, issuer)), options);
      const status = async (issuer) => parseOcspResponse(await ask(issuer)).answers[0].status;
      assert.equal(await status(), "unknown");
      await ledger.record(leaf);
      await ledger.revoke(leaf.serialNumber, { reason: "certificateHold" });
      await ledger.release(leaf.serialNumber);
      assert.equal(await status(), "good");
      await ledger.revoke(leaf.serialNumber, { reason: "keyCompromise" });
      assert.equal((await status()).reason, "keyCompromise");
      await assert.rejects(ledger.release(leaf.serialNumber), /on hold/);
      await assert.rejects(ledger.revoke(leaf.serialNumber, { reason: "certificateHold" }), /for good/);
      await assert.rejects(status(root.chain[0]), /unauthorized/);
      const namesake = await issue({ kind: "ca", subject: "Fleet", issuer: undefined });
      await assert.rejects(ledger.record((await issue({ issuer: namesake })).chain[0]), /not issued by/);
      const rekeyed = new x509.Ledger(device, namesake.chain[0]);
      assert.deepEqual(
        (await rekeyed.revocations()).map(({ reason }) => reason),
        ["keyCompromise"],
      );
      assert.deepEqual([await ledger.nextCrlNumber(), await rekeyed.nextCrlNumber()], [1, 2]);
      assert.deepEqual(await new x509.Ledger(device, root.chain[0]).revocations(), []);
      await assert.rejects(x509.answerOcsp(device, leaf.der, { ...options, signer: till }), /OCSP signer/);
    });

    it("signs no OCSP answer that a client has padded, or that ignores a critical extension", async () => {
      const options = { authority: ca.chain[0], signer: ca, statusOf: async () => "good" };
      const { nameHash, keyHash, serial: own } = certIdOf(device, sha256, till.chain[0], ca.chain[0]);
      const extensions = (number, oid, value, critical) =>
        der.explicit(number, der.sequence(extension(oid, value, critical)));
      const nonce = (size) => extensions(2, "1.3.6.1.5.5.7.48.1.2", der.octetString(new Uint8Array(size)));
      async function statusFor({ version, parameters, serial = own, single, overall }) {
        const hashes = [nameHash, keyHash].map(der.octetString);
        const id = der.sequence(der.sequence(der.oid(sha256.oid), parameters), ...hashes, der.element(0x02, serial));
        const request = der.sequence(der.sequence(version, der.sequence(der.sequence(id, single)), overall));
        return readSequence(await x509.answerOcsp(device, request, options), "").smallUnsigned(0x0a);
      }
      const single = (critical) => extensions(0, "1.2.3", der.nullValue(), critical);
      for (const good of [{}, { parameters: der.nullValue() }, { single: single(false) }, { overall: nonce(128) }]) {
        assert.equal(await statusFor(good), 0);
      }
      const bad = [
        { parameters: der.octetString(new Uint8Array(200)) },
        { serial: new Uint8Array(200).fill(1) },
        { overall: nonce(129) },
        { overall: nonce(0) },
        { single: single(true) },
        { version: der.explicit(0, der.unsigned(1)) },
      ];
      assert.deepEqual(await Promise.all(bad.map(statusFor)), [1, 1, 1, 1, 1, 1]);
    });

    it("refuses a request of an unknown version", async () => {
      const { key, chain } = till;
      const body = (version) => der.sequence(der.unsigned(version), chain[0].subject.der, key.publicKey.spki);
      const read = async (version) => x509.readRequest(device, writePem("CERTIFICATE REQUEST", await sign(version)));
      const sign = (version) => signStructure(device, key, {}, () => body(version));
      assert.ok(await read(0));
      await assert.rejects(read(1), /version/);
    });

    it("gives a key only usages that it can have", async () => {
      const certify = (publicKey, options) =>
        x509.issueCertificate(device, { kind: "client", subject: "Leaf", issuer: root, publicKey, ...options });
      const [rsa, ec, ed25519] = ["rsa2048", "p256", "ed25519"].map(samplePublicKey);
      const x25519 = (await generateKey(device, { type: "x25519" })).publicKey;
      const pss = parsePublicKey(
        der.sequence(der.sequence(der.oid("1.2.840.113549.1.1.10")), der.bitString(rsa.bytes)),
      );
      for (const [key, good, bad] of [
        [rsa, "keyEncipherment", "keyAgreement"],
        [pss, "nonRepudiation", "keyEncipherment"],
        [ec, "keyAgreement", "keyEncipherment"],
        [ed25519, "digitalSignature", "keyAgreement"],
        [x25519, "keyAgreement", "digitalSignature"],
      ]) {
        assert.deepEqual((await certify(key, { keyUsage: [good] })).profile.keyUsage, [good]);
        await assert.rejects(certify(key, { keyUsage: [good, bad] }), /cannot have the usage/);
      }
      await assert.rejects(certify(x25519, { kind: "ca" }), /X25519 cannot have the usage/);
      assert.ok(await certify(x25519, { keyUsage: ["keyAgreement", "decipherOnly"] }));
      for (const keyUsage of [["encipherOnly"], ["keyAgreement", "encipherOnly", "decipherOnly"]]) {
        await assert.rejects(certify(x25519, { keyUsage }), /need keyAgreement/);
      }
    });

    it("needs a name for whoever signs certificates or CRLs", async () => {
      await assert.rejects(issue({ subject: undefined, issuer: undefined }), /needs a subject/);
      await assert.rejects(issue({ subject: "", hosts: ["a.test"], keyUsage: ["cRLSign"] }), /needs a subject/);
      const nameless = issueCa("", issueCa("Root"));
      const d = bytesToBigInt(nameless.secretKey.secret);
      const key = await createPrivateKey(device, { type: "ec", curve: nameless.publicKey.curve, d });
      const issuer = { chain: [nameless], key };
      await assert.rejects(x509.issueCrl(device, { issuer, number: 1, revoked: [] }), /no subject/);
    });

    it("repeats a CA's mail address among its alternative names", async () => {
      const { chain } = await issue({ kind: "ca", subject: "CN=CA, E=ops@plant.test", issuer: root });
      assert.deepEqual(chain[0].profile.altNames, [{ type: "email", value: "ops@plant.test" }]);
    });

    for (const [option, good, bad] of [
      [
        "hosts",
        ["a-b_c.test", "*.BÜCHER.test", "हिन्दी.test"],
        ["-a.test", "a-.test", "a.test-", "a\u00a0b.test", "a。test", "ａ.test"],
      ],
      ["emails", ["a.b@bücher.test"], [".a@b.test", "a.@b.test", "a..b@b.test", "a@b.test\u200b"]],
      [
        "uris",
        ["urn:till:7", "spiffe://plant/a%20b", "https://u@[::1]:8/"],
        ["https:///a", "ldap:///cn=A", "http://a.test/{b}", "http://a.test/5%", "http://a.test:b/"],
      ],
      [
        "crlUrls",
        ["http://10.0.0.1:81/a.crl", "ldap:///cn=A?certificateRevocationList"],
        ["http:/ca.test/a.crl", "http://"],
      ],
      ["ocspUrls", ["http://ca.test"], ["ca.test:8080"]],
    ]) {
      it(`checks the syntax of ${option}`, async () => {
        assert.ok(await issue({ [option]: good }));
        for (const text of bad) await assert.rejects(issue({ [option]: [text] }), / is not a /);
      });
    }

    it("answers OCSP through no delegate that has expired, or that a namesake certified", async () => {
      const request = encodeOcspRequest(certIdOf(device, sha256, till.chain[0], ca.chain[0]));
      const options = { authority: ca.chain[0], statusOf: async () => "good" };
      const ask = async (more) =>
        x509.answerOcsp(device, request, { ...options, signer: await issue({ kind: "ocsp", ...more }) });
      assert.equal(parseOcspResponse(await ask()).answers[0].status, "good");
      await assert.rejects(ask({ notBefore: new Date(0), days: 1 }), /expired on 1970/);
      const namesake = await issue({ kind: "ca", subject: "Fleet", issuer: undefined });
      await assert.rejects(ask({ issuer: namesake }), /nor its OCSP signer/);
    });

    it("lists a policy once", async () => {
      assert.deepEqual((await issue({ policies: ["1.2.3", "1.2.3"] })).chain[0].profile.policies, ["1.2.3"]);
    });

    it("tells an OCSP client that waits for it to send its request", async () => {
      const listener = await device.network.listen({ host: "ca.test", port: 80 });
      const options = { authority: ca.chain[0], signer: ca, statusOf: async () => "good", timeoutMs: 2000 };
      const serving = x509.serveOcsp(device, listener, options);
      const request = encodeOcspRequest(certIdOf(device, sha256, till.chain[0], ca.chain[0]));
      for (const version of ["1.1", "1.0"]) {
        const connection = await device.network.connect(listener.address);
        const fields = `Host: ca.test\r\nExpect: 100-Continue\r\nContent-Length: ${request.length}`;
        await connection.write(encodeLatin1(`POST / HTTP/${version}\r\n${fields}\r\n\r\n`));
        if (version === "1.1") assert.equal(decodeLatin1(await connection.read()), "HTTP/1.1 100 Continue\r\n\r\n");
        await connection.write(request);
        assert.match(decodeLatin1(await collect(readAll(connection), 1e4)), /^HTTP.1.1 200/);
      }
      await listener.close();
      await serving;
    });

    it("serves OCSP by GET past stalled, oversized and wrong requests", async () => {
      const listener = await device.network.listen({ host: "ca.test", port: 80 });
      const errors = [];
      const options = { authority: ca.chain[0], signer: ca, statusOf: async () => "good" };
      const limits = { maxConnections: 2, timeoutMs: 2000, onError: (error) => errors.push(error.code) };
      const serving = x509.serveOcsp(device, listener, { ...options, ...limits });
      const connect = () => device.network.connect(listener.address);
      async function send(text) {
        await sleep(device.clock, 1);
        const connection = await connect();
        await connection.write(encodeLatin1(text));
        return decodeLatin1(await collect(readAll(connection), 1e4).catch(() => new Uint8Array(0)));
      }
      const [oldest, stalled] = [await connect(), await connect()];
      const request = encodeBase64(encodeOcspRequest(certIdOf(device, sha256, till.chain[0], ca.chain[0])));
      const reply = await send(`GET /MAIN/ocsp/${encodeURIComponent(request)} HTTP/1.0\r\n\r\n`);
      assert.equal(
        parseOcspResponse(encodeLatin1(reply.slice(reply.indexOf("\r\n\r\n") + 4))).answers[0].status,
        "good",
      );
      assert.match(reply, /\r\nDate: \w{3}, \d\d \w{3} \d{4} \d\d:\d\d:\d\d GMT\r\n/);
      assert.match(await send("PUT / HTTP/1.0\r\n\r\n"), /^HTTP.1.1 405/);
      assert.deepEqual(errors.splice(0), ["limit-exceeded"]);
      assert.match(await send(`POST / HTTP/1.0\r\nContent-Length: 20000\r\n\r\n${"0".repeat(20000)}`), /^HTTP.1.1 413/);
      for (const connection of [oldest, stalled]) await connection.read().catch(() => null);
      await sleep(device.clock, 1);
      assert.deepEqual(errors, ["limit-exceeded", "timeout"]);
      await listener.close();
      await serving;
    });
  });

  describe("PFX files", () => {
    const encode = (options) => x509.encodePkcs12(device, till, { password: "pässword", iterations: 2, ...options });

    it("tells a missing password, a wrong one, a weak cipher and too many iterations apart @core", async () => {
      const [modern, old] = [await encode(), await encode({ profile: legacyPkcs12 })];
      const read = (bytes, options) => x509.readCredential(device, bytes, { password: "pässword", ...options });
      assert.equal((await read(modern, { password: async () => "pässword".normalize("NFD") })).chain.length, 2);
      assert.equal((await read(old, { allow: [weakEncryption] })).chain.length, 2);
      assert.ok(await read(await encode({ password: "" }), { password: () => assert.fail("asked") }));
      await assert.rejects(read(modern, { password: undefined }), { code: "password-required" });
      await assert.rejects(read(modern, { password: "other" }), { code: "wrong-password" });
      await assert.rejects(read(old), { code: "weak-algorithm" });
      await assert.rejects(read(modern, { maxIterations: 1 }), { code: "limit-exceeded" });
      modern[modern.length - 50] ^= 1;
      await assert.rejects(read(modern), { code: "wrong-password" });
    });

    it("takes at most 64 keys, even unencrypted", async () => {
      const typed = (oid, value) => der.sequence(der.oid(oid), der.explicit(0, value));
      const data = (items) => typed("1.2.840.113549.1.7.1", der.octetString(der.sequence(...items)));
      const bag = typed("1.2.840.113549.1.12.10.1.1", await encodePrivateKey(device, till.key, { encoding: "der" }));
      const pfx = (count) => der.sequence(der.unsigned(3), data([data(Array(count).fill(bag))]));
      assert.equal((await x509.readPkcs12(device, pfx(2))).keys.length, 2);
      await assert.rejects(x509.readPkcs12(device, pfx(65)), { code: "limit-exceeded" });
    });

    it("refuses damage cleanly", async () => {
      const read = (bytes) => x509.readPkcs12(device, bytes, { password: "pässword" }).then(() => true, isLichenError);
      await holds(fc.asyncProperty(mutationsOf(await encode()), read));
    });
  });

  describe("stores", () => {
    it("give the validator its roots, intermediates and distrust @core", async () => {
      const [leaf] = till.chain;
      await x509.addToStore(device, "my", { ...till, chain: [...till.chain, ...root.chain] });
      assert.equal(await problems(leaf), "unknown-ca");
      await x509.addToStore(device, "root", root.chain[0]);
      assert.equal(await problems(leaf), "");
      assert.equal(await problems(leaf, { roots: [] }), "unknown-ca");
      await x509.addToStore(device, "disallowed", ca.chain[0]);
      assert.equal(await problems(leaf, { roots: root.chain }), "distrusted");
      assert.ok(await x509.removeFromStore(device, "disallowed", ca.chain[0]));
      assert.equal(await problems(leaf), "");
    });

    it("fail closed when damaged", async () => {
      const swapped = der.sequence(der.unsigned(1), root.chain[0].der, der.string(""));
      for (const store of ["root", "disallowed"]) await x509.addToStore(device, store, ca.chain[0]);
      await writeFile(device.files, `/state/stores/root/${ca.chain[0].sha256}`, swapped);
      assert.equal(await problems(await issue({ issuer: root }).then(({ chain }) => chain)), "unknown-ca");
      await writeFile(device.files, `/state/stores/disallowed/${ca.chain[0].sha256}`, encodeLatin1(""));
      await assert.rejects(problems(till.chain, { roots: root.chain }), /disallowed store is damaged/);
    });

    it("find by each key, and offer only identities that are valid now", async () => {
      const expired = await issue({ subject: "till.test", notBefore: new Date(0), days: 1 });
      for (const item of [till, expired, till.chain[0], root.chain[0]]) await x509.addToStore(device, "my", item);
      const count = async (query) => (await x509.findInStores(device, { store: "my", ...query })).length;
      const queries = [
        { thumbprint: till.chain[0].sha256.toUpperCase() },
        { subject: "o=plant" },
        { host: "TILL.test" },
        { email: "till@plant.test" },
        { hasPrivateKey: false },
        { validNow: false },
      ];
      for (const query of queries) assert.equal(await count(query), 1, JSON.stringify(query));
      assert.equal(await count({ subject: "till.test" }), 2);
      const offered = async (issuers) =>
        (await x509.credentialsFromStore(device, { issuers })).map(({ chain }) => chain.length);
      assert.deepEqual(
        [await offered([]), await offered([root.chain[0].subject]), await offered([till.chain[0].subject])],
        [[2], [2], []],
      );
      assert.ok((await x509.credentialFromStore(device, "till.test")).chain[0].equals(till.chain[0]));
    });
  });
});
