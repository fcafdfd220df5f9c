import { concatBytes } from "../../src/base/bytes.ts";
import { RELEASE_TIME } from "../../src/base/release.ts";
import { sourceOf } from "../../src/base/streams.ts";
import { encodeLatin1 } from "../../src/base/text.ts";
import { DAY, HOUR } from "../../src/base/time.ts";
import { writeFile } from "../../src/files/operations.ts";
import { parseHttpDate } from "../../src/time/https.ts";
import { readTimeStatus, resetTime, syncTime, timeSource, withKeptTime } from "../../src/time/index.ts";
import { encodeHeader, readHeader } from "../../src/time/ntp-packet.ts";
import { readGrant } from "../../src/time/nts-keys.ts";
import { protectionBy } from "../../src/time/nts.ts";
import * as x509 from "../../src/x509/index.ts";
import assert from "../support/assert.js";
import { inPieces, platform } from "../support/platform.js";
import { fc, holds, mutationsOf } from "../support/property.js";
import { createDevice, END, GRANT, ntpAnswer, record, serveDate, serveNts } from "./servers.js";

const NOW = Date.UTC(2031, 5, 1);
const isNear = (time, expected = NOW) => assert.ok(Math.abs(time - expected) < 60_000, `${new Date(time)}`);

describe("trusted time", function () {
  this.timeout(120_000);
  let ca, server, device, servers;
  const issue = (more) =>
    x509.issueCredential(platform, { notBefore: new Date(NOW - 30 * DAY), days: 90, subject: "Time", ...more });
  before(async () => {
    ca = await issue({ kind: "ca", subject: "CN=Time CA", notBefore: new Date(RELEASE_TIME), days: 9000 });
    server = await issue({ kind: "server", issuer: ca, hosts: ["time.test"] });
  });
  beforeEach(() => void ([device, servers] = [createDevice(), []]));
  afterEach(() => Promise.all(servers.map((each) => each.close())));

  const sync = (addresses, { trust, on = device, ...more } = {}) =>
    syncTime(on, { from: addresses.split(" ").map(timeSource), trust: { roots: ca.chain, ...trust }, ...more });
  const ntp = (host, time, options) => void (device.udp[host] = (request) => ntpAnswer(request, time, options));
  const https = async (time, more) => servers.push(await serveDate(device, "time.test", server, time, more));
  const nts = async (answer, alpn) => servers.push(await serveNts(device, "time.test", server, answer, alpn));
  const floor = async () => (await x509.readClockFloor(device))?.getTime();
  const saying = (name, time, authenticated) => ({
    name,
    read: async ({ clock }) => ({ offsetMs: time - clock.monotonic(), uncertaintyMs: 5, authenticated }),
  });
  async function failsCleanly(work, expected) {
    await assert.rejects(work, expected);
    assert.equal(await device.files.stat("/state"), undefined);
  }

  describe("by NTP", () => {
    it("is kept for the boot, and raises no floor @core", async () => {
      ntp("a.test", NOW);
      const { time, ...rest } = await sync("ntp://a.test");
      isNear(time);
      assert.deepEqual(rest, { source: "ntp://a.test", authenticated: false, kept: true, ignored: [] });
      device.boot.skippedMs = DAY;
      const later = await withKeptTime(device);
      isNear(later.clock.now(), NOW + DAY);
      assert.ok((await x509.validate(later, server.chain, { roots: ca.chain, clockFloor: true })).valid);
      assert.equal(await floor(), undefined);
      device.boot.id = "second";
      assert.equal((await withKeptTime(device)).clock.now(), 0);
    });

    it("reads every time from the release to 2106, across 2036 and 2038", async () => {
      const request = encodeHeader(new Uint8Array(8));
      const reads = (seconds) => Math.round(readHeader(ntpAnswer(request, seconds * 1000)).sent / 1000) === seconds;
      const examples = [2085978495, 2085978496, 2 ** 31 - 1, 2 ** 31];
      assert.ok(examples.every(reads));
      holds(fc.property(fc.integer({ min: RELEASE_TIME / 1000, max: 2 ** 32 - 1 }), reads));
    });

    it("never goes below the floor or the release", async () => {
      ntp("a.test", RELEASE_TIME - DAY);
      await failsCleanly(sync("ntp://a.test"), /before this release/);
      await x509.setClockFloor(device, new Date(NOW));
      ntp("a.test", NOW - HOUR);
      await assert.rejects(sync("ntp://a.test"), /not authenticated. The clock floor is 2031-06-01.*time reset/);
      await resetTime(device);
      isNear((await sync("ntp://a.test")).time, NOW - HOUR);
    });

    it("drops a replayed packet, and goes on waiting", async () => {
      const replayed = ntpAnswer(encodeHeader(new Uint8Array(8)), NOW + DAY);
      device.udp["a.test"] = () => [replayed, replayed.subarray(0, 20)];
      await failsCleanly(sync("ntp://a.test", { timeoutMs: 100 }), /replayed or forged/);
      device.udp["a.test"] = (request) => [replayed, ntpAnswer(request, NOW)];
      isNear((await sync("ntp://a.test")).time);
    });

    it("asks again when a packet is lost", async () => {
      let count = 0;
      device.udp["a.test"] = (request) => (count++ === 0 ? [] : ntpAnswer(request, NOW));
      isNear((await sync("ntp://a.test")).time);
    });

    it("tells a dead server, one without the time, and a target without UDP apart", async () => {
      device.udp["a.test"] = () => [];
      await failsCleanly(sync("ntp://a.test", { timeoutMs: 50 }), { code: "timeout" });
      for (const options of [{ flags: 0xe4 }, { stratum: 16 }, { stratum: 0 }]) {
        ntp("a.test", NOW, options);
        await failsCleanly(sync("ntp://a.test"), /does not know the time itself/);
      }
      device.udp["a.test"] = (request) => ntpAnswer(request, NOW).fill(16, 9, 10);
      await failsCleanly(sync("ntp://a.test"), /does not know the time itself/);
      ntp("a.test", NOW, { flags: 0x23 });
      await failsCleanly(sync("ntp://a.test"), /not that of an NTP server/);
      device.udp["a.test"] = (request) => ntpAnswer(request, NOW).fill(0, 32);
      await failsCleanly(sync("ntp://a.test"), /blank/);
      delete device.network.openDatagrams;
      for (const scheme of ["ntp", "nts"]) await failsCleanly(sync(`${scheme}://a.test`), /no UDP.*https/);
    });

    it("leaves a server alone after its kiss-of-death", async () => {
      ntp("a.test", NOW, { kiss: "RATE" });
      await assert.rejects(sync("ntp://a.test"), /kiss-of-death "RATE"/);
      ntp("a.test", NOW);
      await assert.rejects(sync("ntp://a.test"), /left alone for 15 more minutes/);
      device.boot.skippedMs = HOUR;
      isNear((await sync("ntp://a.test")).time);
    });
  });

  describe("by HTTPS", () => {
    it("dates a device from 1970 or from the far future, and raises the floor @core", async () => {
      await https(NOW - HOUR, { Age: "3600" });
      for (const start of [0, Date.UTC(2090, 0)]) {
        device.clock.set(start);
        const live = await withKeptTime(device);
        assert.equal((await sync("https://time.test", { on: live })).authenticated, true);
        isNear(live.clock.now());
        isNear(await floor());
        assert.equal((await readTimeStatus(live)).systemTime.getTime(), start);
      }
    });

    it("refuses a time outside the chain's validity", async () => {
      for (const [time, why] of [
        [NOW + 61 * DAY, /expired/],
        [NOW - 31 * DAY, /not valid before/],
      ]) {
        await https(time);
        await failsCleanly(sync("https://time.test"), why);
        await servers.pop().close();
      }
    });

    it("refuses an unknown CA, and takes what a waiver let pass as unauthenticated", async () => {
      await https(NOW);
      await failsCleanly(sync("https://time.test", { trust: { roots: [] } }), { code: "untrusted-peer" });
      const trust = { roots: [], dangerouslyIgnore: ["unknown-ca"] };
      assert.deepEqual([(await sync("https://time.test", { trust })).authenticated, await floor()], [false, undefined]);
    });

    it("refuses a revoked server, even if it names a time before its revocation", async () => {
      await https(NOW);
      const thisUpdate = new Date(NOW + 10 * DAY);
      const revoked = [{ serial: server.chain[0].serialNumber, revokedAt: thisUpdate }];
      const crls = [await x509.issueCrl(platform, { issuer: ca, number: 1, revoked, thisUpdate })];
      await assert.rejects(sync("https://time.test", { trust: { crls, revocation: "prefer" } }), /was revoked/);
      assert.equal(await floor(), undefined);
    });

    it("mends a floor that is ahead, but not by a chain that ended before it", async () => {
      await https(NOW);
      await x509.setClockFloor(device, new Date(NOW + 61 * DAY));
      await assert.rejects(sync("https://time.test"), /expired.*The clock floor is 2031-08-01/);
      await x509.setClockFloor(device, new Date(NOW + 59 * DAY));
      await sync("https://time.test");
      isNear(await floor());
    });

    it("reads any date that a server can write, and nothing else", () => {
      const dates = fc.integer({ min: 0, max: 2 ** 33 }).map((seconds) => new Date(seconds * 1000));
      holds(fc.property(dates, (date) => parseHttpDate(date.toUTCString()) === date.getTime()));
      for (const text of [undefined, "", "Sun, 30 Feb 2031 00:00:00 GMT", "Sun, 01 Foo 2031 00:00:00 GMT"])
        assert.throws(() => parseHttpDate(text), { code: "protocol-violation" });
    });
  });

  describe("by NTS", () => {
    it("is authenticated, and passes over a forged packet @core", async () => {
      await nts((request, seal) => [ntpAnswer(request, NOW + DAY), seal(ntpAnswer(request, NOW))]);
      const { time, authenticated } = await sync("nts://time.test");
      isNear(time);
      assert.equal(authenticated, true);
    });

    for (const [what, answer, expected] of [
      ["a changed time", (request, seal) => seal(ntpAnswer(request, NOW)).fill(7, 43, 44), /not authentic/],
      [
        "another request's identifier",
        (request, seal) => seal(ntpAnswer(request, NOW), request.slice(48, 84).fill(0, 4)),
        /not authentic/,
      ],
      [
        "a kiss without an authenticator",
        (request) => concatBytes(ntpAnswer(request, NOW, { kiss: "DENY" }), request.subarray(48, 84)),
        /not authentic/,
      ],
      [
        "a refused cookie",
        (request) => concatBytes(ntpAnswer(request, NOW, { kiss: "NTSN" }), request.subarray(48, 84)),
        /does not know the cookie/,
      ],
      ["a time after the chain's end", (request, seal) => seal(ntpAnswer(request, NOW + 61 * DAY)), /expired/],
    ]) {
      it(`takes no time from ${what}`, async () => {
        await nts(answer);
        const { setTimer } = device.clock;
        // Only the wait for a good packet is cut short.
        device.clock.setTimer = (delayMs, callback) => setTimer(delayMs === 10_000 ? 300 : delayMs, callback);
        await failsCleanly(sync("nts://time.test"), expected);
      });
    }

    it("asks the very server that gave the cookies, of those that share a name", async () => {
      await nts((request, seal) => seal(ntpAnswer(request, NOW)));
      const { connect, openDatagrams } = device.network;
      const asked = [];
      device.network.connect = async (to) => ({ ...(await connect(to)), remote: { host: "192.0.2.7", port: to.port } });
      device.network.openDatagrams = ({ host }) => (asked.push(host), openDatagrams({ host: "time.test" }));
      await sync("nts://time.test");
      assert.deepEqual(asked, ["192.0.2.7"]);
    });

    it("needs a server that agrees on the protocol", async () => {
      await nts(() => [], []);
      await failsCleanly(sync("nts://time.test"), /does not speak NTS/);
    });

    it("reads a response byte by byte, and names each fault", async () => {
      const read = (...records) => readGrant(sourceOf(inPieces(concatBytes(...records), 1)), "ke.test");
      const elsewhere = [record(6, ...encodeLatin1("ntp.test")), record(7, 4, 0), record(0x4000, 1)];
      assert.deepEqual((await read(...GRANT, ...elsewhere, END)).server, { host: "ntp.test", port: 1024 });
      for (const [records, expected] of [
        [[record(0x8002, 0, 1)], /request is bad/],
        [[...GRANT, record(0x8003, 0, 0)], /refused/],
        [[...GRANT, record(0xc000)], /unknown type/],
        [[...GRANT, GRANT[0]], /twice/],
        [GRANT.slice(0, 2), /no usable cookie/],
        [[GRANT[0], record(4, 0, 30), GRANT[2]], /does not offer/],
        [[...GRANT, record(6, 47)], /no address/],
      ])
        await assert.rejects(read(...records, END), expected);
      const endless = sourceOf(Array(20).fill(record(0x4000, ...new Uint8Array(4000))));
      await assert.rejects(readGrant(endless, "ke.test"), { code: "limit-exceeded" });
      await holds(
        fc.asyncProperty(mutationsOf(concatBytes(...GRANT, END)), (bytes) =>
          read(bytes).then(
            ({ cookies }) => cookies.length > 0,
            (error) => error.name === "LichenError",
          ),
        ),
      );
    });

    it("finds no change to a packet authentic", () => {
      const key = new Uint8Array(32).fill(9);
      const protection = protectionBy({ cookies: [key], toServer: key, fromServer: key }, platform.random);
      // With one key for both directions, a request passes for its own answer.
      const packet = protection.seal(encodeHeader(key.subarray(0, 8)));
      assert.deepEqual([protection.isAuthentic(packet, packet), protection.seal(packet)], [true, undefined]);
      holds(
        fc.property(mutationsOf(packet), (changed) => {
          fc.pre(changed.length >= 48 && packet.some((byte, at) => changed[at] !== byte));
          return !protection.isAuthentic(packet, changed);
        }),
      );
    });
  });

  describe("from several sources", () => {
    const vote = (...from) => syncTime(device, { from });

    it("outvotes one liar, wherever it stands and whatever it says", () =>
      holds(
        fc.asyncProperty(fc.nat(2), fc.integer({ min: -1000, max: 1000 }).filter(Boolean), async (place, days) => {
          device = createDevice();
          const from = [0, 1, 2].map((index) => saying(`s${index}`, NOW + (index === place ? days * DAY : 0), true));
          const { time, ignored } = await vote(...from);
          isNear(time);
          assert.deepEqual(
            ignored.map(({ source }) => source),
            [`s${place}`],
          );
        }),
        50,
      ));

    it("takes no answer that was held back", async () => {
      const read = async () => ({ offsetMs: NOW, uncertaintyMs: HOUR, authenticated: true });
      await failsCleanly(vote({ name: "a", read }), /took too long/);
    });

    it("believes neither of two that disagree, though one is named twice", async () => {
      const [a, b] = [saying("a", NOW, true), saying("b", NOW + DAY, true)];
      await failsCleanly(vote(a, b, b), /disagree.*a says 2031-06-01.*b says 2031-06-02/);
    });

    it("lets no plain source overrule an authenticated one, now or later", async () => {
      const plain = ["b", "c"].map((name) => saying(name, NOW + DAY, false));
      assert.equal((await vote(...plain, saying("a", NOW, true))).source, "a");
      await assert.rejects(vote(...plain), /against the authenticated time from a/);
      await vote(saying("d", NOW + 30_000, false));
      assert.equal((await readTimeStatus(device)).source, "a");
    });
  });

  it("sets the system's clock only when asked, by the platform's call or by date", async () => {
    const from = [saying("a", NOW, true)];
    await syncTime(device, { from });
    assert.equal(device.clock.now(), 0);
    await syncTime(device, { from, set: true });
    isNear(device.clock.now());

    const [clock, calls] = [{ ...device.clock, set: undefined }, []];
    const withDate = (output) => {
      const run = async (...call) => (calls.push(call), { ok: true, output });
      return { ...device, clock, process: { system: { run } } };
    };
    await syncTime(withDate(""), { from, set: true });
    assert.match(calls.flat(2).join(" "), /^date -u -s @19380384\d\d$/);
    await assert.rejects(syncTime(withDate("date: can't set date"), { from, set: true }), /was not set/);
    await assert.rejects(syncTime({ ...device, clock, process: {} }, { from, set: true }), { code: "unavailable" });
  });

  it("takes damaged notes for none, and says when it cannot pass the time on", async () => {
    const from = [saying("a", NOW, true)];
    await syncTime(device, { from });
    for (const text of ["", "null", '{"version":1,"boot":"first","fix":{"bootTime":"x"}}']) {
      await writeFile(device.files, "/state/time.json", encodeLatin1(text));
      assert.equal((await withKeptTime(device)).clock.now(), 0);
    }
    const live = await withKeptTime({ ...device, clock: { ...device.clock, boot: undefined } });
    assert.equal((await syncTime(live, { from })).kept, false);
    isNear(live.clock.now());
  });

  it("refuses options and addresses that would mean less checking", async () => {
    await assert.rejects(sync("ntp://a.test", { roots: [] }), /Did you mean trust.roots/);
    await assert.rejects(sync("ntp://a.test", { trust: { at: new Date(NOW) } }), /at its own time/);
    assert.throws(() => timeSource("http://time.test"), /Use https/);
    assert.throws(() => timeSource("ntp://me:secret@a.test"), /^"a.test" is no time source/);
  });

  describe("a clock that was reset", () => {
    it("is told that the floor made a certificate expire", async () => {
      await x509.setClockFloor(device, new Date(NOW + 365 * DAY));
      device.clock.set(NOW);
      const { problems } = await x509.validate(device, server.chain, { roots: ca.chain, clockFloor: true });
      assert.match(problems[0].message, /expired.*The clock floor is 2032-05-31.*lichen time reset/);
    });

    it("still finds the identities that may be valid", async () => {
      await x509.addToStore(device, "my", server);
      const count = async () => (await x509.credentialsFromStore(device)).length;
      assert.equal(await count(), 1);
      await x509.setClockFloor(device, new Date(NOW + 61 * DAY));
      assert.equal(await count(), 0);
    });
  });
});
