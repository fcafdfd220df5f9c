// One till, from its first flash on, and the rules that it must keep.
import { equalBytes, NO_BYTES } from "../../src/base/bytes.ts";
import { createCanceller } from "../../src/base/cancel.ts";
import { isLichenError } from "../../src/base/errors.ts";
import { decodeLatin1, encodeUtf8 } from "../../src/base/text.ts";
import { DAY, formatTime, MINUTE, SECOND } from "../../src/base/time.ts";
import { installImage } from "../../src/deploy/index.ts";
import { encodeDevice } from "../../src/deploy/layout.ts";
import { start } from "../../src/deploy/start.ts";
import { enrol, est } from "../../src/enrol/index.ts";
import { createFolders, writeFile } from "../../src/files/index.ts";
import { readTimeStatus } from "../../src/time/index.ts";
import { encodeCertificates } from "../../src/x509/index.ts";
import { KEY_KIND } from "./authorities.js";
import { Machine } from "./machine.js";
import { runProgram } from "./programs.js";
import { SCRIPTS } from "./releases.js";

const CRASHED = 139;
/** The log's 256 KiB, three slots with a download, and the small files, each in whole pages. */
const MAX_DISK_BYTES = 700 * 1024;
const MAX_HANDLES = 40;

const nameInSlot = (path) => path.replace(/^\/state\/slots\/\w+\//, "");

export class Device {
  sales = 0;
  /** The sales that the outbox has accepted, and the broker has not had. */
  owed = new Set();
  /** The broker may have a sale before the program hears that it is accepted. */
  newestDelivered = 0;
  heard = { request: -1, report: -1 };
  /** The files that a fault has damaged, as they then were. */
  damaged = new WeakSet();
  mostDiskBytes = 0;

  constructor(world, name) {
    Object.assign(this, { world, name, qos: 1 + world.chance.below(2) });
    this.machine = new Machine(world, { execute: this.execute, onCut: () => this.onCut() });
    this.disk = this.machine.disk;
    world.devices.set(name, this);
  }

  note = (text) => this.world.referee.note(this.name, text);
  fail = (rule, text) => this.world.referee.fail(rule, text, this.name);

  async flash() {
    const { machine, world } = this;
    const factory = await world.maker.issue({ kind: "client", subject: `CN=${this.name}`, days: 7000 });
    machine.powerOn();
    await machine.spawn(async (platform) => {
      const write = (name, bytes) => writeFile(platform.files, `/state/${name}`, bytes);
      await createFolders(platform.files, "/state");
      await write("anchors.pem", encodeUtf8(encodeCertificates([world.vendor.anchor.certificate])));
      await write("device.json", encodeDevice({ target: "ce" }));
      for (const image of world.firstImages) await installImage(platform, image, { deferSelfTest: true });
      const request = { url: "https://devices.test", subject: `CN=${this.name}`, keyKind: KEY_KIND, factory };
      await enrol(platform, { protocol: est(), ...request, out: "cert:/my/till" });
    });
    this.disk.settle();
    this.restart();
  }

  restart() {
    this.machine.powerOff();
    this.powerOn();
  }

  /** As init does, it starts the launcher again if that ends. */
  powerOn() {
    const { machine, world } = this;
    machine.powerOn();
    world.referee.count("work", "boots");
    this.note("The power comes on.");
    this.checkCurrentSlot();
    const options = { args: [], signal: createCanceller().signal, onMessage: async (text) => this.note(text) };
    const init = async (platform) => {
      for (let pauseMs = 10 * SECOND; ; pauseMs *= 2) {
        const ending = await machine.spawn((own) => start(own, options).catch(endOf));
        this.note(`The launcher has ended: ${ending}`);
        await new Promise((resolve) => platform.clock.setTimer(pauseMs, resolve));
      }
    };
    const endOf = (error) => (isLichenError(error) ? error.message : Promise.reject(error));
    world.referee.watch(machine.spawn(init), this.name);
  }

  /** The release that a script is from, byte for byte. Nothing but a fault's damage excuses any other content. */
  releaseOf(path) {
    const bytes = this.disk.read(path) ?? NO_BYTES;
    const release = this.world.vendor.releases.get(parseInt(decodeLatin1(bytes.subarray(0, 8))));
    if (release && equalBytes(release.files.get(nameInSlot(path)), bytes)) return release;
    if (!this.damaged.has(bytes)) this.fail("whole", `${path} is to be started, and is not what was released.`);
  }

  checkCurrentSlot() {
    const [, slot] = /^lichen boot 1 ([ab]) /.exec(decodeLatin1(this.disk.read("/state/boot") ?? NO_BYTES)) ?? [];
    const releases = slot ? SCRIPTS.flatMap((name) => this.releaseOf(`/state/slots/${slot}/${name}`) ?? []) : [];
    if (new Set(releases).size > 1) this.fail("whole", `The slot ${slot} has the files of two versions.`);
  }

  execute = (path, platform, options) => {
    const kind = this.releaseOf(path)?.kind;
    if (kind === "stolen") this.fail("trust", "A release of the revoked signer was started.");
    return kind ? runProgram(nameInSlot(path), platform, { ...options, device: this, kind }) : CRASHED;
  };

  accept(sale) {
    if (sale > this.newestDelivered) this.owed.add(sale);
  }

  hear(what, message) {
    const now = this.world.timeline.now();
    if (what === "request") this.heard.request = now;
    if (what === "report") {
      this.report = message;
      const isWell = !message.problem && !message.onTrial && Math.abs(Date.parse(message.time) - now) < 10 * MINUTE;
      if (isWell) this.heard.report = now;
    }
    if (what !== "sale") return;
    this.owed.delete(message.sale);
    this.newestDelivered = Math.max(this.newestDelivered, message.sale);
    this.world.referee.count("work", "messages delivered");
    // They go in order, so one that is passed over is lost.
    const [oldest] = this.owed;
    if (oldest < message.sale) this.fail("messages", `Sale ${oldest} was accepted, and ${message.sale} came first.`);
  }

  async checkTime(platform) {
    const { time, authenticated } = await readTimeStatus(platform).catch(() => ({}));
    if (authenticated && Math.abs(time - this.world.timeline.now()) > 2 * MINUTE)
      this.fail("trust", `It takes ${formatTime(time)} for the authenticated time.`);
  }

  checkGrowth() {
    const { disk, machine } = this;
    this.mostDiskBytes = Math.max(this.mostDiskBytes, disk.used);
    if (disk.used > MAX_DISK_BYTES) this.fail("growth", `It uses ${disk.used} bytes: ${disk.paths().join(" ")}`);
    if (machine.handles > MAX_HANDLES) this.fail("growth", `It holds ${machine.handles} timers and connections.`);
  }

  /** Waits for a clean report on the newest good release, for a request at the shop, and for all that is owed. */
  async awaitContact() {
    const { timeline, vendor, pace, referee } = this.world;
    const [since, version, sale] = [timeline.now(), vendor.newestGood, this.sales];
    const lacks = () => [
      ...(this.heard.report < since ? ["a report without a problem"] : []),
      ...(this.report?.version >= version ? [] : [`version ${version}`]),
      ...(this.heard.request < since && pace.saleMs < Infinity ? ["a request"] : []),
      ...([...this.owed].some((owed) => owed <= sale) ? ["its messages"] : []),
    ];
    // An agent that has failed for long waits up to five intervals.
    const deadline = since + 7 * pace.pollMs + DAY;
    while (lacks().length > 0) {
      if (timeline.now() > deadline)
        return this.fail("recovery", `Since ${formatTime(since)} there is no sign of ${lacks().join(", or ")}.`);
      await timeline.pass(pace.pollMs / 8);
    }
    referee.count("work", "returns to contact");
  }
}
