import * as der from "../../src/asn1/der-writer.ts";
import { DerReader, readSequence } from "../../src/asn1/der-reader.ts";
import { concatBytes, fromHex, toHex } from "../../src/base/bytes.ts";
import { isLichenError } from "../../src/base/errors.ts";
import { collect } from "../../src/base/streams.ts";
import { encodeUtf8 } from "../../src/base/text.ts";
import { encodeCertificateId } from "../../src/cms/certificate-id.ts";
import { decrypt, encrypt, inspect, sign, verify } from "../../src/cms/index.ts";
import { encodeAgreement } from "../../src/cms/key-agreement.ts";
import { encodeSignatureAlgorithm } from "../../src/crypto/signatures/encoding.ts";
import { createGcmOpener, createGcmSealer, tagWithoutAssociated } from "../../src/crypto/ciphers/gcm-stream.ts";
import { aes128Cbc, aes128Gcm, digest, sha256, signatureAlgorithmFor } from "../../src/crypto/index.ts";
import { tripleDesCbc, weakEncryption } from "../../src/crypto/legacy/index.ts";
import { addToStore, issueCredential } from "../../src/x509/index.ts";
import assert from "../support/assert.js";
import { createSandbox, inPieces } from "../support/platform.js";
import { fc, holds, mutationsOf } from "../support/property.js";
import { createDevice } from "../x509/support/device.js";

const DATA = "1.2.840.113549.1.7.1";
const TEXT = encodeUtf8("Total: 12.50");
const all = (chunks) => collect(chunks, 1e6);
const swap = (bytes, from, to) => fromHex(toHex(bytes).replace(toHex(from), toHex(to)));
const envelopeOf = (fields) =>
  der.sequence(der.oid("1.2.840.113549.1.9.16.1.23"), der.explicit(0, der.sequence(...fields)));

function fieldsOf(message) {
  const [, wrapped] = readSequence(message, "").repeat((fields) => fields.content());
  return readSequence(wrapped, "").repeat((fields) => fields.element());
}

