import { createHmac, createPrivateKey, pbkdf2Sync } from "node:crypto";
import { readSequence } from "../../../src/asn1/der-reader.ts";
import * as der from "../../../src/asn1/der-writer.ts";
import { readPem, writePem } from "../../../src/asn1/pem.ts";
import { decodeBase64, encodeBase64 } from "../../../src/base/base64.ts";
import { concatBytes } from "../../../src/base/bytes.ts";
import { decodeLatin1, encodeUtf8 } from "../../../src/base/text.ts";
import * as crypto from "../../../src/crypto/index.ts";
import { legacyPkcs12 } from "../../../src/crypto/legacy/index.ts";
import { encodeSshPublicKey, readSshPrivateKey, readSshPublicKeys } from "../../../src/ssh/index.ts";
import { encodeKeyBlob, keyTypeOf } from "../../../src/ssh/keys/public-key.ts";
import { encode } from "../../../src/ssh/wire.ts";
import { encodePkcs12, readPkcs12 } from "../../../src/x509/index.ts";
import { ENCRYPTED, SAMPLES } from "../../crypto/samples.js";
import { ALLOW, credentialOf, keyOf } from "../credentials.js";
import { demand } from "../device.js";
import { asDer, asFields, asText } from "../mutate.js";
import { OPENSSH, PUTTY } from "../ssh-keys.js";

const OPTIONS = { password: "pässword", allow: ALLOW, maxIterations: 300 };
const NAMES = ["rsa1024", "p256", "p521", "brainpool256", "ed25519", "dsa1024"];

/** A key that was read must also work, or be refused then. */
async function use(device, key) {
  const algorithm = crypto.signatureAlgorithmFor(key.publicKey);
  await key.sign(device, { algorithm, message: Uint8Array.of(1), allow: ALLOW });
  await crypto.encodePrivateKey(device, key);
}

/** A file may rightly ask for minutes of key derivation. This user gives up on it. */
function impatient() {
  let checks = 0;
  return {
    get aborted() {
      return ++checks > 200;
    },
    addEventListener() {},
    removeEventListener() {},
  };
}

function puttyFile(type, blob, secret) {
  const mac = createHmac("sha256", "")
    .update(encode(type, "none", "", blob, secret))
    .digest("hex");
  const lines = [
    "Public-Lines: 1",
    encodeBase64(blob),
    "Private-Lines: 1",
    encodeBase64(secret),
    `Private-MAC: ${mac}`,
  ];
  return [`PuTTY-User-Key-File-3: ${type}`, "Encryption: none", "Comment: ", ...lines].join("\n");
}

/** RFC 9579. */
function pbmac1(content) {
  const salt = encodeUtf8("saltsalt");
  const mac = createHmac("sha256", pbkdf2Sync(OPTIONS.password, salt, 2, 32, "sha256"))
    .update(content)
    .digest();
  const named = (oid, ...parameters) => der.sequence(der.oid(`1.2.840.113549.${oid}`), der.sequence(...parameters));
  const hash = der.sequence(der.oid("1.2.840.113549.2.9"), der.nullValue());
  const derivation = named("1.5.12", der.octetString(salt), der.unsigned(2), der.unsigned(32), hash);
  return der.sequence(der.sequence(named("1.5.14", derivation, hash), der.octetString(mac)), der.octetString(salt));
}

/** The public key's blob, and then the secret numbers. */
function dropbearFile(name, publicKey) {
  const key = createPrivateKey({ key: Buffer.from(SAMPLES[name].pkcs8, "base64"), format: "der", type: "pkcs8" });
  const { d, p, q, x } = key.export({ format: "jwk" });
  const bytesOf = (text) => Buffer.from(text, "base64url");
  if (name === "ed25519") return encode("ssh-ed25519", concatBytes(bytesOf(d), bytesOf(x)));
  const numbers = [d, p, q].filter(Boolean).map((text) => BigInt(`0x${bytesOf(text).toString("hex")}`));
  return concatBytes(encodeKeyBlob(publicKey), encode(...numbers));
}

