// A server and its clients in memory, and each side's transport alone, for tests that choose every message.
import { createDuplexPair } from "../../src/base/pipe.ts";
import { decodeUtf8, encodeUtf8 } from "../../src/base/text.ts";
import { generateKey } from "../../src/crypto/index.ts";
import { createMemoryFileSystem, readFile, writeFile } from "../../src/files/index.ts";
import { narrowProfile } from "../../src/ssh/algorithms.ts";
import { connectSsh, createSshServer, modern, openSftp } from "../../src/ssh/index.ts";
import { encodeKeyBlob } from "../../src/ssh/keys/public-key.ts";
import { createSignature } from "../../src/ssh/keys/signatures.ts";
import * as numbers from "../../src/ssh/numbers.ts";
import { Transport } from "../../src/ssh/transport/transport.ts";
import * as sftp from "../../src/ssh/sftp/protocol.ts";
import { Requests } from "../../src/ssh/sftp/requests.ts";
import { encode, message } from "../../src/ssh/wire.ts";
import { createSandbox } from "../support/platform.js";

export const PASSWORD = "correct horse";
export const REMOTE = { host: "127.0.0.1", port: 50_000 };
export const ED25519 = modern.signatures[0];
export const QUICK = { keyExchanges: ["curve25519-sha256"] };

export const put = (files, path, text) => writeFile(files, path, encodeUtf8(text));
export const get = async (files, path) => decodeUtf8(await readFile(files, path));

export async function namesAt(files, path) {
  const names = [];
  for await (const { name } of files.list(path)) names.push(name);
  return names.sort();
}

/** Call it inside `describe`. Each test gets its own device and tree, and its servers are closed after it. */
export function useRig() {
  const rig = {};
  let closers;
  before(async () => {
    for (const name of ["hostKey", "key", "otherKey"])
      rig[name] = await generateKey(createSandbox(), { type: "ed25519" });
  });
  beforeEach(() => {
    rig.platform = createSandbox();
    rig.files = createMemoryFileSystem(rig.platform);
    [rig.events, closers] = [[], []];
  });
  afterEach(() => Promise.all(closers.map((thing) => thing.close())));
  const kept = (thing) => (closers.push(thing), thing);

  /** Unless `options` has a provider, it takes `PASSWORD` or `rig.key`, and gives `account`. */
  rig.server = ({ account, ...options } = {}) => {
    const authenticate = ({ password, key }) =>
      password === PASSWORD || String(key?.spki) === String(rig.key.publicKey.spki)
        ? { outcome: "accept", account: { files: rig.files, ...account } }
        : { outcome: "reject" };
    const defaults = { hostKeys: [rig.hostKey], authenticate, refusalDelayMs: 0 };
    return kept(createSshServer(rig.platform, { ...defaults, onEvent: (event) => rig.events.push(event), ...options }));
  };

  /** The client's end of a new link. `outcome` is what the server makes of it. */
  rig.dial = (server, remote = REMOTE) => {
    const [near, far] = createDuplexPair();
    return { ...near, outcome: server.serve({ ...far, remote }) };
  };

  rig.over = async (link, options) => {
    const defaults = { ...QUICK, host: "till", user: "ann", pins: [rig.hostKey.publicKey], password: PASSWORD };
    return kept(await connectSsh(rig.platform, link, { ...defaults, ...options }));
  };
  rig.connect = (server = rig.server(), options = {}) => rig.over(rig.dial(server), options);
  rig.sftp = async (account, options) => openSftp(rig.platform, await rig.connect(rig.server({ account, ...options })));

  const transportOver = (link, role) =>
    kept(
      new Transport(rig.platform, link, narrowProfile(modern, QUICK), {}, { hostKeyAlgorithms: [ED25519], ...role }),
    );

  /** A client that has exchanged keys. `ask` sends a message and gives the next one. */
  rig.bareClient = async (server, { service = true, login = false } = {}) => {
    const link = rig.dial(server);
    const exchange = (link, { keyExchange }) => keyExchange.asClient(link);
    const transport = transportOver(link, { side: "client", exchange });
    await transport.start();
    const extensions = await transport.receive();
    const ask = (payload) => (transport.post(payload), transport.receive());
    const request = (user, ...fields) => message(numbers.USERAUTH_REQUEST, user, "ssh-connection", ...fields);
    const client = { transport, extensions, ask, outcome: link.outcome };
    client.log = (user, ...fields) => ask(request(user, ...fields));
    client.sign = async (user, key, changes = {}) => {
      const { method = ED25519, name = method.name, blob = encodeKeyBlob(key.publicKey), allow } = changes;
      const { sessionId = transport.sessionId, signedUser = user } = changes;
      const signed = encode(sessionId, { raw: request(signedUser, "publickey", true, name, blob) });
      const signature = await createSignature(rig.platform, key, { method, message: signed, allow });
      return client.log(user, "publickey", true, name, blob, signature);
    };
    if (service) await ask(message(numbers.SERVICE_REQUEST, "ssh-userauth"));
    if (login) await client.log("ann", "password", false, PASSWORD);
    return client;
  };

  /** A link to a server that exchanges keys and then plays `script`. `keys()` gives what it shows and signs with. */
  rig.bareServer = (script, keys = () => [rig.hostKey, rig.hostKey]) => {
    const [near, far] = createDuplexPair();
    const exchange = (link, { keyExchange }) => {
      const [shown, signer] = keys();
      const sign = (message) => createSignature(rig.platform, signer, { method: ED25519, message });
      return keyExchange.asServer(link, { hostKey: encodeKeyBlob(shown.publicKey), sign });
    };
    const transport = transportOver(far, { side: "server", exchange });
    const answer = async (payload) => {
      const next = await transport.receive();
      transport.post(payload);
      return next;
    };
    const played = transport.start().then(async () => {
      await answer(message(numbers.SERVICE_ACCEPT, "ssh-userauth"));
      return script({ transport, answer });
    });
    played.catch(() => {});
    return { ...near, played };
  };
  return rig;
}

/** An SFTP session in which the test chooses every request. */
export async function bareSftp(rig, account) {
  const link = await (await rig.connect(rig.server({ account }))).subsystem("sftp");
  const requests = new Requests(rig.platform.clock, link, 10_000);
  await requests.start();
  const send = (type, ...fields) => requests.send(type, fields);
  const statusOf = (...request) => send(...request).then((reply) => reply.type === sftp.STATUS && reply.uint32());
  return { send, statusOf, open: async (path, flags) => (await send(sftp.OPEN, path, flags, 0)).string() };
}
