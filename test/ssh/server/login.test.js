import { decodeLatin1 } from "../../../src/base/text.ts";
import { defer } from "../../../src/base/wait.ts";
import { sleep } from "../../../src/net/timers.ts";
import { generateKey } from "../../../src/crypto/index.ts";
import { rsa1024 } from "../../../src/crypto/legacy/rsa1024.ts";
import { createFolders } from "../../../src/files/index.ts";
import { createUserList, openSftp } from "../../../src/ssh/index.ts";
import { encodeKeyBlob } from "../../../src/ssh/keys/public-key.ts";
import { legacy } from "../../../src/ssh/legacy/index.ts";
import * as numbers from "../../../src/ssh/numbers.ts";
import { Guesses } from "../../../src/ssh/server/guesses.ts";
import { message } from "../../../src/ssh/wire.ts";
import assert from "../../support/assert.js";
import { platform } from "../../support/platform.js";
import { get, namesAt, PASSWORD, put, REMOTE, useRig } from "../support.js";

const { USERAUTH_SUCCESS: SUCCESS, USERAUTH_FAILURE: FAILURE } = numbers;
const REFUSED = { code: "authentication-failed" };
const methodsIn = (reply) => (assert.equal(reply.type, FAILURE), [reply.names().join(), reply.flag()]);

