import { readSequence } from "../../src/asn1/der-reader.ts";
import * as der from "../../src/asn1/der-writer.ts";
import { readPem, writePem } from "../../src/asn1/pem.ts";
import { decodeBase64 } from "../../src/base/base64.ts";
import { concatBytes, fromHex, toHex } from "../../src/base/bytes.ts";
import { isLichenError } from "../../src/base/errors.ts";
import { encodeUtf16, encodeUtf8 } from "../../src/base/text.ts";
import {
  encodePrivateKey,
  encodePublicKey,
  readPrivateKey,
  readPublicKey,
  writePrivateKey,
} from "../../src/crypto/index.ts";
import { pbeSha1TripleDes, weakEncryption } from "../../src/crypto/legacy/index.ts";
import { encryptWithPassword } from "../../src/crypto/keys/password-encryption.ts";
import { readFile } from "../../src/files/index.ts";
import assert from "../support/assert.js";
import { platform, useScratchFolder } from "../support/platform.js";
import { fc, holds, mutationsOf } from "../support/property.js";
import { ENCRYPTED, SAMPLES } from "./samples.js";
import { describeEachPath, flipBit, samplePrivateKey, samplePublicKey } from "./support.js";

const password = "pässword";
const allow = [weakEncryption];
const assertIs = (key, name) => assert.deepEqual(key.publicKey.spki, samplePublicKey(name).spki);

describeEachPath("reading key files", (platform) => {
  for (const [name, { pkcs8 }] of Object.entries(SAMPLES)) {
    it(`reads ${name}, and writes it back as OpenSSL wrote it`, async () => {
      const key = await readPrivateKey(platform, decodeBase64(pkcs8));
      assertIs(key, name);
      assert.deepEqual(await encodePrivateKey(platform, key, { encoding: "der" }), decodeBase64(pkcs8));
      assert.deepEqual(readPublicKey(encodePublicKey(key.publicKey)).spki, key.publicKey.spki);
      if (name === "ed25519") return;
      for (const encoding of ["pem", "der"]) {
        assertIs(
          await readPrivateKey(platform, await encodePrivateKey(platform, key, { format: "traditional", encoding })),
          name,
        );
      }
    });
  }

  for (const [name, pem] of Object.entries(ENCRYPTED)) {
    it(`decrypts OpenSSL's ${name} @core`, async () => {
      assertIs(await readPrivateKey(platform, pem, { password, allow }), "p256");
    });

    it(`tells a missing password from a wrong one in ${name}`, async () => {
      await assert.rejects(readPrivateKey(platform, pem, { allow }), { code: "password-required" });
      const property = fc.asyncProperty(fc.string(), async (wrong) => {
        await assert.rejects(readPrivateKey(platform, pem, { password: wrong, allow }), { code: "wrong-password" });
      });
      await holds(property, name === "pem" ? 1000 : 20);
    });
  }
});

