import { setTimeout as sleep } from "node:timers/promises";

/**
 * In this process, so that no name in an example can reach a real host. A server is stopped once it has started and
 * `visit` is done with it.
 */
export async function runCommand({ platform }, args, visit = () => sleep(200)) {
  const { main } = await import("../../src/cli/main.ts");
  let [output, visiting] = [""];
  const sink = { write: async (bytes) => void (output += Buffer.from(bytes)) };
  const onSignal = (signal, handler) => {
    const isServer = /^(proxy run|serve|gateway|cert (respond|serve))/.test(args.join(" "));
    let stop = handler;
    if (isServer && signal === "SIGTERM") (visiting ??= visit()).catch(() => {}).then(() => stop?.());
    return () => (stop = undefined);
  };
  const stdio = { ...sink, read: async () => null, end: async () => {}, close: async () => {} };
  const process = {
    ...platform.process,
    args,
    stdio,
    stderr: sink,
    onSignal,
    isTerminal: () => false,
    readSecret: async () => "yes",
  };
  const running = main(() => ({ ...platform, process }));
  // A forwarding has no end of its own, so it is enough that it takes a connection.
  const forwarding = async () => {
    while (!(await platform.network.connect({ host: "127.0.0.1", port: 8080 }).catch(() => false))) await sleep(20);
    return 0;
  };
  const status = await (args.includes("-N") ? Promise.race([running, forwarding()]) : running);
  return { status, output, seen: await visiting };
}
