import { createDuplexPair } from "../../src/base/pipe.ts";
import { StreamReader } from "../../src/base/stream-reader.ts";
import { decodeLatin1, decodeUtf8, encodeLatin1 } from "../../src/base/text.ts";
import { defer } from "../../src/base/wait.ts";
import { openSshClient } from "../../src/cli/ssh/connect.ts";
import { generateKey } from "../../src/crypto/index.ts";
import { readFile, transfer, writeFile } from "../../src/files/index.ts";
import { encodeSshPublicKey, openSftp, sshFingerprint } from "../../src/ssh/index.ts";
import * as numbers from "../../src/ssh/numbers.ts";
import * as sftp from "../../src/ssh/sftp/protocol.ts";
import { message } from "../../src/ssh/wire.ts";
import assert from "../support/assert.js";
import { platform, useScratchFolder } from "../support/platform.js";
import { get, namesAt, PASSWORD, put, useRig } from "./support.js";

const SUCCESS = message(numbers.USERAUTH_SUCCESS);

describe("the SSH client's trust in a host", () => {
  const rig = useRig();
  const lineOf = (key) => encodeSshPublicKey(key.publicKey);
  const connect = async (known, options) => {
    if (known !== undefined) await put(rig.platform.files, "/known", known);
    return rig.connect(rig.server(), { pins: undefined, knownHosts: "/known", ...options });
  };

  it("starts only when asked for, and is recorded", async () => {
    await assert.rejects(connect(), /not a known host/);
    await assert.rejects(connect(undefined, { trustOnFirstUse: () => "no" }), /not a known host/);
    assert.equal(rig.events.filter(({ kind }) => kind !== "failure").length, 0, "no password was sent");
    await connect("# mine", { trustOnFirstUse: true, port: 2222 });
    assert.equal(await get(rig.platform.files, "/known"), `# mine\n[till]:2222 ${lineOf(rig.hostKey)}\n`);
    await connect(undefined, { port: 2222, host: "TILL" });
    await assert.rejects(connect(), /not a known host/);
  });

  it("is refused for a changed, damaged or revoked key, even on first use", async () => {
    const trusting = { trustOnFirstUse: true };
    const ecdsa = await generateKey(platform, { type: "ec" });
    for (const entry of [lineOf(rig.otherKey), lineOf(ecdsa), "ssh-ed25519 AAA"]) {
      await assert.rejects(connect(`\ntill ${entry}`, trusting), /has changed.*line 2/);
    }
    const own = lineOf(rig.hostKey);
    await assert.rejects(connect(`till ${own}\n@revoked * ${own}`, trusting), /revoked/);
  });

  it("is refused if another key was recorded while the user was being asked", async () => {
    const trustOnFirstUse = () => put(rig.platform.files, "/known", `till ${lineOf(rig.otherKey)}`).then(() => true);
    await assert.rejects(connect("", { trustOnFirstUse }), /has changed/);
  });

  it("follows masks and markers, in a file saved on Windows", async () => {
    const own = lineOf(rig.hostKey);
    await connect(`\ufeff# hosts\r\n  other,t?l*\t${own} a comment\r\n`);
    await assert.rejects(connect(`*,!till ${own}`), /not a known host/);
    await assert.rejects(connect(`@cert-authority till ${own}`), /not a known host/);
    await assert.rejects(connect("", { host: "till,*", trustOnFirstUse: true }), /not a host name/);
  });

  it("is added to a file in any encoding, with the other lines kept", async () => {
    const [old, added] = ["# café\r\r\n", `till ${lineOf(rig.hostKey)}\n`];
    for (const [saved, decode] of [
      [old, decodeLatin1],
      [old.replace(/[^]/g, "$&\0"), decodeUtf8],
    ]) {
      await writeFile(rig.platform.files, "/known", encodeLatin1(saved));
      await connect(undefined, { trustOnFirstUse: true });
      assert.equal(decode(await readFile(rig.platform.files, "/known")), old + added);
    }
    await assert.rejects(connect(`${old}\ntill ${lineOf(rig.otherKey)}`), /line 4 /);
  });

  it("is never added where it would not be found again", async () => {
    await assert.rejects(connect("\0".repeat(512), { trustOnFirstUse: true }), /is damaged/);
    await writeFile(rig.platform.files, "/known", Uint8Array.of(0xff, 0xfe));
    await connect(undefined, { trustOnFirstUse: true });
    await connect();
  });

  it("can rest on pins", async () => {
    await rig.connect(rig.server(), { pins: [sshFingerprint(rig.hostKey.publicKey)] });
    for (const pins of [[rig.otherKey.publicKey], []]) {
      await assert.rejects(rig.connect(rig.server(), { pins, trustOnFirstUse: true }), { code: "untrusted-peer" });
    }
  });

  it("needs the key's signature", async () => {
    const link = rig.bareServer(
      ({ answer }) => answer(SUCCESS),
      () => [rig.hostKey, rig.otherKey],
    );
    await assert.rejects(rig.over(link), /could not prove/);
  });

  it("ends if the key changes in a later exchange", async () => {
    const keys = [rig.otherKey, rig.hostKey];
    const link = rig.bareServer(
      ({ answer, transport }) => answer(SUCCESS).then(() => transport.receive()),
      () => Array(2).fill(keys.pop()),
    );
    await assert.rejects((await rig.over(link)).rekey(), /changed its host key/);
  });

  it("does not extend to channels that it never asked for", async () => {
    const link = rig.bareServer(async ({ answer, transport }) => {
      await answer(SUCCESS);
      const types = [];
      for (const kind of ["session", "forwarded-tcpip", "direct-tcpip"]) {
        transport.post(message(numbers.CHANNEL_OPEN, kind, 0, 99, 99, "127.0.0.1", 7, "127.0.0.1", 7));
        types.push((await transport.receive()).type);
      }
      return types;
    });
    await rig.over(link);
    assert.deepEqual(await link.played, Array(3).fill(numbers.CHANNEL_OPEN_FAILURE));
  });

  it("extends to a forwarded port at once and under any address, but to no other port", async () => {
    const link = rig.bareServer(async ({ answer, transport }) => {
      await answer(SUCCESS);
      await answer(message(numbers.REQUEST_SUCCESS, 7));
      const forward = async (port) => {
        transport.post(message(numbers.CHANNEL_OPEN, "forwarded-tcpip", 0, 9, 9, "127.0.0.1", port, "there", 2));
        return (await transport.receive()).type;
      };
      return [await forward(7), await forward(8)];
    });
    const listener = await (await rig.over(link)).network.listen({ host: "localhost", port: 0 });
    assert.deepEqual(await link.played, [numbers.CHANNEL_OPEN_CONFIRMATION, numbers.CHANNEL_OPEN_FAILURE]);
    assert.deepEqual((await listener.accept()).remote, { host: "there", port: 2 });
  });

  it("outlasts unknown messages and extensions during the login", async () => {
    const link = rig.bareServer(async ({ transport }) => {
      await transport.receive();
      for (const type of [55, 200]) transport.post(message(type));
      transport.post(message(numbers.EXT_INFO, 1, "other", "\0,".repeat(1000)));
      transport.post(SUCCESS);
      return [(await transport.reader.read())[0], (await transport.reader.read())[0]];
    });
    await rig.over(link);
    assert.deepEqual(await link.played, [numbers.UNIMPLEMENTED, numbers.UNIMPLEMENTED]);
  });

  it("does not extend to endless prompts", async () => {
    const link = rig.bareServer(async ({ answer }) => {
      await answer(message(numbers.USERAUTH_FAILURE, ["keyboard-interactive"], false));
      await answer(message(numbers.USERAUTH_INFO_REQUEST, "", "", "", 101));
    });
    await assert.rejects(rig.over(link), /101 questions/);
  });

  it("does not extend to forwarded connections that pile up unread", async () => {
    const [listening, piled, closed] = [defer(), defer(), defer()];
    const link = rig.bareServer(async ({ transport, answer }) => {
      await answer(SUCCESS);
      await answer(message(numbers.REQUEST_SUCCESS));
      await listening.promise;
      const forward = async () => {
        transport.post(message(numbers.CHANNEL_OPEN, "forwarded-tcpip", 0, 9, 9, "here", 1, "there", 2));
        const reply = await transport.receive();
        if (reply.type !== numbers.CHANNEL_OPEN_CONFIRMATION) return false;
        const [, id] = [reply.uint32(), reply.uint32()];
        for (const data of ["one", "two"]) transport.post(message(numbers.CHANNEL_DATA, id, data));
        transport.post(message(numbers.CHANNEL_CLOSE, id));
        await transport.receive();
        return true;
      };
      piled.resolve([await forward(), await forward(), await forward()]);
      await closed.promise;
      return forward();
    });
    const listener = await (await rig.over(link, { maxChannels: 2 })).network.listen({ host: "here", port: 1 });
    listening.resolve();
    assert.deepEqual(await piled.promise, [true, true, false]);
    closed.resolve(await (await listener.accept()).close());
    assert.equal(await link.played, true);
  });

  const askingFor = (text) =>
    rig.bareServer(async ({ answer }) => {
      await answer(message(numbers.USERAUTH_FAILURE, ["keyboard-interactive"], false));
      await answer(message(numbers.USERAUTH_INFO_REQUEST, "", "", "", 1, text, true));
      await answer(SUCCESS);
    });

  it("does not let its prompt pass for another on the command line", async () => {
    const shown = [];
    const readSecret = async (prompt) => (shown.push(prompt), "typed");
    const process = { env() {}, isTerminal: () => true, readSecret };
    const network = { connect: async () => askingFor("\rPassword for root@vault: ") };
    const flags = { identity: [], jump: [], fingerprint: sshFingerprint(rig.hostKey.publicKey) };
    await (await openSshClient({ ...rig.platform, process, network }, "ann@till", flags)).close();
    assert.deepEqual(shown, ["(ann@till) \\x0dPassword for root@vault: "]);
  });

  it("shows its banners and instructions line by line, each under its name", async () => {
    const link = rig.bareServer(async ({ answer, transport }) => {
      transport.post(message(numbers.USERAUTH_BANNER, "Keep\r\n\x1bout\r\n", ""));
      await answer(message(numbers.USERAUTH_FAILURE, ["keyboard-interactive"], false));
      await answer(message(numbers.USERAUTH_INFO_REQUEST, "Token", "Press\nit", "", 1, "Code", true));
      await answer(message(numbers.USERAUTH_INFO_REQUEST, "", "Thanks", "", 0));
      await answer(SUCCESS);
    });
    let shown = "";
    const stderr = { write: async (bytes) => void (shown += decodeUtf8(bytes)) };
    const process = { env() {}, isTerminal: () => true, readSecret: async () => "typed", stderr };
    const flags = { identity: [], jump: [], fingerprint: sshFingerprint(rig.hostKey.publicKey) };
    const device = { ...rig.platform, process, network: { connect: async () => link } };
    await (await openSshClient(device, "ann@till", flags)).close();
    const lines = ["Keep", "\\x1bout", "Token", "Press", "it", "Thanks"];
    assert.equal(shown, lines.map((line) => `lichen: (ann@till) ${line}\n`).join(""));
  });

  it("sends one answer for each prompt, or none at all", () =>
    assert.rejects(rig.over(askingFor("Code"), { answer: async () => ["a", "b"] }), /one answer for each/));

  it("gives the password to a first lone hidden prompt, and to no other", async () => {
    const rounds = [[], ["Name", true], ["A", false, "B", false], ["Password", false], ["Code", false]];
    const link = rig.bareServer(async ({ answer }) => {
      await answer(message(numbers.USERAUTH_FAILURE, ["keyboard-interactive"], false));
      const asked = rounds.map((round) =>
        message(numbers.USERAUTH_INFO_REQUEST, "", "", "", round.length / 2, ...round),
      );
      const heard = [];
      for (const payload of [...asked, SUCCESS]) heard.push(await answer(payload));
      return heard.slice(1).map((reply) => Array.from({ length: reply.uint32() }, () => reply.text()));
    });
    await rig.over(link, { answer: async ({ prompts }) => prompts.map(({ text }) => `${text}!`) });
    assert.deepEqual(await link.played, [[], ["Name!"], ["A!", "B!"], [PASSWORD], ["Code!"]]);
  });
});

