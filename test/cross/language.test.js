// Programs whose output and status must be Node's.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { useFolder } from "../support/workstation.js";
import { runApp, runOnNode } from "../web/run.js";

const PRELUDE = `const { log } = console, nothing = () => {};
  async function fail() { throw new Error("no"); }
  const sleep = (ms) => new Promise((wake) => setTimeout(wake, ms));`;

const SOUND = {
  "await in every place": `
    const names = async () => ["a", "b"];
    async function main() { for (const name of await names()) log(name); for (const key in await { k: 1 }) log(key); }
    await main();
    async function* count() { try { yield 1; yield await 2; } finally { log("closed"); } }
    for await (const n of count()) log(n);
    class A { async f() { return 1; } } class B extends A { #n = 2; async f() { return (await super.f()) + this.#n; } }
    log(await new B().f(), await (async () => ({ a: 1 }))(), await (async (a) => (log(a), a + 1))(1));
    log(await (async function () { var twice; function twice() { return arguments.length; } return twice(1); })());
    log(await (async (a) => async (b) => a + b)(1).then((f) => f(2)));`,
  "functions and promises keep their kind": `
    const arrow = async (a, b) => a + b, promise = arrow();
    log(arrow.constructor.name, arrow.length, promise.constructor === Promise);
    log(Promise.resolve(promise) === promise, Object.keys(promise), new Promise(nothing) instanceof Promise);
    class Own extends Promise {} log(Own.resolve(1).then(nothing) instanceof Own, await new Own((go) => go(2)));
    function Old() {} Old.prototype = Object.create(Promise.prototype); Old.prototype.constructor = Old;
    log(Old.prototype.constructor === Old, Promise.prototype.constructor === Promise);`,
  "jobs and timers keep their order": `
    setTimeout(() => log("late"), 200); setTimeout(() => { log("t1"); queueMicrotask(() => log("job")); });
    setTimeout(log, 0, "t2"); clearTimeout(setTimeout(log, 0, "never"));
    (async () => { log("a0"); await Promise.resolve(); log("a1"); await null; log("a2"); })();
    (async () => Promise.resolve())().then(() => log("adopted"));
    Promise.resolve().then(() => log("p1")).then(() => log("p2")).then(() => log("p3")).then(() => log("p4"));
    await sleep(250); let ticks = 0; const id = setInterval(() => { log(++ticks); if (ticks === 3) clearInterval(id); }, 1);`,
  "rejections that are handled, at once or a moment later": `
    try { await fail(); } catch { log("caught"); }
    const early = fail(); await null; await null; early.catch(() => log("later"));
    const shared = fail(); await Promise.allSettled([shared, shared, (async () => shared)(), Promise.reject()]);
    await Promise.all([fail(), fail()]).catch(nothing); await Promise.any([fail(), 1]); await Promise.race([1, fail()]);
    await fail().finally(nothing).catch(nothing); await new Promise((go) => go(fail())).catch(nothing);
    try { for await (const _ of (async function* () { yield fail(); })()); } catch { log("loop"); }
    try { for await (const _ of [fail()]); } catch { log("list"); }
    let kept; const keep = (promise) => (kept = promise); class Own extends Promise {}
    for (const promise of [() => fail(), () => Own.reject(1)]) { keep(promise()); try { await kept; } catch { log("kept"); } }
    await sleep(20); log("done");`,
  "a deadline that nobody awaits": `const signal = AbortSignal.timeout(600000); log(signal.aborted);`,
  "the console and Node's modules": `
    import { EventEmitter } from "node:events"; import path from "path"; import { format, promisify } from "node:util";
    new EventEmitter().on("x", log).emit("x", { a: [1n, new Map([["k", new Set([null])]])] }, "%d");
    log("%s has %d", path.join("a", "../b"), 2, format([-0]), await promisify((done) => done(null, 1))());
    log(Buffer.from("é?>").toString("base64url"), Buffer.from("w6k_Pg", "base64url").toString(), process.argv.slice(2));`,
};

