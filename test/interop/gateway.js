import { lichenCommand, start } from "../support/workstation.js";

/** Runs `work` with the flags that lead over a serial line to a gateway, which reaches loopback alone. */
export async function throughGateway(folder, work) {
  const [near, far] = ["near", "far"].map((end) => folder.file(`line-${end}`));
  const cable = start("socat", ["-d", "-d", ...[near, far].map((path) => `pty,raw,echo=0,link=${path}`)]);
  await cable.waitFor(/starting data transfer/);
  const allowed = ["--allow", "127.0.0.1:*", "--allow", "udp:127.0.0.1:*"];
  const gateway = start(...lichenCommand("node", ["gateway", `serial:${far}`, ...allowed]));
  try {
    await gateway.waitFor(/\S/);
    return await work(["--gateway", `serial:${near}`]);
  } finally {
    await Promise.all([gateway.stop(), cable.stop()]);
  }
}
