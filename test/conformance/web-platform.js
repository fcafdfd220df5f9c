// Counts the Web Platform Tests that pass on stock qjs: node --import=tsx test/conformance/web-platform.js CHECKOUT [FOLDER...]
// With LICHEN_VERBOSE set, it names each failure.
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { bundleApp } from "../../emulator/bundle.ts";
import { GLOBALS } from "../../emulator/globals.ts";
import { ENGINES } from "../support/engines.js";
import { run } from "../support/workstation.js";

const FOLDERS = [
  "url",
  "encoding",
  "streams",
  "fetch/api/headers",
  "fetch/api/request",
  "fetch/api/response",
  "WebCryptoAPI",
];
/** Drafts, tests of an engine's memory, and checks of how a browser lays its interfaces out. */
const OTHER_FILES = /tentative|crashtests|garbage-collection|idlharness|historical|transferable/;
/** A browser's cache, and its guards against pages: CORS, forbidden headers and ports. */
const BROWSER_FILES = /request-(cache|bad-port|headers)|no-cors/;
/** What needs the tests' own server, a page's address, or a second realm. */
const NEEDS_A_BROWSER = /get_host_info|RESOURCES_DIR|\.py\b|new Worker|\bdocument\.|XMLHttpRequest|decoding-helpers/;

/** Runs the scripts that it is given. Its `fetch` reads the tests' data from beside the last of them. */
const GUEST = `
  import { loadFile } from "std";
  globalThis.named = [${GLOBALS.flatMap(({ names }) => names)}];
  globalThis.GLOBAL = { isWindow: () => false, isWorker: () => false, isShadowRealm: () => false };
  globalThis.location = new URL("http://127.0.0.1/");
  const [harness, ...scripts] = process.argv.slice(2);
  globalThis.fetch = async (path) => new Response(loadFile(scripts.at(-1).replace(/[^/]*$/, path)));
  const report = (...words) => console.log("@@" + JSON.stringify(words));
  (0, eval)(loadFile(harness));
  const planned = new Set();
  add_test_state_callback((test) => planned.has(test) || (planned.add(test), report("planned")));
  add_result_callback(({ status, name, message }) => report(status === 0 ? "passed" : "failed", name, message));
  add_completion_callback(() => process.exit(0));
  (0, eval)(scripts.map(loadFile).join("\\n;"));`;

const [checkout, ...chosen] = process.argv.slice(2);
if (!checkout) throw new Error("Name a checkout of the Web Platform Tests.");
const scratch = mkdtempSync(join(tmpdir(), "lichen-"));
writeFileSync(join(scratch, "guest.js"), GUEST);
writeFileSync(join(scratch, "app.js"), (await bundleApp(join(scratch, "guest.js"), "quickjs")).code);
const [engine, ...words] = [...ENGINES["qjs-x64"].launcher(), "--no-unhandled-rejection", join(scratch, "app.js")];

async function count(path, source) {
  const helpers = [...source.matchAll(/^\/\/ META: script=(\S+)/gm)].map(([, name]) =>
    join(name.startsWith("/") ? checkout : dirname(path), name),
  );
  const scripts = [join(checkout, "resources/testharness.js"), ...helpers.filter(existsSync), path];
  const { stdout, stderr } = await run(engine, [...words, ...scripts], { timeout: 60_000 });
  const reports = [...stdout.matchAll(/^@@([^\n]*)/gm)].map(([, report]) => JSON.parse(report));
  const of = (kind) => reports.filter(([word]) => word === kind);
  if (process.env.LICHEN_VERBOSE) {
    for (const [, name, message] of of("failed")) console.log(`${path}: ${name}: ${message}`.replace(/\s+/g, " "));
    if (stderr) console.log(`${path}: ${stderr.split("\n")[0]}`);
  }
  const unfinished = of("planned").length - of("passed").length - of("failed").length;
  if (unfinished > 0) console.log(`${path}: ${unfinished} did not finish.`);
  // A test that never finished has failed, and so has a file that started none.
  return [of("passed").length, Math.max(of("planned").length, 1)];
}

for (const folder of (chosen.length > 0 ? chosen : FOLDERS).filter((name) => existsSync(join(checkout, name)))) {
  let [passed, total, files, left] = [0, 0, 0, 0];
  for (const name of readdirSync(join(checkout, folder), { recursive: true }).filter((name) =>
    name.endsWith(".any.js"),
  )) {
    const source = readFileSync(join(checkout, folder, name), "utf8");
    if (OTHER_FILES.test(name) || BROWSER_FILES.test(name) || NEEDS_A_BROWSER.test(source)) left++;
    else {
      const [good, all] = await count(join(checkout, folder, name), source);
      [passed, total, files] = [passed + good, total + all, files + 1];
    }
  }
  console.log(`${folder}: ${passed} of ${total} pass, in ${files} files. ${left} files do not apply.`);
}
rmSync(scratch, { recursive: true });
