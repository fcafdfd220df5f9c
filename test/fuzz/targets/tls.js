// A real client and a real server, of which one lies: before it hashes, before it encrypts, or on the wire.
import assert from "node:assert/strict";
import { concatBytes } from "../../../src/base/bytes.ts";
import { Reader } from "../../../src/base/reader.ts";
import { collect, readAll } from "../../../src/base/streams.ts";
import { Channel } from "../../../src/tls/channel.ts";
import * as hello from "../../../src/tls/hello.ts";
import { connectTls, createMemorySessionStore, createTlsServer } from "../../../src/tls/index.ts";
import { legacy } from "../../../src/tls/legacy/index.ts";
import { Records } from "../../../src/tls/records.ts";
import { vulnerable } from "../../../src/tls/vulnerable/index.ts";
import { EXTENSION, MESSAGE } from "../../../src/tls/wire.ts";
import { ALLOW, credentialOf } from "../credentials.js";
import { altering, createLink, demand, drain, patched, together } from "../device.js";
import { asFields } from "../mutate.js";

const HOST = "pay.test";
const ROUTES = [
  { version: "TLS13", suite: "TLS_AES_128_GCM_SHA256", resumes: true },
  { version: "TLS13", suite: "TLS_CHACHA20_POLY1305_SHA256", groups: ["P-256"], clientCertificates: "require" },
  { version: "TLS13", suite: "TLS_AES_256_GCM_SHA384", groups: ["X25519MLKEM768"], key: "rsa2048" },
  { version: "TLS12", suite: "TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384", resumes: true },
  { version: "TLS12", suite: "TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA", clientCertificates: "require", key: "rsa1024" },
  { version: "TLS11", suite: "TLS_RSA_WITH_AES_128_CBC_SHA", key: "rsa1024" },
  { version: "TLS10", suite: "TLS_DH_anon_EXPORT_WITH_DES40_CBC_SHA", groups: ["ffdhe2048"] },
  { version: "SSL30", suite: "TLS_RSA_WITH_RC4_128_MD5", clientCertificates: "require", key: "rsa1024" },
];

async function talk(connecting) {
  const connection = await connecting;
  try {
    await connection.write(Uint8Array.of(1, 2, 3));
    if (connection.info.version === "TLS13") await connection.updateKeys();
    await connection.end();
    demand((await drain(readAll(connection))) === 3);
  } finally {
    await connection.close();
  }
}

async function createSample(device, { version, suite, key = "p256", resumes, clientCertificates, groups }) {
  const own = await credentialOf(device, key, { kind: "server", hosts: [HOST] });
  const till = await credentialOf(device, "rsa1024");
  const trust = { roots: [...own.chain, ...till.chain], allow: ALLOW };
  const shared = { profile: vulnerable, versions: [version], suites: [suite], alpn: ["a"], maxRecordSize: 4096, trust };
  // Where the server takes only the client's second group, it must ask for another hello.
  const offered = groups?.[0] === "X25519MLKEM768" ? groups : ["X25519", ...(groups ?? ["P-256"])];
  return async (device, wrap = (end) => end) => {
    const credentials = [{ ...own, ocspResponse: Uint8Array.of(0x30, 3, 0x0a, 1, 3) }];
    const server = createTlsServer(device, { ...shared, credentials, clientCertificates, groups: groups ?? offered });
    const options = {
      ...shared,
      host: HOST,
      groups: offered,
      credentials: [till],
      sessions: createMemorySessionStore(),
    };
    for (let round = resumes ? 2 : 1; round > 0; round--) {
      const [near, far] = createLink(device).map((end, i) => wrap({ ...end, side: i ? "server" : "client" }));
      await together(talk(connectTls(device, near, options)), talk(server.accept(far)));
    }
  };
}

const HELLOS = {
  [MESSAGE.ClientHello]: [hello.readClientHello, hello.encodeClientHello],
  [MESSAGE.ServerHello]: [hello.readServerHello, hello.encodeServerHello],
};

/** Drops, adds or changes one extension of a hello that stays well formed, which blind mutation seldom does. */
function asHello(read, encode) {
  return (random, bytes) => {
    const message = read(new Reader(bytes, "hello"));
    const { extensions } = message;
    const types = extensions.size === 0 || random.oneIn(4) ? Object.values(EXTENSION) : [...extensions.keys()];
    const type = types[random.below(types.length)];
    if (!(random.oneIn(2) && extensions.delete(type)))
      extensions.set(type, asFields(random, extensions.get(type) ?? Uint8Array.of(0, 2, 3, 4)).subarray(0, 4096));
    return encode(message);
  };
}

