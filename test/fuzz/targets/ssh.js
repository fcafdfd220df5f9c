// A real client and a real server, of which one lies: on the wire, or before it encrypts.
import { encodeBase64 } from "../../../src/base/base64.ts";
import { concatBytes, NO_BYTES, viewOf } from "../../../src/base/bytes.ts";
import { readAll } from "../../../src/base/streams.ts";
import { encodeUtf8 } from "../../../src/base/text.ts";
import { sleep, withDeadline } from "../../../src/net/timers.ts";
import { createFolders, readFile, writeFile } from "../../../src/files/index.ts";
import { Connection } from "../../../src/ssh/connection.ts";
import { connectSsh, createSshServer, forwardPort, modern, openSftp, zlibCompression } from "../../../src/ssh/index.ts";
import { encodeKeyBlob } from "../../../src/ssh/keys/public-key.ts";
import { createSignature } from "../../../src/ssh/keys/signatures.ts";
import { legacy } from "../../../src/ssh/legacy/index.ts";
import * as numbers from "../../../src/ssh/numbers.ts";
import { splice } from "../../../src/ssh/splice.ts";
import { Transport } from "../../../src/ssh/transport/transport.ts";
import { encode, message, uint64 } from "../../../src/ssh/wire.ts";
import { credentialOf, keyOf } from "../credentials.js";
import { altering, createLink, demand, drain, patched, together } from "../device.js";
import { asFields, asText } from "../mutate.js";

const WAIT = { timeoutMs: 60_000 };
const QUICK = { keyExchanges: ["curve25519-sha256"], ciphers: ["aes128-gcm@openssh.com"] };

/** Logs in, lets `use` work, and throws what either side failed with. */
async function session(device, { hostKey, shared = QUICK, login = { password: "pw" }, wrap = (end) => end }, use) {
  const failures = [];
  const server = createSshServer(device, {
    ...shared,
    hostKeys: [hostKey],
    userAuthorities: [hostKey.publicKey],
    banner: "Hi",
    methodsFor: () =>
      ["publickey", "keyboard-interactive", "password"].filter((method) => !login.password || method === "password"),
    authenticate: () => ({ outcome: "accept", account: { files: device.files } }),
    onEvent: ({ kind, error }) => kind === "failure" && failures.push(error),
  });
  const [near, far] = createLink(device).map((end, i) => wrap(end, i ? "server" : "client"));
  async function work() {
    const client = await connectSsh(device, near, {
      ...shared,
      trust: undefined,
      ...login,
      host: "till",
      user: "ann",
      trustOnFirstUse: true,
    });
    await use(client).finally(() => client.close());
    failures.push(await client.closed);
  }
  const outcomes = [work(), server.serve({ ...far, remote: { host: "10.0.0.1", port: 1 } })];
  await Promise.allSettled(outcomes);
  await together(...outcomes, ...failures.filter(Boolean).map((error) => Promise.reject(error)));
}

async function certificateFor(device, key, authority) {
  const type = "ssh-ed25519-cert-v01@openssh.com";
  const options = encode("source-address", encode("10.0.0.0/8,::1"));
  const fields = [uint64(1), 1, "id", encode("ann"), uint64(0), uint64(2 ** 40), options, encode("permit-pty", ""), ""];
  const message = encode(type, "nonce", key.publicKey.bytes, ...fields, encodeKeyBlob(authority.publicKey));
  const signature = await createSignature(device, authority, { method: modern.signatures[0], message });
  return `${type} ${encodeBase64(concatBytes(message, encode(signature)))}`;
}

/** Runs `work` while `liar` alters its messages, from the number `least` up, before it encrypts them. */
function lying(liar, alter, least, work) {
  const wrap = (write) =>
    function (head, data = NO_BYTES) {
      const payload = concatBytes(head, data);
      return write.call(this, this.role.side === liar && head[0] >= least ? alter(payload, asFields) : payload);
    };
  return patched(Transport.prototype, "write", wrap, work);
}

