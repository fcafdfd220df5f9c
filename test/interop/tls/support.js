import { readFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { StreamReader } from "../../../src/base/stream-reader.ts";
import { readPrivateKey } from "../../../src/crypto/index.ts";
import { dsa, rsa1024, sha1 } from "../../../src/crypto/legacy/index.ts";
import { connectTls, createTlsServer } from "../../../src/tls/index.ts";
import { readCertificates } from "../../../src/x509/index.ts";
import { platform as nodePlatform } from "../../../targets/node/index.ts";
import { runOk, start, useFolder } from "../../support/workstation.js";

const KEYS = {
  rsa: "rsa:2048",
  ec: "ec -pkeyopt ec_paramgen_curve:P-256",
  p384: "ec -pkeyopt ec_paramgen_curve:P-384",
  p521: "ec -pkeyopt ec_paramgen_curve:P-521",
  brainpool: "ec -pkeyopt ec_paramgen_curve:brainpoolP256r1",
  ed25519: "ed25519",
  pss: "rsa-pss",
  dsa: "dsa:dsa.parameters",
};

/** Call it inside `describe`. OpenSSL makes root.pem, and for each type TYPE.pem, .key and .pfx, for 127.0.0.1. */
export function useTlsPki(types = Object.keys(KEYS)) {
  const folder = useFolder();
  const pki = { folder, credentials: {}, read: (name) => readFileSync(folder.file(name)) };
  before(async () => {
    const openssl = (line) => runOk("openssl", line.split(" "), { cwd: folder.path });
    await openssl("req -x509 -newkey rsa:2048 -nodes -subj /CN=root -keyout root.key -out root.pem");
    // Before TLS 1.2, DSA signs with SHA-1, which the JDK takes only from a key with a q of that size.
    if (types.includes("dsa"))
      await openssl("genpkey -genparam -algorithm DSA -pkeyopt pbits:1024 -pkeyopt qbits:160 -out dsa.parameters");
    pki.platform = { ...nodePlatform, stateFolder: folder.file("state") };
    pki.trust = { roots: readCertificates(pki.read("root.pem")), allow: [dsa, rsa1024, sha1] };
    for (const type of types) {
      const extensions = "-addext basicConstraints=CA:false -addext subjectAltName=IP:127.0.0.1,DNS:localhost";
      await openssl(
        `req -CA root.pem -CAkey root.key -newkey ${KEYS[type]} -nodes -subj /CN=${type} ${extensions} -keyout ${type}.key -out ${type}.pem`,
      );
      await openssl(`pkcs12 -export -iter 1 -passout pass:test -in ${type}.pem -inkey ${type}.key -out ${type}.pfx`);
      const key = await readPrivateKey(pki.platform, pki.read(`${type}.key`), pki.trust);
      pki.credentials[type] = { chain: readCertificates(pki.read(`${type}.pem`)), key };
    }
  });

  pki.connect = async (port, options) => {
    const transport = await pki.platform.network.connect({ host: "127.0.0.1", port });
    return connectTls(options?.platform ?? pki.platform, transport, {
      host: "127.0.0.1",
      trust: pki.trust,
      timeoutMs: 20_000,
      ...options,
    });
  };

  /** Sends a line, and returns the connection's `info` with the `answer`. */
  pki.ping = async (port, options, line = "ping") => {
    const connection = await pki.connect(port, options);
    try {
      await connection.write(Buffer.from(`${line}\n`));
      const answer = String(Buffer.from(await new StreamReader(connection, "The answer").readLine(1e6)));
      await connection.end().catch(() => {});
      return { ...connection.info, answer };
    } finally {
      await connection.close();
    }
  };

  /** Runs `use(port)` against a Lichen server that echoes one line. Returns its result, and each connection's `info` or error. */
  pki.serving = async (options, use, prepare) => {
    const server = createTlsServer(options.platform ?? pki.platform, {
      credentials: [pki.credentials.rsa],
      trust: pki.trust,
      ...options,
    });
    const listener = await pki.platform.network.listen({ host: "127.0.0.1", port: 0 });
    const echo = async (transport) => {
      const connection = await server.accept(transport, { timeoutMs: 20_000 });
      await prepare?.(connection);
      const line = await new StreamReader(connection, "The line").readRawLine(1e6);
      if (line) await connection.write(line);
      await connection.end().catch(() => {});
      while (await connection.read().catch(() => null));
      return connection.close().then(() => connection.info);
    };
    const seen = [];
    (async () => {
      for (let transport; (transport = await listener.accept());) seen.push(echo(transport).catch((error) => error));
    })();
    const result = await use(listener.address.port).finally(() => listener.close());
    return { result, seen: await Promise.all(seen) };
  };
  return pki;
}

/** Call it inside `describe`, after `useTlsPki`. `ask` sends Peer.java a command, and `next` reads its next line. */
export function useJdk({ folder }) {
  let peer, lines;
  before(() => {
    peer = start("java", ["-XX:TieredStopAtLevel=1", fileURLToPath(new URL("Peer.java", import.meta.url))], {
      cwd: folder.path,
    });
    lines = createInterface({ input: peer.child.stdout })[Symbol.asyncIterator]();
  });
  after(() => peer?.stop());
  const next = async () => (await lines.next()).value ?? peer.output();
  return { next, ask: (command) => (peer.child.stdin.write(`${command}\n`), next()) };
}