describe("the SFTP client, with a faulty server", () => {
  const scratch = useScratchFolder();
  const content = platform.random.bytes(50_000);
  const END = [sftp.STATUS, sftp.STATUSES.end, "", ""];
  const data = (bytes) => (bytes.length > 0 ? [sftp.DATA, bytes] : END);
  const sized = (size) => () => [sftp.ATTRS, sftp.encodeAttributes({ size })];

  /** A server of one file. Each of `faults` answers a type of request, or gives null to stay silent. */
  function serverWith(faults, { extensions = [], ...options } = {}) {
    const [near, far] = createDuplexPair();
    const opened = () => [sftp.HANDLE, "h"];
    const answers = { [sftp.OPEN]: opened, [sftp.OPENDIR]: opened, [sftp.STAT]: sized(content.length) };
    Object.assign(answers, { [sftp.FSTAT]: sized(content.length) }, faults);
    (async () => {
      const input = new StreamReader(far, "test");
      await sftp.readPacket(input);
      await sftp.writePacket(far, message(sftp.VERSION, 3, ...extensions));
      for (let request; (request = await sftp.readPacket(input));) {
        const [id] = [request.uint32(), request.string()];
        const [type, ...fields] = (answers[request.type] ?? (() => [sftp.STATUS, 0]))(request) ?? [];
        if (type) await sftp.writePacket(far, message(type, id, ...fields));
      }
    })().catch(() => {});
    return openSftp(platform, near, options);
  }
  const reading = (answer) => ({ [sftp.READ]: (request) => data(answer(request.uint(8), request.uint32())) });

  it("asks again after a short read", async () => {
    const files = await serverWith(reading((at, length) => content.subarray(at, at + Math.min(length, 777))));
    assert.deepEqual(await readFile(files, "a"), content);
  });

  it("uses an extension only in the version that it knows", async () => {
    const files = await serverWith({}, { extensions: [sftp.POSIX_RENAME, "2", sftp.STATVFS, "2", sftp.STATVFS, "3"] });
    assert.deepEqual([files.traits.renameReplaces, typeof files.freeSpace], [false, "function"]);
  });

  it("takes no other status for the end of a folder", async () => {
    await assert.rejects(namesAt(await serverWith({ [sftp.READDIR]: () => [sftp.STATUS, 0x101] }), "."), /status 257/);
  });

  it("sends every request of a burst, in order", async () => {
    const asked = [];
    const files = await serverWith(reading((at) => (asked.push(at), content.subarray(at, at + 1))));
    const [file, positions] = [await files.open("a", "read"), Array.from({ length: 99 }, (_, at) => at)];
    const bytes = await Promise.all(positions.map((at) => file.read(at, 1)));
    assert.deepEqual([asked, Uint8Array.from(bytes, ([byte]) => byte)], [positions, content.subarray(0, 99)]);
  });

  it("notices a file that ends early, in either direction", async () => {
    const files = await serverWith(reading((at, length) => content.subarray(at, Math.min(at + length, 40_000))));
    await assert.rejects(readFile(files, "a"), /missing.*40000 of 50000/);
    await assert.rejects(writeFile(await serverWith({ [sftp.FSTAT]: sized(9) }), "a", content), /has 9 of 50000/);
  });

  it("refuses too much data, names with a slash, and paths with a NUL", async () => {
    await assert.rejects(readFile(await serverWith(reading(() => content)), "a"), /more of a file/);
    const names = [END, [sftp.NAME, 1, "../x", "", 0]];
    await assert.rejects(namesAt(await serverWith({ [sftp.READDIR]: () => names.pop() }), "."), /impossible name/);
    await assert.rejects((await serverWith({})).stat("a\0b"), { code: "invalid-path" });
  });

  it("refuses padded data and an endless listing", async () => {
    const padded = await serverWith({ [sftp.READ]: () => [sftp.DATA, "x", "padding"] });
    await assert.rejects((await padded.open("a", "read")).read(0, 2), /something after/);
    const names = [END, [sftp.NAME, 1_000_000], [sftp.NAME, 1, ".", "", 0]];
    await assert.rejects(namesAt(await serverWith({ [sftp.READDIR]: () => names.pop() }), "."), /more than 1000000/);
  });

  it("cannot be talked into writing a download over the old file", async () => {
    await put(platform.files, scratch.file("a"), "old");
    const files = await serverWith({
      [sftp.LSTAT]: sized(9),
      [sftp.READ]: () => [sftp.STATUS, sftp.WANTS_REAL_NAME],
    });
    await assert.rejects(transfer(platform, { files, path: "a" }, scratch.path, { existing: "overwrite" }), /status/);
    assert.equal(await get(platform.files, scratch.file("a")), "old");
  });

  it("makes no link of the server's when links are to be followed", async () => {
    const files = await serverWith({
      [sftp.LSTAT]: () => [sftp.ATTRS, sftp.encodeAttributes({ permissions: 0o120777 })],
      [sftp.STAT]: () => [sftp.STATUS, sftp.STATUSES.noSuchFile],
      [sftp.READLINK]: () => [sftp.NAME, 1, "secret.key", "", 0],
    });
    const problems = [];
    const onProblem = ({ kind }) => (problems.push(kind), "skip");
    await transfer(platform, { files, path: "report" }, scratch.path, { links: "follow", onProblem });
    assert.deepEqual([problems, await namesAt(platform.files, scratch.path)], [["unsupported"], []]);
  });

  it("gives up on silence, and explains a login script's text", async () => {
    await assert.rejects((await serverWith({ [sftp.STAT]: () => null }, { timeoutMs: 50 })).stat("a"), /not answered/);
    const [near, far] = createDuplexPair();
    await far.write(encodeLatin1("Welcome!\n"));
    await far.end();
    await assert.rejects(openSftp(platform, near), /login script/);
  });
});
