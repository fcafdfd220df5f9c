import { encodeBase64 } from "../../../src/base/base64.ts";
import { joinBytes } from "../../../src/base/bytes.ts";
import { encrypt, sign } from "../../../src/cms/index.ts";
import { aes256Cbc, aes256Gcm } from "../../../src/crypto/index.ts";
import { sha1 } from "../../../src/crypto/legacy/index.ts";
import {
  composeMessage,
  decryptMessage,
  encryptMessage,
  inspectMessage,
  parseMessage,
  readSignedMessage,
  signMessage,
  verifyMessage,
} from "../../../src/mail/index.ts";
import { addToStore, issueCredential } from "../../../src/x509/index.ts";
import assert from "../../support/assert.js";
import { createSandbox, inPieces } from "../../support/platform.js";
import { all, bytesOf, codesOf, lines, textOf } from "../support.js";

const [TILL, OFFICE] = ["till@example.org", "office@example.org"];

describe("S/MIME", function () {
  this.timeout(120_000);
  let device, root, till, office, trust, plain, signed, opaque;
  const identity = (email, options) =>
    issueCredential(device, { kind: "email", subject: "Someone", emails: [email], issuer: root, ...options });
  const signedBy = (signer, message, options) =>
    textOf(signMessage(device, bytesOf(message), { signers: [signer], ...options }));
  const sealed = (message, options) =>
    textOf(encryptMessage(device, bytesOf(message), { recipients: [office.chain[0]], ...options }));
  const read = (message, options) =>
    readSignedMessage(device, bytesOf(message), { ...trust, credentials: [office], ...options });
  const wrapped = async (cms) =>
    `From: ${TILL}\r\nContent-Type: application/pkcs7-mime\r\nContent-Transfer-Encoding: base64\r\n\r\n${encodeBase64(await all(cms))}`;
  const withSignature = async (content, cms) =>
    `From: ${TILL}\nContent-Type: multipart/signed; protocol="application/x-pkcs7-signature"; boundary=b\n\n--b\n${content}\n--b\n` +
    `Content-Type: application/x-pkcs7-signature\nContent-Transfer-Encoding: base64\n\n${encodeBase64(await all(cms))}\n--b--\n`;

  async function verdict(message, options) {
    const { valid, problems, signers } = await verifyMessage(device, bytesOf(message), { ...trust, ...options });
    const own = signers.flatMap((one) => [...one.signatureProblems, ...(one.validation?.problems ?? [])]);
    assert.equal(valid, problems.length + own.length === 0);
    return codesOf({ problems: [...problems, ...own] });
  }

  before(async () => {
    device = createSandbox();
    root = await issueCredential(device, { kind: "ca", subject: "Root" });
    [till, office] = [await identity(TILL), await identity(OFFICE)];
    trust = { roots: root.chain, offline: true };
    const attachments = [{ name: "a.bin", content: Uint8Array.of(10, 13, 200) }];
    plain = await textOf(
      composeMessage(device, { from: TILL, to: OFFICE, subject: "Report", text: "Total: 12.50\n", attachments }),
    );
    signed = await signedBy(till, plain);
    opaque = await signedBy(till, plain, { opaque: true });
  });

  it("opens signing and encryption in either order @core", async () => {
    const layered = [await sealed(signed), await signedBy(till, await sealed(plain, { cipher: aes256Gcm }))];
    for (const text of layered) {
      const { valid, encrypted, message } = await read(text);
      assert.deepEqual([valid, encrypted, text.includes("12.50")], [true, true, false]);
      assert.deepEqual(message, await parseMessage(bytesOf(plain)));
    }
  });

  it("signs in 7 bits whatever the label's spelling, and knows a renamed message by either name", async () => {
    assert.match(await signedBy(till, `From: ${TILL}\nContent-Transfer-Encoding: 8-bit\n\n\xe9`), /^[\r\n -~]+$/);
    const renamed = opaque.replace("pkcs7-mime", "octet-stream").replace('filename="smime.p7m"', 'filename="a.dat"');
    assert.equal(await verdict(renamed), "");
  });

  it("verifies a stream, and gives the message without its signature", async () => {
    for (const text of [signed, opaque]) {
      for (const source of [() => inPieces(bytesOf(text), 7), inPieces(bytesOf(text), 100)]) {
        const chunks = [];
        const { valid } = await verifyMessage(device, source, {
          ...trust,
          output: { write: async (chunk) => chunks.push(chunk) },
        });
        assert.deepEqual([valid, joinBytes(chunks)], [true, bytesOf(plain)]);
      }
    }
    const output = { write: () => Promise.reject(new Error("disk full")) };
    await assert.rejects(verdict(signed, { output }), /disk full/);
  });

  it("copes with LF line ends, and with a signature over them", async () => {
    assert.equal(await verdict(signed.replace(/\r/g, "")), "");
    const content = "Content-Type: text/plain\n\none\ntwo";
    assert.equal(
      await verdict(await withSignature(content, sign(device, bytesOf(content), { signers: [till], detached: true }))),
      "",
    );
  });

  it("notices any change to the signed bytes, even one that means the same", async () => {
    for (const [from, to] of [
      ["12.50", "92.50"],
      ["text/plain;", "text/plain; "],
    ]) {
      assert.equal(await verdict(signed.replace(from, to)), "content-changed");
      assert.equal(await verdict(signed.replace(from, to).replace(/\r/g, "")), "content-changed");
    }
    assert.equal((await read(signed.replace("12.50", "92.50"))).message, undefined);
  });

  it("checks the signer's certificate, and that it is for mail", async () => {
    assert.equal(await verdict(await signedBy(await identity(TILL, { issuer: undefined }), plain)), "unknown-ca");
    assert.equal(await verdict(await signedBy(await identity(TILL, { kind: "code" }), plain)), "wrong-usage");
  });

  it("checks the signer against the From address", async () => {
    const from = (value) => signed.replace(`From: ${TILL}\r\n`, value && `${value}\r\n`);
    assert.equal(await verdict(from("From: Till <till@EXAMPLE.org>")), "");
    const lies = [
      OFFICE,
      `"${TILL}" <${OFFICE}>`,
      `${TILL}, ${OFFICE}`,
      `<${TILL}> ${OFFICE}`,
      `=?utf-8?Q?till=40example.org?=`,
    ];
    for (const lie of lies) assert.equal(await verdict(from(`From: ${lie}`)), "wrong-sender", lie);
    assert.equal(await verdict(from(`From: ${OFFICE}`), { pins: [till.chain[0]] }), "wrong-sender");
    assert.equal(await verdict(signed, { pins: [till.chain[0]], email: OFFICE }), "wrong-sender");
    assert.equal(await verdict(from("")), "wrong-sender");
    assert.equal(await verdict(from(""), { email: TILL }), "");
    assert.equal(await verdict(from(`From: ${OFFICE}`), { dangerouslySkipCertificates: true }), "");
  });

  it("checks a From that lies inside a layer", async () => {
    const inner = lines(`From: ${OFFICE}`, "", "Pay me.");
    assert.equal(await verdict(await wrapped(sign(device, inner, { signers: [till] }))), "wrong-sender");
    const hidden = await wrapped(encrypt(device, inner, { recipients: [office.chain[0]] }));
    const result = await read(await signedBy(till, hidden));
    assert.deepEqual([result.valid, result.message, codesOf(result)], [false, undefined, "wrong-sender"]);
  });

  it("prefers a signed header to the one outside", async () => {
    const cms = sign(device, lines("Subject: signed", "", ""), { signers: [till] });
    assert.equal((await read(`Subject: forged\r\n${await wrapped(cms)}`)).message.subject, "signed");
  });

  it("refuses a header that other programs may read differently", async () => {
    const additions = [
      `From: ${TILL}`,
      "Content-Type: text/plain",
      "Content-Transfer-Encoding: 7bit\r\nContent-Transfer-Encoding: base64",
      `X: y\rFrom: ${OFFICE}`,
      `junk\r\nFrom: ${OFFICE}`,
    ];
    for (const addition of additions)
      assert.equal(await verdict(signed.replace("\r\n\r\n", `\r\n${addition}\r\n\r\n`)), "malformed");
  });

  it("refuses a multipart in which other programs may find other parts", async () => {
    const forgeries = [
      signed.replace("\r\n\r\n", "\r\nContent-Transfer-Encoding: quoted-printable\r\n\r\n"),
      signed.replace("\r\n\r\n", "\r\nContent-Transfer-Encoding: base64\r\n\r\n"),
      `${signed.replace(/boundary=".*"/, '$&; boundary=" x"')}-- x\r\n\r\nPay me.\r\n-- x--`,
      signed.replace(/boundary="(.*)"/, `boundary=x; (,) BOUNDARY*1="$1"`),
      signed.replace(/boundary=".*"/, "(; boundary=x;) $&"),
    ];
    for (const forgery of forgeries) assert.equal(await verdict(forgery), "malformed");
    for (const harmless of ['$&; x-boundary="boundary"', 'boundary*0="$1"; boundary*1="$2"'])
      assert.equal(await verdict(signed.replace(/boundary="(.)(.*)"/, harmless)), "");
    assert.equal(await verdict(signed.replace("\r\n\r\n", "\r\nContent-Transfer-Encoding: 8bit\r\n\r\n")), "");
  });

  it("never reports a partly signed message as signed", async () => {
    const boundary = /boundary="(.*)"/.exec(signed)[1];
    const beside = (text) =>
      `From: ${TILL}\r\nContent-Type: multipart/mixed; boundary=m\r\n\r\n--m\r\n\r\nPay me.\r\n--m\r\n${text}\r\n--m--\r\n`;
    const forgeries = [
      beside(signed),
      beside(opaque),
      signed.replace(`--${boundary}--`, `--${boundary}\r\n\r\nPay me.`),
      signed.replace(`--${boundary}`, "$& x\r\n\r\nPay me.\r\n$&"),
      `${signed}--other\r\n\r\nPay me.\r\n--other--`,
      signed.replace(`--${boundary}--`, `--${boundary}\r\n\r\nPay me.\r\n$&`),
      signed.replace("Content-Type: application/pkcs7-signature", "Content-Type: text/plain"),
    ];
    for (const forgery of forgeries) {
      assert.equal(await verdict(forgery), "partly-signed");
      assert.equal(codesOf(await read(forgery)), "partly-signed");
      const { signed, partlySigned } = await inspectMessage(device, bytesOf(forgery));
      assert.deepEqual([signed, partlySigned], [false, true]);
    }
    assert.equal(codesOf(await read(plain)), "not-signed");
    assert.equal(codesOf(await read(await sealed(plain))), "not-signed");
  });

  it("refuses a signature that brings content of its own, or of another type", async () => {
    const own = sign(device, lines("", "Good day."), { signers: [till] });
    await assert.rejects(verdict(await withSignature("\nPay me.", own)), { code: "malformed" });
    const other = sign(device, lines("", "Pay me."), { signers: [till], contentType: "1.2.3" });
    assert.equal(await verdict(await wrapped(other)), "wrong-content-type");
  });

  it("needs every layer to be valid, and refuses too many", async () => {
    assert.equal((await read(await signedBy(till, signed.replace("12.50", "92.50")))).valid, false);
    let text = signed;
    for (let i = 0; i < 6; i++) text = await sealed(text);
    await assert.rejects(read(text), { code: "limit-exceeded" });
  });

  it("does not decrypt a part that other content surrounds", async () => {
    const trap = `Content-Type: multipart/mixed; boundary=m\r\n\r\n--m\r\n${await sealed(plain)}\r\n--m--`;
    await assert.rejects(all(decryptMessage(device, bytesOf(trap), { credentials: [office] })), /not encrypted/);
  });

  it("makes 8-bit and binary parts 7-bit before it signs them", async () => {
    const raw =
      `From: ${TILL}\nContent-Type: multipart/mixed; boundary=b\n\n--b\n\nGr\xc3\xbc\xc3\x9fe\nx\n--b\n` +
      "Content-Type: a/b\nContent-Transfer-Encoding: binary\n\n\n\xff\r\0\n--b--\n";
    const text = await signedBy(till, raw);
    assert.match(text, /^(?:[ -~]*\r\n)+$/);
    const { message } = await read(text);
    assert.deepEqual([message.text, message.attachments[0].content], ["Grüße\nx", bytesOf("\n\xff\r\0")]);
  });

  it("signs no message that is cut short, and walks none that is nested too deeply", async () => {
    await assert.rejects(signedBy(till, plain.slice(0, -20)), /cut short/);
    const deep = Array.from({ length: 30 }, (_, i) => `Content-Type: multipart/mixed; boundary=${i}\n\n--${i}\n`).join(
      "",
    );
    for (const work of [() => signedBy(till, deep), () => verdict(deep)])
      await assert.rejects(work, { code: "limit-exceeded" });
  });

  it("refuses a weak hash before it writes anything", async () => {
    for (const opaque of [false, true]) {
      await assert.rejects(signMessage(device, bytesOf(plain), { signers: [till], hash: sha1, opaque }).next(), {
        code: "weak-algorithm",
      });
    }
    const weak = await signedBy(till, plain, { hash: sha1, allow: [sha1] });
    assert.deepEqual([await verdict(weak), await verdict(weak, { allow: [sha1] })], ["weak-algorithm", ""]);
  });

  it("says whether a message is signed, is encrypted, and can be decrypted", async () => {
    const facts = async (text, keys) => {
      const found = await inspectMessage(device, bytesOf(text), keys);
      return Object.keys(found)
        .filter((key) => found[key] === true)
        .join();
    };
    const secret = await sealed(signed);
    assert.deepEqual([await facts(plain), await facts(signed), await facts(opaque)], ["", "signed", "signed"]);
    assert.equal(await facts(opaque.replace("application/pkcs7-mime", "application/octet-stream")), "signed");
    assert.equal(await facts(secret, { credentials: [till] }), "encrypted");
    assert.equal(await facts(secret, { credentials: [office] }), "encrypted,canDecrypt");
    assert.equal(await facts(secret, { findCredential: async () => office }), "encrypted,canDecrypt");
  });

  it("finds certificates and keys in the store, or through a finder", async () => {
    const own = createSandbox();
    await assert.rejects(all(signMessage(own, bytesOf(plain))), { code: "not-found" });
    await assert.rejects(all(encryptMessage(own, bytesOf(plain), { trust })), { code: "not-found" });
    const impostor = (await identity(OFFICE, { issuer: undefined })).chain[0];
    await addToStore(own, "ca", impostor);
    for (const wrong of [impostor, till.chain[0]]) {
      await assert.rejects(all(encryptMessage(own, bytesOf(plain), { trust, findCertificate: async () => wrong })), {
        code: "untrusted-peer",
      });
    }
    const found = await textOf(
      encryptMessage(own, bytesOf(signed), { trust, findCertificate: async () => office.chain[0] }),
    );
    assert.ok((await read(found, { credentials: [], findCredential: async () => office })).valid);

    await addToStore(own, "my", office);
    await assert.rejects(all(signMessage(own, bytesOf(plain))), { code: "not-found" });
    await addToStore(own, "my", till);
    assert.ok(
      (await readSignedMessage(own, encryptMessage(own, signMessage(own, bytesOf(plain)), { trust }), trust)).valid,
    );
    const bare = await signedBy(till, plain, { certificates: [] });
    assert.equal(await verdict(bare), "signer-not-found");
    assert.equal(await verdict(bare, { findCertificate: async () => till.chain[0] }), "");
  });

  it("fails alike wherever CBC content was changed, in its padding or before", async () => {
    const content = bytesOf(await signedBy(till, plain, { opaque: true }));
    const intact = await all(encrypt(device, content, { recipients: [office.chain[0]], cipher: aes256Cbc }));
    assert.ok((await read(await wrapped([intact]))).valid);
    const results = [];
    for (const fromEnd of [13, 29, 44, 60, 100, 150]) {
      const changed = intact.map((byte, at) => (at === intact.length - fromEnd ? byte ^ 0x55 : byte));
      results.push(await read(await wrapped([changed])));
    }
    for (const result of results) assert.deepEqual(result, { ...results[0], valid: false });
  });

  it("does not quote the unsigned From of a decrypted message", async () => {
    const forged = bytesOf((await signedBy(till, plain)).replace(`From: ${TILL}`, "From: moved@example.org"));
    const { problems } = await read(await wrapped(encrypt(device, forged, { recipients: [office.chain[0]] })));
    assert.deepEqual([problems[0].code, problems[0].message.includes("moved")], ["wrong-sender", false]);
  });
});