async function liedToBy(liar, device) {
  const [edwards, ec, rsa] = [
    await keyOf(device, "ed25519"),
    await keyOf(device, "p256"),
    await keyOf(device, "rsa2048"),
  ];
  const till = await credentialOf(device, "p256", { subject: "ann" });
  const routes = [
    {
      hostKey: edwards,
      login: { keys: [{ key: edwards, openSshCertificate: await certificateFor(device, edwards, edwards) }] },
    },
    {
      hostKey: ec,
      login: { keys: [till] },
      shared: { ...QUICK, trust: { roots: till.chain, dangerouslyIgnore: ["wrong-usage"] } },
    },
    { hostKey: rsa, login: { keys: [ec] }, shared: { keyExchanges: ["ecdh-sha2-nistp256"], ciphers: ["aes128-ctr"] } },
    { hostKey: edwards, shared: { ciphers: ["chacha20-poly1305@openssh.com"], compression: zlibCompression } },
    {
      hostKey: edwards,
      login: { answer: async () => ["pw"] },
      shared: {
        profile: legacy,
        keyExchanges: ["diffie-hellman-group-exchange-sha256"],
        ciphers: ["aes128-cbc"],
        macs: ["hmac-sha1"],
      },
    },
  ];
  const use = (client) => client.run("echo a", { ...WAIT, pty: true, env: { A: "b" } });
  return routes.flatMap((route) => [
    (device, alter) => lying(liar, alter, 0, () => session(device, route, use)),
    (device, alter) => {
      const wrap = (end, side) => (side === liar ? altering(end, (bytes) => alter(bytes, asFields)) : end);
      return session(device, { ...route, wrap }, use);
    },
  ]);
}

/** Lichen's server forwards nothing, so this one does: it echoes, and at once visits each port it listens on. */
async function serveForwarding(device, link, hostKey) {
  const [method] = modern.signatures;
  const sign = (message) => createSignature(device, hostKey, { method, message });
  const exchange = (link, { keyExchange }) =>
    keyExchange.asServer(link, { hostKey: encodeKeyBlob(hostKey.publicKey), sign });
  const transport = new Transport(device, link, modern, {}, { side: "server", hostKeyAlgorithms: [method], exchange });
  await transport.start();
  for (const reply of [message(numbers.SERVICE_ACCEPT, "ssh-userauth"), message(numbers.USERAUTH_SUCCESS)]) {
    await transport.receive();
    transport.post(reply);
  }
  const [receive, visits] = [transport.receive.bind(transport), []];
  transport.receive = async () => {
    const next = await receive();
    if (next.type !== numbers.GLOBAL_REQUEST || !String(next.bytes).includes(encode("tcpip-forward"))) return next;
    transport.post(message(numbers.REQUEST_SUCCESS, 7));
    visits.push(
      together(connection.open("forwarded-tcpip", "localhost", 7, "10.0.0.1", 9).then(ping)).catch((error) => ({
        error,
      })),
    );
    return transport.receive();
  };
  const connection = new Connection(device, transport, {}, async () => (channel) => void splice(channel, channel));
  const errors = [await connection.closed, ...(await Promise.all(visits)).map(({ error }) => error)];
  await together(...errors.filter(Boolean).map((error) => Promise.reject(error)));
}

async function ping(stream) {
  await stream.write(encodeUtf8("ping"));
  await stream.end();
  demand((await drain(readAll(stream))) === 4);
  await stream.close();
}