describe("logging in to the SSH server", () => {
  const rig = useRig();
  const acceptAll = (seen = []) =>
    rig.server({
      authenticate: (attempt) => (seen.push(attempt), { outcome: "accept", account: { files: rig.files } }),
    });

  it("shows the provider the user, the address and the password, and the log no password", async () => {
    const seen = [];
    await rig.connect(acceptAll(seen));
    assert.deepEqual(seen, [{ user: "ann", remote: REMOTE, passed: [], method: "password", password: PASSWORD }]);
    await assert.rejects(rig.connect(rig.server(), { password: "horse\n" }), REFUSED);
    assert.deepEqual(rig.events.map(({ kind }) => kind).slice(0, 2), ["login", "refusal"]);
    assert.ok(!JSON.stringify(rig.events).includes("horse"));
  });

  it("shows the provider no key until it is proved for this user and this connection", async () => {
    const seen = [];
    const client = await rig.bareClient(acceptAll(seen));
    const blob = encodeKeyBlob(rig.key.publicKey);
    assert.equal((await client.log("ann", "publickey", false, "ssh-ed25519", blob)).type, numbers.USERAUTH_PK_OK);
    assert.equal((await client.sign("ann", rig.otherKey, { blob })).type, FAILURE);
    assert.equal((await client.sign("ann", rig.key, { sessionId: new Uint8Array(32) })).type, FAILURE);
    assert.equal((await client.sign("root", rig.key, { signedUser: "ann" })).type, FAILURE);
    assert.equal((await client.sign("ann", rig.key, { blob: blob.subarray(1) })).type, FAILURE);
    assert.equal(seen.length, 0);
    assert.equal((await client.sign("ann", rig.key)).type, SUCCESS);
  });

  it("takes no SHA-1 signature, no small key, and no signature under another name", async () => {
    const [key, small] = await Promise.all(
      [2048, 1024].map((bits) => generateKey(platform, { type: "rsa", bits, allow: [rsa1024] })),
    );
    const [sha1, sha256] = ["ssh-rsa", "rsa-sha2-256"].map((name) => legacy.signatures.find((it) => it.name === name));
    const [client, { allow }] = [await rig.bareClient(acceptAll()), legacy];
    assert.ok(!decodeLatin1(client.extensions.bytes).includes("ssh-rsa"));
    assert.equal((await client.sign("ann", key, { method: sha1, allow })).type, FAILURE);
    assert.equal((await client.sign("ann", small, { method: sha256, allow })).type, FAILURE);
    const relabelled = { method: { ...sha256, name: "ssh-rsa" }, name: sha256.name };
    assert.equal((await client.sign("ann", key, relabelled)).type, FAILURE);
    const [p256, p384] = [await generateKey(platform, { type: "ec" }), legacy.signatures[2]];
    assert.equal((await client.sign("ann", p256, { method: p384 })).type, FAILURE);
    assert.equal((await client.sign("ann", key, { method: sha256 })).type, SUCCESS);
    assert.throws(() => rig.server({ hostKeys: [small] }), { code: "weak-algorithm" });
  });

  for (const [what, payload, service = true] of [
    ["a channel", message(numbers.CHANNEL_OPEN, "session", 0, 99, 99)],
    ["an unknown message of a later protocol", message(200)],
    ["a success of the client's own", message(SUCCESS)],
    ["an answer without a question", message(numbers.USERAUTH_INFO_RESPONSE, 1, PASSWORD)],
    ["the connection service", message(numbers.SERVICE_REQUEST, "ssh-connection")],
    ["a login to another service", message(numbers.USERAUTH_REQUEST, "ann", "other", "password", false, PASSWORD)],
    ["a name that is not UTF-8", message(numbers.USERAUTH_REQUEST, Uint8Array.of(255), "ssh-connection", "none")],
    ["a huge name", message(numbers.USERAUTH_REQUEST, "a".repeat(1025), "ssh-connection", "none")],
    ["a login before the service", message(numbers.USERAUTH_REQUEST, "ann", "ssh-connection", "none"), false],
  ]) {
    it(`ends at ${what}`, async () => {
      const client = await rig.bareClient(acceptAll(), { service });
      await assert.rejects(client.ask(payload), /Protocol error/);
    });
  }

  it("holds each user to the methods that the hook chose", async () => {
    const methodsFor = ({ user }) => (user === "ann" ? ["publickey"] : ["keyboard-interactive"]);
    const server = rig.server({ methodsFor, banner: "Keep\nout" });
    const banners = [];
    await rig.connect(server, { user: "bob", onBanner: (text) => banners.push(text) });
    assert.deepEqual(banners, ["Keep\r\nout\r\n"]);
    const client = await rig.bareClient(rig.server({ methodsFor }));
    assert.deepEqual(methodsIn(await client.log("ann", "password", false, PASSWORD)), ["publickey", false]);
    await client.log("bob", "keyboard-interactive", "", "");
    assert.equal((await client.ask(message(numbers.USERAUTH_INFO_RESPONSE, 2, PASSWORD, ""))).type, FAILURE);
    await client.log("bob", "keyboard-interactive", "", "");
    await client.log("ann", "none");
    await assert.rejects(client.ask(message(numbers.USERAUTH_INFO_RESPONSE, 1, PASSWORD)), /Protocol error/);
  });

  it("rejects when the provider throws or gives no verdict, and on a change of password", async () => {
    for (const authenticate of [() => Promise.reject(new Error("is\ndown")), () => true, () => {}]) {
      await assert.rejects(rig.connect(rig.server({ authenticate })), REFUSED);
    }
    assert.equal(rig.events[0].message, "is\\x0adown");
    const client = await rig.bareClient(rig.server());
    assert.equal((await client.log("ann", "password", true, PASSWORD, "new")).type, FAILURE);
  });

  it("limits attempts across names, and questions too", async () => {
    const client = await rig.bareClient(rig.server({ maxAttempts: 2 }));
    for (const user of ["a", "b"]) await client.log(user, "password", false, "wrong");
    await assert.rejects(client.log("ann", "password", false, PASSWORD), /Authentication failed/);
    const asking = await rig.bareClient(rig.server({ maxAttempts: 2 }));
    await assert.rejects(async () => {
      for (let i = 0; i < 99; i++) await asking.log("ann", "none");
    }, /Authentication failed/);
  });

  it("limits an address's wrong passwords across connections, and still takes its keys", async () => {
    const server = rig.server({ maxWrongPasswords: 2, methodsFor: () => ["publickey", "keyboard-interactive"] });
    for (let i = 0; i < 2; i++) {
      await rig.connect(server);
      await assert.rejects(rig.connect(server, { password: "wrong" }), REFUSED);
    }
    await assert.rejects(rig.connect(server), REFUSED);
    assert.ok(rig.events.some(({ message }) => /too many wrong passwords/.test(message)));
    await rig.connect(server, { keys: [rig.otherKey, rig.key] });
    await rig.over(rig.dial(server, { host: "127.0.0.2", port: 1 }));
  });

  it("gains a guesser nothing by guessing on many connections at once, and spares the provider", async () => {
    const [asked, verdict, seen] = [defer(), defer(), []];
    const authenticate = ({ password }) => (
      seen.push(password),
      asked.resolve(),
      password === PASSWORD && verdict.promise
    );
    const server = rig.server({ maxWrongPasswords: 1, authenticate });
    const slow = rig.connect(server);
    await asked.promise;
    for (const password of ["one", "two"]) await assert.rejects(rig.connect(server, { password }), REFUSED);
    verdict.resolve({ outcome: "accept", account: { files: rig.files } });
    await assert.rejects(slow, REFUSED);
    assert.deepEqual(seen, [PASSWORD, "one"]);
  });

  it("counts guesses by IPv4 address and IPv6 network, for ten minutes, and for 1,024 of them", () => {
    let now = 0;
    const guesses = new Guesses({ monotonic: () => now }, 1);
    const spent = (...hosts) => hosts.map((host) => guesses.areSpent({ host }));
    for (const host of ["::ffff:192.0.2.1", "2001:db8::1%eth0"]) guesses.noteWrong({ host });
    now = 599_999;
    assert.deepEqual(spent("192.0.2.1", "::ffff:192.0.2.2", "2001:db8::2", "2001:db8:0:1::1"), [
      true,
      false,
      true,
      false,
    ]);
    now++;
    assert.deepEqual(spent("192.0.2.1"), [false]);
    for (let i = 0; i <= 1024; i++) guesses.noteWrong({ host: `2001:db8:${i + 1}::` });
    assert.deepEqual(spent("2001:db8:1::", "2001:db8:2::"), [false, true]);
  });

  it("holds back the answer to a wrong password, and limits the time", async () => {
    const client = await rig.bareClient(rig.server({ refusalDelayMs: 60_000, loginTimeoutMs: 300 }));
    await assert.rejects(client.log("ann", "password", false, "wrong"), /Timed out/);
    assert.ok(rig.events.some(({ kind, user }) => kind === "refusal" && user === "ann"));
    assert.equal((await rig.dial(rig.server({ loginTimeoutMs: 10 })).outcome).code, "timeout");
  });

  it("ignores a verdict that comes too late", async () => {
    const verdict = defer();
    const client = await rig.bareClient(rig.server({ authenticate: () => verdict.promise, loginTimeoutMs: 300 }));
    await assert.rejects(client.log("ann", "password", false, PASSWORD), /Timed out/);
    verdict.resolve({ outcome: "accept", account: { files: rig.files } });
    await sleep(platform.clock, 1);
    assert.ok(rig.events.every(({ kind }) => kind !== "login"));
  });

  it("when full, drops the oldest stranger, and never a user", async () => {
    const server = rig.server({ maxConnections: 2, loginTimeoutMs: 2000 });
    const [first, idle] = [await rig.connect(server), rig.dial(server)];
    await rig.connect(server);
    assert.equal((await idle.outcome).code, "limit-exceeded");
    assert.equal((await rig.dial(server).outcome).code, "limit-exceeded");
    assert.equal((await first.run("pwd")).status, 0);
    await first.close();
    await sleep(platform.clock, 10);
    await rig.connect(server);
  });
});

