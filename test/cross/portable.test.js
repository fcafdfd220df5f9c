// Every portable test on every other engine. Each folder is one program, and as many run at once as there are cores.
import { availableParallelism } from "node:os";
import { dirname, join, relative } from "node:path";
import { ENGINES } from "../support/engines.js";
import { portableTests } from "../support/suites.js";
import { needsPrograms, PROJECT, runOk } from "../support/workstation.js";
import { passPortable, subsetFor } from "./portable.js";

const OTHER_ENGINES = Object.keys(ENGINES).filter((engine) => engine !== "node");
const areaOf = (file) => relative(join(PROJECT, "test"), dirname(file));

/** What mocha itself finds in the files, so that an engine cannot pass by finding less. */
async function listTests(args) {
  const mocha = join(PROJECT, "node_modules/mocha/bin/mocha.js");
  const { stdout } = await runOk(process.execPath, [mocha, "--dry-run", "--reporter", "json", ...args], {
    cwd: PROJECT,
  });
  return JSON.parse(stdout).tests;
}

/** Returns a function that runs the jobs given to it in order, at most `size` at a time. */
function createPool(size) {
  const waiting = [];
  let free = size;
  return async (job) => {
    if (free-- <= 0) await new Promise((resolve) => waiting.push(resolve));
    return job().finally(() => (free++, waiting.shift()?.()));
  };
}

function describeOn(engines) {
  this.timeout(600_000);
  needsPrograms("qemu-arm", "apt-get");
  const files = portableTests();
  const areas = [...new Set(files.map(areaOf))];
  const [runs, table] = [new Map(), {}];
  let known;

  before(async () => {
    for (const { launcher } of Object.values(ENGINES)) launcher?.();
    const [node, others] = await Promise.all([
      listTests(files),
      listTests(["--require", "./test/cross/without-native.js", ...files]),
    ]);
    known = { node, quickjs: others, ce: others };
    const inPool = createPool(availableParallelism());
    for (const engine of engines) {
      for (const area of areas)
        runs.set(
          `${area} on ${engine}`,
          inPool(() => runArea(engine, area)),
        );
    }
    // Each failure is reported by its own test, later.
    void Promise.allSettled(runs.values());
  });
  after(() => console.table(table));

  const expectedOf = (engine, area) =>
    known[ENGINES[engine].target]
      .filter(({ file, fullTitle }) => areaOf(file) === area && fullTitle.includes(subsetFor(engine)))
      .map(({ fullTitle }) => fullTitle);

  async function runArea(engine, area) {
    const row = (table[engine] ??= { passed: 0, skipped: 0, "failed areas": 0, seconds: 0 });
    const start = performance.now();
    try {
      const tests = await passPortable(
        engine,
        files.filter((file) => areaOf(file) === area),
        { expected: expectedOf(engine, area) },
      );
      for (const { state } of tests) row[state]++;
    } catch (error) {
      row["failed areas"]++;
      throw error;
    } finally {
      row.seconds = Math.round(10 * row.seconds + (performance.now() - start) / 100) / 10;
    }
  }

  for (const engine of engines) {
    for (const area of areas) it(`${area} on ${engine}`, () => runs.get(`${area} on ${engine}`));
  }
}

/** Each has a twin among the others: the same code, on the same engine or the same kind of processor. */
const TWINS = ["quickjs", "qjs-armv5", "qjs-armv7", "node20-armv7"];

describe("the portable tests", function () {
  describeOn.call(
    this,
    OTHER_ENGINES.filter((engine) => !TWINS.includes(engine)),
  );
});
describe("the portable tests on the remaining engines @long", function () {
  describeOn.call(this, TWINS);
});
