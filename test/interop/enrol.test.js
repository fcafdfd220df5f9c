// The commands, against Pebble, a SCEP server and an EST server on OpenSSL, and our EST server against strongSwan, curl and OpenSSL.
import assert from "node:assert/strict";
import { X509Certificate } from "node:crypto";
import * as fs from "node:fs";
import { createServer } from "node:https";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "node:tls";
import { wordsOf } from "../cli/commands.js";
import { freePort, lichenCommand, needsPrograms, run, start, useFolder } from "../support/workstation.js";
import { startEstPeer } from "./est-peer.js";

/** A folder with a CA and a server's certificate, and ways to run things in it. */
function useBench() {
  const folder = useFolder();
  const running = [];
  const bench = {
    ...folder,
    /** Words that go before each command. */
    prefix: [],
    read: (name) => fs.readFileSync(folder.file(name), "latin1"),
    certificate: (name) => new X509Certificate(bench.read(name)),
    /** A line that starts with a target's name is for `lichen`. */
    words(line) {
      const [first, ...rest] = wordsOf(line);
      const own = ["node", "quickjs", "ce"].includes(first) ? lichenCommand(first, rest).flat() : [first, ...rest];
      const [program, ...args] = [...bench.prefix, ...own];
      return [program, args];
    },
    run: (line) => run(...bench.words(line), { cwd: folder.path }),
    async ok(line) {
      const { status, stdout, stderr } = await bench.run(line);
      assert.equal(status, 0, `${line}\n${stdout}${stderr}`);
      return stdout.trim();
    },
    async fails(line, expected) {
      const { status, stderr } = await bench.run(line);
      assert.notEqual(status, 0, line);
      assert.match(stderr, expected);
    },
    start: (line, env) => running[running.push(start(...bench.words(line), { cwd: folder.path, env })) - 1],
    /** Renews by force, and checks that the file has a new key. */
    async renews(device, name) {
      const old = bench.certificate(name);
      const counts = async (flags) =>
        Object.values(JSON.parse(await bench.ok(`${device} renew --json ${flags}`))).map(({ length }) => length);
      assert.deepEqual(
        [await counts(""), await counts("--force")],
        [
          [0, 1, 0, 0],
          [1, 0, 0, 0],
        ],
      );
      assert.ok(!bench.certificate(name).publicKey.equals(old.publicKey));
    },
  };
  before(async () => {
    await bench.ok("node --state ca cert issue --kind root --subject CN=Plant --out ca.pem --key-out ca.key");
    await bench.ok(
      "node --state ca cert issue --kind server --host localhost,127.0.0.1 --ca ca.pem --ca-key ca.key --out server.pem --key-out server.key",
    );
  });
  after(() => Promise.all(running.map((each) => each.stop())));
  return bench;
}