describe("the SSH user list", () => {
  const rig = useRig();
  let users, server;
  beforeEach(async () => {
    users = createUserList(rig.platform, { path: "/state/users", iterations: 50 });
    server = rig.server({ authenticate: users.authenticate });
    for (const name of ["ann", "bob"]) await createFolders(rig.platform.files, `/home/${name}`);
    await users.add({ name: "ann", root: "/home/ann", password: PASSWORD, keys: [rig.key.publicKey] });
  });

  it("adds, lists and removes, and stores no password", async () => {
    await assert.rejects(users.add({ name: "ann", root: "/" }), { code: "already-exists" });
    for (const wrong of [
      { password: "" },
      { name: "a\nb" },
      { root: "" },
      { requireBoth: true },
      { subjects: [" "] },
    ]) {
      await assert.rejects(users.add({ name: "bob", root: "/", ...wrong }), { code: "invalid-argument" });
    }
    const [listed] = await createUserList(rig.platform, { path: "/state/users" }).list();
    assert.deepEqual([listed.name, listed.hasPassword, listed.fingerprints.length], ["ann", true, 1]);
    assert.ok(!(await get(rig.platform.files, "/state/users")).includes("horse"));
    assert.equal((await rig.platform.files.stat("/state/users")).mode, 0o600);
    await rig.connect(server);
    assert.deepEqual([await users.remove("ann"), await users.remove("ann")], [true, false]);
    await assert.rejects(rig.connect(server), REFUSED);
  });

  it("opens version 1, and lets nobody in through a damaged or newer file", async () => {
    // RFC 7914 §11: PBKDF2-HMAC-SHA-256 of "passwd" and "salt".
    const password = { iterations: 1, salt: "c2FsdA==", hash: "VawEblbjCJ/sFpHCJUS2BflBhSFt3gRl5oudV8INrLw=" };
    const user = { name: "ann", root: "/", password, keys: [], subjects: [], requireBoth: false, readOnly: false };
    const store = (version, user) =>
      put(rig.platform.files, "/state/users", JSON.stringify({ version, users: [user] }));
    await store(1, user);
    await rig.connect(server, { password: "passwd" });
    for (const [version, stored] of [
      [2, user],
      [1, { ...user, root: "" }],
      [1, { ...user, readOnly: undefined }],
      [1, null],
    ]) {
      await store(version, stored);
      await assert.rejects(rig.connect(server, { password: "passwd" }), REFUSED);
      await assert.rejects(users.add({ name: "bob", root: "/" }), /damaged/);
    }
  });

  it("gives each user only their own password, keys and root", async () => {
    await users.add({ name: "bob", root: "/home/ann/../bob", keys: [rig.otherKey.publicKey], readOnly: true });
    await assert.rejects(rig.connect(server, { user: "bob", keys: [rig.key] }), REFUSED);
    await assert.rejects(rig.connect(server, { user: "bob", password: "" }), REFUSED);
    await assert.rejects(rig.connect(server, { password: "wrong" }), REFUSED);
    await put(await openSftp(platform, await rig.connect(server)), "../bob", "x");
    assert.equal(await get(rig.platform.files, "/home/ann/bob"), "x");
    const bobs = await openSftp(platform, await rig.connect(server, { user: "bob", keys: [rig.otherKey] }));
    assert.deepEqual(await namesAt(bobs, ".."), []);
    await assert.rejects(put(bobs, "a", "x"), { code: "permission-denied" });
  });

  it("can demand a password and a key, in either order, of one and the same user", async () => {
    const both = { root: "/", password: PASSWORD, keys: [rig.key.publicKey], requireBoth: true };
    for (const name of ["cy", "di"]) await users.add({ name, ...both });
    await rig.connect(server, { user: "cy", keys: [rig.key] });
    await assert.rejects(rig.connect(server, { user: "cy", keys: [rig.key], password: undefined }), /wants another/);
    const client = await rig.bareClient(server);
    assert.deepEqual(methodsIn(await client.log("cy", "password", false, PASSWORD)), ["publickey", true]);
    assert.deepEqual(methodsIn(await client.log("cy", "password", false, PASSWORD)), ["publickey", false]);
    assert.deepEqual(methodsIn(await client.sign("di", rig.key)), ["password", true]);
    assert.deepEqual(methodsIn(await client.log("cy", "password", false, PASSWORD)), ["publickey", true]);
    assert.equal((await client.sign("cy", rig.key)).type, SUCCESS);
    const twice = { user: "cy", method: "password", password: PASSWORD, passed: [{ method: "password" }] };
    assert.equal((await users.authenticate(twice)).outcome, "partial");
    const foreign = { ...twice, passed: [{ method: "publickey", key: rig.otherKey.publicKey }] };
    assert.equal((await users.authenticate(foreign)).outcome, "partial");
  });

  it("answers for an unknown user as for a known one, after the same work", async () => {
    await createUserList(rig.platform, { path: "/state/users", iterations: 7 }).add({
      name: "cy",
      root: "/",
      password: "x",
    });
    let work = 0;
    const pbkdf2 = async (...args) => ((work += args[3]), platform.nativeCrypto?.pbkdf2?.(...args));
    rig.platform.nativeCrypto = { createHasher() {}, ...platform.nativeCrypto, pbkdf2 };
    const seenBy = async (user) => {
      const client = await rig.bareClient(server);
      work = 0;
      const replies = [
        await client.log(user, "none"),
        await client.log(user, "publickey", false, "ssh-ed25519", encodeKeyBlob(rig.key.publicKey)),
        await client.sign(user, rig.otherKey),
        await client.log(user, "password", false, "wrong"),
      ];
      return [work, ...replies.map(({ bytes }) => bytes)];
    };
    const known = await seenBy("ann");
    assert.equal(known[0], 50);
    for (const user of ["cy", "nobody", "__proto__"]) assert.deepEqual(await seenBy(user), known);
  });
});