describe("key files", () => {
  const scratch = useScratchFolder();
  const plain = writePem("PRIVATE KEY", decodeBase64(SAMPLES.p256.pkcs8));

  it("finds the key however the file was saved or labelled", async () => {
    const other = writePem("EC PARAMETERS", der.oid("1.2.840.10045.3.1.7"));
    for (const input of [
      encodeUtf16(`\ufeff${plain.replace(/\n/g, "\r\n")}`, "le"),
      encodeUtf8(`\ufeffBag Attributes\n    friendlyName: till\n${other}${plain}the end`),
      plain.replace(/PRIVATE/g, "RSA PRIVATE"),
      encodeUtf8(SAMPLES.p256.pkcs8),
    ]) {
      assertIs(await readPrivateKey(platform, input, { password: () => assert.fail("no need to ask") }), "p256");
    }
    assertIs(
      await readPrivateKey(platform, ENCRYPTED.pbes2.replace(/\n/g, "\r\n"), { password: async () => password }),
      "p256",
    );
  });

  it("reads the BER sample of RFC 8410", async () => {
    const ber = decodeBase64("MIACAQAwgAYDK2VwAAAEIgQg1O5y2/kTWErVttjx92n4rTr+fCjL8dT74Jeoj0R1WEIAAA==");
    const spki = decodeBase64("MCowBQYDK2VwAyEAGb9ECWmEzf6FQbrBZ9w7lshQhqowtrbLDFw4rXAxZuE=");
    for (const input of [ber, writePem("PRIVATE KEY", ber)]) {
      assert.deepEqual((await readPrivateKey(platform, input)).publicKey.spki, spki);
    }
  });

  it("reads BER at every layer of an encrypted key", async () => {
    const open = (...parts) => concatBytes(fromHex("3080"), ...parts, fromHex("0000"));
    for (const name of ["rsa1024", "p256"]) {
      const fields = readSequence(decodeBase64(SAMPLES[name].pkcs8), "key");
      const [version, algorithm, inner] = [fields.element(), fields.element(), fields.content()];
      const plain = open(version, algorithm, der.octetString(open(readSequence(inner, "key").rest())));
      const { algorithmIdentifier, ciphertext } = await encryptWithPassword(platform, plain, {
        password,
        iterations: 1,
      });
      assertIs(
        await readPrivateKey(platform, open(algorithmIdentifier, der.octetString(ciphertext)), { password }),
        name,
      );
    }
  });

  it("says what a file holds instead", async () => {
    const pfx = der.sequence(der.unsigned(3), der.sequence(der.oid("1.2.840.113549.1.7.1")));
    for (const [input, message] of [
      [encodePublicKey(samplePublicKey("p256")), /holds: PUBLIC KEY/],
      [pfx, /PFX/],
      ["<html>", /HTML/],
      ["PuTTY-User-Key-File-3: ssh-rsa", /SSH/],
      ["", /empty/],
    ]) {
      await assert.rejects(readPrivateKey(platform, input), { code: "malformed", message });
    }
    assert.throws(() => readPublicKey(plain), /holds: PRIVATE KEY/);
    await assert.rejects(readPrivateKey(platform, new Uint8Array((1 << 20) + 1)), { code: "limit-exceeded" });
  });

  it("tells weak and unknown encryption, and too many iterations, from a wrong password", async () => {
    for (const pem of [ENCRYPTED.pkcs12, ENCRYPTED.pem]) {
      await assert.rejects(readPrivateKey(platform, pem, { password }), { code: "weak-algorithm" });
    }
    const hex = toHex(readPem(ENCRYPTED.pbes2)[0].decode());
    for (const unknown of [
      fromHex(hex.replace("6086480165030401", "6086480165030409")),
      ENCRYPTED.pem.replace("AES-128", "IDEA"),
    ]) {
      await assert.rejects(readPrivateKey(platform, unknown, { password, allow }), { code: "unsupported" });
    }
    for (const pem of [ENCRYPTED.pbes2, ENCRYPTED.pkcs12]) {
      await assert.rejects(readPrivateKey(platform, pem, { password, allow, maxIterations: 39 }), {
        code: "limit-exceeded",
      });
    }
    const endless = der.sequence(
      der.oid("1.2.840.113549.1.12.1.3"),
      der.sequence(der.octetString(fromHex("00")), der.unsigned(2_000_001)),
    );
    const file = der.sequence(endless, der.octetString(new Uint8Array(8)));
    await assert.rejects(readPrivateKey(platform, file, { password, allow }), { code: "limit-exceeded" });
  });

  it("keeps an empty password apart from an absent one, and never drops a password", async () => {
    const key = await samplePrivateKey("p256");
    const options = { scheme: pbeSha1TripleDes, iterations: 2, allow };
    const file = await encodePrivateKey(platform, key, { ...options, password: "" });
    assertIs(await readPrivateKey(platform, file, { password: "", allow }), "p256");
    await assert.rejects(readPrivateKey(platform, file, { password: null, allow }), { code: "wrong-password" });
    await assert.rejects(encodePrivateKey(platform, key, { ...options, password, allow: [] }), {
      code: "weak-algorithm",
    });
    await assert.rejects(encodePrivateKey(platform, key, { format: "traditional", password }), {
      code: "invalid-argument",
    });
  });

  it("refuses an EC key whose secret was damaged", async () => {
    const damaged = flipBit(decodeBase64(SAMPLES.p256.pkcs8), 8 * 50);
    await assert.rejects(readPrivateKey(platform, damaged), { code: "malformed", message: /do not match/ });
    for (const byte of [0, 0xff]) {
      await assert.rejects(readPrivateKey(platform, damaged.fill(byte, 36, 68)), {
        code: "malformed",
        message: /range/,
      });
    }
  });

  it("throws only its own errors on a damaged file", async () => {
    const encrypted = [ENCRYPTED.pbes2, ENCRYPTED.pkcs12].map((pem) => readPem(pem)[0].decode());
    const samples = ["rsa1024", "p256", "ed25519", "dsa1024"].map((name) => decodeBase64(SAMPLES[name].pkcs8));
    for (const bytes of [...samples, ...encrypted]) {
      const property = fc.asyncProperty(mutationsOf(bytes), async (damaged) => {
        await readPrivateKey(platform, damaged, { password, allow }).catch((error) => {
          assert.ok(isLichenError(error, "malformed", "unsupported", "wrong-password"), String(error));
        });
      });
      await holds(property);
    }
  });

  it("writes for the owner alone, and overwrites only when told to", async () => {
    const path = scratch.file("key.pem");
    const check = async (name) => {
      assertIs(await readPrivateKey(platform, await readFile(platform.files, path, 10_000)), name);
      const { mode = 0 } = await platform.files.stat(path);
      assert.equal(mode & 0o077, 0);
    };
    await writePrivateKey(platform, path, await samplePrivateKey("p256"));
    const other = await samplePrivateKey("ed25519");
    await assert.rejects(writePrivateKey(platform, path, other), { code: "already-exists" });
    await check("p256");
    await writePrivateKey(platform, path, other, { overwrite: true });
    await check("ed25519");
  });

  it("shows no secret to a log or to JSON", async () => {
    for (const name of Object.keys(SAMPLES)) {
      const key = await samplePrivateKey(name);
      assert.deepEqual(
        Reflect.ownKeys(key).filter((field) => typeof key[field] !== "function"),
        ["publicKey"],
      );
      assert.deepEqual(key.publicKey, samplePublicKey(name));
      assert.match(JSON.stringify(key), /^"[\w -]{5,20} private key"$/);
    }
    await assert.rejects(encodePrivateKey(platform, { publicKey: samplePublicKey("p256") }), /held elsewhere/);
  });
});
