import assert from "node:assert/strict";
import fc from "fast-check";
import { createCanceller } from "../../src/base/cancel.ts";
import { decodeUtf8, encodeUtf8, encodeUtf16 } from "../../src/base/text.ts";
import { DAY, HOUR, MINUTE } from "../../src/base/time.ts";
import { deviceStatus, rollBack, updateFrom } from "../../src/deploy/index.ts";
import { est } from "../../src/enrol/index.ts";
import { readFile, writeFile } from "../../src/files/index.ts";
import { rolloutPlace } from "../../src/fleet/agent/identity.ts";
import { untilWindow } from "../../src/fleet/agent/limits.ts";
import { makeDelta } from "../../src/fleet/channel/delta-maker.ts";
import { applyDelta } from "../../src/fleet/channel/delta.ts";
import { runAgent, runAgentOnce, summarizeFleet } from "../../src/fleet/index.ts";
import { asReport } from "../../src/fleet/reports/report.ts";
import { addToStore, credentialsFromStore, readCertificates, removeFromStore } from "../../src/x509/index.ts";
import { createFlashMemory } from "../deploy/flash-memory.js";
import { fleet, imageOf, pemOf } from "../deploy/support.js";
import { openPlant } from "../enrol/plant.js";
import { issue, issueCa, NOW } from "../x509/support/pki.js";
import { CHANNEL, noise, REPORTS, useWorld } from "./support.js";

const withData = (version, data, options) =>
  imageOf(version, { files: { "app.js": `works ${version}`, data }, ...options });

