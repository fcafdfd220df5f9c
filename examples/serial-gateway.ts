// Lets one TLS client at a time reach a serial port. Clients need a certificate from the plant's CA.
//
//   serial-gateway.ts PORT HOST:PORT|stdio IDENTITY.pem CA.pem
//
// Stock qjs cannot listen, so there it is started from inetd, with "stdio".
import { type Duplex, printable, readAll, writeAll } from "lichen";
import { readFile } from "lichen/files";
import { formatAddress, serve, withIdleTimeout } from "lichen/net";
import { platform as system } from "lichen/node";
import { withKeptTime } from "lichen/time";
import { createTlsServer } from "lichen/tls";
import { readCertificates, readCredential } from "lichen/x509";

const IDLE_MS = 10 * 60_000;

const platform = await withKeptTime(system);
const [port, listen, identity, ca] = platform.process.args;
if (!port || !listen || !identity || !ca) throw new Error("Usage: serial-gateway PORT HOST:PORT|stdio IDENTITY CA");

const tls = createTlsServer(platform, {
  credentials: [await readCredential(platform, await readFile(platform.files, identity))],
  clientCertificates: "require",
  trust: { roots: readCertificates(await readFile(platform.files, ca)) },
});

/** Until either side ends, or both have been silent for long. */
async function bridge(client: Duplex, path: string): Promise<void> {
  const serial = await platform.serial.open(path, { baudRate: 9600 });
  const watched = withIdleTimeout(platform.clock, client, IDLE_MS);
  const directions = [writeAll(serial, readAll(watched)).then(() => serial.end()), writeAll(watched, readAll(serial))];
  await Promise.race(directions).finally(() => serial.close());
  await client.end();
}

let isInUse = false;
const server = await serve(
  platform,
  listen === "stdio" ? platform.process.stdio : listen,
  async (connection, visit) => {
    // Until it is admitted, a client has a deadline and makes way for others.
    const client = await tls.accept(connection);
    if (isInUse) return client.end();
    visit.admit();
    console.error(`Connected: ${printable(`${client.info.peer?.chain[0]?.subject}`)}`);
    isInUse = true;
    await bridge(client, port).finally(() => (isInUse = false));
  },
  { onError: (error) => console.error(`${error}`) },
);
if (server.address) console.error(`Listening on ${formatAddress(server.address)}.`);
await server.finished;
