import { platform, scratchRoot } from "#test-target";
import { toHex } from "../../src/base/bytes.ts";
import { LichenError } from "../../src/base/errors.ts";
import { createDuplexPair } from "../../src/base/pipe.ts";
import { createMemoryFileSystem, createFolders, joinPath, removeTree } from "../../src/files/index.ts";

/** The real platform of the engine that runs the tests. */
export { platform };

/** Call it inside `describe`. Each test gets a new empty folder on the real storage, as `.path`. */
export function useScratchFolder() {
  const scratch = { path: "", file: (...names) => joinPath(platform.files, scratch.path, ...names) };
  beforeEach(async () => {
    scratch.path = joinPath(platform.files, scratchRoot, `lichen-${toHex(platform.random.bytes(6))}`);
    await createFolders(platform.files, scratch.path);
  });
  afterEach(() => removeTree(platform.files, scratch.path));
  return scratch;
}

/** A network that exists only in memory, so any name is safe to use. `connections` lists where clients went. */
export function createMemoryNetwork() {
  const listeners = new Map();
  const connections = [];
  let nextPort = 40000;
  return {
    connections,
    async connect({ host, port }) {
      connections.push(`${host}:${port}`);
      const deliver = listeners.get(`${host}:${port}`);
      if (!deliver) throw new LichenError("connection-refused", `Cannot connect to ${host}:${port}: it was refused.`);
      const [client, server] = createDuplexPair();
      deliver({ ...server, remote: { host: "127.0.0.1", port: nextPort++ } });
      return { ...client, remote: { host, port } };
    },
    async listen({ host, port }) {
      const address = { host, port: port || nextPort++ };
      const key = `${host}:${address.port}`;
      if (listeners.has(key)) throw new LichenError("address-in-use", `Cannot listen on ${key}: it is in use.`);
      const [waiting, acceptors] = [[], []];
      let open = true;
      listeners.set(key, (connection) =>
        acceptors.length > 0 ? acceptors.shift()(connection) : waiting.push(connection),
      );
      return {
        address,
        accept: async () => waiting.shift() ?? (open ? new Promise((resolve) => acceptors.push(resolve)) : null),
        async close() {
          if (open) listeners.delete(key);
          open = false;
          for (const acceptor of acceptors.splice(0)) acceptor(null);
        },
      };
    },
  };
}

/** A device of the test's own: storage and network in memory, and a date that `clock.set` changes. */
export function createSandbox({ now, ...overrides } = {}) {
  let time = now === undefined ? undefined : new Date(now).getTime();
  const clock = {
    now: () => time ?? platform.clock.now(),
    set: (to) => void (time = new Date(to).getTime()),
    monotonic: () => platform.clock.monotonic(),
    setTimer: (delayMs, callback) => platform.clock.setTimer(delayMs, callback),
  };
  return {
    ...platform,
    clock,
    files: createMemoryFileSystem({ clock }, platform.files.traits),
    stateFolder: "/state",
    registry: undefined,
    network: createMemoryNetwork(),
    ...overrides,
  };
}

/** `bytes` in pieces of `size`, to show that a parser does not care how its input is split. */
export async function* inPieces(bytes, size) {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

/** Pauses of under a second pass at once, so that outwaiting a dead program's lock takes no real time. */
export function withInstantPauses(clock) {
  let skippedMs = 0;
  return {
    ...clock,
    monotonic: () => clock.monotonic() + skippedMs,
    setTimer(delayMs, callback) {
      if (delayMs >= 1000) return clock.setTimer(delayMs, callback);
      skippedMs += delayMs;
      void Promise.resolve().then(callback);
      return () => {};
    },
  };
}
