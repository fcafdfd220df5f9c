import { concatBytes } from "../../../src/base/bytes.ts";
import { StreamReader } from "../../../src/base/stream-reader.ts";
import { collect } from "../../../src/base/streams.ts";
import { encodeLatin1 } from "../../../src/base/text.ts";
import { readBody, requestFraming } from "../../../src/http/body.ts";
import { readRequestHead } from "../../../src/http/head.ts";
import { createSandbox } from "../../support/platform.js";
import { NOW } from "./pki.js";

export const codesOf = ({ problems }) => problems.map(({ code }) => code);

/** The leaf's status in a few words: "good ocsp cached". */
export function statusOf({ chain }, height = 0) {
  const { status, source, cached } = chain[height].revocation;
  return [status, source, cached && "cached"].filter(Boolean).join(" ");
}

/**
 * A sandbox whose network has one web server, http://ca.test. `routes` maps a path's first part to the bytes to serve,
 * or to a function of the request that gives them, or `{ head, body }`, or a promise of that.
 */
export async function createDevice(routes = {}, overrides = {}) {
  const device = { ...createSandbox({ now: NOW, ...overrides }), routes, requests: [] };

  async function answer(connection) {
    const reader = new StreamReader(connection, "The request");
    const head = await readRequestHead(reader);
    const request = { ...head, body: await collect(readBody(reader, requestFraming(head), connection), 1e6) };
    const key = head.target.replace(/^http:\/\/[^/]+/, "").split("/")[1];
    device.requests.push(`${head.method} ${key}`);
    const route = device.routes[key];
    const reply = (await (typeof route === "function" ? route(request) : route)) ?? { head: "404 Not Found" };
    const { head: status = "200 OK", body = new Uint8Array(0) } = reply instanceof Uint8Array ? { body: reply } : reply;
    await connection.write(
      concatBytes(encodeLatin1(`HTTP/1.1 ${status}\r\nContent-Length: ${body.length}\r\n\r\n`), body),
    );
    await connection.end();
  }

  device.listen = async (port, secure = async (connection) => connection) => {
    const listener = await device.network.listen({ host: "ca.test", port });
    // A client that hangs up early is what several tests are about.
    const serve = (connection) => secure(connection).then(answer).catch(connection.close);
    void (async () => {
      for (let connection; (connection = await listener.accept());) void serve(connection);
    })();
  };
  await device.listen(80);
  return device;
}
