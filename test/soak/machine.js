// A device's hardware and system: power, a clock, a link, and programs that each get a platform of their own.
import { onCancel } from "../../src/base/cancel.ts";
import { LichenError } from "../../src/base/errors.ts";
import { Pipe } from "../../src/base/pipe.ts";
import { closedError } from "../../src/base/streams.ts";
import { MINUTE, SECOND } from "../../src/base/time.ts";
import { behindSlowLine } from "../support/simulation.js";
import { ntpAnswer } from "../time/servers.js";
import { Disk } from "./disk.js";

const KILLED = 137;
/** A program that has ended gets no answer to any call, so none of its cleaning up can run. */
const never = () => new Promise(() => {});

export class Machine {
  programs = new Map();
  boots = 0;
  started = 0;
  lastChange = 0;

  // What the faults change.
  clockErrorMs = 0;
  ntpErrorMs = 0;
  changesUntilCut = Infinity;
  isOffline = false;
  isSlow = false;
  /** From a host to the one that answers in its place. */
  detours = new Map();

  /** `execute(path, platform, { args, signal })` runs a script, and `onCut` hears that the power has failed. */
  constructor(world, { execute, onCut }) {
    Object.assign(this, { world, timeline: world.timeline, execute, onCut });
    this.disk = new Disk(world.chance, !world.chance.oneIn(3));
  }

  powerOn() {
    this.boot = { id: `boot-${++this.boots}`, at: this.timeline.monotonic() };
  }

  powerOff() {
    for (const program of [...this.programs.values()]) program.end();
    this.writeBack();
    this.disk.losePower();
    this.boot = undefined;
  }

  writeBack() {
    if (this.timeline.monotonic() - this.lastChange > MINUTE) this.disk.settle();
  }

  /** The timers and connections that its programs hold. */
  get handles() {
    return [...this.programs.values()].reduce((sum, { held }) => sum + held.size, 0);
  }

  /** Runs `main(platform)` as a program, and resolves to its status. It never does if the power fails. */
  spawn(main, { env = {}, onOutput, signal, graceMs = 5 * SECOND } = {}) {
    const id = String(++this.started).padStart(8, "0");
    const program = { id, env, onOutput, held: new Set(), isAlive: true };
    program.end = () => {
      program.isAlive = false;
      this.programs.delete(id);
      for (const release of program.held) release();
    };
    this.programs.set(id, program);
    const platform = this.platformOf(program);
    return new Promise((resolve, reject) => {
      const exit = (status) => program.isAlive && (program.end(), stopListening(), resolve(status));
      const stopListening = onCancel(signal, () => platform.clock.setTimer(graceMs, () => exit(KILLED)));
      Promise.resolve(platform)
        .then(main)
        .then(exit, (error) => program.isAlive && reject(error));
    });
  }

  platformOf(program) {
    const { random, nativeCrypto } = this.world.office;
    const use =
      (call) =>
      async (...args) =>
        program.isAlive ? call(...args) : never();
    const change = (call) =>
      use((...args) => {
        if (--this.changesUntilCut <= 0) return (this.onCut(), never());
        this.writeBack();
        this.lastChange = this.timeline.monotonic();
        return call(...args);
      });
    const clock = this.clockOf(program);
    const programs = { self: program.id, isRunning: (id) => this.programs.has(id) };
    const runScript = use(async (path, args, options) => {
      const main = (platform) => this.execute(path, platform, { args, signal: options.signal });
      return { status: await this.spawn(main, options), output: "" };
    });
    const stderr = { write: use((bytes) => void program.onOutput?.(bytes)) };
    return {
      ...{ stateFolder: "/state", clock, random, nativeCrypto },
      files: this.disk.mount({ use, change, now: clock.now, programs }),
      network: { connect: use((address) => this.connect(program, address)), openDatagrams: use(() => this.askNtp()) },
      process: { env: (name) => program.env[name], stderr, runScript },
    };
  }

  clockOf({ held, ...program }) {
    const { timeline, boot } = this;
    const uptime = () => timeline.monotonic() - boot.at;
    return {
      now: () => timeline.now() + this.clockErrorMs,
      monotonic: uptime,
      boot: () => ({ id: boot.id, uptimeMs: uptime() }),
      setTimer: (delayMs, callback) => {
        if (!this.programs.has(program.id)) return () => {};
        const stop = timeline.setTimer(delayMs, () => (held.delete(stop), callback()));
        held.add(stop);
        return () => (held.delete(stop), stop());
      },
    };
  }

  checkLink() {
    if (this.isOffline) throw new LichenError("unreachable", "The network is unreachable.");
  }

  async connect(program, { host, port }) {
    this.checkLink();
    const { office } = this.world;
    const { network } = this.isSlow ? behindSlowLine(office) : office;
    const connection = await network.connect(this.detours.get(host) ?? { host, port });
    const close = () => (program.held.delete(close), connection.close());
    if (!program.isAlive) return (close(), never());
    program.held.add(close);
    return { ...connection, close };
  }

  askNtp() {
    this.checkLink();
    const inbox = new Pipe(Infinity);
    return {
      send: (request) => inbox.write(ntpAnswer(request, this.timeline.now() + this.ntpErrorMs)),
      receive: () => inbox.read(),
      close: async () => inbox.destroy(closedError()),
    };
  }
}
