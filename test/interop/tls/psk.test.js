// Pre-shared keys, AES-CCM, signature algorithms and exporters, in both roles.
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:https";
import * as tls from "node:tls";
import { exportKeyingMaterial, pskProfile, withCcm } from "../../../src/tls/index.ts";
import assert from "../../support/assert.js";
import { lichenOn } from "../../support/engines.js";
import { needsPrograms, runOk } from "../../support/workstation.js";
import { FLAG, programsFor } from "./programs.js";
import { useTlsPki } from "./support.js";

const HEX = "000102030405060708090a0b0c0d0e0f";
const profile = pskProfile({ identity: "meter", key: Buffer.from(HEX, "hex") });
/** OpenSSL's SSL_OP_NO_EXTENDED_MASTER_SECRET. */
const WITHOUT_EXTENDED_MASTER = 1;

const isFiniteField = (name) => name.startsWith("TLS_DHE_");

describe("TLS for brokers and meters", function () {
  this.timeout(90_000);
  needsPrograms("openssl", "gnutls-cli", "gnutls-serv", "socat", "unshare", "busybox");
  const pki = useTlsPki(["rsa", "ec"]);
  const { withOpensslServer, opensslClient, gnutlsClient, withGnutlsServer } = programsFor(pki);
  const everySuite = (names) =>
    `-cipher ALL:COMPLEMENTOFALL:@SECLEVEL=0 -ciphersuites ${names.filter((name) => !/WITH/.test(name)).join(":")}`;

  async function checkBothWays(options, suites, flags, type) {
    await withOpensslServer(
      `-rev ${everySuite(suites)} ${flags}`,
      async (port) => {
        for (const name of suites) {
          const { suite, answer } = await pki.ping(port, { ...options, suites: [name] });
          assert.deepEqual([suite, answer], [name, "gnip"]);
        }
      },
      type,
    );
    for (const name of suites) {
      const credentials = type ? [pki.credentials[type]] : [];
      const { result, seen } = await pki.serving(
        { ...options, credentials, suites: [name] },
        opensslClient(`${everySuite(suites)} ${flags}`),
      );
      assert.deepEqual([seen[0].suite ?? seen[0].message, /^ping$/m.test(result)], [name, true]);
    }
  }

  it("has each suite with a pre-shared key that OpenSSL has, with and without a hint", async () => {
    // OpenSSL lacks RFC 8442.
    const suites = profile.suites
      .filter(({ id, name }) => id >> 8 !== 0xd0 && !isFiniteField(name))
      .map(({ name }) => name);
    await checkBothWays({ profile }, suites, `-psk ${HEX} -psk_identity meter`);
    for (const name of ["TLS_PSK_WITH_AES_128_CCM_8", "TLS_ECDHE_PSK_WITH_CHACHA20_POLY1305_SHA256"]) {
      const ping = (port) => pki.ping(port, { profile, suites: [name] });
      assert.equal(
        (await withOpensslServer(`-rev ${everySuite(suites)} -psk ${HEX} -psk_hint hello`, ping)).answer,
        "gnip",
      );
    }
  });

  it("has each AES-CCM suite with a certificate", async () => {
    const names = withCcm()
      .suites.map(({ name }) => name)
      .filter((name) => name.includes("CCM") && !isFiniteField(name));
    await checkBothWays({ profile: withCcm() }, names, "", "ec");
  });

  // Hardened systems turn finite fields off in their own OpenSSL.
  it("has those suites over finite fields too, with Node's OpenSSL", async () => {
    const [ciphers, key] = ["kDHE:kDHEPSK:@SECLEVEL=0", Buffer.from(HEX, "hex")];
    const identity = { cert: pki.read("rsa.pem"), key: pki.read("rsa.key") };
    // Left to itself, OpenSSL takes a group of 1,024 bits for a 128-bit suite without a certificate.
    const { stdout: dhparam } = await runOk(
      "openssl",
      "genpkey -genparam -algorithm DH -pkeyopt group:ffdhe2048".split(" "),
    );
    const server = tls.createServer({ ...identity, ciphers, dhparam, pskCallback: () => key }, (socket) =>
      socket.on("error", () => {}).pipe(socket),
    );
    await once(server.listen(0, "127.0.0.1"), "listening");
    const client = {
      host: "127.0.0.1",
      ciphers,
      ca: pki.read("root.pem"),
      pskCallback: () => ({ psk: key, identity: "meter" }),
      checkServerIdentity() {},
    };
    const ping = async (port) =>
      `${await once(tls.connect({ ...client, port, maxVersion: "TLSv1.2" }).end("ping\n"), "data")}`;
    try {
      for (const each of [profile, withCcm()])
        for (const { name } of each.suites.filter(({ name }) => isFiniteField(name) && /PSK|CCM/.test(name))) {
          const options = { profile: each, suites: [name] };
          assert.equal((await pki.ping(server.address().port, options)).answer, "ping");
          assert.equal((await pki.serving(options, ping)).result, "ping\n");
        }
    } finally {
      server.close();
    }
  });

  for (const [version, flag] of Object.entries(FLAG)) {
    const versions = [version];

    it(`shares a key with GnuTLS in ${version}, and says when it is wrong`, async () => {
      writeFileSync(pki.folder.file("keys.psk"), `meter:${HEX}\n`);
      const priority = "--priority NORMAL:+ECDHE-PSK:+DHE-PSK";
      const wrong = pskProfile({ identity: "meter", key: new Uint8Array(16) });
      await withGnutlsServer(`--pskpasswd keys.psk ${priority}`, async (ping) => {
        assert.equal((await ping({ profile, versions })).answer, "ping");
        await assert.rejects(ping({ profile: wrong, versions }), { code: "authentication-failed" });
      });
      const client = gnutlsClient(`--pskusername meter --pskkey ${HEX} ${priority}`);
      const { seen } = await pki.serving({ profile, versions, credentials: [] }, client);
      assert.deepEqual([seen[0].pskIdentity, seen[0].version], ["meter", version]);
    });

    it(`signs as it is told to in ${version}`, async () => {
      const signatureAlgorithms = ["rsa_pss_rsae_sha512"];
      const { result } = await pki.serving({ signatureAlgorithms }, opensslClient(flag));
      assert.match(result, /Peer signing digest: SHA512\nPeer signature type: RSA-PSS/);
      const refusing = withOpensslServer(`${flag} -rev -sigalgs rsa_pss_rsae_sha256`, (port) =>
        pki.ping(port, { signatureAlgorithms }),
      );
      await assert.rejects(refusing, { code: "nothing-in-common" });
    });
  }

  it("exports the keying material that OpenSSL does, and none without the extended master secret", async () => {
    const label = "EXPERIMENTAL test";
    async function exported(options, context) {
      const answer = async (connection) =>
        Buffer.from(exportKeyingMaterial(connection, { label, context, length: 70 })).toString("hex");
      const tell = async (connection) =>
        connection.write(Buffer.from(await answer(connection).catch(({ code }) => code)));
      async function ask(port) {
        const socket = tls.connect({ ...options, host: "127.0.0.1", port, ca: pki.read("root.pem") });
        const [ours] = await once(socket, "data");
        const theirs = socket.exportKeyingMaterial(70, label, context).toString("hex");
        socket.end().resume();
        return [`${ours}`, theirs];
      }
      return (await pki.serving({}, ask, tell)).result;
    }
    for (const options of [
      { ciphers: "TLS_AES_128_GCM_SHA256" },
      { ciphers: "TLS_AES_256_GCM_SHA384" },
      { maxVersion: "TLSv1.2" },
    ])
      for (const context of [undefined, Buffer.from("context")]) assert.equal(...(await exported(options, context)));
    assert.equal((await exported({ maxVersion: "TLSv1.2", secureOptions: WITHOUT_EXTENDED_MASTER }))[0], "unsupported");
  });

  for (const engine of ["node", "qjs-x64", "ce"])
    it(`fetches with a key from a file on ${engine}`, async () => {
      writeFileSync(pki.folder.file("saved.psk"), Buffer.from(`\ufeffmeter:${HEX.toUpperCase()}\r\n`, "utf16le"));
      const options = { ciphers: "PSK-AES128-CCM8:TLS_AES_128_GCM_SHA256", pskCallback: () => Buffer.from(HEX, "hex") };
      const server = createServer(options, ({ socket }, response) => response.end(socket.getCipher().name));
      await once(server.listen(0, "127.0.0.1"), "listening");
      const fetch = async (...more) => {
        const args = ["fetch", `https://127.0.0.1:${server.address().port}`, "--psk-file", "saved.psk", ...more];
        const { stdout, stderr } = await lichenOn(engine, args, { cwd: pki.folder.path });
        return stdout + stderr;
      };
      const names = await Promise.all([fetch(), fetch("--suites", "TLS_PSK_WITH_AES_128_CCM_8")]).finally(() =>
        server.close(),
      );
      assert.deepEqual(names, ["TLS_AES_128_GCM_SHA256", "PSK-AES128-CCM8"]);
    });
});