describe("lichen cert serve", function () {
  this.timeout(120_000);
  needsPrograms("curl", "openssl", "pki");
  const bench = useBench();
  const { ok, fails } = bench;
  const token = () => ok("node --state ca cert token --ca ca.pem");
  const request = (name) =>
    ok(`node --state ca cert request --subject CN=${name} --out ${name}.csr --key-out ${name}.key --force`);
  let url;
  before(async () => {
    const server = bench.start(
      "node --state ca cert serve --listen 127.0.0.1:0 --ca ca.pem --ca-key ca.key --cert server.pem --key server.key --name till-* --name *.tills.test",
    );
    url = `https://127.0.0.1:${(await server.waitFor(/127.0.0.1:(\d+)/))[1]}`;
  });

  for (const target of ["quickjs", "ce"]) {
    it(`takes ${target} from 1970, with a root and a token, to a fetch over mutual TLS`, async () => {
      const tls = {
        cert: bench.read("server.pem"),
        key: bench.read("server.key"),
        ca: bench.read("ca.pem"),
        requestCert: true,
      };
      const site = createServer(tls, ({ socket }, response) => response.end(socket.getPeerCertificate().subject.CN));
      await once(site.listen(0, "127.0.0.1"), "listening");
      fs.writeFileSync(bench.file("secret"), `${"5a".repeat(16)}\n`);
      const device = `${target} --state ${target} --set clockStart=1970-01-02T00:00:00Z --store-secret secret`;
      const enrolling = `${device} enrol --est ${url} --roots ca.pem --subject CN=till-1 --password ${await token()} --out cert:/my/till`;
      try {
        await fails(enrolling, /clock looks unset.*time sync/);
        await ok(`${device} time sync --from ${url} --roots ca.pem`);
        await ok(enrolling);
        assert.match(await ok(`${device} renew --force`), /renewed/);
        fs.writeFileSync(bench.file("secret"), `${"5a".repeat(16)}\r\n`);
        const fetching = `fetch https://127.0.0.1:${site.address().port}/ --roots ca.pem`;
        assert.equal(await ok(`${device} ${fetching}`), "till-1");
        await fails(`${device.replace(/ --store-secret.*/, "")} ${fetching}`, /is encrypted/);
      } finally {
        site.close();
      }
    });
  }

  it("gives a running proxy its renewed certificate", async () => {
    const fingerprint = bench.certificate("ca.pem").fingerprint256;
    await ok(
      `node --state p enrol --est ${url} --ca-fingerprint ${fingerprint} --host p.tills.test --password ${await token()} --out p.pem --key-out p.key`,
    );
    const port = await freePort();
    const proxy = bench.start(
      `node --state p proxy run --in 127.0.0.1:${port} --in-protocol TLS -c p.pem --certificate-key-path p.key --out ${url.slice(8)} --out-protocol PLAIN --reload-interval 1`,
    );
    await proxy.waitFor(new RegExp(`${port}`));
    async function shown() {
      const socket = connect({ host: "127.0.0.1", port, servername: "p.tills.test", ca: bench.read("ca.pem") });
      await once(socket, "secureConnect");
      const { serialNumber } = socket.getPeerCertificate();
      socket.destroy();
      return serialNumber;
    }
    assert.equal(await shown(), bench.certificate("p.pem").serialNumber);
    await bench.renews("node --state p", "p.pem");
    while ((await shown()) !== bench.certificate("p.pem").serialNumber) await sleep(200);
  });

  it("enrols and renews strongSwan, until it is revoked", async () => {
    const pki = `pki --est --url ${url} --cacert ca.pem --outform pem`;
    await ok("openssl req -new -newkey rsa:2048 -nodes -subj /CN=till-2 -keyout till-2.key -out till-2.csr");
    fs.writeFileSync(bench.file("till-2.pem"), await ok(`${pki} --in till-2.csr --userpass till:${await token()}`));
    const renewing = `${pki} --in till-2.csr --cert till-2.pem --key till-2.key`;
    assert.match(await ok(renewing), /BEGIN CERTIFICATE/);
    const status = `openssl ocsp -issuer ca.pem -CAfile ca.pem -cert till-2.pem -url ${url.replace("https", "http")}/ocsp`;
    assert.match(await ok(status), /till-2.pem: good/);
    await ok("node --state ca cert revoke till-2.pem --ca ca.pem");
    await fails(renewing, /403/);
    assert.match(await ok(status), /till-2.pem: revoked/);
    await ok(`curl -sSf --noproxy * --cacert ca.pem ${url}/crl -o ca.crl`);
    await fails("openssl verify -crl_check -CRLfile ca.crl -CAfile ca.pem till-2.pem", /certificate revoked/);
  });

  it("enrols curl, once for each token", async () => {
    const curl = `curl -sSf --noproxy * --cacert ca.pem -u :${await token()} --data-binary @till-3.csr ${url}/.well-known/est/simpleenroll`;
    await request("till-3");
    fs.writeFileSync(bench.file("till-3.p7"), Buffer.from(await ok(curl), "base64"));
    assert.match(await ok("openssl pkcs7 -inform der -in till-3.p7 -print_certs"), /subject=CN = till-3/);
    await request("till-3");
    await fails(curl, /401/);
  });
});

describe("lichen enrol --est, against a server on OpenSSL", function () {
  this.timeout(120_000);
  needsPrograms("openssl");
  const bench = useBench();
  let peer;
  before(async () => void (peer = await startEstPeer({ path: bench.file(), file: bench.file }, "till:tea")));
  after(() => peer?.close());

  for (const target of ["node", "quickjs", "ce"]) {
    it(`enrols on ${target}, and renews across a change of root`, async () => {
      const [device, out] = [`${target} --state ${target}`, `${target}.pem`];
      const known =
        target === "ce" ? "--roots one.pem" : `--ca-fingerprint ${bench.certificate("one.pem").fingerprint256}`;
      const enrolling = `${device} enrol --est ${peer.url} ${known} --host till.test --out ${out} --user till`;
      peer.use("one", "one", ["one", "two"]);
      if (target === "node") await bench.fails(`${enrolling} --password coffee`, /401: Who is this/);
      await bench.ok(`${enrolling} --password tea`);
      peer.use("two", "two", ["two"]);
      assert.match(await bench.ok(`${device} renew --force`), /renewed/);
      await bench.ok(`openssl verify -CAfile two.pem -purpose sslclient ${out}`);
    });
  }
});