const FAILING = {
  "an async function that nobody awaits": "fail();",
  "the same, after top-level await": "await sleep(1); void fail();",
  "one that returns the failure of another": "(async () => fail())();",
  "a promise that is stored": "const kept = Promise.reject(new Error('no'));",
  "a chain without a catch": "fail().then(nothing).finally(nothing);",
  "one branch of two": "const p = fail(); p.catch(nothing); p.then(nothing);",
  "one awaiter of two": "const p = fail(); const use = async () => { await p; }; use(); use().catch(nothing);",
  "an executor": "new Promise((_, reject) => setTimeout(reject, 1, new Error('no')));",
  "a promise that was only looked at": "Promise.resolve(fail());",
  "Promise.all": "Promise.all([fail()]);",
  "an async callback": "[1].forEach(async () => { await fail(); });",
  "a handler that comes too late": "const p = fail(); await sleep(300); p.catch(nothing); log('late');",
  "a default among the parameters":
    "const no = () => { throw new Error('no'); }; async function main({ a = no() }) {} main({});",
  "a generator's step": "async function* steps() { throw new Error('no'); } void steps().next();",
  "a subclass": "class Own extends Promise {} Own.reject(new Error('no'));",
  "a pipe between streams": `new ReadableStream({ pull() { throw new Error("no"); } }).pipeTo(new WritableStream());`,
  "a timer that throws": "setTimeout(() => { throw new Error('no'); });",
  "a job that throws": "queueMicrotask(() => { throw new Error('no'); });",
  "a listener that throws": `const target = new EventTarget();
    target.addEventListener("x", () => { throw new Error("no"); }); target.dispatchEvent(new Event("x"));`,
};

const STALLING = {
  "at once": "await new Promise(nothing);",
  "after its last timer": "setTimeout(log, 20, 'tick'); await new Promise(nothing);",
};

describe("a program ends as on Node", function () {
  this.timeout(120_000);
  const folder = useFolder();

  function holds(title, source, status, message) {
    it(title, async () => {
      const path = folder.file("program.mjs");
      writeFileSync(path, `${PRELUDE} log("start"); ${source}`);
      const expected = await runOnNode(path, ["word"]);
      assert.equal(expected.status, status, expected.stderr);
      // Between them: both ways to bundle, both hosts, and both event loops.
      const runs = [["ce"], ["qjs-x64", {}], ...(status === 1 ? [] : [["quickjs"], ["node", {}]])];
      for (const [engine, forImage] of runs) {
        const actual = await runApp(engine, path, { folder, forImage, args: ["word"] });
        assert.deepEqual([actual.status, actual.stdout], [status, expected.stdout], `${engine}: ${actual.stderr}`);
        assert.match(actual.stderr, message, engine);
      }
    });
  }

  for (const [title, source] of Object.entries(SOUND)) holds(title, source, 0, /^$/);
  for (const [title, source] of Object.entries(FAILING))
    holds(`failing: ${title}`, source, 1, /^Error: no\n.*program\.mjs:\d/);
  for (const [title, source] of Object.entries(STALLING)) holds(`stalled: ${title}`, source, 13, /can never happen/);

  holds("with process.exitCode", "process.exitCode = 3; setTimeout(log, 20, 'still running');", 3, /^$/);

  it("failing: a call of Lichen's that nobody awaits, with the cause", async () => {
    const path = folder.file("lichen.mjs");
    writeFileSync(
      path,
      'import { platform } from "lichen/ce"; import { readFile } from "lichen/files"; readFile(platform.files, "none");',
    );
    for (const engine of ["ce", "quickjs", "qjs-x64"]) {
      const { status, stderr } = await runApp(engine, path, { folder });
      assert.equal(status, 1, engine);
      assert.match(stderr, /^LichenError: .*none/);
    }
  });
});
