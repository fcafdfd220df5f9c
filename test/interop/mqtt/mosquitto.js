import { writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { userInfo } from "node:os";
import { join } from "node:path";
import { freePort, start } from "../../support/workstation.js";

/** `listeners` gives each one's own lines by a name, under which `ports` has its port. `stop` lets it save its sessions. */
export async function startMosquitto(folder, { listeners = { plain: "" }, settings = "log_type all" } = {}) {
  const ports = {};
  const lines = [`user ${userInfo().username}`, "allow_anonymous true", settings];
  for (const [name, own] of Object.entries(listeners))
    lines.push(`listener ${(ports[name] = await freePort())} 127.0.0.1`, "socket_domain ipv4", own);
  const path = join(folder, `mosquitto-${Object.values(ports)[0]}.conf`);
  writeFileSync(path, `${lines.join("\n")}\n`);
  let running;
  const broker = {
    ports,
    url: `mqtt://127.0.0.1:${ports.plain}`,
    /** How mosquitto's own clients reach it. */
    words: ["-h", "127.0.0.1", "-p", `${ports.plain}`],
    waitFor: (pattern) => running.waitFor(pattern),
    async start() {
      running = start("mosquitto", ["-c", path]);
      await running.waitFor(/mosquitto version \S+ running/);
    },
    stop() {
      // It overlooks a signal that comes just as it has started.
      const asking = setInterval(() => running.child.kill("SIGTERM"), 10);
      return running.exited.finally(() => clearInterval(asking));
    },
  };
  await broker.start();
  return broker;
}

/** Carries connections to `port`, and cuts each when `budget()` bytes have passed. */
export async function startRelay(port, budget) {
  const relay = { cuts: 0 };
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port, host: "127.0.0.1", noDelay: true });
    let left = budget();
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      from.on("error", () => {}).on("close", () => to.destroy());
      from.on("data", (chunk) => {
        if (left > 0) to.write(chunk.subarray(0, left));
        if (left > 0 && left <= chunk.length) (relay.cuts++, from.destroy());
        left -= chunk.length;
      });
    }
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  return Object.assign(relay, { url: `mqtt://127.0.0.1:${server.address().port}`, close: () => server.close() });
}