describe("the agent", function () {
  this.timeout(120_000);
  const world = useWorld();
  const bytesSince = (start) => world.requests.slice(start).reduce((sum, { bytes }) => sum + bytes, 0);

  it("makes one conditional request, and no write, when nothing is new", async () => {
    const device = await world.device();
    await world.publish(imageOf(2));
    assert.deepEqual(await device.poll(), {
      changed: true,
      version: 2,
      error: undefined,
      warnings: [],
      waitMs: undefined,
    });
    const [changes, start] = [device.files.changes, world.requests.length];
    assert.equal((await device.poll({ report: REPORTS })).changed, false);
    assert.deepEqual(world.requests.slice(start), [{ target: "/stable/index", status: 304, bytes: 0 }]);
    world.intercept = async () => ({ body: await world.file("/stable/index") });
    assert.equal(device.files.changes, changes);
    await device.poll();
    const settled = device.files.changes;
    await device.poll();
    assert.equal(device.files.changes, settled, "nor with a server that gives no tags");
  });

  it("fetches only what it lacks, and of a changed file only the change", async () => {
    const files = (version) => ({
      "app.js": `works ${version}`,
      engine: noise(50_000),
      data: Uint8Array.of(...noise(50_000, 2), version),
    });
    const device = await world.device(imageOf(1, { files: files(1) }));
    for (const version of [1, 2, 3]) await world.publish(imageOf(version, { files: files(version) }));
    assert.equal((await device.poll()).version, 3);
    assert.ok(bytesSince(0) < 6000, `${bytesSince(0)}`);
    const deltas = world.requests.filter(({ target, status }) => /deltas/.test(target) && status === 200);
    assert.deepEqual([deltas.length, world.requests.length], [2, 6], "the manifest and the data come as deltas alone");
    assert.equal((await deviceStatus(device)).current.whole, true);
  });

  it("stages a release by the id, keeps the earlier devices when it widens, and stops at a halt", async () => {
    const places = Array.from({ length: 5000 }, (_, number) => rolloutPlace(world.office, `till-${number}`));
    const share = (percent) => places.filter((place) => place < percent).length / 50;
    for (const percent of [5, 50, 100]) assert.ok(Math.abs(share(percent) - percent) < 2, `${share(percent)}`);
    // printf till-0 | sha256sum
    assert.equal(places[0], Math.floor((parseInt("c89bdcc8", 16) / 2 ** 32) * 100));
    const ids = [4, 5, 60].map((place) => `till-${places.indexOf(place)}`);
    const devices = [await world.device(), await world.device(), await world.device()];
    const versions = () => Promise.all(devices.map(async (device, at) => (await device.poll({ id: ids[at] })).version));
    await world.publish(imageOf(2), { percent: 5 });
    assert.deepEqual(await versions(), [2, 1, 1]);
    await world.publish(imageOf(2), { percent: 50 });
    assert.deepEqual(await versions(), [2, 2, 1]);
    await world.publish(imageOf(2));
    await world.halt();
    await world.refresh();
    assert.deepEqual(await versions(), [2, 2, 1]);
  });

  it("keeps its id in a file, which a person may write", async () => {
    const device = await world.device();
    await world.publish(imageOf(1));
    const idNow = () => device.poll({ report: REPORTS }).then(() => world.reports.pop().id);
    assert.equal(await idNow(), await idNow());
    await writeFile(device.files, "/state/id", encodeUtf16("\ufefftill-7\r\n", "le"));
    assert.equal(await idNow(), "till-7");
    await assert.rejects(device.poll({ id: "a/#" }), /is no id/);
  });

  it("tries no version again that has failed or was rolled back, but takes an earlier good one", async () => {
    const device = await world.device();
    await world.publish(imageOf(2));
    await world.publish(imageOf(3, { does: "fails-self-test" }));
    await world.publish(imageOf(4, { does: "crashes" }));
    const seen = [];
    for (let round = 0; round < 4; round++) {
      const { version, error } = await device.poll();
      seen.push(error?.details.refusal ?? version);
      await device.start();
    }
    await rollBack(device);
    assert.deepEqual([...seen, (await device.poll()).version], [4, "self-test", 2, 2, 1]);
  });

  it("gives a version three tries if the power failed in each", async () => {
    const device = await world.device();
    await world.publish(imageOf(2));
    const taken = [];
    for (let round = 0; round < 4; round++) {
      taken.push((await device.poll()).changed);
      await writeFile(device.files, "/state/boot", encodeUtf8("lichen boot 1 b started fallback\n"));
      await device.start();
    }
    assert.deepEqual(taken, [true, true, true, false]);
  });

  it("installs roots beside programs, and takes its first product only from a channel of one", async () => {
    const device = await world.device();
    await world.publish(imageOf(2, { product: "till" }));
    await world.publish(imageOf(7, { target: "roots", files: { "roots.pem": pemOf(issueCa("Web")) } }));
    await device.poll();
    const { current, roots } = await deviceStatus(device);
    assert.deepEqual([current.product, roots.version], ["till", 7]);
    await world.publish(imageOf(3, { product: "meter" }));
    assert.equal((await (await world.device()).poll()).version, 1);
  });

  it("resumes a download, at a limited rate, and only within the window", async () => {
    const device = await world.device();
    await world.publish(withData(2, noise(300_000)));
    const options = { window: "01:00-01:03", maxBytesPerSecond: 1000 };
    const waiting = await device.poll(options);
    assert.deepEqual(
      [waiting.changed, waiting.error, waiting.waitMs, world.requests.length],
      [false, undefined, HOUR, 1],
    );
    await world.pass(HOUR);
    const cut = await device.poll(options);
    assert.deepEqual(
      [cut.changed, cut.error, Math.round((world.clock.now() - NOW - HOUR) / MINUTE)],
      [false, undefined, 3],
    );
    await world.pass(cut.waitMs);
    const start = world.requests.length;
    assert.equal((await device.poll(options)).version, 2);
    assert.ok(bytesSince(start) < 130_000, JSON.stringify(world.requests.slice(start)));
    assert.equal(await device.files.stat("/state/fetching"), undefined);
  });

  it("reads a window that passes midnight, and refuses what is none", () => {
    const hours = [21, 22, 3, 4].map((hour) => untilWindow("22:00-4:00", NOW + hour * HOUR) / HOUR);
    assert.deepEqual(hours, [1, 0, 0, 18]);
    for (const text of ["22-04", "25:00-04:00", "04:00-04:00", "1:00-2:00-3:00"])
      assert.throws(() => untilWindow(text, 0), /no window/);
  });

  for (const [form, retryAfter] of Object.entries({
    seconds: "7200",
    "a date": new Date(NOW + 2 * HOUR).toUTCString(),
  })) {
    it(`obeys Retry-After in ${form}, from one run to the next`, async () => {
      const device = await world.device();
      await world.publish(imageOf(2));
      world.intercept = () => ({ status: 503, headers: { "Retry-After": retryAfter } });
      assert.equal((await device.poll()).waitMs, 2 * HOUR);
      world.intercept = undefined;
      await world.pass(HOUR);
      assert.deepEqual([(await device.poll()).waitMs, world.requests.length], [HOUR, 1]);
      await world.pass(HOUR);
      assert.equal((await device.poll()).version, 2);
    });
  }

  it("spreads its polls, and backs off from a server that fails", async () => {
    const [device, times, { signal, abort }] = [await world.device(), [], createCanceller()];
    await world.publish(imageOf(1));
    world.intercept = (_, usual) => (times.push(world.clock.now() / 1000) > 8 ? { status: 500 } : usual);
    await runAgent(device, {
      channel: CHANNEL,
      intervalSeconds: 100,
      signal,
      onResult: () => times.length === 18 && abort(),
    });
    const pauses = times.slice(1).map((time, at) => time - times[at]);
    const expected = [...Array(8).fill(100), 10, 20, 40, 80, 160, 320, 400, 400, 400];
    pauses.forEach((pause, at) => assert.ok(Math.abs(pause / expected[at] - 1) <= 0.26, `${pauses}`));
    assert.ok(new Set(pauses.slice(0, 8)).size > 4, "they differ");
  });

  it("queues what is news while it cannot report, and sends it in order", async () => {
    const device = await world.device(imageOf(1, { product: "till" }));
    device.files.freeSpace = async () => 5e6;
    await world.publish(imageOf(2, { product: "till", does: "crashes" }));
    world.isDeaf = true;
    assert.match((await device.poll({ report: REPORTS })).warnings[0].message, /The report is queued.*503/);
    await device.start();
    await device.poll({ report: REPORTS });
    const changes = device.files.changes;
    await device.poll({ report: REPORTS });
    assert.equal(device.files.changes, changes);
    world.isDeaf = false;
    for (let count = 0; count < 2; count++) await device.poll({ report: REPORTS, id: "till-7" });
    assert.deepEqual(
      world.reports.map(({ failure }) => failure?.version),
      [undefined, 2, 2, 2],
    );
    const time = "2030-06-01T00:00:00Z";
    assert.deepEqual(world.reports.pop(), {
      ...{ formatVersion: 1, id: "till-7", time, product: "till", version: 1, onTrial: false, problem: null },
      ...{
        failure: { version: 2, reason: "It ended with 1.", time, log: [] },
        certificateExpires: null,
        freeBytes: 5e6,
      },
    });
  });

  it("gets the time first, and judges the index by it", async () => {
    const device = await world.device();
    await world.publish(imageOf(2));
    device.clock = { ...world.clock, now: () => NOW + 5000 * DAY };
    assert.match((await device.poll()).error.message, /expired/);
    const read = async () => ({ offsetMs: NOW, uncertaintyMs: 1, authenticated: true });
    assert.equal((await device.poll({ time: [{ name: "a receiver", read }] })).version, 2);
  });

  it("renews a certificate once it is due, takes its id from it, and reports its end", async () => {
    const plant = await openPlant();
    const device = { ...plant.boot(), process: {} };
    await plant.enrol(device, { password: await plant.token() });
    await writeFile(device.files, "/state/device.json", encodeUtf8('{ "formatVersion": 1, "target": "ce" }'));
    await writeFile(device.files, "/state/anchors.pem", pemOf(fleet().root));
    async function round() {
      await runAgentOnce(device, { channel: CHANNEL, report: REPORTS, renew: async () => ({ protocols: [est()] }) });
      const { reports } = JSON.parse(decodeUtf8(await readFile(device.files, "/state/reports.json")));
      await device.files.remove("/state/reports.json");
      return `${reports[0].id} ${reports[0].certificateExpires.slice(0, 7)}`;
    }
    const seen = [await round(), (plant.pass(40 * DAY), await round()), (plant.pass(35 * DAY), await round())];
    await plant.close();
    assert.deepEqual(seen, ["till-7 2030-04", "till-7 2030-04", "till-7 2030-06"]);
  });

  it("renews a certificate whose key is damaged at once", async () => {
    const plant = await openPlant();
    const device = { ...plant.boot(), process: {} };
    const { credential } = await plant.enrol(device, { factory: plant.factory });
    await writeFile(device.files, "/state/device.json", encodeUtf8('{ "formatVersion": 1, "target": "ce" }'));
    await writeFile(device.files, `/state/stores/my/${credential.chain[0].sha256}`, new Uint8Array(512));
    await runAgentOnce(device, { channel: CHANNEL, renew: async () => ({ protocols: [est()] }) }).finally(plant.close);
    assert.equal((await credentialsFromStore(device)).length, 1);
  });

  it("mends its record, its anchors and its stores from their copies", async () => {
    const [device, root, thief] = [await world.device(), issueCa("Web Root"), issueCa("Thief")];
    await addToStore(device, "root", root);
    await addToStore(device, "disallowed", thief);
    await world.publish(imageOf(1));
    await device.poll();
    for (const name of [
      "device.json",
      "anchors.pem",
      `stores/root/${root.sha256}`,
      `stores/disallowed/${thief.sha256}`,
    ]) {
      const whole = await readFile(device.files, `/state/${name}`);
      await writeFile(device.files, `/state/${name}`, whole.slice().fill(0, 20));
      assert.equal((await device.poll()).error, undefined, name);
      assert.deepEqual(await readFile(device.files, `/state/${name}`), whole, name);
    }
  });

  it("brings back neither a root that was removed nor anchors that were replaced", async () => {
    const [device, root] = [await world.device(), issueCa("Root 2")];
    await addToStore(device, "root", root);
    await world.publish(imageOf(1));
    await device.poll();
    await removeFromStore(device, "root", root);
    await world.replaceAnchors(fleet().root, root, { by: issue("Release 2", root, { usages: ["code"] }) });
    await device.poll();
    await writeFile(device.files, "/state/anchors.pem", new Uint8Array(512));
    await device.poll({ channel: "http://nowhere.test" });
    assert.deepEqual(
      readCertificates(await readFile(device.files, "/state/anchors.pem")).map(({ sha256 }) => sha256),
      [root.sha256],
    );
    for (const folder of ["/state", "/state/spares"])
      assert.equal(await device.files.stat(`${folder}/stores/root/${root.sha256}`), undefined);
  });

  it("refuses an option that would mean less checking than was meant", async () => {
    const device = await world.device();
    await assert.rejects(device.poll({ roots: [] }), /Did you mean tls.trust.roots/);
    assert.match((await device.poll({ signerTrust: { roots: [] } })).error.message, /"roots" is not an option/);
  });

  it("ends in the new version after a power cut at each write, of a change of anchors too", async () => {
    const root = issueCa("Root 2");
    const signer = issue("Release 2", root, { usages: ["code"] });
    const base = await world.device(withData(1, noise(3000)));
    await base.install(await withData(2, noise(3001)));
    await base.start();
    await world.publish(withData(2, noise(3001)));
    await world.replaceAnchors(fleet().root, root, { by: signer });
    await world.publish(withData(3, noise(3002), { signer }), { by: signer });
    for (let cutAt = 1, isDone = false; !isDone; cutAt++) {
      const cut = world.restart(base, base.files.restart({ cutAt }));
      await cut.poll({ report: REPORTS }).catch((error) => assert.equal(error.code, "power-cut"));
      isDone = cut.files.changes < cutAt;
      const device = world.restart(base, cut.files.restart({ keepsNames: cutAt % 2 === 0 }));
      assert.equal(await device.start(), 0);
      assert.equal((await device.poll()).error, undefined, `at write ${cutAt}`);
      await device.start();
      assert.match(device.ran.join(), /^[23],3$/, `at write ${cutAt}`);
    }
  });

  it("leaves a whole channel at each write of a publication", async () => {
    world.office.files = createFlashMemory();
    await world.publish(imageOf(2));
    const [before, image, seen] = [world.office.files, await imageOf(3), new Set()];
    for (let cutAt = 1; !seen.has(3); cutAt++) {
      world.office.files = before.restart({ cutAt });
      await world.publish(image).catch((error) => assert.equal(error.code, "power-cut"));
      const { version, error } = await (await world.device()).poll();
      assert.equal(error, undefined);
      seen.add(version);
    }
    assert.deepEqual([...seen], [2, 3]);
  });

  it("is not offered two images as one version, or one that no device would take", async () => {
    await world.publish(imageOf(2));
    await assert.rejects(world.publish(imageOf(2, { does: "crashes" })), { details: { refusal: "same-version" } });
    await assert.rejects(world.publish(imageOf(1)), { details: { refusal: "older" } });
    for (const version of [3, 4, 5, 6]) await world.publish(imageOf(version));
    assert.deepEqual(
      (await world.refresh()).releases.map(({ version }) => version),
      [3, 4, 5, 6],
    );
  });

  it("has an update from a plain address fetch an image only once, even one that has failed", async () => {
    const device = await world.device();
    const update = (options) => updateFrom(device, "http://updates.test/till.img", options);
    await writeFile(
      world.office.files,
      "/till.img",
      await imageOf(2, { files: { "app.js": "crashes 2", data: noise(100_000) } }),
    );
    assert.deepEqual([(await update()).changed, (await update()).changed], [true, false]);
    await device.start();
    await assert.rejects(update(), { details: { refusal: "failed-before" } });
    assert.equal((await update({ retry: true })).changed, true);
    assert.deepEqual(
      world.requests.map(({ status }) => status),
      [200, 304, 304, 200],
    );
  });
});

