import assert from "node:assert/strict";
import { renameSync, writeFileSync } from "node:fs";
import { readProxyConfig } from "../../src/proxy/config/index.ts";
import { createPlatform } from "../../targets/node/platform.ts";
import { lichen, useFolder } from "../support/workstation.js";

describe("readProxyConfig", () => {
  const folder = useFolder();
  const run = async (line) => assert.equal((await lichen("node", line.split(" "), { cwd: folder.path })).status, 0);
  const platform = () => createPlatform({ stateFolder: folder.file("state-node") });

  it("gives a program the tunnels that the command saved, and follows a new certificate", async () => {
    const issue = (name) =>
      run(`cert issue --kind server --subject CN=${name} --host a.test --out ${name}.pfx --password p`);
    await issue("old");
    await run("proxy tunnel add --in 8443 --out 127.0.0.1:80 --certificate old.pfx --password p");
    const { tunnels, refresh } = await readProxyConfig(platform());
    const served = async () => String((await tunnels[0].in.tls.credentials())[0].chain[0].subject);
    assert.deepEqual([tunnels[0].in.at, await served()], [{ host: "127.0.0.1", port: 8443 }, "CN=old"]);
    await issue("new");
    renameSync(folder.file("new.pfx"), folder.file("old.pfx"));
    await refresh();
    assert.equal(await served(), "CN=new");
  });

  it("gives the file's limits, and the line of a mistake", async () => {
    const path = folder.file("other.yaml");
    writeFileSync(path, "idle-timeout: 5\n");
    assert.equal((await readProxyConfig(platform(), { path })).options.idleTimeoutMs, 5000);
    writeFileSync(path, "version: 1\nidle-timeout: soon\n");
    await assert.rejects(readProxyConfig(platform(), { path }), /line 2: --idle-timeout/);
  });
});
