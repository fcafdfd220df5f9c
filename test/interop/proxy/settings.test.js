import assert from "node:assert/strict";
import { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { readProxyConfig } from "../../../src/proxy/config/index.ts";
import { platform } from "../../support/platform.js";
import { freePort, lichen, lichenCommand, needsPrograms, run, start, useFolder } from "../../support/workstation.js";

describe("the proxy's less usual settings", () => {
  needsPrograms("curl");
  const folder = useFolder();
  const command = (line) => lichen("node", line.split(" "), { cwd: folder.path, state: folder.file("state") });
  const certificate = (name) => new X509Certificate(readFileSync(folder.file(name)));

  it("makes a certificate with a chosen key and hash", async () => {
    await command("proxy certgen --key-type ec --key-size 384 --hash sha512 --out ec.pem");
    await command("proxy certgen --key-size 2056 --out rsa.pem");
    assert.equal(certificate("ec.pem").publicKey.asymmetricKeyDetails.namedCurve, "secp384r1");
    assert.ok(certificate("ec.pem").raw.includes(Buffer.from("2a8648ce3d040304", "hex")));
    assert.equal(certificate("rsa.pem").publicKey.asymmetricKeyDetails.modulusLength, 2056);
    for (const wrong of ["--key-size 1024", "--key-type ec --key-size 2048", "--hash sha1"])
      assert.notEqual((await command(`proxy certgen ${wrong} --out no.pem`)).status, 0, wrong);
  });

  it("takes an address with no host for every interface, and no group that it lacks", async () => {
    assert.match((await command("proxy tunnel add -i 1 -o a:1 --out-groups P-999")).stderr, /no group "P-999"/);
    await command("proxy tunnel add -i :443 -o :80 --config any.yaml");
    const [{ in: inward, out }] = (await readProxyConfig(platform, { path: folder.file("any.yaml") })).tunnels;
    assert.deepEqual(
      [inward.at, out.at],
      [
        { host: "0.0.0.0", port: 443 },
        { host: "127.0.0.1", port: 80 },
      ],
    );
  });

  it("serves from a store, over Brainpool, logs the status, and stops with its input", async () => {
    await command("proxy certgen --key-type brainpoolP256r1 --server-names a.test --out a.pem");
    await command("store add my a.pem");
    assert.match((await command("proxy certinfo cert:/User/My")).stdout, /a\.test/);
    await command("store add my ec.pem");
    assert.match((await command("proxy certinfo cert:/User/My")).stderr, /2 subjects/);

    const [site, port] = [createServer((_, response) => response.writeHead(418).end("tea")), await freePort()];
    await new Promise((resolve) => site.listen(0, "127.0.0.1", resolve));
    const tunnel = `-i ${port} -o :${site.address().port} --in-protocol HTTPS -c cert:/User/My --server-names a.test --in-groups brainpoolP256r1`;
    const proxy = start(
      ...lichenCommand("node", [
        "--state",
        folder.file("state"),
        ...`proxy run ${tunnel} --stop-on-stdin-close`.split(" "),
      ]),
    );
    const curl = (curves) =>
      run("curl", [
        "-sk",
        "--noproxy",
        "*",
        "--tls-max",
        "1.2",
        "--curves",
        curves,
        "--resolve",
        `a.test:${port}:127.0.0.1`,
        `https://a.test:${port}/`,
      ]);
    try {
      await proxy.waitFor(new RegExp(`:${port}`));
      assert.equal((await curl("brainpoolP256r1")).stdout, "tea");
      assert.notEqual((await curl("P-256")).status, 0);
      proxy.child.stdin.end();
      const { status, stderr } = await proxy.exited;
      assert.equal(status, 0);
      assert.match(stderr, /status=418/);
    } finally {
      site.close();
      await proxy.stop();
    }
  });
});
