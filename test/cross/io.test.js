// TCP and serial ports on every engine, against peers on the workstation.
import { join } from "node:path";
import { plugInEcho, portOn, useTcpPeers } from "../hal/peers.js";
import { ENGINES } from "../support/engines.js";
import { needsPrograms, PROJECT, useFolder } from "../support/workstation.js";
import { passPortable } from "./portable.js";

describe("input and output", function () {
  this.timeout(180_000);
  needsPrograms("qemu-arm", "socat", "busybox");
  const [ports, folder] = [useTcpPeers(), useFolder()];

  for (const [engine, { target, launcher, isStatic }] of Object.entries(ENGINES)) {
    for (const helper of target === "quickjs" && launcher && !isStatic ? ["socat", "busybox"] : [""]) {
      it(`keeps TCP's promises on ${engine} ${helper}`, () =>
        passPortable(engine, [join(PROJECT, "test/hal/tcp-guest.js")], {
          env: { LICHEN_TEST_PEERS: JSON.stringify(ports), LICHEN_TCP_HELPER: helper },
        }));
    }

    it(`keeps a serial port's promises on ${engine}`, async () => {
      const cable = await plugInEcho(folder.file(engine));
      const { name, flags } = portOn(engine, folder.file(engine));
      const options = { env: { LICHEN_TEST_PORT: name }, emulate: flags };
      await passPortable(engine, [join(PROJECT, "test/hal/serial-guest.js")], options).finally(cable.stop);
    });
  }
});
