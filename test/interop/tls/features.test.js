// Groups, signatures and extensions, in both roles, against OpenSSL's and GnuTLS's own programs.
// Finite-field groups are left to the JDK in matrix.test.js, since hardened systems turn them off in these two.
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import * as tls from "node:tls";
import { createMemorySessionStore, modern } from "../../../src/tls/index.ts";
import { legacy } from "../../../src/tls/legacy/index.ts";
import { connectMinimalTls } from "../../../src/tls/minimal/index.ts";
import assert from "../../support/assert.js";
import { fetchNode } from "../../support/engine-cache.js";
import { needsPrograms, runOk, start } from "../../support/workstation.js";
import { FLAG, programsFor, words } from "./programs.js";
import { useTlsPki } from "./support.js";

describe("TLS features against OpenSSL and GnuTLS", function () {
  this.timeout(90_000);
  needsPrograms("openssl", "gnutls-cli", "gnutls-serv", "socat", "unshare", "busybox");
  const pki = useTlsPki();
  const { inFolder, withOpensslServer, opensslClient, gnutlsClient, withGnutlsServer } = programsFor(pki);

  const OPENSSL_GROUPS = {
    TLS13: ["X25519", "P-256", "P-384", "P-521"],
    TLS12: ["X25519", "P-256", "P-384", "P-521", "brainpoolP256r1", "brainpoolP384r1", "brainpoolP512r1"],
  };

  for (const [version, flag] of Object.entries(FLAG)) {
    const versions = [version];

    it(`agree on each group in ${version}, with a second hello where needed`, async () => {
      for (const name of OPENSSL_GROUPS[version]) {
        const decoy = name === "P-256" ? "X25519" : "P-256";
        const joined = await withOpensslServer(`${flag} -rev -groups ${name}`, (port) =>
          pki.ping(port, { groups: [decoy, name] }),
        );
        const { result, seen } = await pki.serving(
          { groups: [name] },
          opensslClient(`${flag} -groups ${decoy}:${name}`),
        );
        assert.deepEqual([joined.answer, joined.group, seen[0].group], ["gnip", name, name]);
        assert.match(result, /^ping$/m);
      }
    });

    it(`sign with each kind of key and hash in ${version}, as server and as client`, async () => {
      const rsa = ["SHA256", "SHA384", "SHA512"].flatMap((hash) => [
        ["rsa", `rsa_pss_rsae_${hash.toLowerCase()}`],
        ["pss", `rsa_pss_pss_${hash.toLowerCase()}`],
        ...(version === "TLS12" ? [["rsa", `RSA+${hash}`]] : []),
      ]);
      for (const [type, scheme] of [
        ...rsa,
        ["ec", "ECDSA+SHA256"],
        ["p384", "ECDSA+SHA384"],
        ["p521", "ECDSA+SHA512"],
        ["ed25519", "ed25519"],
      ]) {
        const credentials = [pki.credentials[type]];
        const schemes = `${flag} -sigalgs ${scheme} -client_sigalgs ${scheme}`;
        const joined = await withOpensslServer(
          `${schemes} -rev -Verify 1 -verify_return_error`,
          (port) => pki.ping(port, { credentials }),
          type,
        );
        const { seen } = await pki.serving(
          { credentials, clientCertificates: "require" },
          opensslClient(`${schemes} -cert ${type}.pem -key ${type}.key`),
        );
        assert.deepEqual(
          [joined.answer, String(seen[0].peer?.chain[0].subject ?? seen[0].message)],
          ["gnip", `CN=${type}`],
          scheme,
        );
      }
    });

    for (const [how, tickets] of version === "TLS12"
      ? [
          ["tickets", ""],
          ["IDs", "-no_ticket"],
        ]
      : [["tickets", ""]]) {
      it(`resume by ${how} in ${version}`, async () => {
        const options = { sessions: createMemorySessionStore() };
        const thrice = async (port) => [
          await pki.ping(port, options),
          await pki.ping(port, options),
          await pki.ping(port, options),
        ];
        const joined = await withOpensslServer(`${flag} -rev -groups P-384 ${tickets}`, thrice);
        assert.deepEqual(
          joined.map(({ resumed }) => resumed),
          [false, true, true],
        );
        const { result, seen } = await pki.serving({ groups: ["P-384"] }, async (port) => {
          await opensslClient(`${flag} ${tickets} -sess_out session`)(port);
          return opensslClient(`${flag} ${tickets} -sess_in session`)(port);
        });
        assert.deepEqual(
          seen.map(({ resumed }) => resumed),
          [false, true],
        );
        assert.match(result, /Reused,[^]*^ping$/m);
      });
    }

    it(`keep to max_fragment_length and record_size_limit in ${version}`, async () => {
      const line = "x".repeat(3000);
      assert.equal(
        (await withOpensslServer(`${flag} -rev`, (port) => pki.ping(port, { maxRecordSize: 512 }, line))).answer,
        line,
      );
      assert.ok((await pki.serving({}, opensslClient(`${flag} -maxfraglen 512`, `${line}\n`))).result.includes(line));
      const { answer, limits } = await withGnutlsServer("--recordsize 600", (ping) =>
        ping({ versions, maxRecordSize: 700 }, line),
      );
      assert.deepEqual([answer, limits], [line, { send: 600, receive: 700 }]);
      // gnutls-cli sends at most one record for each read of its input, so the long line goes the other way.
      const greet = (server) => server.write(Buffer.from(`${line}\n`));
      const { result } = await pki.serving({ versions, maxRecordSize: 700 }, gnutlsClient("--recordsize 600"), greet);
      assert.ok(result.includes(`${line}\nping`), result);
    });

    it(`staple OCSP, choose by ALPN and log the same keys in ${version}`, async () => {
      const serial = pki.credentials.rsa.chain[0].serialNumber.toUpperCase();
      writeFileSync(pki.folder.file("index"), `V\t491231235959Z\t\t${serial}\tunknown\t/CN=rsa\n`);
      await runOk(
        "openssl",
        words(
          "ocsp -index index -CA root.pem -rsigner root.pem -rkey root.key -issuer root.pem -cert rsa.pem -ndays 1 -noverify -respout staple",
        ),
        inFolder(),
      );
      const lines = [];
      const options = {
        alpn: ["h2", "pay/1"],
        trust: { ...pki.trust, revocation: "require" },
        dangerouslyLogKeys: (line) => lines.push(line),
      };
      const { alpn, peer } = await withOpensslServer(
        `${flag} -rev -status_file staple -alpn pay/1 -keylogfile keys`,
        (port) => pki.ping(port, options),
      );
      assert.deepEqual([alpn, peer.validation.chain[0].revocation.source], ["pay/1", "ocsp"]);
      assert.ok(lines.length > 0 && lines.every((line) => String(pki.read("keys")).includes(line)));
      const credentials = [{ ...pki.credentials.rsa, ocspResponse: pki.read("staple") }];
      const { result } = await pki.serving(
        { credentials, alpn: ["pay/1"] },
        opensslClient(`${flag} -status -alpn h2,pay/1`),
      );
      assert.match(result, /Cert Status: good[^]*ALPN protocol: pay\/1/);
    });
  }

  it("serve the minimal client, which checks the server as any other does", async () => {
    const connect = async (port, trust) =>
      connectMinimalTls(pki.platform, await pki.platform.network.connect({ host: "127.0.0.1", port }), {
        host: "localhost",
        trust,
      });
    await withOpensslServer("-rev", async (port) => {
      const connection = await connect(port, pki.trust);
      await connection.write(Buffer.from("ping\n"));
      assert.equal(`${Buffer.from(await connection.read().finally(() => connection.close()))}`, "gnip\n");
      await assert.rejects(connect(port, {}), { code: "untrusted-peer" });
    });
    await assert.rejects(
      withOpensslServer("-tls1_2", (port) => connect(port, pki.trust)),
      { code: "nothing-in-common" },
    );
  });

  it("agree on the hybrid, and on Brainpool in TLS 1.3, with a newer OpenSSL", async () => {
    const peer = `const tls = require("tls"), fs = require("fs"), [, port, ecdhCurve, type] = process.argv;
      const sigalgs = "rsa_pss_rsae_sha256:ecdsa_brainpoolP256r1tls13_sha256";
      const options = { ecdhCurve, sigalgs, ca: fs.readFileSync("root.pem"), cert: fs.readFileSync(type + ".pem"), key: fs.readFileSync(type + ".key") };
      if (port > 0) tls.connect({ ...options, host: "127.0.0.1", port }).end("ping\\n").pipe(process.stdout);
      else tls.createServer(options, (socket) => socket.on("error", () => {}).pipe(socket)).listen(0, "127.0.0.1", function () { console.log("port", String(this.address().port)); });`;
    const node = fetchNode("24.23.0", process.arch);
    const names = ["X25519MLKEM768", "brainpoolP256r1", "brainpoolP384r1", "brainpoolP512r1"];
    for (const name of names) {
      const [theirs, type] = [name.replace(/r1$/, "r1tls13"), name === names[1] ? "brainpool" : "rsa"];
      const server = start(node, ["-e", peer, "0", theirs, type], inFolder());
      const joined = await pki
        .ping(Number((await server.waitFor(/port (\d+)/))[1]), { groups: [name] })
        .finally(() => server.stop());
      const served = await pki.serving({ groups: [name], credentials: [pki.credentials[type]] }, (port) =>
        runOk(node, ["-e", peer, String(port), theirs, type], inFolder()),
      );
      assert.deepEqual(
        [joined.answer, joined.version, joined.group, served.result.stdout, served.seen[0].group],
        ["ping", "TLS13", name, "ping\n", name],
      );
    }
    const tested = new Set([...names, ...Object.values(OPENSSL_GROUPS).flat()]);
    assert.deepEqual(
      modern.groups.filter(({ name, kind }) => kind !== "field" && !tested.has(name)),
      [],
    );
  });

  it("resume without a key exchange, with GnuTLS", async () => {
    const options = { pskModes: ["psk_ke"], sessions: createMemorySessionStore() };
    const priority = "--priority NORMAL:+PSK:-DHE-PSK:-ECDHE-PSK";
    const joined = await withGnutlsServer(priority, (ping) => ping(options).then(() => ping(options)));
    const { seen } = await pki.serving({ pskModes: ["psk_ke"] }, async (port) => {
      await opensslClient("-allow_no_dhe_kex -sess_out session")(port);
      return opensslClient("-allow_no_dhe_kex -sess_in session")(port);
    });
    assert.deepEqual(
      [joined, seen[1]].map(({ resumed, group }) => [resumed, group]),
      [
        [true, undefined],
        [true, undefined],
      ],
    );
  });

  it("meet a server without secure renegotiation only with the legacy profile", () =>
    withGnutlsServer("--priority NORMAL:-VERS-TLS1.3:%DISABLE_SAFE_RENEGOTIATION:%NO_SESSION_HASH", async (ping) => {
      await assert.rejects(ping(), { code: "weak-algorithm", message: /legacy profile/ });
      assert.equal((await ping({ profile: legacy })).answer, "ping");
    }));

  it("update keys when either side asks", async () => {
    await withOpensslServer("-tls1_3 -msg", async (port, server) => {
      const connection = await pki.connect(port);
      await server.waitFor(/CIPHER is/);
      server.child.stdin.write("K\n");
      await server.waitFor(/>>>.*KeyUpdate/);
      server.child.stdin.write("theirs\n");
      assert.equal(String(Buffer.from(await connection.read())), "theirs\n");
      await connection.write(Buffer.from("answered\n"));
      await connection.updateKeys();
      await connection.write(Buffer.from("asked\n"));
      await server.waitFor(/<<<.*KeyUpdate[^]*answered[^]*<<<.*KeyUpdate[^]*asked/);
      await connection.close();
    });
    assert.match(
      (await pki.serving({}, opensslClient("-msg"), (server) => server.updateKeys())).result,
      /<<<.*KeyUpdate[^]*^ping$/m,
    );
  });

  it("drop early data that was meant for another server", async () => {
    await withOpensslServer("-tls1_3 -early_data", async (port, server) => {
      const client = start("openssl", words(`s_client -connect 127.0.0.1:${port} -sess_out early-session`), inFolder());
      await server.waitFor(/CIPHER is/);
      server.child.stdin.write("after the tickets\n");
      await client.waitFor(/after the tickets/);
      client.child.stdin.end();
      await client.exited;
    });
    for (const groups of [["X25519"], ["P-384"]]) {
      const { result } = await pki.serving({ groups }, opensslClient("-sess_in early-session -early_data root.pem"));
      assert.match(result, /Early data was rejected[^]*^ping$/m);
    }
  });

  it("refuse a renegotiation that the client starts", async () => {
    const { result } = await pki.serving({ profile: legacy }, async (port) => {
      const socket = tls.connect({
        host: "127.0.0.1",
        port,
        ca: readFileSync(pki.folder.file("root.pem")),
        maxVersion: "TLSv1.2",
      });
      await once(socket, "secureConnect");
      const failing = once(socket, "error");
      socket.renegotiate({}, () => {});
      socket.resume();
      return failing.finally(() => socket.destroy());
    });
    assert.match(result[0].message, /no renegotiation/);
  });
});