export const targets = {
  async pkcs8(device) {
    const reading = (bytes, mutation) => async (device, alter) =>
      use(device, await crypto.readPrivateKey(device, alter(bytes, mutation), OPTIONS));
    const samples = [ENCRYPTED.pbes2, ENCRYPTED.pkcs12].map((pem) => reading(readPem(pem)[0].decode(), asDer));
    for (const name of NAMES) {
      const format = name === "ed25519" ? "pkcs8" : "traditional";
      samples.push(
        reading(decodeBase64(SAMPLES[name].pkcs8), asDer),
        reading(await crypto.encodePrivateKey(device, await keyOf(device, name), { format, encoding: "der" }), asDer),
        (_, alter) => crypto.describeKey(crypto.readPublicKey(alter(decodeBase64(SAMPLES[name].spki), asDer))),
      );
    }
    return [...samples, reading(encodeUtf8(ENCRYPTED.pem), asText)];
  },

  async pfx(device) {
    const credential = await credentialOf(device, "p256");
    const encoded = (profile) => encodePkcs12(device, credential, { ...OPTIONS, profile, iterations: 2, name: "Till" });
    const [modern, legacy] = [await encoded(), await encoded(legacyPkcs12)];
    // The MAC is optional, and would stop every mutant.
    const withoutMac = (pfx) =>
      der.sequence(
        ...readSequence(pfx, "sample")
          .repeat((fields) => fields.element())
          .slice(0, 2),
      );
    const typed = (oid, value, ...rest) =>
      der.sequence(der.oid(`1.2.840.113549.1.${oid}`), der.explicit(0, value), ...rest);
    const data = (...items) => typed("7.1", der.octetString(der.sequence(...items)));
    const name = der.setOf([
      der.sequence(der.oid("1.2.840.113549.1.9.20"), der.setOf([der.element(0x1e, Uint8Array.of(0, 65))])),
    ]);
    const bags = data(
      typed("12.10.1.1", decodeBase64(SAMPLES.p256.pkcs8), name),
      typed("12.10.1.6", der.sequence(typed("12.10.1.3", typed("9.22.1", der.octetString(credential.chain[0].der))))),
    );
    const bare = [der.unsigned(3), data(bags)];
    return [
      modern,
      withoutMac(modern),
      withoutMac(legacy),
      der.sequence(...bare),
      der.sequence(...bare, pbmac1(der.sequence(bags))),
    ].map(
      (pfx) => async (device, alter) => demand((await readPkcs12(device, alter(pfx, asDer), OPTIONS)).credentials[0]),
    );
  },

  async "ssh-keys"(device) {
    const read = async (device, file) =>
      use(device, await readSshPrivateKey(device, file, { password: "pw", signal: impatient() }));
    const publicKeys = [];
    for (const name of ["rsa1024", "p256", "ed25519", "dsa1024"])
      publicKeys.push((await keyOf(device, name)).publicKey);
    const edwards = publicKeys[2];
    const seed = decodeBase64(SAMPLES.ed25519.pkcs8).subarray(-32);
    const marker = (word) => `---- ${word} SSH2 PUBLIC KEY ----`;
    const block = [marker("BEGIN"), "Comment: a\\", "b", encodeBase64(encodeKeyBlob(edwards)), marker("END")];
    const lines = publicKeys.map((key) => `no-user-rc ${encodeSshPublicKey(key).trim()} ann`);
    const list = ["# keys", ...lines, ...block].join("\n");
    return [
      ...OPENSSH.map((pem) => readPem(pem)[0]).map(
        (file) => (device, alter) => read(device, writePem(file.label, alter(file.decode(), asFields))),
      ),
      (device, alter) => {
        const file = alter(encodeUtf8(PUTTY), asText);
        // Argon2 cannot be cancelled, and its limits allow far more than an execution may take.
        demand(!/Argon2-(Memory|Passes):\s*\d{3,6}\s/.test(decodeLatin1(file)));
        return read(device, file);
      },
      (device, alter) =>
        read(
          device,
          puttyFile(keyTypeOf(edwards), alter(encodeKeyBlob(edwards), asFields), alter(encode(seed), asFields)),
        ),
      ...["rsa1024", "p256", "ed25519"]
        .map((name, index) => dropbearFile(name, publicKeys[index]))
        .map((file) => (device, alter) => read(device, alter(file, asFields))),
      (_, alter) => readSshPublicKeys(alter(encodeUtf8(list), asText)),
      (_, alter) =>
        publicKeys.map((key) =>
          readSshPublicKeys(`${keyTypeOf(key)} ${encodeBase64(alter(encodeKeyBlob(key), asFields))}`),
        ),
    ];
  },
};
