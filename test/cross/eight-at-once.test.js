// Eight processes change each kind of stored file at once, and nothing is lost.
import assert from "node:assert/strict";
import * as fs from "node:fs";
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:net";
import { ENGINES, lichenCommandOn } from "../support/engines.js";
import { useFleet } from "../interop/deploy/fleet.js";
import { run } from "../support/workstation.js";

const EIGHT = [1, 2, 3, 4, 5, 6, 7, 8];

for (const engine of ["node", "qjs-x64"]) {
  describe(`eight processes at once on ${engine}`, function () {
    this.timeout(240_000);
    const fleet = useFleet();
    const { file } = fleet.folder;
    const commandOf = (line) => lichenCommandOn(engine, ["--state", file("state"), ...line.split(" ")]);
    const attempt = (line) => run(...commandOf(line), { cwd: fleet.folder.path });
    async function ok(line) {
      const { status, stdout, stderr } = await attempt(line);
      assert.equal(status, 0, `${line}\n${stderr}`);
      return stdout;
    }
    const together = (lineOf) => Promise.all(EIGHT.map((n) => ok(lineOf(n))));
    const found = (text, pattern) => [...new Set(text.match(pattern))].sort();
    const named = (prefix) => EIGHT.map((n) => prefix + n);
    before(() => fs.mkdirSync(file("outbox")));
    afterEach(() =>
      assert.deepEqual(
        fs.readdirSync(file(), { recursive: true }).filter((name) => name.includes("~")),
        [],
      ),
    );

    it("move files into one ZIP archive", async () => {
      for (const name of ["first", ...named("log")]) fs.writeFileSync(file(name), name);
      await ok("zip create a.zip first");
      await together((n) => `zip add a.zip log${n} --move`);
      assert.deepEqual(found(await ok("zip list a.zip"), /log\d/g), named("log"));
      await ok("zip check a.zip");
    });

    it("add and remove users", async () => {
      spawnSync("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-f", file("id")]);
      const add = (name) => `users add ${name} --root outbox --authorized-keys id.pub`;
      await together((n) => add(`user${n}`));
      await together((n) => (n % 2 ? `users remove user${n}` : add(`user${n - 1}b`)));
      assert.deepEqual(
        found(await ok("users list"), /user\d\w*/g),
        "user1b user2 user3b user4 user5b user6 user7b user8".split(" "),
      );
    });

    it("add tunnels", async () => {
      await together((n) => `proxy tunnel add --in 127.0.0.1:900${n} --in-protocol PLAIN --out 127.0.0.1:9`);
      assert.deepEqual(found(await ok("proxy tunnel list"), /900\d/g), named("900"));
    });

    it("issue, store and revoke certificates, and number CRLs", async () => {
      const ca = "--ca ca.pem --ca-key ca.key";
      await together((n) => `cert issue --kind server --host till${n}.test ${ca} --out ${n}.pem --key-out ${n}.key`);
      await together((n) => `store add ca ${n}.pem`);
      assert.deepEqual(found(await ok("store list ca"), /till\d/g), named("till"));
      await together((n) => `cert revoke ${n}.pem --ca ca.pem`);
      await together((n) => `cert crl ${ca} --out ${n}.crl`);
      const lists = await Promise.all(
        EIGHT.map((n) => fleet.openssl("crl", "-in", `${n}.crl`, "-noout", "-text", "-crlnumber")),
      );
      assert.equal(new Set(lists.map(({ stdout }) => /crlNumber=(\w+)/.exec(stdout)[1])).size, 8);
      assert.equal(lists[0].stdout.match(/Serial Number/g).length, 8);

      await Promise.all(EIGHT.map((n) => attempt(`verify ${n}.pem --roots ca.pem --crl 1.crl`)));
      for (const n of EIGHT) assert.match((await attempt(`verify ${n}.pem --roots ca.pem`)).stdout, /\(revoked\)/);
    });

    it("make one host key under inetd, and record each host", async () => {
      const serve = commandOf("serve --stdio --root outbox --user ann --password secret");
      const sessions = [];
      function accept(socket) {
        sessions.push(once(spawn(...serve, { cwd: file(), stdio: [socket, socket, "ignore"] }), "close"));
        socket.destroy();
      }
      const servers = EIGHT.map(() => createServer({ pauseOnConnect: true }, accept).listen(0, "127.0.0.1"));
      try {
        await Promise.all(servers.map((server) => once(server, "listening")));
        await together(
          (n) => `ssh ann@127.0.0.1 -p ${servers[n - 1].address().port} --password secret --trust-on-first-use -- pwd`,
        );
      } finally {
        for (const server of servers) server.close();
        await Promise.all(sessions);
      }
      const lines = fs.readFileSync(file("state", "known_hosts"), "utf8").trim().split("\n");
      assert.deepEqual([lines.length, new Set(lines.map((line) => line.split(" ")[2])).size], [8, 1]);
    });

    it("update the device, and end with the newest version", async () => {
      const { target } = ENGINES[engine];
      const images = [];
      for (const version of [1, 2, 3]) images.push(await fleet.build(target, version));
      await fleet.flash(images[0], `dir:${file("device")}`, "--roots", "ca.pem");
      const onDevice = (...args) =>
        run(...lichenCommandOn(engine, ["--state", file("device"), ...args]), {
          env: { LICHEN_ENGINE: file("engine") },
        });
      fs.writeFileSync(file("engine"), `#!/bin/sh\nexec ${ENGINES[engine].launcher().join(" ")} "$@"\n`, {
        mode: 0o755,
      });
      const results = await Promise.all(EIGHT.map((n) => onDevice("update", images[1 + (n % 2)])));
      for (const [i, { status, stderr }] of results.entries())
        assert.ok(status === 0 || (i % 2 && /older/.test(stderr)), stderr);
      assert.match((await onDevice("status")).stdout, /version 3 in slot \w, (?!.*damaged)/i);
    });
  });
}
