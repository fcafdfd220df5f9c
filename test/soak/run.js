// npm run soak -- [--seed N] [--years N] [--devices N] [--engine ce] [--idle DAYS] [--safeguards]
import { parseArgs } from "node:util";
import { loadSoak, loadSoakOn } from "./bundle.js";
import { SAFEGUARDS } from "./safeguards.js";

/** More devices make more worlds, each with the next seed, so that a failure replays in seconds. */
const DEVICES_IN_A_WORLD = 4;
const MAX_WORLDS_FOR_A_SAFEGUARD = 10;

const text = (fallback) => ({ type: "string", default: fallback });
const { values: flags } = parseArgs({
  options: {
    ...{ seed: text("1"), years: text("10"), devices: text("4"), engine: text("node") },
    ...{ idle: { type: "string" }, safeguards: { type: "boolean" } },
  },
});

function numberOf(name, isValid = Number.isInteger) {
  const value = Number(flags[name]);
  if (value > 0 && isValid(value)) return value;
  console.error(`--${name} cannot be "${flags[name]}".`);
  process.exit(2);
}

const [firstSeed, devices] = [numberOf("seed"), numberOf("devices")];
const years = flags.idle ? numberOf("idle") / 365.25 : numberOf("years", (value) => value <= 12);
const megabytes = (bytes) => `${(bytes / 1e6).toFixed(2)} MB`;

function showFailure({ rule, message, notes }, options) {
  const length = flags.idle ? `--idle ${flags.idle}` : `--years ${years} --devices ${options.devices}`;
  console.log(`${notes.join("\n")}\n\nThe rule "${rule}" is broken. ${message}`);
  console.log(`To replay it: npm run soak -- --seed ${options.seed} ${length} --engine ${flags.engine}\n`);
  process.exitCode = 1;
}

function showSummary(results) {
  for (const group of ["world", "faults", "work"]) {
    const sums = new Map();
    for (const [name, count] of results.flatMap(({ counts }) => Object.entries(counts[group])))
      sums.set(name, (sums.get(name) ?? 0) + count);
    for (const [name, sum] of [...sums].sort()) console.log(`${String(sum).padStart(9)}  ${name}`);
  }
  const most = (name) => megabytes(Math.max(...results.map(({ figures }) => figures[name])));
  console.log(`Written to flash in a year, at most: ${most("bytesAYear")}, or ${most("pagesAYear")} in whole pages.`);
  console.log(`Disk in use, at most: ${most("diskBytes")}.`);
  if (flags.engine === "node") console.log(`Heap, at most: ${most("heapBytes")}, grown by ${most("heapGrowth")}.`);
}

async function runWorlds() {
  const run = await (flags.engine === "node" ? loadSoak() : loadSoakOn(flags.engine));
  const [passed, isIdle] = [[], flags.idle !== undefined];
  let deviceYears = 0;
  for (let seed = firstSeed, left = isIdle ? 1 : devices; left > 0; seed++, left -= DEVICES_IN_A_WORLD) {
    const options = { seed, years, isIdle, devices: Math.min(left, DEVICES_IN_A_WORLD) };
    const result = await run(options);
    if (result.failure) showFailure(result.failure, options);
    else {
      passed.push(result);
      deviceYears += options.devices * years;
      console.log(`Seed ${seed} has passed, with the trace ${result.trace.toString(16)}.`);
    }
  }
  if (passed.length > 0) showSummary(passed);
  const { user, system } = process.cpuUsage();
  const cost = flags.engine === "node" ? `, in ${Math.round((user + system) / 1e6)} s of processor time` : "";
  console.log(`${Number(deviceYears.toFixed(2))} device-years have passed${cost}.`);
}

/** Each must break the rule that it is there for. */
async function takeOutSafeguards() {
  for (const { name, rule, ...change } of SAFEGUARDS) {
    const run = await loadSoak([change]);
    let [seed, failure] = [firstSeed - 1, undefined];
    while (!failure && ++seed < firstSeed + MAX_WORLDS_FOR_A_SAFEGUARD)
      ({ failure } = await run({ seed, years, devices: DEVICES_IN_A_WORLD }));
    const outcome = failure ? `seed ${seed} breaks the rule "${failure.rule}". ${failure.message}` : "nothing fails.";
    console.log(`Without ${name}, ${outcome.slice(0, 200)}`);
    if (failure?.rule !== rule) process.exitCode = 1;
  }
}

await (flags.safeguards ? takeOutSafeguards() : runWorlds());
