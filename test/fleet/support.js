// A channel, its web server and its devices, all in memory and on simulated time.
import { bytesToBigInt } from "../../src/base/bytes.ts";
import { createCanceller, onCancel } from "../../src/base/cancel.ts";
import { collect } from "../../src/base/streams.ts";
import { decodeUtf8, encodeUtf8, shortDigest, decodeLatin1 } from "../../src/base/text.ts";
import { createPrivateKey } from "../../src/crypto/keys/key-pair.ts";
import { p256 } from "../../src/crypto/math/curves.ts";
import { confirm, deviceStatus } from "../../src/deploy/index.ts";
import { start } from "../../src/deploy/start.ts";
import { readFile } from "../../src/files/index.ts";
import * as fleets from "../../src/fleet/index.ts";
import { readLog } from "../../src/fleet/service/log.ts";
import { runService } from "../../src/fleet/service/main.ts";
import { serveHttp } from "../../src/http/index.ts";
import { sleep } from "../../src/net/timers.ts";
import { flashedDevice, fleet, imageOf, withFiles } from "../deploy/support.js";
import { createSandbox } from "../support/platform.js";
import { createSimulatedClock } from "../support/simulation.js";
import { NOW } from "../x509/support/pki.js";

export const CHANNEL = "http://updates.test/stable";
export const REPORTS = "http://updates.test/reports";

/** Node compresses on another thread, and simulated time would run on meanwhile. */
const IN_STEP = { nativeCompression: undefined };

export async function credentialOf(certificate) {
  const d = bytesToBigInt(certificate.secretKey.secret);
  return { chain: [certificate], key: await createPrivateKey(createSandbox(), { type: "ec", curve: p256, d }) };
}

/** Bytes that do not compress, and are the same for the same seed. */
export function noise(length, seed = 1) {
  return Uint8Array.from({ length }, () => (seed = (Math.imul(seed, 1103515245) + 12345) | 0) >>> 24);
}

/** Call it inside `describe`. Each test gets a world of its own. */
export function useWorld() {
  const world = {};
  let server;

  /** As a static server does. `world.intercept` may answer in its place, or change its answer. */
  async function answer({ method, target, headers, body }) {
    if (method === "POST") {
      if (world.isDeaf) return { status: 503 };
      world.reports.push(JSON.parse(decodeUtf8(await collect(body, 1e6))));
      return { status: 204 };
    }
    const bytes = await readFile(world.office.files, target.replace(/\?.*/, "")).catch(() => undefined);
    const etag = bytes && `"${shortDigest(decodeLatin1(bytes))}"`;
    const from = headers.get("if-range") === etag ? Number(/\d+/.exec(headers.get("range"))?.[0] ?? 0) : 0;
    const range = bytes && `bytes ${from}-${bytes.length - 1}/${bytes.length}`;
    let usual = { status: 404 };
    if (bytes && headers.get("if-none-match") === etag) usual = { status: 304 };
    else if (bytes)
      usual = { status: from ? 206 : 200, headers: { etag, "content-range": range }, body: bytes.subarray(from) };
    const given = (await world.intercept?.(target, usual)) ?? usual;
    world.requests.push({ target, status: given.status ?? 200, bytes: given.body?.length ?? 0 });
    return given;
  }

  beforeEach(async () => {
    const clock = createSimulatedClock(NOW);
    Object.assign(world, { clock, office: createSandbox({ clock, ...IN_STEP }), requests: [], reports: [] });
    world.intercept = world.isDeaf = undefined;
    server = await serveHttp(world.office, "updates.test:80", answer, { timeoutMs: 3_600_000 });
  });
  afterEach(() => server.close().finally(world.clock.stop));

  const signed = async ({ by = fleet().signer, ...options } = {}) => ({
    credential: await credentialOf(by),
    ...options,
  });
  return Object.assign(world, {
    publish: async (image, { to = "/stable", ...options } = {}) =>
      fleets.publishRelease(world.office, to, await image, await signed(options)),
    halt: async (options) => fleets.haltRelease(world.office, "/stable", await signed(options)),
    refresh: async (options) => fleets.refreshChannel(world.office, "/stable", await signed(options)),
    replaceAnchors: async (from, to, options) =>
      fleets.replaceAnchors(world.office, "/stable", {
        ...(await signed(options)),
        from: await credentialOf(from),
        to: await credentialOf(to),
      }),
    file: (path) => readFile(world.office.files, path),
    pass: (ms) => sleep(world.clock, ms),
    /** The same device with other storage, as after a restart. */
    restart: (device, files) => connect(world, withFiles(device, files)),
    /** Flashed with `first`. */
    async device(first = imageOf(1), options) {
      const device = await flashedDevice([], options);
      await device.install(await first);
      return world.restart(device, device.files);
    },
  });
}

