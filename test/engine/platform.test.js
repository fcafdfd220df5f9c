// The platform's conformance suites and the engine's own, with an empty PATH: there is no program to lean on.
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { join } from "node:path";
import { passPortable } from "../cross/portable.js";
import { plugInEcho, useTcpPeers } from "../hal/peers.js";
import assert from "../support/assert.js";
import { ARCHITECTURES, ENGINES, lichenOn } from "../support/engines.js";
import { needsPrograms, PROJECT, runOk, useFolder } from "../support/workstation.js";
import { buildSanitizedEngine } from "./sanitized.js";

const SUITES = [
  ...["platform.test.js", "file-system.test.js", "tcp-guest.js", "serial-guest.js"].map((name) => `hal/${name}`),
  ...["system-guest.js", "primitives-guest.js"].map((name) => `engine/${name}`),
].map((name) => join(PROJECT, "test", name));

describe("the platform on Lichen's engine", function () {
  this.timeout(900_000);
  needsPrograms("micromamba", "qemu-arm", "socat", "gcc");
  const [ports, folder] = [useTcpPeers(), useFolder()];
  let udp;
  before(async () => {
    udp = createSocket("udp4", (bytes, from) => udp.send(bytes, from.port, from.address));
    await once(udp.bind(0, "127.0.0.1"), "listening");
  });
  after(() => udp?.close());

  async function conform(engine, { env: more, ...options } = {}) {
    const port = folder.file(`port-${engine}`);
    const cable = await plugInEcho(port);
    // As an earlier user of the port may leave it.
    await runOk("stty", ["-F", port, "start", "undef", "stop", "undef"]);
    const env = {
      PATH: "",
      LICHEN_TEST_PEERS: JSON.stringify({ ...ports, udpEcho: udp.address().port }),
      LICHEN_TEST_PORT: port,
      LICHEN_TEST_RUNS: ENGINES[engine].qemu ? "20" : "200",
      ...more,
    };
    await passPortable(engine, SUITES, { grep: "", env, ...options }).finally(cable.stop);
  }

  for (const engine of ARCHITECTURES.map((name) => `engine-${name}`)) {
    it(`conforms on ${engine}`, () => conform(engine));

    it(`satisfies the doctor on ${engine}, who names it`, async () => {
      const { status, stdout } = await lichenOn(engine, ["doctor"], { cwd: folder.path, env: { PATH: "" } });
      assert.equal(status, 0, stdout);
      assert.match(stdout, /pass on quickjs, with Lichen's engine \(QuickJS [^]*the system's sockets/);
    });
  }

  if (ARCHITECTURES.includes("x86-64")) {
    it("conforms under the address and undefined-behaviour sanitizers", async () => {
      const sanitized = await buildSanitizedEngine();
      const bytecode = { LICHEN_BYTECODE: folder.file("bytecode") };
      await conform("engine-x86-64", { wrap: ([, ...words]) => [sanitized, ...words], env: bytecode });
      // The second run reads the bytecode that the first has written.
      for (let runs = 0; runs < 2; runs++)
        await runOk(sanitized, [join(PROJECT, "dist/quickjs/lichen.js"), "doctor", "--only", "engine"], {
          env: bytecode,
        });
    });
  }
});
