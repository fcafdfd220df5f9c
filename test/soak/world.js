// All that is not a device: the CAs, the servers and the vendor, and how they change over the years.
import { decodeLatin1, shortDigest } from "../../src/base/text.ts";
import { DAY } from "../../src/base/time.ts";
import { createMutex } from "../../src/base/wait.ts";
import { createMemoryFileSystem, readFile } from "../../src/files/index.ts";
import { serveHttps } from "../../src/https/server.ts";
import { createTlsServer } from "../../src/tls/index.ts";
import { startBroker } from "../mqtt/broker.js";
import { createMemoryNetwork } from "../support/platform.js";
import { Authority } from "./authorities.js";
import { BAD_RELEASES, Vendor } from "./releases.js";

const HOSTS = ["updates.test", "broker.test", "shop.test", "time.test", "devices.test"];

/** The hybrid group would take most of the run's time. */
export const GROUPS = ["x25519"];

export class World {
  credentials = new Map();
  crossCertificates = [];
  devices = new Map();
  intermediates = 0;
  /** The clients whose sessions the broker keeps. */
  outboxIds = new Set();
  /** One change at a time, as by one operator. */
  inTurn = createMutex();

  constructor({ timeline, chance, pace, referee, nativeCrypto }) {
    Object.assign(this, { timeline, chance, pace, referee });
    this.office = {
      ...{ clock: timeline, random: chance, nativeCrypto, stateFolder: "/state" },
      files: createMemoryFileSystem({ clock: timeline }),
      network: createMemoryNetwork(),
    };
    this.vendor = new Vendor(this);
  }

  async open() {
    const { office, vendor } = this;
    this.root = await Authority.open(office, "root-1");
    await this.replaceIntermediate();
    this.maker = await Authority.open(office, "maker");
    const credential = async () => this.credentials.get("devices.test");
    const serving = { port: 443, credential, factoryRoots: [this.maker.certificate] };
    this.deviceCa = await Authority.open(office, "devices", { serving });
    await vendor.openAnchor();
    this.firstImages = [await vendor.releaseRoots([this.root.certificate]), await vendor.release("works")];

    await this.serve("updates.test", (request) => this.answerFromChannel(request.target, request));
    await this.serve("time.test", () => ({}));
    await this.serve("shop.test", ({ target }) => (this.devices.get(target.slice(1)).hear("request"), {}));
    await this.openBroker();
  }

  /** `as` is the name in its certificate. */
  serve(host, answer, { as = host, clock = this.timeline } = {}) {
    const tls = { credentials: async () => [this.credentials.get(as)], groups: GROUPS, sessionLifetimeMs: 0 };
    return serveHttps({ ...this.office, clock }, `${host}:443`, answer, { tls });
  }

  async answerFromChannel(path, { headers }) {
    const bytes = await readFile(this.office.files, path).catch(() => undefined);
    if (!bytes) return { status: 404 };
    const etag = `"${bytes.length}-${shortDigest(decodeLatin1(bytes.subarray(-64)))}"`;
    if (headers.get("if-none-match") === etag) return { status: 304 };
    const from = headers.get("if-range") === etag ? Number(/\d+/.exec(headers.get("range"))[0]) : 0;
    if (from >= bytes.length) return { status: 416 };
    const range = `bytes ${from}-${bytes.length - 1}/${bytes.length}`;
    return { status: from ? 206 : 200, headers: { etag, "content-range": range }, body: bytes.subarray(from) };
  }

  /** It takes only a device whose enrolled certificate is valid. */
  async openBroker() {
    const tls = createTlsServer(this.office, {
      ...{ credentials: async () => [this.credentials.get("broker.test")], groups: GROUPS, sessionLifetimeMs: 0 },
      clientCertificates: "require",
      trust: { roots: [this.deviceCa.certificate], revocation: "skip" },
    });
    const broker = await startBroker(this.office, { at: "broker.test:8883", secure: (stream) => tls.accept(stream) });
    const deliver = (payload) => {
      const message = JSON.parse(payload);
      this.devices.get(message.id)?.hear(message.sale ? "sale" : "report", message);
    };
    // What the broker would keep for a test to look at must not pile up.
    Object.assign(broker, { seen: { push() {} }, delivered: { push: deliver } });
    broker.on.disconnect = (_, { held }) => {
      for (const [id, session] of broker.sessions)
        if (session === held && !this.outboxIds.has(id)) broker.sessions.delete(id);
    };
    this.office.network.connections.push = () => {};
  }

  async renewServers() {
    for (const host of HOSTS) this.credentials.set(host, await this.issueServer(host));
  }

  async issueServer(host, from) {
    const { chain, key } = await this.intermediate.issueServer(host, from);
    return { chain: [...chain, ...this.crossCertificates], key };
  }

  async replaceIntermediate() {
    this.intermediate = await Authority.open(this.office, `issuing-${++this.intermediates}`, { parent: this.root });
    await this.renewServers();
  }

  /** The changes that happen once, each at its share of the run. */
  milestones() {
    const { vendor } = this;
    let next;
    return [
      [0.1, "a revoked signer", () => vendor.loseSigner()],
      [0.2, "a new intermediate", () => this.replaceIntermediate()],
      [
        0.4,
        "a new root",
        async () => {
          next = await Authority.open(this.office, "root-2");
          await vendor.releaseRoots([this.root.certificate, next.certificate]);
        },
      ],
      [
        0.45,
        "servers under the new root",
        async () => {
          this.crossCertificates = [await this.root.crossSign(next)];
          this.root = next;
          await this.replaceIntermediate();
        },
      ],
      [0.6, "a new signing anchor", () => vendor.replaceAnchor()],
      [
        0.8,
        "the old root's end",
        async () => {
          this.crossCertificates = [];
          await this.renewServers();
          await vendor.releaseRoots([next.certificate]);
        },
      ],
    ];
  }

  /** The routine of any year. */
  keepUp() {
    this.repeat(
      () => 80 * DAY,
      "new server certificates",
      () => this.renewServers(),
    );
    this.repeat(
      () => this.pace.refreshMs,
      "a refreshed index",
      () => this.vendor.refresh(),
    );
  }

  keepChanging(spanMs) {
    const { chance, vendor, timeline, referee } = this;
    const pause = () => chance.between(30 * DAY, 400 * DAY);
    this.repeat(pause, "a good release", () => vendor.release("works"));
    this.repeat(
      () => 2 * pause(),
      "a bad release",
      () => vendor.release(chance.pick(BAD_RELEASES)),
    );
    for (const [share, name, work] of this.milestones())
      referee.watch(timeline.pass((share + chance.fraction() / 25) * spanMs).then(() => this.change(name, work)));
  }

  change(name, work) {
    this.referee.count("world", name);
    return this.inTurn(work);
  }

  repeat(pauseMs, name, work) {
    const loop = async () => {
      for (;;) await this.timeline.pass(pauseMs()).then(() => this.change(name, work));
    };
    this.referee.watch(loop());
  }
}
