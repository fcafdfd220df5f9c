// What a fleet's device costs: its memory between polls, and the bytes on the wire for a small change.
import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { startNginx, textIn, until } from "../interop/fleet/peers.js";
import { buildService, publish, tillProgram } from "../interop/fleet/support.js";
import { buildStaticEngine } from "../support/engine-cache.js";
import { lichenCommand, runOk, start } from "../support/workstation.js";

const CHANGES = {
  "a changed text": 'console.log("v2");',
  "a new function": 'const total = (items) => items.length; console.log("v3", total([1]));',
  "a new import": 'import { toHex } from "lichen"; console.log("v4", toHex(platform.random.bytes(2)));',
};

/** Of `pid` and all below it but the program. The engine's own pages count once for each process. */
function residentBytes(pid) {
  if (textIn(`/proc/${pid}/cmdline`).includes("service.js")) return 0;
  const children = textIn(`/proc/${pid}/task/${pid}/children`).split(" ").filter(Boolean);
  const own = 1024 * Number(/VmRSS:\s+(\d+)/.exec(textIn(`/proc/${pid}/status`))?.[1] ?? 0);
  return children.reduce((sum, child) => sum + residentBytes(child), own);
}

export default async function* () {
  const cwd = fs.mkdtempSync(join(tmpdir(), "lichen-bench-"));
  const ok = (args) => runOk(...lichenCommand("node", ["--state", "state", ...args]), { cwd });
  const fleet = { ok, folder: { file: (name) => join(cwd, name) } };
  const issue = (name, ...flags) => ok(["cert", "issue", ...flags, "--out", `${name}.pem`, "--key-out", `${name}.key`]);
  let web, service;
  try {
    await issue("web-ca", "--kind", "root", "--subject", "CN=Fleet");
    const ca = ["--ca", "web-ca.pem", "--ca-key", "web-ca.key"];
    await issue("signer", "--kind", "code", "--subject", "CN=Release", ...ca);
    await issue("server", "--kind", "server", "--host", "localhost", ...ca);
    web = await startNginx(cwd);
    const channel = ["--channel", `https://localhost:${web.port}/stable`];
    const flags = [...channel, "--engine", buildStaticEngine("x86-64"), "--interval", "86400"];
    const release = async (version, line) => {
      const image = await buildService(fleet, "quickjs", version, tillProgram(line), flags);
      return publish(fleet, image).then(() => image);
    };
    const poll = () => {
      const before = web.requests().length;
      execFileSync("sh", ["till/lichen", "agent", "--once", ...channel], { cwd });
      return until(() =>
        web
          .requests()
          .slice(before)
          .reduce((sum, { bytes }) => sum + bytes, 0),
      );
    };
    const memory = async (name) => {
      await new Promise((resolve) => setTimeout(resolve, 3000));
      return { name, unit: "MB", lichen: residentBytes(service.child.pid) / 1e6, limit: 6 };
    };

    await ok(["flash", await release(1, 'console.log("v1");'), "--to", "dir:till", "--roots", "web-ca.pem"]);
    await poll();
    yield { name: "an idle poll", unit: "KB", lichen: (await poll()) / 1000, limit: 2 };
    service = start("sh", ["till/run"], { cwd });
    await service.waitFor(/^v1$/m);
    yield await memory("the supervisor, after a boot");
    for (const [at, [name, line]] of Object.entries(CHANGES).entries()) {
      await release(at + 2, line);
      yield { name, unit: "KB", lichen: (await poll()) / 1000, limit: 20 };
      await service.waitFor(new RegExp(`Version ${at + 2} has passed`));
    }
    yield await memory("the supervisor, after updates");
  } finally {
    service?.child.kill("SIGTERM");
    await Promise.all([service?.exited, web?.stop()]);
    fs.rmSync(cwd, { recursive: true, force: true });
  }
}
