// TLS beside node:tls on loopback, and in QuickJS beside the bare cipher and node-forge.
import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import * as tls from "node:tls";
import { createRequire } from "node:module";
import { readPrivateKey } from "lichen/crypto";
import { connectTls, createTlsServer } from "lichen/tls";
import { readCertificates } from "lichen/x509";
import { platform } from "lichen/node";
import { startBareRecords } from "./bare-records.js";
import { loadInQuickJs, race } from "./support.js";

const forge = createRequire(import.meta.url)("node-forge");
const HOST = "127.0.0.1";
const CHUNK = new Uint8Array(65_536);
const BULK_CHUNKS = 512;

/** A self-signed RSA-2048 certificate, the one kind that node-forge can use too. */
export function selfSigned() {
  const key = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ type: "pkcs1", format: "pem" });
  const privateKey = forge.pki.privateKeyFromPem(key);
  const certificate = Object.assign(forge.pki.createCertificate(), { serialNumber: "01" });
  certificate.publicKey = forge.pki.setRsaPublicKey(privateKey.n, privateKey.e);
  certificate.validity.notBefore = new Date(Date.now() - 86_400_000);
  certificate.validity.notAfter = new Date(Date.now() + 86_400_000);
  for (const set of ["setSubject", "setIssuer"]) certificate[set]([{ name: "commonName", value: "localhost" }]);
  certificate.setExtensions([
    { name: "basicConstraints", cA: true },
    { name: "subjectAltName", altNames: [{ type: 2, value: "localhost" }] },
  ]);
  certificate.sign(privateKey, forge.md.sha256.create());
  return { key, cert: forge.pki.certificateToPem(certificate) };
}

/** Each contender sends this many chunks on a new connection, and waits until its own server has read them all. */
async function* onNode({ key, cert }) {
  const roots = readCertificates(cert);
  const choices = { groups: ["X25519"], suites: ["TLS_AES_128_GCM_SHA256"] };
  const server = createTlsServer(platform, {
    ...choices,
    credentials: [{ chain: roots, key: await readPrivateKey(platform, key) }],
  });
  const listener = await platform.network.listen({ host: HOST, port: 0 });
  const drain = async (connection) => {
    while (await connection.read());
    await connection.end();
    await connection.close();
  };
  (async () => {
    for (let transport; (transport = await listener.accept());) server.accept(transport).then(drain);
  })();
  async function lichen(chunks) {
    const connection = await connectTls(platform, await platform.network.connect(listener.address), {
      ...choices,
      host: "localhost",
      trust: { roots },
    });
    for (let i = 0; i < chunks; i++) await connection.write(CHUNK);
    await connection.end();
    await drain(connection);
  }

  const settings = { ecdhCurve: "X25519", ciphers: "TLS_AES_128_GCM_SHA256", noDelay: true };
  const theirs = tls.createServer({ ...settings, key, cert }, (socket) => socket.resume());
  await once(theirs.listen(0, HOST), "listening");
  const secureContext = tls.createSecureContext({ ...settings, ca: cert });
  async function node(chunks) {
    const socket = tls
      .connect({ secureContext, host: HOST, port: theirs.address().port, servername: "localhost" })
      .setNoDelay();
    await once(socket, "secureConnect");
    for (let i = 0; i < chunks; i++) if (!socket.write(CHUNK)) await once(socket, "drain");
    await once(socket.end().resume(), "close");
  }

  for (const [name, unit, chunks, amount, goal] of [
    ["bulk transfer", "MB/s", BULK_CHUNKS, (BULK_CHUNKS * CHUNK.length) / 1e6, 0.65],
    ["full handshakes", "handshakes/s", 0, 1, 0.8],
  ]) {
    const ms = await race({ lichen: () => lichen(chunks), node: () => node(chunks) }, { turnMs: 300 });
    yield {
      name: `TLS 1.3 ${name} on Node`,
      unit,
      lichen: (amount * 1000) / ms.lichen,
      peers: { "node:tls": (amount * 1000) / ms.node },
      goal,
    };
  }
  const floor = await startBareRecords();
  const ms = await race({ floor: () => floor.send(4 * BULK_CHUNKS), node: () => node(BULK_CHUNKS) }, { turnMs: 300 });
  const rate = (time) => (BULK_CHUNKS * CHUNK.length) / 1000 / time;
  yield {
    name: "Its ceiling: node:crypto, with no protocol",
    unit: "MB/s",
    lichen: rate(ms.floor),
    peers: { "node:tls": rate(ms.node) },
  };
  floor.close();
  theirs.close();
  await listener.close();
}

/** Both ends run in the one engine, for Lichen and for node-forge alike. */
async function* onQuickJs(identity) {
  const ours = await loadInQuickJs(`export * from "./tls-guest.js";`);
  const theirs = await loadInQuickJs(
    `export * from "./tls-forge-guest.js";`,
    "var self = globalThis, window = globalThis, navigator = {}, setTimeout = () => {}",
  );
  for (const engine of [ours, theirs]) engine.call("prepare", identity);

  const bulk = await race({ lichen: () => ours.call("transfer"), bare: () => ours.call("bareCipher") }, { turns: 5 });
  const rate = (ms) => 262.144 / ms;
  yield {
    name: "TLS 1.3 bulk transfer in QuickJS",
    unit: "MB/s",
    lichen: rate(bulk.lichen),
    peers: { "bare AES-128-GCM": rate(bulk.bare) },
    goal: 0.85,
  };

  const ms = await race(
    {
      hybrid: () => ours.call("handshake"),
      curve: () => ours.call("handshake", ["X25519"]),
      forge: () => theirs.call("handshake"),
    },
    { turns: 4 },
  );
  for (const [name, lichen] of [
    ["by default", ms.hybrid],
    ["with X25519 alone", ms.curve],
  ]) {
    yield {
      name: `TLS 1.3 handshake in QuickJS, both ends, ${name}`,
      unit: "ms",
      lichen,
      peers: { "node-forge": ms.forge },
      goal: 3,
    };
  }
  for (const engine of [ours, theirs]) engine.dispose();
}

export default async function* () {
  const identity = selfSigned();
  yield* onNode(identity);
  yield* onQuickJs(identity);
}
