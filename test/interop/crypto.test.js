// The portable code against the openssl command, in both directions. Twofish, which OpenSSL lacks, meets Nettle.
import assert from "node:assert/strict";
import * as node from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { toHex } from "../../src/base/bytes.ts";
import { chacha20 } from "../../src/crypto/ciphers/chacha20.ts";
import { cipherAll } from "../../src/crypto/ciphers/cipher.ts";
import * as groups from "../../src/crypto/exchange/dh-groups.ts";
import { samePublicKey } from "../../src/crypto/signatures/encoding.ts";
import * as lichen from "../../src/crypto/index.ts";
import * as legacy from "../../src/crypto/legacy/index.ts";
import { pkcs12Kdf } from "../../src/crypto/hashes/pkcs12-kdf.ts";
import { counting, message, portable as platform } from "../crypto/support.js";
import { needsPrograms, needsPublicData, runOk, useFolder } from "../support/workstation.js";

const PROVIDERS = "-provider default -provider legacy";
const password = "pässwörd";
const allow = [legacy.dsa, legacy.rsa1024, legacy.sha1, legacy.weakEncryption];
const assertBytes = (actual, expected) => assert.equal(toHex(actual), toHex(expected));

describe("crypto against OpenSSL", () => {
  needsPrograms("openssl");
  const folder = useFolder();
  const openssl = async (line, input = "") =>
    (await runOk("openssl", line.split(" "), { cwd: folder.path, input })).bytes;
  const save = (name, bytes) => writeFileSync(folder.file(name), bytes);

  /** Checks that both read the key in `pem` alike, and that each accepts the other's signatures. */
  async function exchangeSignatures(pem) {
    save("key.pem", pem);
    save("message", message);
    const key = await lichen.readPrivateKey(platform, pem);
    await openssl("pkey -in key.pem -check -noout");
    assert.ok(samePublicKey(key.publicKey, lichen.readPublicKey(await openssl("pkey -in key.pem -pubout"))));
    save("public.pem", lichen.encodePublicKey(key.publicKey));
    for (const pss of key.decrypt ? [false, true] : [false]) {
      const algorithm = lichen.signatureAlgorithmFor(key.publicKey, { pss });
      const padding = pss ? " -pkeyopt rsa_padding_mode:pss -pkeyopt rsa_pss_saltlen:digest" : "";
      const salt = key.publicKey.pssOnly ? ` -pkeyopt rsa_pss_saltlen:${algorithm.saltLength}` : "";
      const how = `-rawin -in message${algorithm.hash ? ` -digest ${algorithm.hash}` : ""}${padding}${salt}`;
      save("signature", await key.sign(platform, { algorithm, message, allow }));
      await openssl(`pkeyutl -verify -pubin -inkey public.pem -sigfile signature ${how}`);
      const signature = await openssl(`pkeyutl -sign -inkey key.pem ${how}`);
      assert.ok(lichen.verifySignature(platform, { key: key.publicKey, algorithm, message, signature, allow }));
    }
  }

  const CURVES = ["P-256", "P-384", "P-521", "brainpoolP256r1", "brainpoolP384r1", "brainpoolP512r1"];
  const curveKinds = CURVES.map((curve) => [{ type: "ec", curve }, `EC -pkeyopt ec_paramgen_curve:${curve}`]);

  for (const [kind, theirs] of [[{ type: "rsa" }, "RSA"], [{ type: "ed25519" }, "ED25519"], ...curveKinds]) {
    it(`exchanges keys and signatures: ${kind.curve ?? kind.type}`, async () => {
      await exchangeSignatures(await openssl(`genpkey -algorithm ${theirs}`));
      await exchangeSignatures(await lichen.encodePrivateKey(platform, await lichen.generateKey(platform, kind)));
    });
  }

  it("exchanges keys and signatures: DSA", async () => {
    save("dsa.pem", await openssl("dsaparam 1024"));
    await exchangeSignatures(await openssl("dsa", await openssl("gendsa dsa.pem")));
    const key = await legacy.generateDsaKey(platform, { bits: 1024 });
    await exchangeSignatures(await lichen.encodePrivateKey(platform, key, { format: "traditional" }));
  });

  for (const unusual of [
    "RSA -pkeyopt rsa_keygen_bits:1025 -pkeyopt rsa_keygen_pubexp:3",
    "RSA -pkeyopt rsa_keygen_bits:1031",
    "RSA-PSS -pkeyopt rsa_keygen_bits:1024",
    "RSA-PSS -pkeyopt rsa_keygen_bits:1024 -pkeyopt rsa_pss_keygen_md:sha384 -pkeyopt rsa_pss_keygen_mgf1_md:sha256",
  ]) {
    it(`uses an unusual key: ${unusual}`, async () =>
      exchangeSignatures(await openssl(`genpkey -algorithm ${unusual}`)));
  }

  it("reads every form of an EC key, and of an RSA key", async () => {
    const forms = {
      "ecparam -genkey -name P-256": [
        "ec",
        "ec -no_public",
        "ec -conv_form compressed",
        "ec -param_enc explicit",
        "ec -outform DER",
      ],
      "genrsa 1024": ["rsa -traditional", "rsa -traditional -outform DER", "pkcs8 -topk8 -nocrypt -outform DER"],
    };
    for (const [make, conversions] of Object.entries(forms)) {
      const pem = await openssl(make);
      const key = await lichen.readPrivateKey(platform, pem);
      for (const conversion of conversions) {
        assertBytes(
          (await lichen.readPrivateKey(platform, await openssl(conversion, pem))).publicKey.spki,
          key.publicKey.spki,
        );
      }
      assertBytes(
        await lichen.encodePrivateKey(platform, key, { format: "traditional" }),
        await openssl(conversions[0], pem),
      );
      if (key.decrypt)
        assertBytes(lichen.readPublicKey(await openssl("rsa -RSAPublicKey_out", pem)).spki, key.publicKey.spki);
    }
  });

  describe("encrypted keys", () => {
    let pem;
    before(async () => void (pem = await openssl("genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256")));
    const pbes2 = ["aes128 -v2prf hmacWithSHA1", "aes192 -v2prf hmacWithSHA384", "aes256 -v2prf hmacWithSHA512"];
    const older = [
      "MD5-DES",
      "SHA1-DES",
      "MD5-RC2-64",
      "SHA1-RC2-64",
      "SHA1-RC4-128",
      "SHA1-RC4-40",
      "SHA1-3DES",
      "SHA1-2DES",
      "SHA1-RC2-128",
      "SHA1-RC2-40",
    ];
    for (const how of [
      ...[...pbes2, "des3", "des", "rc2", "rc2-40-cbc", "rc2-64-cbc"].map((cipher) => `pkcs8 -topk8 -v2 ${cipher}`),
      ...older.map((scheme) => `pkcs8 -topk8 -outform DER -v1 PBE-${scheme}`),
      ...["aes128", "aes192", "aes256", "des3", "des"].map((cipher) => `ec -${cipher}`),
    ]) {
      it(`reads ${how}`, async () => {
        const file = await openssl(`${how} ${PROVIDERS} -passout pass:${password}`, pem);
        assertBytes(
          await lichen.encodePrivateKey(platform, await lichen.readPrivateKey(platform, file, { password, allow })),
          pem,
        );
      });
    }

    it("names scrypt as what it lacks", async () => {
      const file = await openssl(`pkcs8 -topk8 -scrypt -passout pass:${password}`, pem);
      await assert.rejects(lichen.readPrivateKey(platform, file, { password }), {
        code: "unsupported",
        message: /scrypt/,
      });
    });

    it("writes each scheme so that OpenSSL opens it", async () => {
      const key = await lichen.readPrivateKey(platform, pem);
      for (const scheme of [undefined, legacy.pbeSha1TripleDes]) {
        const file = await lichen.encodePrivateKey(platform, key, { password, scheme, allow });
        assertBytes(await openssl(`pkey ${PROVIDERS} -passin pass:${password}`, file), pem);
      }
    });
  });

  it("exchanges RSA ciphertexts", async () => {
    save("key.pem", await openssl("genrsa 2048"));
    const key = await lichen.readPrivateKey(platform, readFileSync(folder.file("key.pem")));
    for (const [padding, options] of [
      [{ scheme: "pkcs1" }, "rsa_padding_mode:pkcs1"],
      [{ scheme: "oaep", hash: legacy.sha1 }, "rsa_padding_mode:oaep"],
      [
        { scheme: "oaep", hash: lichen.sha384, maskHash: lichen.sha256, label: counting(3) },
        "rsa_padding_mode:oaep rsa_oaep_md:sha384 rsa_mgf1_md:sha256 rsa_oaep_label:000102",
      ],
    ]) {
      const how = `-inkey key.pem ${options.replace(/\S+/g, "-pkeyopt $&")}`;
      const ours = lichen.rsaEncrypt(platform, { key: key.publicKey, padding, plaintext: message });
      assertBytes(await openssl(`pkeyutl -decrypt ${how}`, ours), message);
      assertBytes(
        await key.decrypt(platform, { padding, ciphertext: await openssl(`pkeyutl -encrypt ${how}`, message) }),
        message,
      );
    }
  });

  for (const [kind, theirs] of [[{ type: "x25519" }, "X25519"], ...curveKinds]) {
    it(`derives the same secret: ${kind.curve ?? kind.type}`, async () => {
      const key = await lichen.generateKey(platform, kind);
      save("ours.pem", await lichen.encodePrivateKey(platform, key));
      const theirKey = await openssl(`genpkey -algorithm ${theirs}`);
      save("peer.pem", await openssl("pkey -pubout", theirKey));
      const peer = (await lichen.readPrivateKey(platform, theirKey)).publicKey;
      assertBytes(await key.agree(platform, peer), await openssl("pkeyutl -derive -inkey ours.pem -peerkey peer.pem"));
    });
  }

  it("has OpenSSL's DH primes, and derives the same secret", async () => {
    for (const { name, p } of Object.values(groups)) {
      const parameters = await openssl(
        `genpkey -genparam -algorithm DH -pkeyopt group:${name.replace("modp", "modp_")}`,
      );
      assert.ok(String(await openssl("asn1parse", parameters)).includes(`:${p.toString(16).toUpperCase()}\n`), name);
    }
    for (const [group, name] of [
      [legacy.modp1024, "modp2"],
      [groups.modp2048, "modp14"],
    ]) {
      const peer = node.getDiffieHellman(name);
      const { publicValue, secret } = await group.respond(platform, peer.generateKeys());
      assertBytes(secret, peer.computeSecret(publicValue));
    }
  });

  const data = node.createHash("shake256", { outputLength: 20_003 }).digest();
  const aes = Object.values(lichen).filter(({ name }) => /^aes-\d+-(cbc|ctr)$/.test(name));
  const weak = [
    legacy.tripleDesCbc,
    legacy.desCbc,
    legacy.rc2Cbc(40),
    legacy.rc2Cbc(64),
    legacy.rc4,
    legacy.blowfishCbc,
  ];
  for (const algorithm of [...aes, chacha20, ...weak]) {
    it(`encrypts and decrypts alike: ${algorithm.name}`, async () => {
      const key = data.subarray(0, algorithm.keySize);
      // An IV that ends in ones makes a counter carry past 32 bits.
      const iv = counting(algorithm.ivSize).fill(0xff, -5);
      const theirs = await openssl(
        `enc -${algorithm.name} ${PROVIDERS} -K ${toHex(key)} -iv 0${toHex(iv).slice(1)}`,
        data,
      );
      assertBytes(cipherAll(lichen.createMessageCipher(platform, algorithm, "encrypt", key, iv), data), theirs);
      assertBytes(cipherAll(lichen.createMessageCipher(platform, algorithm, "decrypt", key, iv), theirs), data);
    });
  }

  it("seals, wraps and encrypts sectors as Node's OpenSSL does", () => {
    const theirs = (name, key, iv, input, isAead) => {
      const cipher = node.createCipheriv(name, key, iv, isAead && { authTagLength: 16 });
      if (isAead) cipher.setAAD(message);
      return Buffer.concat([cipher.update(input), cipher.final(), ...(isAead ? [cipher.getAuthTag()] : [])]);
    };
    for (const algorithm of [lichen.aes128Gcm, lichen.aes192Gcm, lichen.aes256Gcm, lichen.chacha20Poly1305]) {
      const [key, nonce] = [counting(algorithm.keySize), counting(12)];
      const sealed = theirs(algorithm.name, key, nonce, data, true);
      assertBytes(lichen.createAead(platform, algorithm, key).seal(nonce, data, message), sealed);
      assertBytes(lichen.createAead(platform, algorithm, key).open(nonce, sealed, message), data);
    }
    assertBytes(
      lichen.wrapKey(counting(32), counting(24)),
      theirs("id-aes256-wrap", counting(32), Buffer.alloc(8, 0xa6), counting(24)),
    );
    for (const sector of [16, 31, 512, 20_003].map((length) => data.subarray(0, length))) {
      const xts = lichen.createAesXts(platform, counting(64));
      const encrypted = theirs("aes-256-xts", counting(64), counting(16).fill(0, 3), sector);
      assertBytes(xts.encrypt(0x020100, sector), encrypted);
      assertBytes(xts.decrypt(0x020100, encrypted), sector);
    }
  });

  it("hashes and derives keys alike", async () => {
    for (const hash of [lichen.sha256, lichen.sha384, lichen.sha512, legacy.sha1, legacy.md5, legacy.md4]) {
      for (const input of [55, 56, 20_003].map((length) => data.subarray(0, length))) {
        assertBytes(
          lichen.digest(platform, hash, input),
          await openssl(`dgst -${hash.name} -binary ${PROVIDERS}`, input),
        );
      }
    }
    const options = { hash: lichen.sha512, salt: counting(9), iterations: 70, length: 150 };
    const common = `kdf -binary -keylen 150 -kdfopt digest:sha512 -kdfopt hexsalt:${toHex(options.salt)} -kdfopt iter:70`;
    assertBytes(
      await lichen.pbkdf2(platform, { ...options, password: message }),
      await openssl(`${common} -kdfopt pass:Lichen PBKDF2`),
    );
    assertBytes(
      await pkcs12Kdf(platform, { ...options, password: "é", purpose: "mac" }),
      await openssl(`${common} -kdfopt hexpass:00e90000 -kdfopt id:3 PKCS12KDF`),
    );
  });
});