/** A local and a remote forwarding, of which the remote one leads into the local one. */
async function forwardBothWays(device, link, hostKey) {
  const login = { ...QUICK, host: "till", user: "ann", pins: [hostKey.publicKey] };
  const client = await connectSsh(device, link, login);
  const [here, there] = [device, client].map(({ network }) => ({ network, host: "localhost", port: 0 }));
  const [errors, forwardings] = [[], []];
  const forward = async (from, to) => {
    forwardings.push(await forwardPort(from, to, { onError: (error) => errors.push(error) }));
    return forwardings.at(-1).address;
  };
  try {
    const local = await forward(here, { ...there, port: 7 });
    await forward(there, { ...here, ...local });
    await withDeadline(device.clock, WAIT, "pinging", async () => ping(await device.network.connect(local)));
    await sleep(device.clock, 1000);
  } finally {
    for (const forwarding of forwardings) await forwarding.close();
    await client.close();
  }
  await together(...[...errors, await client.closed].filter(Boolean).map((error) => Promise.reject(error)));
}

async function useFiles(files) {
  await files.createFolder("d");
  await writeFile(files, "d/a", encodeUtf8("abc"));
  await files.setModified("d/a", new Date(0));
  await files.rename("d/a", "d/b");
  await together(drain(files.list("d")), readFile(files, "d/b", 1000), files.realPath("d/.."), files.sha256?.("d/b"));
  await files.remove("d/b");
}

/** Mostly keeps a packet's own length true. */
function asPacket(random, bytes) {
  const mutant = asFields(random, bytes).slice();
  if (mutant.length >= 4 && !random.oneIn(8)) viewOf(mutant).setUint32(0, mutant.length - 4);
  return mutant;
}

export const targets = {
  "ssh-client": (device) => liedToBy("server", device),
  "ssh-server": (device) => liedToBy("client", device),

  async "ssh-forwarding"(device) {
    const hostKey = await keyOf(device, "ed25519");
    const bothWays = (device) => {
      const [near, far] = createLink(device);
      return together(forwardBothWays(device, near, hostKey), serveForwarding(device, far, hostKey));
    };
    const refused = (device) =>
      session(device, { hostKey }, async ({ network }) => {
        const address = { host: "localhost", port: 7 };
        const allowRefusal = (error) => (error.code === "refused-by-peer" ? undefined : Promise.reject(error));
        await together(network.connect(address).catch(allowRefusal), network.listen(address).catch(allowRefusal));
      });
    return ["server", "client"].flatMap((liar) =>
      [bothWays, refused].map(
        (work) => (device, alter) => lying(liar, alter, numbers.GLOBAL_REQUEST, () => work(device)),
      ),
    );
  },

  async sftp(device) {
    const hostKey = await keyOf(device, "ed25519");
    const over = (wrap) => (device, alter) =>
      session(device, { hostKey }, async (client) => {
        const stream = wrap(await client.subsystem("sftp"), (bytes) => alter(bytes, asPacket));
        await useFiles(await openSftp(device, stream));
      });
    const alteringReplies = (stream, change) => ({
      ...stream,
      async read() {
        const bytes = await stream.read();
        const mutant = bytes && change(bytes);
        return mutant?.length ? mutant : null;
      },
    });
    return [over(altering), over(alteringReplies)];
  },

  async scp(device) {
    const hostKey = await keyOf(device, "ed25519");
    const running = (command, input) => async (device, alter) => {
      await createFolders(device.files, "/d");
      await writeFile(device.files, "/d/a", encodeUtf8("abc"));
      await session(device, { hostKey }, async (client) => {
        const line = command && new TextDecoder().decode(alter(encodeUtf8(command), asText));
        const remote = await (command ? client.exec(line) : client.shell());
        const feeding = remote.write(alter(encodeUtf8(input), asText)).then(() => remote.end());
        await together(feeding, drain(readAll(remote)), drain(readAll(remote.stderr)));
        demand((await remote.exit()).status === 0);
      });
    };
    return [
      running("scp -r -p -t /", "T1 0 1 0\nD0755 0 e\nC0644 3 a\nabc\0E\nC0600 0 b\n\0"),
      running("scp -rpf 'd' d/*", "\0".repeat(12)),
      running(undefined, `ls -l /d/*\rcd "d"\recho a\\ b\x7f\x1b[A\rcat a\rmkdir e\rmv a e/../b\rrm b\rexit 0\r`),
    ];
  },
};
