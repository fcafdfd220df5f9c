// Time servers in memory, on a device whose boots and uptime the test decides.
import { concatBytes } from "../../src/base/bytes.ts";
import { Pipe } from "../../src/base/pipe.ts";
import { StreamReader } from "../../src/base/stream-reader.ts";
import { closedError } from "../../src/base/streams.ts";
import { encodeLatin1 } from "../../src/base/text.ts";
import { Writer } from "../../src/base/writer.ts";
import { sealSiv } from "../../src/crypto/ciphers/aes-siv.ts";
import { serveHttps } from "../../src/https/server.ts";
import { serve } from "../../src/net/serve.ts";
import { createTlsServer, exportKeyingMaterial } from "../../src/tls/index.ts";
import { createSandbox } from "../support/platform.js";

/** `udp` maps a host to a function from a request to the packets that come back. */
export function createDevice(now = 0) {
  const device = { ...createSandbox({ now }), udp: {}, boot: { id: "first", skippedMs: 0 } };
  device.clock.boot = () => ({ id: device.boot.id, uptimeMs: device.clock.monotonic() + device.boot.skippedMs });
  device.network.openDatagrams = async ({ host }) => {
    const inbox = new Pipe(Infinity);
    return {
      send: async (request) => [device.udp[host](request)].flat().forEach((packet) => void inbox.write(packet)),
      receive: () => inbox.read(),
      close: async () => inbox.destroy(closedError()),
    };
  };
  return device;
}

export function ntpAnswer(request, time, { flags = 0x24, stratum = 2, kiss = "" } = {}) {
  const answer = new Uint8Array(48);
  const view = new DataView(answer.buffer);
  answer.set([flags, kiss ? 0 : stratum]);
  answer.set(encodeLatin1(kiss), 12);
  answer.set(request.subarray(40, 48), 24);
  for (const at of [32, 40]) {
    view.setUint32(at, (Math.floor(time / 1000) + 2208988800) % 2 ** 32);
    view.setUint32(at + 4, 1);
  }
  return answer;
}

export const serveDate = (device, host, credential, time, headers) =>
  serveHttps({ ...device, clock: { ...device.clock, now: () => time } }, `${host}:443`, () => ({ headers }), {
    tls: { credentials: [credential] },
  });

export const record = (type, ...body) => new Writer().uint(2, type).prefixed(2, Uint8Array.from(body)).finish();

export const GRANT = [record(0x8001, 0, 0), record(0x8004, 0, 15), record(5, 1, 2, 3, 4)];
export const END = record(0x8000);

const field = (type, body) =>
  new Writer()
    .uint(2, type)
    .uint(2, body.length + 4)
    .put(body)
    .finish();

/** `answer` gets the request and what seals a header with a unique identifier, and gives the packets to send. */
export function serveNts(device, host, credential, answer, alpn = ["ntske/1"]) {
  const tls = createTlsServer(device, { credentials: [credential], alpn });
  return serve(device, `${host}:4460`, async (transport) => {
    const connection = await tls.accept(transport);
    await new StreamReader(connection, "The request").readExactly(16);
    const context = Uint8Array.of(0, 0, 0, 15, 1);
    const key = exportKeyingMaterial(connection, { label: "EXPORTER-network-time-security", context, length: 32 });
    device.udp[host] = (request) =>
      answer(request, (header, uniqueId = request.subarray(48, 84)) => {
        const [covered, nonce] = [concatBytes(header, uniqueId), new Uint8Array(16)];
        const tag = sealSiv(key, nonce, new Uint8Array(0), covered);
        return concatBytes(covered, field(0x0404, concatBytes(Uint8Array.of(0, 16, 0, 16), nonce, tag)));
      });
    await connection.write(concatBytes(...GRANT, END));
    await connection.read();
  });
}
