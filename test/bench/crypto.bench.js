// The primitives beside what they are built on, or could have been: noble in QuickJS, and node:crypto on Node.
import * as node from "node:crypto";
import * as lichen from "lichen/crypto";
import { parsePublicKey } from "../../src/crypto/keys/public-key.ts";
import { platform } from "lichen/node";
import { bundle, loadInQuickJs, race } from "./support.js";

const RECORD_BYTES = 16_384;

/** Each job has Lichen's way first, then perhaps noble's. */
const GUEST = `
  import { gcm } from "@noble/ciphers/aes.js";
  import { chacha20poly1305 } from "@noble/ciphers/chacha.js";
  import { ed25519 } from "@noble/curves/ed25519.js";
  import { p256, p384 } from "@noble/curves/nist.js";
  import { decodeBase64 } from "../../src/base/base64.ts";
  import { encodeUtf8 } from "../../src/base/text.ts";
  import * as lichen from "../../src/crypto/index.ts";
  import { tripleDesCbc } from "../../src/crypto/legacy/index.ts";
  import { MESSAGE, SAMPLES } from "../crypto/samples.js";

  // Nothing here is secret, so Math.random will do.
  const random = { bytes: (length) => new Uint8Array(length).map(() => Math.random() * 256) };
  const platform = { random, clock: { monotonic: () => 0 } };
  const [message, key, nonce, record] = [encodeUtf8(MESSAGE), ...[32, 12, ${RECORD_BYTES}].map(random.bytes)];
  const jobs = {};
  const check = (passed) => { if (!passed) throw new Error("A good signature was refused."); };

  export async function prepare() {
    for (const [name, sample, noble] of [
      ["RSA 2048", "rsa2048"], ["P-256", "p256", p256], ["P-384", "p384", p384], ["Ed25519", "ed25519", ed25519],
    ]) {
      const own = await lichen.readPrivateKey(platform, SAMPLES[sample].pkcs8);
      const algorithm = lichen.signatureAlgorithmFor(own.publicKey);
      const signature = decodeBase64(SAMPLES[sample].signatures[algorithm.name]);
      const choices = noble === ed25519 ? undefined : { format: "der", lowS: false };
      jobs["verify " + name] = [
        () => check(lichen.verifySignature(platform, { key: own.publicKey, algorithm, signature, message })),
        noble && (() => check(noble.verify(signature, message, own.publicKey.bytes, choices))),
      ];
      jobs["sign " + name] = [() => own.sign(platform, { algorithm, message })];
    }
    for (const agreement of [lichen.x25519, lichen.p256, lichen.x25519MlKem768, lichen.ffdhe2048]) {
      const { publicValue } = await agreement.start(platform);
      jobs["answer " + agreement.name] = [() => agreement.respond(platform, publicValue)];
    }
    for (const [algorithm, noble] of [[lichen.aes128Gcm, gcm], [lichen.chacha20Poly1305, chacha20poly1305]]) {
      const sized = key.subarray(0, algorithm.keySize);
      const aead = lichen.createAead(platform, algorithm, sized);
      jobs["bulk " + algorithm.name] = [() => aead.seal(nonce, record), () => noble(sized, nonce).encrypt(record)];
    }
    for (const algorithm of [lichen.aes128Ctr, lichen.aes128Cbc, tripleDesCbc]) {
      const cipher = lichen.createCipher(platform, algorithm, "encrypt", ...[algorithm.keySize, algorithm.ivSize].map(random.bytes));
      jobs["bulk " + algorithm.name] = [() => cipher.update(record)];
    }
    for (const hash of [lichen.sha256, lichen.sha384]) jobs["bulk " + hash.name] = [() => lichen.digest(platform, hash, record)];
    const stretching = { hash: lichen.sha256, password: key, salt: nonce, iterations: 1000, length: 32 };
    jobs["PBKDF2-SHA-256, 1000 iterations"] = [() => lichen.pbkdf2(platform, stretching)];
    return Object.entries(jobs).map(([name, ways]) => [name, Boolean(ways[1])]);
  }

  export const run = async (name, way) => void (await jobs[name][way]());
`;

async function compare(name, contenders) {
  const isBulk = name.includes("bulk");
  const times = Object.entries(await race(contenders));
  const { lichen, ...peers } = Object.fromEntries(
    times.map(([who, ms]) => [who, isBulk ? RECORD_BYTES / 1000 / ms : ms]),
  );
  return { name, unit: isBulk ? "MB/s" : "ms", lichen, peers };
}

async function* onQuickJs() {
  const guest = await loadInQuickJs(GUEST);
  for (const [name, hasPeer] of guest.call("prepare")) {
    const peer = hasPeer && { noble: () => guest.call("run", name, 1) };
    yield compare(`QuickJS: ${name}`, { lichen: () => guest.call("run", name, 0), ...peer });
  }
  guest.dispose();
}

async function* onNode() {
  const [nonce, record, output] = [12, RECORD_BYTES, RECORD_BYTES + 16].map((size) => new Uint8Array(size));
  for (const algorithm of [lichen.aes128Gcm, lichen.chacha20Poly1305]) {
    const key = node.randomBytes(algorithm.keySize);
    const aead = lichen.createAead(platform, algorithm, key);
    yield compare(`Node: bulk ${algorithm.name}`, {
      lichen: () => aead.seal(nonce, record, nonce, output),
      "node:crypto"() {
        const cipher = node.createCipheriv(algorithm.name, key, nonce, { authTagLength: 16 }).setAAD(nonce);
        return [cipher.update(record), cipher.final(), cipher.getAuthTag()];
      },
    });
  }
  for (const type of ["rsa", "ec", "ed25519"]) {
    const key = await lichen.generateKey(platform, { type });
    const options = { algorithm: lichen.signatureAlgorithmFor(key.publicKey), message: nonce };
    const signature = await key.sign(platform, options);
    const name = lichen.describeKey(key.publicKey);
    const [spki, hash] = [Buffer.from(key.publicKey.spki), options.algorithm.hash];
    const nodeKey = node.createPrivateKey(Buffer.from(await lichen.encodePrivateKey(platform, key)));
    yield compare(`Node: read key and verify ${name}`, {
      lichen: () => lichen.verifySignature(platform, { ...options, key: parsePublicKey(spki), signature }),
      "node:crypto": () => node.verify(hash, nonce, { key: spki, format: "der", type: "spki" }, signature),
    });
    yield compare(`Node: sign ${name}`, {
      lichen: () => key.sign(platform, options),
      "node:crypto": () => node.sign(hash, nonce, nodeKey),
    });
  }
  for (const agreement of [lichen.x25519, lichen.p256, lichen.x25519MlKem768, lichen.ffdhe2048]) {
    const { publicValue } = await agreement.start(platform);
    yield compare(`Node: answer ${agreement.name}`, { lichen: () => agreement.respond(platform, publicValue) });
  }
}

export default async function* measure() {
  const verifier = await bundle(`
    export { verifySignature, parseSignatureAlgorithm } from "../../src/crypto/signatures/signature.ts";
    export * from "../../src/crypto/keys/public-key.ts";
    export { sha1 } from "../../src/crypto/legacy/hashes.ts";
  `);
  yield { name: "what a validator needs, minified", unit: "KB", lichen: verifier.length / 1000, limit: 55 };
  yield* onQuickJs();
  yield* onNode();
}