describe("CMS", function () {
  this.timeout(120_000);
  let device, root, till, stranger, trust;
  before(async () => {
    device = createSandbox();
    root = await issueCredential(device, { kind: "ca", subject: "Root" });
    till = await issueCredential(device, { kind: "client", subject: "Till", issuer: root });
    stranger = await issueCredential(device, { kind: "client", subject: "Stranger" });
    trust = { roots: root.chain, offline: true };
  });
  const signed = (options) => all(sign(device, TEXT, { signers: [till], ...options }));
  const sealed = (options) => all(encrypt(device, TEXT, { recipients: till.chain, ...options }));
  const opened = (message, options) => all(decrypt(device, message, { credentials: [till], ...options }));
  async function verdict(message, options) {
    const { valid, problems, signers } = await verify(device, message, { ...trust, ...options });
    const all = [
      ...problems,
      ...signers.flatMap((one) => [...one.signatureProblems, ...(one.validation?.problems ?? [])]),
    ];
    assert.equal(valid, all.length === 0);
    return all.map(({ code }) => code).join();
  }

  /** A message with attributes in the given order, or with none. */
  async function handMade({ content = TEXT, type = DATA, attributes, id, certificates = [till.chain[0].der] }) {
    const algorithm = signatureAlgorithmFor(till.key.publicKey);
    const signature = await till.key.sign(device, {
      algorithm,
      message: attributes ? der.list(0x31, attributes) : content,
    });
    const hash = der.sequence(der.oid(sha256.oid));
    const info = der.sequence(
      der.unsigned(1),
      id ?? encodeCertificateId(till.chain[0]),
      hash,
      attributes && der.list(0xa0, attributes),
      encodeSignatureAlgorithm(algorithm),
      der.octetString(signature),
    );
    const inner = der.sequence(der.oid(type), der.explicit(0, der.octetString(content)));
    const body = der.sequence(
      der.unsigned(1),
      der.setOf([hash]),
      inner,
      der.explicit(0, ...certificates),
      der.setOf([info]),
    );
    return der.sequence(der.oid("1.2.840.113549.1.7.2"), der.explicit(0, body));
  }
  const attribute = (number, value) => der.sequence(der.oid(`1.2.840.113549.1.9.${number}`), der.setOf([value]));
  const usual = () => [attribute(4, der.octetString(digest({}, sha256, TEXT))), attribute(3, der.oid(DATA))];

  it("signs and verifies, however the message is split @core", async () => {
    const attributes = [{ oid: "2.999.1", values: [der.string("till 7")] }];
    const result = await verify(device, inPieces(await signed({ attributes }), 1), trust);
    assert.ok(result.valid && result.signers[0].signingTime);
    assert.deepEqual(result.signers[0].attributes[0], attributes[0]);
    assert.equal(await verdict(await signed({ detached: true }), { content: TEXT }), "");
  });

  it("tells each fault of a signature from those of a certificate", async () => {
    const message = await signed({ attributes: [{ oid: "2.999.1", values: [der.string("aaaa")] }] });
    assert.equal(await verdict(swap(message, TEXT, encodeUtf8("Total: 92.50"))), "content-changed");
    assert.equal(await verdict(swap(message, der.string("aaaa"), der.string("aaab"))), "bad-signature");
    assert.equal(await verdict(swap(message, der.oid(DATA), der.oid("1.2.840.113549.1.7.5"))), "wrong-content-type");
    assert.equal(await verdict(message, { contentType: "2.999" }), "wrong-content-type");
    assert.equal(await verdict(await signed({ signers: [till, stranger] })), "unknown-ca");
    assert.equal(await verdict(await signed({ certificates: [] })), "signer-not-found");
    assert.equal(await verdict(await signed({ certificates: [] }), { findCertificate: async () => till.chain[0] }), "");
    const sealer = await issueCredential(device, {
      kind: "client",
      subject: "S",
      issuer: root,
      keyUsage: ["keyAgreement"],
    });
    assert.equal(await verdict(await signed({ signers: [sealer] })), "wrong-usage");
  });

  it("asks no responder about the signer of a message that was changed", async () => {
    const online = await createDevice({}, { now: device.clock.now() });
    const ocspUrls = ["http://ca.test/ocsp"];
    const signer = await issueCredential(device, { kind: "client", subject: "Till", issuer: root, ocspUrls });
    const message = await signed({ signers: [signer] });
    const changed = await verify(online, swap(message, TEXT, encodeUtf8("Total: 92.50")), { roots: root.chain });
    assert.deepEqual([changed.valid, changed.signers[0].validation.chain.length, online.requests], [false, 2, []]);
    await verify(online, message, { roots: root.chain });
    assert.equal(online.requests[0], "GET ocsp");
  });

  it("takes attributes in the order received, and refuses ambiguous ones", async () => {
    assert.equal(await verdict(await handMade({ attributes: usual() })), "");
    assert.equal(await verdict(await handMade({ attributes: [...usual(), usual()[0]] })), "malformed");
    assert.equal(await verdict(await handMade({ attributes: usual().slice(1) })), "malformed");
    for (const once of [attribute(5, der.time(0)), attribute(15, der.sequence())]) {
      assert.equal(await verdict(await handMade({ attributes: [...usual(), once] })), "");
      assert.equal(await verdict(await handMade({ attributes: [...usual(), once, once] })), "malformed");
    }
    for (const [number, count] of [
      [6, 1],
      [15, 2],
    ]) {
      const attributes = [{ oid: `1.2.840.113549.1.9.${number}`, values: Array(count).fill(der.sequence()) }];
      await assert.rejects(signed({ attributes }), { code: "invalid-argument" });
    }
  });

  it("finds its signer among strangers with the same key identifier", async () => {
    const [own, other] = [till, stranger].map(({ chain }) => chain[0].profile.subjectKeyId);
    const namesakes = Array(5).fill(swap(stranger.chain[0].der, other, own));
    const among = (...more) =>
      handMade({ attributes: usual(), id: der.element(0x80, own), certificates: [...namesakes, ...more] });
    assert.equal(await verdict(await among(till.chain[0].der)), "");
    assert.equal(await verdict(await among(), { findCertificate: async () => till.chain[0] }), "");
    assert.match(await verdict(await among()), /^bad-signature/);
  });

  it("refuses a signature without attributes whose content is attributes, or is not plain data", async () => {
    assert.equal(await verdict(await handMade({})), "");
    assert.equal(await verdict(await handMade({ content: der.setOf(usual()) })), "malformed");
    assert.equal(await verdict(await handMade({ type: "2.999" })), "malformed");
  });

  it("refuses two contents, none, trailing data, and deep or huge fields", async () => {
    await assert.rejects(verdict(await signed(), { content: TEXT }), /own content/);
    await assert.rejects(verdict(await signed({ detached: true })), /detached/);
    await assert.rejects(verdict(concatBytes(await signed(), TEXT)), /follows its end/);
    const start = "308006092a864886f70d010702a0803080020101";
    await assert.rejects(verdict(fromHex(`${start}3180${"3080".repeat(100)}`)), /nested/);
    await assert.rejects(verdict(fromHex(`${start}318030847fffffff`)), { code: "limit-exceeded" });
  });

  it("encrypts and decrypts, and lists the recipients when it has no key @core", async () => {
    const message = await sealed();
    assert.deepEqual(await opened(inPieces(message, 1)), TEXT);
    const error = await assert.rejects(opened(message, { credentials: [stranger] }), {
      code: "not-found",
      message: /CN=Root/,
    });
    assert.equal(error.details.recipients[0].serialNumber, till.chain[0].serialNumber);
    assert.equal((await inspect(device, message)).type, "auth-enveloped");
  });

  it("yields nothing of a small message whose tag is wrong or short", async () => {
    const fields = fieldsOf(await sealed());
    const tag = fields.pop().subarray(2);
    const rebuilt = (...end) => envelopeOf([...fields, ...end]);
    assert.deepEqual(await opened(rebuilt(der.octetString(tag))), TEXT);
    for (const end of [
      [der.octetString(tag.subarray(0, 12))],
      [der.octetString(tag.map((byte) => byte ^ 1))],
      [der.explicit(1, usual()[1]), der.octetString(tag)],
    ]) {
      await assert.rejects(decrypt(device, rebuilt(...end), { credentials: [till] }).next(), {
        code: "integrity-failed",
      });
    }
  });

  it("refuses a content type that the tag does not cover", async () => {
    const relabelled = swap(await sealed(), der.oid(DATA), der.oid("1.2.840.113549.1.7.2"));
    await assert.rejects(opened(relabelled), { code: "integrity-failed" });

    const [key, nonce] = [new Uint8Array(16), new Uint8Array(12)];
    const recipient = await encodeAgreement(device, till.chain[0], till.chain[0].publicKey, key);
    const vouched = attribute(3, der.oid("2.999"));
    const sealer = createGcmSealer(device, { algorithm: aes128Gcm, key, nonce, associated: der.setOf([vouched]) });
    const [text, tag] = [der.element(0x80, sealer.update(TEXT)), der.octetString(sealer.finish())];
    const cipher = der.sequence(der.oid(aes128Gcm.oid), der.sequence(der.octetString(nonce), der.unsigned(16)));
    const typed = (type) =>
      envelopeOf([
        der.unsigned(0),
        der.setOf([recipient]),
        der.sequence(der.oid(type), cipher, text),
        der.explicit(1, vouched),
        tag,
      ]);
    assert.deepEqual(await opened(typed("2.999")), TEXT);
    await assert.rejects(opened(typed(DATA)), { code: "integrity-failed" });
  });

  it("passes over another recipient of a later version", async () => {
    const [version, recipients, ...rest] = fieldsOf(await sealed());
    const own = new DerReader(recipients, "").content();
    const beside = (number) =>
      envelopeOf([version, der.list(0x31, [der.sequence(der.unsigned(number), der.nullValue()), own]), ...rest]);
    assert.deepEqual(await opened(beside(9)), TEXT);
    await assert.rejects(opened(beside(0)), { code: "malformed" });
  });

  it("accounts for associated data that comes after the message", () =>
    holds(
      fc.property(
        fc.uint8Array({ maxLength: 300, size: "max" }),
        fc.uint8Array({ minLength: 1, maxLength: 70, size: "max" }),
        (text, associated) => {
          const gcm = { algorithm: aes128Gcm, key: new Uint8Array(16).fill(text.length), nonce: new Uint8Array(12) };
          const [sealer, opener] = [createGcmSealer(device, { ...gcm, associated }), createGcmOpener(device, gcm)];
          opener.update(sealer.update(text));
          return opener.finish(tagWithoutAssociated(gcm.key, associated, text.length, sealer.finish()));
        },
      ),
    ));

  it("needs leave for weak ciphers, and refuses a disallowed recipient", async () => {
    const old = await sealed({ cipher: tripleDesCbc });
    await assert.rejects(opened(old), { code: "weak-algorithm" });
    assert.deepEqual(await opened(old, { allow: [weakEncryption] }), TEXT);
    await assert.rejects(opened(await sealed({ cipher: aes128Cbc }), { requireAuthenticated: true }), {
      code: "weak-algorithm",
    });
    await addToStore(device, "disallowed", stranger.chain[0]);
    await assert.rejects(sealed({ recipients: stranger.chain }), { code: "untrusted-peer" });
  });

  it("gives the true content or a clean refusal for any damaged message", async () => {
    const isClean = (error) => assert.ok(isLichenError(error), error.stack);
    const check = async (message) => {
      const chunks = [];
      const { valid } = await verify(device, message, {
        ...trust,
        output: { write: async (chunk) => chunks.push(chunk) },
      });
      if (valid) assert.deepEqual(concatBytes(...chunks), TEXT);
    };
    await holds(
      fc.asyncProperty(mutationsOf(await signed()), (message) => check(message).catch(isClean)),
      400,
    );
    await holds(
      fc.asyncProperty(mutationsOf(await sealed()), (message) =>
        opened(message).then((text) => assert.deepEqual(text, TEXT), isClean),
      ),
      400,
    );
  });

  it("encrypts only to a certificate whose key usage allows it", async () => {
    const only = async (usage) => ({
      recipients: (await issueCredential(device, { kind: "client", subject: "Till", keyUsage: [usage] })).chain,
    });
    assert.ok(await sealed(await only("keyAgreement")));
    await assert.rejects(sealed(await only("digitalSignature")), { code: "invalid-argument", message: /keyAgreement/ });
  });
});
