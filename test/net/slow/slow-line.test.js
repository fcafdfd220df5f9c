// Every client finishes a transfer of three times its timeout at 9600 baud, and gives up soon on a dead line.
import { collect, readAll } from "../../../src/base/streams.ts";
import { decodeLatin1, encodeLatin1 } from "../../../src/base/text.ts";
import { generateKey } from "../../../src/crypto/index.ts";
import { readFile, transfer, writeFile } from "../../../src/files/index.ts";
import { createHttpsClient, serveHttps } from "../../../src/http/index.ts";
import { connectImap, connectPop3, connectSmtp } from "../../../src/mail/index.ts";
import { Conversation, dial, serve, sleep, withIdleTimeout } from "../../../src/net/index.ts";
import { createSshServer, dialSsh, openSftp } from "../../../src/ssh/index.ts";
import { createTlsServer, dialTls } from "../../../src/tls/index.ts";
import assert from "../../support/assert.js";
import { behindSlowLine, useSimulation } from "../../support/simulation.js";
import { credential, HOST, testRoot } from "../../tls/support/pair.js";
import { createDevice } from "../../x509/support/device.js";
import { crl, crlEntry, NOW } from "../../x509/support/pki.js";

const timeoutMs = 10_000;
const LINE = `${"x".repeat(78)}\r\n`;
const TEXT = LINE.repeat(400);
const DATA = encodeLatin1(TEXT);
const tls = () => ({ trust: { roots: [testRoot()] }, groups: ["X25519"] });
const sizeOf = async (content) => (await collect(content, Infinity)).length;

/** A mail server under TLS. `answer` gives the reply to a line, or nothing. Returns a client's options. */
async function mailServer(device, greeting, answer) {
  const secure = createTlsServer(device, { credentials: [await credential(HOST)] });
  await serve(device, `${HOST}:1`, async (connection, visit) => {
    visit.admit();
    const talk = new Conversation(device, await secure.accept(connection), { timeoutMs: Infinity });
    for (let reply = greeting; ; reply = await answer(await talk.readLine(), talk))
      if (reply) await talk.write(encodeLatin1(`${reply}\r\n`));
  });
  return { host: HOST, port: 1, tls: tls(), timeoutMs };
}

async function httpsClient(server, client) {
  const answer = async ({ method, body }) => ({ body: method === "GET" ? DATA : String(await sizeOf(body)) });
  await serveHttps(server, `${HOST}:443`, answer, {
    tls: { credentials: [await credential(HOST)] },
    timeoutMs: 30_000,
  });
  const https = createHttpsClient(client, { tls: tls() });
  return (options) => https.request(`https://${HOST}/`, { timeoutMs, ...options });
}

async function sftpClient(server, client) {
  const hostKey = await generateKey(server, { type: "ed25519" });
  const authenticate = () => ({ outcome: "accept", account: { files: server.files } });
  await createSshServer(server, { hostKeys: [hostKey], authenticate }).listen({ host: HOST, port: 22 });
  await writeFile(server.files, "/data", DATA);
  const options = { password: "secret", pins: [hostKey.publicKey], keyExchanges: ["curve25519-sha256"], timeoutMs };
  return openSftp(client, await dialSsh(client, `ann@${HOST}`, options), { timeoutMs });
}

async function imapClient(server, client) {
  let appended;
  async function answer(line, talk) {
    const [tag, size] = [line.split(" ")[0], /\{(\d+)\}$/.exec(line)?.[1]];
    if (size) await talk.writeLine("+ go");
    if (size) [appended] = [(await talk.readExactly(Number(size))).length, await talk.readLine()];
    const fetched = `* 1 FETCH (UID 1 RFC822.SIZE ${DATA.length} BODY[]<0> {${DATA.length}}\r\n${TEXT})\r\n`;
    return `${line.includes("SELECT") ? "* 1 EXISTS\r\n" : line.includes("FETCH") ? fetched : ""}${tag} OK done`;
  }
  const imap = await connectImap(client, await mailServer(server, "* PREAUTH [CAPABILITY IMAP4rev1] hi", answer));
  await imap.select("INBOX");
  return { imap, appended: () => appended };
}

