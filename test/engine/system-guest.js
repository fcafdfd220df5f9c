// What the engine gives the platform that stock qjs lacks.
import { createCanceller } from "../../src/base/cancel.ts";
import { readFile, writeFile } from "../../src/files/index.ts";
import { sleep } from "../../src/net/timers.ts";
import { IS_MIPS, os } from "../../targets/quickjs/engine.ts";
import { ERRNO, MIPS_ERRNO } from "../../targets/quickjs/errno-numbers.ts";
import { layer } from "../../targets/quickjs/native/binding.ts";
import { createNativeNetwork } from "../../targets/quickjs/native/network.ts";
import { peerPorts } from "../hal/tcp-suite.js";
import assert from "../support/assert.js";
import { platform, useScratchFolder } from "../support/platform.js";

const { network, files, clock } = platform;
const host = "127.0.0.1";
const openDescriptors = () => os.readdir("/proc/self/fd")[0].length;

/** A network whose resolver says `answer`, or nothing ever. No test asks a real name server. */
function networkAnswering(answer) {
  const lookUp = () => {
    const [reading, writing] = os.pipe();
    if (answer === undefined) return (void clock.setTimer(50, () => os.close(writing)), reading);
    os.write(writing, Uint8Array.from(answer, (letter) => letter.charCodeAt(0)).buffer, 0, answer.length);
    os.close(writing);
    return reading;
  };
  return createNativeNetwork({ ...layer, lookUp });
}

describe("the engine's network", () => {
  it("looks a name up, and tells both ends of a connection", async () => {
    const listener = await network.listen({ host, port: 0 });
    const [client, server] = await Promise.all([
      network.connect({ host: "localhost", port: listener.address.port }),
      listener.accept(),
    ]);
    assert.deepEqual([client.remote, server.remote, server.local], [listener.address, client.local, listener.address]);
    await Promise.all([client.close(), server.close(), listener.close()]);
  });

  it("keeps listening when descriptors run short or a client is gone, but not when the listener is broken", async () => {
    const errors = ["EMFILE", "ENFILE", "ENOBUFS", "ENOMEM", "ECONNABORTED", "EPROTO", undefined, "EINVAL"];
    const numbers = { ...ERRNO, ...(IS_MIPS && MIPS_ERRNO) };
    const accept = (fd) => {
      const error = errors.shift();
      return error ? -numbers[error] : layer.accept(fd);
    };
    const listener = await createNativeNetwork({ ...layer, accept }).listen({ host, port: 0 });
    const clients = [await network.connect(listener.address), await network.connect(listener.address)];
    const server = await listener.accept();
    assert.deepEqual(server.remote, clients[0].local);
    await assert.rejects(listener.accept(), { message: /Cannot accept a connection/ });
    await Promise.all([...clients, server, listener].map((each) => each.close()));
  });

  it("goes on to a name's next address", async () => {
    const connection = await networkAnswering("127.0.0.2\n127.0.0.1\n").connect({
      host: "a.test",
      port: peerPorts().echo,
    });
    assert.equal(connection.remote.host, host);
    await connection.close();
  });

  it("tells an unknown name from a lookup that failed, and one that is slow", async () => {
    const connect = (answer, options) => networkAnswering(answer).connect({ host: "a.test", port: 1 }, options);
    await assert.rejects(connect(""), { code: "host-not-found", message: /not known/ });
    await assert.rejects(connect("?"), { code: "host-not-found", message: /could not be looked up/ });
    await assert.rejects(connect(undefined, { timeoutMs: 10 }), { code: "timeout" });
    await sleep(clock, 60);
  });

  it("leaves nothing open after a refusal or a cancellation", async () => {
    const before = openDescriptors();
    await assert.rejects(network.connect({ host, port: peerPorts().closed }), { code: "connection-refused" });
    for (const name of [host, "localhost"]) {
      for (let steps = 0; steps < 12; steps++) {
        const { signal, abort } = createCanceller();
        const connecting = network.connect({ host: name, port: peerPorts().echo }, { signal });
        for (let step = 0; step < steps; step++) await null;
        abort();
        await assert.rejects(connecting, { code: "cancelled" });
      }
    }
    for (let tries = 0; tries < 200 && openDescriptors() > before; tries++) await sleep(clock, 20);
    assert.equal(openDescriptors(), before);
  });

  it("does not take a reset for an orderly end, after a write has met it", async () => {
    const connection = await network.connect({ host, port: peerPorts().reset });
    const writeOn = async () => {
      for (;;) await connection.write(Uint8Array.of(1)).then(() => sleep(clock, 10));
    };
    await assert.rejects(writeOn(), { code: "connection-lost" });
    await assert.rejects(connection.read(), { code: "connection-lost" });
    await connection.close();
  });

  it("keeps datagrams apart, even empty ones", async () => {
    const socket = await network.openDatagrams({ host, port: peerPorts().udpEcho });
    const sent = [Uint8Array.of(1, 2), new Uint8Array(0), new Uint8Array(9000).fill(7)];
    for (const datagram of sent) await socket.send(datagram);
    for (const datagram of sent) assert.deepEqual(await socket.receive(), datagram);
    const waiting = assert.rejects(socket.receive(), { code: "closed" });
    await socket.close();
    await waiting;
    await assert.rejects(socket.send(sent[0]), { code: "closed" });
  });
});

describe("the engine's system calls", () => {
  const scratch = useScratchFolder();

  it("keep a file's time past 2038, and a size past 4 GiB", async () => {
    const [path, modified] = [scratch.file("large"), new Date("2100-01-02T03:04:05Z")];
    const file = await files.open(path, "create");
    await file.truncate(2 ** 32 + 1);
    await file.close();
    await files.setModified(path, modified);
    const found = await files.stat(path);
    assert.deepEqual([found.size, +found.modified], [2 ** 32 + 1, +modified]);
  });

  it("pass over a folder that cannot be synced", async () => {
    const fd = os.open("/proc", os.O_RDONLY);
    assert.equal(layer.sync(fd), -22);
    os.close(fd);
    await files.syncFolder("/proc");
  });

  it("write nothing to a file that is no watchdog", async () => {
    const path = scratch.file("other");
    await writeFile(files, path, Uint8Array.of(1));
    await assert.rejects(platform.watchdog.start(1000, { path }), { code: "unsupported" });
    await assert.rejects(platform.watchdog.start(0, { path }), { code: "invalid-argument" });
    assert.deepEqual(await readFile(files, path), Uint8Array.of(1));
  });
});
