// One world and its devices, from one seed. It uses nothing of its host but `rest`, `heapBytes` and any native crypto.
import { DAY, HOUR } from "../../src/base/time.ts";
import { DEFAULT_INTERVAL_SECONDS } from "../../src/fleet/agent/schedule.ts";
import { createChance } from "./chance.js";
import { Device } from "./device.js";
import { torment } from "./faults.js";
import { Referee } from "./referee.js";
import { createTimeline } from "./timeline.js";
import { World } from "./world.js";

const YEAR = 365.25 * DAY;
/** Ten years before it lie the ends of NTP's era, in 2036, and of 32-bit time, in 2038. */
const END = Date.UTC(2039, 0, 1);

/** Far slower than life, or a thousand years would take days. */
const LONG_PACE = { pollMs: 24 * DAY, saleMs: 60 * DAY, refreshMs: 25 * DAY, checkMs: 5 * DAY, calmMs: 240 * DAY };
/** The product's defaults and the manual's daily refresh, under a program that does nothing. */
const IDLE_PACE = { pollMs: DEFAULT_INTERVAL_SECONDS * 1000, saleMs: Infinity, refreshMs: DAY };

const MAX_IDLE_BYTES_A_YEAR = 50e6;
/** The world's own records are in the same heap. */
const MAX_HEAP_GROWTH = 4 * 2 ** 20;

async function live(world, { years, devices: count, isIdle }, host) {
  const { timeline, referee } = world;
  const spanMs = years * YEAR;
  await world.open();
  const devices = Array.from({ length: count }, (_, index) => new Device(world, `till-${index + 1}`));
  for (const device of devices) await device.flash();
  world.keepUp();
  // The first flash and the first round happen once in a life.
  await timeline.pass(HOUR);
  for (const { disk } of devices) disk.written = { bytes: 0, pages: 0 };
  world.onStep = () => devices.forEach((device) => device.checkGrowth());

  if (!isIdle) world.keepChanging(spanMs);
  const lives = isIdle ? [] : devices.map((device) => referee.watch(torment(device, spanMs), device.name));
  const heap = [];
  for (let third = 0; third < 3; third++) heap.push(await timeline.pass(spanMs / 3).then(host.heapBytes));
  const written = devices.map(({ disk }) => ({ ...disk.written }));
  await Promise.all(lives);
  await Promise.all(devices.map((device) => device.awaitContact()));

  const heapGrowth = heap[2] - heap[0];
  if (heapGrowth > MAX_HEAP_GROWTH) referee.fail("growth", `The heap has grown from ${heap[0]} to ${heap[2]} bytes.`);
  const mostInAYear = (unit) => Math.round(Math.max(...written.map((each) => each[unit])) / years);
  const [bytesAYear, pagesAYear] = [mostInAYear("bytes"), mostInAYear("pages")];
  if (isIdle && pagesAYear > MAX_IDLE_BYTES_A_YEAR) referee.fail("wear", `It writes ${pagesAYear} bytes a year.`);
  const diskBytes = Math.max(...devices.map(({ mostDiskBytes }) => mostDiskBytes));
  return { bytesAYear, pagesAYear, diskBytes, heapBytes: heap[2], heapGrowth };
}

/** Resolves to `{ failure, trace, counts, figures }`. */
export async function soak(options, host) {
  const { seed, years, isIdle } = options;
  const [chance, timeline] = [createChance(seed), createTimeline(Math.round(END - years * YEAR))];
  const referee = new Referee(timeline);
  const pace = isIdle ? IDLE_PACE : LONG_PACE;
  const world = new World({ timeline, chance, pace, referee, nativeCrypto: host.nativeCrypto });
  // Pauses and the names of temporary files come from it.
  const { random } = Math;
  Math.random = chance.fraction;
  let figures;
  referee.watch(live(world, options, host).then((result) => (figures = result)));
  await timeline
    .runUntil(() => (world.onStep?.(), figures ?? referee.failure), host.rest)
    .finally(() => (Math.random = random));
  return { failure: referee.failure, trace: referee.trace, counts: referee.counts, figures };
}