/** Each sets up a server and a client, and returns the transfer, which gives the number of bytes that arrived. */
const TRANSFERS = {
  async "a stream with an idle timeout"(server, client) {
    const count = async (connection, visit) => (
      visit.admit(),
      connection.write(encodeLatin1(`${await sizeOf(readAll(connection))}`))
    );
    await serve(server, `${HOST}:1`, count);
    const stream = withIdleTimeout(client.clock, await dial(client, `${HOST}:1`), timeoutMs);
    return async () => (await stream.write(DATA), await stream.end(), Number(decodeLatin1(await stream.read())));
  },
  async "an HTTPS download"(...devices) {
    const request = await httpsClient(...devices);
    return async () => sizeOf((await request()).body);
  },
  async "an HTTPS upload"(...devices) {
    const request = await httpsClient(...devices);
    return async () => Number(decodeLatin1(await collect((await request({ method: "PUT", body: DATA })).body, 99)));
  },
  async "an SFTP download"(server, client) {
    const files = await sftpClient(server, client);
    return async () => (await transfer(client, { files, path: "/data" }, "/got")).bytes;
  },
  async "an SFTP upload"(server, client) {
    const files = await sftpClient(server, client);
    return async () => (
      await transfer(client, "/data", { files, path: "/got" }),
      (await readFile(server.files, "/got/data")).length
    );
  },
  async "an SMTP message"(server, client) {
    let size = 0;
    const answer = (line) =>
      line.startsWith("x")
        ? void (size += LINE.length)
        : line === "DATA"
          ? "354 go"
          : /^[A-Z]{4} |^\.$/.test(line) && "250 ok";
    const smtp = await connectSmtp(client, await mailServer(server, "220 hi", answer));
    return async () => (await smtp.send(encodeLatin1(`From: a@a.test\r\nTo: b@a.test\r\n\r\n${TEXT}`)), size);
  },
  async "a POP3 download"(server, client) {
    const answer = (line) => (line.startsWith("RETR") ? `+OK\r\n${TEXT}.` : "-ERR");
    const pop3 = await connectPop3(client, await mailServer(server, "+OK", answer));
    return () => sizeOf(pop3.download(1));
  },
  async "an IMAP download"(...devices) {
    const { imap } = await imapClient(...devices);
    return () => sizeOf(imap.download({ uid: 1 }));
  },
  async "an IMAP upload"(...devices) {
    const { imap, appended } = await imapClient(...devices);
    return () => imap.upload("INBOX", DATA).then(appended);
  },
};

describe("at 9600 baud", function () {
  this.timeout(120_000);
  const simulation = useSimulation(NOW);

  for (const [title, prepare] of Object.entries(TRANSFERS)) {
    for (const bufferBytes of [1024, 65_536]) {
      it(`${title} takes three times its timeout, with buffers of ${bufferBytes} bytes`, async () => {
        const client = behindSlowLine(simulation.device, { bufferBytes });
        const run = await prepare(simulation.device, client);
        const start = client.clock.monotonic();
        assert.equal(await run(), DATA.length);
        assert.ok(client.clock.monotonic() - start > 3 * timeoutMs);
      });
    }

    it(`${title} fails within two timeouts of the line's death`, async () => {
      const client = behindSlowLine(simulation.device, { bufferBytes: 1024 });
      const run = await prepare(simulation.device, client);
      const death = sleep(client.clock, 8000).then(() => ((client.line.bytesPerSecond = 0), client.clock.monotonic()));
      await assert.rejects(run, { code: "timeout" });
      assert.ok(
        client.clock.monotonic() - (await death) <= 2 * timeoutMs,
        `${client.clock.monotonic() - (await death)} ms`,
      );
    });
  }

  it("an SFTP download outlives a fall from a fast line @core", async () => {
    const client = behindSlowLine(simulation.device);
    const files = await sftpClient(simulation.device, client);
    client.line.bytesPerSecond = 1e6;
    for (let count = 0; count < 3; count++) await readFile(files, "/data");
    client.line.bytesPerSecond = 960;
    assert.equal((await readFile(files, "/data")).length, DATA.length);
  });

  it("a TLS handshake waits for a CRL that takes three times its timeout", async () => {
    const { clock } = simulation.device;
    const list = crl(
      testRoot(),
      Array.from({ length: 900 }, (_, n) => crlEntry(`1${n + 100}`)),
    );
    const server = await createDevice({ crl: list }, { clock });
    const secure = createTlsServer(server, { credentials: [await credential(HOST, { crls: ["http://ca.test/crl"] })] });
    await serve(server, `${HOST}:443`, async (connection) => void (await (await secure.accept(connection)).read()));
    const connection = await dialTls(behindSlowLine(server), HOST, { ...tls(), timeoutMs });
    assert.deepEqual(
      [connection.info.peer.validation.chain[0].revocation.status, clock.monotonic() > 3 * timeoutMs],
      ["good", true],
    );
  });
});
