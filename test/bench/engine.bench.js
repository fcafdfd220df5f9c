// Lichen's engine on an emulated ARMv5, beside the first release on stock qjs, and beside curl for the same processor.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import * as fs from "node:fs";
import { createServer } from "node:https";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { writePem } from "../../src/asn1/pem.ts";
import { buildStaticEngine, fetchNewer } from "../support/engine-cache.js";
import { ENGINES, lichenCommandOn } from "../support/engines.js";
import { buildRelease } from "../support/release.js";
import { lichenCommand, runOk, start } from "../support/workstation.js";
import { largeCrl } from "../x509/support/large-crl.js";
import { issue, issueCa, NOW } from "../x509/support/pki.js";
import { race } from "./support.js";

const SIZE = 4_000_000;
const STOCK = "the release on stock qjs";

function armCurl() {
  const skipped = ["recommends", "suggests", "conflicts", "breaks", "replaces", "enhances"].map(
    (kind) => `--no-${kind}`,
  );
  const libraries = (aptCache) => aptCache("depends", "--recurse", ...skipped, "curl").match(/^(lib|zlib)\S+$/gm);
  const root = fetchNewer("curl", "armel", (aptCache) => ["curl", ...libraries(aptCache)], "bookworm");
  const path = ["lib", "usr/lib"].map((name) => join(root, name, "arm-linux-gnueabi")).join(":");
  return ["qemu-arm", ["-cpu", "arm926", "-L", root, "-E", `LD_LIBRARY_PATH=${path}`, join(root, "usr/bin/curl")]];
}

/** The resident bytes of the guest alone, without qemu's: it has the 4 GiB that begin at its executable. */
function residentBytes(pid) {
  const areas = [...fs.readFileSync(`/proc/${pid}/smaps`, "utf8").matchAll(/^([\da-f]+)-(.*)[^]*?^Rss: +(\d+)/gm)];
  const base = parseInt(areas.find(([, , name]) => name.endsWith("engine-armv5"))?.[1], 16);
  const isGuests = ([, from]) => parseInt(from, 16) >= base && parseInt(from, 16) < base + 2 ** 32 - 2 ** 17;
  return areas.filter(isGuests).reduce((sum, [, , , kibibytes]) => sum + 1024 * kibibytes, 0);
}

async function peakMegabytes(command, options) {
  const { child, exited } = start(...command, { input: "", ...options });
  let peak = 0;
  const timer = setInterval(() => child.exitCode === null && (peak = Math.max(peak, residentBytes(child.pid))), 20);
  const { status, stderr } = await exited.finally(() => clearInterval(timer));
  if (status !== 0 || peak === 0) throw new Error(`Its memory could not be measured. ${stderr}`);
  return peak / 1e6;
}

async function startServers(cwd, data) {
  const lichen = (words) => runOk(...lichenCommand("node", ["--state", "server", ...words.split(" ")]), { cwd });
  await lichen("cert issue --kind root --subject CN=Root --out ca.pem --key-out ca.key");
  await lichen("cert issue --kind server --host 127.0.0.1 --ca ca.pem --ca-key ca.key --out web.pem --key-out web.key");
  await runOk("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-f", "id"], { cwd });
  const [cert, key] = ["web.pem", "web.key"].map((name) => fs.readFileSync(join(cwd, name)));
  const answer = ({ url }, response) => response.end(url === "/data" ? data : "small");
  // Node's own choice is AES-256-GCM.
  const webs = [true, false].map((honorCipherOrder) => createServer({ cert, key, honorCipherOrder }, answer));
  for (const web of webs) await once(web.listen(0, "127.0.0.1"), "listening");
  const [url, yieldingUrl] = webs.map((web) => `https://127.0.0.1:${web.address().port}`);
  fs.mkdirSync(join(cwd, "files"));
  fs.writeFileSync(join(cwd, "files", "data"), data);
  const serve = "--state server serve --listen 127.0.0.1:0 --root files --user u --authorized-keys id.pub";
  const ssh = start(...lichenCommand("node", serve.split(" ")), { cwd });
  const [, sshPort] = await ssh.waitFor(/Listening on 127.0.0.1:(\d+)/);
  return { url, yieldingUrl, sshPort, stop: () => (webs.forEach((web) => web.close()), ssh.stop()) };
}

