import assert from "node:assert/strict";
import * as nodeCrypto from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:https";
import { openZip } from "../../src/archive/index.ts";
import { readSequence } from "../../src/asn1/der-reader.ts";
import * as der from "../../src/asn1/der-writer.ts";
import { concatBytes } from "../../src/base/bytes.ts";
import { decrypt, encrypt, inspect } from "../../src/cms/index.ts";
import * as crypto from "../../src/crypto/index.ts";
import { rawRsaPrivate, rawRsaPublic, weakEncryption, zipCrypto } from "../../src/crypto/legacy/index.ts";
import * as x509 from "../../src/x509/index.ts";
import { fileOf } from "../archive/archives.js";
import { OLD_METHODS, oldZip } from "../archive/pkzip1.js";
import { all, flipped, logText, noise, textOf } from "../archive/samples.js";
import { createSandbox, platform } from "../support/platform.js";
import { lichen, needsPrograms, runOk, useFolder } from "../support/workstation.js";

describe("less usual files of OpenSSL and Info-ZIP", () => {
  needsPrograms("openssl", "unzip", "zip");
  const folder = useFolder();
  const device = createSandbox();
  const read = (name) => readFileSync(folder.file(name));
  const write = (name, bytes) => writeFileSync(folder.file(name), bytes);
  const run = (program, line) => runOk(program, line.split(" "), { cwd: folder.path });
  const openssl = async (line) => (await run("openssl", line)).stdout;
  const command = (line) => lichen("node", line.split(" "), { cwd: folder.path });
  const certificates = (name) => x509.readCertificates(read(name));
  const EC = "ec -pkeyopt ec_paramgen_curve:P-256";
  const make = (name, subject, more = "", key = EC) =>
    openssl(`req -x509 -nodes -newkey ${key} -keyout ${name}.key -out ${name}.pem -subj /CN=${subject}${more}`);
  const under = (ca) => ` -CA ${ca}.pem -CAkey ${ca}.key`;
  async function problemsOf(leaf, roots, options) {
    const { problems } = await x509.validate(device, certificates(leaf), {
      roots: [roots].flat().flatMap(certificates),
      offline: true,
      ...options,
    });
    return problems.map(({ code }) => code).join();
  }
  before(async () => {
    await make("ca", "CA");
    await make("site", "other.test", `${under("ca")} -addext subjectAltName=DNS:site.test`);
    await make("old", "meter.test", under("ca"));
  });

  it("reads Shrink and Implode as unzip does, past many clearings of the table", async () => {
    const data = concatBytes(logText(200_000), noise(30_000), new Uint8Array(70_000), logText(50_000, 2));
    for (const [method, flags] of OLD_METHODS) {
      write("old.zip", oldZip(data, method, flags));
      assert.ok((await run("unzip", "-p old.zip")).bytes.equals(data), method);
      assert.deepEqual(await all((await openZip(device, fileOf(read("old.zip")))).read("old.txt")), data);
    }
  });

  it("sets the time of an entry under ZipCrypto, whose password test holds the old one", async () => {
    await run("zip", "-P pw time.zip ca.pem");
    const zip = await openZip(platform, folder.file("time.zip"), { mode: "update", allow: [zipCrypto] });
    await zip.setModified("ca.pem", new Date(2001, 1, 3, (new Date().getHours() + 5) % 24));
    await zip.close();
    await run("unzip", "-P pw -t time.zip");
    assert.match((await run("unzip", "-ZT time.zip")).stdout, /20010203/);
  });

  it("obeys the trust settings of a root, and never drops them", async () => {
    for (const [settings, expected] of [
      ["-addtrust serverAuth -setalias CA", /^$/],
      ["-addreject emailProtection", /^$/],
      ["-addtrust emailProtection", /wrong-usage/],
      ["-addreject serverAuth", /distrusted/],
      ["-addtrust serverAuth -addreject anyExtendedKeyUsage", /distrusted/],
    ]) {
      const pem = await openssl(`x509 -in ca.pem -trustout ${settings}`);
      write("trusted.pem", pem);
      assert.match(await problemsOf("site.pem", "trusted.pem", { host: "site.test" }), expected, settings);
      assert.equal(x509.encodeCertificates(certificates("trusted.pem")), pem);
      await assert.rejects(x509.addToStore(device, "root", certificates("trusted.pem")[0]), { code: "unsupported" });
    }
    assert.match(await problemsOf("site.pem", ["ca.pem", "trusted.pem"], { host: "site.test" }), /distrusted/);
  });

  it("takes a common name for a host only when asked, alone, and within name constraints", async () => {
    const [host, matchCommonName] = ["meter.test", true];
    assert.match(
      (await command("verify old.pem --roots ca.pem --host meter.test --offline")).stdout,
      /--match-common-name/,
    );
    assert.equal(
      (await command("verify old.pem --roots ca.pem --host meter.test --offline --match-common-name")).status,
      0,
    );
    assert.equal(await problemsOf("old.pem", "ca.pem", { host }), "wrong-name");
    assert.equal(await problemsOf("old.pem", "ca.pem", { host: "else.test", matchCommonName }), "wrong-name");
    assert.equal(await problemsOf("site.pem", "ca.pem", { host: "other.test", matchCommonName }), "wrong-name");
    await make("bound", "Bound", " -addext nameConstraints=critical,permitted;DNS:plant.test");
    await make("stray", host, under("bound"));
    assert.equal(await problemsOf("stray.pem", "bound.pem", { host, matchCommonName }), "name-constraint");
  });

  it("has a certificate's common name and thumbprints, and pins by what OpenSSL prints", async () => {
    const [[leaf], printed] = [
      certificates("old.pem"),
      (hash) => openssl(`x509 -in old.pem -noout -fingerprint -${hash}`),
    ];
    assert.deepEqual([leaf.commonName, leaf.sha1], ["meter.test", nodeCrypto.hash("sha1", leaf.der)]);
    const verify = async (name, ...more) =>
      (await lichen("node", ["verify", name, "--pin", ...more], { cwd: folder.path })).status;
    const curl = `sha256//${nodeCrypto.hash("sha256", leaf.publicKeyInfo, "base64")}`;
    assert.deepEqual(
      [await verify("old.pem", await printed("sha256")), await verify("old.pem", curl), await verify("site.pem", curl)],
      [0, 0, 1],
    );
    assert.equal(await verify("old.pem", await printed("sha1"), "--allow", "sha1"), 0);
    await assert.rejects(x509.validate(device, leaf, { pins: [{ certificateSha256: leaf.sha1 }] }), {
      code: "invalid-argument",
    });
  });

  it("checks another name than the URL's in HTTPS", async () => {
    const server = createServer({ cert: read("site.pem"), key: read("site.key") }, (request, response) =>
      response.end(request.socket.servername),
    );
    await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
    const fetch = (more) => command(`fetch https://127.0.0.1:${server.address().port}/ --roots ca.pem${more}`);
    try {
      assert.equal((await fetch(" --certificate-name site.test")).stdout, "site.test");
      for (const more of ["", " --certificate-name else.test"]) assert.match((await fetch(more)).stderr, /is not for/);
    } finally {
      server.close();
    }
  });

  it("checks a PFX by PBMAC1, and refuses a key short enough to guess", async () => {
    // Debian's OpenSSL cannot write one yet, so its MAC is made here from Node's primitives.
    await openssl(
      "pkcs12 -export -in site.pem -inkey site.key -nomac -keypbe NONE -certpbe NONE -passout pass: -out bare.pfx",
    );
    const fields = readSequence(read("bare.pfx"), "PFX");
    const [version, outer] = [fields.element(), fields.element()];
    const inner = readSequence(outer, "PFX");
    inner.oid();
    const [safe, salt] = [inner.enter(0xa0).content(4), Buffer.from("saltsalt")];
    function pfx(length, content = safe) {
      const mac = nodeCrypto
        .createHmac("sha512", nodeCrypto.pbkdf2Sync("grün", salt, 9, length, "sha256"))
        .update(content)
        .digest();
      const hmac = (number) => der.sequence(der.oid(`1.2.840.113549.2.${number}`), der.nullValue());
      const kdf = der.sequence(
        der.oid("1.2.840.113549.1.5.12"),
        der.sequence(der.octetString(salt), der.unsigned(9), der.unsigned(length), hmac(9)),
      );
      const identifier = der.sequence(der.oid("1.2.840.113549.1.5.14"), der.sequence(kdf, hmac(11)));
      return der.sequence(
        version,
        outer,
        der.sequence(der.sequence(identifier, der.octetString(mac)), der.octetString(salt)),
      );
    }
    const open = (bytes, password = "grün") => x509.readPkcs12(device, bytes, { password });
    assert.equal((await open(pfx(32))).credentials.length, 1);
    await assert.rejects(open(pfx(32), "wrong"), { code: "wrong-password" });
    await assert.rejects(open(pfx(32, salt)), { code: "wrong-password" });
    await assert.rejects(open(pfx(1)), { code: "malformed" });
  });

  it("writes a PFX with the work that the platform affords, and tells how far it is", async () => {
    const credential = await x509.readCredential(device, concatBytes(read("site.pem"), read("site.key")));
    for (const [nativeCrypto, count] of [
      [device.nativeCrypto, 100_000],
      [undefined, 2048],
    ]) {
      const seen = [];
      write(
        "made.pfx",
        await x509.encodePkcs12({ ...device, nativeCrypto }, credential, {
          password: "pw",
          onProgress: (step) => seen.push(step),
        }),
      );
      assert.match(
        (await run("openssl", "pkcs12 -in made.pfx -passin pass:pw -info -noout")).stderr,
        new RegExp(`Iteration ${count}`),
      );
      assert.ok(seen.length > 50 && seen.every(({ fraction }, i) => fraction >= (seen[i - 1]?.fraction ?? 0)));
      assert.deepEqual(seen.at(-1), { fraction: 1, iterations: count });
    }
  });

  it("opens the store with its secret as Notepad saves it again", async () => {
    const secret = await openssl("rand -hex 32");
    write("secret", secret);
    assert.equal((await command("store add my site.pem --key site.key --name site --store-secret secret")).status, 0);
    for (const [text, isRight] of [
      [`\ufeff${secret.trim()} \r\n`, true],
      [`0${secret}`, false],
    ]) {
      write("secret", Buffer.from(text, "utf16le"));
      assert.equal(
        (await command("cms sign ca.pem --cert cert:/User/My/site --out signed --store-secret secret")).status === 0,
        isRight,
      );
    }
  });

  it("does raw RSA", async () => {
    const pair = nodeCrypto.generateKeyPairSync("rsa", { modulusLength: 2048 });
    const key = await crypto.readPrivateKey(device, pair.privateKey.export({ type: "pkcs8", format: "pem" }));
    const block = concatBytes(Uint8Array.of(0, 1), noise(254));
    const signed = new Uint8Array(
      nodeCrypto.privateEncrypt({ key: pair.privateKey, padding: nodeCrypto.constants.RSA_NO_PADDING }, block),
    );
    for (const each of [device, { ...device, nativeCrypto: undefined }]) {
      assert.deepEqual(new Uint8Array(await rawRsaPrivate(each, { key, block: block.subarray(1) })), signed);
      assert.deepEqual(new Uint8Array(rawRsaPublic(each, { key: key.publicKey, block: signed })), block);
    }
    await assert.rejects(rawRsaPrivate(device, { key, block: new Uint8Array(256).fill(255) }), {
      code: "invalid-argument",
    });
  });

  it("signs and verifies Ed448, and refuses what is forged", async () => {
    const allow = [crypto.ed448];
    await make("ed", "Ed", "", "ed448");
    await make("ed-leaf", "Leaf", under("ed"), "ed448");
    assert.equal(await problemsOf("ed-leaf.pem", "ed.pem", { allow }), "");
    assert.match(await problemsOf("ed-leaf.pem", "ed.pem"), /unsupported/);
    assert.equal(
      (
        await command(
          "cert issue --kind server --ca ed.pem --ca-key ed.key --host a.test --key-type ed448 --out own.pem --key-out own.key",
        )
      ).status,
      0,
    );
    await openssl("verify -CAfile ed.pem own.pem");
    assert.equal(await openssl("pkey -in own.key -pubout"), await openssl("x509 -in own.pem -noout -pubkey"));

    const key = await crypto.readPrivateKey(device, read("ed.key"), { allow });
    const [algorithm, message] = [crypto.signatureAlgorithmFor(key.publicKey), noise(200)];
    const signature = await key.sign(device, { algorithm, message });
    assert.ok(nodeCrypto.sign(null, message, read("ed.key")).equals(signature));
    const holds = (changes) =>
      crypto.verifySignature(device, { key: key.publicKey, algorithm, message, signature, allow, ...changes });
    assert.ok(holds() && !holds({ message: flipped(message, 0) }) && !holds({ signature: signature.subarray(1) }));
    for (const at of [0, 56, 57, 112, 113]) assert.ok(!holds({ signature: flipped(signature, at) }));
    const neutral = concatBytes(Uint8Array.of(1), new Uint8Array(56));
    assert.ok(
      !holds({ key: { ...key.publicKey, bytes: neutral }, signature: concatBytes(neutral, new Uint8Array(57)) }),
    );
  });

  it("encrypts and decrypts CMS under a password", async () => {
    write("plain", "hello");
    for (const cipher of ["aes128", "aes256", "des3"]) {
      await openssl(`cms -encrypt -${cipher} -pwri_password pw -in plain -outform DER -out theirs site.pem`);
      const open = (password) => textOf(decrypt(device, read("theirs"), { password, allow: [weakEncryption] }));
      assert.equal(await open("pw"), "hello");
      await assert.rejects(open("wrong"), { code: "wrong-password" });
    }
    for (const cipher of [crypto.aes128Cbc, crypto.aes256Gcm]) {
      write(
        "ours",
        await all(encrypt(device, read("plain"), { recipients: [], password: "pw", iterations: 9, cipher })),
      );
      assert.equal(await openssl("cms -decrypt -pwri_password pw -inform DER -in ours"), "hello");
    }
    assert.equal((await inspect(device, read("ours"))).takesPassword, true);
    await assert.rejects(all(decrypt(device, read("ours"))), { code: "password-required" });
    await command("cms encrypt plain --to-password --password pw --out sealed");
    await command("cms decrypt sealed --password pw --out opened");
    assert.equal(String(read("opened")), "hello");
  });
});
