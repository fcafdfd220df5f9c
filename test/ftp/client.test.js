import { decodeLatin1, encodeLatin1 } from "../../src/base/text.ts";
import { createFolders, readFile, transfer, writeFile } from "../../src/files/index.ts";
import { dialFtp } from "../../src/ftp/index.ts";
import { sleep } from "../../src/net/index.ts";
import { createTlsServer } from "../../src/tls/index.ts";
import assert from "../support/assert.js";
import { behindSlowLine, useSimulation } from "../support/simulation.js";
import { credential, testRoot } from "../tls/support/pair.js";
import { NOW } from "../x509/support/pki.js";
import { HOST, serveFtp } from "./server.js";

const BYTES = Uint8Array.from({ length: 3000 }, (_, i) => (i * 7) % 251);

async function namesIn(files, path) {
  const names = [];
  for await (const { name } of files.list(path)) names.push(name);
  return names.sort();
}

describe("the FTP client", () => {
  const simulation = useSimulation(new Date(NOW).getTime());
  let device;
  beforeEach(() => void ({ device } = simulation));

  async function connect(settings, options = {}, from = device, scheme = "ftp") {
    const server = await serveFtp(device, settings);
    await writeFile(server.files, "/day", BYTES);
    const tls = { trust: { roots: [testRoot()] }, groups: ["X25519", "P-256"], ...options.tls };
    const dialling = () =>
      dialFtp(from, `${scheme}://till@${HOST}`, { password: "secret", ...options, ...(scheme !== "ftp" && { tls }) });
    return { server, dialling, client: options.fails ? undefined : await dialling() };
  }
  const tlsServer = async () => createTlsServer(device, { credentials: [await credential(HOST)] });

  for (const [form, settings] of Object.entries({
    "MLSD @core": {},
    "LIST, SIZE and MDTM": { features: [] },
    "LIST alone": { features: [], on: { SIZE: () => "502 What?", MDTM: () => "502 What?", EPSV: () => "500 What?" } },
  }))
    it(`moves a tree there and back with ${form}`, async () => {
      const { server, client } = await connect(settings);
      await createFolders(device.files, "/tree/a b");
      for (const name of ["a b/é", ".hidden", "-l"]) await writeFile(device.files, `/tree/${name}`, BYTES);
      await writeFile(device.files, "/tree/empty", []);
      await transfer(device, "/tree", { files: client, path: "in" }, { move: true });
      assert.deepEqual(await namesIn(server.files, "/in/tree"), ["-l", ".hidden", "a b", "empty"]);
      const result = await transfer(device, { files: client, path: "in/tree" }, "/back", { move: true, pipeline: 4 });
      assert.deepEqual([result.files, result.bytes], [4, 9000]);
      assert.deepEqual(await readFile(device.files, "/back/tree/a b/é"), BYTES);
      assert.deepEqual(await namesIn(server.files, "/in"), []);
    });

  it("says why a path was refused, and stays usable", async () => {
    const { client } = await connect({ features: [] });
    await client.createFolder("full");
    await writeFile(client, "full/a", BYTES);
    for (const [code, call] of [
      ["not-found", () => client.open("gone", "read")],
      ["not-found", () => client.remove("gone")],
      ["not-found", () => client.rename("gone", "b")],
      ["not-found", () => client.createFolder("gone/a")],
      ["not-found", () => namesIn(client, "gone")],
      ["not-a-folder", () => namesIn(client, "day")],
      ["already-exists", () => client.open("day", "create-new")],
      ["already-exists", () => client.rename("full/a", "day")],
      ["already-exists", () => client.createFolder("full")],
      ["is-a-folder", () => client.open("full", "read")],
      ["not-empty", () => client.remove("full")],
      ["unsupported", async () => (await client.open("day", "update")).write(1, BYTES)],
    ])
      await assert.rejects(call(), { code });
    await client.noop();
  });

  it("lets calls come between the reads, writes and entries of others", async () => {
    const { server, client } = await connect();
    await writeFile(server.files, "/more", BYTES);
    const [source, target] = [await client.open("day", "read"), await client.open("copy", "create")];
    for (const at of [0, 1000, 2000]) await target.write(at, await source.read(at, 1000));
    await target.close();
    assert.deepEqual(await source.read(5, 2), BYTES.subarray(5, 7));
    const sizes = [];
    for await (const { name } of client.list(".")) sizes.push((await client.stat(name)).size);
    assert.deepEqual([sizes, await readFile(server.files, "/copy")], [[3000, 3000, 3000], BYTES]);
  });

  it("sends no name with a line break, and no password to a hook or into an error", async () => {
    const shown = [];
    const hooks = { onCommand: (line) => shown.push(line), onResponse: (line) => shown.push(line) };
    const { server, client } = await connect({}, hooks);
    for (const name of ["a\r\nDELE day", "a\nDELE day", "a\0"]) {
      await assert.rejects(client.open(name, "create"), { code: "invalid-path" });
      await assert.rejects(client.rename("day", name), { code: "invalid-path" });
    }
    await assert.rejects(dialFtp(device, `ftp://a%0d%0aDELE day@${HOST}`), { code: "invalid-path" });
    await assert.rejects(dialFtp(device, `ftp://a@${HOST}`, { password: "b\r\nDELE day" }), {
      code: "invalid-argument",
    });
    await assert.rejects(dialFtp(device, `ftp://a@${HOST}`, { ...hooks, password: "hunter2" }), {
      code: "authentication-failed",
      message: /530 "\*\*\* is wrong"/,
    });
    assert.ok(!/secret|hunter2/.test(shown.join()) && !/DELE/.test(server.heard.join()));
  });

  it("writes names in a code page, and does not pass over a name or a line that it cannot read", async () => {
    let listing = "size=1; caf\xe9";
    const on = { MLSD: (_, { transfer }) => transfer((data) => data.write(encodeLatin1(listing))) };
    const { server, client } = await connect({ on }, { encoding: "cp1251" });
    await client.stat("дя");
    assert.equal(server.heard.pop(), "MLST \xe4\xff\xff");
    assert.deepEqual(await namesIn(client, "."), ["cafй"]);
    const inUtf8 = await dialFtp(device, `ftp://${HOST}`);
    await assert.rejects(transfer(device, { files: inUtf8, path: "." }, "/all"), { code: "invalid-path" });
    listing = "nonsense";
    await assert.rejects(namesIn(client, "."), { code: "unsupported", message: /nonsense/ });
  });

  it("asks for the facts that a server leaves out unasked, and does not rely on the size among them", async () => {
    const on = { MLST: () => "250-Facts\r\n type=file;size=4096; day\r\n250 End" };
    const { server, client } = await connect({ features: ["MLST type;size*;", "SIZE"], on });
    assert.ok(server.heard.includes("OPTS MLST TYPE;SIZE;MODIFY;UNIX.MODE;"));
    assert.deepEqual(await readFile(client, "day"), BYTES);
  });

  it("ignores the address in a PASV reply unless told otherwise", async () => {
    const { client } = await connect({ on: { EPSV: () => "502 No" } });
    assert.deepEqual(await readFile(client, "day"), BYTES);
    const follower = await dialFtp(device, `ftp://${HOST}`, { dangerouslyFollowPasvAddress: true });
    await assert.rejects(readFile(follower, "day"), { message: /192\.0\.2\.7/ });
  });

  it("takes an active connection only from the server", async () => {
    const { network } = device;
    const named = {
      ...network,
      connect: async (to) => ({ ...(await network.connect(to)), local: { host: "10.0.0.2", port: 1 } }),
    };
    let stranger;
    async function PORT(numbers) {
      const [high, low] = numbers.split(",").slice(4).map(Number);
      stranger = await network.connect({ host: "10.0.0.2", port: high * 256 + low });
    }
    const { client } = await connect(
      { on: { PORT, RETR: () => "150 Wait" } },
      { active: true },
      { ...device, network: named },
    );
    await assert.rejects(readFile(client, "day"), { code: "timeout" });
    assert.equal(await stranger.read(), null);
    await assert.rejects(dialFtp(device, `ftp://${HOST}`, { active: true }), { code: "unavailable" });
  });

  describe("counts no transfer", () => {
    const download = (client) => transfer(device, { files: client, path: "day" }, "/got");
    const sending = (bytes, verdict) => ({ RETR: (_, { transfer }) => transfer((data) => data.write(bytes), verdict) });

    it("that lacks its 226", async () => {
      const { client } = await connect({ on: sending(BYTES, "451 Read error") });
      await assert.rejects(download(client), { code: "io-failed", message: /451 "Read error"/ });
      assert.deepEqual(await namesIn(device.files, "/got"), []);
    });

    it("that is shorter than the file", async () => {
      const STOR = (_, { transfer }) => transfer((data) => data.read());
      const { client } = await connect({ on: { ...sending(BYTES.subarray(1)), STOR } });
      await assert.rejects(readFile(client, "day"), { code: "connection-lost", message: /2999 of the 3000/ });
      await assert.rejects(writeFile(client, "day", BYTES.subarray(5)), { code: "connection-lost" });
    });

    it("that ends without close_notify", async () => {
      const RETR = (_, { transfer }) => transfer((data, plain) => data.write(BYTES).then(() => plain.close()));
      const { client } = await connect({ tls: await tlsServer(), on: { RETR } }, {}, device, "ftpes");
      await assert.rejects(download(client), { code: "connection-lost", message: /close_notify/ });
    });

    it("that fills the server's disk", async () => {
      const STOR = (_, { transfer }) => transfer(async () => {}, "552 Over quota");
      const { client } = await connect({ on: { STOR } });
      await assert.rejects(writeFile(client, "big", new Uint8Array(300_000)), { code: "disk-full" });
      await client.noop();
    });
  });

  for (const [scheme, version] of [
    ["ftps", "TLS13"],
    ["ftpes", "TLS12"],
  ])
    it(`resumes the control connection's session over ${scheme} and ${version}`, async () => {
      const settings = { tls: await tlsServer(), implicit: scheme === "ftps" };
      const { server, client } = await connect(settings, { tls: { versions: [version] } }, device, scheme);
      await writeFile(client, "up", await readFile(client, "day"));
      assert.deepEqual(await readFile(server.files, "/up"), BYTES);
      assert.deepEqual(
        server.data.map(({ info }) => info.resumed),
        [true, true],
      );
    });

  for (const [what, on, code] of [
    ["refuses AUTH", { AUTH: () => "502 No" }, "nothing-in-common"],
    ["refuses to encrypt data", { PROT: () => "536 No" }, "nothing-in-common"],
    ["speaks ahead of the handshake", { AUTH: () => "234 Go on\r\n230 In" }, "protocol-violation"],
  ])
    it(`does not go on with a server that ${what}`, async () => {
      const { server, dialling } = await connect({ tls: await tlsServer(), on }, { fails: true }, device, "ftpes");
      await assert.rejects(dialling(), { code });
      assert.equal(server.heard.includes("USER till"), "PROT" in on);
    });

  it("refuses a data connection with another certificate, though it is valid for the host", async () => {
    const dataTls = createTlsServer(device, { credentials: [await credential("other", { names: [`dns:${HOST}`] })] });
    const { client } = await connect({ tls: await tlsServer(), dataTls }, {}, device, "ftpes");
    await assert.rejects(readFile(client, "day"), { code: "untrusted-peer" });
  });

  for (const answer of ["200 OK", ""])
    it(`keeps the control connection alive, whether NOOP is answered ${answer ? "late" : "never"}`, async () => {
      const RETR = (_, { transfer }) =>
        transfer(async (data) => {
          for (const at of [0, 1000, 2000])
            await sleep(device.clock, 40_000).then(() => data.write(BYTES.subarray(at, at + 1000)));
        });
      const { server, client } = await connect({ on: { RETR, NOOP: () => answer } });
      assert.deepEqual(await readFile(client, "day"), BYTES);
      assert.equal((await client.stat("day")).size, 3000);
      assert.ok(server.heard.filter((line) => line === "NOOP").length >= 3);
    });

  it("finishes transfers of three times its timeout at 9600 baud, and fails on a dead line", async () => {
    const slow = behindSlowLine(device, { bufferBytes: 4096 });
    const { client } = await connect({}, { timeoutMs: 10_000, keepAliveMs: 4000 }, slow);
    const bytes = new Uint8Array(30_000).fill(1);
    await writeFile(client, "big", bytes);
    assert.deepEqual(await readFile(client, "big"), bytes);
    const file = await client.open("big", "read");
    await file.read(0, 10);
    slow.line.bytesPerSecond = 0;
    const start = device.clock.monotonic();
    await assert.rejects(file.read(10, 29_000), { code: "timeout" });
    assert.ok(device.clock.monotonic() - start <= 25_000);
  });

  it("resumes an upload that was cut at any point", async () => {
    const { server, client } = await connect();
    await writeFile(device.files, "/day", BYTES);
    const upload = (files) => transfer(device, "/day", { files, path: "in" }, { existing: "resume" });
    let failures = 0;
    for (let budget = 0; ; budget += budget < 150 || budget > 3100 ? 7 : 499) {
      const links = [];
      let left = Infinity;
      async function connect(to) {
        const link = await device.network.connect(to);
        async function write(bytes) {
          if (left > 0) await link.write(bytes.subarray(0, left));
          if ((left -= bytes.length) < 0) await Promise.all(links.map((each) => each.close()));
        }
        return (links.push(link), { ...link, write });
      }
      const doomed = await dialFtp({ ...device, network: { connect } }, `ftp://${HOST}`);
      left = budget;
      if (await upload(doomed).catch(() => void failures++)) break;
      await sleep(device.clock, 1);
      await upload(client);
      assert.equal(decodeLatin1(await readFile(server.files, "/in/day")), decodeLatin1(BYTES));
      await server.files.remove("/in/day");
    }
    assert.ok(failures > 20);
  });
});