describe("a delta", () => {
  it("makes the new file of the old, whatever was moved or changed", () => {
    const pieces = fc.array(fc.tuple(fc.nat(2000), fc.nat(300), fc.uint8Array({ maxLength: 5 })), { maxLength: 12 });
    const holds = (length, edits) => {
      const old = noise(length).map((byte) => byte & 7);
      const next = Uint8Array.from(edits.flatMap(([at, count, fresh]) => [...old.subarray(at, at + count), ...fresh]));
      assert.deepEqual(applyDelta(old, makeDelta(old, next), next.length), next);
    };
    fc.assert(fc.property(fc.nat(2000), pieces, holds), { seed: 1, numRuns: 100 });
  });

  it("is refused if it reaches outside either file, or has bytes to spare", () => {
    for (const bytes of [
      [],
      [4, 1, 0, 1, 4],
      [4, 1, 0, 2, 4],
      [4, 1, 4, 0, 0],
      [4, 1, 0, 0, 3],
      [4, 1, 0, 0, 4, 9],
      [4, 255, 255, 255, 127],
      [5, 1, 1, 1, 4, 9],
    ])
      assert.throws(() => applyDelta(noise(4), Uint8Array.from(bytes), 4), { code: "malformed" }, `${bytes}`);
  });
});

describe("a fleet's summary", () => {
  const at = (ms) => new Date(NOW + ms).toISOString();
  const report = (id, fields) => asReport({ id, time: at(0), product: "till", version: 1, ...fields });

  it("counts by version, and takes a report from the future for silence", () => {
    const failure = { version: 2, reason: "No printer.", time: at(0), log: [] };
    const reports = [
      report("a", { failure, certificateExpires: at(20 * DAY) }),
      report("b", { time: at(-4 * HOUR), certificateExpires: at(DAY) }),
      report("c", { time: at(400 * DAY), version: 2, onTrial: true }),
    ];
    assert.deepEqual(summarizeFleet(reports, NOW).versions, [
      { product: "till", version: 2, devices: 1, onTrial: 1, silent: 1, expireSoon: 0, failed: 1 },
      { product: "till", version: 1, devices: 2, onTrial: 0, silent: 1, expireSoon: 1, failed: 0 },
    ]);
  });

  it("takes no report whose fields are of another kind", () => {
    for (const fields of [
      { id: "a b" },
      { product: 'x"} 1\n' },
      { version: "1" },
      { time: "now" },
      { failure: 5 },
      { problem: {} },
    ])
      assert.equal(report("a", fields), undefined);
  });
});