/** A client watches its transport through a wrapper, which has no mark. */
const sideOf = (records) => records.transport.side ?? "client";

const LAYERS = [
  function hellos(liar, alter, run) {
    const lying = (send) =>
      function (type, ...parts) {
        const codec = this.side === liar && HELLOS[type];
        send.call(this, type, ...(codec ? [alter(concatBytes(...parts), asHello(...codec))] : parts));
      };
    return patched(Channel.prototype, "send", lying, run);
  },
  function messages(liar, alter, run) {
    const lying = (send) =>
      function (type, ...parts) {
        const whole = concatBytes(Uint8Array.of(type), ...parts);
        const sent = this.side === liar ? alter(whole, asFields) : whole;
        send.call(this, sent[0] ?? type, sent.subarray(1));
      };
    return patched(Channel.prototype, "send", lying, run);
  },
  function recordContents(liar, alter, run) {
    const lying = (queue) =>
      function (type, content) {
        queue.call(this, type, sideOf(this) === liar ? alter(content, asFields) : content);
      };
    return patched(Records.prototype, "queue", lying, run);
  },
  function wire(liar, alter, run) {
    return run((end) => (end.side === liar ? altering(end, (bytes) => alter(bytes, asFields)) : end));
  },
];

async function liedToBy(liar, device) {
  const samples = [];
  for (const route of ROUTES) {
    const run = await createSample(device, route);
    for (const layer of LAYERS) samples.push((device, alter) => layer(liar, alter, (wrap) => run(device, wrap)));
  }
  return samples;
}

const RENEGOTIATIONS = [
  { version: "TLS12", suite: "TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256" },
  { version: "TLS11", suite: "TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA", maxRecordSize: 512 },
  { version: "TLS10", suite: "TLS_RSA_WITH_AES_128_CBC_SHA" },
];

/** Changes a record's type, and how often it is sent, so that messages come out of turn. */
function recordOrder(liar, alter, run) {
  const shuffle = (random, [type]) => Uint8Array.of(random.oneIn(2) ? type : 20 + random.below(4), random.below(3));
  const lying = (queue) =>
    function (type, content) {
      const [sent, count] = sideOf(this) === liar ? alter(Uint8Array.of(type, 1), shuffle) : [type, 1];
      for (let i = 0; i < count; i++) queue.call(this, sent, content);
    };
  return patched(Records.prototype, "queue", lying, run);
}

/** The first handshake is honest. Two more follow, with the client's certificate, and with data that crosses them. */
async function createRenegotiation(device, { version, suite, maxRecordSize }, liar, layer) {
  const own = await credentialOf(device, "rsa1024", { kind: "server", hosts: [HOST] });
  const till = await credentialOf(device, "p256");
  const trust = { roots: [...own.chain, ...till.chain], allow: ALLOW };
  const shared = { profile: legacy, suites: [suite], groups: ["X25519"], alpn: ["a"], maxRecordSize, trust };
  const DATA = Uint8Array.of(1, 2, 3);

  async function converse(connection, side) {
    try {
      await connection.write(DATA);
      if (side === "server") {
        await connection.renegotiate({ clientCertificates: "require" });
        await connection.renegotiate();
        await connection.end();
      }
      const received = await collect(readAll(connection), 1 << 20);
      if (side === "client") await connection.end();
      // No lie may change the version, or who the peer is.
      assert.equal(connection.info.version, version);
      assert.ok(connection.info.peer.chain[0].equals((side === "client" ? own : till).chain[0]));
      demand(received.length === DATA.length);
    } finally {
      await connection.close();
    }
  }

  return (device, alter) => {
    let isLying = false;
    const alterLater = (bytes, mutation) => (isLying ? alter(bytes, mutation) : bytes);
    return layer(liar, alterLater, async (wrap = (end) => end) => {
      const [near, far] = createLink(device).map((end, i) => wrap({ ...end, side: i ? "server" : "client" }));
      const [client, server] = await together(
        connectTls(device, near, { ...shared, host: HOST, credentials: [till] }),
        createTlsServer(device, { ...shared, versions: [version], credentials: [own] }).accept(far),
      );
      isLying = true;
      await together(converse(client, "client"), converse(server, "server"));
    });
  };
}

async function renegotiations(device) {
  const samples = [];
  for (const route of RENEGOTIATIONS)
    for (const layer of [...LAYERS, recordOrder])
      for (const liar of ["client", "server"]) samples.push(await createRenegotiation(device, route, liar, layer));
  return samples;
}

export const targets = {
  "tls-client": (device) => liedToBy("server", device),
  "tls-server": (device) => liedToBy("client", device),
  renegotiation: renegotiations,
};
