// What a device suffers. Each fault returns how long it lasts, and may return what ends it.
import { decodeLatin1 } from "../../src/base/text.ts";
import { DAY, HOUR, MINUTE, SECOND } from "../../src/base/time.ts";
import { serve } from "../../src/net/index.ts";
import { createTlsServer } from "../../src/tls/index.ts";
import { OUTBOX } from "./programs.js";
import { GROUPS } from "./world.js";

const YEAR = 365.25 * DAY;

/** docs/soak.md lists the damage that takes a person. */
function canBeMended({ disk, damaged }, path) {
  if (path.startsWith("/state/enrolments/")) return false;
  if (!/^\/state\/(boot|slots\/[ab]\/(app\.js|lichen\/|manifest\.json))/.test(path)) return true;
  // The supervisor and the agent do the mending, so there must be a second whole copy of them.
  const isWhole = disk.paths().every((other) => !other.startsWith("/state/slots/") || !damaged.has(disk.read(other)));
  return isWhole && / confirmed fallback/.test(decodeLatin1(disk.read("/state/boot") ?? new Uint8Array(0)));
}

function detour({ machine }, host, server) {
  machine.detours.set(host, server.address);
  return () => (machine.detours.delete(host), server.close());
}

/** To be sent anything at all after the handshake is to have been accepted. */
async function impersonate(device, what, issue) {
  const { office, chance } = device.world;
  const host = chance.pick(["updates.test", "broker.test", "shop.test", "devices.test"]);
  const tls = createTlsServer(office, { credentials: [await issue(host)], groups: GROUPS });
  const server = await serve(office, "impostor.test:0", async (transport) => {
    device.world.referee.count("work", "handshakes with an impostor");
    if (await (await tls.accept(transport)).read()) device.fail("trust", `It has accepted ${what} for ${host}.`);
  });
  return { lastsMs: chance.scaled(MINUTE, 3 * MINUTE), end: detour(device, host, server) };
}

function set(machine, name, value, lastsMs) {
  const usual = machine[name];
  machine[name] = value;
  return { lastsMs, end: () => (machine[name] = usual) };
}

const lie = (chance) => chance.pick([-1, 1]) * chance.scaled(DAY, 20 * YEAR);

const FAULTS = {
  "power cuts"(device, { chance, timeline, referee }) {
    const { machine } = device;
    // Three in a trial would bar a good release, as the manual says.
    let cutsLeft = 2;
    const arm = () =>
      (machine.changesUntilCut = cutsLeft-- > 0 ? chance.pick([chance.scaled, chance.between])(1, 400) : Infinity);
    device.onCut = () => {
      referee.count("work", "power cuts at a write");
      device.note("The power fails.");
      machine.powerOff();
      arm();
      timeline.setTimer(SECOND, () => machine.boot ?? device.powerOn());
    };
    arm();
    return { lastsMs: chance.between(HOUR, 20 * DAY), end: () => (machine.changesUntilCut = Infinity) };
  },

  // Nobody sets a clock right again.
  "a clock that resets"({ machine }, { timeline, chance }) {
    machine.clockErrorMs = chance.pick([0, Date.UTC(2000, 0), -(2 ** 31) * SECOND]) - timeline.now();
    return { lastsMs: MINUTE };
  },
  "a clock that leaps ahead"({ machine }, { chance }) {
    machine.clockErrorMs = chance.scaled(HOUR, 30 * YEAR);
    return { lastsMs: MINUTE };
  },

  "a full disk": ({ disk }, { chance }) =>
    set(disk, "capacity", disk.used + chance.pick([-Infinity, 0, 4096, 32_768]), chance.scaled(MINUTE, HOUR)),

  "a damaged file"(device, { chance }) {
    const { disk } = device;
    const path = chance.pick(disk.paths().filter((path) => canBeMended(device, path)));
    device.note(`${path} is damaged.`);
    disk.damage(path);
    device.damaged.add(disk.read(path));
    // The outbox promises only the messages that are intact.
    if (path.startsWith(OUTBOX)) device.owed.clear();
    return { lastsMs: MINUTE };
  },

  "months offline": ({ machine }, { chance }, spanMs) =>
    set(machine, "isOffline", true, Math.min(chance.between(40 * DAY, 200 * DAY), spanMs / 8)),

  "a 9600-baud link": ({ machine }, { chance }) => set(machine, "isSlow", true, chance.between(DAY, 40 * DAY)),

  /** The server that could outvote it is away. */
  "a lying NTP server"({ machine }, { chance }) {
    const { lastsMs, end } = set(machine, "ntpErrorMs", lie(chance), 5 * MINUTE);
    machine.detours.set("time.test", { host: "nowhere.test", port: 443 });
    return { lastsMs, end: () => (end(), machine.detours.delete("time.test")) };
  },

  async "a lying HTTPS time server"(device, world) {
    const [{ timeline }, errorMs] = [world, lie(world.chance)];
    const clock = { ...timeline, now: () => timeline.now() + errorMs };
    const server = await world.serve(`liar-${device.name}.test`, () => ({}), { as: "time.test", clock });
    return { lastsMs: 5 * MINUTE, end: detour(device, "time.test", server) };
  },

  "a revoked server": (device, world) =>
    impersonate(device, "a revoked certificate", async (host) => {
      const credential = await world.issueServer(host);
      await world.intermediate.revoke(credential);
      return credential;
    }),

  /** It expired before the device was last in touch, since a device without a clock can know no more. */
  "an expired server": (device, world) =>
    impersonate(device, "an expired certificate", (host) => world.issueServer(host, device.heard.report - 92 * DAY)),

  async "a thief's channel"(device, world) {
    await world.inTurn(() => world.vendor.forge());
    const answer = (request) => world.answerFromChannel(`/stolen${request.target}`, request);
    const server = await world.serve(`thief-${device.name}.test`, answer, { as: "updates.test" });
    return { lastsMs: MINUTE, end: detour(device, "updates.test", server) };
  },
};

/** Each device draws from a shuffled deck, so that even a short run meets every fault. */
function* deal({ chance, vendor }) {
  for (;;) {
    const deck = [...Object.keys(FAULTS), "power cuts", "power cuts", "a damaged file", "a damaged file"];
    while (deck.length > 0) {
      const [name] = deck.splice(chance.below(deck.length), 1);
      if (name !== "a thief's channel" || vendor.stolen) yield name;
    }
  }
}

/** One or two faults at a time, and after each the device must come back by itself. */
export async function torment(device, spanMs) {
  const { world, machine } = device;
  const { chance, timeline, referee, pace } = world;
  const deck = deal(world);
  await device.awaitContact();
  while (timeline.monotonic() < spanMs) {
    await timeline.pass(chance.between(0, Math.min(pace.calmMs, spanMs / 8)));
    const names = new Set(Array.from({ length: chance.between(1, 2) }, () => deck.next().value));
    const endings = [];
    for (const name of names) {
      referee.count("faults", name, device.name);
      const { lastsMs, end } = await FAULTS[name](device, world, spanMs);
      endings.push(timeline.pass(lastsMs).then(end));
    }
    // Polls are rare, so a short fault would meet none without a restart. Damage must be mended without one too.
    if (!(names.has("a damaged file") && chance.oneIn(2)) && machine.boot) device.restart();
    await Promise.all(endings);
    device.note("The faults are over.");
    await device.awaitContact();
  }
}
