import assert from "node:assert/strict";
import { describeFailure, fuzz } from "./runner.js";
import { targets } from "./targets/index.js";

const seed = 1;
/** The quick targets get 100. */
const EXECUTIONS = {
  tls: 32,
  renegotiation: 30,
  ssh: 10,
  sftp: 10,
  scp: 9,
  smime: 12,
  deploy: 12,
  enrol: 9,
  scep: 30,
  est: 30,
  der: 30,
  x509: 30,
  crl: 30,
  ocsp: 30,
  pkcs8: 40,
  pfx: 30,
  cms: 30,
  zip: 48,
};

describe("fuzzing", function () {
  this.timeout(240_000);
  const names = Object.keys(targets);
  const countFor = (name) => EXECUTIONS[name.split("-")[0]] ?? 100;
  let reports;
  before(() => void (reports = fuzz(names, { seed, executions: countFor })));
  after(() => reports.return());

  for (const name of names) {
    it(`${name} takes its samples, and gives a result or a Lichen error for their mutants`, async () => {
      let report;
      do report = (await reports.next()).value;
      while (report.name !== name);
      assert.equal(report.failures.map((failure) => describeFailure(name, seed, failure)).join("\n\n"), "");
      assert.equal(report.executions, countFor(name));
    });
  }
});

describe("the fuzzer", function () {
  this.timeout(240_000);
  async function failuresOf(names, options) {
    const module = new URL("./faulty-targets.js", import.meta.url).href;
    const all = {};
    for await (const report of fuzz(names, { module, seed, maxIdleMs: 50, ...options }))
      all[report.name] = report.failures;
    return all;
  }

  it("notices each kind of bug, goes on to the next target, and replays a failure", async () => {
    const rare = "throws on some";
    const expected = {
      throws: /^TypeError/,
      "forgets a promise": /^Unhandled rejection/,
      allocates: /Outsized allocation/,
      waits: /never ends/,
      "keeps retrying": /never ends/,
      "refuses its sample": /fails unmutated: LichenError/,
      "ignores its input": /nothing to mutate/,
      hoards: /memory limit/,
      sound: /^none$/,
      [rare]: /^TypeError/,
    };
    const failures = await failuresOf(Object.keys(expected), { executions: (name) => (name === rare ? 100 : 1) });
    for (const [name, fault] of Object.entries(expected)) assert.match(failures[name][0]?.fault ?? "none", fault, name);

    const [found] = failures[rare];
    assert.match(describeFailure(rare, seed, found), new RegExp(`--seed 1 --only ${found.index}$`));
    const again = await failuresOf([rare, "spins"], { only: found.index, maxCpuMs: 300 });
    assert.deepEqual(again[rare][0].mutants, found.mutants);
    assert.match(again.spins[0].fault, /keeps computing/);
  });
});
