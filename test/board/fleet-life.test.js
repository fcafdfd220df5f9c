// A device wakes in 1970 with only a root and a token. It finds the time and enrols, and then looks after itself.
import assert from "node:assert/strict";
import * as fs from "node:fs";
import { useFleet } from "../interop/deploy/fleet.js";
import { MOSQUITTO, NGINX, startMosquitto, startNginx, until } from "../interop/fleet/peers.js";
import { buildService, publish } from "../interop/fleet/support.js";
import { buildStaticEngine } from "../support/engine-cache.js";
import { freePort, lichenCommand, needsPrograms, start } from "../support/workstation.js";
import { IS_SHORT, useBoard, WORKSTATION } from "./board.js";

(IS_SHORT ? describe.skip : describe)(
  "a board with only a root and a token, which the short form has no time for",
  function () {
    this.timeout(1_200_000).bail(true);
    needsPrograms(NGINX, MOSQUITTO);
    const [board, fleet] = [useBoard(), useFleet()];
    const file = (...names) => fleet.folder.file(...names);
    const CA = ["--ca", "web-ca.pem", "--ca-key", "web-ca.key"];
    let web, broker, ca, est;

    function build(version, line) {
      const flags = [
        ...[
          "--engine",
          buildStaticEngine("armv5"),
          "--commands",
          "time,enrol,fetch",
          "--settle",
          "2",
          "--interval",
          "20",
        ],
        ...[
          "--channel",
          `https://${WORKSTATION}:${web.port}/stable`,
          "--report",
          `mqtts://${WORKSTATION}:${broker.tlsPort}`,
        ],
      ];
      return buildService(fleet, "quickjs", version, `${line}; setInterval(() => {}, 1e6);`, flags, { onBoard: true });
    }

    async function reportWhere(isAwaited) {
      const status = () => fleet.lichen(["fleet", "status", "--json", "--from", `mqtt://127.0.0.1:${broker.port}`]);
      const look = async () => JSON.parse((await status()).stdout).devices.find(isAwaited);
      const slowly = () => new Promise((resolve) => setTimeout(resolve, 3000)).then(look);
      return until(slowly, () => board.ok("sh till/lichen logs"), 600_000);
    }

    before(async () => {
      for (const name of ["server.pem", "server.key"]) fs.rmSync(file(name));
      await fleet.ok([
        "cert",
        "issue",
        "--kind",
        "server",
        "--host",
        WORKSTATION,
        ...CA,
        "--out",
        "server.pem",
        "--key-out",
        "server.key",
      ]);
      const port = await freePort();
      est = `https://${WORKSTATION}:${port}`;
      const serving = [
        "cert",
        "serve",
        "--listen",
        `127.0.0.1:${port}`,
        ...CA,
        "--cert",
        "server.pem",
        "--key",
        "server.key",
      ];
      ca = start(...lichenCommand("node", ["--state", "state-node", ...serving, "--name", "till-*"]), { cwd: file() });
      [web, broker] = await Promise.all([
        startNginx(file(), { clientRoots: "web-ca.pem" }),
        startMosquitto(file()),
        ca.waitFor(/Serving/),
      ]);
      const { stdout: token } = await fleet.ok(["cert", "token", "--ca", "web-ca.pem", "--name", "till-7"]);
      const image = await build(1, 'console.log("v1")');
      await fleet.flash(image, "dir:card", "--roots", "ca.pem");
      await publish(fleet, image);
      fs.writeFileSync(file("public/rates"), "EUR,1.00");
      const names = fs
        .readdirSync(file("card"), { recursive: true })
        .filter((name) => fs.statSync(file("card", name)).isFile());
      board.assemble({
        token,
        ...Object.fromEntries(names.map((name) => [`till/${name}`, fs.readFileSync(file("card", name))])),
      });
      await board.boot({ ports: [port, web.port, broker.tlsPort] });
    });
    after(() => Promise.all([web, broker, ca].map((peer) => peer?.stop())));

    it("gets the time in 1970, and sets its clock", async () => {
      const output = await board.ok(`date +%Y; sh till/lichen time sync --from ${est} --set; date +%s`);
      const [, seconds] = /^1970\n.*, authenticated\n(\d+)$/.exec(output) ?? assert.fail(output);
      assert.ok(Math.abs(seconds - Date.now() / 1000) < 120, output);
    });

    it("enrols, and fetches over mutual TLS", async () => {
      await board.ok(`sh till/lichen enrol --est ${est} --subject CN=till-7 --password-file token --out cert:/my/till`);
      assert.equal(await board.ok(`sh till/lichen fetch https://${WORKSTATION}:${web.port}/rates`), "EUR,1.00");
      assert.equal(web.requests().pop().client, "CN=till-7");
    });

    it("takes a good release, and reports it", async () => {
      await publish(fleet, await build(2, 'console.log("v2")'));
      await board.ok("sh till/lichen service install --init busybox --file /data/S90till && /data/S90till start");
      const { id, failure, certificateExpires } = await reportWhere(
        ({ version, onTrial }) => version === 2 && !onTrial,
      );
      assert.deepEqual([id, failure, Date.parse(certificateExpires) > Date.now()], ["till-7", null, true]);
    });

    it("rejects a bad release by itself, and reports it", async () => {
      await publish(fleet, await build(3, 'throw new Error("No printer.")'));
      const { version, failure } = await reportWhere(({ failure, onTrial }) => failure && !onTrial);
      assert.deepEqual([version, failure.version], [2, 3]);
      assert.match(failure.log.join("\n"), /No printer/);
    });

    it("is reset by its watchdog when the supervisor hangs", async () => {
      await board.ok("(sleep 1; kill -STOP $(pidof engine)) >/dev/null 2>&1 &");
      await board.untilReset();
      assert.match(board.log(), /softdog: Initiating system reboot/);
    });
  },
);
