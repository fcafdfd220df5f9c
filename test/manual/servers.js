// The other ends of the manual's examples. They only have to be plausible: test/interop has the real ones.
import { StreamReader } from "../../src/base/stream-reader.ts";
import { decodeLatin1, encodeLatin1 } from "../../src/base/text.ts";
import { createDuplexPair, readAll } from "../../src/index.ts";
import { createSshServer } from "../../src/ssh/index.ts";
import { createTlsServer } from "../../src/tls/index.ts";
import { replies } from "../mail/scripted-server.js";
import { short, startBroker } from "../mqtt/broker.js";

async function serveConsole(stream, prompt) {
  let line = "";
  await stream.write(encodeLatin1(prompt));
  for await (const chunk of readAll(stream)) {
    for (const character of decodeLatin1(chunk).replace(/[^\r -~]/g, "")) {
      const answer = line === "reboot" ? "Boot menu" : `${line && `output of ${line}\r\n`}${prompt}`;
      await stream.write(encodeLatin1(character === "\r" ? `\r\n${answer}` : character));
      line = character === "\r" ? "" : line + character;
    }
  }
}

export function openConsole(prompt) {
  const [near, far] = createDuplexPair();
  serveConsole(far, prompt).catch(() => far.close());
  return near;
}

async function serveLines(stream, greeting, answer) {
  const input = new StreamReader(stream, "The client");
  await stream.write(encodeLatin1(`${greeting}\r\n`));
  for (let bytes; (bytes = await input.readLine(1e6));) {
    const [, tag, line] = /^(?:(A\d+) )?(.*)$/s.exec(decodeLatin1(bytes));
    const reply = answer(line);
    if (reply) await stream.write(encodeLatin1(`${reply.replace(/^TAG/gm, tag)}\r\n`));
  }
}

async function serveHttp(stream) {
  await stream.read();
  await stream.write(
    encodeLatin1(`HTTP/1.1 200 OK\r\nDate: ${new Date().toUTCString()}\r\nContent-Length: 9\r\n\r\nEUR,1.00\n`),
  );
  await stream.end();
}

function serveSmtp(stream) {
  const commands = replies(
    { EHLO: "250-hi\r\n250 AUTH PLAIN", AUTH: "235 ok", DATA: "354 go on", QUIT: "221 bye" },
    "250 ok",
  );
  let isData = false;
  return serveLines(stream, "220 ready", (line) => {
    if (isData && line !== ".") return undefined;
    isData = line === "DATA";
    return commands(line);
  });
}

function serveImap(stream, order) {
  const DONE = "TAG OK done";
  const fields = `FLAGS () RFC822.SIZE ${order.length} ENVELOPE (NIL "Order" NIL NIL NIL NIL NIL NIL NIL NIL)`;
  const selected = `* 1 EXISTS\r\n* OK [UIDVALIDITY 1] ok\r\n${DONE}`;
  const fetched = (line) =>
    `* 1 FETCH (UID 42 ${line.includes("[]") ? `BODY[] {${order.length}}\r\n${decodeLatin1(order)}` : fields})\r\n${DONE}`;
  const table = {
    CAPABILITY: `* CAPABILITY IMAP4rev1\r\n${DONE}`,
    SELECT: selected,
    EXAMINE: selected,
    "UID FETCH": fetched,
    "UID SEARCH": `* SEARCH 42\r\n${DONE}`,
  };
  return serveLines(stream, "* OK [CAPABILITY IMAP4rev1] ready", replies(table, DONE));
}

/** Returns what stops them. */
export async function startServers(platform, { server, key, order }) {
  const tls = createTlsServer(platform, { credentials: [server] });
  const secured = (serve) => async (connection) => serve(await tls.accept(connection));
  const account = {
    files: platform.files,
    shell: ({ command, stdout }) => stdout.write(encodeLatin1(`output of ${command}\n`)),
  };
  const ssh = createSshServer(platform, { hostKeys: [key], authenticate: () => ({ outcome: "accept", account }) });
  const broker = await startBroker(platform, { at: "mqtt.example.org:8883", secure: (stream) => tls.accept(stream) });
  broker.on.subscribe = ({ id }, client) => client.send(0x90, short(id), [0, 0]) && client.publish("meters/7", "1250");
  const listeners = [broker];
  for (const [host, port, serve] of [
    ["pay.example.org", 443, secured(serveHttp)],
    ["mail.example.org", 465, secured(serveSmtp)],
    ["mail.example.org", 993, secured((stream) => serveImap(stream, order))],
    ["10.0.0.1", 22, (connection) => ssh.serve(connection)],
    ["10.0.0.2", 23, (connection) => serveConsole(connection, "sw1#")],
    ["10.0.0.3", 22, (connection) => ssh.serve(connection)],
  ]) {
    const listener = await platform.network.listen({ host, port });
    const acceptAll = async () => {
      for (let next; (next = await listener.accept());) {
        const connection = next;
        serve(connection).catch(() => connection.close());
      }
    };
    listeners.push(listener);
    void acceptAll();
  }
  return () => Promise.all([ssh, ...listeners].map((each) => each.close()));
}
