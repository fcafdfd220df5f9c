// Whole commands on stock qjs for this processor, beside the first release.
import { once } from "node:events";
import * as fs from "node:fs";
import { createServer } from "node:https";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { writePem } from "../../src/asn1/pem.ts";
import { ENGINES } from "../support/engines.js";
import { buildRelease } from "../support/release.js";
import { lichenCommand, PROJECT, runOk } from "../support/workstation.js";
import { largeCrl } from "../x509/support/large-crl.js";
import { issue, issueCa, NOW } from "../x509/support/pki.js";
import { race } from "./support.js";

export default async function* () {
  const cwd = fs.mkdtempSync(join(tmpdir(), "lichen-bench-"));
  const root = issueCa("Root");
  const leaf = issue("Leaf", root, { crls: ["http://127.0.0.1/list"] }).der;
  const files = { leaf, root: writePem("CERTIFICATE", root.der), list: largeCrl(root, 100_000, "01") };
  for (const [name, content] of Object.entries(files)) fs.writeFileSync(join(cwd, name), content);
  for (const words of [
    "--kind root --subject CN=Root --out ca.pem --key-out ca.key",
    "--kind server --host 127.0.0.1 --ca ca.pem --ca-key ca.key --out web.pem --key-out web.key",
  ])
    await runOk(...lichenCommand("node", `--state server cert issue ${words}`.split(" ")), { cwd });
  const [cert, key] = ["web.pem", "web.key"].map((name) => fs.readFileSync(join(cwd, name)));
  const web = createServer({ cert, key }, (_, response) => response.end("small"));
  await once(web.listen(0, "127.0.0.1"), "listening");

  const [qjs, ...start] = ENGINES["qjs-x64"].launcher();
  const env = { https_proxy: "", HTTPS_PROXY: "", LICHEN_STATE: join(cwd, "state") };
  async function compare(name, words, goal) {
    const job = (script) => () => runOk(qjs, [...start, script, ...words.split(" ")], { cwd, env });
    const contenders = {
      lichen: job(join(PROJECT, "dist/quickjs/lichen.js")),
      release: job(join(buildRelease(), "dist/quickjs/lichen.js")),
    };
    const { lichen, release } = await race(contenders, { turns: 25 });
    return { name, unit: "ms", lichen, peers: { "0.1.0": release }, goal };
  }
  try {
    const at = new Date(NOW).toISOString();
    yield await compare("A CRL of 100,000 entries", `verify leaf --roots root --crl list --offline --at ${at}`, 4);
    yield await compare("A small HTTPS fetch", `fetch https://127.0.0.1:${web.address().port}/ --roots ca.pem`, 1.3);
  } finally {
    web.close();
    fs.rmSync(cwd, { recursive: true, force: true });
  }
}