export default async function* () {
  yield { name: "The file", unit: "KB", lichen: fs.statSync(buildStaticEngine("armv5")).size / 1000, limit: 900 };

  const cwd = fs.mkdtempSync(join(tmpdir(), "lichen-bench-"));
  const options = { cwd, env: { https_proxy: "", HTTPS_PROXY: "", LICHEN_STATE: join(cwd, "state") } };
  const [data, root] = [randomBytes(SIZE), issueCa("Root")];
  const leaf = issue("Leaf", root, { crls: ["http://127.0.0.1/list"] }).der;
  const files = { leaf, root: writePem("CERTIFICATE", root.der), list: largeCrl(root, 100_000, "01") };
  for (const [name, content] of Object.entries(files)) fs.writeFileSync(join(cwd, name), content);
  const [qemu, ...stock] = [...ENGINES["qjs-armv5"].launcher(), join(buildRelease(), "dist", "quickjs", "lichen.js")];
  const { url, yieldingUrl, sshPort, stop } = await startServers(cwd, data);

  /** Runs a command from a clean state. If it writes "copy", that must be the data. */
  const job = (program, args, env) => async () => {
    for (const name of ["copy", "state"]) fs.rmSync(join(cwd, name), { force: true, recursive: true });
    await runOk(program, args, { cwd, env: { ...options.env, ...env } });
    if (args.includes("copy") && !fs.readFileSync(join(cwd, "copy")).equals(data)) throw new Error("A copy is wrong.");
  };
  const onEngine = (words) => lichenCommandOn("engine-armv5", words.split(" "));
  const contendersFor = (words) => ({
    parsing: job(...onEngine(words)),
    kept: job(...onEngine(words), { LICHEN_BYTECODE: join(cwd, "bytecode") }),
  });
  async function* compare(name, words, goal, peers = { [STOCK]: job(qemu, [...stock, ...words.split(" ")]) }) {
    const { parsing, kept, ...others } = await race(
      { ...contendersFor(words), ...peers },
      { turns: 5, budgetMs: 20_000 },
    );
    yield { name, unit: "ms", lichen: parsing, peers: others, goal };
    yield { name: "  the same with LICHEN_BYTECODE", unit: "ms", lichen: kept, peers: others, goal };
  }

  try {
    const download = `fetch ${url}/data --roots ca.pem --out copy`;
    yield* compare("An HTTPS download of 4 MB", download, 20);
    yield* compare("One in the cipher that the client prefers", download.replace(url, yieldingUrl));
    yield* compare(
      "An SFTP download of 4 MB",
      `sftp get u@127.0.0.1:data copy -p ${sshPort} -i id --trust-on-first-use`,
      20,
    );
    yield* compare("A small HTTPS fetch", `fetch ${url}/ --roots ca.pem`, 3);
    const at = new Date(NOW).toISOString();
    yield* compare("A CRL of 100,000 entries", `verify leaf --roots root --crl list --offline --at ${at}`, 3);
    yield {
      name: "Resident in the HTTPS download",
      unit: "MB",
      lichen: await peakMegabytes(onEngine(download), options),
      limit: 6,
    };
    const [program, words] = armCurl();
    const curl = job(program, [...words, "-sS", "--cacert", "ca.pem", "-o", "copy", `${url}/data`]);
    yield* compare("The HTTPS download, beside curl", download, undefined, { curl });
  } finally {
    await stop();
    fs.rmSync(cwd, { recursive: true, force: true });
  }
}