describe("crypto against Nettle", () => {
  needsPrograms("python3");
  const TWOFISH = `
import ctypes, sys
nettle, key, data = ctypes.CDLL("libnettle.so.8"), bytes.fromhex(sys.argv[1]), sys.stdin.buffer.read()
context, iv, output = (ctypes.create_string_buffer(size) for size in (8192, 16, len(data)))
nettle.nettle_twofish_set_key(context, ctypes.c_size_t(len(key)), key)
nettle.nettle_cbc_encrypt(context, nettle.nettle_twofish_encrypt, ctypes.c_size_t(16), iv, ctypes.c_size_t(len(data)), output, data)
sys.stdout.buffer.write(output.raw)`;

  for (const size of [16, 20, 24, 32]) {
    it(`Twofish with a key of ${size} bytes`, async () => {
      const [key, iv, input] = [counting(size, 200), new Uint8Array(16), counting(4096)];
      const { bytes } = await runOk("python3", ["-c", TWOFISH, toHex(key)], { input });
      assertBytes(lichen.createCipher(platform, legacy.twofishCbc, "encrypt", key, iv).update(input), bytes);
      assertBytes(lichen.createCipher(platform, legacy.twofishCbc, "decrypt", key, iv).update(bytes), input);
    });
  }
});

describe("the private keys of RFC 4134", () => {
  const folder = needsPublicData("rfc4134");
  for (const [keyFile, certificateFile] of [
    ["AlicePrivDSSSign.pri", "AliceDSSSignByCarlNoInherit.cer"],
    ["AlicePrivRSASign.pri", "AliceRSASignByCarl.cer"],
    ["BobPrivRSAEncrypt.pri", "BobRSASignByCarl.cer"],
    ["CarlPrivDSSSign.pri", "CarlDSSSelf.cer"],
    ["CarlPrivRSASign.pri", "CarlRSASelf.cer"],
    ["DianePrivRSASignEncrypt.pri", "DianeRSASignByCarl.cer"],
  ]) {
    it(`${keyFile} belongs to its certificate`, async () => {
      const { publicKey } = new node.X509Certificate(readFileSync(join(folder, certificateFile)));
      const key = await lichen.readPrivateKey(platform, readFileSync(join(folder, keyFile)));
      assertBytes(key.publicKey.spki, publicKey.export({ type: "spki", format: "der" }));
    });
  }
});