describe("lichen enrol --acme, against Pebble", function () {
  this.timeout(180_000);
  needsPrograms("pebble", "pebble-challtestsrv", "curl");
  const bench = useBench();
  const MAC_KEY = Buffer.alloc(32, 251).toString("base64url");
  let acme, listen;
  before(async () => {
    const [port, httpPort, dns, control] = [await freePort(), await freePort(), await freePort(), await freePort()];
    const pebble = {
      ...{ listenAddress: `127.0.0.1:${port}`, certificate: "server.pem", privateKey: "server.key", httpPort },
      ...{ externalAccountBindingRequired: true, externalAccountMACKeys: { plant: MAC_KEY } },
    };
    fs.writeFileSync(bench.file("pebble.json"), JSON.stringify({ pebble }));
    fs.writeFileSync(bench.file("mac"), `${MAC_KEY}\r\n`);
    const hook = `#!/bin/sh
[ "$1" = add ] && action=set || action=clear
exec curl -sSf --noproxy '*' -d '{"host":"'"$2"'.","value":"'"$3"'"}' http://127.0.0.1:${control}/$action-txt\n`;
    fs.writeFileSync(bench.file("hook"), hook, { mode: 0o755 });
    const names = bench.start(
      `pebble-challtestsrv -dns01 127.0.0.1:${dns} -management 127.0.0.1:${control} -http01= -https01= -tlsalpn01= -defaultIPv6=`,
    );
    const env = { PEBBLE_VA_NOSLEEP: "1", PEBBLE_WFE_NONCEREJECT: "15", PEBBLE_AUTHZREUSE: "0" };
    const server = bench.start(`pebble -config pebble.json -dnsserver 127.0.0.1:${dns}`, env);
    await Promise.all([names.waitFor(/management server/), server.waitFor(/directory available/)]);
    acme = `enrol --acme https://127.0.0.1:${port}/dir --roots ca.pem --eab-id plant --eab-key-file mac`;
    listen = `--listen 127.0.0.1:${httpPort}`;
  });

  for (const target of ["node", "ce"]) {
    it(`answers HTTP-01 on ${target}, and renews`, async () => {
      await bench.ok(
        `${target} --state ${target} ${acme} --agree-terms --host a.test --host b.test ${listen} --out ${target}.pem`,
      );
      assert.equal(bench.certificate(`${target}.pem`).subjectAltName, "DNS:a.test, DNS:b.test");
      await bench.renews(`${target} --state ${target}`, `${target}.pem`);
    });
  }

  it("answers DNS-01 by a hook, for a wildcard", async () => {
    await bench.ok(`node --state dns ${acme} --agree-terms --host *.c.test --dns-hook hook --out dns.pem`);
    assert.equal(bench.certificate("dns.pem").subjectAltName, "DNS:*.c.test");
  });

  it("names each failure, and stores nothing", async () => {
    const device = `node --state failing ${acme} --out none.pem --host d.test`;
    await bench.fails(`${device} ${listen}`, /--agree-terms/);
    await bench.fails(
      `${device.replace("eab-id plant", "eab-id other")} --agree-terms ${listen}`,
      /The CA (refused|did not accept)/,
    );
    await bench.fails(`${device} --agree-terms --listen 127.0.0.1:0`, /could not confirm "d.test"/);
    assert.deepEqual(fs.readdirSync(bench.file("failing", "enrolments")), []);
  });
});

describe("lichen enrol --scep, against MicroMDM's server", function () {
  this.timeout(180_000);
  needsPrograms("scepserver", "unshare", "nsenter", "ip");
  const bench = useBench();
  let scep;
  before(async () => {
    await bench.ok("scepserver ca -init -keySize 2048");
    // It listens on every address, so it gets a network of its own, which the commands then enter.
    const server = bench.start(
      `unshare --net sh -c "ip link set lo up && exec scepserver -port 8080 -challenge tea -allowrenew 0"`,
    );
    await server.waitFor(/listening/);
    bench.prefix = ["nsenter", "--net", "--target", `${server.child.pid}`];
    scep = "enrol --scep http://127.0.0.1:8080/scep";
  });

  for (const target of ["node", "quickjs", "ce"]) {
    it(`enrols on ${target}${target === "node" ? ", and renews" : ""}`, async () => {
      const known =
        target === "ce"
          ? "--roots depot/ca.pem"
          : `--ca-fingerprint ${bench.certificate("depot/ca.pem").fingerprint256}`;
      await bench.ok(
        `${target} --state ${target} ${scep} ${known} --subject CN=${target} --password tea --out ${target}.pem`,
      );
      assert.ok(bench.certificate(`${target}.pem`).verify(bench.certificate("depot/ca.pem").publicKey));
      if (target === "node") await bench.renews("node --state node", "node.pem");
    });
  }

  it("records --legacy for its renewals", async () => {
    await bench.ok(
      `node --state old ${scep} --roots depot/ca.pem --subject CN=old --password tea --out old.pem --legacy`,
    );
    const [record] = fs.readdirSync(bench.file("old", "enrolments"));
    assert.match(bench.read(`old/enrolments/${record}`), /"allow":\[.*"sha1","weak-encryption"\]/);
  });

  it("names a wrong password, and stores nothing", async () => {
    await bench.fails(
      `node --state wrong ${scep} --roots depot/ca.pem --subject CN=x --password coffee --out x.pem`,
      /challenge password is wrong/,
    );
    assert.deepEqual(fs.readdirSync(bench.file("wrong", "enrolments")), []);
  });
});
