// Every version and suite, in both roles, against the JDK, and again against OpenSSL where it has the suite.
import { once } from "node:events";
import * as tls from "node:tls";
import { vulnerable } from "../../../src/tls/vulnerable/index.ts";
import assert from "../../support/assert.js";
import { needsPrograms, runOk } from "../../support/workstation.js";
import { useJdk, useTlsPki } from "./support.js";

const PROTOCOLS = { TLS13: "TLSv1.3", TLS12: "TLSv1.2", TLS11: "TLSv1.1", TLS10: "TLSv1", SSL30: "SSLv3" };
/** docs/tls.md lists these as untested against a peer. */
const NOT_IN_JDK = [
  "TLS_DHE_DSS_WITH_RC4_128_SHA",
  "TLS_RSA_EXPORT1024_WITH_DES_CBC_SHA",
  "TLS_DHE_DSS_EXPORT1024_WITH_DES_CBC_SHA",
  "TLS_RSA_EXPORT1024_WITH_RC4_56_SHA",
  "TLS_DHE_DSS_EXPORT1024_WITH_RC4_56_SHA",
  "TLS_RSA_EXPORT_WITH_RC2_CBC_40_MD5",
];

describe("TLS suites against other implementations", function () {
  this.timeout(120_000);
  needsPrograms("openssl", "java");
  const pki = useTlsPki();
  const jdk = useJdk(pki);
  let jdkNames, opensslNames;

  before(async () => {
    jdkNames = new Map((await jdk.ask("suites")).split(" ").map((name) => [name.replace(/^SSL_/, "TLS_"), name]));
    const { stdout } = await runOk("openssl", ["ciphers", "-stdname", "ALL:@SECLEVEL=0"]);
    opensslNames = new Map(stdout.split("\n").map((line) => line.split(/\s+-?\s*/).slice(0, 2)));
  });

  const keyFor = (suite) => ({ rsa: "rsa", ec: "ec", dsa: "dsa" })[suite.keyTypes?.[0]] ?? "rsa";
  const optionsFor = (suite, version) => ({ profile: vulnerable, versions: [version.name], suites: [suite.name] });
  const casesOf = (version) =>
    vulnerable.suites.filter(({ minVersion, maxVersion }) => version.wire >= minVersion && version.wire <= maxVersion);

  it("leave only the listed suites without a peer", () => {
    assert.deepEqual(
      vulnerable.suites.map(({ name }) => name).filter((name) => !jdkNames.has(name)),
      NOT_IN_JDK,
    );
  });

  for (const version of vulnerable.versions) {
    const protocol = PROTOCOLS[version.name];

    it(`work in ${version.name} with the JDK`, async () => {
      const failures = [];
      const suites = casesOf(version).filter(({ name }) => jdkNames.has(name));
      assert.ok(suites.length >= 3);
      for (const suite of suites) {
        const options = optionsFor(suite, version);
        const name = jdkNames.get(suite.name);
        const credentials = [pki.credentials[keyFor(suite)]];
        const { result, seen } = await pki.serving({ ...options, credentials }, (port) =>
          jdk.ask(`client ${port} ${protocol} ${name}`),
        );
        if (result !== `ping ${protocol}`) failures.push(`serving ${suite.name}: ${result} / ${seen[0]?.message}`);
        const port = Number(await jdk.ask(`server ${protocol} ${name} plain`));
        const { answer, message } = await pki.ping(port, options).catch((error) => error);
        const theirs = await jdk.next();
        if (answer !== "ping") failures.push(`joining ${suite.name}: ${message} / ${theirs}`);
      }
      assert.deepEqual(failures, [], failures.join("\n"));
    });

    if (version.name === "SSL30") continue;

    // Unlike the JDK, OpenSSL has encrypt-then-MAC. Lichen uses its portable ciphers here, and Node's above.
    it(`work in ${version.name} with OpenSSL`, async () => {
      const suites = casesOf(version).filter(({ name }) => opensslNames.has(name) && !/_DH/.test(name));
      assert.ok(suites.length >= 3);
      const platform = { ...pki.platform, nativeCrypto: undefined };
      const line = "x".repeat(40_000);
      for (const suite of suites) {
        const type = keyFor(suite);
        const theirs = {
          ciphers: opensslNames.get(suite.name) + (suite.bulk ? ":@SECLEVEL=0" : ""),
          minVersion: protocol,
          maxVersion: protocol,
          ca: pki.read("root.pem"),
        };
        const options = { ...optionsFor(suite, version), platform };
        const { result } = await pki.serving({ ...options, credentials: [pki.credentials[type]] }, async (port) => {
          const socket = tls.connect({
            ...theirs,
            host: "127.0.0.1",
            port,
          });
          socket.write(`${line}\n`);
          return String(Buffer.concat(await socket.toArray()));
        });
        assert.equal(result, `${line}\n`, suite.name);

        const own = { cert: pki.read(`${type}.pem`), key: pki.read(`${type}.key`) };
        const server = tls.createServer({ ...theirs, ...own }, (socket) => socket.on("error", () => {}).pipe(socket));
        await once(server.listen(0, "127.0.0.1"), "listening");
        const info = await pki.ping(server.address().port, options, line).finally(() => server.close());
        assert.deepEqual([info.answer === line, info.suite], [true, suite.name]);
      }
    });
  }

  it("agree on each finite field with the JDK", async () => {
    for (const { name } of vulnerable.groups.filter(({ kind }) => kind === "field")) {
      for (const [protocol, suite] of [
        ["TLSv1.3", "any"],
        ["TLSv1.2", "TLS_DHE_RSA_WITH_AES_128_GCM_SHA256"],
      ]) {
        async function groupsAgreed() {
          const { seen } = await pki.serving({ groups: [name] }, (port) =>
            jdk.ask(`client ${port} ${protocol} ${suite}`),
          );
          const port = Number(await jdk.ask(`server ${protocol} ${suite} plain`));
          const joined = await pki.ping(port, { groups: [name] }).catch((error) => error);
          return [seen[0].group ?? seen[0].message, joined.group ?? joined.message, await jdk.next()];
        }
        // JDK 17 strips a secret's leading zero in TLS 1.3 too, against RFC 8446 §7.4.1, and so fails one handshake in 256.
        const first = await groupsAgreed();
        const mayRetry = protocol === "TLSv1.3" && first[0] + first[1] !== name + name;
        assert.deepEqual(mayRetry ? await groupsAgreed() : first, [name, name, "done"]);
      }
    }
  });

  it("take a group of 1024 bits only with a legacy suite", async () => {
    const join = async (suite) => {
      const port = Number(await jdk.ask(`server TLSv1.2 ${suite} plain`));
      const { group, code } = await pki.ping(port, { profile: vulnerable, groups: ["X25519"] }).catch((error) => error);
      await jdk.next();
      return group ?? code;
    };
    assert.deepEqual(
      [await join("TLS_DHE_RSA_WITH_AES_128_GCM_SHA256"), await join("TLS_DHE_RSA_WITH_AES_128_CBC_SHA")],
      ["weak-algorithm", "DH 1024"],
    );
  });

  it("take the JDK's hello in the SSLv2 format, but only with the legacy profile", async () => {
    const connect = (protocol) => (port) =>
      jdk.ask(`client ${port} SSLv2Hello,${protocol} TLS_RSA_WITH_AES_128_CBC_SHA`);
    for (const protocol of ["TLSv1.2", "TLSv1", "SSLv3"]) {
      assert.equal((await pki.serving({ profile: vulnerable }, connect(protocol))).result, `ping ${protocol}`);
    }
    assert.match((await pki.serving({}, connect("TLSv1.2"))).seen[0].message, /SSLv2 format/);
  });

  for (const [name, protocol] of Object.entries(PROTOCOLS)) {
    it(`carry client certificates in ${name}, with the JDK`, async () => {
      const options = { profile: vulnerable, versions: [name] };
      for (const type of name === "TLS13" ? ["rsa", "ec"] : ["rsa", "ec", "dsa"]) {
        const port = Number(await jdk.ask(`server ${protocol} any require`));
        const { answer } = await pki
          .ping(port, { ...options, credentials: [pki.credentials[type]] })
          .catch((error) => ({ answer: error.message }));
        assert.deepEqual([answer, await jdk.next()], ["ping", `CN=${type}`]);
      }
      const { result, seen } = await pki.serving({ ...options, clientCertificates: "require" }, (port) =>
        jdk.ask(`client ${port} ${protocol} any`),
      );
      assert.deepEqual([result, seen[0].peer?.validation.valid], [`ping ${protocol}`, true], seen[0].message);
    });
  }

  for (const protocol of ["TLSv1.2", "TLSv1"]) {
    it(`renegotiate ${protocol} for a client certificate, as IIS does, in both roles`, async () => {
      const options = { profile: vulnerable };
      const connection = await pki.connect(Number(await jdk.ask(`server ${protocol} any renegotiate`)), {
        ...options,
        credentials: [pki.credentials.ec],
      });
      let received = "";
      for (let chunk = "?"; chunk; received += chunk = String(Buffer.from((await connection.read()) ?? []))) {
        if (chunk === "?") await connection.write(Buffer.from("ping\n"));
      }
      await connection.close();
      assert.deepEqual([received, await jdk.next()], ["??ping\n", "CN=ec"]);

      const askAgain = (server) => server.renegotiate({ clientCertificates: "require" });
      const { result, seen } = await pki.serving(
        options,
        (port) => jdk.ask(`client ${port} ${protocol} any`),
        askAgain,
      );
      assert.deepEqual([result, seen[0].peer?.validation.valid], [`ping ${protocol}`, true], seen[0].message);
    });
  }
});