export const serviceImage = (version, { does = "serves", agent, service, ...fields } = {}) =>
  imageOf(version, {
    files: { "app.js": "supervisor", "service.js": `${does} ${version}`, "lichen/lichen.js": agent ?? "works" },
    service: {
      settleSeconds: 30,
      watchdog: true,
      ...(agent && { agent: { intervalSeconds: 600, args: [] } }),
      ...service,
    },
    confirmWithinSeconds: 3600,
    ...fields,
  });

const untilStopped = (signal) => new Promise((resolve) => onCancel(signal, () => resolve(143)));

/** What a service's program does. */
const PROGRAMS = {
  serves: (_, signal) => untilStopped(signal),
  crashes: (self) => self.process.stderr.write(encodeUtf8("No printer.\n")).then(() => 1),
  ends: async () => 0,
  confirms: (self, signal) => confirm(self).then(() => untilStopped(signal)),
  async beats(self, signal) {
    for (let count = 0; count < 10 && !signal.aborted; count++)
      await fleets.heartbeat(self).then(() => sleep(self.clock, 8000, signal).catch(() => {}));
    return untilStopped(signal);
  },
};

function connect(world, device) {
  Object.assign(device, { clock: world.clock, network: world.office.network, starts: [] }, IN_STEP);
  const { runScript: runPlain } = device.process;
  const checkEveryMs = 60_000;
  device.poll = (options) => fleets.runAgentOnce(device, { channel: CHANNEL, ...options });

  async function runScript(path, args, options) {
    const { env = {}, signal, onOutput } = options;
    if (args[0] === "doctor") return runPlain(path, args, options);
    const [does, version] = decodeUtf8(await readFile(device.files, path)).split(" ");
    const stderr = { write: async (bytes) => onOutput(bytes) };
    const self = { ...device, process: { runScript, stderr, env: (name) => env[name] } };
    if (does === "supervisor")
      return { status: env.LICHEN_SELF_TEST ? 0 : await runService(self, { args, signal, checkEveryMs }) };
    if (args[0] === "agent") {
      if (does === "broken") return { status: 1 };
      const channel = does === "lost" ? "http://nowhere.test" : CHANNEL;
      const checkFiles = args.includes("--check-files");
      const result = await fleets.runAgentOnce(self, { channel, report: REPORTS, checkFiles });
      return { status: result.error ? 1 : 0 };
    }
    if (!path.endsWith("service.js")) return runPlain(path, args, options);
    device.starts.push({ version: Number(version), at: world.clock.monotonic() });
    device.program = self;
    return { status: await (PROGRAMS[does] ?? PROGRAMS.crashes)(self, signal) };
  }
  device.process = { runScript };

  /** Runs the launcher while `work` lasts, and resolves to its status. With `directly`, as the shell starts a service. */
  device.serve = async (work, { directly } = {}) => {
    const { signal, abort } = createCanceller();
    const running = directly
      ? runScript(`/state/slots/${directly}/app.js`, [], { env: { LICHEN_SLOT: `/state/slots/${directly}` }, signal })
      : start(device, { args: [], signal, onMessage: async () => {} }).then((status) => ({ status }));
    const [{ status }] = await Promise.all([running, Promise.resolve(work()).finally(abort)]);
    return status;
  };
  device.log = async () => (await readLog(device)).lines.map(({ text }) => text).join("\n");
  device.summary = async () => {
    const { current, other } = await deviceStatus(device);
    return `${current.version} ${current.state}, ${other ? `${other.version} ${other.state}` : "nothing"}`;
  };
  return device;
}
