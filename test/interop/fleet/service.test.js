// A device that release 0.1.0 has flashed, under BusyBox, comes to look after itself.
import assert from "node:assert/strict";
import * as fs from "node:fs";
import { join } from "node:path";
import { buildRelease } from "../../support/release.js";
import { needsPrograms, run, runOk, start } from "../../support/workstation.js";
import { deviceBin, onDevice, snapshotOf, useFleet } from "../deploy/fleet.js";
import { MOSQUITTO, NGINX, RSYSLOGD, startMosquitto, startNginx, startRsyslog, textIn, until } from "./peers.js";
import { buildService, publish, SIGNER, tillProgram } from "./support.js";

function describeDevice(target, engine) {
  this.timeout(300_000).bail(true);
  needsPrograms("busybox", NGINX, MOSQUITTO, RSYSLOGD, "mosquitto_pub");
  const fleet = useFleet();
  const file = (...names) => fleet.folder.file(...names);
  let bin, web, broker, collector, service, agentFlags;

  const device = (...args) => onDevice(bin, file("till/lichen"), args);
  const agent = (...flags) => device("agent", "--once", "--json", ...agentFlags, ...flags);
  // The supervisor's own agent waits a day, but for a trial. So the test says when to poll, as cron would.
  const build = (version, line) =>
    buildService(fleet, target, version, tillProgram(line), [
      ...agentFlags,
      "--interval",
      "86400",
      "--heartbeat",
      "20",
    ]);
  const status = (...flags) => fleet.lichen(["fleet", "status", "--from", `mqtt://127.0.0.1:${broker.port}`, ...flags]);
  const said = (pattern) => until(() => pattern.test(service.output()), service.output);

  before(async () => {
    bin = deviceBin(file("bin"), engine);
    [web, broker, collector] = await Promise.all(
      [startNginx, startMosquitto, startRsyslog].map((peer) => peer(file())),
    );
    agentFlags = [
      "--channel",
      `https://localhost:${web.port}/stable`,
      "--report",
      `mqtts://localhost:${broker.tlsPort}`,
    ];
    const released = (...args) =>
      runOk(process.execPath, [join(buildRelease(), "dist/workstation/lichen.cjs"), "--state", "old", ...args], {
        cwd: file(),
      });
    fs.writeFileSync(file("old.js"), 'console.log("v1")');
    await released("image", "build", "old.js", "--target", target, "--version", "1", ...SIGNER, "--out", "1.img");
    await released("flash", "1.img", "--to", "dir:till", "--roots", "ca.pem");
    fs.writeFileSync(file("till/id"), "till-7\n");
  });
  after(async () => {
    service?.child.kill("SIGTERM");
    await Promise.all([service?.exited, ...[web, broker, collector].map((peer) => peer?.stop())]);
  });

  it("becomes a service by an ordinary update, passes the trial, and gets the new launcher", async () => {
    const image = await build(2, 'console.log("v2 €");');
    await publish(fleet, image);
    const update = await device("update", file(image));
    assert.equal(update.status, 0, update.stderr);
    service = start(join(bin, "sh"), [file("till/run")], { cwd: "/", env: { PATH: bin } });
    await said(/v2 €[^]*Version 2 has passed its trial/);
    await until(() => /Lichen launcher 2/.test(textIn(file("till/run"))));
    assert.match((await onDevice(bin, file("till/run"))).stderr, /is running already/);
  });

  it("takes a change of one line for under 20 KB, and restarts cleanly", async () => {
    await publish(fleet, await build(3, 'const total = (items) => items.length; console.log("v3", total([1]));'));
    const before = web.requests().length;
    const { stdout, stderr } = await agent();
    assert.equal(JSON.parse(stdout).version, 3, stderr);
    await said(/closing the drawer[^]*v3 1[^]*Version 3 has passed its trial/);
    const bytes = web
      .requests()
      .slice(before)
      .reduce((sum, { bytes }) => sum + bytes, 0);
    assert.ok(bytes > 3000 && bytes < 20_000, `${bytes} bytes`);
  });

  it("rejects a bad release by itself, does not take it again, and says why", async () => {
    await publish(fleet, await build(4, 'throw new Error("No printer.\\x1b[2J");'));
    await agent();
    await said(/The trial has failed[^]*Version 3 starts\./);
    assert.deepEqual(JSON.parse((await agent()).stdout), { changed: false, version: 3, warnings: [] });
    const [table, json, metrics] = [
      await status(),
      await status("--json", "--version", "3"),
      await status("--prometheus"),
    ];
    assert.deepEqual([table.status, json.status], [1, 0]);
    assert.match(
      table.stdout,
      /^till +4 +0 +0 +1 +0 +0\ntill +3 +1 +0 +0 +0 +0\n\nFailed:\n {2}till-7 {2}version 4: The program ended 3/m,
    );
    assert.match(metrics.stdout, /^lichen_fleet_devices_failed\{product="till",version="4"\} 1$/m);
    const [{ id, product, version, lastSeen, failure, freeBytes }] = JSON.parse(json.stdout).devices;
    assert.deepEqual([id, product, version, failure.version], ["till-7", "till", 3, 4]);
    assert.ok(Date.now() - Date.parse(lastSeen) < 300_000 && freeBytes > 0, lastSeen);
    assert.match(failure.log.join("\n"), /program Error: No printer.\\x1b\[2J/);
  });

  it("stops on SIGTERM with its program, and has kept the log", async () => {
    service.child.kill("SIGTERM");
    assert.equal((await service.exited).status, 0);
    assert.match(
      (await device("logs", "-n", "3")).stdout,
      /told to stop.\n.* program closing the drawer\n.* supervisor The program ended with 0.\n$/,
    );
  });

  it("polls with one small request, and writes nothing", async () => {
    const [before, count] = [snapshotOf(file("till")), web.requests().length];
    const changedAt = () => fs.statSync(file("till")).mtimeMs;
    const time = changedAt();
    assert.equal((await agent()).status, 0);
    const [request, ...others] = web.requests().slice(count);
    assert.deepEqual([request.status, request.bytes < 2000, others, changedAt()], [304, true, [], time]);
    assert.deepEqual(snapshotOf(file("till")), before);
  });

  it("sends each line to syslog once, and only to a collector that it trusts", async () => {
    const send = (host) =>
      agent("--syslog", `${host}:${collector.port}`).then(({ stdout }) => JSON.parse(stdout).warnings);
    const distrusted = await device(
      "agent",
      "--once",
      ...agentFlags.slice(0, 2),
      "--roots",
      file("ca.pem"),
      "--syslog",
      `localhost:${collector.port}`,
    );
    assert.match(distrusted.stderr, /The log was not sent.*not trusted/);
    assert.deepEqual([await send("localhost"), await send("localhost")], [[], []]);
    const lines = (await device("logs")).stdout.trim().split("\n");
    await until(() => /The program ended with 0.\n$/.test(collector.received()), collector.received);
    assert.equal(collector.received().trim().split("\n").length, lines.length);
    assert.match(collector.received(), /^1\|daemon.info\|20\d\d-\S+\|till-7\|program\|\ufeff?v2 €$/m);
  });

  it("keeps a device's text from the terminal, and believes no report under another's topic", async () => {
    const report = { formatVersion: 1, id: "odd", time: "2001-01-01T00:00:00Z", problem: "\x1b[2J\nFailed:" };
    for (const topic of ["odd", "other"])
      await runOk("mosquitto_pub", [
        "-h",
        "127.0.0.1",
        "-p",
        `${broker.port}`,
        "-r",
        "-q",
        "1",
        "-t",
        `lichen/reports/${topic}`,
        "-m",
        JSON.stringify(report),
      ]);
    const { stdout, stderr, status: code } = await status("--max-failed", "1", "--max-silent", "0");
    assert.match(stdout, /Silent:\n {2}odd {2}last seen on 2001[^]* {2}odd {2}\\x1b\[2J\\x0aFailed:\n$/);
    assert.deepEqual([code, stderr], [1, 'lichen: "lichen/reports/other" holds no report of its own.\n']);
  });

  it("writes a unit, and an init script that starts and stops it", async () => {
    await device("service", "install", "--init", "systemd", "--file", file("unit"), "--", "--lane", "3");
    assert.match(textIn(file("unit")), /^ExecStart="\/bin\/sh" ".*\/till\/run" "--lane" "3"\n[^]*^Restart=always$/m);
    await device("service", "install", "--init", "sysv", "--file", file("script"));
    assert.match(textIn(file("script")), /^# Provides: +lichen$/m);
    const statuses = [];
    for (const action of ["start", "status", "stop", "status"])
      statuses.push((await run(join(bin, "sh"), [file("script"), action], { env: { PATH: bin } })).status);
    assert.deepEqual(statuses, [0, 0, 0, 3]);
  });
}

describe("a device of release 0.1.0 on Node, with nginx, mosquitto and rsyslog", function () {
  describeDevice.call(this, "node", "node");
});

describe("a device of release 0.1.0 on stock qjs, with nginx, mosquitto and rsyslog @long", function () {
  describeDevice.call(this, "quickjs", "qjs-x64");
});
